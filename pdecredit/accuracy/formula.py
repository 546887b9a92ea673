"""The error formula. docs/method.md derives it.

If a refinement multiplies the error by q, and changes a number by d, the finer level is off by q / (1 - q) |d| and
the coarser one by 1 / (1 - q) |d|. To that is added a floor, as two levels can cross at one state or agree by luck.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pdecredit.accuracy.resolution import Scheme
from pdecredit.arrays import Array
from pdecredit.estimate import Estimate

Level = TypeVar("Level")

ROUNDING = 2e-13
SLOWEST_CONTRACTION = 0.75  # a slower one is taken for noise, as near the limit of rounding


class Caution(NamedTuple):
    """q is taken to be at least `contraction`, and the error anywhere at least `crossing` of the largest."""

    contraction: float
    crossing: float


_STEADY, _UNEVEN = Caution(1 / 3, 0.2), Caution(1 / 2, 0.5)


class Gap(NamedTuple):
    """The largest difference between two levels, relative to its quantity's size, and where that is."""

    size: float
    place: str = ""


class Change(NamedTuple):
    """One refinement of one axis: the gap that it made, and how many of the scheme's steps it took."""

    gap: Gap
    steps: float


class Share(NamedTuple):
    """One axis's part in the error of a number: `weight` times its change, plus `floor` times its size.

    `total` is the most that this comes to, relative to the size.
    """

    weight: float
    floor: float
    total: float


def observed_contraction(changes: Sequence[Change]) -> float:
    """What a step has been seen to multiply the error by, from the last two changes; 0 if there is only one.

    With errors e, e q**m and e q**(m + n), the gaps are in the ratio q**m (1 - q**n) / (1 - q**m), which rises with q.
    """
    if len(changes) < 2 or not changes[-2].gap.size:
        return 0.0
    ((before, _), m), ((last, _), n) = changes[-2:]
    low, high = 0.0, SLOWEST_CONTRACTION
    for _ in range(12):
        q = (low + high) / 2
        low, high = (q, high) if q**m * (1 - q**n) / (1 - q**m) < last / before else (low, q)
    return high


def expected_error(changes: Sequence[Change], scheme: Scheme, first_error: float) -> float:
    """The error of the last level but one, as foreseen before it was compared with the last."""
    if len(changes) < 2:
        return first_error
    return changes[-2].gap.size * scheme.contraction ** changes[-2].steps


def share_of_finest(changes: Sequence[Change], scheme: Scheme, first_error: float) -> Share:
    """The error of the last level. `first_error` is that foreseen for the first: infinite if there is no telling."""
    caution, ((gap, _), steps) = _STEADY if scheme.steady else _UNEVEN, changes[-1]
    contraction = max(caution.contraction, observed_contraction(changes) ** steps)
    weight = contraction / (1 - contraction)
    foreseen = (
        expected_error(changes, scheme, first_error)
        * (scheme.contraction if scheme.steady else caution.contraction) ** steps
    )
    floor = caution.crossing * weight * gap + foreseen
    return Share(weight, floor, weight * gap + floor)


def share_of_fixed(gap: Gap, scheme: Scheme) -> Share:
    """The error of a level that was checked against one other."""
    caution = _STEADY if scheme.steady else _UNEVEN
    weight = 1 / (1 - caution.contraction)
    floor = caution.crossing * weight * gap.size
    return Share(weight, floor, weight * gap.size + floor)


class Comparison(NamedTuple, Generic[Level]):
    """Two levels that differ along one axis, and the weight of their difference in an error."""

    weight: float
    one: Level
    other: Level


@dataclass(frozen=True)
class Refined(Generic[Level]):
    """The `level` to report, and what its errors come from. `error` is the largest, relative to its quantity's size.

    `earlier` are the comparisons before the last.
    """

    level: Level
    comparisons: tuple[Comparison[Level], ...]
    floor: float
    error: float
    scheme: Scheme
    earlier: tuple[Comparison[Level], ...] = ()

    @property
    def other(self) -> Level:
        """The level against which a problem on one axis was checked."""
        return self.comparisons[0].other

    def read(self, reader: Callable[[Level], Array], *, earlier: float = 0.0) -> tuple[Array, Array]:
        """What `reader` finds on the reported level, and the weighted sum of its changes between levels.

        Where no floor guards against a chance agreement, the change before the last counts too, times `earlier`.
        """
        found, changes = {id(self.level): reader(self.level)}, []
        before = [pair._replace(weight=earlier) for pair in self.earlier] if earlier else []
        for weight, one, other in (*self.comparisons, *before):
            for level in (one, other):
                if id(level) not in found:
                    found[id(level)] = reader(level)
            changes.append(weight * np.abs(found[id(one)] - found[id(other)]))
        return found[id(self.level)], sum(changes[1:], changes[0])

    def estimate(self, reader: Callable[[Level], Array], size: Array | float) -> Estimate:
        """What `reader` finds, with its error. Where a number is smaller than `size`, the floor is a share of that."""
        value, change = self.read(reader)
        return Estimate(value, change + self.floor * np.maximum(np.abs(value), size))
