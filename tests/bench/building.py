"""Counting, unitigs and the whole build, beside KMC, Jellyfish, BCALM and ntCard."""

import json

from measure import Bench

READS = "data/reads_1.fq.gz data/reads_2.fq.gz"
READS_BASES = 697_443_900
BUILD_READS = f"obi-build {READS} --min-count 2"
# The files, the least count, KMC's flag for their format, and the targets for counting and for the whole build.
WORKLOADS = {
    "reads": (READS, 2, "-fq", 6, 3),
    "chrx": ("data/chrx.fa", 1, "-fm", 3, 1.3),
    "pacbio": ("data/pacbio.fq.gz", 2, "-fq", 3, 0),
    "pfal": ("data/pfal.fa", 1, "-fm", 0, 0),
    "genomes": ("data/genomes/*.fa", 1, "-fm", 0, 0),
    "illumina": ("data/illumina.fq.gz", 2, "-fq", 0, 0),
}
KNOWN_KMERS = {"reads": 21_604_961, "chrx": 59_917_781, "pfal": 21_161_981}


def kmc(files: str, least: int, form: str, k: int = 31, out: str = "db", gib: int = 2) -> str:
    flags = f"-k{k} -m{gib} -t2 -ci{least} -cs4294967295 {form} -jkmc.json"
    return f"mkdir -p tmp; ls {files} > list; kmc {flags} @list {out} tmp"


def same_totals_as_kmc(bench: Bench, name: str, report: str) -> None:
    """For inputs too large to compare k-mer by k-mer: the k-mers that were read, and those that were kept."""
    ours = json.loads(bench.sh(f"cat {report}"))
    theirs = json.loads(bench.sh("cat kmc.json"))["Stats"]
    bench.same(f"the k-mers read from {name}", ours["input"]["kmers"], theirs["#Total no. of k-mers"])
    bench.same(f"the k-mers kept of {name}", ours["output"]["kmers"], theirs["#Unique_counted_k-mers"])


def same_as_kmc(bench: Bench, name: str, *files: str) -> None:
    expected = bench.sh("kmc_tools -hp transform db dump /dev/stdout | bench-aid digest")
    for file in files:
        bench.same(name, bench.sh(f"obi-dump {file} | bench-aid digest"), expected)
    if name in KNOWN_KMERS:
        bench.same(name, int(expected.split()[0]), KNOWN_KMERS[name])


def count(bench: Bench) -> None:
    for name, (files, least, form, count_target, build_target) in WORKLOADS.items():
        ours = f"obi-build {files} --min-count {least} -t 2"
        commands = [f"{ours} --until compact -o x.cmp", f"{ours} -o x.obi", kmc(files, least, form)]
        counting, whole, peer = bench.race(commands)
        same_as_kmc(bench, name, "x.cmp", "x.obi")
        bench.faster(f"count `{name}`", counting, "KMC", peer, count_target)
        if build_target:
            bench.faster(f"whole build of `{name}`", whole, "KMC's count", peer, build_target)
        if count_target:
            peak = max(counting.peak_mib, whole.peak_mib)
            bench.at_most(f"peak memory, `{name}`", peak, "MiB", peer.peak_mib / 2, f"KMC {peer.peak_mib:.0f} MiB")


def long_kmers(bench: Bench) -> None:
    ours, peer = bench.race([f"{BUILD_READS} -k 63 -t 2 --until compact -o x.cmp", kmc(READS, 2, "-fq", 63)])
    same_as_kmc(bench, "reads at k = 63", "x.cmp")
    bench.faster("count `reads`, k = 63", ours, "KMC", peer, 2)


def jellyfish(bench: Bench) -> None:
    ours = bench.once(f"obi-build {READS} -t 2 --until compact -o x.cmp")
    peer = bench.once(f"zcat {READS} | jellyfish count -C -m 31 -s 100M -t 2 -o x.jf /dev/stdin")
    expected = bench.sh("jellyfish dump -c -t x.jf | bench-aid digest")
    bench.same("reads", bench.sh("obi-dump x.cmp | bench-aid digest"), expected)
    rows = [[int(cell) for cell in line.split()] for line in bench.sh("obi-dump --format histo x.cmp").splitlines()]
    bench.same("reads", (sum(n for _, n in rows), sum(c * n for c, n in rows)), (54_531_789, 557_955_120))
    bench.faster("count `reads`, all k-mers (one run)", ours, "Jellyfish", peer)


