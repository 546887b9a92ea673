"""Assembling and factorising the matrix of a linear system."""

from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from pdecredit.arrays import Array, lazy
from pdecredit.errors import Diverged, TooLarge
from pdecredit.limits import MAX_MATRIX_ENTRIES
from pdecredit.linear.block_lu import BlockLU, NeedsPivoting, Strips
from pdecredit.linear.splitting import Splitting

_WIDE = 128  # from this half-width, blocks factorise as fast as LAPACK's banded solver, and solve far faster


class Factors(Protocol):
    """Whatever solves a linear system again and again."""

    def solve(self, right: Array, slack: float = 1.0) -> Array:
        """Solve for an array whose leading axes run over the unknowns; any further axis lists right-hand sides.

        A solver that iterates may leave `slack` times its usual error.
        """


class Coupling(NamedTuple):
    """A term that links every node to every other, as jumps do: `rate * (weights @ u)`, with u by (node, column).

    With a `lag`, it always stays out of the factors, and is iterated on to that accuracy.
    """

    rate: Array
    weights: Array
    lag: float | None = None

    def apply(self, values: Array) -> Array:
        return (self.rate.reshape(-1, 1) * mixed(self.weights, values).reshape(self.rate.size, -1)).reshape(
            values.shape
        )


def mixed(weights: Array, values: Array) -> Array:
    """`weights @ values` along the first axis. A stack of matrices has one for each of its equal shares of a row."""
    if weights.ndim == 2:
        return (weights @ values.reshape(len(weights), -1)).reshape(values.shape)
    shares = values.reshape(weights.shape[1], len(weights), -1).swapaxes(0, 1)
    return (weights @ shares).swapaxes(0, 1).reshape(values.shape)


class Band:
    """Where triplets are stored, which is the same for all matrices that have them. `reach` is the half-width."""

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self._rows, self._columns, self._size = rows, columns, size
        self.reach = int(np.abs(rows - columns).max(initial=0))

    @lazy
    def places(self) -> Array:
        """By column, in LAPACK's band storage, with room for the fill that pivoting brings."""
        return self._columns * (3 * self.reach) + self._rows + 2 * self.reach

    @lazy
    def strips(self) -> Strips:
        return Strips(self._rows, self._columns, self._size, self.reach // 3)


class Matrix:
    """Triplets less any `coupling`, to be factorised with any diagonal added.

    Unknowns are ordered node by node, so local equations give a narrow `band`. Reads at other states fill it, and
    the matrix is then held dense. Each row is scaled by its entries and by `growth`, the
    likely size of its unknowns, or pivoting would carry the rounding of the far field in to the boundary.
    """

    def __init__(
        self,
        rows: Array,
        columns: Array,
        entries: Array,
        size: int,
        *,
        band: Band | None = None,
        growth: Array | float = 1.0,
        coupling: Coupling | None = None,
    ) -> None:
        self.size, self._coupling, self._triplets = size, coupling, (rows, columns, entries)
        self._band = band or Band(rows, columns, size)
        magnitude = np.bincount(rows, np.abs(entries), size)
        if coupling is not None:
            magnitude += np.abs(coupling.rate).ravel()
        self._scale = 1 / (np.where(magnitude, magnitude, 1.0) * growth)
        self._scaled = entries * self._scale.take(rows)

    def factorise(self, diagonal: Array, pinned: Array | None = None, lag: float | None = None) -> Factors:
        """The factors of the matrix plus `diagonal`, real or complex, with the identity's row for each `pinned` one.

        Given `lag`, a relative accuracy, the coupling stays out of the factors and each solve iterates on it.
        """
        coupling = self._coupling
        lag = lag or (coupling.lag if coupling else None)
        added, scale, free = diagonal * self._scale, self._scale, None if pinned is None else ~pinned.ravel()
        if free is not None:
            added, scale = np.where(free, added, 1.0), np.where(free, scale, 1.0)
        if 3 * self._band.reach < self.size and (coupling is None or lag is not None):
            factors = self._banded_factors(added, scale, free)
        else:
            stored = (self._square if coupling is None or lag else self._square_with_coupling).astype(added.dtype)
            if free is not None:
                stored *= free
            stored.ravel()[:: self.size + 1] += added
            factors = LU(stored.T, None, scale)
        if coupling is None or lag is None:
            return factors
        if pinned is not None:
            coupling = coupling._replace(rate=coupling.rate * ~pinned.reshape(coupling.rate.shape))
        rate = coupling.rate.ravel()
        contraction = np.abs(rate / np.where(rate != 0, diagonal + self._row_sums, 1.0)).max()
        return Splitting(factors.solve, coupling.apply, float(contraction), lag) if contraction else factors

    def _banded_factors(self, added: Array, scale: Array, free: Array | None) -> Factors:
        rows, band, reach = self._triplets[0], self._band, self._band.reach
        entries = self._scaled if free is None else self._scaled * free.take(rows)
        if reach >= _WIDE:
            stored = self._stored(band.strips.places, entries, band.strips.length).astype(added.dtype, copy=False)
            stored[band.strips.diagonal] += added
            with suppress(NeedsPivoting):
                return BlockLU(stored, band.strips, scale)
        stored = self._stored(band.places, entries, (3 * reach + 1) * self.size)
        stored = stored.astype(added.dtype, copy=False).reshape(self.size, -1)
        stored[:, 2 * reach] += added
        return LU(stored.T, reach, scale)

    @lazy
    def _row_sums(self) -> Array:
        return np.bincount(self._triplets[0], self._triplets[2], self.size)

    @lazy
    def _square(self) -> Array:
        rows, columns, _ = self._triplets
        return self._stored(columns * self.size + rows, self._scaled, self.size**2).reshape(self.size, -1)

    @lazy
    def _square_with_coupling(self) -> Array:
        assert self._coupling is not None
        rate, weights, _ = self._coupling
        stored, width = self._square.copy(), self.size // len(weights)
        scaled = rate.ravel() * self._scale
        for column in range(width):
            stored[column::width, column::width] -= weights.T * scaled[column::width]
        return stored

    def _stored(self, places: Array, entries: Array, length: int) -> Array:
        if length > MAX_MATRIX_ENTRIES:
            raise TooLarge(f"the linear system for {self.size:,} unknowns would be too large to store")
        return np.bincount(places, entries, length)


class LU:
    """LAPACK's factors of a banded or dense matrix whose rows were multiplied by `scale`."""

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
            raise Diverged(
                "the equations do not determine a value: is a discount rate zero where nothing stops, "
                "or does one stop lead straight to another?"
            )

    def solve(self, right: Array, slack: float = 1.0) -> Array:
        scaled = right.reshape(len(self._scale), -1) * self._scale
        if self._reach is None:
            solved, _ = self._solve(self._lu, self._pivots, scaled, overwrite_b=True)
        else:
            solved, _ = self._solve(self._lu, self._reach, self._reach, scaled, self._pivots, overwrite_b=True)
        return solved.reshape(right.shape)
