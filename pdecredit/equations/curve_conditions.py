"""The conditions that place free curves and unknown scalars, and what moving them does to the discrete equations.

A curve's level on one line changes only the rows within a stencil of it. So lines that are further apart than that
are moved together, and a few differences give the effect of them all (Curtis, Powell and Reid 1974).
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.advantage import offer, sign
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.linearise import change
from pdecredit.equations.product_system import system_of
from pdecredit.equations.system import Equation, terminal_value
from pdecredit.grid.product import ProductGrid, RootGrid
from pdecredit.grid.product_operator import end_condition
from pdecredit.mesh.curves import curves_of
from pdecredit.mesh.mesh import Sheet
from pdecredit.problem.boundaries import SIDES, ChosenBy, Reflecting
from pdecredit.problem.claims import Unknown
from pdecredit.problem.reads import unknown_condition
from pdecredit.problem.view import CURVATURE, SLOPE, State, evaluate

_VANISHED = 1e-6


def product_of(candidate: Candidate) -> tuple[ProductGrid, Sheet]:
    grid, sheet = candidate.grid, candidate.mesh.sheet
    assert isinstance(grid, ProductGrid) and sheet is not None
    return grid, sheet


def free_curves(candidate: Candidate) -> list[int]:
    return [index for index, curve in enumerate(curves_of(candidate.mesh.layout)) if curve.free]


def unknowns(candidate: Candidate) -> list[str]:
    return [name for name, rule in candidate.problem.scalars.items() if isinstance(rule, Unknown)]


def curve_condition(candidate: Candidate, side: int) -> tuple[Callable[[State], Array], int]:
    """A function, and which of its derivatives vanishes on a free boundary."""
    rule = candidate.problem.boundaries[side]
    if isinstance(rule, ChosenBy):  # smooth pasting
        return lambda state: sign(rule) * state.value(rule.claim) - offer(candidate, side, state), SLOPE
    if isinstance(rule, Reflecting):  # super contact
        return lambda state: state.value(rule.chosen_by or "") + 0 * offer(candidate, side, state), CURVATURE
    return partial(evaluate, rule.condition, what=f"the {SIDES[side]} condition"), 0


def on_curve(candidate: Candidate, index: int, table: Array, derivative: int) -> Array:
    """A table by (node, regime, ...) or its derivative along the lines, on one curve: by (line, its regimes, ...)."""
    (grid, sheet), regimes = product_of(candidate), curves_of(candidate.mesh.layout)[index].regimes
    place, rows = sheet.places[index], table.reshape(*grid.table.shape, *table.shape[1:])
    if not derivative:
        return rows[place][:, regimes]
    differences = (rows[grid.pattern.window[place]] - rows[place])[:, :, regimes]
    return np.einsum("jk,kj...->j...", grid.along[place, :, derivative - 1], differences)


def curve_residual(candidate: Candidate, index: int) -> Array:
    """By (line, regime among the curve's)."""
    function, derivative = curve_condition(candidate, curves_of(candidate.mesh.layout)[index].side)
    return on_curve(candidate, index, function(candidate.state()), derivative)


def residuals(candidate: Candidate) -> Array:
    """Those of each free curve on each line, as the mean of its regimes; then those of the unknown scalars."""
    parts = [curve_residual(candidate, index).mean(axis=1) for index in free_curves(candidate)]
    parts += [unknown_condition(candidate.problem, name, candidate.state()) for name in unknowns(candidate)]
    return np.concatenate(parts)


def end_rows(candidate: Candidate, index: int) -> dict[int, Array]:
    """For each end line on which a curve's condition says nothing, the weights of a difference of its levels that
    vanishes instead. That is at a far edge, and at a limit at which the first state has no volatility."""
    (grid, sheet), found = product_of(candidate), {}
    across, limits = grid.across, sheet.terrain.second.coordinate.limits
    for end in (0, len(across) - 1):
        if across.x[end] in limits:
            diffusion = on_curve(candidate, index, candidate.motion().diffusion, 0)
            if (diffusion[end] > _VANISHED * diffusion[len(across) // 2]).all():
                continue
        found[end] = np.zeros(len(across))
        if across.x[end] in limits and isinstance(across, RootGrid):
            found[end][across.window[0]] = across.roots.first[0]
        else:
            lines, weights = end_condition(across, end)
            found[end][lines] = weights
    return found


class _Bump(NamedTuple):
    """A candidate with the same values at nodes that have moved. Each line has felt the `step` in one `direction`."""

    candidate: Candidate
    direction: Array
    step: float


class CurveDirections:
    """The things that move, in order: each free curve on each line, then every entry of the unknown scalars.

    Shifts in these directions are at fixed nodes, which move with the curves. `moved` gives the candidate after a
    step, and `steps` are those to difference by.
    """

    def __init__(self, candidate: Candidate, moved: Callable[[Array], Candidate], steps: Array) -> None:
        self._candidate, self.count, self.scalars = candidate, len(steps), dict[str, slice]()
        self._grid = product_of(candidate)[0]
        window, lines, self._bumps = self._grid.across.window, self._grid.stride, list[_Bump]()
        self._on_curves, colours = len(free_curves(candidate)) * lines, window.shape[1]
        felt = [
            first + window[window % colours == colour]
            for first in range(0, self._on_curves, lines)
            for colour in range(colours)
        ]
        for direction in (*felt, *(np.full(lines, place) for place in range(self._on_curves, self.count))):
            step = np.zeros(self.count)
            step[direction] = steps[direction[0]]
            self._bumps.append(_Bump(moved(step), direction, float(steps[direction[0]])))
        self._systems = [system_of(each) for each in (candidate, *(bump.candidate for bump in self._bumps))]
        self._equations: dict[str, list[Equation]] = {}

    def _spread(self, tables: list[Array]) -> Array:
        """By (node, regime, direction), from a table by (node, regime) for the candidate and for each bump."""
        base, nodes = tables[0], np.arange(len(self._grid))
        terms = np.zeros((*base.shape, self.count), dtype=base.dtype)
        for bump, table in zip(self._bumps, tables[1:], strict=True):
            terms[nodes, :, bump.direction[nodes % self._grid.stride]] = (table - base) / bump.step
        return terms

    def _candidates(self) -> list[Candidate]:
        return [self._candidate, *(bump.candidate for bump in self._bumps)]

    def edge_terms(self, equation: Equation, values: Array) -> Array:
        """The change in a claim's residual at these values."""
        if (name := equation.name) not in self._equations:
            pairs = zip(self._systems, self._candidates(), strict=True)
            self._equations[name] = [system.equation(each, name) for system, each in pairs]
        return self._spread([each.residual(values) for each in self._equations[name]])

    def final_terms(self, name: str) -> Array:
        """The change in a claim's payoff at maturity."""
        maturity = self._candidate.problem.claims[name].maturity
        final = (each._replace(time_left=0.0, maturity=maturity) for each in self._candidates())
        return self._spread([terminal_value(each, name, each.state()) for each in final])

    def jacobian(self, shifts: Mapping[str, Array]) -> Array:
        """That of `residuals`, given the claims' shifts."""
        candidate, rows, lines = self._candidate, [], np.arange(self._grid.stride)
        for index in free_curves(candidate):
            function, derivative = curve_condition(candidate, curves_of(candidate.mesh.layout)[index].side)
            moved = change(candidate, function, shifts) + np.zeros((*candidate.shape, self.count))
            rows.append(on_curve(candidate, index, moved, derivative).mean(axis=1))
            base = curve_residual(candidate, index)
            for bump in self._bumps:
                rows[-1][lines, bump.direction] += (curve_residual(bump.candidate, index) - base).mean(
                    axis=1
                ) / bump.step
        if self.count > self._on_curves:
            rows += self._scalar_rows(shifts)
        return np.concatenate(rows)

    def _scalar_rows(self, shifts: Mapping[str, Array]) -> list[Array]:
        """An unknown's condition reads claims at fixed states, past which the nodes move."""
        candidate, first = self._candidate, self._on_curves
        travel = self._spread([each.grid.x[:, None] for each in self._candidates()])
        moves = {name: shift - candidate.local(name, SLOPE)[..., None] * travel for name, shift in shifts.items()}
        for name in unknowns(candidate):
            moves[name] = np.eye(self.count)[first : (first := first + candidate.scalars[name].size)]
        conditions = (partial(unknown_condition, candidate.problem, name) for name in unknowns(candidate))
        return [
            change(candidate, each, moves) + np.zeros((len(each(candidate.state())), self.count)) for each in conditions
        ]
