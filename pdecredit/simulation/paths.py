"""`simulate`: paths of a solved problem."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.credit.process import Measure
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import CONTINUE, SIDES
from pdecredit.problem.queries import checked_numbers
from pdecredit.problem.view import TIME, At
from pdecredit.simulation.product_walk import table_for, walk_on
from pdecredit.simulation.setting import MAX_PATHS, MAX_STEPS, Setting, batches, checked_count, checked_years, schedule
from pdecredit.simulation.timeline import Timeline
from pdecredit.solution.solution import Solution, process_of

if TYPE_CHECKING:
    import xarray as xr

_MAX_RECORDED = 50_000_000


def simulate(
    solution: Solution,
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
    columns = {time: column for column, time in enumerate(recorded.tolist())}
    states, regimes = np.empty((len(recorded), paths)), np.empty((len(recorded), paths), dtype=np.int16)
    stop_times, sides = np.empty(paths), np.empty(paths, dtype=np.int8)
    with np.errstate(all="ignore"):
        setting = Setting(solution, at, regime, measure)
        timeline = _timeline_of_motion(setting, steps)
        table, second = table_for(setting, (), timeline), setting.problem.second
        seconds = np.empty((len(recorded), paths * (second is not None)))
        for lot, random in batches(paths, seed):
            walk = walk_on(table, lot.stop - lot.start, random, bridged=bridge)
            walk.begin()
            for time in steps.tolist():
                if time > 0:
                    table.set_time((walk.time + time) / 2)
                    walk.advance_to(time)
                    walk.move_boundaries(time)
                if time in columns:
                    states[columns[time], lot], regimes[columns[time], lot] = setting.level(walk.position), walk.regime
                    if second is not None:
                        seconds[columns[time], lot] = walk.points(np.arange(len(walk.position)))[:, 1]
            stop_times[lot], sides[lot] = walk.stop_time, walk.side
    labels = {CONTINUE: "none", **SIDES}
    return xr.Dataset(
        {
            "state": (("path", "time"), states.T, {"long_name": setting.problem.state.name}),
            **({} if second is None else {"second_state": (("path", "time"), seconds.T, {"long_name": second.name})}),
            "regime": (("path", "time"), regimes.T, {"names": list(setting.problem.regimes.names)}),
            "stop_time": ("path", stop_times),
            "boundary": ("path", np.array([labels[side] for side in sorted(labels)])[sides]),
        },
        {"path": np.arange(paths), "time": recorded},
        {"measure": measure, "step": step, "seed": seed},
    )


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
