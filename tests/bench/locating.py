"""The FM-index: exact patterns beside genedex, mismatches beside Bowtie, and a whole mammal."""

import itertools
import mmap
import random
import sys
from collections import Counter
from typing import NamedTuple

from measure import Bench
from searching import patterns

COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")

# From Bowtie's pattern, strand, record, start and list of mismatches to the BED row of a 20-mer.
BOWTIE_TO_BED = r"""awk -F '\t' -v OFS='\t' '{ print $3, $4, $4 + 20, $1, gsub(/:/, "", $5), $2 }'"""

# Bowtie lists no place that covers an N. This drops our rows that do, given the gaps as BED in a first file.
CLEAR_OF_GAPS = r"""awk -F '\t' '
    NR == FNR { for (at = -19; at <= 0; at++) near[$2 + at] = near[$3 - 1 + at] = 1; next }
    !($2 in near)'"""

# A position from here on does not fit a signed 32-bit number.
FAR_POSITION = 1 << 31
PROBES = 2000
PROBE_LETTERS = 32


def locate(bench: Bench) -> None:
    peer = "genedex-peer build flat 2 g{0}.idx data/chrx.fa 16 {0}"
    ours, theirs = bench.race(["obi-fmindex data/chrx.fa --sample-rate 16 -t 2 -o x.fmi", peer.format(10)])
    bench.faster("FM-index of `chrx`", ours, "genedex", theirs, 1)
    bench.at_most("its size", bench.size("x.fmi") / 69_999_930, "bytes per base", 0.75)
    # These depths of its lookup table are genedex's fastest for each job.
    bench.sh(peer.format(12))
    for length, (job, flag, depth) in itertools.product((31, 100), [("count", "--count", 10), ("locate", "", 12)]):
        file = patterns(bench, length, 61, 1_000_000) if job == "count" else f"p{length}-61.fa"
        ours, theirs = bench.race(
            [
                f"obi-locate -i x.fmi {flag} {file} -t 2 > a.out",
                f"genedex-peer {job} flat 2 g{depth}.idx {file} > b.out",
            ]
        )
        bench.same(job, bench.sh("bench-aid digest < a.out"), bench.sh("bench-aid digest < b.out"))
        bench.faster(f"{job} a million {length}-mers", ours, "genedex", theirs, 1.2)


def mismatches(bench: Bench) -> None:
    """Bowtie takes minutes, so it runs once. Each tool writes about 2 GB."""
    bench.sh("obi-fmindex data/chrx.fa -o x.fmi; bowtie-build --quiet --threads 2 data/chrx.fa x")
    race_bowtie(bench, patterns(bench, 20, 601, 100_000), "100,000")


def race_bowtie(bench: Bench, file: str, count: str) -> None:
    [ours] = bench.race([f"rm -f a.bed; obi-locate -i x.fmi --mismatches 2 {file} -t 2 > a.bed"])
    # Without the patterns' letters and qualities, its rows are no longer than ours.
    theirs = bench.once(f"bowtie -v 2 -a -f -p 2 --quiet --suppress 5,6,7 -x x {file} > b.out")
    bench.sh("seqkit locate --bed -P -G -i -r -p '[^ACGT]+' data/chrx.fa > gaps.bed")
    digest = bench.sh(f"{CLEAR_OF_GAPS} gaps.bed a.bed | bench-aid digest")
    bench.same("hits with mismatches", digest, bench.sh(f"{BOWTIE_TO_BED} b.out | bench-aid digest"))
    job = f"all {int(digest.split()[0]):,} hits of {count} 20-mers with two mismatches"
    bench.faster(job, ours, "Bowtie (one run)", theirs, 2)


class Record(NamedTuple):
    """A record of a FASTA file whose lines, but for the last, are equally long."""

    # Where its letters start in the file.
    start: int
    letters: int
    line_letters: int
    # The bases of the records before it, which is where it starts in the index's text, or a little before.
    bases_before: int


