"""A stand-in for the solution, with which a user's functions can be called before there is one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError, unknown_name
from pdecredit.problem.claims import Unknown
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import AVERAGE, TIME_LEFT, Read, State, evaluate


def first_scalars(problem: Problem) -> dict[str, Array]:
    """Each given scalar, and the guess for each unknown one."""
    scalars = {}
    for name, given in problem.scalars.items():
        try:
            scalars[name] = np.array(given.guess if isinstance(given, Unknown) else given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"scalar {name!r} must be a number, a list of numbers or an Unknown") from None
        if scalars[name].ndim > 1 or not np.isfinite(scalars[name]).all():
            raise InputError(f"scalar {name!r} must be a finite number or a list of them")
    return scalars


class Probe:
    """At the column of states `x`, every claim is worth 1 unless it is among `values`, and a year is left."""

    def __init__(
        self, problem: Problem, scalars: Mapping[str, Array], x: Array, values: Mapping[str, Array] | None = None
    ) -> None:
        self._problem, self.regimes, self._scalars, self._x = problem, problem.regimes, scalars, x
        self._values, self._ones = {} if values is None else values, np.ones((len(x), len(self.regimes)))
        self._guessing: set[str] = set()

    def state(self, bumps: Mapping[Read, Any] | None = None) -> State:
        return State(self, self._x, bumps)

    def local(self, name: str, derivative: int) -> Any:
        problem = self._problem
        if name in self._scalars or name == TIME_LEFT:
            if derivative:
                raise InputError(f"{name!r} does not depend on the state, so it has no slope or curvature")
            return self._scalars.get(name, 1.0)
        if name in problem.controls:
            return self._first_policy(name)
        claim = name.removesuffix(AVERAGE)
        if claim not in problem.claims:
            known = [*problem.claims, *problem.controls, *problem.scalars, "x"]
            raise unknown_name("claim, control or scalar", claim, known)
        if claim != name and problem.claims[claim].maturity is None:
            raise InputError(f"{claim!r} has no maturity to average over")
        return self._ones if derivative else self._values.get(name, self._ones)

    def _first_policy(self, name: str) -> Array:
        control = self._problem.controls[name]
        if control.guess is None or name in self._guessing:
            return self._ones * control.first_policy
        inner = Probe(self._problem, self._scalars, self._x, self._values)
        inner._guessing = {name, *self._guessing}  # a guess may read controls, its own among them
        return evaluate(control.guess, inner.state(), f"the guess of {name!r}")

    def remote(self, name: str, derivative: int, points: Array, columns: Array) -> Array:
        if np.ndim(self.local(name, derivative)) < 2:
            raise InputError(f"{name!r} does not depend on the state; read it as s.{name}")
        return np.ones(np.broadcast_shapes(points.shape, columns.shape))


def kinks_at(problem: Problem, scalars: Mapping[str, Array]) -> list[float]:
    """The listed kinks that lie inside the state's range, given the scalars."""
    kinks = problem.kinks
    if callable(kinks):
        kinks = kinks(Probe(problem, scalars, np.full((1, 1), np.nan)).state())
    points = as_floats(kinks).ravel().tolist()
    if any(point != point for point in points):
        raise InputError("kinks must be numbers; as a function it may read scalars, but not the state")
    low, high = problem.state.limits
    return [point for point in points if low < point < high]
