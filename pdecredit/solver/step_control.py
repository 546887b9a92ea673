"""How long the driver's steps are (pseudo-transient continuation; Kelley and Keyes 1998).

A step of length 1 / inertia is an implicit time step, which follows the equation's own path to its stationary value.
With no inertia it is Newton's step, which is far quicker where it works.
"""

import math

_GAIN = 0.9  # a distance that is not below this share of the least so far is a stall
_MAX_STALLS = 12
# These are all in units of the rate at which the claims are discounted.
_FIRST, _NEGLIGIBLE, _GREATEST, _HIGHEST_FLOOR = 8.0, 0.02, 1e7, 100.0
_SHORTENING, _LENGTHENING, _WARY_LENGTHENING = 8.0, 2.0, 1.3
_MAX_FAILURES = 20


class StepControl:
    """Newton's steps alone; or, given the discount `rate`, steps in pseudo-time that lengthen as they succeed."""

    def __init__(self, rate: float | None = None) -> None:
        self._rate, self.patience = rate, 1 if rate is None else 3
        self._level, self._floor, self._failures = 0.0 if rate is None else _FIRST, 0.0, 0
        self.least, self.stalls = math.inf, 0

    @property
    def inertia(self) -> float:
        return self._level * (self._rate or 0.0)

    def distance_left(self, move: float) -> float:
        """About how far the values are from their limit, if the last step moved them by so much."""
        return move * (1 + self._level)

    def shorten(self) -> bool:
        """After a step that failed. False if there is no shorter one to try."""
        self._level, self._failures = max(self._level, 1 / _SHORTENING) * _SHORTENING, self._failures + 1
        self.least, self.stalls = math.inf, 0
        return self._rate is not None and self._level < _GREATEST and self._failures <= _MAX_FAILURES

    def lengthen(self) -> None:
        level = self._level / (_WARY_LENGTHENING if self._failures > 2 else _LENGTHENING)
        self._level = max(level * (level > _NEGLIGIBLE), self._floor)

    def record(self, distance: float) -> bool:
        """After a step that succeeded. Steps that cycle are kept shorter from then on. False if that is of no use."""
        stalled = self._level == self._floor and not distance < _GAIN * self.least
        self.least, self.stalls = min(distance, self.least), self.stalls + 1 if stalled else 0
        if self.stalls > _MAX_STALLS * (1 + self._floor):
            self._floor, self.least, self.stalls = max(5 * self._floor, 0.5), math.inf, 0
            if self._rate is None or self._floor > _HIGHEST_FLOOR:
                return False
        self.lengthen()
        return True
