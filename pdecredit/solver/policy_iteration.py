"""The driver: solve for the values, improve every choice, and repeat until nothing moves (Howard's algorithm).

Perpetual claims and time steps, controls, stopping regions and early exercise are all cases of it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import SolveError
from pdecredit.solver.newton import Valued
from pdecredit.solver.policy import improve_policy

_MAX_SWEEPS = 150
_MAX_STALLS = 25
_GAIN = 0.9  # a change that is not below this share of the smallest so far is a stall
_NOISE = 100  # a change within this factor of the accuracy that no longer shrinks is rounding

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
    solve_values: Callable[[Candidate], Valued],
    controls: Sequence[str],
    accuracy: float,
    *,
    linear: bool,
    revise_regions: Revision | None = None,
) -> Valued:
    """Iterate until the values move by less than `accuracy` of their size, and the regions not at all.

    `solve_values` takes a Newton step with all choices held still; `linear` says that one such step is exact.
    """
    smallest, stalls = np.inf, 0
    # A region's edge may move by only one node in each sweep.
    for _ in range(_MAX_SWEEPS + len(candidate.grid) * (revise_regions is not None)):
        before, valued = candidate, solve_values(candidate)
        if controls:
            valued = valued._replace(candidate=improve_policy(valued.candidate, controls))
        revised = revise_regions(valued) if revise_regions else None
        candidate = revised or valued.candidate
        if revised is not None:
            patience.tick("iterating on the stopping regions")
            continue
        if linear and not controls:
            return valued
        move = _largest_move(candidate, before)
        patience.tick("iterating on the values", headway=move.size < smallest / 2 < np.inf)
        smallest, stalls = min(move.size, smallest), 0 if move.size < _GAIN * smallest else stalls + 1
        if move.size <= accuracy or (stalls >= 2 and move.size <= _NOISE * accuracy):
            return valued._replace(candidate=candidate._replace(unsettled=max(candidate.unsettled, move.size)))
        if stalls > _MAX_STALLS:
            break
    raise SolveError(_complaint(candidate, _largest_move(candidate, before), controls))


def _largest_move(candidate: Candidate, before: Candidate) -> Move:
    largest = Move(0.0)
    for name in candidate.problem.claims:
        if (values := candidate.values.get(name)) is not None and values is not before.values.get(name):
            change = np.abs(values - before.table(name)) / (np.abs(values) + candidate.scale(name))
            node, regime = divmod(int(change.argmax()), change.shape[1])
            if not change[node, regime] < largest.size:
                largest = Move(float(change[node, regime]), name, node, regime)
    return largest


def _complaint(candidate: Candidate, move: Move, controls: Sequence[str]) -> str:
    where = candidate.problem.describe(move.regime, candidate.grid.x[move.node])
    when = "" if candidate.time_left is None else f" with {candidate.time_left:.4g} years left"
    remedy = "Bound the control or give it a guess" if controls else "Smooth any jump of its flow with its own value"
    return (
        f"the iteration on {move.name!r} cycles or stalls: it still moves by {move.size:.1g} of its size at "
        f"{where}{when}. {remedy}, and check that a finite value exists"
    )
