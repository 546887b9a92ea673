"""Kinks that the data of a problem have, and that were not listed."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.mesh.journey import Coordinate
from pdecredit.mesh.layout import given_edges
from pdecredit.mesh.task import Task
from pdecredit.mesh.terrain import Terrain
from pdecredit.problem.boundaries import SIDES
from pdecredit.problem.claims import Unknown
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.kinks import find_kinks
from pdecredit.problem.probe import Probe, clock_names, kinks_at
from pdecredit.problem.problem import states_of
from pdecredit.problem.view import State, evaluate

_SEARCHED_COST = 6.0
_SAME = 1e-9
_SEARCHED_LENGTHS = 3  # how far beyond the states that matter a payoff's kinks are looked for


def kinks_around(
    payoff: object,
    state: Diffusion,
    state_at: Callable[[Array], State],
    span: Sequence[float],
    length: float,
    known: Sequence[float],
) -> list[float]:
    """The levels in and around a `span` of one state at which a payoff kinks or jumps, other than those `known`."""
    to_coordinate, to_state = (np.log, np.exp) if state.positive else (np.asarray, np.asarray)
    ends = to_coordinate(span) + _SEARCHED_LENGTHS * length * np.array([-1, 1])
    low, high = np.clip(ends, *to_coordinate(state.limits)).tolist()

    def table(at: Array) -> Array:
        return evaluate(payoff, state_at(to_state(at)), "a payoff")

    found: list[float] = to_state(find_kinks(table, low, high, to_coordinate(known).tolist())).tolist()
    return found


def with_payoff_kinks(task: Task, scalars: Mapping[str, Array], length: float, centre: float) -> Task:
    """The task with the kinks of what marched claims are paid at maturity, where that reads nothing unknown."""
    problem, found = task.problem, list[float]()
    known = clock_names(problem) | {name for name, rule in problem.scalars.items() if not isinstance(rule, Unknown)}
    for name in (name for block in task.plan.blocks if block.method == "marched" for name in block.names):
        claim = problem.claims[name]
        if callable(claim.at_maturity) and task.plan.final_inputs[name] <= known:
            edges = [edge.position for edge in given_edges(problem) if 0 < abs(edge.position) < np.inf]
            states, listed = sorted([centre, *task.focus, *edges]), [*kinks_at(problem, scalars), *found]

            def state_at(points: Array, maturity: float = claim.maturity or 0.0) -> State:
                return Probe(problem, scalars, points[:, None], clock=(maturity, 0.0)).state()

            found += kinks_around(claim.at_maturity, problem.state, state_at, (states[0], states[-1]), length, listed)
    if not found:
        return task
    kinked, given = copy.copy(problem), problem.kinks
    kinked.kinks = (lambda s: np.append(given(s), found)) if callable(given) else [*kinks_at(problem, scalars), *found]
    return replace(task, problem=kinked)


def unlisted_kinks(task: Task, terrain: Terrain, scalars: Mapping[str, Array]) -> tuple[list[float], bool]:
    """In two states: those at fixed levels of the first state, which can have knots; and whether there are others."""
    along, across = terrain.along, terrain.second.coordinate
    listed, found, rough = along.of(np.array(kinks_at(task.problem, scalars))).tolist(), list[float](), False
    low, high = np.nan_to_num(along.of(terrain.first.levels(_SEARCHED_COST)), neginf=-50.0).tolist()
    bottom, top = across.of(terrain.second.levels(_SEARCHED_COST)).tolist()

    def section(function: object, axis: int, coordinate: Coordinate, other: float, positions: Array) -> Array:
        columns = [coordinate.level(positions)[:, None], np.full((len(positions), 1), other)][:: -1 if axis else 1]
        return evaluate(function, Probe(task.problem, scalars, columns[0], y=columns[1]).state(), "a coefficient")

    for function in _functions(task):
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


def _functions(task: Task) -> Iterator[Callable[..., object]]:
    problem = task.problem
    terms = [problem.correlation, *(term for state in states_of(problem) for term in state.inputs.values())]
    fields = [
        "flow",
        "discount",
        "at_maturity",
        *(f"at_{SIDES[side]}" for side in problem.boundaries if problem.state.jumps),
    ]
    for claim in problem.claims.values():
        terms += [*(getattr(claim, field) for field in fields), *{id(a): a for a in claim.payments.values()}.values()]
    return filter(callable, terms)
