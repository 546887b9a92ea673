"""Graded axes, and local polynomials in the position along one."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array


class Axis:
    """Nodes from `low` to `high`, `spacing` apart at `centre` and spreading out beyond `width` from it.

    The grading has no knot, so whatever is smooth in the coordinate is smooth in the position along the axis.
    """

    def __init__(self, low: float, high: float, centre: float, width: float, spacing: float) -> None:
        self._centre, self._width = centre, width
        self._first, last = math.asinh((low - centre) / width), math.asinh((high - centre) / width)
        self.count = max(math.ceil((last - self._first) * width / spacing - 1e-9), 8) + 1
        self._step = (last - self._first) / (self.count - 1)

    def coordinate(self, position: ArrayLike) -> Array:
        return self._centre + self._width * np.sinh(self._first + self._step * np.asarray(position))

    def position(self, coordinate: ArrayLike) -> Array:
        return (np.arcsinh((np.asarray(coordinate) - self._centre) / self._width) - self._first) / self._step


@cache
def _monomials(width: int) -> Array:
    """For each cell of a window: the matrix from its values to the coefficients of powers of the offset."""
    return np.array([np.linalg.inv(np.vander(np.arange(width) - cell, increasing=True)) for cell in range(width - 1)])


def stencil(position: Array, count: int, width: int = 4) -> tuple[Array, Array]:
    """The first node of the window around each position, and Lagrange weights along a new first axis."""
    position = np.clip(position, 0, count - 1)
    first = np.clip(position.astype(np.intp) - (width // 2 - 1), 0, count - width)
    offset = position - first
    weights = np.ones((width, *position.shape))
    rising, falling = np.ones(position.shape), np.ones(position.shape)
    for node in range(1, width):
        rising *= (offset - (node - 1)) / node
        falling *= (width - node - offset) / node
        weights[node] *= rising
        weights[width - 1 - node] *= falling
    return first, weights


def along(curves: Array, position: Array, width: int = 4) -> Array:
    """Each curve of the last axis at its own position."""
    first, weights = stencil(position, curves.shape[-1], width)
    first = first + np.arange(position.size).reshape(position.shape) * curves.shape[-1]
    flat = curves.ravel()
    return sum((weights[node] * flat[first + node] for node in range(1, width)), weights[0] * flat[first])


def cell_polynomials(curves: Array, rows: Array, cell: Array, width: int) -> Array:
    """Coefficients, lowest power first, of the interpolant of each given row in the offset from its `cell`."""
    count, middle = curves.shape[-1], width // 2 - 1
    first = np.clip(cell - middle, 0, count - width)
    window = curves.ravel()[rows * count + first + np.arange(width)[:, None]]
    coefficients = _monomials(width)[middle] @ window
    edge = np.flatnonzero(cell - first != middle)
    coefficients[:, edge] = np.einsum("rij,jr->ir", _monomials(width)[(cell - first)[edge]], window[:, edge])
    return coefficients


def value_and_slope(coefficients: Array, offset: Array) -> tuple[Array, Array]:
    value, slope = coefficients[-1], np.zeros(offset.shape)
    for coefficient in coefficients[-2::-1]:
        value, slope = value * offset + coefficient, slope * offset + value
    return value, slope


def rising_root(coefficients: Array, high: Array) -> Array:
    """Where each polynomial, negative at 0 and not at `high`, is zero: Newton's method inside a bracket."""
    rise = value_and_slope(coefficients, high)[0] - coefficients[0]
    offset = high * np.clip(-coefficients[0] / np.maximum(rise, 1e-300), 0, 1)
    root, rows, low = offset.copy(), np.arange(len(high)), np.zeros(len(high))
    for _ in range(50):
        value, slope = value_and_slope(coefficients, offset)
        low, high = np.where(value < 0, offset, low), np.where(value < 0, high, offset)
        with np.errstate(all="ignore"):
            newton = offset - value / slope
        root[rows] = moved = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        unsettled = np.flatnonzero(np.abs(moved - offset) > 1e-7)
        if not len(unsettled):
            break
        rows, offset, low, high = rows[unsettled], moved[unsettled], low[unsettled], high[unsettled]
        coefficients = coefficients[:, unsettled]
    return root


def first_zero(curves: Array, width: int = 4) -> Array:
    """The position at which each curve first reaches zero from below: -inf if it starts there, inf if never."""
    table = np.ascontiguousarray(curves).reshape(-1, curves.shape[-1])
    reached = table >= 0
    node = reached.argmax(axis=1)
    position = np.where(reached[:, 0], -np.inf, np.inf)
    rows = np.flatnonzero(node)
    cell = node[rows] - 1
    position[rows] = cell + rising_root(cell_polynomials(table, rows, cell, width), np.ones(len(rows)))
    return position.reshape(curves.shape[:-1])


def lowest_between(values: Array, smooth: Array) -> Array:
    """The least value near each node of the last axis, from a parabola through its neighbours where `smooth`.

    Each parabola serves only its own half cells, so the least of them all is continuous in the values.
    """
    lowest = values.copy()
    if values.shape[-1] > 2:
        before, middle, after = values[..., :-2], values[..., 1:-1], values[..., 2:]
        slope, curvature = (after - before) / 2, before + after - 2 * middle
        left, right = np.full((2, middle.shape[-1]), [[-0.5], [0.5]])
        left[0], right[-1] = -1.0, 1.0
        offset = np.clip(-slope / np.maximum(curvature, 1e-12 * np.abs(slope) + 1e-300), left, right)
        lowest[..., 1:-1] += smooth * np.minimum(offset * (slope + offset * curvature / 2), 0.0)
    return lowest
