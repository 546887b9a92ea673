"""A claim's instantaneous expected excess return and risk, with regime switches and jumps included."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.credit.process import Process
from pdecredit.equations.candidate import Candidate
from pdecredit.estimate import Estimate
from pdecredit.problem.jumps import JumpSize, quadrature
from pdecredit.problem.view import evaluate, generator_at
from pdecredit.solver.solved import Solved


class Exposure(NamedTuple):
    """By (point, regime): the value, its slope, and (by a further regime) its jump on a switch."""

    value: Estimate
    slope: Estimate
    switch: Estimate


def exposure(solved: Solved, claims: tuple[str, ...], points: Array) -> Exposure:
    value, slope = (sum(solved.table(name, points, order) for name in claims) for order in (0, 1))
    assert isinstance(value, Estimate) and isinstance(slope, Estimate)
    switch = (value[:, None, :] - value[:, :, None]) * (1 - np.eye(value.shape[1]))
    return Exposure(Estimate(np.where(value.value != 0, value.value, np.nan), value.error), slope, switch)


def sharpe_ratio(process: Process, solved: Solved, claims: tuple[str, ...], points: Array) -> Estimate:
    held, ones = exposure(solved, claims, points), np.ones(len(process.problem.regimes))
    premium, variance = 0.0 * held.value, 0.0 * held.value
    for measure, sign in (("p", 1), ("q", -1)):
        state, regimes = process.dynamics(measure)
        view = process.state_at(points)
        drift, volatility = state.coefficients(view)
        premium = premium + sign * drift * held.slope
        if state.jumps is not None:
            rate = evaluate(state.jumps.rate, view, "the jump rate")
            mean, square = _after_jump(solved, claims, points, state.jumps.size, held.value)
            premium = premium + sign * rate * mean
            variance = variance + (measure == "p") * rate * square
        if measure == "p":
            switching = generator_at(regimes, view)
            variance = variance + (volatility * held.slope) ** 2 + (held.switch**2 * np.abs(switching)) @ ones
        else:
            premium = premium + (held.switch * (switching - generator_at(regimes, view))) @ ones
    return premium / variance**0.5 * np.sign(held.value.value)


def _after_jump(
    solved: Solved, claims: tuple[str, ...], points: Array, size: JumpSize, value: Estimate
) -> tuple[Estimate, Estimate]:
    """The mean and mean square of the change in value at a jump, by Gauss's rule on panels between the knots."""
    positive, grid = solved.problem.state.positive, solved.main.grid
    knots = grid.x[grid.pattern.first]
    means, squares = [], []
    for row, point in enumerate(points):
        sizes, masses = quadrature(size, np.log(knots / point) if positive else knots - point)
        landings = point * np.exp(sizes) if positive else point + sizes
        change = solved.refined.estimate(partial(_total, claims=claims, points=landings), 0.0) - value[row]
        means.append(masses @ change)
        squares.append(masses @ change**2)
    mean, square = (Estimate([e.value for e in found], [e.error for e in found]) for found in (means, squares))
    return mean, square


def _total(level: Candidate, claims: tuple[str, ...], points: Array) -> Array:
    return np.sum([level.at(name, points) for name in claims], axis=0)


def beta(
    process: Process,
    solved: Solved,
    claims: tuple[str, ...],
    points: Array,
    market_volatility: Array,
    correlation: Array,
    market_level: Array,
) -> Estimate:
    """Against a market whose Brownian shock has `correlation` with the state's, and whose price is
    proportional to `market_level` in each regime. Jumps in the state are taken to be its own."""
    held, ones = exposure(solved, claims, points), np.ones(len(market_level))
    state, regimes = process.dynamics("p")
    volatility = state.coefficients(process.state_at(points))[1]
    market_jump = market_level[None, :] / market_level[:, None] - 1
    covariance = held.slope * (volatility * correlation * market_volatility)
    covariance = covariance + (held.switch * (regimes.generator * market_jump)) @ ones
    return covariance / held.value / (market_volatility**2 + (regimes.generator * market_jump**2).sum(axis=1))