class Fasta:
    """Reads any stretch of a FASTA file, with no help from the tools."""

    def __init__(self, text: mmap.mmap) -> None:
        self.text = text
        self.records: dict[str, Record] = {}
        self.bases = 0
        header = 0
        while header < len(text):
            start = text.find(b"\n", header) + 1
            end = text.find(b">", start) % (len(text) + 1)
            body = text[start:end]
            name = text[header + 1 : start].split()[0].decode()
            self.records[name] = Record(start, len(body) - body.count(b"\n"), body.index(b"\n"), self.bases)
            self.bases += len(body) - len(body.translate(None, b"ACGTacgt"))
            header = end

    def stretch(self, name: str, start: int, end: int) -> bytes:
        record = self.records[name]
        first, last = (record.start + offset + offset // record.line_letters for offset in (start, end))
        return self.text[first:last].replace(b"\n", b"").upper()


class Probe(NamedTuple):
    """A pattern, and the row that it must get once its changes are allowed."""

    letters: bytes
    changes: int
    row: str


def far_probes(fasta: Fasta) -> dict[str, Probe]:
    """Stretches from beyond position 2^31, of either strand and with up to three letters changed."""
    rng = random.Random(7)
    far = {name: record.letters for name, record in fasta.records.items() if record.bases_before >= FAR_POSITION}
    probes: dict[str, Probe] = {}
    while len(probes) < PROBES:
        [record] = rng.choices(list(far), list(far.values()))
        start = rng.randrange(far[record])
        end = min(start + PROBE_LETTERS, far[record])
        letters = bytearray(fasta.stretch(record, start, end))
        if sum(map(letters.count, b"ACGT")) < PROBE_LETTERS:
            continue
        changes = len(probes) % 4
        for at in rng.sample(range(PROBE_LETTERS), changes):
            letters[at] = rng.choice([base for base in b"ACGT" if base != letters[at]])
        strand = rng.choice("+-")
        name = f"p{len(probes)}"
        row = f"{record}\t{start}\t{end}\t{name}\t{changes}\t{strand}"
        probes[name] = Probe(on_strand(bytes(letters), strand), changes, row)
    return probes


def on_strand(letters: bytes, strand: str) -> bytes:
    return letters if strand == "+" else letters.translate(COMPLEMENT)[::-1]


def check_rows(bench: Bench, fasta: Fasta, probes: dict[str, Probe], allowed: int) -> int:
    """Holds every row to the file, and each probe to its own place. Gives the number of rows beyond position 2^31."""
    rows = bench.sh(f"obi-locate -i x.fmi --mismatches {allowed} --max-hits 100000 probes.fa -t 2 -q").splitlines()
    far_rows = 0
    per_probe: Counter[str] = Counter()
    for row in rows:
        record, start, end, name, score, strand = row.split("\t")
        found = on_strand(fasta.stretch(record, int(start), int(end)), strand)
        differences = sum(ours != theirs for ours, theirs in zip(probes[name].letters, found, strict=True))
        if not differences == int(score) <= allowed:
            sys.exit(f"the file has {found.decode()} for the row {row}")
        far_rows += fasta.records[record].bases_before >= FAR_POSITION
        per_probe[name] += 1
    distinct = set(rows)
    bench.same("rows and distinct rows", len(rows), len(distinct))
    due = {probe.row for name, probe in probes.items() if probe.changes <= allowed and per_probe[name] < 100_000}
    bench.same("the probes' own places", len(due), len(due & distinct))
    return far_rows


def locate_at_scale(bench: Bench) -> None:
    """Needs 16 GiB of memory."""
    path = bench.folder / "data/mammal.fa"
    cost = bench.once("obi-fmindex data/mammal.fa -t 2 --memory 10G -o x.fmi")
    job = f"FM-index of `mammal` in 10 GiB, in {cost.seconds:.0f} s and {cost.cpu_seconds:.0f} CPU seconds (one run)"
    bench.at_most(job, cost.peak_mib / 1024, "GiB", 10)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        fasta = Fasta(text)
        bench.at_most("its size", bench.size("x.fmi") / fasta.bases, "bytes per base", 0.75)
        probes = far_probes(fasta)
        (bench.folder / "probes.fa").write_text(
            "".join(f">{name}\n{p.letters.decode()}\n" for name, p in probes.items())
        )
        for allowed in range(4):
            far_rows = check_rows(bench, fasta, probes, allowed)
            job = f"{PROBES:,} 32-mers with `--mismatches {allowed}`, checked in the FASTA file"
            bench.row(job, f"{far_rows:,} hits beyond 2^31")
