"""Brings the many forms of an argument into the one that the native module takes."""

from __future__ import annotations

import itertools
import operator
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Union

from . import _native

Letters = Union[str, bytes, bytearray]
FilePath = Union[str, "os.PathLike[str]"]
FilePaths = Union[FilePath, Iterable[FilePath]]
SequencesOrPaths = Union[Letters, FilePath, Iterable[Letters], Iterable[FilePath], Mapping[str, Letters]]

# Every whole number that a setting has any use for fits in these bits.
COUNT_BITS = 64
SETTING_BITS = 32


def several(items: Any) -> Iterable[Any]:
    """A lone sequence or path is a list of one, and not a list of its letters."""
    return [items] if isinstance(items, (str, bytes, bytearray, os.PathLike)) else items


def path_list(paths: FilePaths) -> list[str]:
    """One path or many, as a list."""
    return [os.fsdecode(path) for path in several(paths)]


def whole_number(name: str, value: Any, bits: int = SETTING_BITS) -> int | None:
    """Refuses what no unsigned integer of so many bits can hold. `None` stays as it is."""
    if value is None:
        return None
    if isinstance(value, str):
        raise ValueError(f"{name} cannot be {value!r}; give a whole number")  # noqa: TRY004
    number = operator.index(value)
    if not 0 <= number < 1 << bits:
        raise ValueError(f"{name} cannot be {number}, which is {'negative' if number < 0 else 'too large'}")
    return number


def run_options(threads: int | None, memory: int | str | None, tmp_dir: FilePath | None = None) -> _native.Run:
    """What a long call may use."""
    size = memory if isinstance(memory, str) else whole_number("memory", memory, COUNT_BITS)
    return _native.Run(whole_number("threads", threads), size, tmp_dir)


@dataclass
class QueryInput:
    """Either paths or sequences, of which the latter may have names."""

    paths: list[str]
    sequences: Iterable[Letters]
    names: list[str] | None = None

    @classmethod
    def of(cls, sequences_or_paths: SequencesOrPaths) -> QueryInput:
        """The first item tells which they are. A generator is not gone through yet."""
        if isinstance(sequences_or_paths, Mapping):
            return cls([], sequences_or_paths.values(), list(sequences_or_paths))
        rest = iter(several(sequences_or_paths))
        first = list(itertools.islice(rest, 1))
        items = itertools.chain(first, rest)
        return cls(path_list(items), []) if first and _is_path(first[0]) else cls([], items)


def _is_path(item: object) -> bool:
    if isinstance(item, str):
        return "." in item or "/" in item or os.path.lexists(item)
    return isinstance(item, os.PathLike)
