"""The share of a run's CPU time that only one thread at a time can spend, and what that predicts for more cores."""

import json
import statistics

from building import READS
from measure import Bench, rounded_down, rounded_up

# The serial share that a build from BGZF or from plain text may have, in percent.
MOST_SERIAL_PERCENT = 3
# The numbers of cores that the predictions are for.
CORES = [16, 64]
# From 6 threads on, one gzip file is inflated in stretches. CPU time can be measured with fewer cores than that.
MANY_THREADS = 8


def predicted_gain(serial_share: float, cores: int) -> float:
    """Amdahl's law, which takes it that no two serial parts overlap and that all else is shared without loss."""
    return 1 / (serial_share + (1 - serial_share) / cores)


def share_row(bench: Bench, job: str, command: str, most_percent: float = 0) -> None:
    reports = []
    for _ in range(bench.runs):
        bench.sh(f"{command} --report report.json")
        reports.append(json.loads(bench.sh("cat report.json"))["cpu"])
    median = {key: statistics.median(report[key] for report in reports) for key in reports[0]}
    percent = rounded_up(100 * median["serial_share"], 1)
    parts = ", ".join(f"{part} {median[f'{part}_seconds']:.2f} s" for part in ["reading", "writing", "alone"])
    gains = " and ".join(f"{rounded_down(predicted_gain(median['serial_share'], cores)):.1f}×" for cores in CORES)
    target = f"≤ {most_percent:g}" if most_percent else ""
    met = not most_percent or percent <= most_percent
    bench.row(
        f"serial share, {job}", f"{percent:.1f} % of {median['seconds']:.1f} s", parts, f"predicts {gains}", target, met
    )


def cores(bench: Bench) -> None:
    """Each input is one file with all of `reads`, which is the hardest case."""
    bench.sh(f"cat {READS} > reads.fq.gz; gzip -dc reads.fq.gz | tee reads.fq | bgzip -l 2 -@ 2 > reads.bgz")
    cases = [
        ("plain FASTQ", "reads.fq", 2, MOST_SERIAL_PERCENT),
        ("BGZF", "reads.bgz", 2, MOST_SERIAL_PERCENT),
        ("gzip", "reads.fq.gz", 2, 0),
        (f"gzip on {MANY_THREADS} threads", "reads.fq.gz", MANY_THREADS, 0),
    ]
    for number, (name, file, threads, most_percent) in enumerate(cases):
        share_row(
            bench, f"build from {name}", f"obi-build {file} --min-count 2 -t {threads} -o {number}.obi", most_percent
        )
        bench.sh(f"cmp 0.obi {number}.obi")
    share_row(bench, "build of `chrx`", "obi-build data/chrx.fa -t 2 -o chrx.obi", MOST_SERIAL_PERCENT)
    bench.sh("bgzip -l 2 -@ 2 < data/hits.fq > hits.bgz")
    share_row(bench, "query `hits.fq` as BGZF", "obi-query -i chrx.obi hits.bgz -t 2 -o hits.tsv")
