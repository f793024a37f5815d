"""The whole graph from sequences to FASTA, beside Cuttlefish and GGCAT, and simplitigs beside the least possible length.

No registry has GGCAT, so its rows are printed only if `ggcat` is on PATH.
"""

import json
import shutil
from collections import Counter
from pathlib import Path

from measure import Bench

K = 31
COMPLEMENT = str.maketrans("ACGT", "TGCA")
READS = "data/reads_1.fq.gz data/reads_2.fq.gz"
# The files, the least count, Cuttlefish's flag for their kind, and the target.
WORKLOADS = {"chrx": ("data/chrx.fa", 1, "--ref", 3), "reads": (READS, 2, "--read", 4)}
# What BCALM finds. `building.unitigs` compares its sequences with those of one partition.
CHRX_UNITIGS = 752_118
HAS_GGCAT = shutil.which("ggcat") is not None


def stitch(files: str, least: int) -> str:
    return f"obi-build {files} --min-count {least} -t 2 --until compact | obi-stitch -t 2 -o x.fa"


def ggcat(files: str, least: int, flags: str = "") -> str:
    return f"ggcat build -k {K} -s {least} -j 2 -t ggcat.tmp {flags} -o ggcat.fa {files}"


def graph(bench: Bench) -> None:
    """Cuttlefish's edges are (k+1)-mers, so its graph differs, and ours is checked against that of one partition."""
    for name, (files, least, kind, target) in WORKLOADS.items():
        inputs = ",".join(files.split())
        cuttlefish = f"mkdir -p tmp; cuttlefish build {kind} -s {inputs} -k {K} -c {least} -t 2 -w tmp -o peer"
        peers = {"Cuttlefish": cuttlefish} | ({"GGCAT": ggcat(files, least)} if HAS_GGCAT else {})
        ours, *peer_costs = bench.race([stitch(files, least), *peers.values()])
        whole = f"obi-build {files} --min-count {least} -t 2 -p 0 --until unitig | obi-dump --format fasta"
        digest = bench.sh("bench-aid unitigs < x.fa")
        bench.same(name, digest, bench.sh(f"{whole} | bench-aid unitigs"))
        if name == "chrx":
            bench.same(name, int(digest.split()[0]), CHRX_UNITIGS)
        if HAS_GGCAT:
            bench.same(name, digest, bench.sh("bench-aid unitigs < ggcat.fa"))
        for peer, cost in zip(peers, peer_costs, strict=True):
            bench.faster(f"unitigs of `{name}`, from sequences to FASTA", ours, peer, cost, target)


def graph_budget(bench: Bench) -> None:
    bench.sh("obi-build data/chrx.fa -t 2 --until compact -o x.cmp")
    command = "obi-stitch x.cmp -t 2"
    free, tight = bench.race([f"{command} -o x.fa", f"{command} --memory 128M -o tight.fa"])
    bench.sh("cmp x.fa tight.fa")
    bench.row("`obi-stitch` alone on `chrx`", f"{free.seconds:.2f} s", "", f"{free.peak_mib:.0f} MiB")
    bench.at_most(f"the same in 128 MiB, in {tight.seconds:.2f} s", tight.peak_mib, "MiB", 128)


def reverse_complement(bases: str) -> str:
    return bases[::-1].translate(COMPLEMENT)


def least_strings(unitigs: Path) -> int:
    """No set of strings with each k-mer once is smaller: a string must end wherever more ways lead into a node than out.

    Eulertigs have this many, and one more for each component in which every node is balanced.
    """
    arriving: Counter[str] = Counter()
    with unitigs.open() as lines:
        for bases in (line.rstrip() for line in lines if not line.startswith(">")):
            arriving.update([bases[1 - K :], reverse_complement(bases[: K - 1])])
    loose_ends = 0
    for node, ends in arriving.items():
        other = reverse_complement(node)
        loose_ends += ends % 2 if other == node else max(0, ends - arriving[other])
    return loose_ends // 2


def simplitigs(bench: Bench) -> None:
    for name, (files, least, _, _) in WORKLOADS.items():
        bench.sh(f"obi-build {files} --min-count {least} -t 2 --until compact -o x.cmp; obi-stitch x.cmp -o x.fa")
        bench.sh("obi-stitch x.cmp --format simplitigs -o simple.fa --report simple.json")
        written = json.loads(bench.sh("cat simple.json"))["output"]
        # Each k-mer once, and no other: then the strings have a graph of their own with the same unitigs.
        again = bench.sh("obi-build simple.fa -t 2 --max-count 1 --until compact | obi-stitch | bench-aid unitigs")
        bench.same(name, again, bench.sh("bench-aid unitigs < x.fa"))
        least_bases = written["kmers"] + (K - 1) * least_strings(bench.folder / "x.fa")
        excess = 100 * (written["bases"] / least_bases - 1)
        job = f"simplitigs of `{name}`, {written['bases']:,} bases"
        bench.at_most(job, excess, "% more", 2, f"the lower bound, {least_bases:,}")
        if HAS_GGCAT:
            bench.sh(ggcat(files, least, "--eulertigs"))
            peer_bases = int(bench.sh("grep -v '>' ggcat.fa | tr -d '\\n' | wc -c"))
            excess = 100 * (written["bases"] / peer_bases - 1)
            bench.at_most("the same", excess, "% more", 2, f"GGCAT's Eulertigs, {peer_bases:,}")


def graph_at_scale(bench: Bench) -> None:
    """Needs 40 GB of disk."""
    flags = "-t 2 --memory 2G --tmp-dir ."
    counting = f"obi-build data/mammal.fa {flags} --until compact -o x.cmp"
    stitching = f"obi-stitch x.cmp {flags} -o x.fa --report x.json"
    peers = [ggcat("data/mammal.fa", 1)] if HAS_GGCAT else []
    ours, *peer_costs = bench.race([f"{counting}; {stitching}", *peers])
    unitigs = json.loads(bench.sh("cat x.json"))["output"]["sequences"]
    job = f"{unitigs:,} unitigs of `mammal` in 2 GiB, in {ours.seconds:.0f} s"
    bench.at_most(job, ours.peak_mib, "MiB", 2048)
    for peer in peer_costs:
        bench.same("`mammal`", bench.sh("bench-aid unitigs < x.fa"), bench.sh("bench-aid unitigs < ggcat.fa"))
        bench.faster("the same", ours, f"GGCAT, in {peer.peak_mib:.0f} MiB,", peer, 3)
