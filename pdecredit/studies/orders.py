"""The observed order of one value along a ladder, and its Richardson extrapolation."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array

ROUND_OFF, NOT_ASYMPTOTIC, FAILED = "round-off", "not asymptotic", "failed"

_ROUNDING = 1e-12  # of the value's size
_STALL = 1e-9  # a change this small that has stopped falling is rounding too, magnified by the grid
_SCATTERS = (0.05, 0.12, 0.25, 0.4)  # how far the order from three levels may stray, as a share of the mean
_HIGHEST_ORDER = 40.0


class Trend(NamedTuple):
    """`flags` has an entry a level, which is empty if the order rests on that level."""

    order: float
    flags: list[str]
    extrapolated: Array
    band: Array


def largest(numbers: Array) -> float:
    return float(np.max(np.abs(numbers), initial=0.0, where=np.isfinite(numbers)))


def trend(log_widths: Array, values: Array, errors: Array, promised: float) -> Trend:
    """Read the levels, coarsest first. The order comes from their differences alone.

    `promised` only caps the order used to extrapolate. The band adds the extrapolation to the level's own error,
    so it also covers whatever the ladder holds fixed.
    """
    with np.errstate(invalid="ignore"):
        changes = [largest(change) for change in np.diff(values, axis=0)]
    clean = _above_round_off(changes, largest(values[-1]))
    local = [_local_order(log_widths[i : i + 3], changes[i], changes[i + 1]) for i in range(clean - 1)]
    steady = _steady_tail(local)
    first = clean - 1 - len(steady) if steady else clean + 1
    flags = [NOT_ASYMPTOTIC if level < first else "" for level in range(clean + 1)]
    flags += [ROUND_OFF] * (len(values) - clean - 1)
    if not clean:
        flags[0] = ROUND_OFF if changes else NOT_ASYMPTOTIC
    order = float(np.mean(steady)) if steady else math.nan
    if not steady or flags[-1] == ROUND_OFF:
        return Trend(order, flags, values[-1], np.maximum(errors[-1], changes[-1] if changes else 0.0))
    gain = math.expm1(min(order, promised) * (log_widths[-2] - log_widths[-1]))
    with np.errstate(invalid="ignore"):
        correction = np.nan_to_num((values[-1] - values[-2]) / gain, posinf=0.0, neginf=0.0)
    return Trend(order, flags, values[-1] + correction, errors[-1] + np.abs(correction))


def _above_round_off(changes: list[float], size: float) -> int:
    """How many changes, from the coarsest on, are more than rounding."""
    for count, change in enumerate(changes):
        stalled = count > 0 and changes[count - 1] / 1.5 < change <= _STALL * size
        settled = max(changes[count:]) <= _STALL * size  # two levels can also agree by chance
        if settled and (stalled or change <= _ROUNDING * size):
            return count
    return len(changes)


def _local_order(log_widths: Array, coarse: float, fine: float) -> float:
    """The power of the width that gives these two successive changes; NaN if they do not fall."""
    from scipy.optimize import brentq

    first, second = -np.diff(log_widths)

    def excess(order: float) -> float:
        shrinking = math.log(-math.expm1(-order * first)) - math.log(-math.expm1(-order * second))
        return order * first + shrinking - math.log(coarse / fine)

    if not (coarse > 0 and fine > 0 and excess(0.05) < 0 < excess(_HIGHEST_ORDER)):
        return math.nan
    return brentq(excess, 0.05, _HIGHEST_ORDER)


def _steady_tail(local: list[float]) -> list[float]:
    """The steadiest run of orders that ends at the finest. One order counts only if there are no others."""
    for scatter, start in product(_SCATTERS, range(max(len(local) - 1, min(len(local), 1)))):
        tail = np.array(local[start:])
        if (np.abs(tail - tail.mean()) <= scatter * tail.mean()).all():
            return local[start:]
    return []
