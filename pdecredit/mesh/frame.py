"""The shape of a product mesh, which stays the same while its curves move."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.grid.grid import Grid, MonotoneGrid
from pdecredit.grid.spacing import Segment, place_nodes, segment
from pdecredit.grid.stencils import pattern
from pdecredit.mesh.journey import Coordinate


class Crossing(SolveError):
    """Two knots do not keep their order along the second state."""


class Knot(NamedTuple):
    """An end of a segment on every line: at an `offset` from one row of a table of anchors, with these layers."""

    anchor: int
    offset: float
    above: float
    below: float


class Frame(NamedTuple):
    """`counts` are the intervals in each segment, and `sides` says by (segment, regime) where the state stops.

    `places` maps each curve, by its index, to its knot. With no knots, every line is `line`.
    """

    resolutions: Sequence[Resolution]
    across: Grid
    along: Coordinate
    knots: Sequence[Knot]
    counts: tuple[int, ...]
    order: int
    sides: Array
    places: Mapping[int, int]
    rough: bool
    line: Grid | None = None
    uncrossed: bool = False

    def levels(self, anchors: Array) -> Array:
        """By (knot, line), from anchors by (anchor, line)."""
        return np.array([self.along.shifted(anchors[knot.anchor], knot.offset) for knot in self.knots])

    def segments(self, levels: Sequence[float]) -> list[Segment]:
        ends = zip(levels, levels[1:], self.knots, self.knots[1:], strict=False)
        return [segment(low, high, one.above, other.below, self.along.kind == "log") for low, high, one, other in ends]

    def lines(self, anchors: Array) -> list[Grid]:
        """The grid along the first state at each node of the second. Raises Crossing."""
        if self.line is not None:
            return [self.line] * len(self.across)
        levels, logarithmic = self.levels(anchors), self.along.kind == "log"
        if not (np.diff(levels, axis=0) > 0).all():
            raise Crossing("two boundaries cross")
        nodes, built = pattern(self.counts, self.order * (self.order > 1)), dict[tuple[float, ...], Grid]()
        columns = list(map(tuple, levels.T.tolist()))
        for column in dict.fromkeys(columns):
            x = place_nodes(self.segments(column), nodes, logarithmic)
            built[column] = (
                Grid(x, nodes, logarithmic) if nodes.order else MonotoneGrid(np.delete(x, nodes.first[1:]), logarithmic)
            )
        return [built[column] for column in columns]

    def is_rigid(self, anchors: Array) -> bool:
        """Whether all lines are the same but for a shift, so that one matrix of jumps serves them all."""
        if self.line is not None:
            return True
        return bool(np.ptp(np.diff(self.along.of(self.levels(anchors)), axis=0), axis=1).max() < 1e-13)
