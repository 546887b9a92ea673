"""Sliding a grid's knots a short way, which is far cheaper than building it again."""

import math
from itertools import pairwise

import numpy as np

from pdecredit.arrays import Array
from pdecredit.grid.grid import Grid
from pdecredit.mesh.layout import Layout

# A grid must stay as coarse as its level says, or the next level would be no check on it. A segment with the
# fewest nodes possible would have as many if it were built again.
_STRETCH, _SHORT_STRETCH = 0.03, 0.3


class Slider:
    """`points` are the ends of the grid's segments; `owners` maps each free edge to the point it alone lies on."""

    def __init__(self, grid: Grid, points: list[float], owners: dict[int, int], layout: Layout) -> None:
        self._grid, self._points, self._owners, self._edges = grid, points, owners, layout.edges
        fewest = max(grid.pattern.order, 4)
        self._allowed = [_SHORT_STRETCH if count <= fewest else _STRETCH for count in grid.pattern.counts]
        self._before = self._lengths(points)
        self._shares: Array | None = None
        self._last: tuple[Layout, list[float] | None] = layout, points

    def _lengths(self, points: list[float]) -> list[float]:
        return [math.log(high / low) if self._grid.logarithmic else high - low for low, high in pairwise(points)]

    def moved_points(self, layout: Layout) -> list[float] | None:
        """The ends of the segments under a new layout, or None if one would stretch too far."""
        if layout is not self._last[0]:
            self._last = layout, self._moved_points(layout)
        return self._last[1]

    def _moved_points(self, layout: Layout) -> list[float] | None:
        if len(layout.edges) != len(self._edges):
            return None
        points = list(self._points)
        for index, (edge, was) in enumerate(zip(layout.edges, self._edges, strict=True)):
            if edge[:3] != was[:3] or not (index in self._owners or edge.position == was.position):
                return None
            if index in self._owners:
                points[self._owners[index]] = edge.position
        for new, old, allowed in zip(self._lengths(points), self._before, self._allowed, strict=True):
            if not abs(new - old) <= allowed * old:
                return None
        return points

    def grid_for(self, layout: Layout) -> Grid | None:
        """The grid with each segment stretched evenly to its new ends."""
        if (points := self.moved_points(layout)) is None:
            return None
        grid, nodes, lengths = self._grid, self._grid.pattern, self._lengths(points)
        if self._shares is None:
            origins = grid.x[nodes.first][nodes.segment]
            travelled = np.log(grid.x / origins) if grid.logarithmic else grid.x - origins
            self._shares = travelled / np.array(self._before)[nodes.segment]
        origins, spans = np.array([points[:-1], lengths]).take(nodes.segment, axis=1)
        x = origins * np.exp(self._shares * spans) if grid.logarithmic else origins + self._shares * spans
        x[nodes.last] = points[1:]
        return Grid(x, nodes, grid.logarithmic)
