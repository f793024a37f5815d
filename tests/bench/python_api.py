"""The Python module beside the tools, beside the Rust call, and beside oxli.

`python_calls.py` times each call from inside, so the start of Python and the import of NumPy count on neither side.
The section builds the wheel, unless OBI_WHEEL names one.
"""

import json
import os
import shlex
import statistics
from dataclasses import dataclass
from pathlib import Path

from measure import Bench, Cost, rounded_up

HERE = Path(__file__).resolve().parent
PEER = "oxli==0.3.0"
# The k-mers that are looked up one at a time, each this many times.
LONE_KMERS = 40_000
LONE_PASSES = 25


@dataclass(frozen=True)
class Timed:
    """What one call took, and what it found."""

    seconds: float
    answer: list[int]


def install(bench: Bench) -> None:
    source = os.environ.get("OBI_WHEEL", str(HERE.parents[1]))
    bench.sh(f"""
        python3 -m venv --without-pip venv
        python3 -m pip --python venv install --quiet --no-compile {shlex.quote(source)} {PEER}
    """)


def timed(bench: Bench, arguments: str) -> Timed:
    return Timed(**json.loads(bench.sh(f"venv/bin/python {shlex.quote(str(HERE))}/python_calls.py {arguments}")))


def median_cost(seconds: list[float]) -> Cost:
    return Cost(statistics.median(seconds), 0, 0)


def python(bench: Bench) -> None:
    install(bench)
    batch_queries(bench)
    single_lookups(bench)
    beside_oxli(bench)


def batch_queries(bench: Bench) -> None:
    bench.sh("venv/bin/obi-build data/chrx.fa -o chrx.obi")
    jobs = {"file": "a path", "list": "a list of `str`"}
    tool_seconds = []
    calls: dict[str, list[Timed]] = {job: [] for job in jobs}
    for _ in range(bench.runs):
        tool_seconds.append(bench.once("venv/bin/obi-query -i chrx.obi data/hits.fq -t 2 > hits.tsv").seconds)
        for job in jobs:
            calls[job].append(timed(bench, f"query-{job} chrx.obi data/hits.fq"))
    sums = bench.sh("awk 'NR > 1 { hits += $4; kmers += $3 } END { print NR - 1, hits, kmers }' hits.tsv")
    for job, form in jobs.items():
        bench.same("the rows, hits and k-mers", calls[job][0].answer, list(map(int, sums.split())))
        ours = median_cost([call.seconds for call in calls[job]])
        bench.slower(f"Python: query `hits.fq` as {form}", ours, "`obi-query`", median_cost(tool_seconds), 1.3)


def single_lookups(bench: Bench) -> None:
    bench.sh(f"""
        venv/bin/obi-build {shlex.quote(str(HERE.parents[1]))}/test-data/lambda.fa -o small.obi
        venv/bin/obi-dump small.obi | awk 'NR <= {LONE_KMERS} {{ print $1 }}' > once.txt
        for _ in $(seq {LONE_PASSES}); do cat once.txt; done > kmers.txt
    """)
    python_ns = []
    rust_ns = []
    for _ in range(bench.runs):
        call = timed(bench, "lookups small.obi kmers.txt")
        figures = dict(line.split(" = ") for line in bench.sh("bench-aid points small.obi < kmers.txt").splitlines())
        bench.same("single lookups", call.answer, [int(figures["found_kmers"])])
        python_ns.append(1e9 * call.seconds / (LONE_KMERS * LONE_PASSES))
        rust_ns.append(float(figures["time_per_kmer"].removesuffix(" ns")))
    ours = statistics.median(python_ns)
    rust = statistics.median(rust_ns)
    figure = f"{rounded_up(ours - rust, 0):.0f} ns more"
    bench.row(
        "Python: `index[kmer]`", f"{ours:.0f} ns", f"Rust {rust:.0f} ns", figure, "< 1000 ns more", ours - rust < 1000
    )


def beside_oxli(bench: Bench) -> None:
    """oxli has one thread, so obi gets one too."""
    rounds = [[timed(bench, f"count-{name} data/pfal.fa") for name in ("obi", "oxli")] for _ in range(bench.runs)]
    for pair in rounds:
        bench.same("the distinct k-mers and the sum of all counts", pair[0].answer, pair[1].answer)
    ours, peer = (median_cost([call.seconds for call in calls]) for calls in zip(*rounds, strict=True))
    bench.faster("Python: count `pfal` and query it, one thread", ours, "oxli", peer, 10)
