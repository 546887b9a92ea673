"""Steps of the (3, 4) Padé approximant of the exponential, which is L-stable and of order 7.

In partial fractions, a step is a weighted sum of implicit Euler steps of complex length; they come in conjugate
pairs, so two solves do. Rows with no mass carry no time derivative, and so hold exactly after every step.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from pdecredit.arrays import Array

Part = Literal["value", "integral", "rate"]


class Resolvent(Protocol):
    def __call__(self, right: Array, slack: float = 1.0, /) -> Array:
        """The solution for a right-hand side. If it is found by iterating, `slack` times the usual error will do."""


class LinearSystem(Protocol):
    """mass * du/dt = source - stiffness u, for a flat array u."""

    @property
    def mass(self) -> Array: ...

    def residual(self, values: Array) -> Array:
        """source - stiffness u."""

    def resolvent(self, shift: complex) -> Resolvent:
        """What solves (stiffness + shift * mass) u = right. This is the costly step: a factorisation."""


class Step(NamedTuple):
    """One step, kept so that it can be differentiated: its resolvents, and the implicit Euler step that each gave."""

    length: float
    resolvents: list[Resolvent]
    stages: list[Array]


class Marched(NamedTuple):
    """`part` gives the values, their integral over time or their rate of change, by (unknown, time).

    `unsettled` is the relative error that is left besides that of the time steps.
    """

    part: Callable[[Part], Array]
    unsettled: float = 0.0
    steps: Sequence[Step] = ()


def _partial_fractions() -> tuple[Array, Array]:
    """Poles p and weights w with exp(z) close to the real part of sum(w / (1 - z/p))."""
    roots, slope = np.roots(_DENOMINATOR).astype(complex), np.polyder(_DENOMINATOR)
    poles = roots[roots.imag > 0]
    poles = poles - np.polyval(_DENOMINATOR, poles) / np.polyval(slope, poles)
    return poles, -2 * np.polyval(_NUMERATOR, poles) / (poles * np.polyval(slope, poles))


_NUMERATOR = [math.comb(3, k) / math.perm(7, k) for k in reversed(range(4))]
_DENOMINATOR = [(-1) ** k * math.comb(4, k) / math.perm(7, k) for k in reversed(range(5))]
POLES, WEIGHTS = _partial_fractions()


def step_lengths(times: Sequence[float], steps_per_horizon: float) -> Iterator[tuple[float, int]]:
    """The length and number of the steps up to each time.

    The scheme damps the errors of early steps, so even steps of time / n serve a time as well as graded
    ones would, whatever jumps the payoff has.
    """
    reached = 0.0
    for time in times:
        count = math.ceil(steps_per_horizon * (time - reached) / time - 1e-9) or 1
        yield float(f"{(time - reached) / count:.14e}"), count  # rounded so that equal steps share their factors
        reached = time


def pade_steps(
    system: LinearSystem, start: Array, times: Sequence[float], steps_per_horizon: float, *, keep_steps: bool = False
) -> Marched:
    """Step from `start` at time 0 through increasing `times`. Each length of step costs two complex resolvents."""
    values, integral, steps, kept = start, np.zeros(start.shape), [], []
    last_length, resolvents = 0.0, []
    for length, count in step_lengths(times, steps_per_horizon):
        if length != last_length:
            last_length, resolvents = length, [system.resolvent(pole / length) for pole in POLES]
        for _ in range(count):
            residual = system.residual(values)
            moves = [resolvent(residual) for resolvent in resolvents]
            if keep_steps:
                steps.append(Step(length, resolvents, [values + move for move in moves]))
            integral = integral + length * (values + combine(WEIGHTS / POLES, moves))
            values = values + combine(WEIGHTS, moves)
        kept.append((values, integral, combine(WEIGHTS * POLES / length, moves)))
    value, integral, rate = np.array(kept).transpose(1, 2, 0)
    parts = {"value": value, "integral": integral, "rate": rate}
    return Marched(parts.__getitem__, 0.0, steps)


def differentiate_steps(
    steps: Sequence[Step], mass: Array, start: Array, source_change: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """The change in the last values, in their average over time and in their last rate, by (unknown, direction).

    `start` is the change at time 0. Each stage is a stationary problem, and `source_change(stage)` is what the
    directions add to its right-hand side.
    """
    assert steps, "only plain Padé steps that were kept can be differentiated"
    values, integral = start, 0.0 * start
    for step in steps:
        stages = [
            resolvent(source_change(stage) + pole / step.length * mass[:, None] * values)
            for pole, resolvent, stage in zip(POLES, step.resolvents, step.stages, strict=True)
        ]
        integral = integral + step.length * combine(WEIGHTS / POLES, stages)
        before, values = values, combine(WEIGHTS, stages)
    rate = combine(WEIGHTS * POLES / step.length, [stage - before for stage in stages])
    return values, integral / sum(step.length for step in steps), rate


def combine(weights: Array, moves: Sequence[Array]) -> Array:
    """The weighted sum over all four poles, from the moves at the two above the real axis."""
    return (weights[0] * moves[0] + weights[1] * moves[1]).real
