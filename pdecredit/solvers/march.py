"""Marching a linear claim in time to maturity with the (3, 4) Padé approximant of the exponential.

The approximant is L-stable and of order 7. In partial fractions, a step is a weighted sum of implicit Euler
steps of complex length; they come in conjugate pairs, so two solves do. Rows that are not valuation
equations carry no time derivative, and so hold exactly after every step.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, get_args

import numpy as np

from pdecredit.arrays import Array, all_finite
from pdecredit.grid.matrix import Factors
from pdecredit.problem.view import AVERAGE, State, evaluate
from pdecredit.solvers.equations import Equation, System, finite
from pdecredit.solvers.iterate import History, Iterate, Part
from pdecredit.solvers.numerics import STEPS_PER_HORIZON
from pdecredit.solvers.propagator import common_period, halvings_for, propagate


def _partial_fractions() -> tuple[Array, Array]:
    """Poles p and weights w with exp(z) close to the real part of sum(w / (1 - z/p))."""
    numerator = [math.comb(3, k) / math.perm(7, k) for k in reversed(range(4))]
    denominator = [(-1) ** k * math.comb(4, k) / math.perm(7, k) for k in reversed(range(5))]
    roots, slope = np.roots(denominator).astype(complex), np.polyder(denominator)
    poles = roots[roots.imag > 0]
    poles = poles - np.polyval(denominator, poles) / np.polyval(slope, poles)
    return poles, -2 * np.polyval(numerator, poles) / (poles * np.polyval(slope, poles))


POLES, WEIGHTS = _partial_fractions()


class Step(NamedTuple):
    length: float
    factors: list[Factors]
    stages: list[Array]


class Marched(NamedTuple):
    system: System
    equation: Equation
    steps: list[Step]


def step_lengths(times: Sequence[float], steps_per_horizon: float) -> Iterator[tuple[float, int]]:
    """The length and number of the steps up to each time.

    The scheme damps the errors of early steps, so even steps of time / n serve a time as well as graded
    ones would, whatever jumps the payoff has.
    """
    reached = 0.0
    for time in times:
        count = math.ceil(steps_per_horizon * (time - reached) / time - 1e-9) or 1
        yield float(f"{(time - reached) / count:.14e}"), count  # rounded so that equal steps share their factors
        reached = time


def terminal_value(iterate: Iterate, name: str, state: State) -> Array:
    payoff = iterate.problem.claims[name].at_maturity
    what = f"the at_maturity of {name!r}"
    values = evaluate(0.0 if payoff is None else payoff, state, what)
    return values if all_finite(values) else finite(iterate, values, iterate.mesh.sides == 0, what)


def keep(iterate: Iterate, name: str, times: list[float], kept: list[tuple[Array, Array, Array]]) -> None:
    parts = dict(zip(get_args(Part), np.array(kept).transpose(1, 2, 3, 0), strict=True))
    store(iterate, name, History(times, parts.__getitem__), average=True)


def store(iterate: Iterate, name: str, history: History, *, average: bool) -> None:
    iterate.history[name], iterate.values[name] = history, history.value[..., -1]
    if average:
        iterate.values[name + AVERAGE] = history.part("integral")[..., -1] / history.times[-1]


def march(system: System, equation: Equation, *, keep_steps: bool = True) -> None:
    """`keep_steps` leaves what `march_response` needs in the iterate's workings."""
    iterate, name, operator = system.iterate, equation.name, equation.operator
    times = iterate.task.times(name)
    values, integral = terminal_value(iterate, name, iterate.state()), np.zeros(iterate.shape)
    values = np.where(operator.is_value, equation.source, values)
    refine = iterate.grid.rounding > iterate.task.numerics.tol / 10
    if not (keep_steps or refine) and (period := _period_for_powers(iterate, times)):
        halvings = halvings_for(iterate.task.numerics.tol, period, times[0]) + iterate.resolution.rung
        history = History(times, propagate(equation, values, times, period, halvings))
        store(iterate, name, history, average=iterate.task.plan.is_read(name))
        return
    factors_by_length: dict[float, list[Factors]] = {}
    steps, kept = [], []
    for length, count in step_lengths(times, STEPS_PER_HORIZON * iterate.resolution.time):
        if length not in factors_by_length:
            factors_by_length[length] = [operator.factorise(equation.discount + pole / length) for pole in POLES]
        for _ in range(count):
            residual, moves = equation.residual(values), []
            for pole, factors in zip(POLES, factors_by_length[length], strict=True):
                move = factors.solve(residual)
                if refine:
                    move += factors.solve(residual - operator.apply(move, equation.discount + pole / length))
                moves.append(move)
            if keep_steps:
                steps.append(Step(length, factors_by_length[length], [values + move for move in moves]))
            integral = integral + length * (values + _combine(WEIGHTS / POLES, moves))
            values = values + _combine(WEIGHTS, moves)
        kept.append((values, integral, _combine(WEIGHTS * POLES / length, moves)))
    keep(iterate, name, times, kept)
    if keep_steps:
        iterate.workings[name] = Marched(system, equation, steps)


def _period_for_powers(iterate: Iterate, times: list[float]) -> float | None:
    """The period to take matrix powers over, unless stepping is cheaper, or was asked for, or rounds less."""
    numerics, size = iterate.task.numerics, iterate.mesh.sides.size
    steps = len(times) + 3 * iterate.resolution.time * math.log2(2 * times[-1] / times[0])
    cheaper = size <= min(80 + 3 * steps * (1 if iterate.problem.state.jumps is None else 4), 700)
    return common_period(times) if cheaper and numerics.time is None and numerics.tol >= 1e-10 else None


def _combine(weights: Array, moves: Sequence[Array]) -> Array:
    return (weights[0] * moves[0] + weights[1] * moves[1]).real


def march_response(
    marched: Marched, start: Array, source: Array, edge_terms: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """How the value at issue and its average change with the payoff at maturity, the source and the edges.

    Each stage is a stationary problem, so moving an edge adds the same term to it as to a perpetual claim.
    """
    mass, values, integral = marched.equation.operator.equation[..., None], start, 0.0 * start
    for step in marched.steps:
        stages = [
            factors.solve(source + edge_terms(stage) + pole / step.length * mass * values)
            for pole, factors, stage in zip(POLES, step.factors, step.stages, strict=True)
        ]
        integral = integral + step.length * _combine(WEIGHTS / POLES, stages)
        values = _combine(WEIGHTS, stages)
    return values, integral / sum(step.length for step in marched.steps)
