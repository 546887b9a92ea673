"""Whether anyone gains by stopping, or by waiting. Smooth pasting alone is not optimality."""

from functools import partial
from itertools import pairwise

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.advantage import (
    advantage,
    backed_by_a_rival,
    gain_from_waiting,
    of_chooser,
    offer,
    past_target,
    sign,
)
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import SolveError
from pdecredit.mesh.layout import Layout, facing, given_edges
from pdecredit.problem.boundaries import (
    CONTINUE,
    LOWER,
    PUT,
    SIDES,
    STOP,
    UPPER,
    ChosenBy,
    ChosenInTurn,
    Turn,
    chooser,
    choosers_in,
    payoff_field,
    rule_in,
)
from pdecredit.problem.probe import kinks_at
from pdecredit.problem.view import evaluate

_RESOLVED = 1e-4  # of the typical length: second differences are mostly rounding in a narrower cell
_FAR_SLACK = 1e-3  # beyond the states at which the tolerance holds
_MOST_SLICES = 4
_SAMPLES, _SAMPLED_LENGTHS = 400, 6
_BESIDE_A_KINK = 1e-4  # of the typical length


class Preempted(SolveError):
    """Another of the choosers at one `side` would stop sooner. `turn` says who should stop first."""

    def __init__(self, message: str, side: int, turn: Turn) -> None:
        super().__init__(message)
        self.side, self.turn = side, turn


