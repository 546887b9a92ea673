"""Values and policies from which to start a nonlinear problem, so that the user's functions are defined there."""

from collections.abc import Iterator, Sequence

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.probe import Probe
from pdecredit.problem.reads import ruled
from pdecredit.problem.view import evaluate
from pdecredit.solver.policy import holding_still

_MAX_STEPS, _LONGEST_STEP = 60, 3.0
_SLOWEST = 0.01  # a year: stands in for a discount rate that is lower
_MODEST = 0.05  # a control of no known size is most often a yearly rate or a share
_MODEST_DRIFT, _MODEST_VOLATILITY = 0.04, 0.08  # as shares of the state


def guessed(candidate: Candidate) -> Candidate:
    """The candidate with the user's guess for each claim that has no value yet."""
    claims = candidate.problem.claims
    wanted = [name for name, claim in claims.items() if claim.guess is not None and name not in candidate.values]
    if not wanted:
        return candidate
    state = Probe(candidate.problem, candidate.scalars, candidate.mesh.x, y=candidate.mesh.y).state()
    tables = {name: evaluate(claims[name].guess, state, f"the guess of {name!r}") for name in wanted}
    for name in (name for name, table in tables.items() if np.isnan(table).all()):
        raise InputError(f"the guess of {name!r} is nan at every state")
    return candidate.with_values(tables)


def other_starts(candidate: Candidate, names: Sequence[str]) -> Iterator[Candidate]:
    """Starts that owe nothing to the candidate's values: each claim as if its flow went on for ever, or else level."""
    for policy in _policies(candidate):
        levels = [policy.with_values({name: np.full(policy.shape, level) for name in names}) for level in (1.0, -1.0)]
        for level in levels:
            capitalised = {name: _capitalised(level, name) for name in names}
            if all(np.isfinite(table).all() for table in capitalised.values()):
                yield level.with_values(capitalised)
                break
    yield from (candidate.with_values({name: np.full(candidate.shape, level) for name in names}) for level in (1, -1))


def rules_are_defined(candidate: Candidate) -> bool:
    """Whether the stationary rules give finite policies at most of the states that matter."""
    controls, state = candidate.problem.controls, candidate.state()
    return all(
        np.isfinite(ruled(candidate.problem, name, state)[candidate.mesh.core]).mean() > 0.5
        for name, rule in controls.items()
        if rule.rule is not None and name in candidate.problem.stationary_controls
    )


def discount_rate(candidate: Candidate, names: Sequence[str]) -> float:
    """The rate at which these claims forget where they started."""
    state, rates = candidate.today().state(), [_SLOWEST]
    for name in names:
        discount = evaluate(candidate.problem.claims[name].discount, state, f"the discount of {name!r}")
        if name in candidate.task.plan.flow_reads_itself and not discount.any():
            discount = candidate.task.own_effect(name, state, 0)
        rates.append(float(np.median(np.nan_to_num(np.abs(discount[candidate.mesh.core]), posinf=0.0))))
    return max(rates)


def _capitalised(candidate: Candidate, name: str) -> Array:
    """The value that a claim would have at each state if the state never moved."""
    now, claim = candidate.today(), candidate.problem.claims[name]

    def read(field: str) -> Array:
        return evaluate(getattr(claim, field), now.state(), f"the {field} of {name!r}")

    value = read("flow") / discount_rate(now, [name])
    if (
        name in now.task.plan.flow_reads_itself - now.task.plan.steering
    ):  # Newton's method in logs, which keeps the sign
        for _ in range(_MAX_STEPS):
            held, discount = now.values[name], read("discount")
            step = (read("flow") / held - discount) / (read("flow") / held - now.task.own_effect(name, now.state(), 0))
            now = now.with_values({name: held * np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))})
        value = now.values[name] if (np.abs(step) < 1e-3).all() else value
    return np.where((candidate.mesh.sides == CONTINUE) | np.isfinite(value), value, 1.0)


def _policies(candidate: Candidate) -> Iterator[Candidate]:
    """A modest policy, unless every control has a guess; the one that is held; and any that holds the state still."""
    controls = {name: candidate.problem.controls[name] for name in candidate.problem.stationary_controls}
    free = [name for name, control in controls.items() if control.among is None]
    if unguessed := [name for name in free if controls[name].guess is None]:
        yield modest(candidate, unguessed)
    yield candidate
    for name in candidate.task.plan.motion_reads.intersection(free):
        base = modest(candidate, free)
        yield base.with_policy({name: holding_still(base, name, base.policy[name])})


def modest(candidate: Candidate, names: Sequence[str]) -> Candidate:
    """The candidate with each of these controls just large enough to matter to the state, in proportion to its size.

    Whether consumption is an amount or a share of wealth, it then starts as a few percent of wealth a year.
    """
    x, (low, high), policy = candidate.mesh.x, candidate.problem.state.limits, {}
    unit = np.minimum(x - low, high - x) if np.isfinite(low) or np.isfinite(high) else candidate.mesh.length
    if isinstance(unit, np.ndarray):
        unit = np.where(unit > 0, unit, unit[unit > 0].min())  # a control of 0 at a limit could make its flow infinite
    for name in names:
        bottom, top = candidate.problem.controls[name].bounds
        base = min(max(0.0, bottom), top)
        step = _MODEST * min(top - base if top > base else bottom - base, 1.0, key=abs)
        before, after = (
            candidate.with_policy({name: np.full(candidate.shape, base + share * step)}).motion() for share in (1, 2)
        )
        pushes = np.abs(after.drift - before.drift) / _MODEST_DRIFT
        shakes = np.abs(np.sqrt(2 * after.diffusion) - np.sqrt(2 * before.diffusion)) / _MODEST_VOLATILITY
        steps = unit / np.fmax(pushes, shakes)
        policy[name] = np.clip(base + step * np.where(np.isfinite(steps), steps, 1.0), bottom, top)
    return candidate.with_policy(policy)
