"""A complete problem, checked once so that the solvers can trust it."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.problem.boundaries import (
    LOWER,
    SIDES,
    STOP,
    UPPER,
    Boundary,
    ChosenBy,
    Impulse,
    Reflecting,
    SetBy,
    Within,
    chooser,
    choosers_in,
)
from pdecredit.problem.claims import NO_PAYOFF, Claim, Control, Mean, Unknown
from pdecredit.problem.dynamics import Diffusion, Physical
from pdecredit.problem.menu import BondMenu
from pdecredit.problem.regimes import Regimes
from pdecredit.problem.second_state import ARGUMENTS, check_second_state
from pdecredit.problem.view import Coefficient, State, constant

_ONE_REGIME = Regimes(generator=[[0.0]])
_RESERVED = {"x", "regime", "time_left", "value", "slope", "curvature", "average", *SIDES.values()}
_KEYWORDS = ("claims", "lower", "upper", "stop", "controls", "scalars", "kinks", "physical", "correlation", "menu")
_COEFFICIENTS = (
    "discount",
    "flow",
    "at_lower",
    "at_upper",
    "at_stop",
    "at_maturity",
    "put_price",
    "call_price",
    "guess",
    "at_repayment",
)


class Problem:
    """Claims on one state variable or a list of two, under the risk-neutral measure.

    Everything stops at the `lower` and `upper` boundaries, and in the region `stop`, which may be any union
    of intervals. `scalars` are named numbers that functions read as `s.name`: each is given, `Unknown` or a `Mean`.
    `kinks` lists the states at which a coefficient or payoff kinks or jumps (or is a function of the scalars
    that returns them); the grid puts a node on each. Without `regimes`, results have no regime axis.
    With no claims, the problem is just a process and its boundaries, on which credit curves can be priced.

    With two states, `correlation` is that of their Brownian shocks. Boundaries and kinks are levels of the first, which
    is kept as `state`, and may be functions of the `second`.

    A problem with a `menu` of bonds is solved by `refinance`.
    """

    def __init__(
        self,
        state: Diffusion | Sequence[Diffusion],
        regimes: Regimes | None = None,
        *,
        claims: Mapping[str, Claim] | None = None,
        lower: Boundary | None = None,
        upper: Boundary | None = None,
        stop: ChosenBy | Within | None = None,
        controls: Mapping[str, Control] | None = None,
        scalars: Mapping[str, ArrayLike | Unknown | Mean] | None = None,
        kinks: Sequence[float] | Array | Callable[[State], Any] = (),
        physical: Physical | None = None,
        correlation: Coefficient = 0.0,
        menu: BondMenu | None = None,
    ) -> None:
        states = list(state) if isinstance(state, list | tuple) else [state]
        if not 1 <= len(states) <= 2:
            raise InputError(f"a problem has one state or two, not {len(states)}")
        self.state: Diffusion = _require(states[0], Diffusion, "the state")
        self.second: Diffusion | None = _require(states[1], Diffusion, "the second state") if states[1:] else None
        self.correlation = correlation
        if self.second is None and (callable(correlation) or (correlation != 0.0) is not False):
            raise InputError("correlation is between two states, and this problem has one")
        self.has_regimes = regimes is not None
        self.regimes = _ONE_REGIME if regimes is None else _require(regimes, Regimes, "regimes")
        self.claims = dict(claims or {})
        self.controls = dict(controls or {})
        self.scalars = dict(scalars or {})
        self.kinks = kinks
        self.menu = None if menu is None else _require(menu, BondMenu, "menu")
        self.physical = None if physical is None else _require(physical, Physical, "physical")
        self.lower, self.upper, self.stop = lower, upper, stop
        given = {LOWER: lower, UPPER: upper, STOP: stop}
        self.boundaries: dict[int, Any] = {side: rule for side, rule in given.items() if rule is not None}
        self.reflecting = tuple(side for side, rule in self.boundaries.items() if isinstance(rule, Reflecting))
        self._check_names()
        self.stationary_controls = [
            name for name, control in self.controls.items() if self.claims[control.chosen_by].maturity is None
        ]
        self._check_coefficients()
        for side, rule in self.boundaries.items():
            self._check_choosers(side, rule)
            for each in choosers_in(rule) or [rule]:
                self._check_boundary(side, each)
        for name, claim in self.claims.items():
            self._check_payoffs(name, claim)
        if self.second is not None:
            check_second_state(self, _RESERVED)

    @property
    def has_conditions(self) -> bool:
        """Whether a boundary or a scalar is set by a condition of the user's."""
        return any(
            isinstance(rule, SetBy | Unknown | Mean) for rule in [*self.boundaries.values(), *self.scalars.values()]
        )

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the arguments of `Problem` changed, checked afresh."""
        for name in changes.keys() - {"state", "regimes", *_KEYWORDS}:
            raise unknown_name("argument of Problem", name, ("state", "regimes", *_KEYWORDS))
        state = changes.pop("state", states_of(self))
        if self.second is not None and not isinstance(state, list | tuple):
            raise InputError("this problem has two states, so give state as a list, as in [first, problem.second]")
        return Problem(state, **_arguments(self) | changes)

    def describe(self, regime: int, x: Any) -> str:
        """A place in the problem, for messages. With two states, `x` is a pair."""
        levels = zip(states_of(self), [x] if isinstance(x, float) else np.ravel(x), strict=False)
        where = ", ".join([f"{state.name} = {at:.6g}" for state, at in levels])
        return f"{where} in regime {self.regimes.names[regime]!r}" if self.has_regimes else where

    def per_regime(self, value: Any, what: str, *, infinite: bool = False) -> Array:
        return constant(value, len(self.regimes), what, infinite=infinite)

    def _check_names(self) -> None:
        names = [*self.claims, *self.controls, *self.scalars]
        names += [rule.target for rule in self.boundaries.values() if isinstance(rule, Impulse)]
        if (
            isinstance(self.lower, Impulse)
            and isinstance(self.upper, Impulse)
            and self.lower.target == self.upper.target
        ):
            raise InputError(f"both impulses call their target {self.lower.target!r}; name one of them with target=")
        for name in names:
            if not isinstance(name, str) or name in _RESERVED or name == self.state.name or names.count(name) > 1:
                raise InputError(f"the name {name!r} is taken; give each claim, control and scalar its own")
        for name, claim in self.claims.items():
            _require(claim, Claim, f"claim {name!r}")
        for name, control in self.controls.items():
            if _require(control, Control, f"control {name!r}").chosen_by not in self.claims:
                raise unknown_name("claim", control.chosen_by, self.claims)

    def _check_coefficients(self) -> None:
        for state in (*states_of(self), *(physical_states(self) if self.physical else ())):
            inputs = state.inputs | ({"the jump rate": state.jumps.rate} if state.jumps else {})
            for what, value in inputs.items():
                if (
                    not callable(value)
                    and min(self.per_regime(value, what).tolist()) < 0
                    and what not in ("drift", "growth")
                ):
                    raise InputError(f"{what} must not be negative, but is {value}")
        for name, claim in self.claims.items():
            for field in _COEFFICIENTS:
                value = getattr(claim, field)
                if not (value is None or callable(value) or (type(value) is float and abs(value) < np.inf)):
                    self.per_regime(value, f"the {field} of {name!r}", infinite=field.endswith("price"))
            for date, amount in claim.payments.items():
                if not callable(amount):
                    self.per_regime(amount, f"the payment to {name!r} in year {date:g}")
        for name, control in self.controls.items():
            if not (control.guess is None or callable(control.guess)):
                self.per_regime(control.guess, f"the guess of {name!r}")
        generator = self.physical.generator if self.physical else None
        if generator is not None and len(Regimes(generator=generator)) != len(self.regimes):
            raise InputError("the physical generator must be of the same size as the risk-neutral one")

    def _check_payoffs(self, name: str, claim: Claim) -> None:
        """A payoff given for a threshold, when the problem stops in a region, would silently be 0; and the reverse."""
        if claim.at_repayment is not None and self.menu is None:
            raise InputError(f"{name!r} has an at_repayment, but the problem has no menu of bonds")
        given = {side for side, word in SIDES.items() if getattr(claim, f"at_{word}") is not NO_PAYOFF}
        given |= {side for side, rule in self.boundaries.items() if any(name in r.payoffs for r in choosers_in(rule))}
        for unused, unpaid in product(given - self.boundaries.keys(), self.boundaries.keys() - given):
            if STOP in (unused, unpaid) and not isinstance(self.boundaries[unpaid], Reflecting | Impulse):
                raise InputError(
                    f"{name!r} has at_{SIDES[unused]}, but the problem has no {SIDES[unused]} boundary; "
                    f"give it at_{SIDES[unpaid]}, even if that is 0"
                )

    def _check_choosers(self, side: int, rule: object) -> None:
        if not (isinstance(rule, list | tuple) and (rules := choosers_in(rule))):
            return
        if len(rules) < len(rule):
            raise InputError(f"{SIDES[side]} must list only levels, or only ChosenBy rules; give one a covenant")
        if side == STOP and len(rules) > 1:
            raise InputError("stop takes one chooser; several may share a lower or an upper boundary")

    def _check_boundary(self, side: int, rule: object) -> None:
        what = SIDES[side]
        if side == STOP and not (isinstance(rule, Within) or (isinstance(rule, ChosenBy) and rule.covenant is None)):
            raise InputError("stop must be ChosenBy(claim); put a covenant or a fixed level in lower or upper")
        owner = rule.claim if isinstance(rule, Impulse) else chooser(rule)
        if owner is not None and owner not in self.claims:
            raise unknown_name("claim", owner, self.claims)
        for field in ("slopes", "payoffs"):
            for name, value in _require(getattr(rule, field, {}), Mapping, f"the {field} at {what}").items():
                if name not in self.claims:
                    raise unknown_name("claim", name, self.claims)
                if not callable(value):
                    self.per_regime(value, f"the {field[:-1]} of {name!r} at {what}")
        if owner and self.claims[owner].maturity is not None and type(self.boundaries[side]) is not ChosenBy:
            raise InputError(f"{owner!r} matures, so it can choose {what} only alone, and only with ChosenBy")
        if isinstance(rule, str):
            raise InputError(f"{what} must be a level or a rule; did you mean ChosenBy({rule!r})?")
        if callable(rule):
            return
        levels = {f"the {field} of {what}": getattr(rule, field, None) for field in ("level", "covenant", "guess")}
        if isinstance(rule, SetBy) and callable(rule.guess) and self.second is not None:
            return
        is_rule = isinstance(rule, ChosenBy | Impulse | Reflecting | SetBy | Within)
        for what, level in levels.items() if is_rule else [(SIDES[side], rule)]:
            if (
                level is not None
                and min(self.per_regime(level, what, infinite=True).tolist()) < 0
                and self.state.positive
            ):
                raise InputError(f"{what} is negative, but {self.state.name} is always positive")


def free_name(name: str, taken: Sequence[str | None]) -> str:
    """The name, or one like it if a problem in two states has another use for it."""
    is_free = name not in {*(_RESERVED | ARGUMENTS) - {"x"}, *taken} and not name.startswith("_")
    return name if is_free else f"{name.lstrip('_')}'"


def states_of(problem: Problem) -> tuple[Diffusion, ...]:
    return (problem.state,) if problem.second is None else (problem.state, problem.second)


def physical_states(problem: Problem) -> tuple[Diffusion, ...]:
    """The states under the physical measure."""
    given = problem.physical and problem.physical.state
    listed = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    named = {_require(state, Diffusion, "the physical state").name: state for state in listed}
    if problem.second is None and len(listed) < 2:
        return (*named.values(), problem.state)[:1]
    if len(named) < len(listed) or named.keys() - {state.name for state in states_of(problem)}:
        raise InputError("each physical state must have the name of one of the problem's states")
    return tuple(named.get(state.name, state) for state in states_of(problem))


def restated(problem: Problem, states: Sequence[Diffusion] = (), **changes: Any) -> Problem:
    """The same problem with some of its arguments changed."""
    return Problem(states or states_of(problem), **_arguments(problem) | changes)


def _arguments(problem: Problem) -> dict[str, Any]:
    """All but the state."""
    regimes = problem.regimes if problem.has_regimes else None
    return {name: getattr(problem, name) for name in _KEYWORDS} | {"regimes": regimes}


def _require(value: Any, kind: type, what: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{what} must be a {kind.__name__}, not a {type(value).__name__}")
    return value
