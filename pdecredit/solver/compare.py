"""How far apart two levels of a one-state solve are."""

import math

import numpy as np

from pdecredit.accuracy.formula import Gap
from pdecredit.equations.candidate import Candidate
from pdecredit.problem.boundaries import CONTINUE, PUT, SIDES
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
    sliced: list[Gap] = []
    for name in problem.claims:
        if name in fine.history and fine.history[name].slices:
            sliced.append(_sliced_gap(fine, coarse, name))
            if name + AVERAGE not in fine.values:
                continue
            ours, theirs = (
                level.history[name].part("integral") / level.history[name].times for level in (fine, coarse)
            )
        elif name in fine.history:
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
    return max([gap, *sliced, *_edge_gaps(fine.front, coarse.front), *scalar_gaps(fine, coarse)])


def _sliced_gap(fine: Candidate, coarse: Candidate, name: str) -> Gap:
    """The same for a claim that was stepped, at each time kept. A value may jump at a knot, so those are left out."""
    (low, high), scale, largest = fine.mesh.span, fine.scale(name), Gap(0.0)
    for ours, theirs in zip(fine.history[name].slices[1:], coarse.history[name].slices[1:], strict=True):
        x, nodes = ours.grid.x, ours.grid.pattern
        kept = (x >= low) & (x <= high)
        kept[nodes.first] = kept[nodes.last] = False
        points = np.append(x[kept], (low, high))
        values = np.concatenate([ours.values[name][kept], ours.at(name, points[-2:])])
        gaps = np.abs(values - theirs.at(name, points)) / np.maximum(np.abs(values), scale)
        gaps[np.isnan(gaps)] = np.inf
        gaps *= fine.mesh.layout.sides_at(points, gaps.shape[1]) == CONTINUE if not fine.task.plan.moving else 1
        if not gaps.max() <= largest.size:
            node, regime = divmod(int(gaps.argmax()), gaps.shape[1])
            largest = Gap(float(gaps[node, regime]), f"{name!r} at {fine.problem.describe(regime, points[node])}")
    return largest


def edge_uncertainty(candidate: Candidate, position: float) -> float:
    """A monotone scheme knows a chosen boundary only to within a cell."""
    if not candidate.grid.monotone or not math.isfinite(position):
        return 0.0
    return float(candidate.grid.spacing[min(candidate.grid.x.searchsorted(position), len(candidate.grid) - 1), 0])


def _edge_gaps(fine: Candidate, coarse: Candidate) -> list[Gap]:
    edges, others = ([edge for edge in level.mesh.layout.edges if edge.side < PUT] for level in (fine, coarse))
    if len(edges) != len(others):
        return [Gap(1.0, "the number of boundaries")]
    gaps = []
    for ours, theirs in zip(edges, others, strict=True):
        if ours.free and math.isfinite(ours.position):
            unit = ours.position if fine.grid.logarithmic else max(abs(ours.position), fine.mesh.length)
            size = max(abs(ours.position - theirs.position), edge_uncertainty(fine, ours.position)) / unit
            gaps.append(
                Gap(size, f"the switch of {ours.control!r}" if ours.control else f"the {SIDES[ours.side]} boundary")
            )
    return gaps


def scalar_gaps(fine: Candidate, coarse: Candidate) -> list[Gap]:
    gaps = []
    for name, guess in first_scalars(fine.problem).items():
        size = max(fine.size_of(name), np.abs(guess).max() / 100) or 1.0
        gaps.append(Gap(float(np.abs(fine.scalars[name] - coarse.scalars[name]).max() / size), repr(name)))
    return gaps
