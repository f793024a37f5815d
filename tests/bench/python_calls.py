"""Times one job of `python_api.py`, in the environment that has the wheel. Prints its seconds and answer as JSON."""

import json
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path

import obi
import oxli  # type: ignore[import-not-found]

K = 31

# Does the timed work, and gives the answer.
Job = Callable[[], list[int]]


def records(path: str) -> list[str]:
    return ["".join(record.splitlines()[1:]).upper() for record in Path(path).read_text().split(">")[1:]]


def query(index: str, reads: str | list[str]) -> Job:
    def job() -> list[int]:
        table = obi.Index(index).query(reads, threads=2)
        return [len(table["id"]), int(table["hits"].sum()), int(table["kmers"].sum())]

    return job


def query_list(index: str, fastq: str) -> Job:
    return query(index, Path(fastq).read_text().splitlines()[1::4])


def lookups(path: str, kmer_list: str) -> Job:
    index = obi.Index(path)
    kmers = Path(kmer_list).read_text().split()
    index.lookup(kmers)
    return lambda: [len([kmer for kmer in kmers if index[kmer]])]


def count_with_obi(fasta: str) -> Job:
    """Counts a genome, and then looks up the count at each of its positions."""
    sequences = records(fasta)

    def job() -> list[int]:
        index = obi.build(fasta, "counted.obi", k=K, threads=1)
        return [len(index), sum(int(index.counts(sequence, threads=1).sum()) for sequence in sequences)]

    return job


def count_with_oxli(fasta: str) -> Job:
    """The same. oxli reads no files and has no call for a whole sequence, so it gets them parsed and cut at each N."""
    sequences = [stretch for sequence in records(fasta) for stretch in re.findall(f"[ACGT]{{{K},}}", sequence)]

    def job() -> list[int]:
        table = oxli.KmerCountTable(K)
        for sequence in sequences:
            table.consume(sequence)
        get = table.get
        total = sum(
            get(sequence[start : start + K]) for sequence in sequences for start in range(len(sequence) - K + 1)
        )
        return [len(table), total]

    return job


JOBS: dict[str, Callable[..., Job]] = {
    "query-file": query,
    "query-list": query_list,
    "lookups": lookups,
    "count-obi": count_with_obi,
    "count-oxli": count_with_oxli,
}


def main() -> None:
    job = JOBS[sys.argv[1]](*sys.argv[2:])
    start = time.perf_counter()
    answer = job()
    print(json.dumps({"seconds": time.perf_counter() - start, "answer": answer}))


if __name__ == "__main__":
    main()
