"""In-silico PCR, beside `seqkit amplicon`."""

import random
from pathlib import Path

from measure import Bench

GENOME = "data/genomes/MG1655-K12.fa"
# The 16S primers 515F and 806R.
V4 = "--forward GTGYCAGCMGCCGCGGTAA --reverse GGACTACNVGGGTWTCTAAT"
# seqkit allows no IUPAC codes beside mismatches, so the race has the forms that E. coli matches.
FORWARD = "GTGCCAGCAGCCGCGGTAA"
REVERSE = "GGACTACCAGGGTATCTAAT"
# 27F and 1492R, which span the whole gene.
WHOLE_GENE = "--forward AGAGTTTGATCMTGGCTCAG --reverse TACGGYTACCTTGTTACGACTT"
LIBRARY_RECORDS = 20_000
# About the distance between two species of a genus.
CHANGED_SHARE = 0.03
COMPLEMENT = str.maketrans("ACGT", "TGCA")

# A record and a strand, and the start and the sequence of a product there. seqkit counts the positions of the minus
# strand from the record's other end, so only those of the plus strand are compared.
Products = dict[tuple[str, str], tuple[str | None, str]]


def write_library(bench: Bench, path: Path) -> None:
    """The 16S genes of the real genomes, copied with random changes, on either strand."""
    table = bench.sh(f"obi-pcr data/genomes {WHOLE_GENE} --mismatches 3 --max-length 2000 --format tsv")
    genes = sorted({line.split("\t")[11] for line in table.splitlines()[1:]})
    rng = random.Random(1)
    with path.open("w") as library:
        for number in range(LIBRARY_RECORDS):
            letters = list(rng.choice(genes))
            for place in rng.sample(range(len(letters)), round(CHANGED_SHARE * len(letters))):
                letters[place] = rng.choice("ACGT".replace(letters[place], ""))
            gene = "".join(letters)
            library.write(f">s{number}\n{gene.translate(COMPLEMENT)[::-1] if number % 2 else gene}\n")


def our_longest(bench: Bench, command: str) -> Products:
    """seqkit gives only the longest product of each strand of a record, with its primers."""
    rows = [line.split("\t") for line in bench.sh(f"{command} --all-pairs --keep-primers --format tsv").splitlines()]
    by_length = sorted(rows[1:], key=lambda row: int(row[6]))
    return {(row[2], row[5]): (row[3] if row[5] == "+" else None, row[11]) for row in by_length}


def seqkit_products(bench: Bench, bed: str) -> Products:
    rows = (line.split("\t") for line in (bench.folder / bed).read_text().splitlines())
    return {(row[0], row[5]): (row[1] if row[5] == "+" else None, row[6]) for row in rows}


def pcr(bench: Bench) -> None:
    lengths = bench.sh(f"obi-pcr {GENOME} {V4} --format tsv | tail -n +2 | cut -f 7").split()
    bench.same("the 16S amplicons of E. coli", lengths, ["253"] * 7)

    write_library(bench, bench.folder / "library.fa")
    for name, file in [("E. coli", GENOME), (f"{LIBRARY_RECORDS:,} 16S genes", "library.fa")]:
        command = f"obi-pcr {file} --forward {FORWARD} --reverse {REVERSE} --mismatches 2 -t 2"
        peer = f"seqkit amplicon {file} -F {FORWARD} -R {REVERSE} -m 2 -j 2 --bed > seqkit.bed"
        ours, theirs = bench.race([f"{command} > ours.fa", peer])
        differing = our_longest(bench, command).items() ^ seqkit_products(bench, "seqkit.bed").items()
        bench.same(f"the products in {name}", (bench.size("seqkit.bed") > 0, len(differing)), (True, 0))
        job = f"PCR with two mismatches in {name}, in {1000 * ours.seconds:.0f} ms"
        bench.faster(job, ours, "`seqkit amplicon`", theirs, 50)

    bench.sh("obi-fmindex data/chrx.fa -o chrx.fmi")
    # These primers lie in the Alu repeat, so they have thousands of sites.
    alu = "--forward GGCCGGGCGCGGTGGCTCAC --reverse GAGACGGAGTCTCGCTCTGT --mismatches 2 --max-length 1000 -t 2"
    indexed, streamed = bench.race([f"obi-pcr -i chrx.fmi {alu} > a.fa", f"obi-pcr data/chrx.fa {alu} > b.fa"])
    bench.same("amplicons from an index", (bench.folder / "a.fa").read_text(), (bench.folder / "b.fa").read_text())
    bench.faster("PCR of the Alu repeat in the index of `chrx`", indexed, "its FASTA file", streamed)
