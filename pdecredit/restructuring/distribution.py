"""`cross_section`: the distribution of the state in the long run, or at a horizon."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array, checked_number
from pdecredit.credit.process import Measure
from pdecredit.errors import InputError, SolveError
from pdecredit.estimate import Estimate
from pdecredit.limits import MAX_HORIZON
from pdecredit.problem.boundaries import LOWER, UPPER
from pdecredit.problem.queries import checked_states
from pdecredit.problem.view import State, evaluate
from pdecredit.restructuring.cycles import Cycles
from pdecredit.restructuring.forward import Masses, at_a_horizon, in_the_long_run, of_restarts
from pdecredit.restructuring.population import cycles_of, one_life
from pdecredit.restructuring.result import Restructuring
from pdecredit.solution.solution import Solution, process_of

_MAX_STATES = 200
_EMPTY = 1e-12  # a regime with a smaller share has no conditional law
_BESIDE_A_LIMIT = 0.02 * 4.0 ** -np.arange(4)  # shares of the distance to the mean

Forward = Callable[[Cycles, Resolution, Sequence[float]], tuple[list[Masses], float]]
"""The masses on a grid with some knots, and one more number that must settle with them."""


def cross_section(
    firms: Restructuring | Solution,
    *,
    restart_at: ArrayLike | None = None,
    measure: Measure = "p",
    horizon: float | None = None,
    regime: str | int = 0,
) -> "CrossSection":
    """The distribution over states and regimes: in the long run, or among the survivors after a `horizon` from the
    state's `start` in one `regime`.

    In the long run, a firm that stops is replaced. Those of a `Restructuring` issue afresh. Those of a `Solution` start
    again at `restart_at`, one state or one for each regime. Regimes are common to all firms, so this is the time
    average of their cross-section.
    """
    if isinstance(firms, Solution) and restart_at is None:
        first = firms.problem.regimes.index(regime)
        if horizon is not None:
            years = checked_number("horizon", horizon, 1e-6, MAX_HORIZON)
            forward = partial(at_a_horizon, measure=measure, regime=first, horizon=years)
            return CrossSection(one_life(firms, measure, first), forward, lasting=False)
        if not process_of(firms).stopping_sides:
            return CrossSection(one_life(firms, measure), partial(in_the_long_run, measure=measure, regime=first))
    cycles = cycles_of(firms, restart_at)
    if horizon is not None:
        raise InputError("a horizon is for the survivors of a Solution; for firms that restart, use simulate_cohort")
    return CrossSection(cycles, partial(of_restarts, measure=measure))


class CrossSection:
    """`regime_share` is the share in each regime, and `survival` the share that has not stopped by any horizon.
    `default_rate` and `restructuring_rate` are the shares of firms that reach the lower and the upper boundary in a
    year, given the regime; a wave counts in the regime that sets it off."""

    def __init__(self, cycles: Cycles, forward: Forward, *, lasting: bool = True) -> None:
        self._cycles, self._forward = cycles, forward
        self._solved: dict[tuple[int, Resolution], tuple[list[Masses], float]] = {}

        def rates(cycles: Cycles, resolution: Resolution) -> Array:
            masses, total = self._on(cycles, resolution)
            shares, stops = _shares(masses), cycles.processes[0].stopping_sides
            if not shares.sum() > _EMPTY:
                raise InputError("next to nothing survives to that horizon")
            ending = [
                _given_regime(masses, [(each.weights * each.part.stopped(side)).sum(axis=0) for each in masses])
                * (side in stops)
                for side in (LOWER, UPPER)
            ]
            return np.concatenate([shares / shares.sum(), *ending, [total]])

        try:  # the length of a cycle settles only if firms come back
            found = cycles.refined(rates, "the stationary distribution" if lasting else "the distribution")
        except SolveError as error:
            cause = ". There may be no stationary distribution, as when firms can drift away from every boundary"
            raise SolveError(f"{error}{cause * lasting}") from None
        count = len(cycles.problem.regimes)
        self._defined = np.where(found.value[:count] > _EMPTY, 1.0, np.nan)
        self.regime_share = self._shaped(_within(found[:count], 1.0))
        self.default_rate = self._shaped(_within(found[count : 2 * count], np.inf) * self._defined)
        self.restructuring_rate = self._shaped(_within(found[2 * count : -1], np.inf) * self._defined)
        self.survival = Estimate(1.0) if lasting else _within(found[-1], 1.0)

    def mean(self, function: Callable[[State], Any]) -> Estimate:
        """The mean of `function(s)` over the firms, given each regime. `s` holds the state and the claims."""
        return self._shaped(self._mean(function) * self._defined)

    def _mean(self, function: Callable[[State], Any]) -> Estimate:
        def compute(cycles: Cycles, resolution: Resolution) -> Array:
            masses, totals = self._on(cycles, resolution)[0], []
            for cycle, each in enumerate(masses):
                values = evaluate(function, cycles.state_at(cycle, each.part.candidate.grid.x), "the function")
                if not np.isfinite(values[each.running != 0]).all():
                    raise InputError("the function must be finite wherever a firm can be")
                totals.append(np.where(each.running != 0, each.running * values, 0.0).sum(axis=0))
            return _given_regime(masses, totals)

        return self._cycles.refined(compute, "the mean, which may be infinite,")

    def share_below(self, at: ArrayLike) -> Estimate:
        """The share at or below each state, given each regime: the distribution function, by (regime, at)."""
        points, (low, high) = self._checked(at), self._cycles.problem.state.limits
        flat = points.ravel()
        found = Estimate(np.ones((len(self._defined), len(flat))))
        if (inside := (flat > low) & (flat < high)).any():
            shares = self._below(flat[inside])
            found.value[:, inside], found.error[:, inside] = shares.value, shares.error
        if (flat == low).any():
            found.value[:, flat == low], found.error[:, flat == low] = (part[:, None] for part in self._atom(low))
        return self._by_state(_within(found, 1.0), points)

    def _below(self, points: Array) -> Estimate:
        def shares(each: Masses) -> Array:
            grid = each.part.candidate.grid
            middles = (grid.x[grid.pattern.first] + grid.x[grid.pattern.last])[grid.pattern.segment] / 2
            return np.asarray((middles < points[:, None]) @ each.running)

        return self._at_knots(points, shares, "the distribution")

    def _atom(self, limit: float) -> tuple[Array, Array]:
        """The share at the lower limit, and its error. The share near it goes as a power of the distance, which no grid
        resolves to the end; so that is extrapolated, twice over (Aitken 1926)."""
        typical = float(np.nanmax(self._mean(lambda s: s.x).value)) - limit
        if not typical > _EMPTY * abs(limit):
            return np.ones(len(self._defined)), np.zeros(len(self._defined))
        shares = self._below(limit + typical * _BESIDE_A_LIMIT)
        steps = np.diff(shares.value, axis=1)
        with np.errstate(all="ignore"):
            ratios = np.clip(np.nan_to_num(steps[:, 1:] / steps[:, :-1]), 0.0, 0.9)
        further, nearer = (shares.value[:, 2:] + steps[:, 1:] * ratios / (1 - ratios)).T
        return nearer, np.abs(nearer - further) + shares.error[:, 1:].max(axis=1) / (1 - ratios[:, 1]) ** 2

    def density(self, at: ArrayLike) -> Estimate:
        """The density per unit of the state, given each regime, by (regime, at). It leaves out any atom at a limit."""
        points = self._checked(at)
        found = self._at_knots(points.ravel(), lambda each: each.density(points.ravel()), "the density")
        return self._by_state(_within(found, np.inf), points)

    def _checked(self, at: ArrayLike) -> Array:
        if (points := checked_states(self._cycles.problem.state, at)).size > _MAX_STATES:
            raise InputError(f"at must hold at most {_MAX_STATES} states, as each one is a knot of the grid")
        return points

    def _at_knots(self, points: Array, read: Callable[[Masses], Array], what: str) -> Estimate:
        """By (regime, point): what `read` finds by (point, regime), on grids with a knot at each point."""

        def compute(cycles: Cycles, resolution: Resolution) -> Array:
            masses = self._forward(cycles, resolution, points.tolist())[0]
            return _given_regime(masses, [*map(read, masses)]).T

        return self._cycles.refined(compute, what)

    def _on(self, cycles: Cycles, resolution: Resolution) -> tuple[list[Masses], float]:
        if (key := (id(cycles), resolution)) not in self._solved:
            self._solved[key] = self._forward(cycles, resolution, ())
        return self._solved[key]

    def _by_state(self, found: Estimate, points: Array) -> Estimate:
        found = found * self._defined[:, None]
        return self._shaped(found, "at") if points.ndim else self._shaped(found[:, 0])

    def _shaped(self, estimate: Estimate, *axes: str) -> Estimate:
        labelled = estimate.labelled("regime", *axes)
        return labelled if self._cycles.problem.has_regimes else labelled[0]


def _shares(masses: list[Masses]) -> Array:
    return np.sum([each.running.sum(axis=0) for each in masses], axis=0)


def _given_regime(masses: list[Masses], totals: list[Array]) -> Array:
    """The sum of each cycle's totals, whose last axis is the regime, over that regime's share; 0 if it has none."""
    shares = _shares(masses)
    return np.sum(totals, axis=0) / np.where(shares > _EMPTY * shares.sum(), shares, np.inf)


def _within(estimate: Estimate, most: float) -> Estimate:
    return Estimate(np.clip(estimate.value, 0.0, most), estimate.error)
