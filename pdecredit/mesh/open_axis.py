"""The grid of a state that has no knots: dense over its typical range, and ever sparser beyond."""

import math
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, Resolution
from pdecredit.arrays import Array
from pdecredit.grid.grid import Grid, MonotoneGrid
from pdecredit.grid.product import PolynomialGrid, RootGrid
from pdecredit.grid.stencils import pattern
from pdecredit.mesh.journey import Coordinate
from pdecredit.mesh.terrain import Terrain

WIDEST_LOG_CELL = 0.8  # in a wider one, a high-order difference of the state itself can have the wrong sign
_INTERVALS_PER_STRETCH = 4.0
_ROOT_WIDTH = 0.2  # of the typical root: where a root starts at 0, nodes are even over this much
_INTERVALS_PER_TAIL_WIDTH = 1.5
_FOCUSED_WIDTH = 0.3  # of the typical range
_FEWEST_GROWTH = 1.2  # with each refinement, so that the shortest segments are refined too


class Density(NamedTuple):
    """How finely to divide one axis. An `order` of 1 is the monotone scheme."""

    resolution: Resolution
    order: int
    adaptive: bool

    def count(self, intervals: float, fewest: float = 0.0) -> int:
        """The intervals in a stretch that has so many at a `space` of 1. At a fixed resolution every stretch scales
        alike, so that a convergence study sees a clean order."""
        space, fewest = self.resolution.space, max(fewest, self.order, 2)
        if self.adaptive:
            return math.ceil(max(intervals * space, fewest * _FEWEST_GROWTH**self.resolution.refinements))
        return math.ceil(max(max(math.ceil(intervals), self.order) * space, fewest))


def open_axis(terrain: Terrain, axis: int, density: Density, *, focused: bool = False) -> Grid:
    """A `focused` grid is densest where values are wanted, as it must be where they kink between its nodes."""
    extent, reach = (terrain.first, terrain.second)[axis], density.resolution.reach
    (coordinate, journeys, centre, width), ends, at_limit = extent, [], []
    for way, journey in zip((-1, 1), journeys, strict=True):
        distance = max(
            way * (terrain.end(axis, journey, DECAY_TO_FAR_EDGE * reach) - centre), width * (1 + 0.2 * reach)
        )
        at_limit.append(1.2 * distance >= abs(journey.limit - centre))
        ends.append(journey.limit if at_limit[-1] else centre + way * distance)
    if focused:
        low, high = coordinate.of(terrain.focus[axis][[0, -1]]).tolist()
        centre, width = (low + high) / 2, max((high - low) / 2, _FOCUSED_WIDTH * width)
    elif coordinate.kind == "root" and at_limit[0]:  # values change fastest where the volatility is least
        centre, width = 0.0, _ROOT_WIDTH * centre
    stretch = _INTERVALS_PER_STRETCH * float(np.ptp(np.arcsinh((np.array(ends) - centre) / width)))
    even = (ends[1] - ends[0]) / WIDEST_LOG_CELL if coordinate.kind == "log" else 0.0
    fewest = even + 0.3 * stretch * bool(even)
    if coordinate.kind == "root" and at_limit[0] and not focused:  # and the tail is long
        stretch, even = stretch / 2, _INTERVALS_PER_TAIL_WIDTH * ends[1] / extent.width
    count = density.count(stretch + even, fewest)
    shares = np.linspace(0, 1, count + 1)
    positions = centre + width * _graded(
        (np.array(ends) - centre) / width, shares, max(even / (stretch + even), (fewest > 0) * even / count)
    )
    positions[[0, -1]] = ends
    if density.order == 1:
        return MonotoneGrid(np.clip(coordinate.level(positions), *coordinate.limits), coordinate.kind == "log")
    grid = _grid(coordinate, positions, density.order)
    # Off-centre stencils magnify ripples, and beside a far edge accuracy is of no account.
    for depth in range(1, density.order // 2):
        narrow, width = _grid(coordinate, positions, 2 * depth).stencils, 2 * depth + 1
        for node, columns, is_limit in zip(
            (depth, -1 - depth), (slice(width), slice(-width, None)), at_limit, strict=True
        ):
            if not is_limit:
                grid.stencils[node] = 0.0
                grid.stencils[node, :, columns] = narrow[node]
    return grid


def _grid(coordinate: Coordinate, positions: Array, order: int) -> Grid:
    levels, nodes = np.clip(coordinate.level(positions), *coordinate.limits), pattern((len(positions) - 1,), order)
    if coordinate.kind == "root":
        return RootGrid(positions, nodes, coordinate.limits[0])
    return Grid(levels, nodes, True) if coordinate.kind == "log" else PolynomialGrid(levels, nodes, False)


def _graded(ends: Array, shares: Array, even_share: float) -> Array:
    """Points between the ends, at these shares of a measure that is partly even and otherwise the inverse sinh."""
    weights = even_share / np.ptp(ends), (1 - even_share) / np.ptp(np.arcsinh(ends))
    target = weights[0] * ends[0] + weights[1] * np.arcsinh(ends[0]) + shares
    points = np.zeros(len(shares))
    for _ in range(60):  # Newton's method, which approaches from the middle without passing
        miss = weights[0] * points + weights[1] * np.arcsinh(points) - target
        points = points - miss / (weights[0] + weights[1] / np.hypot(1, points))
        if np.abs(miss).max() < 1e-14:
            break
    return points
