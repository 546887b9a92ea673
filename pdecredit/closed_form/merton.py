"""Merton (1974): one zero-coupon bond, with default only at its maturity."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from ._inputs import Array, require_finite, require_nonnegative, require_positive, states


@dataclass(frozen=True)
class MertonValues:
    """Arrays over `at`. `equity` is the call on the assets; `payout_value` prices what is paid out before maturity."""

    debt: Array
    equity: Array
    credit_spread: Array
    payout_value: Array


def merton_values(
    *,
    rate: float,
    volatility: float,
    principal: float,
    maturity: float,
    payout: float = 0.0,
    asset_value: float = 100.0,
    at: ArrayLike | None = None,
) -> MertonValues:
    """Debt, equity and the payouts before maturity, which add up to the asset value."""
    require_finite(rate=rate)
    require_nonnegative(payout=payout)
    require_positive(volatility=volatility, principal=principal, maturity=maturity)
    assets = states(at, asset_value=asset_value)
    riskless, deviation = principal * np.exp(-rate * maturity), volatility * np.sqrt(maturity)
    log_cover = np.log(assets / riskless) - payout * maturity
    distance = log_cover / deviation - deviation / 2
    log_price = np.logaddexp(log_ndtr(distance), log_cover + log_ndtr(-distance - deviation))
    return MertonValues(
        debt=riskless * np.exp(log_price),
        equity=riskless * (np.exp(log_cover) * ndtr(distance + deviation) - ndtr(distance)),
        credit_spread=-log_price / maturity,
        payout_value=-assets * np.expm1(-payout * maturity),
    )
