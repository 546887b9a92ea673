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
        self.nodes = np.array([iterate.mesh.edge_nodes[index] for index in edges], dtype=int)
        probes = np.array([iterate.mesh.probe_nodes[index] for index in edges], dtype=int).reshape(-1, 2)
        self.probes, self._wide_probes = probes.T
        self.regimes = np.array([edge.regime for edge in self.edges], dtype=int)
        self.positions = np.array([edge.position for edge in self.edges])
        self.by_side: dict[int, list[int]] = {}
        for place, edge in enumerate(self.edges):
            self.by_side.setdefault(edge.side, []).append(place)
        self.count = len(edges)
        self.scalars: dict[str, slice] = {}
        for name in scalars:
            self.scalars[name] = slice(self.count, self.count + iterate.scalars[name].size)
            self.count += iterate.scalars[name].size

    def derivative(self, table: Array, order: int, *, roughly: bool = False) -> Array:
        """A derivative of a table by (node, regime, ...) at each edge, or `roughly` there but safe from rounding."""
        grid, probes = self.iterate.grid, self._wide_probes if roughly else self.probes
        here = table[probes, self.regimes]
        if order == 0:
            return here
        weights = grid.stencils[probes, order - 1]
        differences = table[grid.window[probes], self.regimes[:, None]] - here[:, None]
        return np.vecdot(weights, differences) if table.ndim == 2 else (weights[:, None] @ differences)[:, 0]

    def edge_terms(self, equation: Equation, values: Array) -> Array:
        """Moving a boundary by db adds (payoff slope - value slope) db to the value held there."""
        terms = np.zeros((*values.shape, self.count), dtype=values.dtype)
        for side, places in self.by_side.items():
            if side in equation.payoffs:
                mismatch = self.derivative(equation.payoffs[side] - values, 1)
            else:  # a reflecting boundary holds the slope instead
                mismatch = -self.derivative(values, 2, roughly=True)
            terms[self.nodes[places], self.regimes[places], places] = mismatch[places]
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
