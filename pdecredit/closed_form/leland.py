"""Leland (1994), a consol with endogenous default, and Leland (1998), debt retired at a constant rate."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._formulas import market_leverage, power_roots
from ._inputs import Array, require_nonnegative, require_positive, require_share, require_tax, states
from .first_passage import brownian_passage_probability


@dataclass(frozen=True)
class LelandValues:
    """Arrays over `at`; the probability is ordered (at, horizon)."""

    coupon: float
    default_boundary: float
    debt: Array
    equity: Array
    leverage: Array
    default_probability_q: Array


def leland_values(
    *,
    rate: float,
    volatility: float,
    tax: float,
    recovery: float,
    coupon: float | Literal["optimal"],
    payout: float = 0.0,
    rollover: float = 0.0,
    principal: float = 0.0,
    asset_value: float = 100.0,
    at: ArrayLike | None = None,
    horizons: ArrayLike = (),
) -> LelandValues:
    """The 1994 model, or the 1998 model when a share `rollover` of `principal` is retired and reissued each year.

    An "optimal" coupon maximises debt plus equity at `asset_value`, and is for the consol only.
    """
    require_positive(rate=rate, volatility=volatility)
    require_nonnegative(payout=payout, rollover=rollover, principal=principal)
    require_share(recovery=recovery)
    require_tax(tax=tax)
    assets = states(at, asset_value=asset_value)
    decay = -power_roots(rate, rate - payout, volatility)[0]
    debt_decay = -power_roots(rate + rollover, rate - payout, volatility)[0]
    if coupon == "optimal":
        if rollover > 0 or tax == 0:
            raise ValueError('an "optimal" coupon needs a positive tax and no rollover')
        boundary_per_coupon = (1 - tax) * decay / (rate * (1 + decay))
        default_price = 1 / (1 + decay + (1 - recovery) * (1 - tax) * decay / tax)
        coupon = float(asset_value * default_price ** (1 / decay) / boundary_per_coupon)
    require_positive(coupon=coupon)

    riskless, shield = (coupon + rollover * principal) / (rate + rollover), tax * coupon / rate
    boundary = (riskless * debt_decay - shield * decay) / (1 + (1 - recovery) * decay + recovery * debt_decay)
    if boundary <= 0:
        raise RuntimeError("no positive default boundary: the tax shield outweighs the debt service")
    shortfall, default_cost = riskless - recovery * boundary, shield + (1 - recovery) * boundary
    if boundary + shortfall * debt_decay**2 - default_cost * decay**2 < 0:
        raise RuntimeError("equity is negative just above the smooth-pasting boundary, so that boundary is not optimal")

    distance = np.maximum(np.log(assets / boundary), 0)
    # Written as changes from the boundary, which keeps small equity values accurate.
    debt_gain = -shortfall * np.expm1(-debt_decay * distance)
    debt = recovery * np.minimum(assets, boundary) + debt_gain
    equity = boundary * np.expm1(distance) - default_cost * np.expm1(-decay * distance) - debt_gain
    probability = brownian_passage_probability(
        distance=distance, horizons=horizons, drift=rate - payout - volatility**2 / 2, volatility=volatility
    )
    return LelandValues(coupon, boundary, debt, equity, market_leverage(debt, equity), probability)
