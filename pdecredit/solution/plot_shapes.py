"""Reading a sampled curve's shape for a plot: where it bends, and where it jumps."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from pdecredit.arrays import Array

_VISIBLE = 0.005  # the share of a panel's height by which a curve must leave a line for that to be seen
_MARGIN = 0.15  # of the width, on each side
_NARROWEST = 0.2  # of all the states, so that a lone kink keeps its surroundings
_LEAST_JUMP = 0.05  # of the curve's height
_STEEPER = 5  # how many times steeper a jump is than the steps beside it
_STEEPER_IF_EXPECTED = 1.5  # a mere kink is about as steep as the step after it, or less


def states_to_draw(x: Array, curves: Array, marks: Array) -> slice:
    """The part of the rising states `x` where any of the `curves` (one a row) bends, and which holds the `marks`.

    Far from its boundaries a value is a straight line, which shows nothing.
    """
    height = np.ptp(curves[np.isfinite(curves)])
    places = [*marks[(marks > x[0]) & (marks < x[-1])]]
    for curve in curves:
        known = np.isfinite(curve)
        states, values = x[known], curve[known]
        places += [end for end in (*states[:1], *states[-1:]) if x[0] < end < x[-1]]
        for inwards in (1, -1):
            places += _first_bend(states[::inwards], values[::inwards], _VISIBLE * height)
    if not places:
        return slice(None)
    low, high = min(places), max(places)
    margin = max(_MARGIN * (high - low), (_NARROWEST * (x[-1] - x[0]) - (high - low)) / 2)
    return slice(max(int(x.searchsorted(low - margin)) - 1, 0), int(x.searchsorted(high + margin)) + 1)


def _first_bend(states: Array, values: Array, gap: float) -> list[float]:
    """The first state, if any, at which the values are more than `gap` from the line on which they start."""
    if len(states) < 3:
        return []
    line = values[0] + (values[2] - values[0]) / (states[2] - states[0]) * (states - states[0])
    return states[np.abs(values - line) > gap][:1].tolist()


def parted_at_jumps(x: Array, curve: Array, expected: float = np.nan) -> tuple[Array, Array]:
    """The points with a NaN in each jump, so that no line is drawn through values that the curve never takes.

    Less evidence is asked of a jump at the state where one is `expected`.
    """
    known = curve[np.isfinite(curve)]
    rises = np.nan_to_num(np.abs(np.diff(curve)), posinf=0.0)
    slopes = np.pad(rises / np.diff(x), 1, mode="edge")
    own, beside = slopes[1:-1], np.maximum(slopes[:-2], slopes[2:])
    is_plain = (own > _STEEPER * beside) & (rises > _LEAST_JUMP * (np.ptp(known) if known.size else 0.0))
    is_expected = (x[:-1] < expected) & (expected <= x[1:]) & (own > _STEEPER_IF_EXPECTED * beside)
    after = 1 + np.flatnonzero(is_plain | is_expected)
    return np.insert(x, after, np.nan), np.insert(curve, after, np.nan)


def boundary_pieces(positions: Array, low: float, high: float) -> Iterator[tuple[list[int], Array]]:
    """Each unbroken piece of the boundaries between `low` and `high`: its rows of `positions`, and where it lies.

    A row lists the ends of regions at one time. Where their number changes, a column is no longer the same end.
    """
    counts = np.isfinite(positions).sum(axis=1)
    for column in positions.T:
        keys = np.where((column > low) & (column < high), counts, 0)
        for count, run in groupby(range(len(column)), keys.__getitem__):
            if count:
                rows = list(run)
                yield rows, column[rows]
