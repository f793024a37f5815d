"""Builds an index."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

from . import _native
from ._arguments import COUNT_BITS, FilePath, FilePaths, path_list, run_options, whole_number
from ._index import Index


def build(
    paths: FilePaths | Mapping[str, FilePaths],
    output: FilePath,
    *,
    k: int = 31,
    min_count: int | Literal["auto"] = 1,
    max_count: int | None = None,
    min_quality: int = 0,
    entropy: float = 0.0,
    counts: bool = True,
    evidence: Literal["dense", "exact", "approx"] = "dense",
    fingerprint_bits: int | None = None,
    sample: str | None = None,
    sample_per: Literal["file", "record"] | None = None,
    minimizer_size: int | None = None,
    partition_bits: int | Literal["auto"] | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    tmp_dir: FilePath | None = None,
) -> Index:
    """Counts the k-mers of some files, writes their index to `output`, and opens it.

    The files may be FASTA, FASTQ, GenBank or BAM, compressed or not, or folders of them. Each keyword is the flag of
    `obi-build` with that name, and the index has the same bytes as the tool's. `counts=False` is `--no-counts`.

    >>> import obi
    >>> reads = ["test-data/reads_1.fq.gz", "test-data/reads_2.fq.gz"]
    >>> index = obi.build(reads, "reads.obi", k=31, min_count="auto")
    >>> int(index.spectrum()["count"][0])
    5

    All files make one sample, unless you give `sample_per`, or a dict with the files of each sample.

    >>> obi.build({"bee": reads, "phage": "test-data/lambda.fa"}, "both.obi").samples
    ['bee', 'phage']

    If the call fails or is interrupted, it leaves no file, and an older one at `output` stays as it was.
    """
    if min_count is None:
        raise TypeError('min_count must be a whole number or "auto", not None')
    settings = {
        "k": whole_number("k", k),
        "min_count": None if min_count == "auto" else whole_number("min_count", min_count, COUNT_BITS),
        "max_count": whole_number("max_count", max_count, COUNT_BITS),
        "min_quality": whole_number("min_quality", min_quality),
        "entropy": entropy,
        "counts": counts,
        "evidence": evidence,
        "fingerprint_bits": whole_number("fingerprint_bits", fingerprint_bits),
        "sample": sample,
        "sample_per": sample_per,
        "minimizer_size": whole_number("minimizer_size", minimizer_size),
        "partition_bits": None if partition_bits == "auto" else whole_number("partition_bits", partition_bits),
        "auto_partitions": partition_bits == "auto",
    }
    run = run_options(threads, memory, tmp_dir)
    if isinstance(paths, Mapping):
        _native.build([(name, path_list(files)) for name, files in paths.items()], output, settings, run)
    else:
        _native.build(path_list(paths), output, settings, run)
    return Index(output)
