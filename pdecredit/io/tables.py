"""Tables of named columns, read from and written to CSV, TSV and .xlsx."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from numbers import Integral, Real

from pdecredit import limits
from pdecredit.errors import InputError, warn
from pdecredit.io import delimited, workbook_reading, workbook_writing
from pdecredit.io.atomic import replacing
from pdecredit.io.cells import Typed, has_kind
from pdecredit.io.delimited import Style
from pdecredit.io.formats import check_suffix, suffix_of
from pdecredit.io.layout import Record, header_key, is_blank
from pdecredit.io.names import trimmed
from pdecredit.io.numerals import COMMA, POINT, marks_shown, quick_value, readings
from pdecredit.io.source import FilePath, decode, quoted, read_bytes

_WHAT = "a table"
_UNIT = re.compile(r"_?(?:\([^()]*\)|\[%\]|%)$")


@dataclass
class Table:
    """A table's text. Every row has one cell for each header, and `lines` holds the line on which each row starts."""

    path: str
    headers: list[str]
    keys: list[str]
    rows: list[list[str]] = field(repr=False)
    lines: list[int] = field(repr=False)
    _point_by_default: bool = field(default=False, repr=False)
    _style: Style | None = field(default=None, repr=False)
    _doubted: set[int] = field(default_factory=set, repr=False, compare=False)
    _marks: dict[int, frozenset[str]] = field(default_factory=dict, repr=False, compare=False)
    _settled_marks: dict[int, str] = field(default_factory=dict, repr=False, compare=False)

    def cell(self, row_index: int, column_index: int) -> str:
        """A cell that is to be used. A formula with no result raises `InputError`, and one in doubt warns."""
        cell = self.rows[row_index][column_index]
        if has_kind(cell, "formula"):
            cause = "is a formula with no saved result; open the workbook and save it again, or enter the value"
            raise self._error(row_index, column_index, cause)
        if type(cell) is Typed and cell.doubtful and column_index not in self._doubted:
            self._doubted.add(column_index)
            warn(
                f"{self.path}: the workbook asks to be calculated again, so the results saved with the formulas in "
                f"column {quoted(self.keys[column_index])} may be out of date; open it and save it to be sure"
            )
        return cell

    def style(self, numeric_columns: Iterable[int] = ()) -> Style | None:
        """How the file was written; None unless it is text. The decimal mark is sought first in these columns."""
        if self._style is None:
            return None
        for columns in (numeric_columns, range(len(self.keys))):
            if len(marks := frozenset[str]().union(*map(self._marks_in, columns))) == 1:
                return self._style._replace(decimal_mark=next(iter(marks)))
        # A spreadsheet delimits with semicolons just where the comma is taken.
        return self._style._replace(decimal_mark=COMMA if self._style.delimiter == ";" else POINT)

    def number(self, row_index: int, column_index: int) -> float | None:
        """The cell as a finite number, or None if it is empty. An unreadable cell raises `InputError`."""
        cell = self.cell(row_index, column_index)
        value = quick_value(cell, self._settled_marks.get(column_index, ""))
        if value is None:
            if not trimmed(cell):
                return None
            found = readings(cell)
            if not found:
                formula = cell.startswith("=")
                cause = "is a formula with no saved result; enter its value" if formula else "is not a number"
                raise self._error(row_index, column_index, cause)
            value, *others = set(found.values())
            if others:
                value = found[self._decimal_mark(row_index, column_index, found)]
        if math.isinf(value):
            raise self._error(row_index, column_index, "is too large a number")
        return value

    def _decimal_mark(self, row_index: int, column_index: int, found: dict[str, float]) -> str:
        """The mark that the other cells of the column show or, if they show none, those of the file."""
        marks = self._marks_in(column_index)
        if not marks:
            marks = marks.union(*map(self._marks_in, range(len(self.keys))))
            if self._point_by_default and POINT in self.rows[row_index][column_index]:
                marks |= {POINT}
        if len(marks) == 1:
            self._settled_marks[column_index] = next(iter(marks))
            return self._settled_marks[column_index]
        small, large = sorted((found[POINT], found[COMMA]), key=abs)
        reason = "the file uses both decimal marks" if marks else "no other number shows the decimal mark"
        padded = re.sub(r"[.,]\d{3}", r"\g<0>0", trimmed(self.rows[row_index][column_index]))
        cause = f"is ambiguous, as {reason}; write {padded} for {small:g}, or no separator for {large:g}"
        raise self._error(row_index, column_index, cause)

    def _marks_in(self, column_index: int) -> frozenset[str]:
        if column_index not in self._marks:
            self._marks[column_index] = marks_shown(row[column_index] for row in self.rows)
        return self._marks[column_index]

    def _error(self, row_index: int, column_index: int, cause: str) -> InputError:
        place = f"{self.path}, line {self.lines[row_index]}, column {quoted(self.keys[column_index])}"
        return InputError(f"{place}: {quoted(self.rows[row_index][column_index])} {cause}")


