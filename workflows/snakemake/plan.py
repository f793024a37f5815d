"""Decides how each sample is built, and into how many partitions and batches, and with which minimizers.

workflows/nextflow/input/plan.nf keeps the same rules, and tests/workflows/test_parameters.py holds both to one table.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

DEFAULT_PARTITION_BITS = 6
# Even if all its k-mers differ, such a partition fits in the share of the default memory that one tool of a pipe gets.
BASES_PER_PARTITION = 64_000_000
# Beyond this, partitions grow instead, as each costs a little in every file and at every opening of an index.
MOST_PARTITION_BITS = 12
# A job on this many takes about a minute, which repays its wait in a queue.
BASES_PER_BATCH = 4_000_000_000
# Beyond this, batches grow instead, as the scattered files number lanes times batches.
MOST_BATCH_BITS = 8
# One job builds this many in a few minutes, with some 10 GB of temporary files at most.
MOST_BASES_IN_ONE_JOB = 8_000_000_000
# As in tools/lib/index/crowding.rs, minimizers of m bases suit this many k-mers times 4^m.
KMERS_PER_MINIMIZER = 4
# Reads at 30x have about one distinct k-mer in this many bases, most of them from errors.
READ_BASES_PER_KMER = 8
# With a threshold, they have those of the genome.
READ_BASES_PER_KEPT_KMER = 30


class Plan(NamedTuple):
    partition_bits: int
    # 0 is a job for each phase of each partition.
    batch_size: int
    by_partition: list[str]


def make_plan(
    mode: str,
    asked_bits: int | str | None,
    asked_batch_size: int,
    sequenced: list[str],
    measure: Callable[[], dict[str, int]],
) -> Plan:
    """`measure` gives the bases of every sample. It is called only if needed, as remote files answer slowly."""
    is_auto = mode == "auto"
    bases = measure() if is_auto or asked_bits == "auto" else {}
    if isinstance(asked_bits, int):
        bits = asked_bits
    elif bases:
        # All samples share their partitions, and a merged index holds the k-mers of all.
        bits = bits_for(sum(bases.values()), BASES_PER_PARTITION, MOST_PARTITION_BITS)
    else:
        bits = DEFAULT_PARTITION_BITS

    if is_auto:
        by_partition = [sample for sample in sequenced if bases[sample] > MOST_BASES_IN_ONE_JOB]
    else:
        by_partition = sequenced if mode == "partitions" else []
    batch_size = asked_batch_size
    if not batch_size and mode != "partitions":
        largest = max((bases[sample] for sample in by_partition), default=0)
        batch_size = 1 << (bits - bits_for(largest, BASES_PER_BATCH, min(bits, MOST_BATCH_BITS)))
    return Plan(bits, min(batch_size, 1 << bits), by_partition)


def bits_for(bases: int, share: int, most: int) -> int:
    """How often `bases` must be halved to be at most `share`, up to `most` times."""
    return sum(bases > share << bits for bits in range(most))


def minimizer_for(sizes: Iterable[tuple[str, int]], kmer_size: int, min_count: int | str) -> int | None:
    """The one m for all samples, from the address and the size of each file. None if the tools' default will do."""
    bases_per_kmer = READ_BASES_PER_KMER if min_count in (0, 1) else READ_BASES_PER_KEPT_KMER
    kmers = sum(guess_bases(name, size) // (bases_per_kmer if has_qualities(name) else 1) for name, size in sizes)
    kmers = min(kmers, 4**kmer_size // 2)
    default = min((2 * kmer_size // 3 - 1) | 1, 15)
    lengths = range(default, max(min(kmer_size - 1, 31), default) + 1, 2)
    chosen = next((length for length in lengths if kmers <= KMERS_PER_MINIMIZER * 4**length), lengths[-1])
    return chosen if chosen > default else None


def file_name(address: str) -> str:
    return (address.split("?")[0] if address.startswith("http") else address).rsplit("/", 1)[-1].lower()


def has_qualities(address: str) -> bool:
    return bool(re.search(r"\.(fq|fastq|bam)(\.\w+)?$", file_name(address)))


def guess_bases(address: str, size: int) -> int:
    """Sequences compress to about a quarter, and half of a file of reads is their qualities."""
    is_compressed = re.search(r"\.(gz|bgz|bz2|xz|zst|bam)$", file_name(address))
    return size * (4 if is_compressed else 1) // (2 if has_qualities(address) else 1)


def batch_names(partition_bits: int, batch_size: int) -> list[str]:
    """A job's name tells its partitions, as part_00003 and part_00004-00007 do."""
    partitions = 1 << partition_bits
    width = batch_size or 1
    ranges = ((first, min(first + width, partitions) - 1) for first in range(0, partitions, width))
    return [f"part_{first:05}" if first == last else f"part_{first:05}-{last:05}" for first, last in ranges]
