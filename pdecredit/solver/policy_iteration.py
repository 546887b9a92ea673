"""The driver: solve for the values, improve every choice, and repeat until nothing moves (Howard's algorithm).

Perpetual claims and time steps, controls, stopping regions and early exercise are all cases of it. Its steps are
Newton's. Where those fail, they become implicit steps in pseudo-time, which lengthen until they are Newton's again.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import Diverged, Undefined
from pdecredit.solver.newton import Valued
from pdecredit.solver.policy import improve_policy
from pdecredit.solver.step_control import StepControl

_MAX_SWEEPS = 150
_NOISE = 100  # a change within this factor of the accuracy that no longer shrinks is rounding

Sweep = Callable[[Candidate, float], Valued]
"""The values after one step with all choices held still, given its inertia: 1 over its length in pseudo-time."""

Revision = Callable[[Valued], Candidate | None]
"""The candidate with better stopping regions, or None if they are as they should be."""


class Move(NamedTuple):
    """The largest change in a sweep, relative to the claim's size, and where it is."""

    size: float
    name: str = ""
    node: int = 0
    regime: int = 0


def policy_iteration(
    candidate: Candidate,
    sweep: Sweep,
    controls: Sequence[str],
    accuracy: float,
    steps: StepControl,
    *,
    linear: bool,
    revise_regions: Revision | None = None,
) -> Valued:
    """Iterate until the values move by less than `accuracy` of their size, and the regions not at all.

    `linear` says that one Newton step is exact. Raises Undefined if the functions are so at the candidate itself,
    and Diverged if the iteration fails later.
    """
    defined, move = None, Move(np.inf)
    # A region's edge may move by only one node in each sweep.
    for count in range(
        steps.patience * _MAX_SWEEPS + len(candidate.grid) // candidate.grid.stride * (revise_regions is not None)
    ):
        try:
            valued = sweep(candidate, steps.inertia)
        except (Undefined, Diverged) as failure:
            if defined is None and (isinstance(failure, Undefined) or (linear and not controls)):
                raise
            if not steps.shorten():
                raise Diverged(f"the iteration leads to values at which {failure.cause}") from None
            candidate = defined or candidate
            continue
        defined, inertia = candidate, steps.inertia
        if controls:
            valued = valued._replace(candidate=improve_policy(valued.candidate, controls))
        revised = revise_regions(valued) if revise_regions else None
        candidate = revised or valued.candidate
        if revised is not None:
            patience.tick("iterating on the stopping regions")
            steps.lengthen()
            continue
        if linear and not controls and not inertia:
            return valued
        move = _largest_move(candidate, defined)
        left = steps.distance_left(move.size)
        patience.tick("iterating on the values", headway=left < steps.least / 2 < np.inf)
        going_on = steps.record(left)
        if (count or not controls) and (left <= accuracy or (steps.stalls >= 2 and left <= _NOISE * accuracy)):
            workings = sweep(candidate, 0.0).workings if inertia else valued.workings
            return Valued(candidate._replace(unsettled=max(candidate.unsettled, left)), workings)
        if not going_on:
            break
    raise Diverged(_complaint(candidate, move))


def _largest_move(candidate: Candidate, before: Candidate) -> Move:
    """Beside a far edge, a choice may flip for ever and yet not matter; if it does, the nodes further in show it."""
    largest, inner = Move(0.0), candidate.mesh.inner
    for name in candidate.problem.claims:
        if (values := candidate.values.get(name)) is not None and values is not before.values.get(name):
            change = np.abs(values - before.table(name))[inner] / (np.abs(values[inner]) + candidate.scale(name))
            node, regime = divmod(int(change.argmax()), change.shape[1])
            if not change[node, regime] < largest.size:
                largest = Move(float(change[node, regime]), name, int(np.arange(len(values))[inner][node]), regime)
    return largest


def _complaint(candidate: Candidate, move: Move) -> str:
    when = "" if candidate.time_left is None else f" with {candidate.time_left:.4g} years left"
    if not move.name:
        return f"the stopping regions keep changing{when}"
    where = candidate.where(move.node, move.regime)
    moving = f"it still moves by {move.size:.1g} of its size at {where}{when}"
    return f"the iteration on {move.name!r} cycles or stalls: {moving}"
