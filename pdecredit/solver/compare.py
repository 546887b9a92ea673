"""How far apart two levels of a one-state solve are."""

import math

import numpy as np

from pdecredit.accuracy.formula import Gap
from pdecredit.equations.candidate import Candidate
from pdecredit.problem.boundaries import CONTINUE, SIDES
from pdecredit.problem.probe import first_scalars
from pdecredit.problem.view import AVERAGE


def compare(fine: Candidate, coarse: Candidate) -> Gap:
    """The largest relative difference in any claim, free edge or unknown scalar.

    The coarse level is interpolated to the fine nodes, so that interpolation is checked too.
    """
    problem, x = fine.problem, fine.grid.x
    first, last = x.searchsorted(fine.mesh.span).tolist()
    points = x[first : last + 1]
    nodes, weights = coarse.grid.interpolation(points)
    live = fine.mesh.sides[first : last + 1] == CONTINUE
    largest, where = 0.0, ("", 0, 0)
    for name in problem.claims:
        if name in fine.history:
            ours, theirs = fine.history[name].part("value"), coarse.history[name].part("value")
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


def edge_uncertainty(candidate: Candidate, position: float) -> float:
    """A monotone scheme knows a chosen boundary only to within a cell."""
    if not candidate.grid.monotone or not math.isfinite(position):
        return 0.0
    return float(candidate.grid.spacing[min(candidate.grid.x.searchsorted(position), len(candidate.grid) - 1), 0])


def _edge_gaps(fine: Candidate, coarse: Candidate) -> list[Gap]:
    if len(fine.mesh.layout.edges) != len(coarse.mesh.layout.edges):
        return [Gap(1.0, "the number of boundaries")]
    gaps = []
    for ours, theirs in zip(fine.mesh.layout.edges, coarse.mesh.layout.edges, strict=True):
        if ours.free and math.isfinite(ours.position):
            unit = ours.position if fine.grid.logarithmic else max(abs(ours.position), fine.mesh.length)
            size = max(abs(ours.position - theirs.position), edge_uncertainty(fine, ours.position)) / unit
            gaps.append(
                Gap(size, f"the switch of {ours.control!r}" if ours.control else f"the {SIDES[ours.side]} boundary")
            )
    return gaps


def _scalar_gaps(fine: Candidate, coarse: Candidate) -> list[Gap]:
    gaps = []
    for name, guess in first_scalars(fine.problem).items():
        size = max(np.abs(fine.scalars[name]).max(), np.abs(guess).max() / 100) or 1.0
        gaps.append(Gap(float(np.abs(fine.scalars[name] - coarse.scalars[name]).max() / size), repr(name)))
    return gaps
