"""Kinks that the data of a problem have, and that were not listed."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from pdecredit.arrays import Array
from pdecredit.mesh.journey import Coordinate
from pdecredit.mesh.layout import given_edges
from pdecredit.mesh.task import Task
from pdecredit.mesh.terrain import Terrain
from pdecredit.problem.boundaries import SIDES
from pdecredit.problem.claims import Claim, Unknown
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.kinks import find_kinks
from pdecredit.problem.probe import Clock, Probe, clock_names, kinks_at
from pdecredit.problem.problem import Problem, states_of
from pdecredit.problem.regimes import rate_parts
from pdecredit.problem.view import Read, State, evaluate, reads_of

_SEARCHED_COST = 6.0
_SAME = 1e-9
_ANY_CHANGE = -0.37
_SEARCHED_LENGTHS = 5  # how far beyond the states that matter kinks are looked for


def kinks_around(
    function: object,
    state: Diffusion,
    state_at: Callable[[Array], State],
    span: Sequence[float],
    length: float,
    known: Sequence[float],
) -> list[float]:
    """The levels in and around a `span` of one state at which a function kinks or jumps, other than those `known`."""
    levels = [*span, *state.limits, *known]
    first, last, lowest, highest, *listed = np.log(levels).tolist() if state.positive else levels

    def table(at: Array) -> Array:
        return evaluate(function, state_at(np.exp(at) if state.positive else at), "a coefficient")

    for margin in (_SEARCHED_LENGTHS * length, -_SAME * length):
        with suppress(Exception):  # a user's function need not be defined where the grid does not go
            found = find_kinks(table, max(first - margin, lowest), min(last + margin, highest), listed)
            return list(map(math.exp, found)) if state.positive else found
    return []


def with_found_kinks(task: Task, scalars: Mapping[str, Array], length: float, centre: float) -> Task:
    """The task with the kinks of its equations, if it has a span that is `searched` for those; and with the kinks of
    the lump sums that are paid on the shared mesh."""
    problem, found = task.problem, equation_kinks(task, scalars, length, task.searched) if task.searched else []
    shared = [
        block for block in task.plan.blocks if block.method == "marched" or (block.method == "stepped" and task.pinned)
    ]
    for claim in (problem.claims[name] for block in shared for name in block.names):
        for function in _lump_sums(claim):
            edges = [edge.position for edge in given_edges(problem) if 0 < abs(edge.position) < np.inf]
            states = sorted([centre, *task.focus, *edges])
            span, clock = (states[0], states[-1]), (claim.maturity or 0.0, 0.0)
            found += _still_kinks(function, problem, scalars, length, span, found, clock)
    if not found:
        return task
    kinked, given = copy.copy(problem), problem.kinks
    kinked.kinks = (lambda s: np.append(given(s), found)) if callable(given) else [*kinks_at(problem, scalars), *found]
    return replace(task, problem=kinked)


def equation_kinks(task: Task, scalars: Mapping[str, Array], length: float, span: tuple[float, float]) -> list[float]:
    """Where the terms of the equations kink or jump in and around a `span` of one state, and there is no knot."""
    found: list[float] = []
    for function in _terms(task.problem):
        found += _still_kinks(function, task.problem, scalars, length, span, found)
    return found


def _still_kinks(
    function: object,
    problem: Problem,
    scalars: Mapping[str, Array],
    length: float,
    span: tuple[float, float],
    known: Sequence[float],
    clock: Clock | None = None,
) -> list[float]:
    """One function's kinks that have no knot, less any that move with an unknown, a claim, or the time if there is
    no one `clock` at which it is called."""

    def state_at(points: Array, bumps: Mapping[Read, float] | None = None) -> State:
        return Probe(problem, scalars, points[:, None], clock=clock or (0.0, 1.0)).state(bumps)

    search = partial(kinks_around, function, problem.state, span=span, length=length)
    if not (seen := search(state_at, known=[*kinks_at(problem, scalars), *known])):
        return []
    given = {name for name, rule in problem.scalars.items() if not isinstance(rule, Unknown)}
    given |= clock_names(problem) if clock else set()
    evaluate(function, state := state_at(np.array(seen)), "a coefficient")
    bumps = {read: _ANY_CHANGE for read in reads_of(state) if read.name not in given}
    again = search(partial(state_at, bumps=bumps), known=known) if bumps else seen
    edges = [edge.position for edge in given_edges(problem) if not edge.free]
    is_among = partial(np.isclose, rtol=_SAME, atol=_SAME * length * (not problem.state.positive))
    return [kink for kink in seen if is_among(again, kink).any() and not is_among(edges, kink).any()]


def unlisted_kinks(task: Task, terrain: Terrain, scalars: Mapping[str, Array]) -> tuple[list[float], bool]:
    """In two states: those at fixed levels of the first state, which can have knots; and whether there are others."""
    along, across = terrain.along, terrain.second.coordinate
    listed, found, rough = along.of(np.array(kinks_at(task.problem, scalars))).tolist(), list[float](), False
    low, high = np.nan_to_num(along.of(terrain.first.levels(_SEARCHED_COST)), neginf=-50.0).tolist()
    bottom, top = across.of(terrain.second.levels(_SEARCHED_COST)).tolist()

    def section(function: object, axis: int, coordinate: Coordinate, other: float, positions: Array) -> Array:
        columns = [coordinate.level(positions)[:, None], np.full((len(positions), 1), other)][:: -1 if axis else 1]
        return evaluate(function, Probe(task.problem, scalars, columns[0], y=columns[1]).state(), "a coefficient")

    for function in chain(_terms(task.problem), *map(_lump_sums, task.problem.claims.values())):
        one, other = (
            find_kinks(partial(section, function, 0, along, level), low, high, [*listed, *found])
            for level in terrain.samples[1][[0, -1]].tolist()
        )
        if len(one) == len(other) and np.allclose(one, other, rtol=0, atol=_SAME * (high - low)):
            found += one
        else:
            rough = True
        for level in terrain.samples[0][[0, -1]].tolist():
            rough = rough or bool(find_kinks(partial(section, function, 1, across, level), bottom, top, ()))
    return along.level(np.array(found)).tolist(), rough


def _terms(problem: Problem) -> Iterator[Callable[..., object]]:
    """The functions in the equations. With jumps, those read the payoffs past the boundaries."""
    terms: list[object] = [problem.correlation, *rate_parts(problem.regimes)[1].values()]
    for state in states_of(problem):
        terms += [*state.inputs.values(), state.jumps and state.jumps.rate]
    fields = ["flow", "discount", *(f"at_{SIDES[side]}" for side in problem.boundaries if problem.state.jumps)]
    return filter(callable, terms + [getattr(claim, field) for claim in problem.claims.values() for field in fields])


def _lump_sums(claim: Claim) -> Iterator[Callable[..., object]]:
    return filter(callable, (claim.at_maturity, *{id(paid): paid for paid in claim.payments.values()}.values()))
