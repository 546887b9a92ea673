"""The solution of a problem in two states."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.credit.curves import as_probability
from pdecredit.errors import InputError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.plane.levels import Sheets
from pdecredit.plane.problem import TwoStateProblem
from pdecredit.plane.view import Points, evaluate, motion
from pdecredit.problem.claims import Claim
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.queries import checked_horizons, checked_states
from pdecredit.solution.presentation import Overview, Presented, dataset

if TYPE_CHECKING:
    import xarray as xr

_MAX_VALUES = 50_000_000
_POINTS_SHOWN = 41, 9
_DEFAULT = "default_probability"


class TwoStateSolution(Presented):
    """`solution["bond"](at, second, time_left)` evaluates a claim; every number is an `Estimate`.

    `at` lists values of the first state and `second` of the second; each defaults to its state's `start`. Results
    hold every combination, ordered (at, second, horizon), less the axes given as one number. Each call is one
    solve, so ask for all the states and times together.
    """

    def __init__(self, problem: TwoStateProblem, numerics: Numerics) -> None:
        self.problem, self.numerics = problem, numerics

    def __repr__(self) -> str:
        """Unlike `summary`, this solves nothing."""
        names = ", ".join(self.problem.claims) or "default probabilities"
        return f"<{names} as functions of {self.problem.first.name} and {self.problem.second.name}>"

    def __getitem__(self, name: str) -> Callable[..., Estimate]:
        if name not in self.problem.claims:
            raise unknown_name("claim", name, self.problem.claims)
        claim = self.problem.claims[name]

        def value(
            at: ArrayLike | None = None, second: ArrayLike | None = None, time_left: ArrayLike | None = None
        ) -> Estimate:
            if time_left is None:
                return self._read(name, claim, at, second, np.array(claim.maturity or np.inf), None)
            times = checked_horizons(time_left, "time_left")
            if claim.maturity is None:
                raise InputError(f"{name!r} has no maturity, so it does not depend on the time left")
            if times.max(initial=0.0) > claim.maturity:
                raise InputError(f"time_left is {times.max():g}, but {name!r} matures after {claim.maturity:g} years")
            return self._read(name, claim, at, second, times, None)

        return value

    def default_probability(
        self,
        horizons: ArrayLike,
        at: ArrayLike | None = None,
        second: ArrayLike | None = None,
        *,
        default_at: Literal["lower", "upper"] | None = None,
    ) -> Estimate:
        """The probability of default by each horizon, including default at a jump.

        Default is the lower boundary (failing that the upper one) unless `default_at` names the other.
        """
        sides = self._sides()
        if not sides:
            raise InputError("the problem has no stopping boundary, so it never defaults")
        if default_at is not None and default_at not in sides:
            raise unknown_name("default boundary", default_at, sides)
        times, pays = checked_horizons(horizons), default_at or ("lower" if "lower" in sides else "upper")
        maturity = float(times.max(initial=0.0)) or 1.0
        claim = Claim(
            discount=0.0,
            maturity=maturity,
            far_slope=0.0,
            at_lower=float(pays == "lower"),
            at_upper=float(pays == "upper"),
        )
        return as_probability(self._read(_DEFAULT, claim, at, second, times, 1.0), times)

    def _sides(self) -> dict[str, float]:
        levels = {"lower": self.problem.lower, "upper": self.problem.upper}
        return {side: level for side, level in levels.items() if level is not None}

    def _read(
        self, name: str, claim: Claim, at: ArrayLike | None, second: ArrayLike | None, times: Array, size: float | None
    ) -> Estimate:
        problem = self.problem
        given = _checked(problem.first, at, "at"), _checked(problem.second, second, "second"), times
        first, other, left = (points.ravel() for points in given)
        if first.size * other.size * left.size > _MAX_VALUES:
            raise InputError(f"at, second and the times give over {_MAX_VALUES:,} combinations; ask for fewer at once")
        value, error = np.zeros((2, first.size, other.size, left.size))
        alive, running = np.ones(first.size, dtype=bool), left > 0

        def paid(field: str, rows: Array) -> Array:
            points = Points(problem._states, first[rows], other)
            return evaluate(getattr(claim, field), points, f"the {field} of {name!r}")[..., None]

        with np.errstate(all="ignore"):
            for side, level in self._sides().items():
                if (stopped := first <= level if side == "lower" else first >= level).any():
                    value[stopped], alive[stopped] = paid(f"at_{side}", stopped), False
            if alive.any() and not running.all() and claim.at_maturity is not None:
                value[alive] = paid("at_maturity", alive)
            if alive.any() and running.any() and other.size:
                distinct, places = np.unique(left[running], return_inverse=True)
                found = Sheets(problem, name, claim, self.numerics, (first[alive], other, distinct), size).estimate()
                block = np.ix_(alive, np.arange(other.size), running)
                value[block], error[block] = found.value[..., places], found.error[..., places]
        whole = Estimate(value, error, ("at", problem.second.name, "horizon"))
        return whole[tuple(slice(None) if points.ndim else 0 for points in given)]

    def to_xarray(
        self, at: ArrayLike | None = None, second: ArrayLike | None = None, time_left: ArrayLike | None = None
    ) -> "xr.Dataset":
        """Every claim on labelled axes, each beside its `<name>_error`.

        Claims that mature are given at issue, or else at each `time_left`, as is then the default probability.
        Without `at`, the states are a range around their starts.
        """
        problem = self.problem
        if at is None:
            at, second = self._around_the_start(0), self._around_the_start(1) if second is None else second
        first, other = _checked(problem.first, at, "at").ravel(), _checked(problem.second, second, "second").ravel()
        coordinates: dict[str, Any] = {problem.first.name: first, problem.second.name: other}
        found = {}
        times = None if time_left is None else checked_horizons(time_left, "time_left").ravel()
        for name, claim in problem.claims.items():
            if times is None or claim.maturity is None:
                found[name] = self[name](first, other)
            else:
                held = np.where(times <= claim.maturity, 1.0, np.nan)
                found[name] = self[name](first, other, np.minimum(times, claim.maturity)) * held
        if times is not None:
            coordinates["time_to_maturity"] = times
            if self._sides() and _DEFAULT not in found:
                found[_DEFAULT] = self.default_probability(times, first, other)
        if not found:
            raise InputError("the problem has no claims; give time_left for its default probabilities")
        found = {
            name: estimate.labelled(*tuple(coordinates)[: estimate.value.ndim]) for name, estimate in found.items()
        }
        found |= {side: Estimate(level) for side, level in self._sides().items()}
        attributes = {"state": problem.first.name, "tol": self.numerics.tol, "order": self.numerics.order}
        return dataset(found, coordinates, attributes)

    def _around_the_start(self, axis: int) -> Array:
        """States on both sides of the start, as far as a boundary or about two years' typical move."""
        problem, state = self.problem, self.problem._states[axis]
        starts = _checked(problem.first, None, "at"), _checked(problem.second, None, "second")
        move = 2 * abs(motion(Points(problem._states, *map(np.ravel, starts)), axis).volatility.item())
        start, sides = starts[axis].item(), {} if axis else self._sides()
        if state.positive:
            low, high = start * np.exp(min(move / start or 0.5, 1.5) * np.array([-1.5, 1.5]))
        else:
            low, high = start + (move or abs(start) or 1.0) * np.array([-1.0, 1.0])
        low, high = np.clip([sides.get("lower", low), sides.get("upper", high)], *state.limits)
        return np.union1d(np.linspace(low, high, _POINTS_SHOWN[axis]), [start])

    def _overview(self) -> Overview:
        problem, values = self.problem, {f"{side} boundary": Estimate(level) for side, level in self._sides().items()}
        headline = f"{', '.join(problem.claims) or 'A process'} in {problem.first.name} and {problem.second.name}"
        if problem.first.start is not None and problem.second.start is not None:
            headline += f", at {problem.first.start:g} and {problem.second.start:g}"
            values |= {name: self[name]() for name in problem.claims}
        return Overview(headline, values, {}, problem.first.name)


def _checked(state: Diffusion, given: ArrayLike | None, what: str) -> Array:
    if given is None and state.start is None:
        raise InputError(f"say at which {state.name} with {what}=..., or give that state a start")
    return checked_states(state, state.start if given is None else given, what)  # type: ignore[arg-type]
