"""The forward equation, which is the transpose of the backward one.

On a node whose equation holds, its solution is the weight of a high-order quadrature: it gives means and shares
accurately, but is not itself a density. On any other row it is what a unit of that row's source is worth. At a stop
that is the rate of ending there; at a knot it gives the density, as a source there is a flow paid at that one state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy.resolution import STEPS_PER_HORIZON, Resolution
from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError
from pdecredit.grid.operator import Row
from pdecredit.limits import MAX_HORIZON
from pdecredit.linear.matrix import Matrix
from pdecredit.marching.pade import Resolvent, pade_steps
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.restructuring.cycles import Cycles, Discretised

_MIXING = 1.0  # years: the grid for a long-run law resolves what the state does in this time
_FORGETTING, _ROUNDS = 1e-7, 3  # a year; each round leaves that share of the start, over the rate of mixing
_FIRST_INSTANT = 1e-12  # of the horizon
_MOST_AT_FAR_EDGES = 0.01


class Masses(NamedTuple):
    """The forward equation's solution for one cycle, by (node, regime), as shares of all firms."""

    part: Discretised
    weights: Array

    @property
    def running(self) -> Array:
        return np.asarray(self.weights * self.part.operator.equation)

    def density(self, points: Array) -> Array:
        """By (point, regime), at states that are knots."""
        x, kinds, motion = self.part.candidate.grid.x, self.part.operator.kinds, self.part.motion
        diffusing = np.isin(kinds, (Row.JOIN, Row.SLOPE)) & (motion.diffusion > 0)
        carried = np.isin(kinds, (Row.STEP_UP, Row.STEP_DOWN)) & (motion.diffusion == 0) & self.part.stopped(CONTINUE)
        by_row = np.where(diffusing, np.abs(self.weights) / motion.diffusion, 0.0)
        by_row += np.where(carried & (motion.drift != 0), self.weights / np.abs(motion.drift), 0.0)
        nearest = x[np.abs(x - points[:, None]).argmin(axis=1)]
        if len(ends := np.intersect1d(nearest, x[[0, -1]][(kinds[[0, -1]] == Row.EQUATION).any(axis=1)])):
            raise InputError(
                f"at: the density is not defined at the limit {ends[0]:g}; share_below gives any atom there"
            )
        on_the_grid = (points >= x[0]) & (points <= x[-1])
        return np.asarray(((x == nearest[:, None]) & on_the_grid[:, None]) @ by_row)


class _Transposed:
    """mass * dw/dt = -(the transposed rows) w, for flat weights. Each row's flows cancel exactly in the residual, so
    that narrow segments leak no mass."""

    def __init__(self, part: Discretised) -> None:
        self._size, self.mass = part.operator.size, part.operator.equation.ravel()
        self._rows, self._columns, self._entries, self._given = part.rows()
        self._scale = 1 / np.maximum(np.bincount(self._rows, np.abs(self._entries), self._size), 1.0)
        self._matrix = Matrix(self._columns, self._rows, self._entries * self._scale[self._rows], self._size)

    def residual(self, values: Array) -> Array:
        if values.dtype.kind == "c":
            return self.residual(values.real) + 1j * self.residual(values.imag)
        flows = self._entries * values[self._rows]
        leaving, arriving = (np.bincount(nodes, flows, self._size) for nodes in (self._rows, self._columns))
        return leaving - arriving - self._given * values

    def resolvent(self, shift: complex) -> Resolvent:
        diagonal = self._given - np.bincount(self._rows, self._entries, self._size) + shift * self.mass
        factors = self._matrix.factorise(diagonal * self._scale)

        def solve(right: Array, slack: float = 1.0) -> Array:
            """With one step of iterative refinement."""
            found = factors.solve(right) * self._scale
            return found + factors.solve(right + self.residual(found) - shift * self.mass * found) * self._scale

        return solve


def _source(part: Discretised, regime: int) -> Array:
    """A unit at the start in one regime."""
    source = np.zeros(part.candidate.shape)
    source[part.nodes[regime], regime] = part.weights[regime]
    return source.ravel()


def of_restarts(
    cycles: Cycles, resolution: Resolution, knots: Sequence[float], measure: str
) -> tuple[list[Masses], float]:
    """The long-run masses of firms that start again when they stop, and the mean years between restarts."""
    parts, count = cycles.discretise(measure, resolution, [MAX_HORIZON], knots=knots), len(cycles.starts)
    begun = [np.flatnonzero(cycles.cycle_of == cycle) for cycle in range(len(parts))]
    following, visits = np.zeros((count, count)), []  # the chance that a start in one regime leads to one in another
    for part, regimes in zip(parts, begun, strict=True):
        solve = _Transposed(part).resolvent(0.0)
        visits.append(
            np.stack([solve(_source(part, k)).reshape(part.candidate.shape) for k in regimes.tolist()], axis=-1)
        )
        following[regimes] = (visits[-1] * ~part.stopped(CONTINUE)[..., None]).sum(axis=0).T
    if not np.isfinite(following).all():
        raise SolveError("the forward equation is singular")
    starts = np.linalg.lstsq(np.vstack([following.T - np.eye(count), np.ones(count)]), np.eye(count + 1)[-1])[0]
    mixed = [
        Masses(part, weights @ starts[regimes]) for part, regimes, weights in zip(parts, begun, visits, strict=True)
    ]
    years = float(sum(each.running.sum() for each in mixed))
    return [Masses(part, weights / years) for part, weights in mixed], years


def in_the_long_run(
    cycles: Cycles, resolution: Resolution, knots: Sequence[float], measure: str, regime: int
) -> tuple[list[Masses], float]:
    """The masses of a state that never stops, by inverse iteration; and their sum, which is 1."""
    (part,) = cycles.discretise(measure, resolution, [_MIXING, MAX_HORIZON], knots=knots)
    system, source = _Transposed(part), _source(part, regime)
    solve = system.resolvent(_FORGETTING)
    for _ in range(_ROUNDS):
        weights = solve(source)
        source = (weights := weights / (weights @ system.mass)) * system.mass
    found, grid = Masses(part, weights.reshape(part.candidate.shape)), part.candidate.grid
    for end, outer in ((0, slice(part.candidate.mesh.inner.start)), (-1, slice(part.candidate.mesh.inner.stop, None))):
        is_far = grid.x[end] not in cycles.problem.state.limits and part.stopped(CONTINUE)[end].any()
        if is_far and not abs(found.running[outer][:: -1 - 2 * end][-grid.pattern.order :].sum()) < _MOST_AT_FAR_EDGES:
            raise SolveError(f"{cycles.problem.state.name} spreads or drifts away for ever")
    return [found], 1.0


def at_a_horizon(
    cycles: Cycles, resolution: Resolution, knots: Sequence[float], measure: str, regime: int, horizon: float
) -> tuple[list[Masses], float]:
    """The masses after some years from the start, and their sum: the share that has not stopped."""
    (part,) = cycles.discretise(measure, resolution, [horizon], knots=knots)
    system, rate = _Transposed(part), 1 / (_FIRST_INSTANT * horizon)
    start = system.resolvent(rate)(rate * _source(part, regime)) * system.mass  # off any knot that it starts on
    weights = pade_steps(system, start, [horizon], STEPS_PER_HORIZON * resolution.time).part("value")[:, 0]
    return [Masses(part, weights.reshape(part.candidate.shape))], float(weights @ system.mass)
