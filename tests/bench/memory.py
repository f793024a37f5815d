"""The memory contract at full size."""

import json

from building import BUILD_READS, READS, kmc, same_totals_as_kmc
from measure import MIB, Bench, rounded_down, rounded_up

# The size of the genome that `reads` covers 30 times.
GENOME_BASES = 23_250_000
MOST_TEMP_PER_BASE = 0.8
STEPS = ["obi-derep x.skm -o x.drp", "obi-count x.drp -o x.cnt", "obi-compact x.cnt --min-count 2 -o x.cmp"]
LATER_STEPS = ["obi-unitig x.cmp -o x.utg", "obi-mphf x.utg -o x.obi"]
ON_INDEXES = [
    "obi-merge g/*.obi -o all.obi",
    "obi-merge g/*.obi --flatten --no-counts -o flat.obi",
    "obi-select -i all.obi --min-in 2 -o some.obi",
    "obi-select -i flat.obi --max-in 1 -o some.obi",
    "obi-distance -i all.obi -o all.tsv",
    "obi-distance -i flat.obi -o all.tsv",
    "obi-info --verify all.obi",
    "obi-info x.obi",
]


def budget(bench: Bench) -> None:
    bench.sh("""
        bench-aid repeat 100000000 > repeat.fa
        bench-aid crowded 5000000 > crowded.fa
        bench-aid record 500000000 > record.fa
    """)
    cases = {
        "`reads`": BUILD_READS,
        "100 Mbp of one repeat": "obi-build repeat.fa",
        "5 million k-mers of one minimizer": "obi-build crowded.fa",
        "one 500 Mbp record": "obi-build record.fa",
    }
    for name, build in cases.items():
        tight, free = bench.race([f"{build} -t 2 --memory 256M -o tight.obi", f"{build} -t 2 -o free.obi"])
        bench.sh("cmp tight.obi free.obi")
        bench.slower(f"build {name} in 256 MiB", tight, "no limit", free, 1.5)
        bench.at_most("its peak", tight.peak_mib, "MiB", 256)
    for name, files in [("`reads`", READS), ("the hard cases together", "repeat.fa crowded.fa record.fa")]:
        costs = bench.race([f"{step} -t 2 --memory 64M" for step in [f"obi-scatter {files} -o x.skm", *STEPS]], 1)
        bench.at_most(f"scatter to compact in 64 MiB, {name}", max(cost.peak_mib for cost in costs), "MiB", 64)


def plan_ratios(bench: Bench, job: str, commands: list[str]) -> None:
    peaks = []
    for command in commands:
        if command.startswith("obi-scatter"):
            bench.sh(command)
            continue
        for run in (f"{command} -t {threads}" for threads in (1, 2)):
            peaks.append((json.loads(bench.sh(f"{run} --plan"))["peak_bytes"] / MIB, bench.once(run).peak_mib))
    ratios = [planned / real for planned, real in peaks]
    excess = max((planned - real for planned, real in peaks if planned > 1.3 * real), default=0)
    bench.row(
        f"`--plan` over the real peak, {len(peaks)} runs of {job}",
        f"{rounded_down(min(ratios)):.2f} to {rounded_up(max(ratios)):.2f}",
        figure=f"past 1.3, at most {excess:.1f} MiB over" if excess else "",
        target="1 to 1.3",
        met=min(ratios) >= 1 and not excess,
    )


def plans(bench: Bench) -> None:
    commands = []
    for files, bits in [(READS, 6), ("data/chrx.fa", 0), ("data/illumina.fq.gz", 2)]:
        steps = [step if files == READS else step.replace("--min-count 2", "") for step in STEPS]
        commands += [f"obi-scatter {files} -p {bits} -o x.skm", *steps, *LATER_STEPS]
    plan_ratios(bench, "derep to mphf", commands)
    bench.sh('mkdir g; for file in data/genomes/*; do obi-build "$file" -p 3 -o "g/$(basename "$file").obi"; done')
    plan_ratios(bench, "the tools on indexes", ON_INDEXES)


