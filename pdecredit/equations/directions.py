"""The boundaries and scalars that are free to move, and reading tables at those boundaries."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.system import Equation
from pdecredit.grid.stencils import unit_weights
from pdecredit.problem.boundaries import payoff_field
from pdecredit.problem.view import State, evaluate

_LOCAL_ORDER = 6


class Directions:
    """The things that move, in order: edges by their index in the layout, then every entry of some scalars."""

    def __init__(self, candidate: Candidate, edges: Sequence[int], scalars: Sequence[str]) -> None:
        self._candidate, self._mesh, self.indices = candidate, candidate.mesh, list(edges)
        self.edges = [candidate.mesh.layout.edges[index] for index in edges]
        self.nodes = [candidate.mesh.edge_nodes[index] for index in edges]
        places = [(*candidate.mesh.probe_nodes[i], edge.regime) for i, edge in zip(edges, self.edges, strict=True)]
        self.probes, self._wide_probes, self.regimes = np.array(places, dtype=int).reshape(-1, 3).T
        self.positions = np.array([edge.position for edge in self.edges])
        self.offsets = self.positions - candidate.grid.x.take(self.probes)
        self.by_side: dict[int, list[int]] = {}
        for place, edge in enumerate(self.edges):
            self.by_side.setdefault(edge.side, []).append(place)
        self._at_probes = self._stencils(self.probes)
        self._slopes: dict[tuple[str, int], Array] = {}
        self.count = len(edges)
        self.scalars: dict[str, slice] = {}
        for name in scalars:
            self.scalars[name] = slice(self.count, self.count + candidate.scalars[name].size)
            self.count += candidate.scalars[name].size

    @cached_property
    def unreached(self) -> set[int]:
        """The edges that the state never arrives at, as it has no volatility there and drifts away."""
        if self._candidate.task.always_diffuses:
            return set()
        motion, at = self._candidate.motion(), (self.nodes, self.regimes)
        away = motion.drift[at] * [edge.facing for edge in self.edges] > 0
        return set(np.flatnonzero(away & (motion.diffusion[at] == 0)).tolist())

    def derivative(self, table: Array, order: int, *, roughly: bool = False) -> Array:
        """A derivative of a table by (node, regime, ...) at each edge, or `roughly` there but safe from rounding."""
        places, windows, weights = self._stencils(self._wide_probes) if roughly else self._at_probes
        rows = table.reshape(self._mesh.sides.size, -1)
        found = rows.take(places, axis=0)
        found = weights[:, order - 1 : order] @ (rows.take(windows, axis=0) - found) if order else found
        return found.reshape(len(places), *table.shape[2:])

    def with_next(self, table: Array, order: int) -> tuple[Array, Array]:
        """A derivative of a table by (node, regime) at each edge, and the next higher one."""
        places, windows, weights = self._at_probes
        found = table.take(places)
        slope, curvature = (weights[:, :2] @ (table.take(windows) - found)[..., None]).T[0]
        return (slope, curvature) if order else (found[:, 0], slope)

    def locally(self, function: Callable[[State], Array]) -> tuple[Array, Array]:
        """A function's slope and curvature at each edge, from within half a cell: it may kink further away."""
        grid, ways = self._mesh.grid, np.array([edge.facing for edge in self.edges])
        steps = ways * grid.spacing[self.probes, 0] / (2 * _LOCAL_ORDER)
        points = self._mesh.x[self.probes] + steps[:, None] * np.arange(_LOCAL_ORDER + 1)
        table = function(self._candidate.state_at(points.ravel(), 1)).reshape(*points.shape, -1)
        values = table[np.arange(len(points)), :, self.regimes]
        first, second = unit_weights(_LOCAL_ORDER)[0, :2] @ (values - values[:, :1]).T
        return first / steps, second / steps**2

    def _stencils(self, probes: Array) -> tuple[Array, Array, Array]:
        grid, count, regimes = self._mesh.grid, self._mesh.sides.shape[1], self.regimes[:, None]
        windows = grid.window.take(probes, axis=0) * count + regimes
        return probes[:, None] * count + regimes, windows, grid.stencils.take(probes, axis=0)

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
                if not equation.operator.is_equation[self.nodes[place], self.edges[place].regime]:
                    terms[self.nodes[place], self.edges[place].regime, place] = mismatch[place]
        return terms
