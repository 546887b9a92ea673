"""Values and policies from which to start a nonlinear problem, so that the user's functions are defined there."""

from collections.abc import Iterator, Sequence

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.claims import Control
from pdecredit.problem.probe import Probe
from pdecredit.problem.view import evaluate
from pdecredit.solver.policy import holding_still

_SLOWEST = 0.01  # a year: stands in for a discount rate that is lower
_MODEST = 0.05  # a control of no known size is most often a yearly rate or a share


def guessed(candidate: Candidate) -> Candidate:
    """The candidate with the user's guess for each claim that has no value yet."""
    claims = candidate.problem.claims
    wanted = [name for name, claim in claims.items() if claim.guess is not None and name not in candidate.values]
    if not wanted:
        return candidate
    state = Probe(candidate.problem, candidate.scalars, candidate.mesh.x).state()
    return candidate.with_values({n: evaluate(claims[n].guess, state, f"the guess of {n!r}") for n in wanted})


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


def discount_rate(candidate: Candidate, names: Sequence[str]) -> float:
    """The rate at which these claims forget where they started."""
    state, rates = candidate.today().state(), [_SLOWEST]
    for name in names:
        discount = evaluate(candidate.problem.claims[name].discount, state, f"the discount of {name!r}")
        rates.append(float(np.median(np.nan_to_num(np.abs(discount[candidate.mesh.core]), posinf=0.0))))
    return max(rates)


def _capitalised(candidate: Candidate, name: str) -> Array:
    now = candidate.today()
    value = evaluate(now.problem.claims[name].flow, now.state(), f"the flow of {name!r}") / discount_rate(now, [name])
    return np.where((candidate.mesh.sides == CONTINUE) | np.isfinite(value), value, 1.0)


def _policies(candidate: Candidate) -> Iterator[Candidate]:
    """The policy that is held; one inside each control's range; and one that holds the state still, if there is one."""
    controls = {name: candidate.problem.controls[name] for name in candidate.problem.stationary_controls}
    yield candidate
    if free := {name: control for name, control in controls.items() if control.among is None}:
        inside = candidate.with_policy({name: np.full(candidate.shape, _inside(rule)) for name, rule in free.items()})
        yield inside
        for name in free.keys() & candidate.task.plan.motion_reads:
            yield inside.with_policy({name: holding_still(inside, name, inside.policy[name])})


def _inside(control: Control) -> float:
    low, high = control.bounds
    if np.isfinite(high - low):
        return low + _MODEST * (high - low) if low >= 0 else (low + high) / 2
    return low + _MODEST if np.isfinite(low) else min(high - _MODEST, _MODEST)
