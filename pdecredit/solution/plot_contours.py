"""Drawing a function of the state and one more axis as contours, under the boundaries that run across them."""

from typing import Any

import numpy as np
import xarray as xr

from pdecredit.arrays import Array
from pdecredit.solution.plot_shapes import boundary_pieces

EXERCISE, BOUNDARY = "black", "C3"

_BANDS = 20
_FEW_CHOICES = 8


def draw_contours(axes: Any, array: xr.DataArray, whole: Array) -> None:
    """`array` is by (other axis, state). Its colours span `whole`, so that panels which share that can be compared."""
    from matplotlib.colors import BoundaryNorm
    from matplotlib.ticker import MaxNLocator

    (y, x), known = (array[axis].values for axis in array.dims), np.unique(whole[np.isfinite(whole)])
    if 1 < len(known) <= _FEW_CHOICES and np.isfinite(whole).sum() > _FEW_CHOICES**2:
        # A policy among a few choices takes no value between them.
        steps = np.concatenate([[1.5 * known[0] - known[1] / 2], (known[1:] + known[:-1]) / 2])
        steps = np.append(steps, 2 * known[-1] - steps[-1])
        cells = axes.pcolormesh(x, y, array.values, norm=BoundaryNorm(steps, 256), shading="nearest")
        axes.figure.colorbar(cells, ax=axes, ticks=known)
    else:
        levels = MaxNLocator(_BANDS + 1).tick_values(known[0], known[-1])
        axes.figure.colorbar(axes.contourf(x, y, array.values, levels=levels), ax=axes)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def draw_edge(axes: Any, edge: xr.DataArray, points: xr.DataArray, colour: str) -> None:
    """A boundary, or the ends of some regions, along the `points` of the other axis."""
    for rows, ends in boundary_pieces(_by_point(edge, points), *axes.get_xlim()):
        marker = "o" if len(ends) == 1 else None  # it holds on one date alone
        axes.plot(ends, points.values[rows], color=colour, marker=marker, markersize=4, clip_on=False)


def hatch_beyond(axes: Any, edge: xr.DataArray, points: xr.DataArray) -> None:
    """Hatch the far side of a lower or upper boundary, or the regions whose ends an edge lists."""
    low, high = axes.get_xlim()
    ends = np.clip(_by_point(edge, points), low, high)
    if edge.name in ("lower", "upper"):
        ends = np.column_stack([ends, np.full(len(ends), low if edge.name == "lower" else high)])
    for one, other in zip(ends.T[::2], ends.T[1::2], strict=True):
        axes.fill_betweenx(points.values, one, other, facecolor="none", edgecolor="white", hatch="///", linewidth=0)


def _by_point(edge: xr.DataArray, points: xr.DataArray) -> Array:
    return edge.broadcast_like(points).transpose(points.name, ...).values.reshape(points.size, -1)
