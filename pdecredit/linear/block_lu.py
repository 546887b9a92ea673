"""Factors of a matrix with a wide band, as a tridiagonal matrix of dense blocks.

LAPACK's banded solver pays in every row for the widest, which is a one-sided stencil at a knot, and for the fill
that pivoting might bring. Blocks follow the width of each stretch of rows, and need only products of matrices.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import get_lapack_funcs

from pdecredit.arrays import Array

_MOST_GROWTH = 1e5  # of a block over its pivot block; beyond this, rounding calls for pivoting between blocks


class NeedsPivoting(Exception):
    """Elimination block by block would be unstable."""


class Strips:
    """A split of the unknowns into consecutive blocks, each linked only to the one before and the one after.

    A block's rows are stored as one strip over those three blocks' columns. `places` is where each triplet goes in the
    `length` numbers of all strips, and `diagonal` where each diagonal entry does.
    """

    def __init__(self, rows: Array, columns: Array, size: int, least: int) -> None:
        furthest = np.arange(size)
        np.maximum.at(furthest, np.minimum(rows, columns), np.maximum(rows, columns))
        furthest, cuts = np.maximum.accumulate(furthest), [0, 0, least]
        while cuts[-1] < size:
            cuts.append(min(max(int(furthest[cuts[-1] - 1]) + 1, cuts[-1] + least), size))
        self.cuts = np.array([*cuts, size])
        heights, widths = np.diff(self.cuts[1:-1]), self.cuts[3:] - self.cuts[:-3]
        ends = np.cumsum(widths.repeat(heights))
        offsets = ends - self.cuts[3:].repeat(heights)
        self.places, self.diagonal, self.length = offsets.take(rows) + columns, offsets + np.arange(size), int(ends[-1])


class BlockLU:
    """The block Thomas algorithm, on `stored` strips whose rows were multiplied by `scale`. Raises NeedsPivoting."""

    def __init__(self, stored: Array, strips: Strips, scale: Array) -> None:
        factorise, invert = get_lapack_funcs(("getrf", "getri"), (stored,))
        cuts, used, ahead = strips.cuts.tolist(), 0, np.empty((0, 0))
        self._scale, self._forward, self._backward = scale[:, None], [], []
        for before, (first, last), after in zip(cuts, pairwise(cuts[1:]), cuts[3:], strict=False):
            strip = stored[used : (used := used + (last - first) * (after - before))].reshape(last - first, -1)
            lower, own, upper = np.split(strip, [first - before, last - before], axis=1)
            factors, pivots, singular = factorise((own - lower @ ahead if first else own).T)
            inverse = invert(factors, pivots, lwork=64 * len(pivots), overwrite_lu=True)[0].T
            lower[...], own[...], upper[...] = -inverse @ lower, inverse, (ahead := inverse @ upper)
            if singular or not np.abs(ahead).max(initial=0.0) < _MOST_GROWTH:
                raise NeedsPivoting
            self._forward.append((slice(first, last), strip[:, : last - before], slice(before, last)))
            self._backward.append((slice(first, last), upper, slice(last, after)))
        self._backward = self._backward[-2::-1]

    def solve(self, right: Array, slack: float = 1.0) -> Array:
        values = (right.reshape(len(self._scale), -1) * self._scale).astype(
            np.result_type(right, self._forward[0][1]), copy=False
        )
        for own, weights, read in self._forward:
            values[own] = weights @ values[read]
        for own, weights, read in self._backward:
            values[own] -= weights @ values[read]
        return values.reshape(right.shape)
