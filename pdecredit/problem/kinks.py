"""Finding where a function kinks or jumps, when that was not listed."""

from collections.abc import Callable, Sequence

import numpy as np

from pdecredit.arrays import Array

_SAMPLES, _CLOSER_SAMPLES, _ZOOMS = 301, 41, 9
_CONTRAST = 20.0  # between the bend at a kink and those beside it


def find_kinks(
    function: Callable[[Array], Array], low: float, high: float, known: Sequence[float], most: int = 8
) -> list[float]:
    """The points between `low` and `high`, other than those `known`, at which a function's slope or value jumps.

    The function maps a flat array of points to a row for each.
    """
    points = np.linspace(low, high, _SAMPLES)
    bends, size = _bends(function, points)
    beside = np.maximum(bends[:-4], bends[4:])
    peaks = (
        (bends[2:-2] > _CONTRAST * beside + 1e-10 * size) & (bends[2:-2] > bends[1:-3]) & (bends[2:-2] >= bends[3:-1])
    )
    found = []
    for place in (np.flatnonzero(peaks) + 3).tolist()[:most]:
        if not any(points[place - 1] <= kink <= points[place + 1] for kink in known):
            found += _zoomed(function, points[place - 2], points[place + 2])
    return found


def _bends(function: Callable[[Array], Array], points: Array) -> tuple[Array, float]:
    """The largest second difference at each inner point, and the size of the function. Infinities count for nothing."""
    table = function(points)
    table = np.where(np.isfinite(table), table, np.nan)
    return np.nan_to_num(np.abs(np.diff(table, 2, axis=0))).max(axis=1), float(np.nan_to_num(np.abs(table)).max())


def _zoomed(function: Callable[[Array], Array], low: float, high: float) -> list[float]:
    """As the points close in, the second difference at a kink falls only as fast as their spacing."""
    first = 0.0
    for _ in range(_ZOOMS):
        points = np.linspace(low, high, _CLOSER_SAMPLES)
        bends = _bends(function, points)[0]
        place, sharpness = int(bends.argmax()) + 1, float(bends.max() / (points[1] - points[0]))
        if not sharpness > (first := first or sharpness) / _CONTRAST:
            return []
        low, high = points[max(place - 2, 0)], points[min(place + 2, _CLOSER_SAMPLES - 1)]
    return [float(low + high) / 2]
