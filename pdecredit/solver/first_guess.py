"""First guesses at default boundaries, from the values of claims that never stop."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import lapack

from pdecredit.arrays import Array
from pdecredit.equations.advantage import advantage
from pdecredit.equations.candidate import Candidate
from pdecredit.mesh.layout import Edge, Layout, given_edges, in_order
from pdecredit.mesh.scales import Scales
from pdecredit.mesh.task import Task
from pdecredit.problem.boundaries import LOWER, ChosenBy, chooser
from pdecredit.problem.probe import Probe
from pdecredit.problem.problem import Problem
from pdecredit.problem.regimes import rate_parts
from pdecredit.problem.view import evaluate


def break_even(task: Task, scalars: Mapping[str, Array], centre: float) -> Array | None:
    """In each regime, the state at which the chooser of the lower boundary would gain nothing by never stopping.

    Flows are taken to be straight and rates constant, as they are at `centre`. That is exact for the usual firm
    on a geometric Brownian motion. Any other gets None, or a guess that the monotone scheme can still replace.
    """
    problem, rule = task.problem, task.problem.lower
    plain = isinstance(rule, ChosenBy) and rule.covenant is None and not rule.minimise and len(problem.boundaries) == 1
    if not (plain and problem.state.positive and problem.state.jumps is None and not task.plan.motion_reads):
        return None
    if rate_parts(problem.regimes)[1] or any(b.method != "perpetual" or b.coupled for b in task.plan.feeding):
        return None
    x = np.array([[centre], [2 * centre]])
    lines: dict[str, Array] = {}
    state = Probe(problem, scalars, x, lines).state()
    growth = problem.state.coefficients(state)[0] / x
    if (np.abs(growth[1] - growth[0]) > 1e-9).any():
        return None
    for (name,), *_ in task.plan.feeding:
        claim = problem.claims[name]
        flow, discount = (evaluate(part, state, name) for part in (claim.flow, claim.discount))
        rise, operator = flow[1] - flow[0], np.diag(discount[0]) - problem.regimes.generator
        level = lapack.dgesv(operator, flow[0] - rise)[2]
        if claim.far_slope is not None:
            rise = problem.per_regime(claim.far_slope, "far_slope") * centre
        elif rise.any():
            rise = lapack.dgesv(operator - np.diag(growth[0]), rise)[2]
        lines[name] = level + rise * [[1], [2]]
    owner = problem.boundaries[LOWER].claim
    near, far = lines[owner] - evaluate(problem.claims[owner].at_lower, state, owner)
    states = centre * (1 - near / (far - near))
    return states if all(rise > 0 and at > 1e-6 * centre for rise, at in zip(far - near, states, strict=True)) else None


def from_never_stopping(candidate: Candidate, scales: Scales) -> Layout | None:
    """Thresholds from the values of claims that never stop, or None if those give no clear picture."""
    problem, x = candidate.problem, candidate.grid.x
    edges = [edge for edge in given_edges(problem) if chooser(problem.boundaries[edge.side]) is None]
    for side, rule in problem.boundaries.items():
        if chooser(rule) is None:
            continue
        if side != LOWER or not isinstance(rule, ChosenBy) or rule.covenant is not None:
            return None
        ahead = advantage(candidate, side)[0]
        nodes, regimes = (ahead > 0).argmax(axis=0), np.arange(candidate.shape[1])
        if not nodes.all():
            return None
        low, high = ahead[nodes - 1, regimes], ahead[nodes, regimes]
        crossings = x[nodes - 1] + (x[nodes] - x[nodes - 1]) * low / (low - high)
        if not (waiting := after_waiting(problem, crossings, scales)):
            return None
        edges += waiting
    return Layout(in_order(edges))


def after_waiting(problem: Problem, break_even: Array, scales: Scales) -> list[Edge]:
    """Waiting has an option value, so a lower boundary lies one decay length below where stopping first pays."""
    waits = np.interp(np.log(break_even) if problem.state.positive else break_even, scales.coordinate, scales.above)
    positions = (break_even / (1 + waits) if problem.state.positive else break_even - waits).tolist()
    if not all(problem.state.limits[0] < position < problem.state.limits[1] for position in positions):
        return []
    return [Edge(regime, LOWER, 1, position, True) for regime, position in enumerate(positions)]
