"""Marching a small system to many horizons by powers of its one-step matrix.

Squaring makes short steps almost free, and gives every date of a schedule in a few matrix products.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from pdecredit.arrays import Array
from pdecredit.solvers.equations import Equation

_MOST_PERIODS = 1500


def common_period(times: Sequence[float]) -> float | None:
    """The longest period of which every time is a multiple, unless it would take too many."""
    ratios = np.array(times) / times[0]
    for divisor in (1, None):
        if divisor is None:
            awkward = ratios[np.abs(ratios - ratios.round()) > 1e-12 * ratios][:20].tolist()
            divisor = math.lcm(*(Fraction(ratio).limit_denominator(100).denominator for ratio in awkward))
        multiples = ratios * divisor
        if multiples[-1] <= _MOST_PERIODS and (np.abs(multiples - multiples.round()) <= 1e-12 * multiples).all():
            return times[0] / divisor
    return None


def propagate(
    equation: Equation, start: Array, times: Sequence[float], period: float, halvings: int, poles: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """The value, its integral and its rate by (node, regime, time), in Padé steps of period / 2**halvings."""
    operator, size, length = equation.operator, start.size, period / 2**halvings
    mass, source = operator.equation.ravel(), equation.source.ravel()
    # A last entry that stays at 1 carries the source. Columns: the value, its integral over a step, its rate.
    step, vectors = np.zeros((size + 1, size + 1)), np.zeros((size + 1, 3))
    step[size, size], vectors[size] = 1.0, (1.0, length, 0.0)
    for pole, weight in zip(poles, weights, strict=True):
        inverse = operator.factorise(equation.discount + pole / length, dense=True).inverse()
        driven = inverse @ source
        inverse *= mass * (pole / length)
        stage = inverse @ start.ravel() + driven
        step[:size, :size] += (weight * inverse).real
        step[:size, size] += (weight * driven).real
        vectors[:size] += (
            weight * np.array([stage, stage * length / pole, (stage - start.ravel()) * pole / length])
        ).real.T
    for _ in range(halvings):
        later = step @ vectors
        later[:, 1] += vectors[:, 1]
        vectors, step = later, step @ step
    periods = np.rint(np.array(times) / period).astype(int)
    rows = vectors.T
    while (missing := 3 * periods[-1] - len(rows)) > 0:
        rows = np.concatenate([rows, rows[:missing] @ step.T])
        step = step @ step if len(rows) < 3 * periods[-1] else step
    table = rows.reshape(-1, 3, size + 1)[..., :size]
    value, integral, rate = (part[periods - 1].T for part in (table[:, 0], table[:, 1].cumsum(axis=0), table[:, 2]))
    return value.reshape(*start.shape, -1), integral.reshape(*start.shape, -1), rate.reshape(*start.shape, -1)
