"""A solution in two states as a labelled dataset, and its main numbers."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.credit.product_process import ProductProcess
from pdecredit.equations.curve_conditions import product_of
from pdecredit.problem.boundaries import LOWER, SIDES, UPPER
from pdecredit.problem.probe import kinks_at
from pdecredit.problem.problem import states_of
from pdecredit.problem.queries import Pairs, checked_horizons, checked_states, levels_asked
from pdecredit.problem.view import At
from pdecredit.solution.functions import SolvedFunction
from pdecredit.solution.overview import headline_of
from pdecredit.solution.presentation import Overview, dataset
from pdecredit.solution.surfaces import TIME_AXIS, claims_and_scalars, default_times
from pdecredit.solver.solved import Solved

if TYPE_CHECKING:
    import xarray as xr

_FIRST_LEVELS, _SECOND_LEVELS, _TIMES = 81, 11, 6
_SHOWN_COST = 0.7


def product_surfaces(
    process: ProductProcess, solved: Solved, at: At | None, time_left: ArrayLike | None
) -> "xr.Dataset":
    """A state that `at` leaves out gets levels around its boundaries and its start."""
    problem, states = process.problem, states_of(process.problem)
    given = [
        checked_states(*pair).ravel()
        for pair in zip(states, levels_asked(problem, {} if at is None else at), strict=True)
    ]
    second = given[1] if given[1].size else _second_levels(solved)
    pairs = Pairs(given[0] if given[0].size else _first_levels(process, solved, second), second)
    coordinates: dict[str, Any] = {state.name: levels for state, levels in zip(states, pairs, strict=True)}
    times = np.empty(0)
    if problem.has_regimes:
        coordinates["regime"] = list(problem.regimes.names)
    if any(claim.maturity for claim in problem.claims.values()):
        times = default_times(solved, _TIMES) if time_left is None else checked_horizons(time_left, "time_left").ravel()
        coordinates[TIME_AXIS] = times
    solved = solved.covering(pairs.ravel(), times.tolist())
    found = claims_and_scalars(solved, pairs, times)
    process = ProductProcess(process.stated, process.numerics, solved)
    found |= {
        SIDES[side]: process.boundary(side, {states[1].name: second})
        for side in problem.boundaries.keys() & {LOWER, UPPER}
    }
    attributes = {
        "state": states[0].name,
        "second_state": states[1].name,
        "tol": process.numerics.tol,
        "order": solved.refined.scheme.order,
    }
    return dataset(found, coordinates, attributes, {"at": states[0].name, "horizon": TIME_AXIS})


def _second_levels(solved: Solved) -> Array:
    terrain = product_of(solved.main)[1].terrain
    low, high = terrain.second.levels(_SHOWN_COST)
    return np.union1d(np.linspace(low, high, _SECOND_LEVELS), terrain.focus[1])


def _first_levels(process: ProductProcess, solved: Solved, second: Array) -> Array:
    """From a little past the boundaries to well beyond the states asked for."""
    terrain, state = product_of(solved.main)[1].terrain, process.problem.state
    curves = [process.levels_along(side, second).ravel() for side in process.problem.boundaries.keys() & {LOWER, UPPER}]
    marks = [*kinks_at(process.problem, process.scalars), *terrain.focus[0].tolist()]
    ends = [
        mark for mark in (*marks, *np.concatenate([[], *curves]).tolist()) if state.limits[0] < mark < state.limits[1]
    ]
    typical = terrain.along.of(terrain.first.levels(_SHOWN_COST))
    low, high = terrain.along.of(np.array([min(ends or marks), max(ends or marks)])).tolist()
    room = np.minimum(
        np.abs(np.nan_to_num(typical) - terrain.along.of(terrain.focus[0][[0, -1]])), 2 * solved.main.mesh.length
    )
    room = np.where([side in process.problem.boundaries for side in (LOWER, UPPER)], (high - low) / 10, room)
    return np.union1d(
        np.clip(terrain.along.level(np.linspace(low - room[0], high + room[1], _FIRST_LEVELS)), *state.limits), marks
    )


def product_overview(process: ProductProcess) -> Overview:
    """The boundaries and scalars, and each claim and policy, at the states that were asked for."""
    problem, solved, (first, second) = process.problem, process.solved, states_of(process.problem)
    labels: dict[str, Sequence[Any]] = {"regime": problem.regimes.names} if problem.has_regimes else {}
    levels = labels[second.name] = sorted(
        set(solved.main.task.second_focus if solved else filter(np.isscalar, [second.start]))
    )
    sides = sorted(problem.boundaries.keys() & {LOWER, UPPER}) if levels else []
    values = {f"{SIDES[side]} boundary": process.boundary(side, {second.name: levels}) for side in sides}
    if solved is None:
        return Overview(f"A process in {first.name} and {second.name}, with no claims", values, labels, first.name)
    values |= {name: solved.scalar(name) for name in problem.scalars}
    labels["at"] = sorted(set(solved.main.task.focus))
    for name in (*problem.claims, *problem.controls) if labels["at"] else ():
        values[name] = SolvedFunction(solved, name)({first.name: labels["at"], second.name: levels})
    nodes = " by ".join(map(str, product_of(solved.main)[0].table.shape))
    headline = headline_of(solved, nodes)
    return Overview(headline, values, labels, first.name)
