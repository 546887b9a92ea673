"""Differences of a model's values on fixed grids. Those are smooth in a parameter, so a tiny step serves."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pdecredit.accuracy import tape
from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError
from pdecredit.estimate import Estimate
from pdecredit.runs.run import run
from pdecredit.runs.spec import Spec
from pdecredit.studies.accurate import Centre
from pdecredit.studies.outcomes import Outcome, outcome_of

TINY_STEP = 1e-5  # of a parameter's size
_STEADY = 1e-2  # a value's error is taken to change by no more than itself over this share of a parameter
_KINK = np.array([1, -4, 6, -4, 1]) / 4  # half a jump in the slope, times the step; noise shows in it too
_TRUNCATION = np.array([-1, 2, 0, -2, 1]) / 12
_ROUNDING = 1e-15
_WITHIN = 30  # times tol: whole solves that just met it would leave more


def shapes_of(outcome: Outcome) -> list[tuple[str, tuple[int, ...]]]:
    return [(slot.name, slot.shape) for slot in outcome.layout]


class Replays:
    """The values along one line. `shifted` gives the spec after so many steps."""

    def __init__(self, centre: Centre, shifted: Callable[[int], Spec]) -> None:
        self._tape, self._shifted, self._centre = centre.tape, shifted, outcome_of(centre.result)
        self._at, self._tol = cache(self._replayed), centre.tol

    def _replayed(self, count: int) -> Array:
        """The changes in the values and in their errors; infinite if the spec has to be solved afresh."""
        here = self._centre.numbers[0]
        if not count:
            return np.zeros(here.shape)
        assert self._tape is not None
        try:
            with tape.replaying(self._tape):
                outcome = outcome_of(run(self._shifted(count)))
        except (SolveError, InputError):
            return np.full(here.shape, np.inf)
        if shapes_of(outcome) != shapes_of(self._centre):
            return np.full(here.shape, np.inf)
        with np.errstate(invalid="ignore"):
            return np.asarray(outcome.numbers[0] - here)

    def roughness(self) -> Array:
        """How far one step's change in each value may be from what its slope gives."""
        values = np.array([self._at(count)[0] for count in range(-2, 3)])
        with np.errstate(invalid="ignore"):
            return np.abs(_KINK @ values) + np.abs(_TRUNCATION @ values)

    def slope(self, size: float, roughness: Array) -> Estimate | None:
        """By a parameter of this `size`; None if the values are too rough for that to be as good as whole solves.

        The slope of a value's estimate is the gap between two grids' derivatives, so that counts as an error.
        """
        (value, error), step = self._centre.numbers[0], TINY_STEP * size
        with np.errstate(invalid="ignore"):
            slope, gap = (self._at(1) - self._at(-1)) / (2 * step)
            floor = error / (_STEADY * size) + _ROUNDING * np.abs(value) / step + TINY_STEP**2 * np.abs(slope)
            doubt = np.abs(gap) + roughness / step
            is_sound = (doubt <= 10 * floor + _WITHIN * self._tol * np.abs(slope)) & np.isfinite(slope)
            is_sound |= ~np.isfinite(value + error)
        return Estimate(np.where(np.isfinite(value), slope, np.nan), floor + doubt) if is_sound.all() else None
