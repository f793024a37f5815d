"""Bad input is an exception of the fitting kind, with the tools' message. What a tool would print reaches Python."""

import logging
import pickle
import random
import subprocess
import warnings
from pathlib import Path

import pytest

LAMBDA = "test-data/lambda.fa"
KMER = "GGGCGGCGACCTCGCGGGTTTTCGCTATTTA"


@pytest.fixture
def index(obi):
    return obi.build(LAMBDA, "lambda.obi", partition_bits=1)


def tool_message(command):
    done = subprocess.run(command.split(), capture_output=True, text=True, check=False)
    assert done.returncode
    return done.stderr.split("error: ", 1)[1].splitlines()[0]


def test_a_call_fails_as_its_tool_does(obi, index):
    Path("cut.obi").write_bytes(Path("lambda.obi").read_bytes()[:-100])
    Path("cut.fq").write_text("@r\nACGT\n+\n")
    obi.build(LAMBDA, "approx.obi", evidence="approx")
    build = f"obi-build {LAMBDA} -o new.obi"
    for call, kind, command in [
        (lambda: obi.Index("absent.obi"), FileNotFoundError, f"obi-query -i absent.obi {LAMBDA}"),
        (lambda: obi.Index("cut.obi"), obi.DamagedFileError, f"obi-query -i cut.obi {LAMBDA}"),
        (lambda: obi.FmIndex("lambda.obi"), ValueError, "obi-locate -i lambda.obi --pattern ACGT"),
        (lambda: index.query("absent.fa"), FileNotFoundError, "obi-query -i lambda.obi absent.fa"),
        (lambda: index.query("cut.fq"), ValueError, "obi-query -i lambda.obi cut.fq"),
        (lambda: index.distances(jukes_cantor=True), ValueError, "obi-distance -i lambda.obi --jukes-cantor"),
        (lambda: index.spectrum("x"), ValueError, "obi-dump lambda.obi --sample x"),
        (lambda: obi.Index("approx.obi").kmers(), ValueError, "obi-distance -i approx.obi"),
        (lambda: obi.build(LAMBDA, "new.obi", k=64), ValueError, f"{build} -k 64"),
        (lambda: obi.build(LAMBDA, "new.obi", min_quality=200), ValueError, f"{build} --min-quality 200"),
        (lambda: obi.build(LAMBDA, "new.obi", memory="1M", threads=1), MemoryError, f"{build} --memory 1M -t 1"),
        (lambda: obi.build(LAMBDA, "new.obi", tmp_dir="absent"), ValueError, f"{build} --tmp-dir absent"),
        (lambda: obi.build(LAMBDA, "absent/new.obi"), FileNotFoundError, f"obi-build {LAMBDA} -o absent/new.obi"),
        (lambda: obi.build("cut.fq", "cut.fq"), ValueError, "obi-build cut.fq -o cut.fq"),
    ]:
        with pytest.raises(kind) as raised:
            call()
        assert raised.value.args[-1] == tool_message(command)
        assert type(pickle.loads(pickle.dumps(raised.value))) is kind
    assert not Path("new.obi").exists()


@pytest.mark.parametrize(
    "kmer", ["", KMER[1:], KMER + "A", "N" + KMER[1:], "é" + KMER[1:], b"\xff" * 31, KMER * 9999], ids=len
)
def test_what_is_no_kmer_is_a_value_error(index, kmer):
    for call in [
        index.__getitem__,
        index.__contains__,
        lambda kmer: index.lookup([kmer]),
        lambda kmer: index.matrix([KMER, kmer]),
    ]:
        with pytest.raises(ValueError, match="is not 31 bases") as raised:
            call(kmer)
        assert len(str(raised.value)) < 300


