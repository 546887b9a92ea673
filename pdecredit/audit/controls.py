"""Whether any other control would do better than the policy found."""

from collections.abc import Iterator, Mapping
from itertools import combinations, product

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.hamiltonian import Hamiltonian
from pdecredit.errors import SolveError, warn
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.claims import Control
from pdecredit.problem.reads import ruled
from pdecredit.problem.view import evaluate

_SAMPLES, _JOINT_SAMPLES = 48, 7  # across a range; the solver's own scan shares only its ends with them
_NUDGES = (-0.2, -0.03, -0.003, 0.003, 0.03, 0.25)  # shares of the policy, or of 1 where that is 0
_RESOLVED = 1e-4  # of the typical length: second differences are mostly rounding in a narrower cell

Deviation = Mapping[str, Array | float]


def check_controls(candidate: Candidate, slack: float, *, switching_only: bool) -> None:
    """Raise if an owner gains more than `slack` of its size a year by deviating; for a `rule`, warn.

    With `switching_only`, check just the controls whose switches were fitted, as those may be at the wrong places.
    """
    controls, mesh = candidate.problem.controls, candidate.mesh
    names = [name for name in controls if switching_only == any(name == fitted for fitted, _ in mesh.layout.choices)]
    for name in names:
        control, now = controls[name], candidate.holder(name)
        mesh, (low, high) = now.mesh, candidate.mesh.span
        matters = (mesh.sides == CONTINUE) & (mesh.x >= low) & (mesh.x <= high)
        if mesh.sheet is not None:
            matters &= np.isin(np.arange(len(matters)), mesh.sheet.asked)[:, None]
        matters &= mesh.grid.spacing > _RESOLVED * mesh.unit(mesh.x)
        if control.rule is not None and not switching_only:
            _check_defined(now, name, matters)
        gain = Hamiltonian(now, control.chosen_by)
        size = np.abs(now.values[control.chosen_by]) + now.scale(control.chosen_by)
        gains = (
            gain.under(other) - slack * (_doubt(now, control.chosen_by, size, other) if switching_only else 10 * size)
            for other in _deviations(now, name)
        )
        regret = np.max(list(gains), axis=0)
        regret -= gain.under({}) + 100 * gain.noise + 1e-9 * gain.size
        if control.rule is not None and not switching_only:
            regret = np.where(_capped_by_the_rule(now.policy[name], matters), 0.0, regret)
        if not (matters & (regret > 0)).any():
            continue
        node, regime = np.unravel_index(np.where(matters & (regret > 0), regret / size, 0.0).argmax(), regret.shape)
        where = now.where(int(node), int(regime))
        if control.rule is None or switching_only:
            raise SolveError(f"{control.chosen_by!r} would rather choose another {name!r} at {where}")
        warn(
            f"the rule of {name!r} is not a maximum: {control.chosen_by!r} would gain by another choice at {where}. "
            "The values are those of following the rule"
        )


def _doubt(candidate: Candidate, owner: str, size: Array, deviation: Deviation) -> Array:
    """How much the gain from a deviation changes for each unit of relative error in the owner's value.

    A switch that is missed costs its owner next to nothing, but moves other claims, so the test must be this fine.
    """
    other = candidate.with_policy({name: choice + np.zeros(candidate.shape) for name, choice in deviation.items()})
    (before, held), (after, changed) = (
        (each.motion(), evaluate(each.problem.claims[owner].discount, each.state(), "a discount"))
        for each in (candidate, other)
    )
    unit = candidate.mesh.unit(candidate.mesh.x)
    rates = np.abs(changed - held) + np.abs(after.leaving - before.leaving)
    rates += 0.0 if after.jump_rate is None else np.abs(after.jump_rate - before.jump_rate)
    return size * (
        rates + np.abs(after.drift - before.drift) / unit + np.abs(after.diffusion - before.diffusion) / unit**2
    )


def _check_defined(candidate: Candidate, name: str, matters: Array) -> None:
    policy = ruled(candidate.problem, name, candidate.state())
    if (undefined := matters & ~np.isfinite(policy)).any():
        node, regime = np.argwhere(undefined)[0]
        remedy = "Bound it with `between`" if np.isinf(policy[node, regime]) else "Check the signs in it"
        where = candidate.where(node, regime)
        raise SolveError(f"the rule of {name!r} is {policy[node, regime]} at {where}, at the values found. {remedy}")


def _deviations(candidate: Candidate, name: str) -> Iterator[Deviation]:
    """Choices across the control's range and near its policy, and coarser ones together with each of its partners."""
    controls = candidate.problem.controls
    control = controls[name]
    yield from ({name: choice} for choice in _samples(control, _SAMPLES))
    if control.among is None:
        policy = candidate.policy[name]
        yield from ({name: np.clip(policy + (policy + (policy == 0)) * nudge, *control.bounds)} for nudge in _NUDGES)
    searched = [
        other for other in controls if controls[other].chosen_by == control.chosen_by and not controls[other].rule
    ]
    for pair in (pair for pair in combinations(searched, 2) if pair[0] == name):
        for choices in product(*(_samples(controls[other], _JOINT_SAMPLES) for other in pair)):
            yield dict(zip(pair, choices, strict=True))


def _samples(control: Control, count: int) -> list[float]:
    low, high = control.bounds
    if control.among is not None or not np.isfinite(high - low):
        return list(control.among if control.among is not None else ())
    nearer_low = low + (high - low) * np.geomspace(1e-5, 0.02, count // 4)
    return [*np.linspace(low, high, count).tolist(), *nearer_low.tolist()]


def _capped_by_the_rule(policy: Array, matters: Array) -> Array:
    """Where a rule that varies elsewhere is level, it has a bound of its own that the solver was not told of."""
    level = np.zeros(policy.shape, dtype=bool)
    level[1:] = policy[1:] == policy[:-1]
    level[:-1] |= level[1:]
    return level & (matters & ~level).any()
