"""Screening beside Mash, the quality of assemblies with planted errors, and --min-quality beside Jellyfish."""

import csv
import json
import math
import random

from measure import Bench

# The coverage of each genome in a mixture. Each mixture has two strains of one species.
MIXTURES = [
    {"G27": 30, "COL": 5, "N315": 1, "MGH78578": 2, "MG1655-K12": 0.5, "O395": 0.1},
    {"SJM180": 0.5, "ELS37": 0.5, "USA300_FPR3757": 10, "COL": 0.5, "DH1": 0.1, "H1": 1, "Klebs_Kp1084": 0.1},
]
# The identity is promised from this coverage up, to within this many points.
LEAST_COVERAGE = 0.5
IDENTITY_POINTS = 0.5
# ART's qualities are lowered by this much for noisy reads, which gives about five times the errors.
NOISY = "-qs -7"
# The k-mers that Mash keeps of each reference: its default, and a finer sketch.
SKETCH_KMERS = (1_000, 10_000)

Row = dict[str, str]


def table(bench: Bench, command: str) -> list[Row]:
    return list(csv.DictReader(bench.sh(command).splitlines(), delimiter="\t"))


def simulate(bench: Bench, genome: str, coverage: float, name: str, seed: int, flags: str = "") -> int:
    """Writes `name`.fq, and returns the number of its reads."""
    bench.sh(f"art_illumina -ss HS25 -l 150 -na -q -rs {seed} -f {coverage} {flags} -i {genome} -o {name}")
    return int(bench.sh(f"wc -l < {name}.fq")) // 4


def mutate(bench: Bench, genome: str, rate: float, name: str) -> float:
    """Writes the genome with this share of its bases changed, and returns the exact share."""
    records = (bench.folder / genome).read_text().split(">")[1:]
    bases = list("N".join("".join(record.splitlines()[1:]) for record in records).upper())
    rng = random.Random(f"{genome} {rate}")
    sites = rng.sample(range(len(bases)), round(rate * len(bases)))
    for site in sites:
        bases[site] = rng.choice("ACGT".replace(bases[site], ""))
    (bench.folder / name).write_text(f">{name}\n{''.join(bases)}\n")
    return len(sites) / len(bases)


def amplify(bench: Bench, reads: str, name: str) -> None:
    """Writes the reads with every fourth twice, and gives each copy errors of its own, as after PCR."""
    rng = random.Random(name)
    fragments = (bench.folder / reads).read_text().splitlines()[1::4]
    with (bench.folder / name).open("w") as out:
        for fragment in fragments + fragments[::4]:
            bases = [rng.choice("ACGT") if rng.random() < 0.01 else base for base in fragment]
            out.write(f">read\n{''.join(bases)}\n")


def identity_error(row: Row, truth: float) -> float:
    return math.inf if row["identity"] == "NA" else abs(float(row["identity"]) - truth)


def screen_mixture(bench: Bench, number: int, mixture: dict[str, float]) -> None:
    reads = {
        name: simulate(bench, f"data/genomes/{name}.fa", coverage, name, 100 * number + seed)
        for seed, (name, coverage) in enumerate(mixture.items())
    }
    bench.sh(f"cat {' '.join(f'{name}.fq' for name in mixture)} > mixture{number}.fq")
    found = {row["reference"]: row for row in table(bench, f"obi-screen -i references.obi mixture{number}.fq")}
    bench.same(f"the strains of mixture {number}", sorted(found), sorted(mixture))
    worst = max(identity_error(found[name], 100) for name in mixture if mixture[name] >= LEAST_COVERAGE)
    bench.at_most(f"screen mixture {number}: worst identity from 0.5×", worst, "points off", IDENTITY_POINTS)
    worst = max(abs(float(found[name]["read_share"]) - reads[name] / sum(reads.values())) for name in mixture)
    bench.row("its worst share of the reads", f"{100 * worst:.2f} points off")


def screen_mutant(bench: Bench) -> None:
    truth = 100 * (1 - mutate(bench, "data/genomes/RF122.fa", 0.03, "mutant.fa"))
    for coverage in (0.5, 5):
        simulate(bench, "mutant.fa", coverage, "plain", 1)
        simulate(bench, "mutant.fa", coverage, "noisy", 2, NOISY)
        bench.sh("awk '{ print } int((NR - 1) / 4) % 3 == 0 { print > \"again.fq\" }' plain.fq > once.fq")
        amplify(bench, "plain.fq", "amplified.fa")
        errors = []
        for reads in ("plain.fq", "noisy.fq", "once.fq again.fq", "amplified.fa"):
            rows = table(bench, f"obi-screen -i references.obi {reads}")
            bench.same(f"the mutant in {reads}", [row["reference"] for row in rows], ["RF122"])
            errors.append(identity_error(rows[0], truth))
        job = f"screen a 3% mutant at {coverage}×: worst of plain, noisy and duplicated reads"
        bench.at_most(job, max(errors), "points off", IDENTITY_POINTS)


