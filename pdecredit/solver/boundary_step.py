"""One Newton step on the free edges and unknown scalars: its direction, its length, and where an edge must rest."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pdecredit.arrays import Array, all_finite
from pdecredit.equations.advantage import offer
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.directions import Directions
from pdecredit.errors import SolveError
from pdecredit.mesh.layout import Edge, Layout
from pdecredit.problem.boundaries import CONTINUE, SIDES, ChosenBy, Reflecting, chooser, rule_in
from pdecredit.problem.claims import Target
from pdecredit.problem.probe import kinks_at

_SHARES_OF_A_STEP = (1.0, 0.5, 0.25, 0.1, 0.01)  # tried in turn until the edges stay in order
_LONGEST = 0.5  # in units; a positive state or a scalar may also double
_ASTRAY = 0.3  # in layers: while an edge is further than this from its place, a wary step leaves the scalars alone
_BESIDE = 1e-6  # of the typical length


class Trial(NamedTuple):
    """Where the edges are, and what the scalars are."""

    layout: Layout
    scalars: Mapping[str, Array]


class Rests(NamedTuple):
    """The conditions' residuals, and the edges that are `held` by a covenant or a kink, whose residuals are 0."""

    residual: Array
    held: list[int]


class BoundaryStep(NamedTuple):
    """The `step` from a candidate, and its `size` in layers. `jacobian` is by layers too."""

    candidate: Candidate
    free: Directions
    step: Array
    size: float
    jacobian: Array
    rests: Rests

    def is_worse(self, after: Rests) -> bool:
        """Deuflhard's (2004) test: whether the same Jacobian would now ask for a longer step than it did."""
        if after.residual.shape != self.rests.residual.shape or after.held != self.rests.held:
            return False
        steps = lapack.dgesv(self.jacobian, np.array([after.residual, self.rests.residual]).T)[2].T
        now, before = np.vecdot(steps, steps)
        return not now < before

    def worst(self) -> str:
        """The direction that is furthest from its place, for a message."""
        return _name(
            self.candidate, self.free, int(np.abs(lapack.dgesv(self.jacobian, self.rests.residual)[2]).argmax())
        )


def resting(candidate: Candidate, free: Directions, residual: Array) -> Rests:
    """A chooser who would wait rests where a covenant binds, or at a kink beyond which it would no longer wait."""
    residual, held, rules = residual.copy(), [], candidate.problem.boundaries
    for place, edge in enumerate(free.edges):
        if not (residual[place] * edge.facing > 0 and isinstance(rules.get(edge.side), ChosenBy)):
            continue
        if edge.position == _covenant(candidate, edge):
            residual[place] = 0.0
        elif edge.position in kinks_at(candidate.problem, candidate.scalars):
            residual[place] = edge.facing * max(
                edge.facing * (residual[place] - _bend(candidate, edge, edge.position)), 0.0
            )
        held += [place] * bool(residual[place] == 0)
    return Rests(residual, held)


def boundary_step(
    candidate: Candidate, free: Directions, rests: Rests, jacobian: Array, units: Array, widths: Array, *, wary: bool
) -> BoundaryStep:
    """Newton's step, with no move of more than about one unit.

    A `wary` one moves each chooser's edge the way that it wants to go, and places the edges before the scalars.
    """
    lengths = units * widths
    jacobian, edges = jacobian * lengths, len(free.edges)
    for place in rests.held:
        jacobian[place] = np.eye(free.count)[place]
    for place, edge in enumerate(free.edges if wary else ()):
        rule = candidate.problem.boundaries.get(edge.side)
        natural = 1 if isinstance(rule, ChosenBy) else -edge.facing if isinstance(rule, Reflecting) else 0
        if natural and not natural * jacobian[place, place] > 0:
            jacobian[place] = natural * (2 * abs(rests.residual[place]) or 1.0) * np.eye(free.count)[place]
    step, singular = lapack.dgesv(jacobian, -rests.residual)[2:]
    if singular or not all_finite(step):
        lost = int(np.nan_to_num(np.abs(np.diag(jacobian))).argmin())
        raise SolveError(f"its condition does not determine {_name(candidate, free, lost)}")
    if blocked := _blocked(candidate, free, step * lengths):  # the others must not count on a move that is not made
        fixed, right = jacobian.copy(), -rests.residual
        for place, move in blocked.items():
            fixed[place], right[place] = np.eye(free.count)[place], move / lengths[place]
        onto_the_covenant = 1e-9 * np.sign(step) * np.isin(np.arange(free.count), list(blocked))
        step = np.nan_to_num(lapack.dgesv(fixed, right)[2]) + onto_the_covenant
    if wary and 0 < edges < free.count:
        alone = lapack.dgesv(jacobian[:edges, :edges], -rests.residual[:edges])[2]
        step = np.append(alone, np.zeros(free.count - edges)) if np.abs(alone).max() > _ASTRAY else step
    step, doubling = step * widths, 2 * _LONGEST if candidate.grid.logarithmic else _LONGEST
    if wary:  # shortened as a whole, it keeps its direction
        step /= max(np.abs(step).max() / _LONGEST, np.abs(step / widths)[:edges].max(initial=0.0), 1.0)
    step = np.minimum(np.maximum(step, -_LONGEST), doubling)
    return BoundaryStep(candidate, free, step * units, float(np.abs(step / widths).max()), jacobian, rests)