def unitigs(bench: Bench) -> None:
    [ours] = bench.race(["obi-build data/chrx.fa -p 0 --until unitig -t 2 -o x.utg"])
    peer = bench.once("bcalm -in data/chrx.fa -kmer-size 31 -abundance-min 1 -nb-cores 2 -out bcalm")
    expected = bench.sh("bench-aid unitigs < bcalm.unitigs.fa")
    bench.same("unitigs", bench.sh("obi-dump --format fasta x.utg | bench-aid unitigs"), expected)
    bench.faster("true unitigs of `chrx`", ours, "BCALM (one run)", peer, 25)


def phases(bench: Bench) -> None:
    steps = {
        "scatter": f"obi-scatter {READS} -o skm/",
        "derep": "obi-derep skm -o drp/",
        "count": "obi-count drp -o cnt/",
        "compact": "obi-compact cnt --min-count 2 -o cmp/",
        "unitig": "obi-unitig cmp -o utg/",
        "mphf": "obi-mphf utg -o files.obi",
    }
    *costs, fused = bench.race([f"{step} -t 2" for step in steps.values()] + [f"{BUILD_READS} -t 2 -o x.obi"])
    bench.sh("cmp files.obi x.obi")
    for name, cost in zip(steps, costs, strict=True):
        each = f"{1e9 * cost.cpu_seconds / READS_BASES:.2f} CPU ns per base"
        bench.row(f"`obi-{name}` on `reads`, through files", f"{cost.seconds:.2f} s", "", each)
    total = type(fused)(sum(cost.seconds for cost in costs), 0, 0)
    bench.slower("the six tools through files", total, "`obi-build`", fused, 1.5)
    bench.at_most("`.skm` files of `reads`", bench.size("skm/*") / READS_BASES, "bytes per base", 1.2)


def threads(bench: Bench) -> None:
    bench.sh(f"cat {READS} > both.fq.gz")
    for name, files in [("`reads`", READS), ("one gzip file", "both.fq.gz")]:
        build = f"obi-build {files} --min-count 2"
        # Two processes share nothing but the machine, so their gain is the most that two threads could have on it.
        apart = f"{build} -t 1 -o a.obi & {build} -t 1 -o b.obi; wait $!"
        two, one, both = bench.race([f"{build} -t 2 -o 2.obi", f"{build} -t 1 -o 1.obi", apart])
        bench.sh("cmp 1.obi 2.obi; cmp 1.obi a.obi; cmp 1.obi b.obi")
        bench.faster(f"build from {name}, two threads", two, "one thread", one, 1.8)
        gain = f"{2 * one.seconds / both.seconds:.2f}×"
        bench.row("two one-thread builds at once", f"{both.seconds:.2f} s", f"in turn {2 * one.seconds:.2f} s", gain)


def kernels(bench: Bench) -> None:
    scatter = "obi-scatter data/chrx.fa data/pfal.fa -t 1 -o /dev/null"
    best, avx2, scalar, filtered = bench.race(
        [scatter, f"OBI_SIMD=avx2 {scatter}", f"OBI_SIMD=scalar {scatter}", f"{scatter} --entropy 0.7"]
    )
    bench.faster("scatter `chrx` and `pfal`, one thread, best kernels", best, "scalar", scalar)
    bench.faster("the same with AVX2", avx2, "scalar", scalar)
    bench.slower("the same with `--entropy 0.7`", filtered, "no filter", best, 2)


def estimate(bench: Bench) -> None:
    bench.sh(f"ls {READS} > list")
    ours, peer = bench.race([f"obi-estimate {READS} -t 2 > x.json", "ntcard -t 2 -k 31 -p nt @list"])
    bench.faster("estimate `reads`", ours, "ntCard", peer, 3)
    bench.at_most("its peak memory", ours.peak_mib, "MiB", 100, f"ntCard {peer.peak_mib:.0f} MiB")
    distinct = json.loads(bench.sh("cat x.json"))["distinct"]
    bench.at_most("its error in distinct k-mers", 100 * abs(distinct / 54_531_789 - 1), "%", 2)
