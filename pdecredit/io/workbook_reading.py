"""The rows of an .xlsx workbook. Formulas are not evaluated: each gives the result that was saved with it."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Generator, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from pdecredit import limits
from pdecredit.errors import InputError
from pdecredit.io.cells import cell_of, in_doubt, typed
from pdecredit.io.layout import SAMPLE_ROWS, Record, find_header, is_blank
from pdecredit.io.source import FilePath, one_line, too_large
from pdecredit.io.workbook_writing import MAX_ROWS

SIGNATURE = b"PK\x03\x04"
OLD_SIGNATURE = b"\xd0\xcf\x11\xe0"

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
# Read from the file itself, since openpyxl takes a missing fullCalcOnLoad for a true one.
_NOT_CALCULATED = re.compile(
    rb"""<(?:\w+:)?calcPr\s[^>]*\b(?:fullCalcOnLoad\s*=\s*["'](?:1|true)|calc(?:Completed|OnSave)\s*=\s*["'](?:0|false))"""
)


def read_records(data: bytes, path: FilePath, expected: Collection[str]) -> Generator[Record, None, None]:
    """The records, from the header on, of the first visible sheet among those with the most expected names."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            yield from _best_sheet(data, path, expected)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage surfaces from the zip and XML readers as almost any type
        raise InputError(
            f"{path}: not a readable .xlsx workbook ({one_line(error)}); save it again as .xlsx or CSV"
        ) from error


def _best_sheet(data: bytes, path: FilePath, expected: Collection[str]) -> Iterator[Record]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > 4 * limits.MAX_TABLE_BYTES:
            raise too_large(path, "a workbook once unpacked", 4 * limits.MAX_TABLE_BYTES)
        has_formulas = any(_FORMULA.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name)
        settings = (archive.read(name) for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name))
        calculated = not any(map(_NOT_CALCULATED.search, settings))

    def load(*, data_only: bool) -> Any:
        return closing(load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False))

    with load(data_only=True) as book:
        candidates = []
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sample = list(islice(_records(sheet, None), SAMPLE_ROWS))
                if header := find_header(sample, expected):
                    has_rows = header.position + 1 < len(sample)
                    candidates.append(((header.matches, has_rows), sheet, sample[header.position].line))
        if not candidates:
            return
        _, sheet, first_line = max(candidates, key=lambda candidate: candidate[0])
        if has_formulas:
            with load(data_only=False) as formulas:
                yield from _records(sheet, _Formulas(formulas[sheet.title], calculated), first_line)
        else:
            yield from _records(sheet, None, first_line)


def _records(sheet: Any, formulas: "_Formulas | None", first_line: int = 1) -> Iterator[Record]:
    for line, row in enumerate(_rows(sheet), 1):
        cells = [_content(cell) for cell in row]
        if formulas is not None:
            formulas.mark(line, row, cells)
        if line >= first_line and not is_blank(cells):
            yield Record(line, cells)


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut rows off
    return islice(sheet.iter_rows(min_row=1), MAX_ROWS)


def _content(cell: Any) -> str:
    if cell.value is None:
        return ""
    return typed(cell.value, "error") if cell.data_type == "e" else cell_of(cell.value, cell.number_format)


class _Formulas:
    """A sheet's formulas, read in step with its values. `calculated` is false if the workbook says it was not."""

    def __init__(self, sheet: Any, calculated: bool) -> None:
        self._rows, self._calculated = _rows(sheet), calculated
        self._arrays: list[tuple[range, int, str]] = []  # the columns, last line and text of each that is still open

    def mark(self, line: int, row: Any, cells: list[str]) -> None:
        """Put each formula that has no result in place of its cell, which must pass neither for empty nor for 0."""
        for column, formula in self._in_next_row(line).items():
            cells += [""] * (column + 1 - len(cells))
            value, data_type = (row[column].value, row[column].data_type) if column < len(row) else (None, "n")
            # Type "str" marks a result of "". Writers that cannot calculate store 0 or nothing.
            if (value is None and data_type != "str") or (not self._calculated and not value):
                cells[column] = typed(formula, "formula")
            elif not self._calculated:
                cells[column] = in_doubt(cells[column])

    def _in_next_row(self, line: int) -> dict[int, str]:
        """By column. Only the first cell of an array formula holds it, though it fills a whole range."""
        from openpyxl.utils import range_boundaries

        found = {}
        for column, cell in enumerate(next(self._rows)):
            if cell.data_type == "f":
                found[column] = cell.value if isinstance(cell.value, str) else getattr(cell.value, "text", None) or "="
                if filled := getattr(cell.value, "ref", None):
                    left, _, right, bottom = range_boundaries(filled)
                    self._arrays.append((range(left - 1, right), bottom, found[column]))
        self._arrays = [array for array in self._arrays if array[1] >= line]
        return {column: text for columns, _, text in self._arrays for column in columns} | found
