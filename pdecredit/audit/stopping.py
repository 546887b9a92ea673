"""Whether anyone gains by stopping, or by waiting. Smooth pasting alone is not optimality."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.advantage import advantage, sign
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.hamiltonian import Hamiltonian
from pdecredit.errors import SolveError
from pdecredit.mesh.layout import Layout, given_edges
from pdecredit.problem.boundaries import CONTINUE, SIDES, STOP, ChosenBy, chooser
from pdecredit.problem.probe import kinks_at

_RESOLVED = 1e-4  # of the typical length: second differences are mostly rounding in a narrower cell
_FAR_SLACK = 1e-3  # beyond the states at which the tolerance holds
_SAMPLES, _SAMPLED_LENGTHS = 400, 6
_BESIDE_A_KINK = 1e-4  # of the typical length


def check_stopping(candidate: Candidate, slack: float) -> None:
    """Raise unless every chooser does at least as well as by deviating, to within `slack` of its size."""
    for side, rule in candidate.problem.boundaries.items():
        if (name := chooser(rule)) is None:
            continue
        size = np.abs(candidate.values[name]) + candidate.scale(name)
        _check_continuing(candidate, side, slack, size)
        if candidate.grid.monotone:  # its boundary is known only to within a cell
            continue
        waiting = sign(rule) * Hamiltonian(candidate, name)() - max(slack, 1e-6) * size
        _check_stopped(candidate, side, waiting)
        if isinstance(rule, ChosenBy) and callable(getattr(candidate.problem.claims[name], f"at_{SIDES[side]}")):
            _check_between_nodes(candidate, side, rule, slack, waiting)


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


def _check_between_nodes(candidate: Candidate, side: int, rule: ChosenBy, slack: float, waiting: Array) -> None:
    """Sample the payoff finely. A peak between two nodes is worth stopping for, and a convex kink worth waiting at."""
    mesh, name, count = candidate.mesh, rule.claim, candidate.shape[1]
    runs = _sample_runs(candidate)
    points = np.concatenate(runs)
    sides, payoff = mesh.layout.sides_at(points, count), sign(rule) * candidate.payoff_at(name, side, points)
    value = sign(rule) * mesh.grid.interpolate(candidate.values[name], points)
    shortfall = payoff - value - _allowed(candidate, points[:, None], slack) * (np.abs(value) + candidate.scale(name))
    _refuse(candidate, points, (sides == CONTINUE) & (shortfall > 0), shortfall, side, "stop than continue")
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
    low, high = candidate.mesh.span
    return np.where((x >= low) & (x <= high), slack, max(slack, _FAR_SLACK))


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
    if side != STOP:
        cause = (
            f", so a single {SIDES[side]} threshold is not an equilibrium. This often means that the other claims "
            "gain from the stop, as when recovery exceeds face value. "
            "If the region is not a threshold, use stop=ChosenBy(...); "
            "if stopping is not allowed there, lower its payoff"
        )
    owner = chooser(candidate.problem.boundaries[side])
    raise SolveError(
        f"{owner!r} would rather {preference} at {candidate.problem.describe(int(regime), x[node])}{cause}"
    )
