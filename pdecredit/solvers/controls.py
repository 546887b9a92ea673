"""Improving a policy: the control that maximises its owner's Hamiltonian at every node."""

from collections.abc import Sequence

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.grid.grid import MonotoneGrid
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.view import Read, evaluate
from pdecredit.solvers.equations import gain, motion
from pdecredit.solvers.iterate import Iterate

_SCAN_POINTS = 13
_NARROWINGS = (1, 1 / 3, 1 / 12, 1 / 100, 1 / 1000)


def hamiltonian(iterate: Iterate, name: str, candidate: Array | float) -> Array:
    """The owner's gain with the control set to `candidate`, or -inf where that is not allowed."""
    held = iterate.policy[name]
    iterate.policy[name] = candidate + np.zeros(iterate.shape)
    try:
        total = gain(iterate, iterate.problem.controls[name].chosen_by)
        total[_leaves_limits(iterate)] = np.nan
    finally:
        iterate.policy[name] = held
    return np.where(np.isfinite(total), total, -np.inf)


def noise(iterate: Iterate, name: str) -> Array:
    """Gains smaller than this are rounding, which second differences magnify."""
    owner, moves = iterate.problem.controls[name].chosen_by, motion(iterate, iterate.state())
    spacing = iterate.grid.spacing
    rates = 1 + np.abs(moves.drift) / spacing + moves.diffusion / spacing**2
    return 1e-14 * np.nan_to_num(rates) * (np.abs(iterate.table(owner)) + iterate.scale(owner))


def best_policy(iterate: Iterate, name: str) -> Array:
    control, held = iterate.problem.controls[name], iterate.policy[name]
    if control.among is not None:
        return _best_of(iterate, name, control.among, held)
    if control.rule is None:
        assert control.between is not None
        return _best_of(
            iterate, name, [_constrained(iterate, name, _search(iterate, name, *control.between))], held, 0.0
        )
    candidates = [_constrained(iterate, name, _by_rule(iterate, name, bump)) for bump in _one_sided(iterate, name)]
    if iterate.grid.monotone:
        return _best_of(iterate, name, candidates, held, 0.0)
    if (undefined := ~np.isfinite(candidates[0]) & (iterate.mesh.sides == CONTINUE)).any():
        node, regime = np.argwhere(undefined)[0]
        raise SolveError(
            f"the rule of {name!r} is {candidates[0][node, regime]} at "
            f"{iterate.problem.describe(regime, iterate.grid.x[node])}; bound it with `between`, or give a `guess`"
        )
    return np.where(np.isfinite(candidates[0]), candidates[0], held)


def improve_policy(iterate: Iterate, name: str) -> None:
    choices = {} if iterate.layout is None or iterate.grid.monotone else iterate.layout.choices
    free = np.array([(name, regime) not in choices for regime in range(iterate.shape[1])])
    if free.any():
        iterate.policy[name] = np.where(free, best_policy(iterate, name), iterate.policy[name])


def _best_of(
    iterate: Iterate, name: str, candidates: Sequence[Array | float], held: Array, loyalty: float = 1.0
) -> Array:
    """The best candidate at each node. With `loyalty`, the held policy gives way only to a real gain."""
    best, highest = held, hamiltonian(iterate, name, held) + (2 * loyalty - 1) * noise(iterate, name)
    for candidate in candidates:
        total = hamiltonian(iterate, name, candidate)
        best, highest = np.where(total > highest, candidate, best), np.maximum(total, highest)
    return best


def _search(iterate: Iterate, name: str, low: float, high: float) -> Array:
    """Scan the interval, then close in on each node's peak with parabolas, at all nodes at once."""
    scan = np.linspace(low, high, _SCAN_POINTS)
    best = scan[np.argmax([hamiltonian(iterate, name, value) for value in scan], axis=0)]
    for narrowing in _NARROWINGS:
        step = (scan[1] - scan[0]) * narrowing
        centre = np.clip(best, low + step, high - step)
        left, middle, right = (hamiltonian(iterate, name, centre + shift * step) for shift in (-1, 0, 1))
        bend = 2 * middle - left - right
        smooth = np.isfinite(bend) & (bend > 0)
        rough = np.argmax([left, middle, right], axis=0) - 1.0
        best = np.clip(centre + step * np.where(smooth, np.clip((right - left) / (2 * bend), -3, 3), rough), low, high)
    return np.where(best - low < 1e-12 * (high - low), low, np.where(high - best < 1e-12 * (high - low), high, best))


def _one_sided(iterate: Iterate, name: str) -> list[Array | float]:
    """Changes to the owner's centred slope: none, and on a monotone grid those that make it one-sided."""
    grid = iterate.grid
    if not isinstance(grid, MonotoneGrid):
        return [0.0]
    curvature = iterate.local(iterate.problem.controls[name].chosen_by, 2)
    return [0.0, curvature * grid.gap_above / 2, -curvature * grid.gap_below / 2]


def _by_rule(iterate: Iterate, name: str, bump: Array | float) -> Array:
    control = iterate.problem.controls[name]
    policy = evaluate(control.rule, iterate.state({Read(control.chosen_by, 1): bump}), f"the rule of {name!r}")
    return policy if control.between is None else np.clip(policy, *control.between)


def _outward_drift(iterate: Iterate) -> Array:
    """The drift out of the state's limits, at an end node where nothing stops or reflects it."""
    outward = np.zeros(iterate.shape)
    for node, limit, sign in zip((0, -1), iterate.problem.state.limits, (-1, 1), strict=True):
        if iterate.grid.x[node] == limit:
            outward[node] = sign * motion(iterate, iterate.state()).drift[node] * (iterate.mesh.sides[node] == CONTINUE)
    return outward


def _leaves_limits(iterate: Iterate) -> Array:
    return _outward_drift(iterate) > 1e-9 * iterate.grid.spacing


def _constrained(iterate: Iterate, name: str, policy: Array) -> Array:
    """Where a policy would drive the state out of its limits, the one that holds the state still instead."""
    held, between = iterate.policy[name], iterate.problem.controls[name].between or (-np.inf, np.inf)
    try:
        iterate.policy[name] = policy
        leaving = _leaves_limits(iterate)
        if not np.isfinite(iterate.problem.state.limits).any():
            return policy
        if iterate.problem.controls[name].rule is None:  # the search stops just short of a binding constraint
            leaving |= _outward_drift(iterate) != 0
            reach = 3 * (between[1] - between[0]) / (_SCAN_POINTS - 1) * _NARROWINGS[-1]
            near = [np.isinf(hamiltonian(iterate, name, np.clip(policy + way * reach, *between))) for way in (-1, 1)]
            leaving &= near[0] | near[1]
        for _ in range(8 if leaving.any() else 0):
            iterate.policy[name] = policy
            drift, step = _outward_drift(iterate), 1e-6 * (np.abs(policy) + 1e-3)
            iterate.policy[name] = policy + step
            newton = np.nan_to_num(drift * step / (_outward_drift(iterate) - drift), posinf=0.0, neginf=0.0)
            policy = np.where(leaving, np.clip(policy - newton, *between), policy)
        return policy
    finally:
        iterate.policy[name] = held
