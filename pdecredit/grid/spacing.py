"""Placing nodes: close together in the layer beside each knot, and geometrically further apart beyond it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.grid.stencils import Pattern

# The spacing is proportional to (_NEAR * layer width + GRADING * distance from the knot). One-sided stencils
# are the least accurate, hence the crowding. The values minimise the nodes needed over random economies.
GRADING = 0.7
_NEAR = 0.25
# Between two knots the mapping's own curvature costs accuracy, so the grading is gentler there.
_BETWEEN_OFFSET, _BETWEEN_GRADING = 4.0, 1 / 3
# Towards the far edge of a positive state, the grading levels off over this many logs.
_LEVELLING = 6.0
_E_FOLDS, _MOST_LEVELLINGS = 3.0, 25.0  # or over this many changes in the value by a factor of e, within reason


class Segment(NamedTuple):
    """The stretch between two knots, graded from `origin`. `length` is signed, and in logs for a positive state."""

    origin: float
    end: float
    length: float
    near: float
    far: float
    levelling: float
    stretch: float

    @property
    def layers(self) -> float:
        """The length in local layer widths; times the nodes a layer, this is the number of intervals."""
        return self.stretch / (GRADING if self.far == math.inf else _BETWEEN_GRADING)


def segment(
    low: float, high: float, low_layer: float, high_layer: float, logarithmic: bool, steepness: float = 0.0
) -> Segment:
    """Grade the span from `low` to `high`. An infinite layer marks a far edge, where nothing happens
    but that values grow or fade at the rate `steepness`.
    """
    length = math.log1p((high - low) / low) if logarithmic else high - low
    if low_layer > high_layer:
        low, high, low_layer, high_layer, length = high, low, high_layer, low_layer, -length
    levelling = _LEVELLING if logarithmic and high_layer == math.inf else 1e3 * abs(length)
    if steepness and high_layer == math.inf:
        levelling = min(levelling, max(_E_FOLDS / steepness, abs(length) / _MOST_LEVELLINGS))
    span = levelling * math.expm1(abs(length) / levelling)
    offset = _NEAR / GRADING if high_layer == math.inf else _BETWEEN_OFFSET
    near, far = offset * low_layer, offset * high_layer
    stretch = math.log1p(span / near) + math.log1p(span / far)
    return Segment(low, high, length, near, far + span, levelling, stretch)


def place_nodes(segments: Sequence[Segment], layout: Pattern, logarithmic: bool) -> Array:
    """The nodes of every segment. They move smoothly with the knots, so solutions do too."""
    origin, _, length, near, far, levelling, stretch = np.array(segments).T.take(layout.segment, axis=1)
    grown = near * np.expm1(stretch * np.where(length > 0, layout.fraction, 1 - layout.fraction))
    distance = np.copysign(levelling * np.log1p(grown / (1 + (grown + near) / far) / levelling), length)
    x = origin * np.exp(distance) if logarithmic else origin + distance
    for part, first, last in zip(segments, layout.first.tolist(), layout.last.tolist(), strict=True):
        x[first], x[last] = sorted(part[:2])
    return x
