"""Counting and indexing a genome of 3 Gbp, beside KMC. It takes about 40 GB of disk, most of it for KMC."""

import json

from building import kmc, same_totals_as_kmc
from measure import Bench

MAMMAL = "data/mammal.fa"
DISTINCT_KMERS = 2_679_905_307
# KMC's limit on memory.
KMC_GIB = 8


def mammal(bench: Bench) -> None:
    build = f"obi-build {MAMMAL} -t 2 --tmp-dir ."
    counting, whole, peer = bench.race(
        [
            f"{build} --until compact -o x.cmp --report cmp.json",
            f"{build} -o x.obi --report obi.json",
            kmc(MAMMAL, 1, "-fm", gib=KMC_GIB),
        ]
    )
    bench.sh(f"rm x.cmp x.obi db.*; {build} --no-counts -o bare.obi --report bare.json")
    same_totals_as_kmc(bench, "`mammal`", "cmp.json")
    for report in ("cmp.json", "obi.json", "bare.json"):
        bench.same("`mammal`", json.loads(bench.sh(f"cat {report}"))["output"]["kmers"], DISTINCT_KMERS)
    bench.faster("count `mammal`", counting, "KMC", peer, 5)
    bench.faster("whole build of `mammal`", whole, "KMC's count", peer, 2)
    peak = max(counting.peak_mib, whole.peak_mib)
    bench.at_most("peak memory, `mammal`", peak, "MiB", peer.peak_mib / 2, f"KMC {peer.peak_mib:.0f} MiB")
    bench.at_most("size of `mammal` without counts", 8 * bench.size("bare.obi") / DISTINCT_KMERS, "bits per k-mer", 9)
