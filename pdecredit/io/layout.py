"""Finding the header among a table's first rows, below any title or notes."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from pdecredit.io.names import normal_key, trimmed
from pdecredit.io.numerals import readings

SAMPLE_ROWS = 200


class Record(NamedTuple):
    """A row that is not blank, and the line on which it starts."""

    line: int
    cells: list[str]


class Header(NamedTuple):
    """The header's place among the records, and how many expected names it holds."""

    position: int
    matches: int


def is_blank(cells: Sequence[str]) -> bool:
    """Whether a row holds nothing visible."""
    return not trimmed("".join(cells))


def header_key(text: str, expected: Collection[str]) -> str:
    """The normalised header, less the `#` with which some writers start the header line."""
    key = normal_key(text)
    bare = key.lstrip("#_")
    return bare if key.startswith("#") and bare in expected else key


def find_header(records: Sequence[Record], expected: Collection[str]) -> Header | None:
    """The row with the most expected names or, failing that, the first row of names as wide as the table."""
    records = records[:SAMPLE_ROWS]
    filled = [[cell for cell in record.cells if trimmed(cell)] for record in records]
    if not filled:
        return None
    numbers = [sum(bool(readings(cell)) for cell in cells) for cells in filled]
    matches = [len({header_key(cell, expected) for cell in cells}.intersection(expected)) for cells in filled]
    by_shape = _by_shape(records, [len(cells) for cells in filled], numbers)

    # Neither a note such as "tax,0.35" nor a firm called Target is a header: taking one would drop the rows above it.
    def names_columns(row: int) -> bool:
        below_data = by_shape is not None and any(numbers[by_shape + 1 : row])
        return matches[row] > max(numbers[row], below_data)

    if named := [row for row in range(len(filled)) if names_columns(row)]:
        best = max(named, key=lambda row: (matches[row], len(filled[row]), -row))
        return Header(best, matches[best])
    return None if by_shape is None else Header(by_shape, matches[by_shape])


def _by_shape(records: Sequence[Record], widths: Sequence[int], numbers: Sequence[int]) -> int | None:
    counts = Counter([width for width, count in zip(widths, numbers, strict=True) if count] or widths)
    usual = max(counts, key=lambda width: (counts[width], width))
    row = next(row for row, width in enumerate(widths) if width >= usual)
    if numbers[row]:  # data under a header that leaves a column unnamed, or else a header with years in it
        above = [earlier for earlier in range(row) if not numbers[earlier] and widths[earlier] > 1]
        if above:
            return above[-1]
        return row if numbers[row] < widths[row] else None
    # A title can be as wide as the table; a blank line and then another row of names give it away.
    while row + 1 < len(records) and not numbers[row + 1] and widths[row + 1] >= widths[row]:
        if records[row + 1].line == records[row].line + 1 and widths[row + 1] == widths[row]:
            break
        row += 1
    return row
