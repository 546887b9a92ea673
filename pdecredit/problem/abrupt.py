"""Finding the dates on which a function of time kinks or jumps, when they were not listed."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.problem.boundaries import SIDES, SetBy
from pdecredit.problem.calendar import dates_of
from pdecredit.problem.kinks import find_kinks
from pdecredit.problem.probe import Probe, clock_names
from pdecredit.problem.problem import Problem, states_of
from pdecredit.problem.regimes import rate_parts
from pdecredit.problem.view import State, evaluate, reads_of

_TERMS = ("discount", "flow", "put_price", "call_price", *(f"at_{side}" for side in SIDES.values()))
_MARGIN = 0.02  # of the maturity: a kink is told from its surroundings, so the search runs on past each end
_MOST_DATES = 100
_SAME_CHANGE = 1e-6  # years

Function = Callable[[State], Array]


def with_found_dates(problem: Problem, scalars: Mapping[str, Array], near: float) -> Problem:
    """The problem with every abrupt change in time, as seen at the state `near`, among its claims' dates."""
    found = copy.copy(problem)
    found.claims = dict(problem.claims)
    for maturity in {claim.maturity for claim in problem.claims.values() if claim.maturity is not None}:
        together = {name: claim for name, claim in problem.claims.items() if claim.maturity == maturity}
        search, known = partial(_dates, problem, scalars, near, maturity), dates_of(list(together.values()))
        shared = [_matched(date, known) for function in _shared(problem) for date in search(function)]
        for name, claim in together.items():
            terms = _functions(getattr(claim, field) for field in _TERMS)
            own = [_matched(date, known) for function in terms for date in search(function)]
            found.claims[name] = replace(claim, dates=(*claim.dates, *shared, *own))
    return found


def _matched(date: float, known: list[float]) -> float:
    """The known date that a found one stands for; or itself, which is then known."""
    nearest = min(known, key=lambda other: abs(date - other))
    if abs(date - nearest) <= _SAME_CHANGE:
        return nearest
    known.append(date)
    return date


def _shared(problem: Problem) -> Iterator[Function]:
    """The functions that bear on every claim."""
    state = problem.state
    yield lambda s: np.hstack([part for each in states_of(problem) for part in each.coefficients(s)])
    yield from _functions([problem.correlation])
    yield from _functions([state.jumps and state.jumps.rate, *rate_parts(problem.regimes)[1].values()])
    yield from _functions(rule.condition if isinstance(rule, SetBy) else rule for rule in problem.boundaries.values())


def _functions(coefficients: Iterable[object]) -> Iterator[Function]:
    return (partial(evaluate, each, what="a function of time") for each in coefficients if callable(each))


def _dates(
    problem: Problem, scalars: Mapping[str, Array], near: float, maturity: float, function: Function
) -> list[float]:
    x = np.full((1, 1), near)

    def state(time_left: float) -> State:
        return Probe(problem, scalars, x, clock=(maturity - time_left, time_left)).state()

    def table(times_left: Array) -> Array:
        rows = np.array([function(state(time))[0] for time in np.clip(times_left, 0, maturity).tolist()])
        return np.hstack([rows, np.isinf(rows)])  # a right may begin or lapse

    function(midway := state(maturity / 2))
    if clock_names(problem).isdisjoint(read.name for read in reads_of(midway)):
        return []
    ends = -_MARGIN * maturity, (1 + _MARGIN) * maturity
    return [round(date, 9) for date in find_kinks(table, *ends, [0.0, maturity], _MOST_DATES)]
