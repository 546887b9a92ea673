"""The interior maximum of a flat objective, and derivatives, each with its error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError, SolveError
from pdecredit.estimate import Estimate

_STEP = 0.02  # in logs: wide enough to rise above the objective's error, narrow enough for a quartic
_RADIUS = 0.3  # in logs: small enough not to stride over a dip to another peak


def derivative(function: Callable[[float], Any], at: float, *, step: float) -> Estimate:
    """The derivative of a function that returns estimates, by fourth-order central differences.

    The error adds the estimates' own, magnified by 1 / step, to the gap from the sixth-order rule.
    """
    found = [[_as_estimate(function(at + way * count * step)) for way in (1, -1)] for count in (1, 2, 3)]
    one, two, three = (above - below for above, below in found)
    fourth = (8 * one - two) / (12 * step)
    sixth = (45 * one - 9 * two + three) / (60 * step)
    return Estimate(sixth.value, sixth.error + np.abs(sixth.value - fourth.value), sixth.axes)


def _as_estimate(value: Any) -> Estimate:
    return value if isinstance(value, Estimate) else Estimate(value, 1e-15 * np.abs(value))


@dataclass(frozen=True)
class Optimum:
    """The best choice for each name, and the objective there."""

    choice: dict[str, Estimate]
    value: Estimate

    def evaluate(self, function: Callable[..., Mapping[str, Estimate]]) -> dict[str, Estimate]:
        """Call `function(**choice)`, and widen each error by what the uncertainty of the choice could do.

        The last call is the one at the optimum.
        """
        best = {name: float(value) for name, value in self.choice.items()}
        nearby = [function(**{**best, name: best[name] + float(self.choice[name].error)}) for name in best]
        found = dict(function(**best))
        for name, value in found.items():
            with np.errstate(invalid="ignore"):
                moves = sum(np.nan_to_num(np.abs(other[name].value - value.value)) for other in nearby)
            found[name] = Estimate(value.value, value.error + moves, value.axes)
        return found


def maximise(
    objective: Callable[..., Estimate | float],
    start: Mapping[str, float],
    *,
    bounds: Mapping[str, Sequence[float]] | None = None,
) -> Optimum:
    """The local maximum of `objective(**choice)` that is reached uphill from `start`, over positive choices.

    Firm value is rarely unimodal, so the search takes short steps. It raises SolveError if it reaches a
    bound (by default a factor of 1,000 from the start) with the objective still rising.
    """
    from scipy.optimize import minimize

    search = _Search(objective, start, bounds or {})
    origin = np.log(as_floats(list(start.values())))
    size = abs(float(search.at(origin))) or 1.0

    def guarded(function: Callable[[Array], Any], fallback: Any) -> Callable[[Array], Any]:
        def call(point: Array) -> Any:
            try:
                return -function(point) / size
            except SolveError:  # no equilibrium at this trial: the trust region shrinks away from it
                return fallback

        return call

    def stop_near_peak(point: Array) -> None:
        search.check_bounds(point)
        gradient, hessian = search.slopes(point)
        if np.linalg.eigvalsh(hessian).max() < 0 and np.abs(np.linalg.solve(hessian, gradient)).max() < _STEP / 4:
            raise StopIteration

    found = minimize(
        guarded(lambda point: float(search.at(point)), np.inf),
        origin,
        jac=guarded(lambda point: search.slopes(point)[0], np.zeros(len(origin))),
        hess=guarded(lambda point: search.slopes(point)[1], np.eye(len(origin))),
        method="trust-exact",
        callback=stop_near_peak,
        options={"initial_trust_radius": _RADIUS / 2, "max_trust_radius": _RADIUS, "gtol": 1e-13, "maxiter": 80},
    )
    return search.polish(found.x)


class _Search:
    """The objective in the logs of the choices, remembered so that stencils share their points."""

    def __init__(
        self, objective: Callable[..., Any], start: Mapping[str, float], bounds: Mapping[str, Sequence[float]]
    ) -> None:
        self.objective, self.names = objective, list(start)
        self.bounds = {name: bounds.get(name, (value / 1e3, value * 1e3)) for name, value in start.items()}
        for name, value in start.items():
            if not (value > 0 and self.bounds[name][0] <= value <= self.bounds[name][1]):
                raise InputError(f"the search for {name} must start at a positive value within its bounds, not {value}")
        self._known: dict[bytes, Estimate] = {}

    def at(self, point: Array) -> Estimate:
        key = np.round(point, 13).tobytes()
        if key not in self._known:
            self._known[key] = _as_estimate(
                self.objective(**dict(zip(self.names, np.exp(point).tolist(), strict=True)))
            )
        return self._known[key]

    def slopes(self, point: Array) -> tuple[Array, Array]:
        steps, centre = _STEP * np.eye(len(point)), float(self.at(point))
        above, below = (np.array([float(self.at(point + way * step)) for step in steps]) for way in (1, -1))
        hessian = np.diag(above - 2 * centre + below)
        for i, j in combinations(range(len(point)), 2):
            corners = sum(float(self.at(point + way * (steps[i] + steps[j]))) for way in (1, -1))
            hessian[i, j] = hessian[j, i] = (corners - 2 * centre - hessian[i, i] - hessian[j, j]) / 2
        return (above - below) / (2 * _STEP), hessian / _STEP**2

    def check_bounds(self, point: Array) -> None:
        for name, value in zip(self.names, np.exp(point), strict=True):
            low, high = self.bounds[name]
            if not low <= value <= high:
                limit = f"falls to {low:.4g}" if value < low else f"rises to {high:.4g}"
                raise SolveError(f"there is no interior maximum: the objective is still growing as {name} {limit}")

    def polish(self, point: Array) -> Optimum:
        """Newton steps on an accurate gradient, whose error then gives that of the choice."""
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.names, np.exp(point), strict=True))
        hessian = self.slopes(point)[1]
        if np.linalg.eigvalsh(hessian).max() > -2 * float(self.at(point).error) / _STEP**2:
            raise SolveError(f"there is no interior maximum: near {where} the objective is level to within its error")
        inverse = np.linalg.inv(hessian)
        for _ in range(6):
            parts = [
                derivative(lambda t, axis=axis, point=point: self.at(point + t * axis), 0.0, step=_STEP)  # type: ignore[misc]
                for axis in np.eye(len(point))
            ]
            step = -inverse @ np.array([part.value for part in parts])
            error = np.abs(inverse) @ np.array([part.error for part in parts])
            point, left_over = point + step, 0.05 * np.abs(step).max()
            if np.abs(step).max() > _RADIUS:
                break
            if left_over <= max(error.min(), 1e-9):
                self.check_bounds(point)
                choice = Estimate(np.exp(point), np.exp(point) * (error + left_over))
                return Optimum(dict(zip(self.names, choice, strict=True)), self.at(point))
        raise SolveError(f"the search for a maximum does not settle near {where}; the objective may kink there")
