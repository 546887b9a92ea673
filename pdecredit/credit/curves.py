"""Default probabilities and the legs of bonds, at every horizon and state."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.credit.process import Process
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.marching.pade import Part
from pdecredit.problem.boundaries import SIDES
from pdecredit.problem.claims import SAME_DATE, Claim
from pdecredit.problem.queries import checked_horizons, shaped
from pdecredit.problem.view import Coefficient
from pdecredit.solver.product_solved import solve_any
from pdecredit.solver.solved import Solved

_SHORTEST = 1e-6  # years: stands in for a horizon of 0


class Curves:
    """Claims on a process, read at given states and horizons.

    If the process is the same at all times, one march gives every horizon. Otherwise each has a solve of its own.
    """

    def __init__(
        self, process: Process, terms: Mapping[str, dict[str, Any]], at: ArrayLike, horizons: ArrayLike, measure: str
    ) -> None:
        self.points, self.times = process.states(at), checked_horizons(horizons)
        self.process, self._terms, self._measure = process.covering(self.points.ravel()), terms, measure
        self._timed = process.is_timed(measure)
        longest = float(self.times.max(initial=0.0))
        if self._timed and longest > process.last_time + SAME_DATE:
            raise InputError(f"horizons: the boundary is known only up to the maturity, {process.last_time:g} years")
        self._solved = {} if self._timed else {"": self._solve(terms, longest or 1.0, self.times)}

    @cached_property
    def _check(self) -> "Curves | None":
        """A policy's error hardly changes its owner's value, but does change these."""
        other = self.process.under_the_other_policy()
        return None if other is None else Curves(other, self._terms, self.points, self.times, self._measure)

    def _solve(self, terms: Mapping[str, dict[str, Any]], maturity: float, times: ArrayLike = ()) -> Solved:
        dates = [maturity - date for date in self.process.dates if 0 < date < maturity] if self._timed else []
        claims = {
            name: Claim(maturity=maturity, far_slope=0.0, dates=dates, **fields) for name, fields in terms.items()
        }
        return solve_any(
            self.process.with_claims(claims, self._measure),
            self.process.numerics,
            self.process.running(self.points),
            times,
        )

    def read(self, name: str, part: Part = "value") -> Estimate:
        points = self.points.ravel()
        curve = self._table(name, part, 0)
        if self._check is not None:
            curve.error += np.nan_to_num(np.abs(self._check._table(name, part, 0).value - curve.value))
        if shift := self.process.boundary_error(float(self.times.max(initial=0.0))):
            # Moving the boundaries is, to first order, like moving the state the other way.
            slope = np.nan_to_num(self._table(name, part, 1).value)
            levels = points.reshape(len(points), -1)[:, :1, None]
            curve.error += np.abs(slope) * shift * (levels if self.process.problem.state.positive else 1)
        return shaped(self.process.problem, curve, self.points, self.times)

    def _table(self, name: str, part: Part, derivative: int) -> Estimate:
        points, times = self.points.ravel(), self.times.ravel()
        if not self._timed:
            return self._solved[""].over_time(name, points, times, part, derivative)
        if part == "rate":
            raise InputError("the process changes with time, so it has no hazard rate; difference its default curve")
        fields = self._terms[name]
        if part == "integral":
            fields = _integrated(fields)
        found = Estimate(np.empty((len(points), len(self.process.problem.regimes), len(times))))
        for column, time in enumerate(times.tolist()):
            if (key := f"{name} {part} {time}") not in self._solved:
                self._solved[key] = self._solve({name: fields}, time or _SHORTEST)
            then = self._solved[key].table(name, points, derivative)
            found.value[..., column], found.error[..., column] = then.value, then.error
        return found


def _integrated(fields: dict[str, Any]) -> dict[str, Any]:
    """The claim that is worth the sum of these over all shorter maturities: what one pays at maturity becomes a flow,
    and what it pays at a stop is multiplied by the time left."""
    paid = {key: amount for key, amount in fields.items() if key not in ("discount", "at_maturity")}
    scaled = {key: partial(lambda amount, s: amount * s.time_left, amount) for key, amount in paid.items()}
    return {"discount": fields["discount"], "flow": fields.get("at_maturity", 0.0), **scaled}


def pays(side: int, amount: Coefficient) -> dict[str, Any]:
    """A claim's argument for what it gets at one side."""
    return {f"at_{SIDES[side]}": amount}


def default_probability(process: Process, horizons: ArrayLike, at: ArrayLike, measure: str, side: int) -> Estimate:
    curves = Curves(process, {"default": {"discount": 0.0, **pays(side, 1.0)}}, at, horizons, measure)
    return as_probability(curves.read("default"), curves.times)


def as_probability(curve: Estimate, times: Array) -> Estimate:
    """Remove the errors that take a cumulative probability out of [0, 1] or make it fall with the horizon."""
    value, error = np.minimum(np.maximum(curve.value, 0.0), 1.0), curve.error
    if times.ndim:
        order = times.argsort()
        value[..., order] = np.maximum.accumulate(value[..., order], axis=-1)
    return Estimate(value, np.maximum(error, np.abs(value - curve.value)), curve.axes)


def hazard_rate(process: Process, horizons: ArrayLike, at: ArrayLike, measure: str, side: int) -> Estimate:
    terms = {"default": {"discount": 0.0, **pays(side, 1.0)}, "alive": {"discount": 0.0, "at_maturity": 1.0}}
    curves = Curves(process, terms, at, positive_horizons(horizons, "a hazard rate"), measure)
    return np.maximum(curves.read("default", "rate"), 0.0) / unless_ended(curves.read("alive"))  # type: ignore[return-value]


class Legs(NamedTuple):
    """Per unit of face: 1 at the horizon or at an exit that is not default, 1 a year until any of those or
    default, and the recovery paid at default."""

    principal: Estimate
    annuity: Estimate
    recovery: Estimate


def bond_legs(
    process: Process, horizons: ArrayLike, at: ArrayLike, rate: Coefficient, recovery: Coefficient, side: int
) -> Legs:
    exits = {key: 1.0 for other in process.stopping_sides if other != side for key in pays(other, 1.0)}
    terms = {
        "alive": {"discount": rate, "at_maturity": 1.0},
        "recovery": {"discount": rate, **pays(side, recovery)},
        **({"exit": {"discount": rate, **exits}} if exits else {}),
    }
    curves = Curves(process, terms, at, horizons, "q")
    principal = curves.read("alive") + curves.read("exit") if exits else curves.read("alive")
    return Legs(principal, curves.read("alive", "integral"), curves.read("recovery"))


def positive_horizons(horizons: ArrayLike, what: str) -> Array:
    times = checked_horizons(horizons)
    if (times == 0).any():
        raise InputError(f"horizons must be above 0 for {what}")
    return times


def unless_ended(leg: Estimate) -> Estimate:
    """A leg to divide by: undefined where the firm has already stopped."""
    return Estimate(np.where(leg.value > 0, leg.value, np.nan), leg.error, leg.axes)
