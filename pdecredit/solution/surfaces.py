"""A solution as a labelled dataset."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.credit.process import Process
from pdecredit.estimate import Estimate
from pdecredit.problem.boundaries import CALLED, CONTINUE, LOWER, PUT, SIDES, STOP, UPPER
from pdecredit.problem.calendar import dates_of
from pdecredit.problem.claims import SAME_DATE
from pdecredit.problem.means import own_claims
from pdecredit.problem.queries import Pairs, checked_at, checked_horizons
from pdecredit.problem.view import At
from pdecredit.solution.functions import SolvedFunction
from pdecredit.solution.presentation import dataset
from pdecredit.solver.solved import Solved

if TYPE_CHECKING:
    import xarray as xr

TIME_AXIS = "time_to_maturity"
_STATES, _TIMES = 200, 21


def surfaces(process: Process, solved: Solved, at: At | None, time_left: ArrayLike | None) -> "xr.Dataset":
    problem = process.problem
    points = _default_states(solved) if at is None else checked_at(problem, at).ravel()
    maturities = [claim.maturity for claim in problem.claims.values() if claim.maturity is not None]
    coordinates: dict[str, Any] = {problem.state.name: points}
    if problem.has_regimes:
        coordinates["regime"] = list(problem.regimes.names)
    times = np.empty(0)
    if maturities:
        times = coordinates[TIME_AXIS] = (
            default_times(solved) if time_left is None else checked_horizons(time_left, "time_left").ravel()
        )
        solved.covering(points, times.tolist())  # one solve for every claim
    found = claims_and_scalars(solved, points, times) | _edges(process)
    found |= _moving_edges(process, solved, times) if maturities else {}
    attributes = {"state": problem.state.name, "tol": process.numerics.tol, "order": solved.refined.scheme.order}
    return dataset(found, coordinates, attributes, {"at": problem.state.name, "horizon": TIME_AXIS})


def claims_and_scalars(solved: Solved, points: Array | Pairs, times: Array) -> dict[str, Estimate]:
    """Each claim and policy, and each scalar. A claim is NaN with more time left than it has."""
    problem, found = solved.problem, {}
    for name in (*own_claims(problem), *problem.controls):
        function = SolvedFunction(solved, name)
        if (maturity := problem.claims[name].maturity if name in problem.claims else None) is None:
            found[name] = function(points)
        else:
            found[name] = function(points, np.minimum(times, maturity)) * np.where(times <= maturity, 1.0, np.nan)
    for name in problem.scalars:
        scalar = solved.scalar(name)
        found[name] = scalar if scalar.axes is not None else scalar.labelled(f"{name}_entry")
    return found


def _edges(process: Process) -> dict[str, Estimate]:
    problem, found = process.problem, {}
    for side in problem.boundaries.keys() & {LOWER, UPPER}:
        found[SIDES[side]] = process.thresholds(side)
    lists = {"stop": (STOP, "")} if STOP in problem.boundaries else {}
    lists |= {f"{name}_switch": (CONTINUE, name) for name, _ in process.layout.choices}
    for label, (side, control) in lists.items():
        rows = [process.positions(side, regime, control) for regime in range(len(problem.regimes))]
        ends = {(regime,): row for regime, row in enumerate(rows)}
        if (table := padded(label, ends, {"regime": len(rows)})).value.size:
            found[label] = table if problem.has_regimes else table[0]
    return found


def padded(label: str, rows: Mapping[Any, Estimate], sizes: Mapping[str, int]) -> Estimate:
    """Lists of unequal lengths, each at its place on the axes of `sizes`, as one table that is NaN past their ends."""
    table = np.full((2, *sizes.values(), max((row.value.size for row in rows.values()), default=0)), np.nan)
    for place, row in rows.items():
        table[:, *place, : row.value.size] = row.value.ravel(), row.error.ravel()
    return Estimate(table[0], table[1], (*sizes, f"{label}_number"))


def _moving_edges(process: Process, solved: Solved, times: Array) -> dict[str, Estimate]:
    """Each boundary that moves, and the ends of each claim's regions of exercise, along the time left."""
    problem, found, regimes = process.problem, {}, range(len(process.problem.regimes))
    longest = max(claim.maturity or 0.0 for claim in problem.claims.values())
    for side in process.moving - {STOP}:
        levels = [
            process.thresholds_then(side, min(time, longest)) * (1 if time <= longest else np.nan)
            for time in times.tolist()
        ]
        found[SIDES[side]] = Estimate(
            np.transpose([e.value for e in levels]), np.transpose([e.error for e in levels]), ("regime", "horizon")
        )
    regions: dict[str, tuple[str, tuple[int, ...]]] = {
        f"{name}_exercise": (name, (PUT, CALLED)) for name, claim in problem.claims.items() if claim.has_rights
    }
    if STOP in process.moving:
        regions["stop"] = next(iter(problem.claims)), (STOP,)
    for label, (name, sides) in regions.items():
        running = np.flatnonzero(times <= (problem.claims[name].maturity or 0.0)).tolist()
        ends = {(r, c): solved.intervals_at(name, float(times[c]), sides, r) for r in regimes for c in running}
        if (table := padded(label, ends, {"regime": len(regimes), "horizon": len(times)})).value.size:
            found[label] = table
    return {name: estimate if problem.has_regimes else estimate[0] for name, estimate in found.items()}


def default_times(solved: Solved, count: int = _TIMES) -> Array:
    """Even times, each maturity and date, and more near the end where a boundary moves as a root of the time left.

    Two states get no more, as a short time is their costliest.
    """
    claims = [claim for claim in solved.problem.claims.values() if claim.maturity is not None]
    dates = np.unique([date for claim in claims for date in dates_of([claim])])
    even = np.linspace(0, dates[-1], count)
    if solved.problem.second is None and (solved.main.task.plan.moving or solved.main.task.plan.exercised):
        even = np.append(even, even[1] * np.array([0.25, 0.55]))
    return np.union1d(dates, even[np.abs(even[:, None] - dates).min(axis=1) > SAME_DATE])


def _default_states(solved: Solved) -> Array:
    """From a little past the boundaries to well beyond the states asked for, with a point on every knot."""
    main, state = solved.main, solved.problem.state
    knots = main.grid.x[main.grid.pattern.first[1:]].tolist()
    marks = [*knots, *main.task.focus, *(edge.position for edge in main.front.mesh.layout.edges)]
    marks = [mark for mark in marks if main.grid.x[0] <= mark <= main.grid.x[-1]] or list(main.mesh.span)
    paths = (history.path for history in main.history.values() if history.path)
    given = [edge.position for path in paths for edge in path.edges() if not edge.free and np.isfinite(edge.position)]
    marks += [min(given), max(given)] if given else []
    if state.positive:
        low, high = max(min(marks) / 2, state.limits[0]), min(max(marks) * 3, state.limits[1])
        return np.union1d(np.geomspace(low, high, _STATES), marks)
    ends = np.array([min(marks), max(marks)])
    stopped = main.mesh.layout.sides_at(ends, main.shape[1]).all(axis=1)
    room = np.where(stopped, 0.1 * (np.ptp(ends) or main.mesh.length), 2 * main.mesh.length)
    low, high = np.clip(ends + room * [-1, 1], *state.limits).tolist()
    return np.union1d(np.linspace(low, high, _STATES), np.array(marks))
