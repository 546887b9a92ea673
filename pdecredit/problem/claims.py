"""The things solved for: claims, the controls they choose, and unknown scalars."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal

from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.limits import MAX_HORIZON, MAX_HORIZONS
from pdecredit.problem.view import Coefficient, State

SAME_DATE = 1e-9  # years: dates closer than this differ only by rounding
NO_PAYOFF = 0.0  # told apart from a payoff of 0 that was given by its identity


@dataclass(frozen=True, eq=False, kw_only=True)
class Claim:
    """A value u with discount * u = flow + (the expected change in u a year).

    `at_lower`, `at_upper` and `at_stop` are what the claim gets once the state is at or past that boundary.
    `far_slope` is its slope as the state goes to infinity, for when the flow does not imply one. `guess` is
    the value from which a nonlinear equation is solved.

    With a `maturity` the claim ends by paying `at_maturity`. Until then its holder may sell it for
    `put_price`, and its issuer may buy it back for `call_price`: at any time, or only on the `put_dates` and
    `call_dates`, after that date's payment. `payments` are lump sums by date. These dates are in years from today.
    `dates` are times left at which other terms change abruptly; those that are not listed are searched for.

    `at_repayment` is for the two claims of a `BondMenu`: what each gets when the bond matures and is repaid.
    """

    discount: Coefficient
    flow: Coefficient = 0.0
    at_lower: Coefficient = NO_PAYOFF
    at_upper: Coefficient = NO_PAYOFF
    at_stop: Coefficient = NO_PAYOFF
    far_slope: ArrayLike | None = None
    maturity: float | None = None
    at_maturity: Coefficient | None = None
    put_price: Coefficient | None = None
    call_price: Coefficient | None = None
    dates: Sequence[float] = ()
    guess: Coefficient | None = None
    payments: Mapping[float, Coefficient] = field(default_factory=dict)
    put_dates: Sequence[float] | None = None
    call_dates: Sequence[float] | None = None
    at_repayment: Coefficient | None = None

    def __post_init__(self) -> None:
        if self.maturity is None:
            for name in ("at_maturity", "put_price", "call_price"):
                if getattr(self, name) is not None:
                    raise InputError(f"{name} needs a maturity; a perpetual claim stops at a ChosenBy boundary")
        elif not (isinstance(self.maturity, int | float) and 0 < self.maturity <= MAX_HORIZON):
            raise InputError(f"maturity must be one number, above 0 and at most {MAX_HORIZON:g}, not {self.maturity}")
        if not isinstance(self.payments, Mapping):
            raise InputError("payments must map each date, in years from today, to its amount")
        if self.payments:
            dates = self._checked_dates("payments", self.payments)
            if len(set(dates)) < len(dates):
                raise InputError("payments has one date twice")
            object.__setattr__(self, "payments", dict(zip(dates, self.payments.values(), strict=True)))
        for right in ("put", "call"):
            if (dates := getattr(self, f"{right}_dates")) is not None:
                if getattr(self, f"{right}_price") is None:
                    raise InputError(f"{right}_dates needs a {right}_price")
                object.__setattr__(self, f"{right}_dates", self._checked_dates(f"{right}_dates", dates))

    def _checked_dates(self, what: str, dates: Any) -> tuple[float, ...]:
        if self.maturity is None:
            raise InputError(f"{what} needs a maturity")
        try:
            found = tuple(float(date) for date in ("none" if isinstance(dates, str) else dates))
        except (TypeError, ValueError):
            raise InputError(f"{what} must list years from today, as numbers, not {dates!r}") from None
        if len(found) > MAX_HORIZONS:
            raise InputError(f"{what} has {len(found):,} dates; the limit is {MAX_HORIZONS:,}")
        for date in found:
            if not -SAME_DATE <= date <= self.maturity + SAME_DATE:
                raise InputError(
                    f"{what} has the date {date:g}, which is not between today and the maturity, {self.maturity:g}"
                )
        return found

    @property
    def has_rights(self) -> bool:
        """Whether it can be put or called."""
        return self.put_price is not None or self.call_price is not None


@dataclass(frozen=True, eq=False)
class Control:
    """A choice made at every state so as to maximise the claim `chosen_by`.

    Give the interval it lies `between`, or the values it is `among`, or a `rule`: the first-order condition
    solved for the control, as a function of `s.slope(...)` and the like. A rule is clipped to `between`.
    `guess` is the policy that the iteration starts from.
    """

    chosen_by: str
    _: KW_ONLY
    between: tuple[float, float] | None = None
    among: Sequence[float] | None = None
    rule: Callable[[State], Any] | None = None
    guess: Coefficient | None = None

    def __post_init__(self) -> None:
        if (self.among is None) == (self.between is None and self.rule is None):
            raise InputError("a Control needs either `among`, or `between`, `rule` or both")
        if self.among is not None and not (len(self.among) and all(map(math.isfinite, self.among))):
            raise InputError(f"among must list finite values, not {self.among}")
        if self.between is not None:
            low, high = self.between
            if not low < high or (self.rule is None and not math.isfinite(high - low)):
                raise InputError(f"between must be (low, high), and finite unless there is a rule, not {self.between}")

    @property
    def bounds(self) -> tuple[float, float]:
        return self.between or (-math.inf, math.inf)

    @property
    def first_policy(self) -> float:
        """The guess if that is one number, and otherwise where the iteration starts without one."""
        if isinstance(self.guess, Real):
            return float(self.guess)
        if self.among is not None:
            return float(self.among[0])
        low, high = self.bounds
        return float(min(max(0.0, low), high))


@dataclass(frozen=True, eq=False)
class Unknown:
    """A scalar, or a short list of them, that makes `condition(s)` zero: a par coupon, say.

    The condition reads claims at given states, as in `s.value("debt", at=1.0) - principal`, and returns as
    many numbers as `guess` has.
    """

    condition: Callable[[State], Any]
    _: KW_ONLY
    guess: ArrayLike


@dataclass(frozen=True, eq=False)
class Mean:
    """A scalar: the long-run mean of `function(s)` over states and regimes, under the boundaries and policy that are
    being solved for. An `Unknown` may read it, to clear a market; so may any claim.

    A firm that stops is replaced by one at `restart_at`: a state, or one for each regime. By default that is the
    state's `start`. The mean is under the problem's own dynamics. If it also has `physical` ones, confirm that with
    `measure="q"`. The search starts from `guess`, against which the error is measured if the mean is smaller.
    """

    function: Callable[[State], Any]
    _: KW_ONLY
    restart_at: ArrayLike | None = None
    measure: Literal["q"] | None = None
    guess: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Averaging(Unknown):
    """A `Mean` as the solver sees it: the value of the added `claim` at one state."""

    claim: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Target(Unknown):
    """Where the impulse at one `side` takes the state: to the most of `claim` less `slope` times the state."""

    claim: str
    side: int
    slope: Array
