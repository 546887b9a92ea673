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
from pdecredit.problem.view import State, evaluate
from pdecredit.restructuring.cycles import Cycles
from pdecredit.restructuring.population import cycles_of
from pdecredit.restructuring.result import Restructuring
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
    with constant coefficients, and are Euler's otherwise.
    """
    cycles = cycles_of(firms, restart_at)
    for name, number in (("count", count), ("steps_per_year", steps_per_year), ("seed", seed)):
        if not isinstance(number, int | np.integer) or number < (name != "seed"):
            raise InputError(f"{name} must be a whole number of at least {int(name != 'seed')}, not {number!r}")
    if not (isinstance(horizon, int | float | np.integer) and 0 < horizon < math.inf):
        raise InputError(f"horizon must be above 0, not {horizon!r}")
    dates = math.ceil(horizon * steps_per_year - 1e-9)
    switches = -horizon * cycles.processes[0].dynamics(measure)[1].generator.min()
    if dates * int(count) > _MAX_RECORDS or dates + switches > _MAX_STEPS:
        raise InputError(
            f"count, horizon and steps_per_year ask for too much: the limits are {_MAX_RECORDS:,} records, and "
            f"{_MAX_STEPS:,} steps and switches"
        )
    panel = _Panel(cycles, measure, count, cycles.problem.regimes.index(regime), correlation, seed)
    regimes, events = np.empty(dates, dtype=int), np.empty((2, dates), dtype=int)
    (states, scales), cycle = np.empty((2, dates, count)), np.empty((dates, count), dtype=np.int16)
    with np.errstate(all="ignore"), progress("simulating", dates) as advance:
        for date in range(dates):
            events[:, date] = panel.run(1 / steps_per_year)
            regimes[date], cycle[date] = panel.regime, panel.cycle
            states[date], scales[date] = panel.states(), np.exp(panel.log_scale)
            advance()
    if not np.isfinite(states).all():
        raise SolveError("a simulated state is not finite; shorten the horizon, or raise steps_per_year")
    return Cohort(
        np.arange(1, dates + 1) / steps_per_year, regimes, events[0], events[1], states, scales, cycle, cycles
    )


class _Panel:
    """The firms now. `position` is the log of a positive state."""

    def __init__(
        self, cycles: Cycles, measure: str, count: int, regime: int, correlation: ArrayLike, seed: int
    ) -> None:
        self.cycles, self.regime, self.random = cycles, regime, np.random.default_rng(seed)
        self.dynamics, regimes = cycles.processes[0].dynamics(measure)
        self.generator, self.positive = regimes.generator, cycles.problem.state.positive
        self.correlation = cycles.problem.per_regime(correlation, "correlation")
        if np.abs(self.correlation).max() > 1:
            raise InputError(f"correlation must be between -1 and 1, not {correlation!r}")
        with np.errstate(divide="ignore"):
            levels = cycles.starts, cycles.lower, cycles.upper
            self.starts, self.lower, self.upper = map(np.log, levels) if self.positive else levels
        self.position, self.cycle = np.full(count, self.starts[regime]), np.full(count, cycles.cycle_of[regime])
        self.log_scale = -self.position * self.positive
        self.events = np.zeros(2, dtype=int)

    def states(self) -> Array:
        return np.exp(self.position) if self.positive else self.position

    def run(self, years: float) -> Array:
        """Move on, and return the numbers of firms that stopped below and above."""
        self.events = np.zeros(2, dtype=int)
        while True:
            rates = np.maximum(self.generator[self.regime], 0.0)
            wait = self.random.exponential() / rates.sum()
            self._diffuse(min(wait, years))
            if wait >= years:
                return self.events
            years -= wait
            self.regime = int(self.random.choice(len(rates), p=rates / rates.sum()))
            self._restart_those_outside()

    def _diffuse(self, years: float) -> None:
        states, before, random = self.states(), self.position, self.random
        view = self.cycles.state_at(0, states)
        drift, volatility = (table[:, self.regime] for table in self.dynamics.coefficients(view))
        if self.positive:
            volatility = volatility / states
            drift = drift / states - volatility**2 / 2
        shared = self.correlation[self.regime]
        shock = shared * random.standard_normal() + math.sqrt(1 - shared**2) * random.standard_normal(len(states))
        self.position = after = before + drift * years + volatility * math.sqrt(years) * shock
        ends = self.lower[self.cycle, self.regime], self.upper[self.cycle, self.regime]
        chances = [np.exp(-2 * np.maximum((before - end) * (after - end), 0) / (volatility**2 * years)) for end in ends]
        draw = random.random(len(states))
        below = (after <= ends[0]) | ((draw < chances[0]) & (after < ends[1]))
        above = ~below & ((after >= ends[1]) | (1 - draw < chances[1]))
        # What is left of the step after a crossing is the new firm's first move.
        self._restart(below, above, after - np.where(below, ends[0], ends[1]))
        if (jumps := self.dynamics.jumps) is not None:
            arrivals = random.poisson(evaluate(jumps.rate, view, "the jump rate")[:, self.regime] * years)
            owners = np.arange(len(states)).repeat(arrivals)
            self.position += np.bincount(owners, jumps.size.sample(random, len(owners)), len(states))
        self._restart_those_outside()

    def _restart_those_outside(self) -> None:
        below = self.position <= self.lower[self.cycle, self.regime]
        self._restart(below, self.position >= self.upper[self.cycle, self.regime], np.zeros(len(below)))

    def _restart(self, below: Array, above: Array, carried: Array) -> None:
        if (stopped := below | above).any():
            self.events += np.count_nonzero(below), np.count_nonzero(above)
            position = self.starts[self.regime] + carried[stopped]
            self.log_scale[stopped] += (self.position[stopped] - position) * self.positive
            self.position[stopped], self.cycle[stopped] = position, self.cycles.cycle_of[self.regime]
