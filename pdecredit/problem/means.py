"""A long-run mean as a claim and an unknown, so that it is solved, differentiated and refined like any other.

An undiscounted claim to the flow f - m is finite only if m is the long-run mean of f. Its level is then free, so it is
made to equal m at one state. That is the transpose of the forward equation.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import payoff_field
from pdecredit.problem.claims import Averaging, Claim, Mean
from pdecredit.problem.problem import Problem, restated
from pdecredit.problem.regimes import Regimes
from pdecredit.problem.view import State, evaluate, generator_at


def with_means(problem: Problem, targets: Mapping[int, str]) -> Problem:
    """`targets` names the scalar that says where each side's impulse takes the state."""
    claims, scalars = dict(problem.claims), dict(problem.scalars)
    for name, mean in problem.scalars.items():
        if isinstance(mean, Mean):
            added, start = f"the excess over {name}", _start(problem, name, mean)
            level = partial(State.value, claim=added, at=float(start[0]), regime=0)
            payoffs: dict[str, Any] = {
                payoff_field(side): partial(_restarted, added, targets.get(side), start)
                for side in problem.boundaries.keys() - set(problem.reflecting)
            }
            claims[added] = Claim(discount=0.0, flow=partial(_excess, name, mean, level), **payoffs)
            scalars[name] = Averaging(partial(_gap, name, level), guess=mean.guess, claim=added)
    return problem if len(claims) == len(problem.claims) else restated(problem, claims=claims, scalars=scalars)


def averaging_claims(problem: Problem) -> set[str]:
    return {rule.claim for rule in problem.scalars.values() if isinstance(rule, Averaging)}


def own_claims(problem: Problem) -> list[str]:
    """Those that the user stated."""
    added = averaging_claims(problem)
    return [name for name in problem.claims if name not in added]


def net_drift(problem: Problem, view: State) -> float:
    """The drift at one state, in logs if it is positive, with jumps and on average over the regimes."""
    state, regimes = problem.state, problem.regimes
    drift, volatility = state.coefficients(view)
    drift = drift / view.x - (volatility / view.x) ** 2 / 2 if state.positive else drift
    if state.jumps is not None:
        drift = drift + evaluate(state.jumps.rate, view, "the jump rate") * state.jumps.size.mean
    return float(drift[0] @ Regimes(generator=generator_at(regimes, view).reshape(len(regimes), -1)).stationary())


def _start(problem: Problem, name: str, mean: Mean) -> Array:
    if problem.second is not None:
        raise InputError(f"{name!r} is a Mean, which takes one state variable")
    if mean.measure not in (None, "q") or (problem.physical is not None and mean.measure is None):
        raise InputError(f'{name!r} can be a mean only under the dynamics that price claims; say so with measure="q"')
    if (start := problem.state.start if mean.restart_at is None else mean.restart_at) is None:
        raise InputError(f"{name!r} is a Mean, so give {problem.state.name} a start, or the Mean a restart_at")
    return problem.per_regime(start, f"the restart_at of {name!r}")


def _excess(name: str, mean: Mean, level: Any, s: State) -> Array:
    return evaluate(mean.function, s, f"the function of {name!r}") - level(s)


def _gap(name: str, level: Any, s: State) -> Array:
    return np.asarray(s.value(name) - level(s))


def _restarted(claim: str, target: str | None, start: Array, s: State) -> Array:
    return s.value(claim, at=start if target is None else s.value(target))
