"""Reads the sample sheet, as an editor or a spreadsheet saved it.

workflows/nextflow/input/sheet.nf keeps the same rules.
"""

import csv
import io
import itertools
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

SHEET_COLUMNS = ("sample", "fastq1", "fastq2", "counts")


class SheetError(Exception):
    """What is wrong with a sheet, and where."""


class Sample(NamedTuple):
    name: str
    lanes: list[list[Path]]
    counts: list[Path]


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_sheet(sheet: Path) -> list[Sample]:
    """The samples in the sheet's order. Every bad row is named in one error."""
    text = decode_sheet(sheet)
    tables = (
        list(itertools.dropwhile(lambda row: not is_header(row.cells), split_rows(text, delimiter)))
        for delimiter in ",;\t|"
    )
    table = next(filter(None, tables), None)
    if not table:
        raise SheetError(f"{sheet}: there is no header; start with the line sample,fastq_1,fastq_2")
    header = [column_of(cell) for cell in table[0].cells]
    if fault := header_fault(header):
        raise SheetError(f"{sheet}, line {table[0].line}: {fault}")

    samples: dict[str, Sample] = {}
    faults = []
    for row in table[1:]:
        if any(row.cells) and (fault := add_row(samples, header, row.cells, sheet.parent)):
            faults.append(f"{sheet}, line {row.line}: {fault}")
    if faults or not samples:
        raise SheetError("\n".join(faults) or f"{sheet}: there is no sample under the header")
    return list(samples.values())


def decode_sheet(sheet: Path) -> str:
    data = sheet.read_bytes()
    if data.startswith(b"PK") and b"\0" in data:
        raise SheetError(f"{sheet}: this is a workbook; save it as CSV UTF-8")
    marked = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    encoding = "utf-16" if marked else "utf-16-le" if data[1:2] == b"\0" else "utf-8"
    text = re.sub("\r\n?", "\n", data.decode(encoding, "replace").replace("\ufeff", ""))
    if "\ufffd" in text:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise SheetError(f"{sheet}, line {line}: this is not UTF-8; save the sheet as CSV UTF-8")
    return text


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error as error:
        raise SheetError(f"line {line} of the sample sheet is not a row of a table ({error})") from None


def column_of(cell: str) -> str:
    return re.sub(r"[\s_-]", "", cell.lower())


def is_header(cells: list[str]) -> bool:
    columns = set(map(column_of, cells))
    return "sample" in columns and ("fastq1" in columns or "counts" in columns)


def header_fault(header: list[str]) -> str | None:
    for column in SHEET_COLUMNS:
        if header.count(column) > 1:
            return f"the column {column.replace('fastq', 'fastq_')} is there twice"
    # Other columns are ignored, so mates under a wrong heading would be dropped without a word.
    if "fastq1" in header and "fastq2" not in header and set(header) - {"", *SHEET_COLUMNS}:
        return "there is no column fastq_2; add it, even if it stays empty"
    return None


def add_row(samples: dict[str, Sample], header: list[str], cells: list[str], folder: Path) -> str | None:
    """Adds a row to its sample, or says what is wrong with it."""
    pairs = list(itertools.zip_longest(header, cells, fillvalue=""))
    if any(cell and not column for column, cell in pairs):
        return "a value has no column; put quotes around a name or path that holds the delimiter"
    name, first, second, counts = (dict(pairs).get(column, "") for column in SHEET_COLUMNS)
    if not name:
        return "the sample has no name"
    if re.search(r"[/{}\x00-\x1f\x7f-\x9f]", name) or len(name.encode()) > 200:
        return "a sample names a file, so it has no slash, brace or control character, and at most 200 bytes"
    if not first and (second or not counts):
        return "fastq_1 is empty"
    # Such twins are most often a slip, and some file systems would give them one file.
    sample = samples.setdefault(unicodedata.normalize("NFKC", name).lower(), Sample(name, [], []))
    if sample.name != name:
        return f"'{name}' differs from '{sample.name}' only in letter case or form; use one spelling"
    if (first or sample.lanes) and (counts or sample.counts):
        return "a sample has either sequences or counts, not both"
    files = [folder / path for path in (first, second, counts) if path]
    for path in files:
        # Unlike Path.is_file, this does not raise for a name that is too long.
        if not os.path.isfile(path):
            return f"there is no file {path}"
    real = [path.resolve() for path in files]
    for path in real:
        if real.count(path) > 1 or path in itertools.chain(sample.counts, *sample.lanes):
            return f"{path} is in this sample twice, which would double its counts"
    if counts:
        sample.counts.extend(real)
    else:
        sample.lanes.append(real)
    return None
