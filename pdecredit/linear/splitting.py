"""Solving (local - coupling) u = right with the factors of the local part alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import SolveError

_FAST = 0.1  # a plain iteration that contracts more slowly than this loses to GMRES
_MAX_SWEEPS = 40
_LOOSEST = 1e-2


class Splitting(NamedTuple):
    """`contraction` bounds the norm of local⁻¹ coupling, and `tol` is the relative accuracy of each solve."""

    solve_local: Callable[[Array], Array]
    couple: Callable[[Array], Array]
    contraction: float
    tol: float

    def solve(self, right: Array, slack: float = 1.0) -> Array:
        """The solution for one right-hand side."""
        first, tol = self.solve_local(right), min(self.tol * slack, max(self.tol, _LOOSEST))
        if self.contraction < _FAST:
            values, change, enough = first, first, tol / self.contraction * np.abs(first).max()
            for _ in range(_MAX_SWEEPS):
                if np.abs(change).max() <= enough:
                    return values
                change = self.solve_local(self.couple(change))
                values = values + change
        return self._minimise_residual(first.ravel(), tol).reshape(right.shape)

    def _minimise_residual(self, right: Array, tol: float) -> Array:
        from scipy.sparse.linalg import LinearOperator, gmres

        operator = LinearOperator((len(right),) * 2, lambda u: u - self.solve_local(self.couple(u)), dtype=right.dtype)
        values, failed = gmres(operator, right, rtol=max(tol, 1e-13), restart=100, maxiter=3)
        if failed:
            raise SolveError("the iteration over jumps did not converge; is the jump rate very high?")
        return np.asarray(values)
