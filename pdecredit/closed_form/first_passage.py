"""First passage of a Brownian motion with drift, and the Black-Cox model built on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from ._inputs import Array, axis, horizon_axis, require_finite, require_positive, require_share, states


@dataclass(frozen=True)
class BlackCoxValues:
    """Curves ordered (at, horizon)."""

    default_probability_p: Array
    default_probability_q: Array
    credit_spread: Array
    cds_premium: Array


def brownian_passage_probability(*, distance: ArrayLike, horizons: ArrayLike, drift: float, volatility: float) -> Array:
    """The chance that `distance + drift t + volatility W` reaches zero by each horizon, as (distance, horizon).

    This is eq. 35 of Feldhütter and Schaefer (2023). It is 1 where the distance is not positive.
    """
    require_finite(drift=drift)
    require_positive(volatility=volatility)
    start, time = np.maximum(axis("distance", distance), 0)[:, None], horizon_axis(horizons)
    deviation = volatility * np.sqrt(time)
    # The reflected term is a huge exponential times a tiny tail, so their logarithms are added.
    reflected = np.exp(log_ndtr((drift * time - start) / deviation) - 2 * drift * start / volatility**2)
    return np.where(start > 0, np.minimum(ndtr(-(start + drift * time) / deviation) + reflected, 1), 1.0)


def zero_coupon_spread(default_probability: Array, horizons: Array, bond_recovery: float) -> Array:
    """Eq. 17 of Feldhütter and Schaefer (2023); infinite for a certain and total loss."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-(1 - bond_recovery) * default_probability) / horizons


def black_cox_values(
    *,
    rate: float,
    payout: float,
    volatility: float,
    default_ratio: float,
    horizons: ArrayLike,
    debt_growth: float = 0.043,
    sharpe_ratio: float = 0.22,
    bond_recovery: float = 0.3348,
    leverage: float = 0.33,
    at: ArrayLike | None = None,
) -> BlackCoxValues:
    """Default when assets fall to `default_ratio` times a debt that grows at a constant rate.

    Both legs of the swap are paid at quarter ends with no accrual, and a short last period ends at the horizon.
    Its premium is infinite for a firm already in default.
    """
    require_finite(rate=rate, payout=payout, debt_growth=debt_growth, sharpe_ratio=sharpe_ratio)
    require_positive(volatility=volatility, default_ratio=default_ratio)
    require_share(bond_recovery=bond_recovery)
    distance, times = -np.log(states(at, leverage=leverage) * default_ratio), horizon_axis(horizons)
    neutral_drift = rate - payout - volatility**2 / 2 - debt_growth

    def probability(dates: Array, drift: float) -> Array:
        return brownian_passage_probability(distance=distance, horizons=dates, drift=drift, volatility=volatility)

    premium = np.empty((len(distance), len(times)))
    for column, horizon in enumerate(times):
        dates = np.append(np.arange(0.25, horizon, 0.25), horizon)
        defaulted, discount = probability(dates, neutral_drift), np.exp(-rate * dates)
        protection = (1 - bond_recovery) * np.diff(defaulted, prepend=0) @ discount
        with np.errstate(divide="ignore", invalid="ignore"):
            premium[:, column] = protection / ((1 - defaulted) @ (discount * np.diff(dates, prepend=0)))
    neutral = probability(times, neutral_drift)
    physical = probability(times, neutral_drift + sharpe_ratio * volatility)
    return BlackCoxValues(physical, neutral, zero_coupon_spread(neutral, times, bond_recovery), premium)
