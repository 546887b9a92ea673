"""`TwoStateSolution`: each call solves the `Problem` of what it asks for."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.probe import Probe
from pdecredit.problem.problem import Problem, states_of
from pdecredit.problem.queries import checked_horizons, checked_states
from pdecredit.problem.view import At
from pdecredit.solution.presentation import Overview, Presented, dataset, refuse_a_spread
from pdecredit.solution.solution import solve

if TYPE_CHECKING:
    import xarray as xr

    from pdecredit.solution.two_state_problem import TwoStateProblem

_POINTS_SHOWN = 41, 9
_DEFAULT = "default_probability"


class TwoStateSolution(Presented):
    """`solution["bond"](at, second, time_left)` evaluates a claim; every number is an `Estimate`.

    `at` lists values of the first state and `second` of the second; each defaults to its state's `start`. Results
    hold every combination, ordered (at, second, horizon), less the axes given as one number. Each call is one
    solve, so ask for all the states and times together.
    """

    def __init__(self, problem: "TwoStateProblem", numerics: Numerics) -> None:
        self.problem, self.numerics = problem, numerics

    def __repr__(self) -> str:
        """Unlike `summary`, this solves nothing."""
        names = ", ".join(self.problem.claims) or "default probabilities"
        return f"<{names} as functions of {self.problem.first.name} and {self.problem.second.name}>"

    def __getitem__(self, name: str) -> Callable[..., Estimate]:
        if name not in self.problem.claims:
            raise unknown_name("claim", name, self.problem.claims)
        problem = self.problem._problem(name)

        def value(
            at: ArrayLike | None = None, second: ArrayLike | None = None, time_left: ArrayLike | None = None
        ) -> Estimate:
            (claim,), (levels, live) = problem.claims, self._levels(problem, at, second)
            maturity, times = (
                problem.claims[claim].maturity,
                checked_horizons(() if time_left is None else time_left, "time_left"),
            )
            solved = solve(problem, self.numerics, at=live, time_left=times[(times > 0) & (times <= (maturity or 0))])
            return self._labelled(solved[claim](levels, time_left), problem, levels)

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
        problem = self.problem._problem(None)
        levels, _ = self._levels(problem, at, second)
        curve = solve(problem, self.numerics).default_probability(horizons, levels, default_at=default_at)
        return self._labelled(curve, problem, levels)

    def _sides(self) -> dict[str, float]:
        levels = {"lower": self.problem.lower, "upper": self.problem.upper}
        return {side: level for side, level in levels.items() if level is not None}

    def _levels(
        self, problem: Problem, at: ArrayLike | None, second: ArrayLike | None
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The levels of each state by its name in `problem`; and the same less any that are past a boundary."""
        first, other = _checked(self.problem.first, at, "at"), _checked(self.problem.second, second, "second")
        names, live = [state.name for state in states_of(problem)], first[self._is_live(first)]
        return {names[0]: first, names[1]: other}, {names[0]: live if live.size else first, names[1]: other}

    def _is_live(self, first: Array) -> Array:
        sides = self._sides()
        return np.asarray((first > sides.get("lower", -np.inf)) & (first < sides.get("upper", np.inf)))

    def _labelled(self, found: Estimate, problem: Problem, levels: dict[str, Array]) -> Estimate:
        """With the second state under its own name, and no error in a payoff."""
        live, inner = self._is_live(levels[problem.state.name]), states_of(problem)[1].name
        axes = tuple(self.problem.second.name if axis == inner else axis for axis in found.axes or ())
        return Estimate(
            found.value, found.error * live.reshape(live.shape + (1,) * (found.value.ndim - live.ndim)), axes
        )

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

    def _has_claims(self) -> bool:
        return bool(self.problem.claims)

    def _curves(self, times: Array, at: At | None, rate: ArrayLike | None, recovery: ArrayLike) -> "xr.Dataset":
        refuse_a_spread(self, rate, recovery)
        first = _checked(self.problem.first, at, "at").ravel()
        return dataset({_DEFAULT: self.default_probability(times, first)}, {"at": first, "horizon": times}, {})

    def _around_the_start(self, axis: int) -> Array:
        """States on both sides of the start, as far as a boundary or about two years' typical move."""
        problem, state = self.problem, self.problem._states[axis]
        starts = _checked(problem.first, None, "at"), _checked(problem.second, None, "second")
        built = problem._problem(None)
        view = Probe(built, {}, starts[0].reshape(1, 1), y=starts[1].reshape(1, 1)).state()
        move = 2 * abs(states_of(built)[axis].coefficients(view)[1].item())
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


def _checked(state: Diffusion, given: At | None, what: str) -> Array:
    if given is None and state.start is None:
        raise InputError(f"say at which {state.name} with {what}=..., or give that state a start")
    return checked_states(state, state.start if given is None else given, what)  # type: ignore[arg-type]
