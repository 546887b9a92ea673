"""`simulate`: paths of a solved problem."""

from collections.abc import Callable
from functools import partial, singledispatch
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.credit.process import Measure
from pdecredit.errors import InputError
from pdecredit.problem.queries import checked_numbers
from pdecredit.problem.view import TIME, At
from pdecredit.simulation.product_walk import table_for, walk_on
from pdecredit.simulation.setting import MAX_PATHS, MAX_STEPS, Setting, batches, checked_count, checked_years, schedule
from pdecredit.simulation.timeline import Timeline
from pdecredit.simulation.walk import Walk
from pdecredit.solution.presentation import Presented
from pdecredit.solution.solution import Solution, process_of

if TYPE_CHECKING:
    import xarray as xr

_MAX_RECORDED = 50_000_000

Walks = Callable[[int, np.random.Generator], Walk]
"""What starts a batch of so many paths."""


class Start(NamedTuple):
    at: At | None
    regime: str | int
    measure: str
    steps: Array
    bridged: bool


def simulate(
    solution: Presented,
    at: At | None = None,
    *,
    horizon: float,
    paths: int = 1000,
    step: float = 0.02,
    measure: Measure = "q",
    regime: str | int = 0,
    seed: int = 0,
    times: ArrayLike | None = None,
    bridge: bool = True,
) -> "xr.Dataset":
    """Draw paths from the state `at` (by default the state's `start`), under the solved boundaries and policy.

    The result has `state` and `regime` (its position from 0) by path and time, which stay as they are once a
    path stops, and by path the `stop_time` (inf if none) and the `boundary`: "lower", "upper", "stop" or "none".
    Every step is recorded, or only the given `times`. Without the `bridge`, a boundary counts only if a step
    ends past it. With two states, `at` maps their names to levels, and the result also has `second_state`.

    A `Restructuring` issues at the cash flow `at` (1 by default), and carries on through its calls. Its paths also have
    the `coupon` and the number of `restructurings`. A `RefinancingSolution` starts with its debt due. Its paths have
    the bond's `principal`, `maturity` and `coupon` and the number of `issues`, and end at "lower" or as "repaid".
    """
    import xarray as xr

    horizon, step = checked_years(horizon, "horizon"), checked_years(step, "step")
    paths = checked_count(paths, "paths", 1, MAX_PATHS)
    marks = np.unique([] if times is None else checked_numbers(times, "times", MAX_STEPS))
    if not ((marks >= 0) & (marks <= horizon)).all():
        raise InputError(f"times must lie between 0 and the horizon, {horizon:g}")
    process = process_of(solution) if isinstance(solution, Solution) else None
    dates = [date for date in process.dates if date < horizon] if process and process.moving else []
    if process and horizon > process.last_time:
        raise InputError(
            f"the boundary is known only up to the maturity, so horizon cannot exceed {process.last_time:g}"
        )
    steps = schedule(np.union1d(marks, [0.0, *dates, horizon]), step)
    recorded = steps if times is None else marks
    if paths * max(len(recorded), 1) > _MAX_RECORDED:
        raise InputError(
            f"{paths:,} paths at {len(recorded):,} times are more than {_MAX_RECORDED:,} states to keep; "
            "draw fewer paths, or name the few times to record with times=[...]"
        )
    columns, kept = {time: column for column, time in enumerate(recorded.tolist())}, dict[str, Array]()
    stop_times, sides = np.empty(paths), np.empty(paths, dtype=np.int8)
    with np.errstate(all="ignore"):
        walks = walks_of(solution, Start(at, regime, measure, steps, bridge))
        for lot, random in batches(paths, seed):
            walk = walks(lot.stop - lot.start, random)
            walk.begin()
            kept = kept or {name: np.empty((len(recorded), paths), row.dtype) for name, row in walk.record().items()}
            for time in steps.tolist():
                if time > 0:
                    walk.table.set_time((walk.time + time) / 2)
                    walk.advance_to(time)
                    walk.move_boundaries(time)
                for name, row in walk.record().items() if time in columns else ():
                    kept[name][columns[time], lot] = row
            stop_times[lot], sides[lot] = walk.stop_time, walk.side
    problem = walk.setting.problem
    notes: dict[str, Any] = {"state": {"long_name": problem.state.name}, "regime": {"names": [*problem.regimes.names]}}
    notes["second_state"] = {"long_name": problem.second and problem.second.name}
    labels = np.array([walk.endings.get(side, "") for side in range(max(walk.endings) + 1)])
    return xr.Dataset(
        {name: (("path", "time"), table.T, notes.get(name)) for name, table in kept.items()}
        | {"stop_time": ("path", stop_times, None), "boundary": ("path", labels[sides], None)},
        {"path": np.arange(paths), "time": recorded},
        {"measure": measure, "step": step, "seed": seed},
    )


@singledispatch
def walks_of(solution: Any, start: Start) -> Walks:
    """Each kind of result says how its paths move."""
    setting = Setting(solution, start.at, start.regime, start.measure)
    return partial(walk_on, table_for(setting, (), _timeline_of_motion(setting, start.steps)), bridged=start.bridged)


def _timeline_of_motion(setting: Setting, steps: Array) -> Timeline | None:
    """Where the state's motion depends on the time left, the paths start at the claims' issue."""
    solved, claims = setting.candidate, setting.problem.claims
    if not (changing := setting.process.changing_reads(setting.dynamics, setting.regimes) - {TIME}):
        return None
    if solved is None or not solved.task.plan.stepped or not all(claim.maturity for claim in claims.values()):
        raise InputError(
            f"the state's motion reads {changing.pop()!r}, but no claim's maturity says how much time is left"
        )
    maturities = {claim.maturity for claim in claims.values()}
    if len(maturities) > 1:
        raise InputError("the state's motion depends on the time left, which differs between the claims")
    maturity = maturities.pop() or 0.0
    if steps[-1] > maturity:
        raise InputError(f"the state's motion depends on the time left, so horizon cannot exceed {maturity:g}")
    return Timeline(solved, solved.task.plan.blocks[0], maturity - steps)
