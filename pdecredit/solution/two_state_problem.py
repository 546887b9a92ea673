"""`TwoStateProblem`: linear claims on two states, which builds a `Problem` for each of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from pdecredit.accuracy.numerics import Numerics, given_numerics
from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import ChosenBy, Reflecting, SetBy
from pdecredit.problem.claims import Claim
from pdecredit.problem.dynamics import Diffusion, GeometricBrownian
from pdecredit.problem.jumps import Jumps
from pdecredit.problem.problem import Problem, free_name
from pdecredit.problem.view import Coefficient, State, points_of
from pdecredit.solution.two_state_solution import TwoStateSolution

_NO_OPTIMAL_STOPPING = "for optimal stopping and other free boundaries, use Problem([first, second], ...)"
_FIELDS = "discount", "flow", "at_lower", "at_upper", "at_maturity"


class TwoStateProblem:
    """Claims on two correlated diffusions, under the risk-neutral measure.

    A function reads each state by its name, as in `s.leverage` and `s.variance`. The `first` state may jump, and
    everything stops once it is at or past the fixed level `lower` or `upper`. `kinks` lists its values at which
    a coefficient or payoff kinks or jumps. The `second` state has no boundary. `correlation` is between the two
    Brownian shocks. With no claims, the problem has only default probabilities.

    `Problem([first, second], ...)` takes all this and much more.
    """

    def __init__(
        self,
        first: Diffusion,
        second: Diffusion,
        *,
        correlation: Coefficient = 0.0,
        claims: Mapping[str, Claim] | None = None,
        lower: float | None = None,
        upper: float | None = None,
        kinks: Sequence[float] = (),
    ) -> None:
        self.first, self.second, self.correlation = first, second, correlation
        self.claims = dict(claims or {})
        self._check_states()
        self.lower, self.upper = self._level(lower, "lower"), self._level(upper, "upper")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError(f"lower must be below upper, but they are {self.lower:g} and {self.upper:g}")
        if callable(kinks) or isinstance(kinks, Real):
            raise InputError("kinks must be a list of numbers")
        self.kinks = [level for kink in kinks if (level := self._level(kink, "a kink")) is not None]
        _require_one(correlation, "correlation", -1, 1)
        for name, claim in self.claims.items():
            self._check_claim(name, claim)

    @property
    def _states(self) -> tuple[Diffusion, Diffusion]:
        return self.first, self.second

    def solve(self, numerics: Numerics | None = None, *, tol: float | None = None) -> TwoStateSolution:
        """The solution, which is computed to within `tol` at the states and times that it is then asked for."""
        numerics = given_numerics(numerics, tol)
        if numerics.domain is not None:
            raise InputError("domain takes one state variable; with two, move the far edges with reach")
        return TwoStateSolution(self, numerics)

    def _problem(self, claim: str | None) -> Problem:
        """The problem of one claim, or of none. Its states have no start, so `tol` is met only where it is asked."""
        names = [free_name(state.name, [claim]) for state in self._states]
        states: list[Diffusion] = []
        for state, name in zip(self._states, names, strict=True):
            jumps = state.jumps and Jumps(self._on_a_table(state.jumps.rate), state.jumps.size)
            terms = [self._on_a_table(term) for term in (state.drift, state.volatility)]
            if isinstance(state, GeometricBrownian):
                states.append(GeometricBrownian(*terms, jumps=jumps, name=name))
            else:
                states.append(Diffusion(*terms, positive=state.positive, limits=state.limits, jumps=jumps, name=name))
        claims = {}
        if claim is not None:
            fields = {field: getattr(self.claims[claim], field) for field in _FIELDS}
            changed = {field: self._on_a_table(term) for field, term in fields.items() if callable(term)}
            claims[free_name(claim, ["x"])] = replace(self.claims[claim], **changed)
        correlation = self._on_a_table(self.correlation)
        return Problem(
            states, claims=claims, correlation=correlation, lower=self.lower, upper=self.upper, kinks=self.kinks
        )

    def _on_a_table(self, term: Any) -> Any:
        return partial(_tabulated, term, (self.first.name, self.second.name)) if callable(term) else term

    def _check_states(self) -> None:
        for place, state in zip(("first", "second"), self._states, strict=True):
            if not isinstance(state, Diffusion):
                raise InputError(f"the {place} state must be a Diffusion, not a {type(state).__name__}")
            _require_one(state.drift, f"the drift of {state.name}")
            _require_one(state.volatility, f"the volatility of {state.name}", 0)
        if self.first.name == self.second.name:
            raise InputError(f"both states are named {self.first.name!r}; give each its own with name=...")
        if self.second.jumps is not None:
            raise InputError(f"only the first state may jump, not {self.second.name}")
        if self.first.jumps is not None:
            _require_one(self.first.jumps.rate, "the jump rate", 0)

    def _level(self, level: Any, what: str) -> float | None:
        if level is None:
            return None
        if isinstance(level, ChosenBy | Reflecting | SetBy):
            raise InputError(f"{what} must be a fixed level at which everything stops: {_NO_OPTIMAL_STOPPING}")
        low, high = self.first.limits
        within = isinstance(level, Real) and math.isfinite(level) and low <= float(level) <= high
        if not within or (self.first.positive and level == 0):
            raise InputError(f"{what} must be one finite number in the range of {self.first.name}, not {level!r}")
        return float(level)

    def _check_claim(self, name: str, claim: Claim) -> None:
        if not isinstance(claim, Claim):
            raise InputError(f"claim {name!r} must be a Claim, not a {type(claim).__name__}")
        if not isinstance(name, str) or name in (self.first.name, self.second.name, "lower", "upper"):
            raise InputError(f"the name {name!r} is taken; give each claim its own")
        if claim.put_price is not None or claim.call_price is not None:
            raise InputError(f"{name!r} cannot have a put_price or call_price: {_NO_OPTIMAL_STOPPING}")
        for field in (*_FIELDS, "far_slope"):
            if (value := getattr(claim, field)) is not None:
                _require_one(value, f"the {field} of {name!r}")


class _Table:
    """What a function sees: the first state as a column, and the second as a row."""

    def __init__(self, levels: Mapping[str, Array]) -> None:
        self.__dict__.update(levels)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        known = " and ".join(f"s.{known}" for known in self.__dict__)
        raise InputError(f"in a TwoStateProblem a function may read only {known}, not s.{name}")


def _tabulated(function: Any, names: tuple[str, str], state: State) -> Any:
    (first, rows), (second, columns) = (np.unique(levels, return_inverse=True) for levels in points_of(state).T)
    table = function(_Table({names[0]: first[:, None], names[1]: second[None, :]}))
    return None if table is None else np.broadcast_to(table, (len(first), len(second)))[rows, columns, None]


def _require_one(value: Any, what: str, low: float = -math.inf, high: float = math.inf) -> None:
    if not (callable(value) or (isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high)):
        bounds = "" if low == -math.inf else f" of at least {low:g}" + f" and at most {high:g}" * (high < math.inf)
        raise InputError(f"{what} must be a function or one finite number{bounds}, not {value!r}")
