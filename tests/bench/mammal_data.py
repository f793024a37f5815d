"""Simulates a mammal's genome from a part of a real chromosome. tests/bench/data runs this.

The genome is 3 Gbp of copies of the chromosome. Its repeats change little from copy to copy, and the rest changes so much
that it is new sequence. So the repeats are as common as a real genome's.

Usage: mammal_data.py CHROMOSOME GENOME SAMPLE     (SAMPLE gets a stretch of each copy, to simulate reads from)
"""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

LETTERS = np.frombuffer(b"ACGT", np.uint8)
GENOME_BASES = 3_000_000_000
SAMPLE_BASES_PER_COPY = 3_000_000
# A base is in a repeat if a word of this length that covers it occurs three times.
WORD_BASES = 24
# The chances, out of 256, that a base changes in a copy.
REPEAT_CHANGE = 5
UNIQUE_CHANGE = 128


def read_bases(path: Path) -> NDArray[np.uint8]:
    """The file's A, C, G and T as 0 to 3, with all its records joined."""
    with path.open("rb") as lines:
        text = b"".join(line.strip() for line in lines if not line.startswith(b">"))
    code_of_letter = np.full(256, len(LETTERS), np.uint8)
    code_of_letter[LETTERS] = range(len(LETTERS))
    codes: NDArray[np.uint8] = code_of_letter[np.frombuffer(text.upper(), np.uint8)]
    return codes[codes < len(LETTERS)]


def in_repeats(bases: NDArray[np.uint8]) -> NDArray[np.bool_]:
    words = np.zeros(len(bases) + 1 - WORD_BASES, np.uint64)
    for offset in range(WORD_BASES):
        words <<= np.uint64(2)
        words |= bases[offset : offset + len(words)]
    order = np.argsort(words)
    sorted_words = words[order]
    firsts_of_three = np.flatnonzero(sorted_words[2:] == sorted_words[:-2])
    starts = np.concatenate([order[firsts_of_three + later] for later in range(3)])
    covered = np.zeros(len(bases), np.bool_)
    for offset in range(WORD_BASES):
        covered[starts + offset] = True
    return covered


def record(copy_number: int, bases: NDArray[np.uint8]) -> bytes:
    return f">chr{copy_number}\n".encode() + LETTERS[bases].tobytes() + b"\n"


def main() -> None:
    chromosome_path, genome_path, sample_path = map(Path, sys.argv[1:])
    rng = np.random.default_rng(1)
    chromosome = read_bases(chromosome_path)
    chances = np.where(in_repeats(chromosome), REPEAT_CHANGE, UNIQUE_CHANGE).astype(np.uint8)
    with genome_path.open("wb") as genome, sample_path.open("wb") as sample:
        for copy_number in range(1, GENOME_BASES // len(chromosome) + 1):
            changes = rng.integers(256, size=len(chromosome), dtype=np.uint8) < chances
            steps = rng.integers(1, 4, len(chromosome), np.uint8)
            copy = ((chromosome + changes * steps) & 3).astype(np.uint8)
            genome.write(record(copy_number, copy))
            start = rng.integers(len(copy) - SAMPLE_BASES_PER_COPY)
            sample.write(record(copy_number, copy[start : start + SAMPLE_BASES_PER_COPY]))


if __name__ == "__main__":
    main()