def read_table(path: FilePath, *, expected: Collection[str] = ()) -> Table:
    """Read delimited text or a workbook, told apart by content. `expected` keys help to find the header."""
    data = read_bytes(path, _WHAT, limits.MAX_TABLE_BYTES)
    if data.startswith(workbook_reading.OLD_SIGNATURE):
        raise InputError(f"{path}: is an .xls or password-protected workbook; save it as plain .xlsx or CSV")
    if data.startswith(workbook_reading.SIGNATURE):
        with closing(workbook_reading.read_records(data, path, expected)) as sheet:
            return _assemble(path, sheet, None, expected)
    text = decode(data, path, _WHAT)
    records, delimiter = delimited.read_records(text, path, expected)
    table = _assemble(path, records, delimiter, expected)
    table._style = delimited.style_of(data, text, delimiter)
    return table


def write_table(
    path: FilePath, headers: Sequence[str], rows: Callable[[], Iterable[Sequence[object]]], style: Style | None = None
) -> None:
    """Write CSV, or by suffix .tsv or .xlsx, replacing `path` only once the file is complete.

    Floats keep every digit, None and NaN are left empty, and text never becomes a formula. A `style` applies to text.
    """

    def cells() -> Iterator[list[str | int | float | None]]:
        return ([_plain(value) for value in row] for row in chain([headers], rows()))

    check_suffix(path, "table")
    style = style or Style()
    if suffix_of(path) in (".tsv", ".tab"):
        style = style._replace(delimiter="\t", declared=False)
    with replacing(path) as draft:
        if suffix_of(path) == ".xlsx":
            workbook_writing.write_rows(draft, cells(), path)
            return
        try:
            delimited.write_rows(draft, cells(), style)
        except UnicodeEncodeError as error:
            missing = quoted(error.object[error.start : error.end])
            warn(f"{path}: written as UTF-8, since {style.encoding} has no {missing}")
            delimited.write_rows(draft, cells(), style._replace(encoding="utf-8", marked=True))


def _plain(value: object) -> str | int | float | None:
    if value is None or isinstance(value, (str, int)):
        return value
    if not isinstance(value, float) and isinstance(value, Integral):
        return int(value)
    if isinstance(value, (float, Real)):
        return None if math.isnan(value) else float(value)
    return str(value)


def _assemble(path: FilePath, records: Iterator[Record], delimiter: str | None, expected: Collection[str]) -> Table:
    """The table under the first record. `delimiter` is None for a workbook."""
    header = next(records, None)
    if header is None:
        raise InputError(f"{path}: no header row; a table starts with a row of column names")
    headers = header.cells
    named = max(column for column, text in enumerate(headers, 1) if trimmed(text))
    width = named
    rows: list[list[str]] = []
    lines: list[int] = []
    for line, cells in records:
        if len(cells) > named and not is_blank(cells[named:]):
            _check_overflow(path, Record(line, cells), header, named, delimiter)
            width = max(width, max(column for column, text in enumerate(cells, 1) if trimmed(text)))
        rows.append(cells if len(cells) <= width else cells[:width])
        lines.append(line)
        if len(rows) > limits.MAX_TABLE_ROWS or len(rows) * width > limits.MAX_TABLE_CELLS:
            raise InputError(
                f"{path}, line {line}: too large for a table; the limits are {limits.MAX_TABLE_ROWS:,} rows "
                f"and {limits.MAX_TABLE_CELLS:,} cells"
            )
    for row in (headers, *rows):
        row += [""] * (width - len(row))
    kept = [column for column in range(width) if trimmed(headers[column]) or any(trimmed(row[column]) for row in rows)]
    if len(kept) < width:
        rows = [[row[column] for column in kept] for row in rows]
    keys = [header_key(headers[column], expected) or f"column_{column + 1}" for column in kept]
    _check_keys(f"{path}, line {header.line}", keys, expected)
    # Where a comma is the decimal mark, spreadsheets delimit with something else.
    point_by_default = delimiter in (",", "")
    return Table(str(path), [headers[column] for column in kept], keys, rows, lines, point_by_default)


def _check_keys(place: str, keys: list[str], expected: Collection[str]) -> None:
    for key, count in Counter(keys).items():
        if count > 1:
            raise InputError(f"{place}: two columns are named {quoted(key)}; rename one")
        # "Tax (%)" must neither be ignored nor have its 35 read as 35.
        bare = _UNIT.sub("", key)
        if key not in expected and bare in expected and bare not in keys:
            raise InputError(
                f"{place}: the column {quoted(key)} adds a unit to {bare!r}; name it {bare!r} and write any "
                "percentage in the cell, as 25%, or give it an unrelated name"
            )


def _check_overflow(path: FilePath, record: Record, header: Record, named: int, delimiter: str | None) -> None:
    """Refuse a row that runs past the last named column, unless the header leaves room for an unnamed one."""
    if delimiter is None:
        return
    split_number = delimiter == "," and record.cells[named].strip(" %").isdigit()
    if split_number or not is_blank(record.cells[len(header.cells) :]):
        raise InputError(
            f"{path}, line {record.line}: more cells than the {named} that the header on line {header.line} names; "
            f"name every column, and put quotes around a cell that holds {delimiter or 'a delimiter'!r}"
        )
