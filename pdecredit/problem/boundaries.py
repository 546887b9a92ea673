"""The ways in which a boundary can be set."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

from pdecredit.errors import InputError
from pdecredit.problem.view import Coefficient, State


@dataclass(frozen=True, eq=False)
class ChosenBy:
    """Stop where that is best for `claim`, whose value is maximised (or, for a liability, minimised).

    A `covenant` forces the stop at that level if the claim has not chosen it sooner. `payoffs` says what
    claims get when this chooser stops, if not their `at_lower`, `at_upper` or `at_stop`.
    """

    claim: str
    _: KW_ONLY
    covenant: ArrayLike | None = None
    minimise: bool = False
    guess: ArrayLike | None = None
    payoffs: Mapping[str, Coefficient] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class ChosenInTurn(ChosenBy):
    """A list of choosers, once it is settled who stops first: `rules[turns[regime]]`. Each would get its `offer`."""

    rules: tuple[ChosenBy, ...]
    turns: tuple[int, ...]
    offers: tuple[Coefficient, ...]
    backstop: tuple[float, ...]


class Turn(NamedTuple):
    """By regime: the position in a list of choosers of the `first` to stop, and where another would if it did not."""

    first: tuple[int, ...]
    backstop: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Impulse:
    """Move the state at once to the target that is best for `claim`, which pays `fixed_cost`, and `unit_cost` for
    each unit of the distance. Every claim carries on from there, and gets its `at_lower` or `at_upper` besides.

    The claim chooses when, unless that is at a given `level`; a `covenant` forces it. The target is the scalar
    that `target` names, searched for from `guess`.
    """

    claim: str
    _: KW_ONLY
    fixed_cost: ArrayLike
    unit_cost: ArrayLike = 0.0
    level: ArrayLike | None = None
    covenant: ArrayLike | None = None
    target: str = "target"
    guess: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.level is not None and self.covenant is not None:
            raise InputError("an Impulse takes a level or a covenant, not both")


@dataclass(frozen=True, eq=False)
class Reflecting:
    """Push the state back at a barrier, which is at `level` or wherever is best for the claim `chosen_by`.

    `slopes` gives each claim's slope there (0 if left out): 1 for equity that is paid the excess. A slope
    may be a function, and read values.
    """

    level: ArrayLike | None = None
    _: KW_ONLY
    chosen_by: str | None = None
    slopes: Mapping[str, Coefficient] = field(default_factory=dict)
    guess: ArrayLike | None = None

    def __post_init__(self) -> None:
        if (self.level is None) == (self.chosen_by is None):
            raise InputError("Reflecting needs either a level or chosen_by")


@dataclass(frozen=True, eq=False)
class SetBy:
    """Stop at the state where `condition(s)` is zero in each regime, searching from `guess`.

    With two states, the guess may be a function of the second.
    """

    condition: Callable[[State], Any]
    _: KW_ONLY
    guess: ArrayLike | Callable[[State], Any]


@dataclass(frozen=True, eq=False)
class Within:
    """Stop inside given intervals: a list of (low, high) pairs for each regime."""

    intervals: Sequence[Sequence[tuple[float, float]]]


Boundary: TypeAlias = Coefficient | ChosenBy | Sequence[ChosenBy] | Impulse | Reflecting | SetBy
"""A level (one number, one for each regime, or a function of the time and the scalars) or a rule."""

# Where a state lies. The order matches SIDES, and the payoffs `at_lower`, `at_upper` and `at_stop`.
# One claim alone ends where it is PUT or CALLED. From STOP on, a side is made of intervals.
CONTINUE, LOWER, UPPER, STOP, PUT, CALLED = range(6)
SIDES = {LOWER: "lower", UPPER: "upper", STOP: "stop"}
_PAYOFFS = {side: f"at_{name}" for side, name in SIDES.items()} | {PUT: "put_price", CALLED: "call_price"}


def payoff_field(side: int) -> str:
    """The field of a claim that says what it gets at one side."""
    return _PAYOFFS[side]


def choosers_in(boundary: object) -> tuple[ChosenBy, ...]:
    """The rules of all who may stop at a boundary."""
    if isinstance(boundary, ChosenInTurn):
        return boundary.rules
    if isinstance(boundary, (list, tuple)):
        return tuple(rule for rule in boundary if isinstance(rule, ChosenBy))
    return (boundary,) if isinstance(boundary, ChosenBy) else ()


def rule_in(boundary: Any, regime: int) -> Any:
    """The rule that places a boundary in one regime."""
    return boundary.rules[boundary.turns[regime]] if isinstance(boundary, ChosenInTurn) else boundary


def chooser(boundary: object) -> str | None:
    """The claim that places this boundary, if any does."""
    if isinstance(boundary, ChosenBy):
        return boundary.claim
    return boundary.chosen_by if isinstance(boundary, Reflecting) else None
