"""Writing rows as an .xlsx workbook. A cell that came with a type keeps it; none becomes a formula."""

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pdecredit.errors import InputError
from pdecredit.io.cells import GENERAL, Typed
from pdecredit.io.numerals import is_plain
from pdecredit.io.source import FilePath

# The bounds of the format itself.
MAX_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS, _MAX_DIGITS = 1_048_576, 16_384, 32_767, 15
_MOST_DIGITS_SHOWN = 11  # of a whole number in the general format, which shows a longer one as 1.2E+11
_FIRST_YEAR = 1900
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_rows(draft: Path, rows: Iterable[Sequence[str | int | float | None]], path: FilePath) -> None:
    """Write one sheet to the `draft` of `path`."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    try:
        for count, row in enumerate(rows, 1):
            too_long = any(isinstance(value, str) and len(value) > _MAX_CHARACTERS for value in row)
            if too_long or count > MAX_ROWS or len(row) > _MAX_COLUMNS:
                raise InputError(
                    f"{path}, line {count}: a sheet holds at most {MAX_ROWS:,} rows, {_MAX_COLUMNS:,} columns "
                    f"and {_MAX_CHARACTERS:,} characters a cell; write CSV instead"
                )
            sheet.append([None if value is None or value == "" else _cell(sheet, value) for value in row])
    except BaseException:
        with suppress(Exception):
            sheet.close()
        raise
    book.save(draft)


def _cell(sheet: Any, content: str | int | float) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(content, bool):
        return content
    value, data_type, number_format = _as_stored(content)
    cell = WriteOnlyCell(sheet, _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", value) if isinstance(value, str) else value)
    if data_type is not None:
        cell.data_type = data_type
    if number_format != GENERAL:
        cell.number_format = number_format
    return cell


def _as_stored(content: str | int | float) -> tuple[Any, str | None, str]:
    """The value, its type in the file (None to let openpyxl choose) and its number format."""
    if isinstance(content, Typed):
        if content.kind == "number":
            return _number(content.value, str(content), content.number_format)
        if content.kind != "other":
            return str(content), "e" if content.kind == "error" else "s", content.number_format
        if isinstance(content.value, datetime.date) and content.value.year < _FIRST_YEAR:
            return str(content), "s", GENERAL
        return content.value, None, content.number_format
    if not isinstance(content, str):
        return _number(content, str(content), GENERAL)
    # Text becomes a number only if nothing is lost, as the zeros of 00123 or 1.10 would be.
    if len(content) <= _MAX_DIGITS and is_plain(content):
        number = float(content) if "." in content else int(content)
        if str(number) == content:
            return _number(number, content, GENERAL)
    return content, "s", GENERAL


def _number(number: float, text: str, number_format: str) -> tuple[str, str, str]:
    """A number goes in as its digits, because openpyxl would round a float to 16 of them.

    A workbook has no infinity, and rounds a whole number that is too long for a float, so these go in as text.
    """
    if isinstance(number, int):
        digits = len(str(abs(number)))
        if len(str(abs(number)).rstrip("0")) > _MAX_DIGITS or digits > 300:
            return text, "s", GENERAL
        if digits > _MOST_DIGITS_SHOWN and number_format == GENERAL:
            number_format = "0"
    elif not math.isfinite(number):
        return text, "s", GENERAL
    return repr(number), "n", number_format