def test_arguments_that_make_no_sense_are_refused(obi, index):
    reference = obi.FmIndex.build(LAMBDA, "lambda.fmi")
    for call, kind, words in [
        (lambda: index[7], TypeError, "str or bytes, not int"),
        (lambda: index.query([KMER, None]), TypeError, "str or bytes, not NoneType"),
        (lambda: index.query([KMER, LAMBDA]), ValueError, "may be a path"),
        (lambda: index.query([KMER, "MEEPQSDLF" * 9]), ValueError, "record 2: this is protein"),
        (lambda: index.query([KMER * 200_000, "MEEPQSDLF" * 9]), ValueError, "after the first 1: record 1"),
        (lambda: index.query(KMER, top=0), ValueError, "at least 1"),
        (lambda: index.query(KMER, min_sample_fraction=float("nan")), ValueError, "from 0 to 1"),
        (lambda: index.query(KMER, threads=0), ValueError, "threads"),
        (lambda: index.query(KMER, memory="plenty"), ValueError, "a size such as"),
        (lambda: index.matrix([KMER] * 300_000, memory="6M"), MemoryError, "too small"),
        (lambda: index.distances("euclid"), ValueError, "one of jaccard"),
        (lambda: index.kmers(batch=0), ValueError, "at least 1"),
        (lambda: obi.build([], "new.obi"), ValueError, "empty"),
        (lambda: obi.build({}, "new.obi"), ValueError, "empty"),
        (lambda: obi.build({"a": []}, "new.obi"), ValueError, 'sample "a".*empty'),
        (lambda: obi.build(LAMBDA, "new.obi", k=-1), ValueError, "negative"),
        (lambda: obi.build(LAMBDA, "new.obi", min_count="Auto"), ValueError, "whole number"),
        (lambda: obi.build(LAMBDA, "new.obi", evidence="rumour"), ValueError, "one of dense"),
        (lambda: obi.build(LAMBDA, "new.obi", sample_per="lane"), ValueError, '"file" or "record"'),
        (lambda: obi.build(LAMBDA, "new.obi", sample_per="file", sample="a"), ValueError, "cannot be used with"),
        (lambda: obi.FmIndex("test-data"), ValueError, "folder"),
        (lambda: reference.locate(["ACGT", "ACXT"]), ValueError, r"pattern 2 \(ACXT\)"),
        (lambda: reference.locate(""), ValueError, "at least one letter"),
        (lambda: reference.locate("NNNN"), ValueError, "too ambiguous"),
        (lambda: reference.locate(KMER, mismatches=256), ValueError, "at most 3"),
        (lambda: reference.locate(["A"] * 100, memory="10M"), MemoryError, "too small"),
    ]:
        with pytest.raises(kind, match=words):
            call()


def test_a_closed_index_refuses_but_its_results_stay(obi, index):
    with index:
        counts = index.counts(KMER)
        batches = index.kmers()
    with obi.FmIndex.build(LAMBDA, "lambda.fmi") as reference:
        pass
    for call in [lambda: index[KMER], lambda: len(index), index.spectrum, lambda: reference.locate(KMER)]:
        with pytest.raises(ValueError, match="closed"):
            call()
    assert counts.tolist() == [1]
    assert len(next(batches)["kmer"]) == 48472


def test_a_damaged_index_gives_the_right_answer_or_an_exception(obi):
    genomes = "test-data/genomes"
    whole = obi.build(genomes, "whole.obi", sample_per="file", partition_bits=1)
    kmers = list(whole)[::50]
    questions = [
        lambda index: [index[kmer] for kmer in kmers],
        lambda index: index.matrix(kmers).tolist(),
        lambda index: index.counts("".join(kmers)).tolist(),
        lambda index: index.query(genomes)["samples"].tolist(),
        lambda index: index.spectrum()["kmers"].tolist(),
        lambda index: index.distances().tolist(),
        list,
    ]
    answers = [ask(whole) for ask in questions]
    stored = Path("whole.obi").read_bytes()
    rng = random.Random(1)
    refusals = 0
    for number in range(40):
        damaged = bytearray(stored)
        damaged[rng.randrange(len(stored))] ^= 1 << rng.randrange(8)
        Path(f"{number}.obi").write_bytes(damaged)
        for ask, answer in zip(questions, answers):
            try:
                assert ask(obi.Index(f"{number}.obi")) == answer
            except obi.DamagedFileError as error:
                assert f"{number}.obi" in str(error)
                refusals += 1
    assert refusals > 200


def test_each_call_warns_at_the_callers_line_and_prints_nothing(obi, index, capfd):
    reference = obi.FmIndex.build(LAMBDA, "lambda.fmi")
    for call, words in 2 * [
        (lambda: index.query([LAMBDA, LAMBDA]), "named more than once"),
        (lambda: obi.build(LAMBDA, "new.obi", min_quality=20, threads=2), "qualit"),
        (lambda: reference.locate("ACGT", max_hits=1), "1 of 1 patterns were capped"),
        (lambda: reference.locate("NNNN", skip_ambiguous=True), "1 of 1 patterns were too ambiguous"),
    ]:
        with pytest.warns(obi.ObiWarning, match=words) as caught:
            call()
        assert [warning.filename for warning in caught] == [__file__]
    assert capfd.readouterr() == ("", "")


def test_a_warning_that_is_made_an_error_is_raised(obi, index):
    with warnings.catch_warnings(action="error"), pytest.raises(obi.ObiWarning):
        index.query([LAMBDA, LAMBDA])


def test_the_choice_of_a_threshold_is_logged(obi, caplog):
    with caplog.at_level(logging.INFO, logger="obi"):
        obi.build(["test-data/reads_1.fq.gz", "test-data/reads_2.fq.gz"], "reads.obi", min_count="auto")
    assert "auto chose 5" in caplog.text
