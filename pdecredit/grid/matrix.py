"""Assembling and factorising the matrix of a linear system."""

import numpy as np
from scipy.linalg import lapack

from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.limits import MAX_MATRIX_ENTRIES


class Matrix:
    """A matrix given as triplets, to be factorised with any diagonal added.

    Unknowns are ordered node by node, so local equations give a narrow band. Jumps and reads at other
    states fill it, and the matrix is then held dense. Each row is scaled by its entries and by `growth`, the
    likely size of its unknowns, or pivoting would carry the rounding of the far field in to the boundary.
    """

    def __init__(
        self,
        rows: Array,
        columns: Array,
        entries: Array,
        size: int,
        reach: int | None = None,
        growth: Array | float = 1.0,
    ) -> None:
        self.size = size
        self.reach = int(np.abs(rows - columns).max(initial=0)) if reach is None else reach
        self.banded = 3 * self.reach < size
        height = 3 * self.reach + 1 if self.banded else size
        if height * size > MAX_MATRIX_ENTRIES:
            raise SolveError(f"the linear system for {size:,} unknowns would be too large to store; loosen tol")
        magnitude = np.bincount(rows, np.abs(entries), size)
        self.scale = 1 / (np.where(magnitude > 0, magnitude, 1.0) * growth)
        places = columns * (height - 1) + rows + 2 * self.reach if self.banded else columns * size + rows
        self._stored = np.bincount(places, entries * self.scale.take(rows), height * size).reshape(size, height)

    def factorise(self, diagonal: Array) -> "Factors":
        stored = self._stored.astype(diagonal.dtype)
        if self.banded:
            stored[:, 2 * self.reach] += diagonal * self.scale
        else:
            stored.ravel()[:: self.size + 1] += diagonal * self.scale
        return Factors(stored.T, self.reach if self.banded else None, self.scale)


class Factors:
    """LU factors, real or complex, which solve for any number of right-hand sides."""

    def __init__(self, stored: Array, reach: int | None, scale: Array) -> None:
        is_complex = stored.dtype.kind == "c"
        self._reach, self._scale = reach, scale[:, None]
        if reach is None:
            factorise, self._solve = (lapack.zgetrf, lapack.zgetrs) if is_complex else (lapack.dgetrf, lapack.dgetrs)
            self._lu, self._pivots, singular = factorise(stored, overwrite_a=True)
        else:
            factorise, self._solve = (lapack.zgbtrf, lapack.zgbtrs) if is_complex else (lapack.dgbtrf, lapack.dgbtrs)
            self._lu, self._pivots, singular = factorise(stored, reach, reach, overwrite_ab=True)
        if singular:
            raise SolveError("the equations do not determine a value: is a discount rate zero where nothing stops?")

    def inverse(self) -> Array:
        """The inverse of a matrix that is held dense."""
        invert = lapack.zgetri if self._lu.dtype.kind == "c" else lapack.dgetri
        return invert(self._lu, self._pivots, lwork=64 * len(self._lu))[0] * self._scale.T

    def solve(self, right: Array) -> Array:
        """Solve for an array whose leading axes run over the unknowns; any further axis lists right-hand sides."""
        scaled = right.reshape(len(self._scale), -1) * self._scale
        if self._reach is None:
            solved, _ = self._solve(self._lu, self._pivots, scaled, overwrite_b=True)
        else:
            solved, _ = self._solve(self._lu, self._reach, self._reach, scaled, self._pivots, overwrite_b=True)
        return solved.reshape(right.shape)
