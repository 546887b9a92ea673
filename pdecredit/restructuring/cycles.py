"""Firms that start again when they stop, as plain processes: one cycle for each way of starting."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy.formula import Gap
from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.refinement import Levels, refine
from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, Resolution, Scheme, first_resolution
from pdecredit.arrays import Array
from pdecredit.credit.process import Process
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.system import System
from pdecredit.errors import SolveError
from pdecredit.estimate import Estimate
from pdecredit.grid.operator import Operator
from pdecredit.mesh.layout import Layout, given_edges, in_order
from pdecredit.mesh.mesher import Mesher
from pdecredit.mesh.scales import typical_length
from pdecredit.mesh.task import Task
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.claims import Claim
from pdecredit.problem.plan import make_plan
from pdecredit.problem.probe import kinks_at
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import Coefficient, State
from pdecredit.solver.starts import measured_scales

_ROUNDING = 1e-11
_TYPICAL_SPACE = {2: 0.05, 4: 0.13, 6: 0.18, 8: 0.2}  # by order: the error is about (this / space) ** order
_SPACE_RATIO_AT_ORDER_8 = 1.35


def first_cycle_resolution(numerics: Numerics) -> Resolution:
    """The resolution asked for, or one whose error is likely to be about the tolerance."""
    tol, order = numerics.tol, numerics.order
    space, time = max(_TYPICAL_SPACE[order] * tol ** (-1 / order), 1.0), max(0.4 * tol ** (-1 / 7), 1.0)
    return first_resolution(numerics, space, time, (math.log(1 / tol) + 2) / DECAY_TO_FAR_EDGE)


def cycle_scheme(numerics: Numerics) -> Scheme:
    return Scheme.of_order(numerics.order, space_ratio=_SPACE_RATIO_AT_ORDER_8 if numerics.order == 8 else None)


class _Numbers(Levels[Array]):
    """An array of numbers that is computed afresh at each resolution."""

    def __init__(self, compute: Callable[[Resolution], Array], what: str, numerics: Numerics) -> None:
        self._compute, self._what, self._numerics = compute, what, numerics

    def solve(self, resolutions: Sequence[Resolution], start: Array | None) -> Array:
        if not np.isfinite(found := self._compute(resolutions[0])).all():
            raise SolveError(f"{self._what} is not finite")
        return found

    def scheme(self, level: Array) -> Scheme:
        return cycle_scheme(self._numerics)

    def compare(self, fine: Array, coarse: Array) -> Gap:
        return Gap(float((np.abs(fine - coarse) / np.maximum(np.abs(fine), 1.0)).max(initial=0.0)), self._what)

    def unsettled(self, level: Array) -> float:
        return _ROUNDING


class Discretised(NamedTuple):
    """One cycle on a grid. `nodes` and `weights` read a table at each regime's starting state."""

    candidate: Candidate
    operator: Operator
    discount: Array
    nodes: Array
    weights: Array

    def at_start(self, table: Array, regime: int) -> Array:
        return np.asarray(self.weights[regime] @ table[self.nodes[regime], regime])

    def stopped(self, side: int) -> Array:
        return np.asarray(self.candidate.mesh.sides == side)


@dataclass(frozen=True, eq=False)
class Cycles:
    """A firm that starts in regime k does so at `starts[k]`, and then follows cycle `cycle_of[k]`.

    `lower` and `upper` are by (cycle, regime), and `error` is their relative error.
    """

    processes: Sequence[Process]
    cycle_of: Array
    starts: Array
    lower: Array
    upper: Array
    error: float

    @property
    def problem(self) -> Problem:
        return self.processes[0].problem

    @property
    def numerics(self) -> Numerics:
        return self.processes[0].numerics

    def state_at(self, cycle: int, points: Array) -> State:
        """What a user's function sees at these states."""
        return self.processes[cycle].state_at(points)

    def discretise(
        self,
        measure_name: str,
        resolution: Resolution,
        horizons: Sequence[float],
        discount: Coefficient = 0.0,
        knots: Sequence[float] = (),
    ) -> list[Discretised]:
        """Minus the generator of each cycle, on a grid that resolves the first of the `horizons`."""
        base = self.processes[0].with_claims({}, measure_name)
        kinks = [*knots, *kinks_at(self.problem, self.processes[0].scalars)]
        kinks += [edge.position for edge in self.processes[0].layout.edges if edge.side == CONTINUE]
        claims = {"curve": Claim(discount=discount, maturity=float(horizons[-1]), far_slope=0.0)}
        focus, found, scales = (float(self.starts.min()), float(self.starts.max())), [], None
        for lower, upper in zip(self.lower, self.upper, strict=True):
            problem = Problem(base.state, base.regimes, claims=claims, lower=lower, upper=upper, kinks=kinks)
            task = Task(problem, make_plan(problem, {}, focus[0]), self.numerics, focus, tuple(horizons))
            mesher = Mesher(task, typical_length(task, {}, focus[0]), focus[0])
            layout = Layout(in_order(given_edges(problem)))
            scales = scales or measured_scales(Candidate.blank(task, mesher.survey(layout, {}), {}))
            candidate = Candidate.blank(task, mesher.fitted(layout, {}, scales, resolution), {})
            equation = System(candidate).equation(candidate, "curve")
            found.append(
                Discretised(candidate, equation.operator, equation.discount, *candidate.grid.interpolation(self.starts))
            )
        return found

    def refined(self, compute: Callable[[Resolution], Array], what: str) -> Estimate:
        """What `compute` finds, refined until it is within `tol` of each number's size, or of 1."""
        numerics = replace(self.numerics, tol=max(self.numerics.tol, 2 * _ROUNDING))
        with np.errstate(all="ignore"):
            found = refine(_Numbers(compute, what, numerics), numerics, [first_cycle_resolution(numerics)])
            estimate = found.estimate(np.asarray, 1.0)
            return self._with_policy_error(estimate.value, estimate.error)

    def _with_policy_error(self, value: Array, error: Array) -> Estimate:
        """A chance p of covering a distance d changes by about 2 p |log p| / d for each unit by which d does."""
        own = np.arange(len(self.starts))
        ends = np.array([self.lower[self.cycle_of, own], self.upper[self.cycle_of, own]])
        room = np.abs(np.log(ends / self.starts) if self.problem.state.positive else ends - self.starts).min()
        size = np.abs(value)
        rarity = -np.log(np.clip(size, 1e-300, 1.0))
        return Estimate(value, error + self.error / min(room, 1.0) * size * (1 + 2 * rarity))
