"""How near skim distances, trees and genome profiles come to the truth of simulated reads."""

import itertools
import json
import math
import random
import re
import statistics
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from measure import Bench

K = 31
READ_BASES = 150
BASES = b"ACGT"
E_COLI = "data/genomes/MG1655-K12.fa"
# The substitutions per base on the three levels of the skims' tree, and the depths of its eight leaves.
BRANCH_RATES = [0.015, 0.008, 0.004]
SKIM_DEPTHS = [0.5, 8, 1, 1, 2, 0.5, 4, 2]
# Each seed gives other genomes and other reads.
SEEDS = [1, 2]

Table = dict[tuple[str, str], float]


@dataclass(frozen=True)
class Genome:
    """A changed copy of a real genome."""

    bases: bytes
    changed_sites: frozenset[int] = frozenset()

    @staticmethod
    def read(path: Path) -> "Genome":
        lines = [line for line in path.read_bytes().upper().splitlines() if not line.startswith(b">")]
        return Genome(re.sub(b"[^ACGT]", b"", b"".join(lines)))

    def mutated(self, rate: float, rng: random.Random) -> "Genome":
        bases = bytearray(self.bases)
        sites = rng.sample(range(len(bases)), round(rate * len(bases)))
        for site in sites:
            bases[site] = BASES[(BASES.index(bases[site]) + rng.randint(1, 3)) % 4]
        return Genome(bytes(bases), self.changed_sites.union(sites))

    def distance(self, other: "Genome") -> float:
        sites = self.changed_sites | other.changed_sites
        return sum(self.bases[site] != other.bases[site] for site in sites) / len(self.bases)

    def sequence(self, bench: Bench, name: str, depth: float, rng: random.Random, flags: str = "") -> None:
        """Writes NAME.fa, and its simulated reads as NAME.fq."""
        (bench.folder / f"{name}.fa").write_bytes(b">genome\n" + self.bases + b"\n")
        seed = rng.randrange(1, 1 << 31)
        bench.sh(f"art_illumina -ss HS25 -l {READ_BASES} -na -q -rs {seed} -f {depth} {flags} -i {name}.fa -o {name}")


def table_of(text: str) -> Table:
    header, *rows = [line.split("\t") for line in text.splitlines()]
    return {(row[0], name): float(cell) for row in rows for name, cell in zip(header[1:], row[1:], strict=True)}


def splits_of(newick: str) -> set[frozenset[str]]:
    """The inner branches of a tree with plain names, each as its side that lacks the first name."""
    groups: list[set[str]] = [set()]
    sides = []
    for token in re.findall(r"\(|\)[^,():;]*|:[^,();]*|[^,():;]+", "".join(newick.split())):
        if token == "(":
            groups.append(set())
        elif token.startswith(")"):
            sides.append(groups.pop())
            groups[-1] |= sides[-1]
        elif not token.startswith(":"):
            groups[-1].add(token)
    names = groups[0]
    first = min(names)
    return {frozenset(names - side if first in side else side) for side in sides if 1 < len(side) < len(names) - 1}


def percent_off(found: float, truth: float) -> float:
    return 100 * abs(found / truth - 1)


@dataclass(frozen=True)
class ThreeRows:
    """A skim as the estimator of Sarmashghi et al. (2019) has it, from three rows of its exact spectrum."""

    size: float
    seen_share: float
    errors_per_kmer: float

    @staticmethod
    def of(histogram: str) -> "ThreeRows":
        rows = {int(count): int(kmers) for count, kmers in map(str.split, histogram.splitlines())}
        mode = max((count for count in rows if count > 1), key=rows.__getitem__)
        flawless = (mode + 1) * rows[mode + 1] / rows[mode]
        seen_share = 1 - math.exp(-flawless)
        chance_of_mode = math.exp(-flawless) * flawless**mode / math.factorial(mode)
        coverage = chance_of_mode * rows[1] / rows[mode] + flawless * seen_share
        total = sum(count * kmers for count, kmers in rows.items())
        return ThreeRows(total / coverage, seen_share, coverage - flawless)

    def distance(self, other: "ThreeRows", jaccard: float) -> float:
        kmers = sum(skim.size * (skim.seen_share + skim.errors_per_kmer) for skim in (self, other))
        shared_if_identical = self.seen_share * other.seen_share * (self.size + other.size) / 2
        return 1 - math.pow(kmers * jaccard / (1 + jaccard) / shared_if_identical, 1 / K)


