"""Making and saving figures, with no pyplot and no global state."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from pdecredit.errors import InputError, missing_extra
from pdecredit.io.atomic import check_writable, replacing
from pdecredit.io.formats import FIGURE_SUFFIXES, suffix_of
from pdecredit.io.source import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

_PANEL_INCHES = (5.0, 3.6)
_DOTS_PER_INCH = 150


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, projection: str | None = None
) -> tuple[Figure, NDArray[Any]]:
    """A figure of `size` inches and its axes, always as a (rows, columns) array."""
    width, height = _PANEL_INCHES
    figure = _figure_class()(figsize=size or (width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, subplot_kw={"projection": projection})


def new_panels(count: int, height: float = 3.4) -> tuple[Figure, list[Any]]:
    """A figure of `count` panels, up to three to a row, and their axes."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure, grid = new_figure(rows, columns, size=(4.6 * columns, height * rows))
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    return figure, list(grid.flat[:count])


def evenly(size: int, most: int) -> list[int]:
    """Up to `most` of `size` positions, from the first to the last."""
    count = min(size, most)
    return [round(step * (size - 1) / max(count - 1, 1)) for step in range(count)]


def shades(count: int) -> list[Any]:
    """Colours for lines that have an order, from light to dark."""
    from matplotlib import colormaps

    return [colormaps["viridis"](0.85 * (1 - step / max(count - 1, 1))) for step in range(count)]


def words(name: object) -> str:
    """A variable's name as a label."""
    return literal(str(name).replace("_", " "))


def literal(text: object) -> str:
    """A label that is drawn as typed: `$` starts no formula, and a leading `_` does not hide it from a legend."""
    label = str(text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + label if label.startswith("_") else label


def check_figure_path(path: FilePath) -> None:
    """Raise `InputError` now if a figure could not be drawn and saved at `path` later."""
    _format(path)
    _figure_class()
    check_writable(path)


def save_figure(figure: Figure, path: FilePath) -> None:
    """Save in the format that the suffix names, replacing `path` only once the file is complete."""
    image_format = _format(path)
    with replacing(path) as draft:
        figure.savefig(draft, format=image_format, dpi=_DOTS_PER_INCH)


def _figure_class() -> type[Figure]:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise missing_extra("plotting", "plot") from None
    return Figure


def _format(path: FilePath) -> str:
    if suffix_of(path) not in FIGURE_SUFFIXES:
        raise InputError(f"{path}: a figure's file name must end in one of: {', '.join(FIGURE_SUFFIXES)}")
    return suffix_of(path)[1:]
