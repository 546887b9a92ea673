"""What each row of the discrete system says: the valuation equation, or a condition at a knot or an edge."""

from functools import lru_cache

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import InputError, Undefined
from pdecredit.grid.operator import Motion, Row
from pdecredit.mesh.feller import approach_to
from pdecredit.problem.boundaries import CONTINUE, LOWER
from pdecredit.problem.plan import has_varying_slopes

_STILL = 1e-9  # a drift under this many cells a year is rounding


def row_kinds(candidate: Candidate, motion: Motion, live: Array) -> Array:
    """The kind of each row, by (node, regime). `live` is where the state continues."""
    mesh, reflecting = candidate.mesh, candidate.problem.reflecting
    kinds = plain_kinds(mesh.grid.pattern.counts, live.tobytes()).copy()
    for side in reflecting:
        kinds[mesh.sides == side] = Row.STEP_UP if side == LOWER else Row.STEP_DOWN
        if has_varying_slopes(candidate.problem) and not mesh.grid.monotone:
            past = mesh.sides == side
            past[mesh.grid.pattern.last if side == LOWER else mesh.grid.pattern.first] = False
            kinds[past] = Row.PUSHED_UP if side == LOWER else Row.PUSHED_DOWN
        for index, node in mesh.edge_nodes.items():
            if (edge := mesh.layout.edges[index]).side == side:
                kinds[node, edge.regime] = Row.SLOPE
    if np.count_nonzero(motion.diffusion) < motion.diffusion.size:
        _follow_the_drift(candidate, motion, kinds)
    _close_limits(candidate, motion, kinds)
    return kinds


@lru_cache(maxsize=64)
def plain_kinds(counts: tuple[int, ...], live_bytes: bytes) -> Array:
    """Equations, values, joins at the knots and far edges, which stay the same while the knots move."""
    live = np.frombuffer(live_bytes, dtype=bool).reshape(sum(counts) + len(counts), -1)
    kinds = (~live).astype(np.int8)  # Row.EQUATION or Row.VALUE
    above = np.cumsum(np.add(counts, 1))[:-1]
    joined = live[above - 1] & live[above]
    kinds[above - 1] += joined * np.int8(Row.STEP_UP)
    kinds[above] += joined * np.int8(Row.JOIN)
    kinds[0][live[0]] = kinds[-1][live[-1]] = Row.STRAIGHT
    return kinds


def _follow_the_drift(candidate: Candidate, motion: Motion, kinds: Array) -> None:
    """With no volatility, a segment's end node needs no condition if the drift leads from it into the segment."""
    grid, live = candidate.grid, candidate.mesh.sides == CONTINUE
    nodes, rounding = grid.pattern, _STILL * grid.spacing
    free = (motion.diffusion == 0) & (live | _idle_boundaries(candidate, motion))
    from_first, from_last = np.zeros((2, *kinds.shape), dtype=bool)
    from_first[nodes.first] = (free & (motion.drift >= -rounding))[nodes.first]
    from_last[nodes.last] = (free & (motion.drift <= rounding))[nodes.last]
    above = nodes.first[1:]
    joined = live[above - 1] & live[above]
    kinds[above] = np.where(joined & from_last[above - 1], np.int8(Row.STEP_DOWN), kinds[above])
    kinds[from_first | from_last] = Row.EQUATION


def _idle_boundaries(candidate: Candidate, motion: Motion) -> Array:
    """The nodes of boundaries that have no say, as the volatility vanishes there and the state never arrives.

    A barrier has none either where the variance vanishes as fast as the distance, as the drift alone then reflects.
    """
    mesh, idle = candidate.mesh, np.zeros(candidate.shape, dtype=bool)
    for index, node in mesh.edge_nodes.items():
        regime, side, facing, *_ = mesh.layout.edges[index]
        if motion.diffusion[node, regime] == 0:
            found = approach_to(float(mesh.grid.x[node]), facing, mesh.length, candidate.motion_at)
            by_drift = side in candidate.problem.reflecting and not found.variance_power[regime] < 0.99
            idle[node, regime] = by_drift or not found.reached[regime]
    return idle


def _close_limits(candidate: Candidate, motion: Motion, kinds: Array) -> None:
    """Refuse a state that can cross a limit at which nothing is stated, unless a control may yet turn it back."""
    problem = candidate.problem
    for node, side in ((0, "lower"), (-1, "upper")):
        limit = problem.state.limits[node]
        if candidate.mesh.grid.x.item(node) == limit and (open_end := kinds[node] == Row.STRAIGHT).any():
            if problem.controls and not motion.diffusion[node][open_end].any():
                kinds[node][open_end] = Row.STEP_DOWN if node else Row.STEP_UP
                continue
            raise (Undefined if problem.controls else InputError)(
                f"the state can leave its limits at {problem.describe(int(open_end.argmax()), limit)}; "
                f"say what happens there with {side}={limit:g} or {side}=Reflecting({limit:g})"
            )
