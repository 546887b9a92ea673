"""A solved claim or policy as a function of the state."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.credit.optimise import derivative
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.limits import MIN_TOL
from pdecredit.problem.claims import Unknown
from pdecredit.problem.queries import checked_horizons, checked_states, shaped
from pdecredit.solver.sensitivity import has_direct_responses
from pdecredit.solver.solved import Solved, solve_problem


class SolvedFunction:
    """Call it with states to get estimates ordered (regime, at, time left), less the axes they lack.

    A state or time outside what was solved for triggers a new solve, so the tolerance holds there too. Given
    the column `s.x`, it returns a column for each regime, so that it can be a payoff in another problem.
    """

    def __init__(self, solved: Solved, name: str) -> None:
        self._solved, self._name = solved, name

    def __repr__(self) -> str:
        return f"<{self._name} as a function of {self._solved.problem.state.name}>"

    def __call__(
        self, at: ArrayLike, time_left: ArrayLike | None = None, *, regime: str | int | None = None
    ) -> Estimate:
        """The value; for a claim that matures, at issue unless `time_left` is given."""
        return self._read(at, time_left, 0, regime)

    def slope(self, at: ArrayLike, time_left: ArrayLike | None = None, *, regime: str | int | None = None) -> Estimate:
        return self._read(at, time_left, 1, regime)

    def curvature(
        self, at: ArrayLike, time_left: ArrayLike | None = None, *, regime: str | int | None = None
    ) -> Estimate:
        return self._read(at, time_left, 2, regime)

    def average(self, at: ArrayLike) -> Estimate:
        """A maturing claim's value averaged over every time left."""
        problem = self._solved.problem
        maturity = problem.claims[self._name].maturity if self._name in problem.claims else None
        if maturity is None:
            raise InputError(f"{self._name!r} has no maturity to average over")
        points, times = checked_states(problem.state, at), checked_horizons(maturity)
        return (
            shaped(
                problem, self._solved.over_time(self._name, points.ravel(), times.ravel(), "integral"), points, times
            )
            / maturity
        )

    def sensitivity(self, at: ArrayLike, *, to: str) -> Estimate:
        """The derivative with respect to a given scalar, or to the fixed boundary "lower" or "upper".

        Chosen boundaries and unknowns adjust. A last axis lists the scalar's entries, or the boundary's regimes.
        With controls or early exercise it takes six more solves for each entry, and its error is much wider.
        """
        problem = self._solved.problem
        points = checked_states(problem.state, at)
        solved = self._solved.covering(points.ravel())
        if has_direct_responses(solved.main) or isinstance(problem.scalars.get(to), Unknown | None):
            found = solved.sensitivity(self._name, points.ravel(), to)
        else:
            found = _by_whole_solves(solved, self._name, points.ravel(), to)
        listed = problem.has_regimes if to in ("lower", "upper") else self._solved.main.scalars[to].ndim == 1
        found = shaped(problem, found, points, found.value[0, 0] if listed else found.value[0, 0, 0])
        return found.labelled(*(to if axis == "horizon" else axis for axis in found.axes or ()))

    def _read(self, at: ArrayLike, time_left: ArrayLike | None, derivative: int, regime: str | int | None) -> Estimate:
        problem = self._solved.problem
        if isinstance(at, np.ndarray) and at.shape[1:] == (1,) and np.asarray(time_left).ndim == 0:
            found = self._read(at[:, 0], time_left, derivative, regime)
            return Estimate(np.atleast_2d(found.value).T, np.atleast_2d(found.error).T)
        found = self._in_every_regime(at, time_left, derivative)
        place = None if regime is None else problem.regimes.index(regime)
        return found[place] if place is not None and problem.has_regimes else found

    def _in_every_regime(self, at: ArrayLike, time_left: ArrayLike | None, derivative: int) -> Estimate:
        solved, problem = self._solved, self._solved.problem
        points = checked_states(problem.state, at)
        if self._name in problem.controls and (derivative or time_left is not None):
            raise InputError(f"the policy {self._name!r} gives only its value; for a claim that matures, at issue")
        if time_left is None:
            return shaped(problem, solved.table(self._name, points.ravel(), derivative), points)
        times = checked_horizons(time_left, "time_left")
        return shaped(
            problem, solved.over_time(self._name, points.ravel(), times.ravel(), "value", derivative), points, times
        )


def _by_whole_solves(solved: Solved, name: str, points: Array, to: str) -> Estimate:
    """The derivative by each entry of a given scalar, by (point, regime, entry)."""
    given, numerics = solved.main.scalars[to], solved.main.task.numerics
    share = 0.4 * numerics.tol**0.2  # balances the solves' errors against that of a fourth-order difference
    numerics = replace(numerics, tol=max(numerics.tol * share**0.5, MIN_TOL))  # a difference magnifies them

    def values(entry: int, value: float) -> Estimate:
        problem, moved = copy.copy(solved.problem), given.copy()
        moved.flat[entry] = value
        problem.scalars = problem.scalars | {to: moved}
        return solve_problem(problem, numerics, points, guess=solved).table(name, points)

    found = [
        derivative(partial(values, entry), value, step=share * (abs(value) or 0.1))
        for entry, value in enumerate(given.ravel().tolist())
    ]
    return Estimate(np.stack([each.value for each in found], -1), np.stack([each.error for each in found], -1))
