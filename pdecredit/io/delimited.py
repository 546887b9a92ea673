"""Rows of delimited text, whichever delimiter it uses."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from pdecredit.errors import InputError
from pdecredit.io.layout import SAMPLE_ROWS, Record, find_header, is_blank
from pdecredit.io.numerals import readings
from pdecredit.io.source import FilePath

_DELIMITERS = "\t;,|"  # on a tie the earlier wins: a comma is often part of a name or a number
_SAMPLE_CHARACTERS = 2**20
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_FORMULA_STARTS = ("=", "+", "-", "@")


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


def write_rows(path: Path, rows: Iterable[Sequence[str | int | float | None]], delimiter: str) -> None:
    """Write UTF-8, with an apostrophe before any text that a spreadsheet would run as a formula."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter)
        writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def _inert(text: str) -> str:
    start = text.lstrip()[:1]
    return "'" + text if start in _FORMULA_STARTS and (start == "=" or not readings(text)) else text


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
        text = re.sub(rf'(?<![^{gap}\n])( *+"(?:[^"]|"")*+") *+(?![^{gap}\n])', r"\1", text)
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