def check_stopping(candidate: Candidate, slack: float) -> None:
    """Raise unless every chooser does at least as well as by deviating, to within `slack` of its size.

    Boundaries that move are checked at each time that was kept, other than dates, on which they are found directly.
    """
    moving = candidate.task.plan.moving
    _check_sides(candidate, candidate.problem.boundaries.keys() - moving, slack)
    for history in {id(history.slices): history for history in candidate.history.values()}.values():
        for each in (history.arrived, *history.slices[:: 1 + len(history.slices) // _MOST_SLICES]):
            if each is not None and each.mesh is not candidate.mesh and not each.is_on_a_date:
                _check_sides(each, {side for side in each.problem.boundaries if side in moving or side >= PUT}, slack)


def _check_sides(candidate: Candidate, sides: set[int], slack: float) -> None:
    for side, rule in candidate.problem.boundaries.items():
        if side not in sides or chooser(rule) is None:
            continue
        if isinstance(rule, ChosenInTurn):
            _check_rivals(candidate, side, rule, slack)
        size = np.abs(of_chooser(rule, partial(_size, candidate)))
        _check_continuing(candidate, side, slack, size)
        if candidate.grid.monotone:  # its boundary is known only to within a cell
            continue
        waiting = gain_from_waiting(candidate, side) - max(slack, 1e-6) * size
        if isinstance(rule, ChosenInTurn):
            waiting[backed_by_a_rival(candidate, side, candidate.state())] = -np.inf
        _check_stopped(candidate, side, waiting)
        if side == STOP:
            _check_junctions(candidate, rule, slack)
        if any(callable(getattr(candidate.problem.claims[r.claim], payoff_field(side))) for r in choosers_in(rule)):
            _check_between_nodes(candidate, side, slack, waiting)


def _size(candidate: Candidate, name: str) -> Array:
    return np.abs(candidate.values[name]) + candidate.scale(name)


def _check_other_ends(candidate: Candidate, side: int, name: str, keen: Array) -> None:
    """To forestall the other boundary may pay only closer to it than any node."""
    for index, node in candidate.mesh.edge_nodes.items():
        edge = candidate.mesh.layout.edges[index]
        stops = edge.side not in (CONTINUE, side, *candidate.problem.reflecting)
        if stops and keen[node, edge.regime] and not keen[node + edge.facing, edge.regime]:
            raise SolveError(
                f"{name!r} would rather stop just short of {candidate.problem.describe(edge.regime, edge.position)}, "
                f"so a single {SIDES[side]} threshold is not an equilibrium"
            )


def _check_rivals(candidate: Candidate, side: int, rule: ChosenInTurn, slack: float) -> None:
    """Those who are not first to stop must be content to wait, and not be forced to stop by their own covenants."""
    mesh, turns, complaint = candidate.mesh, list(rule.turns), ""
    never = (0.0 if mesh.grid.logarithmic else -np.inf) if side == LOWER else np.inf
    levels = mesh.layout.levels(side, len(turns), never)
    for place, (rival, paid) in enumerate(zip(rule.rules, rule.offers, strict=True)):
        gain = sign(rival) * (evaluate(paid, candidate.state(), "a chooser's payoff") - candidate.values[rival.claim])
        keen = gain > _allowed(candidate, mesh.x, slack) * _size(candidate, rival.claim)
        _check_other_ends(candidate, side, rival.claim, keen)
        if rival.covenant is not None:
            keen |= (
                facing(side) * (mesh.x - candidate.problem.per_regime(rival.covenant, "covenant", infinite=True)) < 0
            )
        for regime in np.flatnonzero((keen & (mesh.sides == CONTINUE)).any(axis=0)).tolist():
            if turns[regime] == rule.turns[regime] != place:
                turns[regime], complaint = place, f"{rival.claim!r} would stop before {rule_in(rule, regime).claim!r}"
    if complaint:
        backstop = tuple(np.where(np.array(turns) != rule.turns, levels, rule.backstop or never).tolist())
        raise Preempted(f"{complaint} at the {SIDES[side]} boundary", side, Turn(tuple(turns), backstop))
    if rule.backstop and (waited := (levels == rule.backstop) & (levels != never)).any():
        raise SolveError(f"{rule_in(rule, int(waited.argmax())).claim!r} would stop first only if another did later")


def _check_continuing(candidate: Candidate, side: int, slack: float, size: Array) -> None:
    mesh, (ahead, rounding) = candidate.mesh, advantage(candidate, side)
    shortfall = -ahead - _allowed(candidate, mesh.x, slack) * size - rounding
    _refuse(candidate, mesh.grid.x, (shortfall > 0) & (mesh.sides == CONTINUE), shortfall, side, "stop than continue")


def _check_stopped(candidate: Candidate, side: int, waiting: Array) -> None:
    mesh = candidate.mesh
    chosen = _chosen(candidate, side, mesh.grid.x, mesh.sides) & (mesh.grid.spacing > _RESOLVED * mesh.unit(mesh.x))
    for index, node in mesh.edge_nodes.items():  # an edge's own node belongs to the continuing side
        chosen[node, mesh.layout.edges[index].regime] = False
    _refuse(candidate, mesh.grid.x, chosen & (waiting > 0), waiting, side, "continue than stop")


def _check_junctions(candidate: Candidate, rule: ChosenBy, slack: float) -> None:
    """Where a stopping interval runs into a boundary that pays more, it is better to wait for that."""
    layout, name = candidate.mesh.layout, rule.claim
    for low, high in pairwise(layout.edges):
        for edge in layout.edges if low.side == STOP and low.facing < 0 else ():
            stops = edge.side in (LOWER, UPPER) and edge.side not in candidate.problem.reflecting
            if stops and edge.regime == low.regime and low.position <= edge.position <= high.position:
                there, here = (candidate.payoff_at(name, side, np.array([edge.position])) for side in (edge.side, STOP))
                gain = sign(rule) * (there - here) * (np.arange(here.size) == edge.regime) - slack * candidate.scale(
                    name
                )
                _refuse(candidate, np.array([edge.position]), gain > 0, gain, STOP, "continue than stop")


def _check_between_nodes(candidate: Candidate, side: int, slack: float, waiting: Array) -> None:
    """Sample the payoff finely. A peak between two nodes is worth stopping for, and a convex kink worth waiting at."""
    mesh, rule, count = candidate.mesh, candidate.problem.boundaries[side], candidate.shape[1]
    runs = _sample_runs(candidate)
    points = np.concatenate(runs)
    sides, state = mesh.layout.sides_at(points, count), candidate.state_at(points, 1)
    payoff = offer(candidate, side, state)
    value = mesh.grid.interpolate(of_chooser(rule, candidate.values.__getitem__), points)
    scale = np.abs(of_chooser(rule, lambda name: np.full((1, count), candidate.scale(name))))
    shortfall = payoff - value - _allowed(candidate, points[:, None], slack) * (np.abs(value) + scale)
    tempted = (sides == CONTINUE) & (shortfall > 0) & ~past_target(candidate, side, state)
    _refuse(candidate, points, tempted, shortfall, side, "stop than continue")
    slopes = np.diff(payoff, axis=0) / np.diff(points)[:, None]
    bends = 2 * np.diff(slopes, axis=0) / (points[2:] - points[:-2])[:, None]
    spikes = bends[2:-2] - 2 * np.maximum(np.abs(bends[:-4]), np.abs(bends[4:]))
    chosen, run = _chosen(candidate, side, points, sides), np.repeat(np.arange(len(runs)), list(map(len, runs)))
    inside = np.all([chosen[shift : len(points) - 6 + shift] for shift in range(7)], axis=0)
    inside &= (run[:-6] == run[6:])[:, None] & (spikes > 0)
    if inside.any():
        middle = points[3:-3]
        elsewhere = np.array([np.interp(middle, mesh.grid.x, column) for column in waiting.T]).T
        gain = candidate.motion_at(middle).diffusion * spikes + np.minimum(elsewhere, 0.0)
        _refuse(candidate, middle, inside & (gain > 0), gain, side, "continue than stop")


def _sample_runs(candidate: Candidate) -> list[Array]:
    """Even points around all that matters, and a short close run across each listed kink."""
    mesh, x = candidate.mesh, candidate.grid.x
    to_coordinate, to_state = (np.log, np.exp) if mesh.grid.logarithmic else (np.asarray, np.asarray)
    low, high = to_coordinate(mesh.span) + _SAMPLED_LENGTHS * mesh.length * np.array([-1, 1])
    even = np.linspace(max(low, to_coordinate(x[0])), min(high, to_coordinate(x[-1])), _SAMPLES)
    close = _BESIDE_A_KINK * mesh.length * np.arange(-3, 4)
    return [
        to_state(run)
        for run in (even, *(to_coordinate(k) + close for k in kinks_at(candidate.problem, candidate.scalars)))
    ]


def _allowed(candidate: Candidate, x: Array, slack: float) -> Array:
    """Before maturity, what happens beside a far edge has no time to matter, and is that edge's own doing."""
    (low, high), inner = candidate.mesh.span, candidate.grid.x[candidate.mesh.inner]
    allowed = np.where((x >= low) & (x <= high), slack, max(slack, _FAR_SLACK))
    return allowed if candidate.time_left is None else np.where((x >= inner[0]) & (x <= inner[-1]), allowed, np.inf)


def _chosen(candidate: Candidate, side: int, x: Array, sides: Array) -> Array:
    """Where the state stops at this boundary by choice, and not under a covenant."""
    if getattr(candidate.problem.boundaries[side], "covenant", None) is None:
        return sides == side
    return (sides == side) & (Layout(tuple(given_edges(candidate.problem))).sides_at(x, sides.shape[1]) == CONTINUE)


def _refuse(candidate: Candidate, x: Array, faulty: Array, excess: Array, side: int, preference: str) -> None:
    if not faulty.any():
        return
    node, regime = np.unravel_index(np.where(faulty, excess, -np.inf).argmax(), faulty.shape)
    cause = ""
    if side < STOP:
        cause = (
            f", so a single {SIDES[side]} threshold is not an equilibrium. This often means that the other claims "
            "gain from the stop, as when recovery exceeds face value. "
            "If the region is not a threshold, use stop=ChosenBy(...); "
            "if stopping is not allowed there, lower its payoff"
        )
    if candidate.time_left is not None:
        cause = f" with {candidate.time_left:.4g} years left{cause}"
    owner = chooser(rule_in(candidate.problem.boundaries[side], int(regime)))
    raise SolveError(
        f"{owner!r} would rather {preference} at {candidate.problem.describe(int(regime), x[node])}{cause}"
    )
