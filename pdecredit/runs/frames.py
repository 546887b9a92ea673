"""Labelled numbers as a flat table, for a spreadsheet or a notebook."""

import math
from collections.abc import Callable, Iterator, Sequence
from html import escape
from itertools import islice, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.solution.tables import cell

if TYPE_CHECKING:
    import xarray as xr

_ROWS_AT_ONCE = 2_000
_ROWS_SHOWN, _COLUMNS_SHOWN = 60, 30


class Frame(NamedTuple):
    """Each row holds a cell for each of `labels`, a number for each of `entries`, and then the error of each."""

    labels: Sequence[str]
    entries: Sequence[str]
    length: int
    rows: Callable[[], Iterator[list[Any]]]

    @property
    def headers(self) -> list[str]:
        return [*self.labels, *self.entries, *(f"{entry}_error" for entry in self.entries)]


def frame_of(
    labels: Sequence[tuple[str, Array]], entries: Sequence[str], values: Sequence[Array], errors: Sequence[Array]
) -> Frame:
    """The frame of these named columns, and of arrays that have the rows first and together hold the `entries`."""
    length = len(labels[0][1])

    def side_by_side(arrays: Sequence[Array], rows: slice, count: int) -> Array:
        return np.hstack([np.empty((count, 0)), *(array[rows].reshape(count, -1) for array in arrays)])

    def rows() -> Iterator[list[Any]]:
        for start in range(0, length, _ROWS_AT_ONCE):
            some, count = slice(start, start + _ROWS_AT_ONCE), min(_ROWS_AT_ONCE, length - start)
            numbers = np.hstack([side_by_side(values, some, count), _rounded_up(side_by_side(errors, some, count))])
            for *cells, found in zip(*(column[some].tolist() for _, column in labels), numbers.tolist(), strict=True):
                yield cells + found

    return Frame([name for name, _ in labels], entries, length, rows)


def entry_names(data: "xr.Dataset", names: Sequence[str], leading: int) -> list[str]:
    """A name for each entry of each variable past its `leading` axes, as in `credit_spread_G_5y`."""

    def suffixes(axis: Any) -> list[str]:
        points = data[axis].values.tolist() if axis in data.coords else range(1, data.sizes[axis] + 1)
        texts = [f"{point:.12g}" if isinstance(point, float) else str(point) for point in points]
        return [{"horizon": f"{text}y", "at": f"at_{text}"}.get(axis, text) for text in texts]

    return ["_".join([name, *parts]) for name in names for parts in product(*map(suffixes, data[name].dims[leading:]))]


def _rounded_up(errors: Array) -> Array:
    """Two digits of an error estimate are all that mean anything, and they make a table a third smaller."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (1 - np.floor(np.log10(errors)))
        return np.where((scale >= 1) & (scale < np.inf), np.ceil(errors * scale) / scale, errors)


def as_html(title: str, frame: Frame) -> str:
    """The first rows and columns, with each value beside its error. A column that is blank there is left out."""
    start, count = len(frame.labels), len(frame.entries)
    shown = list(islice(frame.rows(), _ROWS_SHOWN))
    columns = [[name, *(_label(row[place]) for row in shown)] for place, name in enumerate(frame.labels)]
    columns = [column for column in columns if any(column[1:])][:_COLUMNS_SHOWN]
    hidden = max(count - _COLUMNS_SHOWN, 0) + max(len(frame.labels) - _COLUMNS_SHOWN, 0)
    for place, name in enumerate(frame.entries[:_COLUMNS_SHOWN], start):
        columns.append([name, *(_estimate(row[place], row[place + count]) for row in shown)])
    header, *body = zip(*columns, strict=True) if columns else [()]
    left_out = [
        f"{more:,} more {what}" for more, what in ((frame.length - len(shown), "rows"), (hidden, "columns")) if more
    ]
    footer = f"<p>and {' and '.join(left_out)}; <code>to_xarray()</code> has them all</p>" if left_out else ""
    return (
        f"<div><p><b>{escape(title)}</b></p><table><thead>{_row('th', header)}</thead>"
        f"<tbody>{''.join(_row('td', cells) for cells in body)}</tbody></table>{footer}</div>"
    )


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f'<{tag} style="white-space: nowrap">{escape(text)}</{tag}>' for text in cells) + "</tr>"


def _label(content: Any) -> str:
    if isinstance(content, float):
        return "" if math.isnan(content) else f"{content:.7g}"
    return "" if content is None else str(content)


def _estimate(value: float, error: float) -> str:
    return _label(value) if math.isnan(error) else cell(value, error)
