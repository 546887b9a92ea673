"""The boundaries and scalars that are free to move, and reading tables at those boundaries."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array, lazy
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.system import Equation
from pdecredit.grid.stencils import pattern, unit_weights
from pdecredit.mesh.layout import Edge
from pdecredit.problem.boundaries import payoff_field
from pdecredit.problem.view import State, evaluate

_LOCAL_ORDER = 6
_LOCAL_PLACES = np.arange(_LOCAL_ORDER + 1.0)


class _Probes(NamedTuple):
    """A node and a regime for each edge, with their `places` and those of their stencils in a flat table."""

    nodes: Array
    regimes: Array
    places: Array
    windows: Array


@lru_cache(maxsize=256)
def _probes(counts: tuple[int, ...], order: int, width: int, listed: tuple[tuple[int, int, int], ...]) -> list[_Probes]:
    """For slopes, and for higher derivatives. They stay the same while the knots move."""
    *both, regimes = np.array(listed, dtype=int).reshape(-1, 3).T
    window, column = pattern(counts, order).window, regimes[:, None]
    return [_Probes(nodes, regimes, nodes[:, None] * width + column, window[nodes] * width + column) for nodes in both]


class Directions:
    """The things that move, in order: edges by their index in the layout, then every entry of some scalars."""

    def __init__(self, candidate: Candidate, edges: Sequence[int], scalars: Sequence[str]) -> None:
        self._candidate, self._mesh, self.indices = candidate, candidate.mesh, list(edges)
        self.edges: list[Edge] = []
        self.nodes: list[int] = []
        self.by_side: dict[int, list[int]] = {}
        mesh, places = candidate.mesh, []
        for place, index in enumerate(edges):
            self.edges.append(edge := mesh.layout.edges[index])
            self.nodes.append(mesh.edge_nodes[index])
            self.by_side.setdefault(edge.side, []).append(place)
            places.append((*mesh.probe_nodes[index], edge.regime))
        self._probes = _probes(mesh.grid.pattern.counts, mesh.grid.pattern.order, mesh.sides.shape[1], tuple(places))
        self.probes, self.regimes = self._probes[0].nodes, self._probes[0].regimes
        self.positions = np.array([edge.position for edge in self.edges])
        self.offsets = self.positions - mesh.grid.x.take(self.probes)
        self._stencils = mesh.grid.stencils.take(self.probes, axis=0)
        self._slopes: dict[tuple[str, int], Array] = {}
        self.count = len(edges)
        self.scalars: dict[str, slice] = {}
        for name in scalars:
            self.scalars[name] = slice(self.count, self.count + candidate.scalars[name].size)
            self.count += candidate.scalars[name].size

    @lazy
    def unreached(self) -> set[int]:
        """The edges that the state never arrives at, as it has no volatility there and drifts away."""
        if self._candidate.task.always_diffuses:
            return set()
        motion, at = self._candidate.motion(), (self.nodes, self.regimes)
        away = motion.drift[at] * [edge.facing for edge in self.edges] > 0
        return set(np.flatnonzero(away & (motion.diffusion[at] == 0)).tolist())

    def derivative(self, table: Array, order: int, *, roughly: bool = False) -> Array:
        """A derivative of a table by (node, regime, ...) at each edge, or `roughly` there but safe from rounding."""
        nodes, _, places, windows = self._probes[roughly]
        weights = self._mesh.grid.stencils.take(nodes, axis=0) if roughly else self._stencils
        if table.ndim == 2:
            found = table.take(places)
            return np.vecdot(weights[:, order - 1], table.take(windows) - found) if order else found[:, 0]
        rows = table.reshape(self._mesh.sides.size, -1)
        found = rows.take(places, axis=0)
        found = weights[:, order - 1 : order] @ (rows.take(windows, axis=0) - found) if order else found
        return found.reshape(len(places), *table.shape[2:])

    def with_next(self, table: Array, order: int) -> Array:
        """Two rows: a derivative of a table by (node, regime) at each edge, and the next higher one."""
        _, _, places, windows = self._probes[0]
        found = table.take(places)
        derivatives = np.vecdot(self._stencils, (table.take(windows) - found)[:, None]).T
        return derivatives[:2] if order else np.array([found[:, 0], derivatives[0]])

    def locally(self, function: Callable[[State], Array]) -> Array:
        """Two rows: a function's slope and curvature at each edge, from within half a cell, as it may kink beyond."""
        ways = [edge.facing / (2 * _LOCAL_ORDER) for edge in self.edges]
        steps = self._mesh.grid.spacing.take(self.probes) * ways
        points = self._mesh.x.take(self.probes) + np.multiply.outer(_LOCAL_PLACES, steps)
        table = function(self._candidate.state_at(points.ravel(), 1)).reshape(*points.shape, -1)
        values = table[:, np.arange(len(steps)), self.regimes] if table.shape[2] > 1 else table[..., 0]
        found = unit_weights(_LOCAL_ORDER)[0, :2] @ (values - values[0]) / steps
        found[1] /= steps
        return found

    def _payoff_slopes(self, name: str, side: int) -> Array:
        if (name, side) not in self._slopes:
            field = payoff_field(side)
            payoff = getattr(self._candidate.problem.claims[name], field)
            self._slopes[name, side] = self.locally(lambda s: evaluate(payoff, s, f"the {field} of {name!r}"))[0]
        return self._slopes[name, side]

    def edge_terms(self, equation: Equation, values: Array) -> Array:
        """Moving a boundary by db adds (payoff slope - value slope) db to the value held there."""
        terms = np.zeros((*values.shape, self.count), dtype=values.dtype)
        for side, places in self.by_side.items():
            if (equation.name, side) in self._candidate.task.plan.bent:
                mismatch = self._payoff_slopes(equation.name, side) - self.derivative(values, 1)
            elif side in equation.payoffs:
                mismatch = self.derivative(equation.payoffs[side] - values, 1)
            else:  # a reflecting boundary holds the slope instead
                mismatch = -self.derivative(values, 2, roughly=True)
            for place in places:
                node, regime = self.nodes[place], self.edges[place].regime
                if not equation.operator.is_equation.item(node, regime):
                    terms[node, regime, place] = mismatch[place]
        return terms
