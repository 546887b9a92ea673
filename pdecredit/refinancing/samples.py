"""The states at which the refinanced firm is valued, and the flows that those values give."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.refinancing.axes import stencil
from pdecredit.refinancing.grid import SharedGrid

_CROWDING = 2.0
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_WINDOW = np.arange(4)


class Samples:
    """For each face, states from its threshold (`fraction` 0) to the top of the grid (1), in one sorted list.

    Equity rises like a square root from the threshold, which is smooth in the fraction.
    """

    def __init__(self, grid: SharedGrid, starts: Array, face: Array, fraction: Array) -> None:
        self._grid, self._top = grid, len(grid.x) - 1
        self._end = self._top - 3  # values at the edge are extrapolated, and feeding them back would be unstable
        self._starts, self.face, self.fraction = np.clip(starts, 1, self._end - 1), face, fraction
        self._keys = 2 * face + fraction
        self._bounds = face.searchsorted(np.arange(len(starts) + 1))
        self.places = self.place(face, fraction)

    @classmethod
    def even(cls, grid: SharedGrid, starts: Array, count: int) -> "Samples":
        return cls(grid, starts, np.arange(len(starts)).repeat(count), np.tile(np.linspace(0, 1, count), len(starts)))

    def place(self, face: Array, fraction: Array) -> Array:
        share = (np.sinh(_CROWDING * fraction) / np.sinh(_CROWDING)) ** 2
        return self._starts[face] + (self._end - self._starts[face]) * share

    def _window(self, face: Array, left: Array) -> Array:
        return np.clip(left - 1, self._bounds[face], self._bounds[face + 1] - len(_WINDOW)) + _WINDOW[:, None]

    def rough(self, values: Array, allowed: Array, most: int) -> Array:
        """The `most` samples after which the error of interpolation, times its span in logs, most exceeds `allowed`."""
        left = np.flatnonzero(np.diff(self.face) == 0)
        window = self._window(self.face[left], left)
        fraction, divided = self.fraction[window], values[window]
        for order in range(1, len(_WINDOW)):
            divided = np.diff(divided, axis=0) / (fraction[order:] - fraction[:-order])
        error = np.abs(divided[0]) * np.diff(self.fraction)[left] ** 2 * (fraction[-1] - fraction[0]) / 12
        excess = error * np.diff(np.log(self._grid.level(self.places)))[left] / allowed[self.face[left]]
        worst = np.argsort(-excess)[:most]
        return np.sort(left[worst[excess[worst] > 1]])

    def split(self, left: Array) -> "tuple[Samples, Array]":
        """These samples with a new one after each of `left`, and the indices of the new ones."""
        face = np.insert(self.face, left + 1, self.face[left])
        fraction = np.insert(self.fraction, left + 1, (self.fraction[left] + self.fraction[left + 1]) / 2)
        return Samples(self._grid, self._starts, face, fraction), left + 1 + np.arange(len(left))

    def first_above_zero(self, values: Array) -> Array:
        """For each face, the position at which the values first reach zero; off the grid if they start there."""
        found = np.full(len(self._starts), self._top + self._grid.outside)
        for face, (first, last) in enumerate(zip(self._bounds[:-1], self._bounds[1:], strict=True)):
            right = first + int((values[first:last] >= 0).argmax())
            if values[first] >= 0:
                found[face] = -self._grid.outside
            elif right > first:
                fraction = np.interp(0.0, values[right - 1 : right + 1], self.fraction[right - 1 : right + 1])
                found[face] = self.place(np.array(face), np.array(fraction))
        return found

    def flows(self, repaid: Array, growth: Array, grown: Callable[[Array, Array], Array], sizes: Array) -> Any:
        """The sparse map from values at the samples to flows by node and face, paid above the positions `repaid`.

        A node's flow is the integral against its interpolating function. Faces past those sampled are copies of the
        last, times their `sizes`, at the positions where the firm has `grown` by their `growth`.
        """
        from scipy.sparse import csr_array

        width, nodes = self._grid.order, self._top + 1
        face, points, mass = self._quadrature(repaid)
        each = np.arange(len(points))

        source = np.minimum(face, len(self._starts) - 1)
        place = grown(points, 1 / growth[face])
        share = np.clip((place - self._starts[source]) / (self._end - self._starts[source]), 0, 1)
        fraction = np.minimum(np.arcsinh(np.sqrt(share) * np.sinh(_CROWDING)) / _CROWDING, 1.0)
        window = self._window(source, self._keys.searchsorted(2 * source + fraction, side="right") - 1)
        known, weights = self.fraction[window], np.ones(window.shape)
        for shift in _WINDOW[1:]:
            other = np.roll(known, shift, axis=0)
            weights *= (fraction - other) / (known - other)
        starts = np.arange(len(points) + 1)
        read = csr_array((weights.T.ravel(), window.T.ravel(), starts * len(_WINDOW)), (len(each), len(self.face)))

        cell = np.floor(points).astype(np.intp)
        _, weights = stencil(points - cell + (width // 2 - 1), width, width)
        node = cell - (width // 2 - 1) + np.arange(width)[:, None]
        rows = np.clip(node, 0, self._top) * len(repaid) + face
        entries = weights * mass * sizes[face] * ((node >= 0) & (node < nodes))
        spread = csr_array((entries.T.ravel(), rows.T.ravel(), starts * width), (len(each), nodes * len(repaid)))
        return (spread.T @ read).tocsr()

    def _quadrature(self, repaid: Array) -> tuple[Array, Array, Array]:
        """Gauss points in the root of the distance from each threshold, between every two nodes or samples."""
        edges = np.arange(-self._grid.outside, self._top + self._grid.outside + 1)
        face = np.concatenate([np.arange(len(repaid)).repeat(len(edges)), self.face])
        breaks = np.concatenate([np.tile(edges, len(repaid)), self.places])
        order = np.lexsort((breaks, face))
        face, root = face[order], np.sqrt(np.maximum(breaks - repaid[face], 0.0))[order]
        left = np.flatnonzero((np.diff(face) == 0) & (np.diff(root) > 0))
        span = root[left + 1] - root[left]
        roots = root[left] + span * (_GAUSS_POINTS[:, None] + 1) / 2
        points, mass = repaid[face[left]] + roots**2, roots * span * _GAUSS_WEIGHTS[:, None]
        return np.tile(face[left], len(_GAUSS_POINTS)), points.ravel(), mass.ravel()