def screen_repeats(bench: Bench) -> None:
    truth = 100 * (1 - mutate(bench, "data/pfal.fa", 0.03, "mutant.fa"))
    simulate(bench, "mutant.fa", LEAST_COVERAGE, "nuclear", 1)
    bench.sh("(echo '>organelle'; tail -c 6000 mutant.fa) > organelle.fa; obi-build data/pfal.fa -o pfal.obi")
    simulate(bench, "organelle.fa", 1000, "organelle", 2)
    row = table(bench, "obi-screen -i pfal.obi nuclear.fq organelle.fq")[0]
    job = "screen a 3% mutant of `pfal` at 0.5×, with 6 kbp of it at 1,000×"
    bench.at_most(job, identity_error(row, truth), "points off", IDENTITY_POINTS)
    claimed = float(row["identity_error"])
    bench.at_most("the same, against the error that it claims", identity_error(row, truth), "points off", claimed)


def screen(bench: Bench) -> None:
    bench.sh("obi-build data/genomes --sample-per file -o references.obi")
    for number, mixture in enumerate(MIXTURES, 1):
        screen_mixture(bench, number, mixture)
    screen_mutant(bench)
    screen_repeats(bench)
    commands = ["obi-screen -i references.obi mixture1.fq mixture2.fq -t 2 > ours.tsv"]
    for size in SKETCH_KMERS:
        bench.sh(f"mash sketch -k 31 -s {size} -p 2 -o {size} data/genomes/*.fa")
        commands.append(f"mash screen -w -p 2 {size}.msh mixture1.fq mixture2.fq > {size}.tsv")
    ours, *peers = bench.race(commands)
    our_best = f"data/genomes/{table(bench, 'cat ours.tsv')[0]['reference']}.fa"
    for size, peer in zip(SKETCH_KMERS, peers, strict=True):
        bench.same(
            "the best reference", our_best, bench.sh(f"sort -gr {size}.tsv | awk 'NR == 1 {{ print $5 }}'").strip()
        )
        bench.faster("screen both mixtures", ours, f"`mash screen -w`, sketches of {size:,}", peer, 3)


def qv(bench: Bench) -> None:
    genome = "data/genomes/G27.fa"
    truths = {rate: -10 * math.log10(mutate(bench, genome, rate, f"{rate}.fa")) for rate in (1e-3, 1e-4, 1e-5)}
    for kind, flags in {"plain": "", "noisy": NOISY}.items():
        simulate(bench, genome, 30, "reads", 1, flags)
        bench.sh("obi-build reads.fq -o reads.obi")
        totals = {rate: table(bench, f"obi-qv -i reads.obi {rate}.fa")[-1] for rate in truths}
        worst = max(abs(float(totals[rate]["qv"]) - truth) for rate, truth in truths.items())
        bench.at_most(f"QV of 30, 40 and 50 from {kind} reads at 30×, the worst", worst, "QV off", 1)
    bench.sh("obi-build data/reads_1.fq.gz data/reads_2.fq.gz -o pfal.obi")
    truth = -10 * math.log10(mutate(bench, "data/pfal.fa", 1e-4, "pfal.fa"))
    (cost,) = bench.race(["obi-qv -i pfal.obi pfal.fa -t 2 --report run.json > pfal.tsv"])
    error = abs(json.loads(bench.sh("cat run.json"))["output"]["qv"] - truth)
    bench.at_most(f"QV of 40 in `pfal` from `reads`, in {cost.seconds:.1f} s", error, "QV off", 1)


def min_quality(bench: Bench) -> None:
    bench.sh("""
        gzip -dc data/illumina.fq.gz > reads.fq
        jellyfish count -C -m 31 -s 10M -t 2 --min-qual-char 5 reads.fq -o reads.jf
        jellyfish dump -ct reads.jf | LC_ALL=C sort > theirs
        obi-build reads.fq --min-quality 20 | obi-dump | LC_ALL=C sort | cmp - theirs
    """)
    scatter = "obi-scatter data/hits.fq -t 1"
    masked, plain = bench.race([f"{scatter} --min-quality 2 > /dev/null", f"{scatter} > /dev/null"])
    bench.slower("scatter `hits.fq` with `--min-quality 2`, one thread", masked, "without", plain, 1.25)
