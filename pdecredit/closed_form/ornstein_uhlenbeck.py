"""First passage of an Ornstein-Uhlenbeck process, by numerical inversion of its Laplace transform."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp
from scipy.special import binom, exprel

from ._inputs import (
    Array,
    axis,
    horizon_axis,
    require_finite,
    require_nonnegative,
    require_positive,
    require_share,
    states,
)
from .first_passage import zero_coupon_spread

# Euler summation of the Bromwich integral aliases by exp(-_DAMPING) and magnifies rounding by exp(_DAMPING / 2).
_DAMPING = 23.0
_AVERAGED = 16
_EULER_WEIGHTS = binom(_AVERAGED, np.arange(_AVERAGED + 1)) / 2**_AVERAGED


@dataclass(frozen=True)
class StochasticDebtValues:
    """Curves ordered (at, horizon)."""

    default_probability_p: Array
    default_probability_q: Array
    credit_spread: Array


def _transform(starts: Array, discounts: NDArray, drift: float, reversion: float) -> NDArray:
    """`E[exp(-discount T)]` at unit volatility, as (start, discount), for increasing starts.

    Its logarithmic slope solves a Riccati equation that is stable towards the boundary.
    """
    count = len(discounts)

    def derivative(level: float, state: NDArray) -> NDArray:
        slope = state[:count]
        return np.concatenate([2 * discounts - slope * (slope + 2 * (drift - reversion * level)), slope])

    # The error of the frozen-drift slope dies out over this run-up.
    edges = np.concatenate([[0], starts, [starts[-1] + 20 / np.sqrt(2 * discounts[0].real)]])
    far_drift = drift - reversion * edges[-1]
    slope, increments = -far_drift - np.sqrt(far_drift**2 + 2 * discounts), []
    for span in zip(edges[:0:-1], edges[-2::-1], strict=True):
        path = solve_ivp(derivative, span, np.append(slope, 0 * slope), method="DOP853", rtol=1e-12, atol=1e-13)
        if not path.success:
            raise RuntimeError(f"the Laplace transform could not be integrated: {path.message}")
        slope = path.y[:count, -1]
        increments.append(path.y[count:, -1])
    return np.exp(-np.cumsum(increments[:0:-1], axis=0))


def _probability_by_time_one(starts: Array, drift: float, reversion: float) -> Array:
    """The Euler algorithm of Abate and Whitt, with more terms until two truncations agree."""
    for count in (48, 128, 512):
        order = np.arange(count)
        discounts = _DAMPING / 2 + 1j * np.pi * order
        terms = (-1.0) ** order * (_transform(starts, discounts, drift, reversion) / discounts).real
        sums = np.exp(_DAMPING / 2) * (np.cumsum(terms, axis=1) - terms[:, :1] / 2)
        longer, shorter = (sums[:, end - _AVERAGED - 1 : end] @ _EULER_WEIGHTS for end in (count, count - 5))
        if np.abs(longer - shorter).max() < 1e-10:
            return np.clip(longer, 0, 1)
    raise RuntimeError("the Laplace inversion did not converge: volatility is too small beside the drift")


def ornstein_uhlenbeck_passage_probability(
    *, distance: ArrayLike, horizons: ArrayLike, drift: float, mean_reversion: float, volatility: float
) -> Array:
    """The chance that `dx = (drift - mean_reversion x) dt + volatility dW` falls from `distance` to 0 by each horizon.

    Ordered (distance, horizon). The error is absolute, under about 1e-9, so tinier probabilities are not resolved.
    """
    require_finite(drift=drift)
    require_nonnegative(mean_reversion=mean_reversion)
    require_positive(volatility=volatility)
    starts, position = np.unique(axis("distance", distance), return_inverse=True)
    times = horizon_axis(horizons)
    probability = np.zeros((len(starts), len(times)))
    probability[starts <= 0] = 1
    for column, horizon in enumerate(times):
        deviation, reversion = volatility * np.sqrt(horizon), mean_reversion * horizon
        mean_at_horizon = starts * np.exp(-reversion) + drift * horizon * exprel(-reversion)
        # The noise is at most twice a Brownian maximum, so from further away the chance is below 1e-14.
        near = (starts > 0) & (np.minimum(starts, mean_at_horizon) < 16 * deviation)
        if near.any():
            scaled = starts[near] / deviation
            probability[near, column] = _probability_by_time_one(scaled, drift * horizon / deviation, reversion)
    return probability[position]


def stochastic_debt_values(
    *,
    rate: float,
    payout: float,
    volatility: float,
    default_ratio: float,
    mean_reversion: float,
    target: float,
    horizons: ArrayLike,
    debt_volatility: float = 0.0,
    debt_correlation: float = 0.0,
    sharpe_ratio: float = 0.22,
    bond_recovery: float = 0.3348,
    leverage: float = 0.33,
    at: ArrayLike | None = None,
) -> StochasticDebtValues:
    """Mean-reverting log leverage, as in Feldhütter and Schaefer (2023), with no jumps in debt.

    With no `debt_volatility` this is the model of Collin-Dufresne and Goldstein (2001).
    """
    require_finite(rate=rate, payout=payout, target=target, sharpe_ratio=sharpe_ratio, mean_reversion=mean_reversion)
    require_positive(volatility=volatility, default_ratio=default_ratio)
    require_nonnegative(debt_volatility=debt_volatility)
    require_share(bond_recovery=bond_recovery)
    if not abs(debt_correlation) <= 1:
        raise ValueError(f"debt_correlation must be between -1 and 1, got {debt_correlation!r}")
    variance = (volatility - debt_volatility) ** 2 + 2 * (1 - debt_correlation) * volatility * debt_volatility
    if variance == 0:
        raise ValueError("debt_volatility and debt_correlation cancel all the risk in leverage")
    distance, times = -np.log(states(at, leverage=leverage) * default_ratio), horizon_axis(horizons)
    asset_drift = rate + sharpe_ratio * volatility - payout - volatility**2 / 2
    drift, deviation = asset_drift - mean_reversion * (target + np.log(default_ratio)), np.sqrt(variance)
    physical, neutral = (
        ornstein_uhlenbeck_passage_probability(
            distance=distance, horizons=times, drift=shifted, mean_reversion=mean_reversion, volatility=deviation
        )
        for shifted in (drift, drift - sharpe_ratio * deviation)
    )
    return StochasticDebtValues(physical, neutral, zero_coupon_spread(neutral, times, bond_recovery))
