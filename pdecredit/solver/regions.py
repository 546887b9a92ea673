"""Stopping regions that appear and vanish as time passes."""

from collections.abc import Collection, Iterator
from itertools import count

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.advantage import advantage, gain_at_payoff, gain_from_waiting
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.rights import prices_meet
from pdecredit.grid.grid import Grid
from pdecredit.mesh.layout import Edge, facing
from pdecredit.problem.boundaries import CONTINUE, PUT, STOP, ChosenBy
from pdecredit.problem.probe import kinks_at

_SIGNIFICANT = 0.01  # of the tolerance: a smaller gain may be the grid's own error
FAR_EDGE = 2  # nodes, beside which the far-edge condition is no reason to stop

_labels = count(1)


def runs(mask: Array) -> Iterator[tuple[int, int]]:
    """The start and the end of each stretch of a flat mask that is true."""
    changes = np.nonzero(np.diff(mask, prepend=False, append=False))[0].tolist()
    return zip(changes[::2], changes[1::2], strict=True)


def intervals_of(grid: Grid, mask: Array, side: int) -> list[Edge]:
    """The bottom and the top of each stretch of nodes in a mask by (node, regime); infinite at the end of the grid.

    In two states, each regime on each line counts as a regime.
    """
    x, columns = grid.by_line(grid.x), grid.by_line(mask)
    ends = np.concatenate([x[:1] - np.inf, (x[1:] + x[:-1]) / 2, x[:1] + np.inf]).T.tolist()
    return [
        Edge(column, side, way, ends[column // mask.shape[1]][node], True)
        for column in range(columns.shape[1])
        for stretch in runs(columns[:, column])
        for way, node in zip((-1, 1), stretch, strict=True)
    ]


def with_births(now: Candidate, side: int, edges: list[Edge]) -> list[Edge] | None:
    """The free `edges` and those of any new region in which the chooser of `side` would rather stop; None if none.

    A new region starts as all the states at which stopping gains, which is too many, and Newton's method trims it.
    """
    rule, sides, x = now.problem.boundaries[side], now.mesh.sides, now.grid.x
    if not isinstance(rule, ChosenBy):
        return None
    ahead, scale = advantage(now, side)[0], now.scale(rule.claim)
    keen = (ahead < -_SIGNIFICANT * now.task.numerics.tol * scale) & (sides == CONTINUE)
    if not np.count_nonzero(keen[FAR_EDGE:-FAR_EDGE]):
        return None
    keen[:FAR_EDGE] = keen[-FAR_EDGE:] = False
    # Stopping can be best only where waiting loses, or at a kink of the payoff.
    losing = (gain_at_payoff(now, side) < -1e-9 * scale) | np.isin(x, kinks_at(now.problem, now.scalars))[:, None]
    tempting = ((ahead < 0) & (sides == CONTINUE)) | (prices_meet(now, rule.claim) if side >= PUT else False)
    born = np.zeros(sides.shape, dtype=bool)
    for regime in np.flatnonzero(keen.any(axis=0)).tolist():
        for first, last in runs(tempting[:, regime]):
            adjoins = side >= STOP and side in sides[max(first - 1, 0) : last + 1, regime]
            if (keen & losing)[first:last, regime].any() and not adjoins:
                born[first * (first > FAR_EDGE) : last if last < len(x) - FAR_EDGE else None, regime] = True
    new = intervals_of(now.grid, born, side)
    if side < STOP:  # a threshold takes the inner end of the outermost stretch
        taken = {edge.regime for edge in edges if edge.side == side}
        outermost = {edge.regime: edge for edge in new[:: -facing(side)] if edge.facing == facing(side)}
        new = [edge for regime, edge in outermost.items() if regime not in taken]
    if not new:
        return None
    pairs = [
        *_pairs([edge for edge in edges if edge.side == side]),
        *_pairs([e._replace(label=next(_labels)) for e in new]),
    ]
    return [edge for edge in edges if edge.side != side] + [edge for pair in sorted(pairs, key=_place) for edge in pair]


def with_releases(now: Candidate, side: int, edges: list[Edge], margins: Array) -> list[Edge] | None:
    """The free `edges`, less those of any interval inside which waiting has come to gain; None if there is none.

    Nodes within their `margins` of an edge do not count: that is for Newton's method to mend.
    """
    rule, x = now.problem.boundaries[side], now.grid.x
    if not isinstance(rule, ChosenBy) or side < STOP or not (stopped := now.mesh.sides == side).any():
        return None
    restless = stopped & (gain_from_waiting(now, side) > now.task.numerics.tol**0.5 * now.scale(rule.claim))
    restless &= now.grid.spacing > 1e-4 * now.mesh.unit(now.mesh.x)
    kept = []
    for bottom, top in _pairs([edge for edge in edges if edge.side == side]):
        inside = (x > bottom.position + margins) & (x < top.position - margins)
        kept += [] if (inside & restless[:, bottom.regime]).any() else [bottom, top]
    others = [edge for edge in edges if edge.side != side]
    return None if len(others) + len(kept) == len(edges) else others + kept


def threshold_beyond(now: Candidate, side: int) -> float | None:
    """A state well past the grid, if a regime has no threshold and yet waiting loses out there, or is heading to."""
    rule, limit = now.problem.boundaries[side], now.problem.state.limits[facing(side) < 0]
    outer, inner = (0, FAR_EDGE + 1) if facing(side) > 0 else (-1, -FAR_EDGE - 2)
    (edge, inside), taken = now.grid.x[[outer, inner]], {e.regime for e in now.mesh.layout.edges if e.side == side}
    if not isinstance(rule, ChosenBy) or len(taken) == now.shape[1] or edge == limit:
        return None
    ends = [outer + facing(side), inner]
    (near, far), x = np.delete(gain_at_payoff(now, side)[ends], list(taken), axis=1), now.grid.x[ends]
    slight = 1e-6 * (np.abs(far) + now.scale(rule.claim))
    with np.errstate(all="ignore"):
        zeros = np.where(near < -slight, edge, x[0] + (x[0] - x[1]) * near / (far - near))
    zeros = zeros[((near < -slight) | (far - near > slight)) & (facing(side) * (zeros - limit) > 1e-3 * abs(inside))]
    if not len(zeros):
        return None
    furthest = float(min(*zeros, edge) if facing(side) > 0 else max(*zeros, edge))
    if now.grid.logarithmic:
        return furthest / 2 ** facing(side)
    return (furthest + limit) / 2 if np.isfinite(limit) else furthest - facing(side) * 4 * now.mesh.length


def untangled(edges: list[Edge], low: float, high: float, unbounded: Collection[int]) -> list[Edge]:
    """The edges less those that have met: an interval has then vanished, or two have merged. An edge that has left
    the states from `low` to `high` goes on to infinity, unless its side is `unbounded`."""
    kept: list[Edge] = []
    for edge in edges:
        if not (low < edge.position < high or edge.side in unbounded):
            edge = edge.at(-np.inf if edge.position <= low else np.inf)
        if edge.side >= STOP and kept and kept[-1][:2] == edge[:2] and kept[-1].position >= edge.position:
            kept.pop()
        elif edge.side >= STOP or edge.facing * edge.position > -np.inf:
            kept.append(edge)
    return kept


def _pairs(edges: list[Edge]) -> list[list[Edge]]:
    """An interval's two ends together, and a threshold alone."""
    size = 2 if edges and edges[0].side >= STOP else 1
    return [edges[start : start + size] for start in range(0, len(edges), size)]


def _place(pair: list[Edge]) -> tuple[int, float]:
    return pair[0].regime, pair[0].position
