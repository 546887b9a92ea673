"""Maximising many functions of one variable at once: one for each entry of an array."""

from collections.abc import Callable

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import Diverged

_MAX_ROUNDS = 200
_MAX_IDLE = 45  # rounds that gain no more than rounding: enough to halve a step down to nothing
_FLAT = 1e-10  # three values this close, relative to `size`, place the peak to about the same accuracy
_FASTEST_SHRINKING = 1 / 30
_LONGEST_LEAP = 8.0  # in steps


def climb(
    objective: Callable[[Array], Array], bounds: tuple[float, float], start: Array, step: Array, size: Array
) -> Array:
    """The local maximum within `bounds` that lies uphill of each `start`. The objective is -inf where undefined.

    Each round fits a parabola through three points, `step` apart. The step shrinks while they bracket the peak and
    grows while they do not, until they are level to within rounding of `size`. That holds at a kink too.
    """
    low, high = bounds
    best, highest, trial = start, np.full(start.shape, -np.inf), start
    searching, idle = np.ones(start.shape, dtype=bool), np.zeros(start.shape, dtype=int)
    for _ in range(_MAX_ROUNDS):
        step = np.minimum(step, (high - low) / 2)
        centre = np.clip(trial, low + step, high - step)
        points = (
            np.where(trial <= low + step, low, centre - step),
            centre,
            np.where(trial >= high - step, high, centre + step),
        )
        left, middle, right = map(objective, points)
        way = np.where(middle >= np.maximum(left, right), 0, np.where(right > left, 1, -1))
        top, top_value = np.choose(way + 1, points), np.choose(way + 1, (left, middle, right))
        level = _FLAT * (size + np.abs(np.nan_to_num(top_value, neginf=0.0)))
        overshot, idle = top_value < highest - level, np.where(top_value > highest + level, 0, idle + 1)
        best, highest = np.where(searching & ~overshot, top, best), np.maximum(highest, top_value)
        bend = 2 * middle - left - right
        concave = (bend > 0) & (bend < np.inf)
        leap = np.clip((right - left) / (2 * bend), -_LONGEST_LEAP, _LONGEST_LEAP)
        peak = np.where(concave, np.clip(centre + step * leap, low, high), top)
        bracketed = ((way == 0) | (top == low) | (top == high)) & ~overshot
        settled = searching & bracketed & ((np.abs(bend) <= level) | (step <= 1e-14 * np.abs(centre) + 1e-300))
        best = np.where(settled & (left != right), peak, best)
        searching &= ~settled & (highest > -np.inf) & (idle < _MAX_IDLE)
        if not searching.any():
            return best
        shrinking = np.clip(np.abs(peak - trial) / step, _FASTEST_SHRINKING, 1 / 2)
        step = step * np.where(overshot | ~searching, 1 / 2, np.where(bracketed, shrinking, 2.0))
        trial = np.where(overshot | ~searching, best, peak)
    raise Diverged("the search for the best control does not converge; narrow `between`, or give a `rule`")
