"""Finite-difference weights on unit spacing, and where each node's stencil lies."""

from functools import cache, lru_cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array

ORDERS = (2, 4, 6, 8)


@cache
def unit_weights(order: int) -> Array:
    """Weights by node within the window, kind (first derivative, second derivative, damping) and neighbour."""
    from findiff import coefficients  # takes half a second to import

    width, middle = order + 1, order // 2
    weights = np.zeros((width, 3, width))
    for derivative in (1, 2):
        for node in range(width):
            offsets = list(range(-node, width - node))
            weights[node, derivative - 1] = coefficients(derivative, offsets=offsets)["coefficients"]
    # The exact weights are whole multiples of 1/order!, so this removes the rounding of findiff's linear solve.
    weights = np.round(weights * factorial(order)) / factorial(order)
    # Added to the centred first derivative, this much of the highest difference makes it lean upwind.
    highest = [(-1) ** (neighbour - middle + 1) * comb(order, neighbour) for neighbour in range(width)]
    weights[middle, 2] = abs(weights[middle, 0, 0]) * np.array(highest)
    return weights


@cache
def short_slopes(order: int) -> Array:
    """First-derivative weights by node within the window and neighbour, on fewer points where those are off centre."""
    weights = unit_weights(order)[:, 0].copy()
    for node in range(order // 2):
        width = min(max(2 * node + 1 if node else order // 2 + 2, 5), order + 1)
        weights[node] = 0.0
        weights[node, :width] = np.linalg.inv(np.vander(np.arange(width) - node, increasing=True))[1]
        weights[order - node] = -weights[node, ::-1]
    return weights


class Pattern(NamedTuple):
    """The part of a grid that depends only on the number of intervals in each segment.

    Each segment owns both of its end nodes, so a knot appears twice and no stencil crosses it.
    """

    counts: tuple[int, ...]
    order: int
    first: Array
    last: Array
    segment: Array
    fraction: Array
    position: Array
    window: Array
    neighbours: Array  # the window, with the neighbour as the first axis


@lru_cache(maxsize=256)
def pattern(counts: tuple[int, ...], order: int) -> Pattern:
    intervals = np.array(counts)
    last = np.cumsum(intervals + 1) - 1
    first = last - intervals
    segment = np.repeat(np.arange(len(counts)), intervals + 1)
    node = np.arange(len(segment))
    start = np.minimum(np.maximum(node - order // 2, first[segment]), last[segment] - order)
    fraction = (node - first[segment]) / intervals[segment]
    window = start[:, None] + np.arange(order + 1)
    return Pattern(counts, order, first, last, segment, fraction, node - start, window, window.T.copy())


@lru_cache(maxsize=64)
def node_weights(counts: tuple[int, ...], order: int) -> Array:
    """The unit weights by kind, neighbour and node. With the nodes last, numpy works in long runs."""
    return unit_weights(order)[pattern(counts, order).position].transpose(1, 2, 0).copy()
