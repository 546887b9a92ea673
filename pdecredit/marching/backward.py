"""Second-order backward differences, for claims that choose or whose terms change as time passes."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array

STEPS_PER_HORIZON = 25
_STEEPEST_RATIO = 5.0  # after a step this much shorter, the formula would magnify its error; Euler's is used


class BackwardStep(NamedTuple):
    """A step to `time`, at which du/dt = rate * u - pull(now, older).

    `restarts` says that it is the first since a date, `origin`; `lands`, that it ends on a date or a wanted time.
    """

    time: float
    length: float
    ratio: float
    origin: float
    restarts: bool
    lands: bool

    @property
    def rate(self) -> float:
        return (1 + 2 * self.ratio) / (1 + self.ratio) / self.length

    def pull(self, now: Array, older: Array) -> Array:
        return ((1 + self.ratio) * now - self.ratio**2 / (1 + self.ratio) * older) / self.length


def backward_steps(times: Sequence[float], dates: Collection[float], density: float) -> Iterator[BackwardStep]:
    """Steps through every time and date, even in the root of the time since the last date.

    That is how an exercise boundary moves at first. There are `density` times STEPS_PER_HORIZON to the first stop.
    """
    origin, reached, last_length = 0.0, 0.0, math.inf
    for stop in sorted({*dates, *times}):
        first, last = math.sqrt(reached - origin), math.sqrt(stop - origin)
        count = max(math.ceil(STEPS_PER_HORIZON * density * (1 - first / last)), 1)
        for time in [*(origin + np.linspace(first, last, count + 1)[1:-1] ** 2).tolist(), stop]:
            length = time - reached
            ratio = length / last_length if length < _STEEPEST_RATIO * last_length else 0.0
            yield BackwardStep(time, length, ratio, origin, reached == origin, time == stop)
            reached, last_length = time, length
        if stop in dates:
            origin, last_length = stop, math.inf