def skims_of_seed(bench: Bench, seed: int) -> None:
    rng = random.Random(seed)
    # A name spells its path from the root.
    genomes = {"": Genome.read(bench.folder / E_COLI)}
    for rate in BRANCH_RATES:
        genomes = {name + side: genome.mutated(rate, rng) for name, genome in genomes.items() for side in "ab"}
    for (name, genome), depth in zip(genomes.items(), SKIM_DEPTHS, strict=True):
        genome.sequence(bench, name, depth, rng)
    bench.sh("obi-build [ab][ab][ab].fq --sample-per file -o skims.obi; obi-distance -i skims.obi --partial -o all.dst")
    truth = {(a, b): genomes[a].distance(genomes[b]) for a, b in itertools.combinations(genomes, 2)}
    skim = table_of(bench.sh("obi-distance --combine all.dst --metric skim --profiles profiles.tsv"))
    jaccard = table_of(bench.sh("obi-distance --combine all.dst"))
    peers = {name: ThreeRows.of(bench.sh(f"obi-dump skims.obi --sample {name} --format histo")) for name in genomes}
    ours = [percent_off(skim[pair], distance) for pair, distance in truth.items()]
    theirs = [percent_off(peers[a].distance(peers[b], 1 - jaccard[a, b]), truth[a, b]) for a, b in truth]
    job = f"skim distances, seed {seed}"
    bench.at_most(f"{job}, median error", statistics.median(ours), "%", 2, f"Skmer's {statistics.median(theirs):.2f} %")
    bench.at_most(f"{job}, worst error", max(ours), "%", 10, f"Skmer's {max(theirs):.2f} %")

    newick = bench.sh("obi-distance --combine all.dst --metric skim --jukes-cantor --format newick --bootstrap 100")
    bench.same("the skims' tree", splits_of(newick), splits_of("(((aaa,aab),(aba,abb)),((baa,bab),(bba,bbb)));"))
    least_support = min(map(int, re.findall(r"\)(\d+)", newick)))
    bench.row("their tree is the true one, with least support", f"{least_support} %")

    errors = []
    for (name, genome), depth in zip(genomes.items(), SKIM_DEPTHS, strict=True):
        if depth >= 1:
            estimate = json.loads(bench.sh(f"obi-estimate {name}.fq"))
            errors.append(percent_off(estimate["genome_size"], len(genome.bases)))
            errors.append(percent_off(estimate["base_coverage"], depth))
    bench.at_most("their sizes and coverages from 1× up, worst error", max(errors), "%", 10)


def skims_with_organelles(bench: Bench) -> None:
    rng = random.Random(SEEDS[0])
    ancestor = Genome.read(bench.folder / E_COLI)
    plastid = Genome(bytes(rng.choices(BASES, k=150_000)))
    nuclei = [ancestor.mutated(0.01, rng) for _ in "ab"]
    for name, nucleus, plastid_depth in zip("ab", nuclei, [100, 50], strict=True):
        nucleus.sequence(bench, "nucleus", 1, rng)
        plastid.mutated(0.001, rng).sequence(bench, "plastid", plastid_depth, rng)
        bench.sh(f"cat nucleus.fq plastid.fq > {name}.fq")
    found = table_of(bench.sh("obi-build a.fq b.fq --sample-per file | obi-distance -i - --metric skim"))["a", "b"]
    job = "two skims at 1× with plastids of 150 kbp at 100× and 50×, error in distance"
    bench.at_most(job, percent_off(found, nuclei[0].distance(nuclei[1])), "%", 10)


