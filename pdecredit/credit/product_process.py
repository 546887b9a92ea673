"""Two states of a solved problem as a plain process: its curves fixed and its policy frozen."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.credit.process import Frozen, Process
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.curve_conditions import product_of
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.mesh.curves import CurvedLayout, curved, curves_of, given_curves
from pdecredit.problem.boundaries import CONTINUE, LOWER, SIDES, STOP, Reflecting, chooser
from pdecredit.problem.claims import Claim
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.probe import clock_names, kinks_at
from pdecredit.problem.problem import Problem, physical_states, states_of
from pdecredit.problem.queries import Pairs, checked_horizons
from pdecredit.problem.regimes import Regimes
from pdecredit.problem.view import State, evaluate, levels_of
from pdecredit.solver.product_compare import boundary_along
from pdecredit.solver.product_solved import ProductSolved
from pdecredit.solver.solved import Solved


class ProductProcess(Process):
    def __init__(self, problem: Problem, numerics: Numerics, solved: Solved | None) -> None:
        super().__init__(problem, numerics, solved)
        curves = given_curves(problem, self.scalars) if solved is None else curves_of(solved.main.mesh.layout)
        self.layout: CurvedLayout = curved(*curves)
        self.second = states_of(self.problem)[1]

    def covering(self, points: Array) -> "ProductProcess":
        solved = self.solved
        if isinstance(solved, ProductSolved) and not (solved.main.task.plan.direct and self._is_given()):
            solved = solved.covering(points)
        return self if solved is self.solved else ProductProcess(self.stated, self.numerics, solved)

    def running(self, states: Pairs) -> Pairs:
        sides = self.layout.sides_at(states.ravel(), len(self.problem.regimes)).reshape(states.first.size, -1)
        live = np.isin(sides, (CONTINUE, *self.problem.reflecting)).any(axis=1)
        return Pairs(states.first.ravel()[live], states.second) if live.any() else states

    def _is_given(self) -> bool:
        return not (self.problem.has_conditions or any(map(chooser, self.problem.boundaries.values())))

    def along(self, side: int, second: Array) -> Estimate:
        """The lower or upper boundary by (level of the second state, regime)."""
        if isinstance(self.solved, ProductSolved):
            return self.solved.along(side, second)
        return Estimate(self.levels_along(side, second))

    def levels_along(self, side: int, second: Array) -> Array:
        """The same with no error, and no new solve however far out the levels are."""
        if self.solved is not None:
            return boundary_along(self.solved.main, side, second)[0]
        return self.layout.along(side, len(self.problem.regimes), second, self.problem.state.limits[side != LOWER])

    def boundary(self, side: int, given: Mapping[str, ArrayLike], time_left: ArrayLike | None = None) -> Estimate:
        """The same in the order and with the axes that users see. It is the same at all times."""
        levels = np.asarray(self.second_levels(given))
        times = checked_horizons(0.0 if time_left is None else time_left, "time_left")
        found = self.along(side, levels.ravel())
        value, error = (table.T[..., None].repeat(times.size, axis=2) for table in (found.value, found.error))
        index = tuple(slice(None) if kept else 0 for kept in (self.problem.has_regimes, levels.ndim, times.ndim))
        return Estimate(value, error, ("regime", self.second.name, "horizon"))[index]

    def thresholds(self, side: int) -> Estimate:
        return self.boundary(side, {})

    def second_under(self, measure: str) -> Diffusion:
        return physical_states(self.problem)[1] if measure == "p" else self.second

    def changing_reads(self, state: Diffusion, regimes: Regimes) -> set[str]:
        with np.errstate(all="ignore"):
            inspector = self._inspector()
            reads = inspector.second_motion(self.second) | inspector.second_motion(physical_states(self.problem)[1])
        timed = clock_names(self.problem) if self.solved is None else self.solved.main.task.plan.timed
        return super().changing_reads(state, regimes) | (reads & timed)

    def with_claims(self, claims: Mapping[str, Claim], measure: str) -> Problem:
        problem, boundaries = self.problem, dict[str, Any]()
        for side, rule in problem.boundaries.items():
            if side == STOP or (isinstance(rule, Reflecting) and rule.chosen_by):
                kind = "a stop region" if side == STOP else "a chosen barrier"
                raise InputError(f"with two states, {kind} has no credit curves; use a lower or upper boundary")
            if isinstance(rule, Reflecting):
                boundaries[SIDES[side]] = Reflecting(rule.level)
            else:
                is_level = not (callable(rule) or hasattr(rule, "guess"))
                boundaries[SIDES[side]] = rule if is_level else partial(self._levels_seen, side)
        state, regimes = self.dynamics(measure)
        seen_from = self._viewer(self.changing_reads(*self.stated_dynamics(measure)))
        correlation = problem.correlation
        if callable(correlation):
            correlation = lambda view: evaluate(problem.correlation, seen_from(view), "the correlation")  # noqa: E731
        return Problem(
            [state, Frozen(self.second_under(measure), self.second, seen_from)],
            regimes if problem.has_regimes else None,
            claims=claims,
            correlation=correlation,
            kinks=kinks_at(problem, self.scalars) if isinstance(state, Frozen) else (),
            **boundaries,
        )

    def _levels_seen(self, side: int, view: State) -> Array:
        levels = self.levels_along(side, levels_of(view, self.second.name)[:, 0])
        return np.where(
            levels == self.problem.state.limits[side != LOWER], -math.inf if side == LOWER else math.inf, levels
        )

    def boundary_error(self, horizon: float = math.inf) -> float:
        if self.solved is None or self._is_given():
            return 0.0
        solved, levels = self.solved, product_of(self.solved.main)[1].terrain.samples[1]
        errors = [0.0]
        for side in self.problem.boundaries.keys() - {STOP}:
            with np.errstate(all="ignore"):
                value, cell = boundary_along(solved.main, side, levels)
                found = solved.refined.estimate(partial(_levels_of, side, levels), 0.0)
                errors.append(
                    np.nan_to_num(np.fmax(found.error, cell) / (value if self.problem.state.positive else 1)).max()
                )
        return float(max(errors))


def _levels_of(side: int, second: Array, level: Candidate) -> Array:
    return boundary_along(level, side, second)[0]
