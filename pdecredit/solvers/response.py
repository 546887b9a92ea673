"""How the claims respond when edges or scalars move: extra right-hand sides for factors already made."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.problem.view import AVERAGE
from pdecredit.solvers.equations import Equation, System
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.linearise import change
from pdecredit.solvers.march import march_response, terminal_value
from pdecredit.solvers.plan import Block


class Directions:
    """The things that move, in order: edges by their index in the layout, then every entry of some scalars."""

    def __init__(self, iterate: Iterate, edges: Sequence[int], scalars: Sequence[str]) -> None:
        assert iterate.layout is not None
        self.iterate, self.indices = iterate, list(edges)
        self.edges = [iterate.layout.edges[index] for index in edges]
        self.nodes = [iterate.mesh.edge_nodes[index] for index in edges]
        probes = np.array([iterate.mesh.probe_nodes[index] for index in edges], dtype=int).reshape(-1, 2)
        self.probes, self._wide_probes = probes.T
        self.regimes = np.array([edge.regime for edge in self.edges], dtype=int)
        self.positions = np.array([edge.position for edge in self.edges])
        self.by_side: dict[int, list[int]] = {}
        for place, edge in enumerate(self.edges):
            self.by_side.setdefault(edge.side, []).append(place)
        self._at_probes = self._stencils(self.probes)
        self.count = len(edges)
        self.scalars: dict[str, slice] = {}
        for name in scalars:
            self.scalars[name] = slice(self.count, self.count + iterate.scalars[name].size)
            self.count += iterate.scalars[name].size

    def derivative(self, table: Array, order: int, *, roughly: bool = False) -> Array:
        """A derivative of a table by (node, regime, ...) at each edge, or `roughly` there but safe from rounding."""
        places, windows, weights = self._stencils(self._wide_probes) if roughly else self._at_probes
        rows = table.reshape(self.iterate.mesh.sides.size, -1)
        found = rows.take(places, axis=0)
        if order:
            found = weights[order - 1] @ (rows.take(windows, axis=0) - found)
        return found[:, 0, 0] if table.ndim == 2 else found[:, 0]

    def _stencils(self, probes: Array) -> tuple[Array, Array, Array]:
        grid, count, regimes = self.iterate.grid, self.iterate.shape[1], self.regimes[:, None]
        weights = grid.stencils.take(probes, axis=0).swapaxes(0, 1)[:, :, None]
        return probes[:, None] * count + regimes, grid.window.take(probes, axis=0) * count + regimes, weights

    def edge_terms(self, equation: Equation, values: Array) -> Array:
        """Moving a boundary by db adds (payoff slope - value slope) db to the value held there."""
        terms = np.zeros((*values.shape, self.count), dtype=values.dtype)
        for side, places in self.by_side.items():
            if side in equation.payoffs:
                mismatch = self.derivative(equation.payoffs[side] - values, 1)
            else:  # a reflecting boundary holds the slope instead
                mismatch = -self.derivative(values, 2, roughly=True)
            for place in places:
                terms[self.nodes[place], self.edges[place].regime, place] = mismatch[place]
        return terms


def responses(directions: Directions, blocks: Sequence[Block]) -> dict[str, Array]:
    """The change in each claim at fixed states, and in each moving scalar, with a last axis of directions."""
    iterate = directions.iterate
    shifts = {name: np.eye(directions.count)[places] for name, places in directions.scalars.items()}
    for block in blocks:
        workings = [iterate.workings[name] for name in block.names]
        sources = [_source_change(working.system, working.equation, shifts) for working in workings]
        if block.method == "marched":
            name, nothing = block.names[0], np.zeros((*iterate.shape, directions.count))
            start = nothing + change(iterate, partial(terminal_value, iterate, name), shifts)
            edge_terms = partial(directions.edge_terms, workings[0].equation)
            shifts[name], shifts[name + AVERAGE] = march_response(workings[0], start, nothing + sources[0], edge_terms)
            continue
        right = [
            source + directions.edge_terms(working.equation, iterate.values[name])
            for name, working, source in zip(block.names, workings, sources, strict=True)
        ]
        solved = workings[0].factors.solve(np.stack(right, axis=2) if len(right) > 1 else right[0][:, :, None])
        for place, name in enumerate(block.names):
            shifts[name] = solved[:, :, place]
    return shifts


def _source_change(system: System, equation: Equation, shifts: dict[str, Array]) -> Array | float:
    plan, name = system.iterate.task.plan, equation.name
    if plan.inputs[name].isdisjoint(shifts):
        return 0.0
    current = not plan.varying_operator[name] and plan.direct
    known = (equation.state, equation.source) if current else None
    return change(system.iterate, partial(system.imbalance, equation), shifts, known)
