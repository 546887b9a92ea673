"""A stand-in for the solution, with which a user's functions can be called before there is one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError, unknown_name
from pdecredit.problem.claims import Mean, Unknown
from pdecredit.problem.problem import Problem, states_of
from pdecredit.problem.view import AVERAGE, TIME, TIME_LEFT, Read, Second, State, evaluate

Clock = tuple[float, float | None]
"""The years from today, and the time left."""


def clock_names(problem: Problem) -> set[str]:
    """The names that tell the time. A user's own `time` comes first."""
    taken = TIME in problem.claims or TIME in problem.controls or TIME in problem.scalars
    return {TIME_LEFT} if taken else {TIME, TIME_LEFT}


def today(problem: Problem) -> Clock:
    maturities = {claim.maturity for claim in problem.claims.values()}
    return 0.0, maturities.pop() if len(maturities) == 1 else None


def first_scalars(problem: Problem) -> dict[str, Array]:
    """Each given scalar, and the guess for each unknown one."""
    scalars = {}
    for name, given in problem.scalars.items():
        try:
            scalars[name] = np.array(given.guess if isinstance(given, Unknown | Mean) else given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"scalar {name!r} must be a number, a list of numbers or an Unknown") from None
        if scalars[name].ndim > 1 or not np.isfinite(scalars[name]).all():
            raise InputError(f"scalar {name!r} must be a finite number or a list of them")
    return scalars


class Probe:
    """At the column of states `x`, every claim is worth 1 unless it is among `values`, and the `clock`
    shows this time and time left. A second state is at the column `y`, or else at its start."""

    def __init__(
        self,
        problem: Problem,
        scalars: Mapping[str, Array],
        x: Array,
        values: Mapping[str, Array] | None = None,
        clock: Clock = (0.0, 1.0),
        y: Array | None = None,
    ) -> None:
        self._y, self._second = y, None
        if problem.second is not None:
            self._second = Second(states_of(problem), np.full(x.shape, problem.second.start or 0.0) if y is None else y)
        self._clock = {TIME: clock[0], TIME_LEFT: clock[1]}
        self._problem, self.regimes, self._scalars, self._x = problem, problem.regimes, scalars, x
        self._values, self._ones = {} if values is None else values, np.ones((len(x), len(self.regimes)))
        self._guessing: set[str] = set()

    def state(self, bumps: Mapping[Read, Any] | None = None) -> State:
        return State(self, self._x, bumps, self._second)

    def local(self, name: str, derivative: int) -> Any:
        problem = self._problem
        if name in self._scalars or (name in self._clock and name in clock_names(problem)):
            if derivative:
                raise InputError(f"{name!r} does not depend on the state, so it has no slope or curvature")
            if (found := self._scalars.get(name, self._clock.get(name))) is None:
                raise InputError("it reads 'time_left', but no one maturity says how much time is left; use s.time")
            return found
        if name in problem.controls:
            return self._first_policy(name)
        claim = name.removesuffix(AVERAGE)
        if claim not in problem.claims:
            known = [*problem.claims, *problem.controls, *problem.scalars]
            if problem.second is not None:
                raise unknown_name(
                    "state, claim, control or scalar", claim, [*known, problem.state.name, problem.second.name]
                )
            raise unknown_name("claim, control or scalar", claim, [*known, "x"])
        if claim != name and problem.claims[claim].maturity is None:
            raise InputError(f"{claim!r} has no maturity to average over")
        return self._ones if derivative else self._values.get(name, self._ones)

    def _first_policy(self, name: str) -> Array:
        control = self._problem.controls[name]
        if control.guess is None or name in self._guessing:
            return self._ones * control.first_policy
        inner = Probe(self._problem, self._scalars, self._x, self._values, y=self._y)
        inner._guessing = {name, *self._guessing}  # a guess may read controls, its own among them
        policy = evaluate(control.guess, inner.state(), f"the guess of {name!r}")
        if len(policy) > 1 and np.isnan(policy).all():
            raise InputError(f"the guess of {name!r} is nan at every state")
        return policy

    def remote(self, name: str, derivative: int, points: Array, columns: Array) -> Array:
        if np.ndim(self.local(name, derivative)) < 2:
            raise InputError(f"{name!r} does not depend on the state; read it as s.{name}")
        return np.ones(np.broadcast_shapes(points.shape[:-1] if self._second else points.shape, columns.shape))


def kinks_at(problem: Problem, scalars: Mapping[str, Array]) -> list[float]:
    """The listed kinks that lie inside the state's range, given the scalars."""
    kinks: Any = problem.kinks
    if callable(kinks):
        kinks = kinks(Probe(problem, scalars, np.full((1, 1), np.nan)).state())
    if not (isinstance(kinks, (list, tuple)) and {float}.issuperset(map(type, kinks))):
        kinks = as_floats(kinks).ravel().tolist()
    if any(map(math.isnan, kinks)):
        raise InputError("kinks must be numbers; as a function it may read scalars, but not the state")
    low, high = problem.state.limits
    return [point for point in kinks if low < point < high] if kinks else []
