"""Answers questions about the k-mers and samples of an index."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arguments import COUNT_BITS, FilePath, Letters, QueryInput, SequencesOrPaths, run_options, several, whole_number
from ._tables import Table, array, regrouped


class Index(_native.Index):
    """A k-mer index from `build` or the tools, as a file or as a folder of its partitions.

    The file is mapped, so it opens at once, and each part is read and checked when it is first needed. It is a context
    manager, threads may share it, and its pickle holds only its path.

    `index[kmer]` is the count of a k-mer, summed over the samples, or 0 if it is absent. A k-mer and its reverse
    complement are the same k-mer. Anything but k letters of A, C, G, T and U, in either case, is a `ValueError`.

    >>> import obi
    >>> _ = obi.build("test-data/lambda.fa", "lambda.obi", k=11)
    >>> with obi.Index("lambda.obi") as index:
    ...     index.k, index.samples, index["GGGCGGCGACC"], "GATTACAGATT" in index
    (11, ['lambda'], 1, False)
    """

    def __init__(self, path: FilePath) -> None:
        self.path = Path(os.fsdecode(path)).absolute()
        self._sample_names = array(self._samples())

    @property
    def samples(self) -> list[str]:
        """The names of the samples. One that was given no name has the stem of its file."""
        return list(self._sample_names)

    def counts(
        self, sequence: Letters, *, masked: bool = False, threads: int | None = None, memory: int | str | None = None
    ) -> NDArray[np.uint64]:
        """The count of the k-mer that starts at each position of a sequence.

        A position whose k-mer has a letter such as N, or is dropped by the index's entropy filter, has 0. With `masked`
        it is masked instead, so that a mean or a plot leaves it out.

        >>> import obi
        >>> index = obi.build("test-data/lambda.fa", "lambda.obi", k=21)
        >>> index.counts("NAGGGCGGCGACCTCGCGGGTTTT").tolist()
        [0, 0, 1, 1]
        >>> index.counts("NAGGGCGGCGACCTCGCGGGTTTT", masked=True).tolist()
        [None, 0, 1, 1]
        """
        counts, has_no_kmer = self._counts(sequence, run_options(threads, memory))
        return np.ma.MaskedArray(array(counts), array(has_no_kmer)) if masked else array(counts)

    def lookup(
        self, kmers: Iterable[Letters], *, threads: int | None = None, memory: int | str | None = None
    ) -> NDArray[np.uint64]:
        """`index[kmer]` for each of many k-mers.

        >>> import obi
        >>> index = obi.build("test-data/lambda.fa", "lambda.obi", k=11)
        >>> index.lookup(["GGGCGGCGACC", "GATTACAGATT"]).tolist()
        [1, 0]
        """
        return array(self._lookup(several(kmers), run_options(threads, memory)))

    def matrix(
        self, kmers: Iterable[Letters], *, threads: int | None = None, memory: int | str | None = None
    ) -> NDArray[np.uint64]:
        """The counts of some k-mers, with a row per k-mer and a column for each of `samples`.

        >>> import obi
        >>> files = {"phage": "test-data/lambda.fa", "virus": "test-data/genomes/dwv.fa"}
        >>> index = obi.build(files, "both.obi", k=11)
        >>> index.matrix(["GGGCGGCGACC", "CGATTTATGCC", "GATTACAGATT"]).tolist()
        [[1, 0], [0, 1], [0, 0]]
        """
        counts = array(self._matrix(several(kmers), run_options(threads, memory)))
        return counts.reshape(-1, len(self._sample_names))

    def query(
        self,
        sequences_or_paths: SequencesOrPaths,
        *,
        top: int | None = None,
        min_sample_fraction: float = 0.0,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> Table:
        """How many of each sequence's k-mers are in the index, with a row per sequence.

        The columns are those of `obi-query`: `id`, `length`, `kmers`, `hits`, `fraction` and `mean_count`. An index of
        many samples adds `samples`, which `top` and `min_sample_fraction` shorten. `sample_hits` has that as numbers.

        Give one sequence or path, an iterable of either, or a dict of sequences. A `str` is a path if it has a dot or a
        slash, or if such a file exists. The id of a sequence is its key in the dict, or else its place from 0.

        >>> import obi
        >>> index = obi.build("test-data/genomes/vdv1dwv5.fa", "virus.obi")
        >>> table = index.query(["test-data/genomes/vdv1dwv5.fa", "test-data/lambda.fa"])
        >>> table["kmers"].tolist(), table["fraction"].tolist()
        ([10119, 48472], [1.0, 0.0])
        >>> table = index.query({"probe": "TGAATGCTTTACGATTTGTATGTGTGGTGCA"})
        >>> table["id"].tolist(), table["hits"].tolist()
        (['probe'], [1])
        """
        source = QueryInput.of(sequences_or_paths)
        settings = _query_settings(top, min_sample_fraction, by_sample=False)
        return _query_table(self._query(source.paths, source.sequences, settings, run_options(threads, memory)), source)

    def sample_hits(
        self,
        sequences_or_paths: SequencesOrPaths,
        *,
        top: int | None = None,
        min_sample_fraction: float = 0.0,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> Table:
        """As `query`, with a row for each sample in which a sequence has hits, the sample with the most hits first.

        The columns are `id`, `sample`, `hits` and `fraction`. `top` keeps so many samples per sequence, and
        `min_sample_fraction` keeps those that have at least that fraction of its k-mers.

        >>> import obi
        >>> index = obi.build("test-data/genomes", "viruses.obi", sample_per="file")
        >>> table = index.sample_hits("test-data/genomes/vdv1dwv5.fa", top=2)
        >>> table["sample"].tolist(), table["fraction"].round(2).tolist()
        (['vdv1dwv5', 'vdv1dwv9'], [1.0, 0.53])
        """
        source = QueryInput.of(sequences_or_paths)
        settings = _query_settings(top, min_sample_fraction, by_sample=True)
        table = _query_table(
            self._query(source.paths, source.sequences, settings, run_options(threads, memory)), source
        )
        if len(self._sample_names) == 1:
            rows = np.flatnonzero((table["hits"] > 0) & (table["fraction"] >= min_sample_fraction))
            table.update(row=rows, sample=np.zeros_like(rows), sample_hits=table["hits"][rows])
        return {
            "id": table["id"][table["row"]],
            "sample": self._sample_names[table["sample"]],
            "hits": table["sample_hits"],
            "fraction": table["sample_hits"] / table["kmers"][table["row"]],
        }

    def spectrum(
        self, sample: str | None = None, *, threads: int | None = None, memory: int | str | None = None
    ) -> Table:
        """How many distinct `kmers` have each `count`, in one sample or summed over all.

        A count that no k-mer has gets no row.

        >>> import obi
        >>> spectrum = obi.build("test-data/lambda.fa", "lambda.obi", k=13).spectrum()
        >>> spectrum["count"].tolist(), spectrum["kmers"].tolist()
        ([1, 2], [48350, 70])
        """
        counts, kmers = self._spectrum(sample, run_options(threads, memory))
        return {"count": array(counts), "kmers": array(kmers)}

    def distances(
        self,
        metric: Literal["jaccard", "containment", "mash", "skim", "bray-curtis"] = "jaccard",
        *,
        jukes_cantor: bool = False,
        assemblies: Iterable[str] = (),
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> NDArray[np.float64]:
        """The exact distance between every two samples, as a square array in the order of `samples`.

        The metric and each keyword are the flags of `obi-distance` with those names.

        >>> import obi
        >>> index = obi.build("test-data/genomes", "viruses.obi", sample_per="file")
        >>> dict(zip(index.samples, index.distances("mash")[0].round(3).tolist()))
        {'dwv': 0.0, 'vdv1': 0.121, 'vdv1dwv5': 0.042, 'vdv1dwv9': 0.042}
        """
        distances = self._distances(metric, jukes_cantor, list(several(assemblies)), run_options(threads, memory))
        return array(distances).reshape(-1, len(self._sample_names))

    def kmers(self, batch: int = 1_000_000) -> Iterator[Table]:
        """Every `kmer` once with its `count`, in tables of `batch` rows. The last may have fewer.

        They come in no set order, each on the strand that sorts first. An approximate index is refused.

        >>> import obi
        >>> index = obi.build("test-data/lambda.fa", "lambda.obi")
        >>> [len(table["kmer"]) for table in index.kmers(batch=20_000)]
        [20000, 20000, 8472]
        """
        if not whole_number("batch", batch, COUNT_BITS):
            raise ValueError("batch must be at least 1")
        shards = self._kmer_batches()
        return regrouped(({"kmer": array(kmers), "count": array(counts)} for kmers, counts in shards), batch)

    def __iter__(self) -> Iterator[str]:
        return (kmer for kmers, _ in self._kmer_batches() for kmer in kmers)

    def __enter__(self) -> Index:  # noqa: PYI034
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path,), self._outline()

    def __setstate__(self, outline: tuple[int, int, int]) -> None:
        if outline != self._outline():
            raise ValueError(f"{self.path} has been replaced by another index since it was pickled; open it anew")

    def _outline(self) -> tuple[int, int, int]:
        """A few figures in which two indexes nearly always differ."""
        return self.k, len(self), len(self._sample_names)

    def __repr__(self) -> str:
        return f"obi.Index({str(self.path)!r})"


def _query_settings(top: int | None, min_sample_fraction: float, by_sample: bool) -> dict[str, object]:
    return {"top": whole_number("top", top), "min_sample_fraction": min_sample_fraction, "by_sample": by_sample}


def _query_table(columns: dict[str, _native.Numbers | list[str]], source: QueryInput) -> Table:
    if source.names is not None:
        columns["id"] = source.names
    return {name: array(column) for name, column in columns.items()}
