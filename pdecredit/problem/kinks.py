"""Finding where a function kinks or jumps, when that was not listed."""

from collections.abc import Callable, Sequence

import numpy as np

from pdecredit.arrays import Array, all_finite

_SHARES, _CLOSER_SHARES = np.linspace(0, 1, 601), np.linspace(0, 1, 41)
_ZOOMS, _MOST_ZOOMS = 7, 14  # each by a factor of ten
_CLUSTER = 6  # samples
_NOISE = 1e-10  # of the function's size
_CONTRAST = 20.0  # between the bend at a kink and those beside it


def find_kinks(
    function: Callable[[Array], Array], low: float, high: float, known: Sequence[float], most: int = 8
) -> list[float]:
    """The points between `low` and `high`, other than those `known`, at which a function's slope or value jumps.

    The function maps a flat array of points to a row for each.
    """
    found: list[float] = []
    for start, end in _rough_stretches(function, low, high, _CLUSTER, _NOISE):
        # Two that are a sample or so apart hide each other, until their stretch is sampled on its own.
        for first, last in _rough_stretches(function, start, end, 2, _NOISE / 100)[: most - len(found)]:
            if not any(first <= kink <= last for kink in (*known, *found)):
                found += _zoomed(function, first, last)
    return found


def _rough_stretches(
    function: Callable[[Array], Array], low: float, high: float, gap: int, noise: float
) -> list[list[float]]:
    """Those in which the function bends far more than on both sides, either two samples away or a `gap` of them."""
    points = low + (high - low) * _SHARES
    bends, size = _bends(function, points)
    count = len(bends) - 2 * gap
    near, far = (np.maximum(bends[gap - apart :][:count], bends[gap + apart :][:count]) for apart in (2, gap))
    stretches: list[list[float]] = []
    for place in (bends[gap:-gap] > _CONTRAST * np.minimum(near, far) + noise * size).nonzero()[0].tolist():
        start, end = points.item(place + gap - 1), points.item(place + gap + 3)
        stretches.append([stretches.pop()[0] if stretches and start < stretches[-1][1] else start, end])
    return stretches


def _bends(function: Callable[[Array], Array], points: Array) -> tuple[Array, float]:
    """The largest second difference at each inner point, and the size of the function. Infinities count for nothing."""
    table = function(points).T.copy()  # numpy is much the fastest with the long axis last
    if not all_finite(table):
        table[~np.isfinite(table)] = np.nan
    rises = table[:, 1:] - table[:, :-1]
    bends = np.fmax.reduce(np.abs(rises[:, 1:] - rises[:, :-1]), initial=0.0)
    return bends, float(np.fmax.reduce(np.abs(table), axis=None, initial=0.0))


def _zoomed(function: Callable[[Array], Array], low: float, high: float) -> list[float]:
    """As the points close in, the second difference at a kink falls only as fast as their spacing.

    That at a jump does not fall at all. A jump is followed to the last digit, so that each side of a knot sees its own.
    """
    first, last = 0.0, 0.0
    for zoom in range(_MOST_ZOOMS):
        points = low + (high - low) * _CLOSER_SHARES
        bends = _bends(function, points)[0]
        place, bend, spacing = int(bends.argmax()) + 1, float(bends.max()), (high - low) / (len(points) - 1)
        if not spacing or (zoom >= _ZOOMS and not bend > last / 2):
            break
        if not bend / spacing > (first := first or bend / spacing) / _CONTRAST:
            return []
        low, high, last = points[max(place - 2, 0)], points[min(place + 2, len(points) - 1)], bend
    return [float(low + high) / 2]
