"""Rows of delimited text, whichever delimiter it uses."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pdecredit.errors import InputError
from pdecredit.io.cells import has_kind
from pdecredit.io.layout import SAMPLE_ROWS, Record, find_header, is_blank
from pdecredit.io.numerals import POINT, readings
from pdecredit.io.source import FilePath, encoding_of

_DELIMITERS = "\t;,|"  # on a tie the earlier wins: a comma is often part of a name or a number
_SAMPLE_CHARACTERS = 2**20
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_FORMULA_STARTS = ("=", "+", "-", "@")
# With no name in it, a cell can call nothing and read nothing: a dash, a telephone number, or an id kept as text.
_HARMLESS = re.compile(r'[+-][\d\s()./+-]*|="[^"]*"')


class Style(NamedTuple):
    """How delimited text is written. `declared` puts a line such as `sep=;` above the header."""

    delimiter: str = ","
    decimal_mark: str = POINT
    encoding: str = "utf-8"
    marked: bool = False
    line_end: str = "\r\n"
    declared: bool = False


def style_of(data: bytes, text: str, delimiter: str) -> Style:
    """The style of a file, given its bytes and their decoded text, as far as its numbers are not needed."""
    encoding, marked = encoding_of(data)
    found = re.search(r"\r\n|\n|\r", data[:_SAMPLE_CHARACTERS].decode(encoding, "replace"))
    line_end = found[0] if found else "\r\n"
    return Style(delimiter or ",", POINT, encoding, marked, line_end, _DECLARATION.match(text) is not None)


def read_records(text: str, path: FilePath, expected: Collection[str]) -> tuple[Iterator[Record], str]:
    """The records from the header on, and the delimiter, which is empty if there is a single column."""
    delimiters = _DELIMITERS
    if declared := _DECLARATION.match(text):
        delimiters, text = declared[1], text[declared.end() :]
    best, best_score = None, None
    for delimiter in delimiters:
        sample = _sample(text, delimiter)
        if header := find_header(sample, expected):
            first, *body = sample[header.position :]
            width = len(first.cells)
            fitting = sum(len(record.cells) == width for record in body) / max(len(body), 1)
            score = (header.matches, width > 1, fitting, width)
            if best_score is None or score > best_score:
                best, best_score = (delimiter, first), score
    if best is None:
        return iter(()), ""
    delimiter, first = best
    below_title = text.split("\n", first.line - 1)[-1]
    return _records(below_title, delimiter, first.line, path), delimiter if len(first.cells) > 1 else ""


def write_rows(path: Path, rows: Iterable[Sequence[str | int | float | None]], style: Style) -> None:
    """Write the rows. Raises UnicodeEncodeError if the style's encoding is a code page that lacks a character."""

    def written(cell: str | int | float | None) -> str | int | None:
        if isinstance(cell, float) or has_kind(cell, "number"):
            return str(cell).replace(POINT, style.decimal_mark)
        return _inert(cell) if isinstance(cell, str) else cell

    errors = "replace" if style.encoding.startswith("utf") else "strict"  # Unicode lacks only lone surrogates
    with path.open("w", encoding=style.encoding, errors=errors, newline="") as stream:
        stream.write("\ufeff" * style.marked + f"sep={style.delimiter}{style.line_end}" * style.declared)
        # The writer quotes a line break only if it is among its own line ends, so it is given both kinds.
        line = io.StringIO()
        writer = csv.writer(line, delimiter=style.delimiter, lineterminator="\r\n")
        for row in rows:
            writer.writerow(map(written, row))
            stream.write(line.getvalue()[:-2] + style.line_end)
            line.seek(0)
            line.truncate()


def _inert(text: str) -> str:
    """The text, with an apostrophe before it if a spreadsheet would run it as a formula."""
    bare = text.lstrip()
    if not bare.startswith(_FORMULA_STARTS) or _HARMLESS.fullmatch(bare) or (bare[0] != "=" and readings(text)):
        return text
    return "'" + text


def _sample(text: str, delimiter: str) -> list[Record]:
    """The first records. A line with a stray quote is split alone, so that a title cannot swallow the header."""
    sample: list[Record] = []
    lines = text[:_SAMPLE_CHARACTERS].split("\n")
    row = 0
    while row < len(lines) and len(sample) < SAMPLE_ROWS:
        cells, used = _first_record(lines, row, delimiter)
        if not (is_blank(cells) or _is_comment(cells)):
            sample.append(Record(row + 1, cells))
        row += used
    return sample


def _first_record(lines: Sequence[str], row: int, delimiter: str) -> tuple[list[str], int]:
    with suppress(csv.Error):
        rest = (lines[index] + "\n" for index in range(row, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        return next(reader), reader.line_num
    return [cell.strip(' "') for cell in lines[row].split(delimiter)], 1


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith("# ") and is_blank(cells[1:])


def _records(text: str, delimiter: str, first_line: int, path: FilePath) -> Iterator[Record]:
    # Strict parsing catches an unclosed quote, which would swallow rows; it also rejects padding after a closed one.
    if '" ' in text:
        gap = re.escape(delimiter)
        text = re.sub(rf'(?<![^{gap}\n])( *+"[^"]*+(?:""[^"]*+)*") *+(?![^{gap}\n])', r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            if not (is_blank(cells) or _is_comment(cells)):
                yield Record(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a quote is unclosed or misplaced, or a cell is too long ({error}); "
            'inside a quoted cell write "" for a quote'.replace("\t", "\\t")
        ) from None
