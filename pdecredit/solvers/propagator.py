"""Marching a small system to many horizons by powers of its one-step matrix.

Squaring makes short steps almost free, and gives every date of a schedule in a few matrix products.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import get_args

import numpy as np

from pdecredit.arrays import Array
from pdecredit.solvers.equations import Equation
from pdecredit.solvers.iterate import Part

_MOST_PERIODS = 1500
_LONGEST_LEAP = 16  # periods; squaring further would cost more than the products it saves
_SHARE = 0.25


def common_period(times: Sequence[float]) -> float | None:
    """The longest period of which every time is a multiple, unless it would take too many."""
    ratios = np.array(times) / times[0]
    divisor = 1
    while ratios[-1] * divisor <= _MOST_PERIODS:
        multiples = ratios * divisor
        awkward = multiples[np.abs(multiples - multiples.round()) > 1e-12 * multiples]
        if not len(awkward):
            return times[0] / divisor
        divisor *= max(Fraction(awkward[0]).limit_denominator(100).denominator, 2)
    return None


def _coefficients() -> Array:
    """The c for which sum(c[k] / (1 - _SHARE z) ** (k + 1)) matches exp(z) to fifth order.

    One real pole needs just one inverse, and at this value the approximant is L-stable.
    """
    terms = [[math.comb(k + power, power) * _SHARE**power for k in range(6)] for power in range(6)]
    return np.linalg.solve(terms, [1 / math.factorial(power) for power in range(6)])


_COEFFICIENTS = _coefficients()
# The same stages give the integral over a step, per unit of its length, and the rate at its end, times its length.
_COMBINATIONS = np.array(
    [
        [0.0, *_COEFFICIENTS],
        [0.0, *(_SHARE * _COEFFICIENTS[::-1].cumsum()[::-1])],
        np.convolve(_COEFFICIENTS, [-1, 1]) / _SHARE,
    ]
)


def halvings_for(tol: float, period: float, first_time: float) -> int:
    """How often to halve the period so that the error at the first time, about 0.05 / steps**5, is well below tol."""
    return max(math.ceil(math.log2((1 / tol) ** 0.2 * period / first_time)), 1)


def propagate(
    equation: Equation, start: Array, times: Sequence[float], period: float, halvings: int
) -> Callable[[Part], Array]:
    """What finds the value, its integral or its rate by (node, regime, time). A step is period / 2**halvings."""
    operator, size, length = equation.operator, start.size, period / 2**halvings
    inverse = operator.factorise(equation.discount + 1 / (_SHARE * length), dense=True).inverse()
    # An implicit Euler step as a matrix. A last entry that stays at 1 carries the source.
    euler = np.zeros((size + 1, size + 1))
    np.multiply(inverse, operator.equation.ravel() / (_SHARE * length), out=euler[:size, :size])
    euler[:size, size], euler[size, size] = inverse @ equation.source.ravel(), 1.0
    stages = [np.append(start, 1.0)]
    for _ in _COEFFICIENTS:
        stages.append(euler @ stages[-1])
    vectors = (_COMBINATIONS @ stages).T * (1.0, length, 1 / length)
    powers = np.array([euler, square := euler @ euler, square @ euler])
    low, high = (_COEFFICIENTS.reshape(2, 3) @ powers.reshape(3, -1)).reshape(2, size + 1, size + 1)
    step = low + powers[2] @ high
    step[size, size] = 1.0
    for _ in range(halvings):
        later = step @ vectors
        later[:, 1] += vectors[:, 1]
        vectors, step = later, step @ step
    periods, shape = np.rint(np.array(times) / period).astype(int), (*start.shape, len(times))
    leaps = [step]  # over 1, 2, 4, ... periods
    while 2 ** len(leaps) < min(periods[-1], _LONGEST_LEAP + 1):
        leaps.append(leaps[-1] @ leaps[-1])

    def find(part: Part) -> Array:
        rows, done = np.empty((periods[-1], size + 1)), 1
        rows[0] = vectors[:, get_args(Part).index(part)]
        while done < len(rows):
            doublings = min(done.bit_length(), len(leaps)) - 1
            leap, end = 2**doublings, min(done + 2**doublings, len(rows))
            np.matmul(rows[done - leap : end - leap], leaps[doublings].T, out=rows[done:end])
            done = end
        return (rows.cumsum(axis=0) if part == "integral" else rows).take(periods - 1, axis=0).T[:size].reshape(shape)

    return find
