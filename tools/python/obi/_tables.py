"""Makes NumPy arrays of the columns that the native module gives."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native

Table = dict[str, NDArray[Any]]
"""Columns of one length, by name."""


def array(column: _native.Numbers | Sequence[object]) -> NDArray[Any]:
    """Numbers are not copied. Strings stay Python objects, so that one long string does not widen all the others."""
    if isinstance(column, _native.Numbers):
        return np.asarray(column)
    return np.fromiter(column, dtype=object, count=len(column))


def regrouped(tables: Iterable[Table], rows: int) -> Iterator[Table]:
    """The rows of some tables, in tables of `rows` rows each. The last may have fewer."""
    waiting: list[Table] = []
    waiting_rows = 0
    for table in tables:
        waiting.append(table)
        waiting_rows += len(next(iter(table.values())))
        if waiting_rows >= rows:
            joined = _joined(waiting)
            whole_rows = waiting_rows - waiting_rows % rows
            for start in range(0, whole_rows, rows):
                yield {name: column[start : start + rows] for name, column in joined.items()}
            waiting = [{name: column[whole_rows:].copy() for name, column in joined.items()}]
            waiting_rows -= whole_rows
    if waiting_rows:
        yield _joined(waiting)


def _joined(tables: list[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
