"""Default by simulating assets, variance and debt as the paper writes them (eqs. 21 to 24 and 27).

It shares nothing with the solver, not even the reduction to leverage.
"""

import math
from typing import NamedTuple

import numpy as np

import pdecredit as pc


class Firm(NamedTuple):
    """Risk-neutral parameters, named as in the models."""

    leverage: float
    default_ratio: float
    rate: float
    payout: float
    variance: float
    variance_reversion: float = 0.0
    long_run_variance: float = 0.0
    variance_volatility: float = 0.0
    variance_correlation: float = 0.0
    jump_rate: float = 0.0
    jump_mean: float = 0.0
    jump_volatility: float = 0.0
    mean_reversion: float = 0.0
    target: float = 0.0
    debt_volatility: float = 0.0
    debt_correlation: float = 0.0
    debt_jump_rate: float = 0.0
    debt_jump_mean: float = 0.0
    debt_jump_volatility: float = 0.0


def default_probability(
    firm: Firm, horizons: list[float], *, paths: int, steps_a_year: int, bridge: bool = True, seed: int = 0
) -> tuple[pc.Array, pc.Array]:
    """The probability at each horizon and its standard error.

    With `bridge`, each path carries its chance of not having crossed the boundary between steps.
    """
    random, step = np.random.default_rng(seed), 1 / steps_a_year
    assets, debt = np.zeros(paths), np.full(paths, math.log(firm.leverage))
    variance, alive = np.full(paths, firm.variance), np.ones(paths)
    growth = firm.rate - firm.payout - firm.jump_rate * firm.jump_mean
    with_variance, with_debt = firm.variance_correlation, firm.debt_correlation
    own = math.sqrt(1 - with_variance**2 - with_debt**2)
    # The exact pull of a mean-reverting drift over one step.
    variance_pull, debt_pull = (-math.expm1(-rate * step) for rate in (firm.variance_reversion, firm.mean_reversion))
    jumps = [
        (assets, firm.jump_rate, math.log1p(firm.jump_mean) - firm.jump_volatility**2 / 2, firm.jump_volatility),
        (debt, firm.debt_jump_rate, firm.debt_jump_mean, firm.debt_jump_volatility),
    ]

    def room() -> pc.Array:
        return np.maximum(assets - debt - math.log(firm.default_ratio), 0.0)

    def jump(years: float) -> None:
        for level, rate, mean, volatility in jumps:
            hit = random.integers(paths, size=random.poisson(rate * years * paths))
            np.add.at(level, hit, random.normal(mean, volatility, len(hit)))
        alive[room() == 0] = 0.0

    found, ends = [], {round(horizon * steps_a_year) for horizon in horizons}
    for count in range(1, max(ends) + 1):
        jump(step / 2)
        shocks, before = random.standard_normal((3, paths)) * math.sqrt(step), room()
        now = np.maximum(variance, 0.0)
        pull = variance_pull * (firm.long_run_variance - now)
        variance += pull + firm.variance_volatility * np.sqrt(now) * shocks[1]
        average = now + pull / 2
        volatility = np.sqrt(average)
        debt += debt_pull * (firm.target - (debt - assets)) + firm.debt_volatility * shocks[2]
        shock = own * shocks[0] + with_variance * shocks[1] + with_debt * shocks[2]
        assets += (growth - average / 2) * step + volatility * shock
        if bridge:
            risk = average + firm.debt_volatility**2 - 2 * with_debt * firm.debt_volatility * volatility
            alive *= -np.expm1(-2 * before * room() / (np.maximum(risk, 1e-12) * step))
        jump(step / 2)
        if count in ends:
            found.append((1 - alive.mean(), alive.std() / math.sqrt(paths)))
    probability, error = np.array(found).T
    return probability, error
