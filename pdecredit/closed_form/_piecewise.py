"""Exact solution of coupled claims on a geometric Brownian motion y, each alive on its own band of y.

On its band, claim i solves `(discount @ u)_i = flow_i + growth_i y u_i' + volatility_i² y² u_i'' / 2`, and off it the
claim equals a payoff. Flows and payoffs are affine in y. Between consecutive boundaries the solution is an affine term
plus exponentials in log y. These are kept as matrix exponentials over the decaying and the growing invariant subspace:
unlike single eigenvectors, those stay well conditioned when eigenvalues are complex, close or repeated.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, schur, solve_sylvester

from ._inputs import Array

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Dynamics:
    """The operator. `discount`, and `discount` less `growth`, must give finite perpetuities."""

    discount: Array
    growth: Array
    volatility: Array
    _exponents: dict[bytes, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    def exponents(self, alive: Mask) -> tuple[Array, Array]:
        """The decaying and the growing matrix G for which `expm(G log y)` solves the live claims' equations."""
        key = alive.tobytes()
        if key not in self._exponents:
            half_variance = self.volatility[alive] ** 2 / 2
            drift = np.diag(self.growth[alive] / half_variance - 1)
            discount = self.discount[np.ix_(alive, alive)] / half_variance[:, None]
            self._exponents[key] = _solvent(drift, discount, "lhp"), _solvent(drift, discount, "rhp")
        return self._exponents[key]


def _solvent(drift: Array, discount: Array, half_plane: str) -> Array:
    """The solution of `G² + drift G = discount` whose eigenvalues lie in one half plane."""
    size = len(drift)
    if not size:
        return np.zeros((0, 0))
    scale = np.sqrt(1 + np.abs(np.diag(discount)))
    companion = np.block([[np.zeros((size, size)), np.diag(scale)], [discount / scale[:, None], -drift]])
    # No eigenvalue has a real part in [0, 1], so the shift puts the split in the middle of a gap.
    _, basis, found = schur(companion - np.eye(2 * size) / 2, sort=half_plane)
    if found != size:
        raise RuntimeError("the exponents do not split evenly into decaying and growing ones: a value is not finite")
    root = scale[:, None] * np.linalg.solve(basis[:size, :size].T, basis[size:, :size].T).T
    # One Newton step restores the digits that small exponents lose beside large ones.
    return root - solve_sylvester(root + drift, root, (root + drift) @ root - discount)


@dataclass(frozen=True)
class _Piece:
    """One interval between boundaries. Each family of modes is anchored at the end where it is largest."""

    alive: Mask
    affine: Array
    families: list[tuple[Array, float]]
    weights: slice

    def modes(self, levels: Array) -> Array:
        """The modes and their slopes in log y, as (derivative, level, claim, mode)."""
        count = int(self.alive.sum())
        modes = np.zeros((2, len(levels), len(self.alive), count * len(self.families)))
        for index, (exponent, anchor) in enumerate(self.families):
            values = expm(np.log(levels / anchor)[:, None, None] * exponent)
            modes[:, :, self.alive, index * count : (index + 1) * count] = values, exponent @ values
        return modes

    def particular(self, levels: Array) -> Array:
        """The affine term and its slope in log y, as (derivative, level, claim, problem)."""
        proportional = levels[:, None, None] * self.affine[1]
        return np.array([self.affine[0] + proportional, proportional])


class PiecewiseSolution:
    """The values of several problems that share an operator and bands.

    `flow`, `below` and `above` are ordered (constant or coefficient of y, claim, problem). A `lower` boundary of 0 or
    an `upper` one of infinity is never reached. `lower_shift`, ordered (claim, problem), is added to the value at the
    lower boundary alone, which gives the response to moving that boundary.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        *,
        lower: Array,
        upper: Array,
        flow: Array,
        below: Array,
        above: Array,
        lower_shift: Array | None = None,
    ) -> None:
        self._shape = flow.shape[1:]
        self._breaks = np.unique(np.concatenate([lower[lower > 0], upper[(upper > 0) & np.isfinite(upper)]]))
        self._pieces: list[_Piece] = []
        size = 0
        for start, end in pairwise([0.0, *self._breaks, np.inf]):
            alive = (lower <= start) & (end <= upper)
            affine = np.where((end <= lower)[:, None], below, above) * ~alive[:, None]
            source = (flow - dynamics.discount @ affine)[:, alive]
            discount = dynamics.discount[np.ix_(alive, alive)]
            affine[:, alive] = np.linalg.solve([discount, discount - np.diag(dynamics.growth[alive])], source)
            anchored = zip(dynamics.exponents(alive), (start, end), strict=True)
            families = [(exponent, anchor) for exponent, anchor in anchored if exponent.size and 0 < anchor < np.inf]
            weights = slice(size, size := size + len(families) * int(alive.sum()))
            self._pieces.append(_Piece(alive, affine, families, weights))

        rows, targets = [np.zeros((0, size))], [np.zeros((0, self._shape[1]))]
        for level, (left, right) in zip(self._breaks[:, None], pairwise(self._pieces), strict=True):
            jump = np.zeros((2, len(lower), size))
            jump[..., left.weights] = -left.modes(level)[:, 0]
            jump[..., right.weights] = right.modes(level)[:, 0]
            target = (left.particular(level) - right.particular(level))[:, 0]
            if lower_shift is not None:
                target[0] += lower_shift * (lower == level)[:, None]
            # A claim is continuous at its own boundaries, and smooth at those of the others.
            imposed = np.array([left.alive | right.alive, left.alive & right.alive])
            rows.append(jump[imposed])
            targets.append(target[imposed])
        matrix = np.concatenate(rows)
        scale = np.abs(matrix).max(axis=1, keepdims=True, initial=0)
        self._weights = np.linalg.solve(matrix / scale, np.concatenate(targets) / scale)

    def __call__(self, levels: Array, side: Literal["left", "right"] = "right") -> Array:
        """Values and slopes in log y, as (derivative, level, claim, problem); on a boundary, the limit from `side`."""
        result = np.empty((2, len(levels), *self._shape))
        owner = np.searchsorted(self._breaks, levels, side=side)
        for index in np.unique(owner):
            piece, inside = self._pieces[index], levels[owner == index]
            result[:, owner == index] = piece.particular(inside) + piece.modes(inside) @ self._weights[piece.weights]
        return result
