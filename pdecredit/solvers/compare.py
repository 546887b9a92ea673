"""How far apart two rungs of the ladder are."""

import math
from typing import NamedTuple

import numpy as np

from pdecredit.problem.boundaries import CONTINUE, SIDES
from pdecredit.problem.view import AVERAGE
from pdecredit.solvers.equations import motion
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.plan import first_scalars


class Gap(NamedTuple):
    """The largest difference relative to its quantity's size, and where that is."""

    size: float
    place: str


def compare(fine: Iterate, coarse: Iterate) -> Gap:
    """The coarse rung is interpolated to the fine nodes, so that interpolation is checked too."""
    problem, x = fine.problem, fine.grid.x
    first, last = x.searchsorted(fine.mesh.span).tolist()
    points = x[first : last + 1]
    nodes, weights = coarse.grid.interpolation(points)
    live = fine.mesh.sides[first : last + 1] == CONTINUE
    largest, where = 0.0, ("", 0, 0)
    for name in problem.claims:
        if name in fine.history:
            ours, theirs = fine.history[name].value, coarse.history[name].value
            if name + AVERAGE in fine.values and name + AVERAGE in coarse.values:
                ours = np.concatenate([ours, fine.values[name + AVERAGE][..., None]], axis=2)
                theirs = np.concatenate([theirs, coarse.values[name + AVERAGE][..., None]], axis=2)
        else:
            ours, theirs = fine.values[name][..., None], coarse.values[name][..., None]
        ours = ours[first : last + 1]
        moved = (weights[:, None] @ theirs.reshape(len(theirs), -1).take(nodes, axis=0)).reshape(ours.shape)
        gaps = (np.abs(ours - moved) / np.maximum(np.abs(ours), fine.scale(name))).max(axis=2) * live
        if not gaps.max() <= largest:
            node, regime = divmod(int(gaps.argmax()), gaps.shape[1])
            largest, where = float(gaps[node, regime]), (name, node, regime)
    gap = Gap(largest, f"{where[0]!r} at {problem.describe(where[2], points[where[1]])}")
    return max([gap, *_edge_gaps(fine, coarse), *_scalar_gaps(fine, coarse)])


def edge_uncertainty(iterate: Iterate, position: float) -> float:
    """A monotone scheme knows a chosen boundary only to within a cell."""
    if not iterate.grid.monotone or not math.isfinite(position):
        return 0.0
    return float(iterate.grid.spacing[min(iterate.grid.x.searchsorted(position), len(iterate.grid) - 1), 0])


def _edge_gaps(fine: Iterate, coarse: Iterate) -> list[Gap]:
    assert fine.layout is not None and coarse.layout is not None
    if len(fine.layout.edges) != len(coarse.layout.edges):
        return [Gap(1.0, "the number of boundaries")]
    gaps = []
    for ours, theirs in zip(fine.layout.edges, coarse.layout.edges, strict=True):
        if ours.free and math.isfinite(ours.position):
            unit = ours.position if fine.grid.logarithmic else max(abs(ours.position), fine.mesh.length)
            size = max(abs(ours.position - theirs.position), edge_uncertainty(fine, ours.position)) / unit
            gaps.append(
                Gap(size, f"the switch of {ours.control!r}" if ours.control else f"the {SIDES[ours.side]} boundary")
            )
    return gaps


def _scalar_gaps(fine: Iterate, coarse: Iterate) -> list[Gap]:
    gaps = []
    for name, guess in first_scalars(fine.problem).items():
        size = max(np.abs(fine.scalars[name]).max(), np.abs(guess).max() / 100) or 1.0
        gaps.append(Gap(float(np.abs(fine.scalars[name] - coarse.scalars[name]).max() / size), repr(name)))
    return gaps


def is_rough(iterate: Iterate) -> bool:
    """Whether the solution kinks where the grid has no knot, which limits any scheme to about second order."""
    problem, plan, live = iterate.problem, iterate.task.plan, iterate.mesh.sides == CONTINUE
    jumps = problem.state.jumps
    if (
        plan.reads_elsewhere
        or any(block.method == "stepped" for block in plan.blocks)
        or (jumps and not jumps.size.width)
    ):
        return True
    low, high = iterate.grid.x.searchsorted(iterate.mesh.span)
    near = np.zeros(len(live), dtype=bool)  # a policy that meets a bound only at a far edge does no harm
    near[low // 2 : (high + len(live)) // 2 + 1] = True
    for name, control in problem.controls.items():
        for regime in range(iterate.shape[1]):
            if iterate.layout is not None and (name, regime) in iterate.layout.choices:
                continue
            policy = iterate.policy[name][live[:, regime] & near, regime]
            corners = np.isin(policy, control.among if control.among is not None else control.between or ())
            if corners.any() and np.ptp(policy) > 0:
                return True
    return bool(problem.controls) and bool((motion(iterate, iterate.state()).diffusion[1:-1][live[1:-1]] == 0).any())
