"""A solution in two states as a labelled dataset, and its main numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.credit.product_process import ProductProcess
from pdecredit.equations.curve_conditions import product_of
from pdecredit.errors import SolveError, warn
from pdecredit.estimate import Estimate
from pdecredit.limits import MAX_TOL
from pdecredit.problem.boundaries import LOWER, SIDES, STOP, UPPER
from pdecredit.problem.probe import kinks_at
from pdecredit.problem.problem import states_of
from pdecredit.problem.queries import Pairs, checked_horizons, checked_states, levels_asked
from pdecredit.problem.view import At
from pdecredit.solution.functions import SolvedFunction
from pdecredit.solution.overview import headline_of
from pdecredit.solution.presentation import Overview, dataset
from pdecredit.solution.surfaces import TIME_AXIS, claims_and_scalars, default_times, padded
from pdecredit.solution.tables import cell
from pdecredit.solver.product_solved import ProductSolved, solve_any
from pdecredit.solver.solved import Solved

if TYPE_CHECKING:
    import xarray as xr

_FIRST_LEVELS, _SECOND_LEVELS, _TIMES = 81, 21, 6
_SHOWN_COST = 0.7
# Of the distance from the second state's lower limit: as a variance vanishes, so does the layer beside a barrier.
_NEAREST_TO_THE_LIMIT = 0.25
# Early exercise converges at second order, on a grid that is fine only around the states asked for.
_EXERCISE_TOL = 1e-3
_LOOSER = 100.0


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
    times, tol = np.empty(0), process.numerics.tol
    if problem.has_regimes:
        coordinates["regime"] = list(problem.regimes.names)
    if any(claim.maturity for claim in problem.claims.values()):
        times = default_times(solved, _TIMES) if time_left is None else checked_horizons(time_left, "time_left").ravel()
        coordinates[TIME_AXIS] = times
    if at is None and time_left is None and process.numerics.adaptive:
        solved, tol = _on_the_default_grid(solved, pairs, times, tol)
    solved = solved.covering(pairs.ravel(), times.tolist())
    found = claims_and_scalars(solved, pairs, times) | _regions(solved, second, times)
    process = ProductProcess(process.stated, process.numerics, solved)
    for side in sorted(problem.boundaries.keys() & {LOWER, UPPER}):
        found[SIDES[side]] = process.boundary(side, {states[1].name: second})
    attributes = {
        "state": states[0].name,
        "second_state": states[1].name,
        "tol": tol,
        "order": solved.refined.scheme.order,
    }
    return dataset(found, coordinates, attributes, {"at": states[0].name, "horizon": TIME_AXIS})


def _on_the_default_grid(solved: Solved, pairs: Pairs, times: Array, tol: float) -> tuple[Solved, float]:
    """A solution on a grid that nobody asked for, and its tolerance: looser than `tol` where that is out of reach."""
    if solved.main.task.pinned and tol < _EXERCISE_TOL:
        looser, why = _EXERCISE_TOL, "early exercise makes that slow over so many states"
    else:
        try:
            return solved.covering(pairs.ravel(), times.tolist()), tol
        except SolveError as error:
            if tol >= MAX_TOL:
                raise
            looser, why = min(float(f"{_LOOSER * tol:g}"), MAX_TOL), f"over so many states, {error}"
    found = solve_any(solved.problem, replace(solved.main.task.numerics, tol=looser), pairs, times, solved)
    warn(f"the default surfaces meet tol = {looser:g}, not {tol:g}, which holds on any states that you list: {why}")
    return found, looser


def _regions(solved: Solved, second: Array, times: Array) -> dict[str, Estimate]:
    """The ends of the region `stop`, and of those in which each claim is put or called, along the second state."""
    assert isinstance(solved, ProductSolved)
    problem, found = solved.problem, {}
    sizes = {"regime": len(problem.regimes), states_of(problem)[1].name: len(second)}
    places = list(np.ndindex(*sizes.values()))
    if STOP in problem.boundaries:
        ends = {(regime, row): solved.intervals_along(None, 0.0, regime, second[row]) for regime, row in places}
        found["stop"] = padded("stop", ends, sizes)
    for name, claim in problem.claims.items():
        if claim.has_rights:
            in_time = {
                (regime, row, column): solved.intervals_along(name, float(times[column]), regime, second[row])
                for regime, row in places
                for column in np.flatnonzero(times <= claim.maturity).tolist()
            }
            found[f"{name}_exercise"] = padded(f"{name}_exercise", in_time, sizes | {"horizon": len(times)})
    return {name: table if problem.has_regimes else table[0] for name, table in found.items() if table.value.size}


def _second_levels(solved: Solved) -> Array:
    """Where the second state typically goes from the levels asked for."""
    terrain = product_of(solved.main)[1].terrain
    (low, high), limit = terrain.second.levels(_SHOWN_COST), terrain.second.coordinate.limits[0]
    if np.isfinite(limit):
        low = max(low, limit + _NEAREST_TO_THE_LIMIT * (terrain.focus[1].min() - limit))
    return _with_marks(np.linspace(low, high, _SECOND_LEVELS), terrain.focus[1])


def _first_levels(process: ProductProcess, solved: Solved, second: Array) -> Array:
    """From a little past the boundaries to well beyond the states asked for, with a point on each level boundary."""
    terrain, state = product_of(solved.main)[1].terrain, process.problem.state
    sides = process.problem.boundaries.keys() & {LOWER, UPPER}
    curves = [curve for side in sides for curve in process.levels_along(side, second).T]
    marks = [*kinks_at(process.problem, process.scalars), *terrain.focus[0].tolist()]
    stops = _regions(solved, terrain.focus[1], np.empty(0)).get("stop", Estimate([])).value.ravel()
    ends = [
        mark for mark in np.concatenate([marks, stops, *curves]).tolist() if state.limits[0] < mark < state.limits[1]
    ]
    marks += [curve[0] for curve in curves if curve[0] in ends and (curve == curve[0]).all()]
    with np.errstate(divide="ignore"):
        typical = terrain.along.of(terrain.first.levels(_SHOWN_COST))
    low, high = terrain.along.of(np.array([min(ends or marks), max(ends or marks)])).tolist()
    room = np.minimum(
        np.abs(np.nan_to_num(typical) - terrain.along.of(terrain.focus[0][[0, -1]])), 2 * solved.main.mesh.length
    )
    room = np.where([side in sides for side in (LOWER, UPPER)], (high - low) / 10, room)
    even = terrain.along.level(np.linspace(low - room[0], high + room[1], _FIRST_LEVELS))
    return _with_marks(np.clip(even, *state.limits), np.array(marks))


def _with_marks(levels: Array, marks: Array) -> Array:
    """Both in order, less any of the `levels` that a mark all but repeats."""
    apart = np.abs(levels[:, None] - marks).min(axis=1) > np.gradient(levels) / 4
    return np.union1d(levels[apart], marks)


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
    return Overview(headline_of(solved, nodes), values, labels, first.name, list(_stops(solved, levels)))


def _stops(solved: Solved, levels: Sequence[float]) -> Iterator[str]:
    """Where each regime stops, at these levels of the second state."""
    assert isinstance(solved, ProductSolved)
    problem = solved.problem
    for regime, name in enumerate(problem.regimes.names if STOP in problem.boundaries else ()):
        for level in levels:
            where = f" in regime {name}" * problem.has_regimes + f" at {states_of(problem)[1].name} {level:g}"
            ends = solved.intervals_along(None, 0.0, regime, np.array(level))
            spans = [", ".join(map(cell, *row)) for row in zip(ends.value, ends.error, strict=True)]
            yield f"stops{where}: {', '.join(f'[{span}]' for span in spans) or 'nowhere'}"
