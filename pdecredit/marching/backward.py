"""Backward differences on graded steps, for claims that choose or whose terms change as time passes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

STEPS_PER_HORIZON = 25
ORDER, CALM_ORDER = 3, 4  # the first is stable under any drift that matters, and the second only if `is_calm`
_FEWEST_SHARE = 0.25
_FIRST_PLACE = math.asinh(1)


class Grading(NamedTuple):
    """Steps from the date `origin` that are even in a root of the time since, up to about the `first` time that is
    wanted, and from there grow in proportion. A kink spreads, and an exercise boundary moves, like a root."""

    origin: float
    first: float
    root: float = 2.0

    def place(self, time: float) -> float:
        """The coordinate in which the steps are even; it is 1 at the first time."""
        return math.asinh(((time - self.origin) / self.first) ** (1 / self.root)) / _FIRST_PLACE

    def times(self, end: float, density: float, whole: float) -> list[float]:
        """The ends of the steps up to `end`. A stretch that is a small share of the `whole` time needs fewer."""
        share = max(((end - self.origin) / whole) ** (1 / ORDER), _FEWEST_SHARE)
        count = max(math.ceil(STEPS_PER_HORIZON * density * share * self.place(end) - 1e-9), 1)
        places = np.arange(1, count) * (self.place(end) * _FIRST_PLACE / count)
        return [*(self.origin + self.first * np.sinh(places) ** self.root).tolist(), end]

    def derivative_weights(self, time: float, earlier: Sequence[float]) -> tuple[float, list[float]]:
        """du/dt at `time` is about rate * u less the weighted sum of its `earlier` values. Returns rate and weights.

        The differences are taken in the even coordinate, and divided by those of the time itself.
        """
        now, pace = self.place(time), 0.0
        places = list(map(self.place, earlier))
        weights = interpolation_weights(now, places)
        for step, before in enumerate(earlier):
            weights[step] /= now - places[step]
            pace += weights[step] * (time - before)
        return sum(weights) / pace, [weight / pace for weight in weights]


def is_calm(agitation: float, step: float) -> bool:
    """Whether fourth-order differences damp every wave. `agitation` is the most of drift**2 / diffusion.

    They amplify only waves that decay at over 73 degrees from the real axis and turn by over half a radian in a step.
    Drift and diffusion leave none such unless agitation * step is above about 1.6.
    """
    return agitation * step < 1


def extrapolated(at: float, known: Sequence[float], values: Sequence[float]) -> float:
    """Newton's series from the first value, for as long as its terms shrink. Any further, it would amplify noise."""
    total, factor, last, differences = values[0], 1.0, math.inf, list(values)
    for degree in range(1, len(values)):
        for k in range(len(values) - degree):
            differences[k] = (differences[k + 1] - differences[k]) / (known[k + degree] - known[k])
        factor *= at - known[degree - 1]
        if abs(term := factor * differences[0]) > last:
            break
        total, last = total + term, abs(term)
    return total


def interpolation_weights(at: float, known: Sequence[float]) -> list[float]:
    """Lagrange's weights on values at the places `known`."""
    weights = [1.0] * len(known)
    for step, place in enumerate(known):
        for other in known:
            if other != place:
                weights[step] *= (at - other) / (place - other)
    return weights
