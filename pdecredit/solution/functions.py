"""A solved claim or policy as a function of the state."""

import copy
from collections.abc import Mapping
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
from pdecredit.problem.problem import states_of
from pdecredit.problem.queries import Pairs, checked_at, checked_horizons, shaped
from pdecredit.problem.view import Along, At, derivative_along
from pdecredit.solver.product_solved import solve_any
from pdecredit.solver.sensitivity import has_direct_responses
from pdecredit.solver.solved import Solved


class SolvedFunction:
    """Call it with states to get estimates ordered (regime, at, time left), less the axes they lack.

    A state or time outside what was solved for triggers a new solve, so the tolerance holds there too. Given
    the column `s.x`, it returns a column for each regime, so that it can be a payoff in another problem.
    States may be given by name, and each defaults to its `start`. With two, the axes are (regime, first, second, time).
    """

    def __init__(self, solved: Solved, name: str) -> None:
        self._solved, self._name = solved, name

    def __repr__(self) -> str:
        return (
            f"<{self._name} as a function of {' and '.join(state.name for state in states_of(self._solved.problem))}>"
        )

    def __call__(
        self,
        at: At | None = None,
        time_left: ArrayLike | None = None,
        *,
        regime: str | int | None = None,
        **states: ArrayLike,
    ) -> Estimate:
        """The value; for a claim that matures, at issue unless `time_left` is given."""
        return self._read(_named(at, states), time_left, 0, regime)

    def slope(
        self,
        at: At | None = None,
        time_left: ArrayLike | None = None,
        *,
        regime: str | int | None = None,
        along: Along = None,
        **states: ArrayLike,
    ) -> Estimate:
        """The first derivative with respect to the state, or to the one that `along` names."""
        return self._read(
            _named(at, states), time_left, derivative_along(states_of(self._solved.problem), 1, along), regime
        )

    def curvature(
        self,
        at: At | None = None,
        time_left: ArrayLike | None = None,
        *,
        regime: str | int | None = None,
        along: Along = None,
        **states: ArrayLike,
    ) -> Estimate:
        """The second derivative. `along` may name both states, for the cross derivative."""
        return self._read(
            _named(at, states), time_left, derivative_along(states_of(self._solved.problem), 2, along), regime
        )

    def average(self, at: At | None = None, **states: ArrayLike) -> Estimate:
        """A maturing claim's value averaged over every time left."""
        problem = self._solved.problem
        maturity = problem.claims[self._name].maturity if self._name in problem.claims else None
        if maturity is None:
            raise InputError(f"{self._name!r} has no maturity to average over")
        points, times = checked_at(problem, _named(at, states)), checked_horizons(maturity)
        found = self._solved.over_time(self._name, points.ravel(), times.ravel(), "integral")
        return shaped(problem, found, points, times) / maturity

    def sensitivity(self, at: At | None = None, *, to: str, **states: ArrayLike) -> Estimate:
        """The derivative with respect to a given scalar, or to the fixed boundary "lower" or "upper".

        Chosen boundaries and unknowns adjust. A last axis lists the scalar's entries, or the boundary's regimes.
        With controls, early exercise or two states it takes six more solves for each entry, with a far wider error.
        """
        problem = self._solved.problem
        points = checked_at(problem, _named(at, states))
        solved = self._solved.covering(points.ravel())
        direct = problem.second is None and has_direct_responses(solved.main)
        if direct or isinstance(problem.scalars.get(to), Unknown | None):
            found = solved.sensitivity(self._name, points.ravel(), to)
        else:
            found = _by_whole_solves(solved, self._name, points, to)
        listed = problem.has_regimes if to in ("lower", "upper") else self._solved.main.scalars[to].ndim == 1
        found = shaped(problem, found, points, found.value[0, 0] if listed else found.value[0, 0, 0])
        return found.labelled(*(to if axis == "horizon" else axis for axis in found.axes or ()))

    def _read(self, at: At | None, time_left: ArrayLike | None, derivative: int, regime: str | int | None) -> Estimate:
        problem = self._solved.problem
        if (
            problem.second is None
            and isinstance(at, np.ndarray)
            and at.shape[1:] == (1,)
            and np.asarray(time_left).ndim == 0
        ):
            found = self._read(at[:, 0], time_left, derivative, regime)
            return Estimate(np.atleast_2d(found.value).T, np.atleast_2d(found.error).T)
        found = self._in_every_regime(checked_at(problem, at), time_left, derivative)
        place = None if regime is None else problem.regimes.index(regime)
        return found[place] if place is not None and problem.has_regimes else found

    def _in_every_regime(self, points: Array | Pairs, time_left: ArrayLike | None, derivative: int) -> Estimate:
        solved, problem = self._solved, self._solved.problem
        if self._name in problem.controls and (derivative or time_left is not None):
            raise InputError(f"the policy {self._name!r} gives only its value; for a claim that matures, at issue")
        if time_left is None:
            return shaped(problem, solved.table(self._name, points.ravel(), derivative), points)
        times = checked_horizons(time_left, "time_left")
        return shaped(
            problem, solved.over_time(self._name, points.ravel(), times.ravel(), "value", derivative), points, times
        )


def _named(at: At | None, states: Mapping[str, ArrayLike]) -> At | None:
    if states and at is not None:
        raise InputError("give the states by name or in at, not both")
    return states or at


def _by_whole_solves(solved: Solved, name: str, points: Array | Pairs, to: str) -> Estimate:
    """The derivative by each entry of a given scalar, by (point, regime, entry)."""
    given, numerics = solved.main.scalars[to], solved.main.task.numerics
    share = 0.4 * numerics.tol**0.2  # balances the solves' errors against that of a fourth-order difference
    numerics = replace(numerics, tol=max(numerics.tol * share**0.5, MIN_TOL))  # a difference magnifies them

    def values(entry: int, value: float) -> Estimate:
        problem, moved = copy.copy(solved.problem), given.copy()
        moved.flat[entry] = value
        problem.scalars = problem.scalars | {to: moved}
        return solve_any(problem, numerics, points, guess=solved).table(name, points.ravel())

    found = [
        derivative(partial(values, entry), value, step=share * (abs(value) or 0.1))
        for entry, value in enumerate(given.ravel().tolist())
    ]
    return Estimate(np.stack([each.value for each in found], -1), np.stack([each.error for each in found], -1))