def skims(bench: Bench) -> None:
    for seed in SEEDS:
        skims_of_seed(bench, seed)
    skims_with_organelles(bench)


def profiles(bench: Bench) -> None:
    rng = random.Random(SEEDS[0])
    first = Genome.read(bench.folder / E_COLI)
    second = first.mutated(0.01, rng)
    for name, haplotype in [("first", first), ("second", second)]:
        haplotype.sequence(bench, name, 15, rng)
        # Qualities that are lower by 7 make five times the errors.
        haplotype.sequence(bench, f"noisy_{name}", 15, rng, "-qs -7")
    Genome(bytes(rng.choices(BASES, k=50_000))).sequence(bench, "organelle", 1000, rng)
    bench.sh("cat first.fq second.fq | awk '(NR - 1) % 20 < 4' > duplicates.fq")
    for case, files, added_bases in [
        ("diploid at 30×", "first.fq second.fq", 0),
        ("with five times the errors", "noisy_first.fq noisy_second.fq", 0),
        ("with a fifth of the reads twice", "first.fq second.fq duplicates.fq", 0),
        ("with an organelle at 1,000×", "first.fq second.fq organelle.fq", 50_000),
    ]:
        estimate: dict[str, Any] = json.loads(bench.sh(f"obi-estimate {files}"))
        size_error = percent_off(estimate["genome_size"], len(first.bases) + added_bases)
        bench.at_most(f"{case}, error in size", size_error, "%", 2)
        bench.at_most("its error in heterozygosity", percent_off(estimate["heterozygosity"], 0.01), "%", 10)

    for depth in (1, 2):
        first.sequence(bench, "first", depth / 2, rng)
        second.sequence(bench, "second", depth / 2, rng)
        size = json.loads(bench.sh("obi-estimate first.fq second.fq"))["genome_size"]
        bench.at_most(f"the diploid at {depth}×, error in size", percent_off(size, len(first.bases)), "%", 10)

    repetitive = Genome.read(bench.folder / "data/pfal.fa")
    repetitive.sequence(bench, "repetitive", 1, rng)
    for case, files, most in [("30×", "data/reads_?.fq.gz", 2), ("1×", "repetitive.fq", 10)]:
        size = json.loads(bench.sh(f"obi-estimate {files}"))["genome_size"]
        bench.at_most(f"`pfal` at {case}, error in size", percent_off(size, len(repetitive.bases)), "%", most)


def trees(bench: Bench) -> None:
    rng = random.Random(SEEDS[0])
    strains = [Genome(Genome.read(bench.folder / E_COLI).bases[:100_000])]
    while len(strains) < 1000:
        parent = strains.pop(rng.randrange(len(strains)))
        strains += [parent.mutated(0.0005, rng), parent.mutated(0.0005, rng)]
    records = [b">s%d\n%s\n" % (number, strain.bases) for number, strain in enumerate(strains)]
    (bench.folder / "strains.fa").write_bytes(b"".join(records))
    bench.sh("obi-build strains.fa --sample-per record --no-counts -o strains.obi")
    distance = "obi-distance -t 2 -i strains.obi --metric mash"
    ours, peer, supported = bench.race(
        [
            f"{distance} --format newick > ours.nwk",
            f"{distance} --format phylip > all.dist; quicktree -in m all.dist > peer.nwk",
            f"{distance} --format newick --bootstrap 100 > supported.nwk",
        ]
    )
    # Distances that are nearly those of a tree lead every form of neighbour joining to that tree.
    bench.same("the tree of 1,000 strains", splits_of(bench.sh("cat ours.nwk")), splits_of(bench.sh("cat peer.nwk")))
    bench.faster("the tree of 1,000 strains of 100 kbp", ours, "obi's table and QuickTree", peer)
    bench.row("with 100 replicates", f"{supported.seconds:.2f} s")
