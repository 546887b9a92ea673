"""A problem in two state variables, checked once so that the solver can trust it."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

from pdecredit.accuracy.numerics import Numerics, given_numerics
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import ChosenBy, Reflecting, SetBy
from pdecredit.problem.claims import Claim
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.view import Coefficient

if TYPE_CHECKING:
    from pdecredit.plane.solution import TwoStateSolution

_NO_OPTIMAL_STOPPING = "optimal stopping and other free boundaries are solved in one state variable only"


class TwoStateProblem:
    """Claims on two correlated diffusions, under the risk-neutral measure.

    A function reads each state by its name, as in `s.leverage` and `s.variance`. The `first` state may jump, and
    everything stops once it is at or past the fixed level `lower` or `upper`. `kinks` lists its values at which
    a coefficient or payoff kinks or jumps. The `second` state has no boundary. `correlation` is between the two
    Brownian shocks. With no claims, the problem has only default probabilities.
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

    def solve(self, numerics: Numerics | None = None, *, tol: float | None = None) -> "TwoStateSolution":
        """The solution, which is computed to within `tol` at the states and times that it is then asked for."""
        from pdecredit.plane.solution import TwoStateSolution

        numerics = given_numerics(numerics, tol)
        if numerics.scheme != "fitted":
            raise InputError(f'scheme "{numerics.scheme}" takes one state variable; with two, use "fitted"')
        if numerics.domain is not None:
            raise InputError("domain takes one state variable; with two, move the far edges with reach")
        return TwoStateSolution(self, numerics)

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
        for field in ("discount", "flow", "at_lower", "at_upper", "at_maturity", "far_slope"):
            if (value := getattr(claim, field)) is not None:
                _require_one(value, f"the {field} of {name!r}")


def _require_one(value: Any, what: str, low: float = -math.inf, high: float = math.inf) -> None:
    if not (callable(value) or (isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high)):
        bounds = "" if low == -math.inf else f" of at least {low:g}" + f" and at most {high:g}" * (high < math.inf)
        raise InputError(f"{what} must be a function or one finite number{bounds}, not {value!r}")
