"""Finds where patterns occur in a reference."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from . import _native
from ._arguments import COUNT_BITS, FilePath, FilePaths, Letters, path_list, run_options, several, whole_number
from ._tables import Table, array


class FmIndex(_native.FmIndex):
    """An index of a reference from `obi-fmindex` or `FmIndex.build`, which says where patterns occur in it.

    Opening it reads and checks the whole file. It is a context manager, threads may share it, and its pickle holds only
    its path.

    >>> import obi
    >>> _ = obi.FmIndex.build("test-data/lambda.fa", "lambda.fmi")
    >>> with obi.FmIndex("lambda.fmi") as reference:
    ...     reference.records
    ['gi|9626243|ref|NC_001416.1|']
    """

    def __init__(self, path: FilePath) -> None:
        self.path = Path(os.fsdecode(path)).absolute()
        self._record_names = array(self._records())

    @classmethod
    def build(
        cls, paths: FilePaths, output: FilePath, *, threads: int | None = None, memory: int | str | None = None
    ) -> FmIndex:
        """Indexes the sequences of some files as `obi-fmindex` does, writes that to `output`, and opens it.

        >>> import obi
        >>> len(obi.FmIndex.build("test-data/genomes", "viruses.fmi").records)
        4
        """
        _native.build_fm_index(path_list(paths), output, run_options(threads, memory))
        return cls(output)

    @property
    def records(self) -> list[str]:
        """The names of the reference's records."""
        return list(self._record_names)

    def locate(
        self,
        patterns: Letters | Iterable[Letters] | Mapping[str, Letters],
        mismatches: int = 0,
        *,
        exact_3prime: int = 0,
        max_hits: int | None = None,
        skip_ambiguous: bool = False,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> Table:
        """Every place where each pattern occurs, on either strand, with up to 3 mismatches.

        The columns are those of `obi-locate`: `record`, `start` (from 0), `end`, `pattern`, `mismatches` and `strand`.
        A pattern may have IUPAC codes. It is named by its key if `patterns` is a dict, and else by its letters. Each
        keyword is the tool's flag with that name.

        >>> import obi
        >>> reference = obi.FmIndex.build("test-data/lambda.fa", "lambda.fmi")
        >>> hits = reference.locate({"cos": "GGGCGGCGACCTCGCGGGAT"}, mismatches=1)
        >>> [hits[column].tolist() for column in ("pattern", "start", "end", "mismatches", "strand")]
        [['cos'], [0], [20], [1], ['+']]
        """
        if isinstance(patterns, Mapping):
            letters = list(patterns.values())
            names = list(patterns)
        else:
            letters = list(several(patterns))
            names = [
                item.decode("ascii", "replace") if isinstance(item, (bytes, bytearray)) else item for item in letters
            ]
        settings = {
            "mismatches": whole_number("mismatches", mismatches),
            "exact_3prime": whole_number("exact_3prime", exact_3prime),
            "max_hits": whole_number("max_hits", max_hits, COUNT_BITS),
            "skip_ambiguous": skip_ambiguous,
        }
        columns = self._locate(letters, settings, run_options(threads, memory))
        record, start, end, pattern, differing, is_reverse = map(array, columns)
        return {
            "record": self._record_names[record],
            "start": start,
            "end": end,
            "pattern": array(names)[pattern],
            "mismatches": differing,
            "strand": array("+-")[is_reverse.view("u1")],
        }

    def __enter__(self) -> FmIndex:  # noqa: PYI034
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path,)

    def __repr__(self) -> str:
        return f"obi.FmIndex({str(self.path)!r})"
