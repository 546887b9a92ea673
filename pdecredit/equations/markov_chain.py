"""The generator of the state under a solved policy, as a sparse matrix on (node, regime)."""

from typing import TYPE_CHECKING

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.system import System
from pdecredit.grid.grid import Grid, MonotoneGrid
from pdecredit.grid.jumps import jump_matrix
from pdecredit.grid.operator import Motion, Operator, Row
from pdecredit.problem.boundaries import CONTINUE, LOWER
from pdecredit.problem.elaboration import targets

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def stencil_generator(candidate: Candidate) -> "csr_array":
    """The solver's own rows, zero where the state has stopped. Their weights have both signs."""
    system = System(candidate)
    return _with_diagonal(_rates(candidate.grid, system.live, system.motion))


def markov_generator(candidate: Candidate) -> "csr_array":
    """A birth-death chain with the same drift and variance (Kushner and Dupuis 2001, chapter 5), on the same nodes.

    It never leaves the grid or passes a barrier, and an impulse takes it to the node nearest its target. It enters
    only the first copy of a knot; the second leaves alike.
    """
    from scipy.sparse import csr_array, eye_array

    mesh, system, count = candidate.mesh, System(candidate), candidate.shape[1]
    x, first, copy_of = np.unique(mesh.grid.x, return_index=True, return_inverse=True)
    sides = mesh.layout.sides_at(x, count)
    barred = np.isin(sides, candidate.problem.reflecting)
    landing = np.arange(len(x) * count).reshape(-1, count)
    for regime, side in ((edge.regime, edge.side) for edge in mesh.layout.edges):
        if side in candidate.problem.reflecting and len(past := np.flatnonzero(sides[:, regime] == side)):
            landing[past, regime] = landing[past[-1 if side == LOWER else 0], regime]
    leaving = np.arange(landing.size).reshape(landing.shape)  # whose row each node takes
    for side, name in targets(candidate.problem).items():
        distances = np.where(sides == CONTINUE, np.abs(x[:, None] - candidate.scalars[name]), np.inf)
        target = distances.argmin(axis=0) * count + np.arange(count)
        landing, leaving = (np.where(sides == side, target, places) for places in (landing, leaving))
    grid, motion = MonotoneGrid(x, mesh.grid.logarithmic), system.motion
    rate, after_jump = motion.jump_rate, None
    if rate is not None and (jumps := candidate.problem.state.jumps) is not None:
        rate, after_jump = rate[first], jump_matrix(grid, jumps.size, extrapolate=False)
    generator = motion.generator if motion.generator.ndim == 2 else motion.generator[first]
    moving, drift, diffusion = (sides == CONTINUE) | barred, motion.drift[first], motion.diffusion[first]
    ends = np.zeros(sides.shape, dtype=int)  # the way inwards, where that is the only move left
    ends[0], ends[-1] = 1, -1
    ends[barred] = np.where(sides[barred] == LOWER, 1, -1)
    ends *= moving
    rates = _rates(grid, moving, Motion(drift * (ends == 0), diffusion * (ends == 0), generator, rate, after_jump))
    nodes, regimes = at = np.nonzero(ends)
    gaps = x[nodes + ends[at]] - x[nodes]
    inward = drift[at] / gaps + 2 * diffusion[at] / gaps**2
    rates += csr_array((inward, (nodes * count + regimes, (nodes + ends[at]) * count + regimes)), shape=rates.shape)
    rates = rates.maximum(0.0)  # a drift outwards, or rounding in the upwinding, could leave one below
    columns = first[:, None] * count + np.arange(count)
    rows = leaving[copy_of].ravel()
    return _with_diagonal(rates[rows] @ eye_array(len(rows), format="csr")[columns.ravel()[landing.ravel()]])


def _rates(grid: Grid, moving: Array, motion: Motion) -> "csr_array":
    from scipy.sparse import csr_array

    rows, columns, entries = Operator(
        grid, np.where(moving, Row.EQUATION, Row.VALUE).astype(np.int8), motion
    ).triplets()
    return csr_array((-entries, (rows, columns)), shape=(moving.size, moving.size))


def _with_diagonal(rates: "csr_array") -> "csr_array":
    """Rows that sum to zero."""
    from scipy.sparse import csr_array, diags_array

    rates = rates - diags_array(rates.diagonal())
    generator = csr_array(rates - diags_array(rates.sum(axis=1)))
    generator.eliminate_zeros()
    return generator
