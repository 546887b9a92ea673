"""Rows of an .xlsx workbook. Formulas are neither evaluated nor written."""

import datetime
import io
import math
import re
import warnings
import zipfile
from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from pdecredit import limits
from pdecredit.errors import InputError
from pdecredit.io.layout import SAMPLE_ROWS, Record, find_header, is_blank
from pdecredit.io.numerals import Exact, is_plain
from pdecredit.io.source import FilePath, one_line, too_large

SIGNATURE = b"PK\x03\x04"
OLD_SIGNATURE = b"\xd0\xcf\x11\xe0"

# The bounds of the format itself.
_MAX_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS, _MAX_DIGITS = 1_048_576, 16_384, 32_767, 15
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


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


def write_rows(draft: Path, rows: Iterable[Sequence[str | int | float | None]], path: FilePath) -> None:
    """Write one sheet to the `draft` of `path`. Text is stored as text whatever it starts with."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    try:
        for count, row in enumerate(rows, 1):
            too_long = any(isinstance(value, str) and len(value) > _MAX_CHARACTERS for value in row)
            if too_long or count > _MAX_ROWS or len(row) > _MAX_COLUMNS:
                raise InputError(
                    f"{path}, line {count}: a sheet holds at most {_MAX_ROWS:,} rows, {_MAX_COLUMNS:,} columns "
                    f"and {_MAX_CHARACTERS:,} characters a cell; write CSV instead"
                )
            sheet.append([None if value is None or value == "" else _cell(sheet, value) for value in row])
    except BaseException:
        with suppress(Exception):
            sheet.close()
        raise
    book.save(draft)


def _cell(sheet: Any, value: str | int | float) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        # Text becomes a number only if nothing is lost, as the zeros of 00123 or 1.10 would be.
        short = len(value) <= _MAX_DIGITS and is_plain(value)
        numeric = type(value) is Exact or (short and value in (repr(float(value)), f"{float(value):.0f}"))
    else:
        numeric = math.isfinite(value)
    text = _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", str(value))
    # A number goes in as its text because openpyxl would round a float to 16 digits.
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "n" if numeric else "s"
    return cell


def _best_sheet(data: bytes, path: FilePath, expected: Collection[str]) -> Iterator[Record]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > 4 * limits.MAX_TABLE_BYTES:
            raise too_large(path, "a workbook once unpacked", 4 * limits.MAX_TABLE_BYTES)
        has_formulas = any(_FORMULA.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name)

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
                yield from _records(sheet, formulas[sheet.title], first_line)
        else:
            yield from _records(sheet, None, first_line)


def _records(sheet: Any, formulas: Any, first_line: int = 1) -> Iterator[Record]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut rows off
    if formulas is not None:
        formulas.reset_dimensions()
        sources = formulas.iter_rows(min_row=first_line)
    for line, row in enumerate(islice(sheet.iter_rows(min_row=first_line), _MAX_ROWS), first_line):
        cells = [_text(cell) for cell in row]
        if formulas is not None:
            # A formula with no saved result must not pass for an empty cell. Type "str" marks a result of "".
            for column, source in enumerate(next(sources)):
                if source.data_type == "f" and not cells[column] and row[column].data_type != "str":
                    cells[column] = str(getattr(source.value, "text", source.value))
        if not is_blank(cells):
            yield Record(line, cells)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and value >= 0 and not cell.number_format.strip("0"):
        return Exact(str(value).zfill(len(cell.number_format)))  # an id shown as 00123
    if isinstance(value, (int, float)):
        return Exact(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
