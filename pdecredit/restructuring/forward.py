"""The stationary distribution of firms that restart, from the forward equation.

The forward equation is the transpose of the backward one. Its solution holds the expected time that one cycle
spends at each node, and on stopped nodes the chance of ending there. These are weights of a high-order quadrature,
so they give means and shares accurately, but are not themselves a density.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.credit.process import Measure
from pdecredit.errors import InputError, SolveError
from pdecredit.estimate import Estimate
from pdecredit.limits import MAX_HORIZON
from pdecredit.linear.matrix import Matrix
from pdecredit.problem.boundaries import CONTINUE, LOWER, UPPER
from pdecredit.problem.queries import checked_states
from pdecredit.problem.view import State, evaluate
from pdecredit.restructuring.cycles import Cycles, Discretised
from pdecredit.restructuring.population import cycles_of
from pdecredit.restructuring.result import Restructuring
from pdecredit.solution.solution import Solution

_MAX_STATES = 200


class _Masses(NamedTuple):
    """For one cycle, by (node, regime): the share of all firms, and the shares that end on each side in a year."""

    x: Array
    running: Array
    ending: dict[int, Array]


def cross_section(
    firms: Restructuring | Solution, *, restart_at: ArrayLike | None = None, measure: Measure = "p"
) -> "CrossSection":
    """The long-run distribution over states and regimes of a firm that is replaced whenever it stops.

    The firms of a `Restructuring` issue afresh. Those of a `Solution` start again at `restart_at`, one state or one
    for each regime. Regimes are common to all firms, so this is the time average of their cross-section.
    """
    return CrossSection(cycles_of(firms, restart_at), measure)


class CrossSection:
    """`regime_share` is the share of time in each regime. `default_rate` and `restructuring_rate` are the shares of
    firms that reach the lower and the upper boundary in a year, given the regime; a wave counts in the regime that
    sets it off."""

    def __init__(self, cycles: Cycles, measure: str) -> None:
        self._cycles, self._measure = cycles, measure
        self._solved: dict[Resolution, tuple[list[_Masses], float]] = {}
        self._shares = cycles.processes[0].dynamics(measure)[1].stationary()
        self._divisor = np.where(self._shares > 1e-12, self._shares, np.nan)

        def rates(resolution: Resolution) -> Array:
            masses, years = self._on(resolution)
            ending = [sum(part.ending[side].sum(axis=0) for part in masses) for side in (LOWER, UPPER)]
            running = sum(part.running.sum(axis=0) for part in masses)
            return np.append(np.nan_to_num(np.array([running, *ending]) / self._divisor), years)

        try:  # the length of a cycle settles only if firms come back
            found = cycles.refined(rates, "the stationary distribution")
        except SolveError as error:
            raise SolveError(
                f"{error}. There may be no stationary distribution, as when firms can drift away from every boundary"
            ) from None
        count, defined = len(self._shares), self._divisor / self._divisor
        self.regime_share = self._shaped(found[:count] * self._shares)
        self.default_rate = self._shaped(_not_negative(found[count : 2 * count]) * defined)
        self.restructuring_rate = self._shaped(_not_negative(found[2 * count : -1]) * defined)

    def mean(self, function: Callable[[State], Any]) -> Estimate:
        """The mean of `function(s)` over the firms, given each regime. `s` holds the state and the claims."""

        def compute(resolution: Resolution) -> Array:
            total = np.zeros(len(self._shares))
            for cycle, part in enumerate(self._on(resolution)[0]):
                values = evaluate(function, self._cycles.state_at(cycle, part.x), "the function")
                if not np.isfinite(values[part.running != 0]).all():
                    raise InputError("the function must be finite wherever a firm can be")
                total += np.where(part.running != 0, part.running * values, 0.0).sum(axis=0)
            return np.nan_to_num(total / self._divisor)

        found = self._cycles.refined(compute, "the mean, which may be infinite,")
        return self._shaped(found * (self._divisor / self._divisor))

    def share_below(self, at: ArrayLike) -> Estimate:
        """The share of firms below each state, given each regime: the distribution function, by (regime, at)."""
        points = checked_states(self._cycles.problem.state, at)
        if points.size > _MAX_STATES:
            raise InputError(f"at must hold at most {_MAX_STATES} states, as each one is a knot of the grid")

        def compute(resolution: Resolution) -> Array:
            masses = _solve(self._cycles, self._measure, resolution, points.ravel().tolist())[0]
            below = sum(part.running.T @ (part.x[:, None] < points.ravel()) for part in masses)
            return np.nan_to_num(below / self._divisor[:, None])

        found = self._cycles.refined(compute, "the distribution")
        found = Estimate(np.clip(found.value, 0, 1), found.error) * (self._divisor / self._divisor)[:, None]
        return self._shaped(found, "at") if points.ndim else self._shaped(found[:, 0])

    def _on(self, resolution: Resolution) -> tuple[list[_Masses], float]:
        if resolution not in self._solved:
            self._solved[resolution] = _solve(self._cycles, self._measure, resolution, ())
        return self._solved[resolution]

    def _shaped(self, estimate: Estimate, *axes: str) -> Estimate:
        labelled = estimate.labelled("regime", *axes)
        return labelled if self._cycles.problem.has_regimes else labelled[0]


def _not_negative(estimate: Estimate) -> Estimate:
    return Estimate(np.maximum(estimate.value, 0.0), estimate.error)


def _solve(cycles: Cycles, measure: str, resolution: Resolution, knots: Sequence[float]) -> tuple[list[_Masses], float]:
    """The masses of each cycle, and the mean years between restarts."""
    parts, count = cycles.discretise(measure, resolution, [MAX_HORIZON], knots=knots), len(cycles.starts)
    begun = [np.flatnonzero(cycles.cycle_of == cycle) for cycle in range(len(parts))]
    visits = [_visits(part, regimes) for part, regimes in zip(parts, begun, strict=True)]
    following = np.zeros((count, count))  # the chance that a start in one regime is followed by one in another
    for part, regimes, weights in zip(parts, begun, visits, strict=True):
        following[regimes] = (weights * ~part.stopped(CONTINUE)[..., None]).sum(axis=0).T
    if not np.isfinite(following).all():
        raise SolveError("the forward equation is singular")
    balance = np.vstack([following.T - np.eye(count), np.ones(count)])
    starts = np.linalg.lstsq(balance, np.eye(count + 1)[-1])[0]
    mixed = [weights @ starts[regimes] for regimes, weights in zip(begun, visits, strict=True)]
    years = float(sum((weights * part.operator.equation).sum() for part, weights in zip(parts, mixed, strict=True)))
    masses = [
        _Masses(
            part.candidate.grid.x,
            weights * part.operator.equation / years,
            {side: weights * part.stopped(side) / years for side in (LOWER, UPPER)},
        )
        for part, weights in zip(parts, mixed, strict=True)
    ]
    return masses, years


def _visits(part: Discretised, regimes: Array) -> Array:
    """The forward equation with a unit source at the start in each of these regimes, by (node, regime, source)."""
    operator, shape = part.operator, (*part.candidate.shape, len(regimes))
    sources = np.zeros(shape)
    for place, regime in enumerate(regimes):
        sources[part.nodes[regime], regime, place] = part.weights[regime]
    rows, columns, entries = operator.triplets()
    scale = 1 / np.maximum(np.bincount(rows, np.abs(entries), operator.size), 1.0)
    diagonal = operator.is_value.ravel() - np.bincount(rows, entries, operator.size)
    factors = Matrix(columns, rows, entries * scale[rows], operator.size).factorise(diagonal * scale)
    scale = scale.reshape(*shape[:2], 1)
    found = factors.solve(sources) * scale
    # One step of refinement, with each row's flows cancelling exactly, so that narrow segments leak no mass.
    for place in range(len(regimes)):
        weights = found[..., place].ravel()
        flows = entries * weights[rows]
        net = np.bincount(columns, flows, operator.size) - np.bincount(rows, flows, operator.size)
        sources[..., place] -= net.reshape(shape[:2]) + found[..., place] * operator.is_value
    return np.asarray(found + factors.solve(sources) * scale)
