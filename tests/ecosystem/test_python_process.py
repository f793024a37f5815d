"""The module shares its process: with Ctrl-C, with other threads, and with the children of multiprocessing."""

import _thread
import multiprocessing
import os
import pickle
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from shell import run

LAMBDA = "test-data/lambda.fa"
KMER = "GGGCGGCGACCTCGCGGGTTTTCGCTATTTA"
# Only a call that hangs takes this long.
PATIENCE_SECONDS = 60
# A call that misses Ctrl-C may hold all that it reads, so the input slows to a trickle after this many records.
RECORDS_BEFORE_TRICKLE = 1000

CALLS_THAT_READ = {
    "build": lambda obi: obi.build("pipe.fa", "out/new", tmp_dir="out"),
    "build of samples": lambda obi: obi.build({"a": "pipe.fa", "b": LAMBDA}, "out/new", tmp_dir="out"),
    "build of records": lambda obi: obi.build("pipe.fa", "out/new", tmp_dir="out", sample_per="record"),
    "FM-index": lambda obi: obi.FmIndex.build("pipe.fa", "out/new"),
    "query": lambda obi: obi.build(LAMBDA, "lambda.obi").query("pipe.fa"),
}


@pytest.fixture(autouse=True)
def heeded_ctrl_c():
    """A shell's background jobs inherit an ignored SIGINT, which Python would leave so."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@contextmanager
def in_background(work):
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    yield
    thread.join(PATIENCE_SECONDS)
    assert not thread.is_alive()


@pytest.mark.parametrize("call", CALLS_THAT_READ.values(), ids=list(CALLS_THAT_READ))
def test_ctrl_c_stops_a_call_and_leaves_nothing(obi, call):
    """The input comes from a Python thread, which can run only if the call has let go of the GIL."""
    run("mkfifo pipe.fa && mkdir out && echo older > out/new")
    was_cut_off = threading.Event()

    def feed_without_end():
        deadline = time.monotonic() + PATIENCE_SECONDS
        try:
            with open("pipe.fa", "wb", buffering=0) as pipe:
                number = 0
                while time.monotonic() < deadline:
                    number += 1
                    pipe.write(f">r{number}\n{KMER * 4000}\n".encode())
                    if number == 20:
                        os.kill(os.getpid(), signal.SIGINT)
                    time.sleep(0.001 if number < RECORDS_BEFORE_TRICKLE else 0.1)
        except BrokenPipeError:
            was_cut_off.set()

    with in_background(feed_without_end), pytest.raises(KeyboardInterrupt):
        call(obi)
    assert was_cut_off.is_set()
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {"new": "older\n"}
    assert len(obi.build(LAMBDA, "out/new")) == 48472


def test_a_second_ctrl_c_gives_up_on_a_silent_pipe(obi):
    os.mkfifo("pipe.fa")
    has_returned = threading.Event()

    def stay_silent():
        with open("pipe.fa", "wb", buffering=0) as pipe:
            pipe.write(b">r\nACGT")
            for _ in range(2):
                time.sleep(0.2)
                if not has_returned.is_set():
                    _thread.interrupt_main()
            has_returned.wait(PATIENCE_SECONDS)

    start = time.monotonic()
    with in_background(stay_silent):
        with pytest.raises(KeyboardInterrupt):
            obi.build("pipe.fa", "new.obi")
        has_returned.set()
    assert time.monotonic() - start < PATIENCE_SECONDS
    time.sleep(0.2)
    assert not Path("new.obi").exists()


def test_calls_leave_no_signal_handler_thread_or_open_file(obi, venv):
    script = f"""
import os, re, resource, time, numpy
def state():
    time.sleep(0.05)
    status = re.findall(r"(?:SigIgn|SigBlk|Threads):.*", open("/proc/self/status").read())
    caught = re.search(r"SigCgt:\\s*(\\w+)", open("/proc/self/status").read())[1]
    # The C library takes signals from 32 up for its threads.
    return status, int(caught, 16) % 2**31, len(os.listdir("/proc/self/fd")), resource.getrlimit(resource.RLIMIT_NOFILE)
before = state()
import obi
index = obi.build({LAMBDA!r}, "lambda.obi", partition_bits=0, threads=4)
index.query({LAMBDA!r}), index.distances(), obi.FmIndex.build({LAMBDA!r}, "lambda.fmi", threads=4).locate("ACGT")
assert state() == before, (state(), before)
"""
    subprocess.run([venv / "bin/python", "-I", "-c", script], check=True)


def test_threads_share_an_index_and_build_side_by_side(obi):
    shared = obi.build(LAMBDA, "lambda.obi")

    def work(k):
        index = obi.build(LAMBDA, f"{k}.obi", k=k, partition_bits=0, threads=2)
        return len(index), shared.query(LAMBDA)["hits"].tolist(), shared[KMER]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(25, 37))) == [(48502 - k + 1, [48472], 1) for k in range(25, 37)]


def work_in_child(index, reference, number):
    """One partition on several threads needs a pool, which a fork must not have inherited."""
    import obi

    built = obi.build(LAMBDA, f"{number}.obi", partition_bits=0, threads=3)
    return len(built), index[KMER], index.query(LAMBDA)["hits"].tolist(), reference.locate(KMER)["start"].tolist()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_indexes_pass_to_the_children_of_multiprocessing(obi, method):
    index = obi.build(LAMBDA, "lambda.obi", partition_bits=0, threads=3)
    reference = obi.FmIndex.build(LAMBDA, "lambda.fmi", threads=3)
    with multiprocessing.get_context(method).Pool(2) as pool:
        answers = pool.starmap_async(work_in_child, [(index, reference, number) for number in range(3)])
        assert answers.get(PATIENCE_SECONDS) == [(48472, 1, [48472], [0])] * 3


def test_a_pickle_finds_its_file_from_any_folder_and_refuses_another_index(obi):
    index = obi.build(LAMBDA, "lambda.obi")
    os.mkdir("elsewhere")
    os.chdir("elsewhere")
    pickled = pickle.dumps(index)
    assert pickle.loads(pickled)[KMER] == 1
    obi.build("../test-data/genomes", "../lambda.obi")
    assert index[KMER] == 1
    with pytest.raises(ValueError, match="replaced"):
        pickle.loads(pickled)
