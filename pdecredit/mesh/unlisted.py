"""Kinks that the data of a problem in two states have, and that were not listed."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.mesh.journey import Coordinate
from pdecredit.mesh.task import Task
from pdecredit.mesh.terrain import Terrain
from pdecredit.problem.boundaries import SIDES
from pdecredit.problem.kinks import find_kinks
from pdecredit.problem.probe import Probe, kinks_at
from pdecredit.problem.problem import states_of
from pdecredit.problem.view import evaluate

_SEARCHED_COST = 6.0
_SAME = 1e-9


def unlisted_kinks(task: Task, terrain: Terrain, scalars: Mapping[str, Array]) -> tuple[list[float], bool]:
    """Those at fixed levels of the first state, which can have knots; and whether there are others."""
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
