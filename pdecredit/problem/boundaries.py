"""The ways in which a boundary can be set."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from pdecredit.errors import InputError
from pdecredit.problem.view import State


@dataclass(frozen=True, eq=False)
class ChosenBy:
    """Stop where that is best for `claim`, whose value is maximised (or, for a liability, minimised).

    A `covenant` forces the stop at that level if the claim has not chosen it sooner.
    """

    claim: str
    _: KW_ONLY
    covenant: ArrayLike | None = None
    minimise: bool = False
    guess: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Reflecting:
    """Push the state back at a barrier, which is at `level` or wherever is best for the claim `chosen_by`.

    `slopes` gives each claim's slope there (0 if left out): 1 for equity that is paid the excess.
    """

    level: ArrayLike | None = None
    _: KW_ONLY
    chosen_by: str | None = None
    slopes: Mapping[str, ArrayLike] = field(default_factory=dict)
    guess: ArrayLike | None = None

    def __post_init__(self) -> None:
        if (self.level is None) == (self.chosen_by is None):
            raise InputError("Reflecting needs either a level or chosen_by")


@dataclass(frozen=True, eq=False)
class SetBy:
    """Stop at the state where `condition(s)` is zero in each regime, searching from `guess`."""

    condition: Callable[[State], Any]
    _: KW_ONLY
    guess: ArrayLike


@dataclass(frozen=True, eq=False)
class Within:
    """Stop inside given intervals: a list of (low, high) pairs for each regime."""

    intervals: Sequence[Sequence[tuple[float, float]]]


Boundary: TypeAlias = ArrayLike | ChosenBy | Reflecting | SetBy
"""A fixed level (one number, or one for each regime) or a rule."""

# Where a state lies. The order matches SIDES, and the payoffs `at_lower`, `at_upper` and `at_stop`.
CONTINUE, LOWER, UPPER, STOP = range(4)
SIDES = {LOWER: "lower", UPPER: "upper", STOP: "stop"}


def chooser(boundary: object) -> str | None:
    """The claim that places this boundary, if any does."""
    if isinstance(boundary, ChosenBy):
        return boundary.claim
    return boundary.chosen_by if isinstance(boundary, Reflecting) else None