def _blocked(candidate: Candidate, free: Directions, step: Array) -> dict[int, float]:
    """The move that is left to each edge whose step would take it past its covenant."""
    found = {}
    for place, edge in enumerate(free.edges):
        if getattr(candidate.problem.boundaries.get(edge.side), "covenant", None) is not None:
            room = _covenant(candidate, edge) - edge.position
            if edge.facing * (step[place] - room) < 0 != room:
                found[place] = room
    return found


def moved(candidate: Candidate, free: Directions, step: Array, *, bounded: bool = True) -> Trial:
    """The trial after a step. No edge goes more than halfway to a limit or, if `bounded`, past where it might rest."""
    (low, high), scalars = candidate.problem.state.limits, dict(candidate.scalars)
    for name, places in free.scalars.items():
        scalars[name] = scalars[name] + step[places].reshape(scalars[name].shape)
    for share in _SHARES_OF_A_STEP:
        positions = {}
        for index, edge, move in zip(free.indices, free.edges, step.tolist(), strict=False):
            position = min(max(edge.position + share * move, (edge.position + low) / 2), (edge.position + high) / 2)
            positions[index] = first_rest(candidate, edge, position) if bounded else position
        layout = candidate.mesh.layout.moved(positions)
        if (crossed := layout.disorder()) is None:
            return Trial(layout, scalars)
    assert crossed is not None
    raise SolveError(f"two boundaries meet at {candidate.problem.describe(crossed.regime, crossed.position)}")


def first_rest(candidate: Candidate, edge: Edge, position: float) -> float:
    """The first place at which an edge might rest on its way to `position`."""
    problem = candidate.problem
    if not isinstance(problem.boundaries.get(edge.side), ChosenBy):
        return position
    if edge.facing * (position - (forced := _covenant(candidate, edge))) < 0:
        position = forced
    if callable(problem.kinks) or len(problem.kinks):
        low, high = sorted((edge.position, position))
        passed = [kink for kink in kinks_at(problem, candidate.scalars) if low < kink < high]
        for kink in sorted(passed, reverse=position < edge.position):
            if (bend := edge.facing * _bend(candidate, edge, kink)) > 0:
                return kink
            if bend < 0 and edge.facing * (kink - edge.position) > 0 and _is_worth_waiting_at(candidate, edge, kink):
                return (edge.position + kink) / 2
    return position


def _is_worth_waiting_at(candidate: Candidate, edge: Edge, kink: float) -> bool:
    """Nobody stops at a convex kink if the state diffuses there. In the first instants of a time step the gains are
    too small to tell an edge so."""
    return candidate.time_left is not None and candidate.motion_at(np.array([kink])).diffusion[0, edge.regime] > 0


def _covenant(candidate: Candidate, edge: Edge) -> float:
    if (covenant := candidate.problem.boundaries[edge.side].covenant) is None:
        return -edge.facing * math.inf
    return float(candidate.problem.per_regime(covenant, "covenant", infinite=True)[edge.regime])


def _bend(candidate: Candidate, edge: Edge, kink: float) -> float:
    """The slope of the chooser's payoff beyond a kink, less that on the side where the state continues.

    A jump in the payoff counts as a steep slope beyond.
    """
    gap = edge.facing * _BESIDE * float(candidate.mesh.unit(np.array(kink)))
    points = kink + gap * np.array([1.0, 1e-5, -1.0])
    inside, here, beyond = offer(candidate, edge.side, candidate.state_at(points, 1))[:, edge.regime]
    bend = (here - beyond) / (points[1] - points[2]) - (inside - here) / (points[0] - points[1])
    return float(bend) if abs(bend * gap) > 1e-4 * _BESIDE * (abs(here) + abs(inside - beyond) / _BESIDE) else 0.0


def _name(candidate: Candidate, free: Directions, place: int) -> str:
    """One of the directions, for a message."""
    for name, places in free.scalars.items():
        if places.start <= place < places.stop:
            last = candidate.scalars[name]
            if isinstance(candidate.problem.scalars[name], Target):
                remedy = "the impulse may never pay, or its best target may lie on a boundary"
                return f"the target of the impulse (last at {last}); {remedy}"
            remedy = "check that a solution exists, or change its guess. If a term kinks there, list it in kinks"
            return f"the unknown {name!r} (last at {last}); {remedy}"
    problem, edge = candidate.problem, free.edges[place]
    where = problem.describe(edge.regime, edge.position)
    if edge.side == CONTINUE:
        return f"the switch of {edge.control!r} near {where}"
    owner = chooser(rule_in(problem.boundaries[edge.side], edge.regime))
    return f"the {SIDES[edge.side]} boundary{f' of {owner!r}' if owner else ''} near {where}"
