"""A simulated cohort of firms that share the regime and part of their Brownian shocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.credit.process import Measure
from pdecredit.errors import InputError, SolveError
from pdecredit.io.progress import progress
from pdecredit.problem.regimes import rate_parts
from pdecredit.problem.view import State, evaluate
from pdecredit.restructuring.cycles import Cycles
from pdecredit.restructuring.population import cycles_of
from pdecredit.restructuring.result import Restructuring
from pdecredit.simulation.panel import Panel
from pdecredit.simulation.setting import Setting
from pdecredit.solution.solution import Solution

_MAX_RECORDS = 20_000_000
_MAX_STEPS = 1_000_000
_PIECE = 5_000  # states interpolated together


@dataclass(frozen=True, eq=False)
class Cohort:
    """By date: the `years` elapsed, the position of the `regime`, and the numbers of `defaults` and
    `restructurings` since the date before. By (date, firm): the `state`, and the `scale` that turns a positive
    state and its claims into levels. For a `Restructuring` the scale is the coupon."""

    years: Array
    regime: Array
    defaults: Array
    restructurings: Array
    state: Array
    scale: Array
    _cycle: Array = field(repr=False)
    _cycles: Cycles = field(repr=False)

    def values(self, function: Callable[[State], Any]) -> Array:
        """`function(s)` for every date and firm. `s` holds the state and the claims."""
        states, found = self.state.ravel(), np.empty(self.state.size)
        regimes = self.regime.repeat(self.state.shape[1])
        with np.errstate(all="ignore"), progress("valuing the cohort", len(states)) as advance:
            for cycle in range(len(self._cycles.processes)):
                members = np.flatnonzero(self._cycle.ravel() == cycle)
                for piece in (members[start : start + _PIECE] for start in range(0, len(members), _PIECE)):
                    table = evaluate(function, self._cycles.state_at(cycle, states[piece]), "the function")
                    found[piece] = table[np.arange(len(piece)), regimes[piece]]
                    advance(len(piece))
        return found.reshape(self.state.shape)


def simulate_cohort(
    firms: Restructuring | Solution,
    *,
    count: int = 1000,
    horizon: float = 200,
    steps_per_year: int = 12,
    correlation: ArrayLike = 0.0,
    regime: str | int = 0,
    restart_at: ArrayLike | None = None,
    measure: Measure = "p",
    seed: int = 0,
) -> Cohort:
    """Follow `count` firms that all start in `regime`, each replaced when it stops as in `cross_section`.

    `correlation` is between a firm's Brownian shock and the common one, by regime. Switches fall at their exact
    times, and a Brownian bridge catches crossings within a step. Steps are exact for a geometric Brownian state
    with constant coefficients, and are those of `simulate` otherwise.
    """
    cycles = cycles_of(firms, restart_at)
    for name, number in (("count", count), ("steps_per_year", steps_per_year), ("seed", seed)):
        if not isinstance(number, int | np.integer) or number < (name != "seed"):
            raise InputError(f"{name} must be a whole number of at least {int(name != 'seed')}, not {number!r}")
    if not (isinstance(horizon, int | float | np.integer) and 0 < horizon < math.inf):
        raise InputError(f"horizon must be above 0, not {horizon!r}")
    dates = math.ceil(horizon * steps_per_year - 1e-9)
    generator, varying = rate_parts(cycles.processes[0].stated_dynamics(measure)[1])
    if varying:
        raise InputError("a cohort shares its regime, so the rates of switching cannot depend on a firm's state")
    switches = -horizon * generator.min()
    if dates * int(count) > _MAX_RECORDS or dates + switches > _MAX_STEPS:
        raise InputError(
            f"count, horizon and steps_per_year ask for too much: the limits are {_MAX_RECORDS:,} records, and "
            f"{_MAX_STEPS:,} steps and switches"
        )
    shared, first = cycles.problem.per_regime(correlation, "correlation"), cycles.problem.regimes.index(regime)
    if np.abs(shared).max() > 1:
        raise InputError(f"correlation must be between -1 and 1, not {correlation!r}")
    regimes, events = np.empty(dates, dtype=int), np.empty((2, dates), dtype=int)
    (states, scales), cycle = np.empty((2, dates, count)), np.empty((dates, count), dtype=np.int16)
    with np.errstate(all="ignore"), progress("simulating", dates) as advance:
        setting = Setting(Solution(cycles.processes[cycles.cycle_of[first]]), cycles.starts[first], first, measure)
        panel = Panel(setting, cycles.stacked(), count, shared, np.random.default_rng(seed))
        panel.begin()
        for date in range(dates):
            events[:, date] = panel.run(1 / steps_per_year)
            regimes[date], cycle[date] = panel.shared_regime, panel.cycle
            states[date], scales[date] = setting.level(panel.position), np.exp(panel.log_scale)
            advance()
    if not np.isfinite(states).all():
        raise SolveError("a simulated state is not finite; shorten the horizon, or raise steps_per_year")
    return Cohort(
        np.arange(1, dates + 1) / steps_per_year, regimes, events[0], events[1], states, scales, cycle, cycles
    )