def simulated(genome_bases: int, depth: int) -> str:
    """A command that prints reads of a random genome, each with errors of its own."""
    return f"bench-aid reads {genome_bases} {depth}"


def spectrum(bench: Bench, name: str) -> dict[int, int]:
    return {int(row.split()[0]): int(row.split()[1]) for row in bench.sh(f"cat {name}.histo").splitlines()}


def ten_times(bench: Bench, job: str, once: str, ten: str) -> None:
    """Builds in 256 MiB from what two commands print, and leaves their spectra as one.histo and ten.histo."""
    build = "obi-build --min-count 2 -t 2 --memory 256M --tmp-dir . -o x.obi"
    [short] = bench.race([f"{once} | {build} --spectrum one.histo"])
    long = bench.once(f"{ten} | {build} --spectrum ten.histo --report ten.json")
    occurrences = [sum(count * kmers for count, kmers in spectrum(bench, name).items()) for name in ("one", "ten")]
    bench.same(f"the k-mers of {job}", occurrences[1], 10 * occurrences[0])
    bench.slower(f"{job}, from a pipe in 256 MiB (one run)", long, "once", short, 11)
    # The generator holds its genome, so the peak is taken from the build's own report.
    report = json.loads(bench.sh("cat ten.json"))
    bench.at_most("its peak", report["memory"]["measured_bytes"] / MIB, "MiB", 256)
    temp_bytes = report["temp_disk"]["measured_bytes"]
    bench.at_most("its temporary disk", temp_bytes / report["input"]["bases"], "bytes per base", MOST_TEMP_PER_BASE)


def scale(bench: Bench) -> None:
    """The hardest way to grow: what memory holds at a time has few repeats, and the index grows too."""
    ten_times(bench, "30× of ten times the genome", simulated(GENOME_BASES, 30), simulated(10 * GENOME_BASES, 30))
    distinct = [sum(spectrum(bench, name).values()) for name in ("one", "ten")]
    bench.same("the growth in distinct k-mers", round(distinct[1] / distinct[0]), 10)


def deep(bench: Bench) -> None:
    ten_times(
        bench, "ten times the depth, with fresh errors", simulated(GENOME_BASES, 30), simulated(GENOME_BASES, 300)
    )
    ten_times(bench, "ten copies of `reads`", f"cat {READS}", f"for _ in $(seq 10); do cat {READS}; done")
    tenfold = {10 * count: kmers for count, kmers in spectrum(bench, "one").items()}
    bench.same("the spectrum of ten copies", spectrum(bench, "ten"), tenfold)


def deep_beside_kmc(bench: Bench) -> None:
    """KMC reads no pipe, so the reads are a file of 7 GB."""
    bench.sh(f"{simulated(GENOME_BASES, 300)} > deep.fa")
    count = "obi-build deep.fa --min-count 2 -t 2 --memory 2G --tmp-dir . --until compact -o x.cmp --report x.json"
    ours, peer = bench.race([count, kmc("deep.fa", 2, "-fa")], 1)
    same_totals_as_kmc(bench, "the deep reads", "x.json")
    bench.faster("count ten times the depth in 2 GiB (one run)", ours, "KMC", peer)
    bench.at_most("its peak", ours.peak_mib, "MiB", 2048, f"KMC {peer.peak_mib:.0f} MiB")
    report = json.loads(bench.sh("cat x.json"))
    bases = report["input"]["bases"]
    peer_bytes = 1e6 * float(json.loads(bench.sh("cat kmc.json"))["Tmp_size"].removesuffix("MB"))
    per_base = report["temp_disk"]["measured_bytes"] / bases
    bench.at_most("its temporary disk", per_base, "bytes per base", MOST_TEMP_PER_BASE, f"KMC {peer_bytes / bases:.2f}")
