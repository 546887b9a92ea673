"""Improving a policy: the controls that maximise their owner's Hamiltonian at every node."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import prod

import numpy as np

from pdecredit.arrays import Array, all_finite
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.hamiltonian import Hamiltonian, leaves_limits
from pdecredit.grid.grid import MonotoneGrid
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.claims import Control, Target
from pdecredit.problem.reads import ruled
from pdecredit.problem.view import Read
from pdecredit.solver.search import climb

_SCAN_POINTS, _JOINT_SCAN_POINTS, _MAX_COMBINATIONS = 13, 5, 250
_WARM_STEP = 1e-3  # of the scan's spacing: where a search starts from the policy that is held
_HOLDING_STEPS = 8
_FIRST_STRIDE = 0.05  # from a policy of 0


def improve_policy(candidate: Candidate, controls: Sequence[str]) -> Candidate:
    """The candidate with each of these controls at its best, but for those whose switches the mesh has fitted."""
    fitted = {} if candidate.grid.monotone else candidate.mesh.layout.choices
    leaving = bool(fitted) and leaves_limits(candidate, candidate.motion())  # a limit overrules a fitted choice
    regimes = range(candidate.shape[1])
    free = {name: np.array([(name, regime) not in fitted for regime in regimes]) | leaving for name in controls}
    names = [name for name in controls if free[name].any()]

    def adopt(policy: Mapping[str, Array]) -> Candidate:
        return candidate.with_policy({n: np.where(free[n], table, candidate.policy[n]) for n, table in policy.items()})

    groups = _searched_together(candidate, names)
    for group in groups:
        candidate = adopt(_best_combination(candidate, group))
    for name in names:
        candidate = adopt({name: best_policy(candidate, name)})
    for group in groups:  # one at a time, they zigzag up a ridge; two turns show its direction (Powell 1964)
        before, group = candidate, [name for name in group if candidate.problem.controls[name].among is None]
        if len(group) > 1:
            for name in group:
                candidate = adopt({name: best_policy(candidate, name)})
            candidate = adopt(_along_the_ridge(before, candidate, group))
    return candidate


def best_policy(candidate: Candidate, name: str) -> Array:
    """The best value of one control at each node, with the others as they are."""
    control = candidate.problem.controls[name]
    if control.rule is not None and not (
        isinstance(candidate.grid, MonotoneGrid) and name in candidate.task.plan.own_rules
    ):
        return _by_rule(candidate, name)
    gain = Hamiltonian(candidate, control.chosen_by)
    if control.among is not None:  # the held choice gives way only to a real gain, or ties would cycle
        return _best_of(gain, [{name: option} for option in control.among], gain.noise)[name]
    found = [_searched(gain, name)] if control.rule is None else _one_sided_rules(candidate, name)
    allowed = [{name: _within_limits(candidate, name, policy)} for policy in found]
    return _best_of(gain, allowed, -gain.noise)[name]


def _best_of(
    gain: Hamiltonian, trials: Iterable[Mapping[str, Array | float]], margin: Array | float
) -> dict[str, Array]:
    """The best of the trials at each node, where it gains more than `margin` over the policy that is held."""
    best, highest = dict(gain.candidate.policy), gain.under({}) + margin
    for trial in trials:
        total = gain.under(trial)
        better, highest = total > highest, np.maximum(total, highest)
        best |= {name: np.where(better, choice, best[name]) for name, choice in trial.items()}
    return best


def _searched_together(candidate: Candidate, names: Sequence[str]) -> list[list[str]]:
    """The controls with no rule that share an owner. Each alone could be best given the others, and all be wrong."""
    by_owner: dict[str, list[str]] = {}
    for name in names:
        if (control := candidate.problem.controls[name]).rule is None:
            by_owner.setdefault(control.chosen_by, []).append(name)
    return [group for group in by_owner.values() if len(group) > 1]


def _best_combination(candidate: Candidate, names: list[str]) -> dict[str, Array]:
    controls = [candidate.problem.controls[name] for name in names]
    options = [_scan(control, _JOINT_SCAN_POINTS) for control in controls]
    if prod(map(len, options)) > _MAX_COMBINATIONS:
        return {}
    gain = Hamiltonian(candidate, controls[0].chosen_by)
    best = _best_of(gain, (dict(zip(names, choice, strict=True)) for choice in product(*options)), gain.noise)
    return {name: best[name] for name in names}


def _along_the_ridge(before: Candidate, after: Candidate, names: list[str]) -> dict[str, Array]:
    controls = {name: after.problem.controls[name] for name in names}
    moves = {name: after.policy[name] - before.policy[name] for name in names}
    longest = np.max([np.abs(moves[name]) / np.ptp(controls[name].bounds) for name in names], axis=0) + 1e-300
    gain = Hamiltonian(after, controls[names[0]].chosen_by)

    def moved(share: Array) -> dict[str, Array]:
        return {n: np.clip(after.policy[n] + share * (moves[n] / longest), *controls[n].bounds) for n in names}

    start = np.zeros(after.shape)
    best = _best_of(
        gain,
        [moved(climb(lambda share: gain.under(moved(share)), (-1, 1), start, start + _WARM_STEP, gain.size))],
        -gain.noise,
    )
    return {name: best[name] for name in names}


def _scan(control: Control, count: int) -> list[float]:
    """Values across a control's range; if that spans orders of magnitude, some of them even in logs."""
    if control.among is not None:
        return list(control.among)
    low, high = control.bounds
    wide = low > 0 and high > count * low
    return sorted(
        [*np.linspace(low, high, count).tolist(), *(np.geomspace(low, high, count // 2 + 2)[1:-1] if wide else ())]
    )


def _searched(gain: Hamiltonian, name: str) -> Array:
    """The best of a scan and of the held policy, taken on to its peak; or the scan's second peak, if that proves
    higher. The state's limits are left for later."""
    control, held = gain.candidate.problem.controls[name], gain.candidate.policy[name]

    def objective(trial: Array | float) -> Array:
        return gain.under({name: trial}, within_limits=False)

    scan, (low, high) = _scan(control, _SCAN_POINTS), control.bounds
    held = np.clip(held, low, high)
    heights = np.array([*map(objective, scan)])

    def peak(start: Array, step: Array | float) -> Array:
        spacing = np.minimum((high - low) / (_SCAN_POINTS - 1), start / 2 if low > 0 else np.inf)
        return climb(objective, (low, high), start, spacing * step + np.zeros(start.shape), gain.size)

    warm = objective(held) >= heights.max(axis=0)
    best = peak(np.where(warm, held, np.array(scan)[heights.argmax(axis=0)]), np.where(warm, _WARM_STEP, 1.0))
    inner, below, above = heights[1:-1], np.array(scan[:-2])[:, None, None], np.array(scan[2:])[:, None, None]
    others = (inner > np.maximum(heights[:-2], heights[2:]) + gain.noise) & ((best < below) | (best > above))
    if not others.any():
        return best
    second = peak(np.array(scan[1:-1])[np.where(others, inner, -np.inf).argmax(axis=0)], 1.0)
    return np.where(others.any(axis=0) & (objective(second) > objective(best) + gain.noise), second, best)


def _rule(candidate: Candidate, name: str, slope_change: Array | float = 0.0) -> Array:
    owner = candidate.problem.controls[name].chosen_by
    return ruled(candidate.problem, name, candidate.state({Read(owner, 1): slope_change}))


def _by_rule(candidate: Candidate, name: str) -> Array:
    """Where the values are not yet such that the rule is defined, the policy gropes towards a better one."""
    policy = _rule(candidate, name)
    if not all_finite(policy):
        policy = np.where(np.isfinite(policy), policy, _groped(candidate, name))
    return _within_limits(candidate, name, policy)


def _groped(candidate: Candidate, name: str) -> Array:
    """The best of the policy that is held, its double and its half."""
    control, held = candidate.problem.controls[name], candidate.policy[name]
    gain, stride = Hamiltonian(candidate, control.chosen_by), np.where(held == 0, _FIRST_STRIDE, held)
    trials = [{name: np.clip(held + share * stride, *control.bounds)} for share in (1.0, -0.5)]
    return _best_of(gain, trials, gain.noise)[name]


def _one_sided_rules(candidate: Candidate, name: str) -> list[Array]:
    """The rule at the centred slope and at each one-sided one, as an upwind scheme may use any of them."""
    grid = candidate.grid
    assert isinstance(grid, MonotoneGrid)
    curvature = candidate.local(candidate.problem.controls[name].chosen_by, 2)
    changes = 0.0, curvature * grid.gap_above / 2, -curvature * grid.gap_below / 2
    found = [_rule(candidate, name, change) for change in changes]
    if not all_finite(found[0]):
        found[0] = np.where(np.isfinite(found[0]), found[0], _groped(candidate, name))
    return found


def kept_within_limits(candidate: Candidate) -> Candidate:
    """A policy that held the state on a limit must be adjusted to any change in the scalars."""
    for name in candidate.problem.stationary_controls:
        if candidate.problem.controls[name].among is None:
            candidate = candidate.with_policy({name: _within_limits(candidate, name, candidate.policy[name])})
    return candidate


def _within_limits(candidate: Candidate, name: str, policy: Array) -> Array:
    """Where a policy would drive the state out of its limits, the one that holds it still."""
    if not (candidate.grid.logarithmic or any(candidate.grid.x[[0, -1]] == candidate.problem.state.limits)):
        return policy
    leaving = leaves_limits(candidate, candidate.with_policy({name: policy}).motion())
    return holding_still(candidate, name, policy, leaving) if leaving.any() else policy


def holding_still(candidate: Candidate, name: str, policy: Array, where: Array | bool = True) -> Array:
    """The value of one control at which the state has no drift, or the nearest within its bounds: Newton's method."""

    def drift(trial: Array) -> Array:
        return candidate.with_policy({name: trial}).motion().drift

    for _ in range(_HOLDING_STEPS):
        moving, step = drift(policy), 1e-6 * (np.abs(policy) + 1e-3)
        newton = np.nan_to_num(where * moving * step / (drift(policy + step) - moving), posinf=0.0, neginf=0.0)
        earlier, policy = (
            policy,
            np.where(where, np.clip(policy - newton, *candidate.problem.controls[name].bounds), policy),
        )
        if not (np.abs(policy - earlier) > 1e-14 * np.abs(policy)).any():
            break
    return policy


def improve_targets(candidate: Candidate) -> Candidate:
    """On a monotone grid, each impulse's target at its best node."""
    scalars, x = dict(candidate.scalars), candidate.grid.x
    for name, rule in candidate.problem.scalars.items():
        if isinstance(rule, Target) and rule.claim in candidate.values:
            net = np.where(
                candidate.mesh.sides == CONTINUE, candidate.values[rule.claim] - rule.slope * x[:, None], -np.inf
            )
            scalars[name] = x[net.argmax(axis=0)].reshape(scalars[name].shape)
    return candidate._replace(scalars=scalars)
