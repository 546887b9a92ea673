"""He and Xiong (2012): finite-maturity bonds that trade at a cost. With no cost it is Leland and Toft (1996).

Eqs. 12 and A7 are 0/0 with no liquidity premium or no payout, so they are evaluated in a form that has neither
singularity. With T the default time and m the maturity, a flow of `E[exp(-(r + l) T); T <= m]` until default is worth
`E[exp(-r T) (1 - exp(-l min(T, m))) / l]`, which gives each term of the rollover gain in eq. 11.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, erf, exp, pi, sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import exprel, log_ndtr, roots_legendre

from ._formulas import market_leverage, power_roots
from ._inputs import Array, require_nonnegative, require_positive, require_share, require_tax, states
from .first_passage import brownian_passage_probability


@dataclass(frozen=True)
class HeXiongValues:
    """Arrays over `at`; the probability is ordered (at, horizon). `new_bond` has face principal / maturity."""

    default_boundary: float
    equity: Array
    debt: Array
    new_bond: Array
    yield_spread: Array
    leverage: Array
    default_probability_q: Array


@dataclass(frozen=True)
class _Passage:
    """Moments of the default time T up to the maturity, by log distance to the boundary."""

    drift: float
    volatility: float
    maturity: float

    def _speed(self, discount: float) -> float:
        return sqrt(self.drift**2 + 2 * discount * self.volatility**2)

    def moments(self, distance: Array, discount: float) -> Array:
        """`E[exp(-discount T); T <= maturity]`, which is G of eq. 9, and the same weighted by T."""
        speed, deviation = self._speed(discount), self.volatility * sqrt(self.maturity)
        near, far = (
            np.exp(
                log_ndtr((signed * self.maturity - distance) / deviation)
                - (self.drift + signed) * distance / self.volatility**2
            )
            for signed in (speed, -speed)
        )
        return np.array([near + far, distance * (near - far) / speed if speed else np.nan * distance])

    def slopes(self, discount: float) -> Array:
        """The derivatives of `moments` in the distance, on the boundary."""
        speed, deviation = self._speed(discount), self.volatility * sqrt(self.maturity)
        score = speed * self.maturity / deviation
        mass, density = erf(score / sqrt(2)), exp(-(score**2) / 2) / sqrt(2 * pi)
        price = -(self.drift + speed * mass) / self.volatility**2 - 2 * density / deviation
        return np.array([[price], [mass / speed if speed else np.nan]])


def _rollover_annuities(
    moments: Callable[[float], Array], perpetual: Array | float, rate: float, premium: float, maturity: float
) -> tuple[Array, Array]:
    """The values of flows of `exp(-(rate + premium) maturity) F` and of G (eq. 9) until default, or their slopes."""
    early = moments(rate)[0]
    late = perpetual - early
    face = exp(-(rate + premium) * maturity) * (moments(0)[0] - early) / rate
    face += exp(-premium * maturity) * maturity * exprel(-rate * maturity) * late
    # The difference quotient of G in the discount rate, as the mean of its derivative. That is a mixture of
    # exponentials no steeper than premium * maturity, which this many nodes integrate to rounding error.
    nodes, weights = roots_legendre(10 + ceil(4 * sqrt(premium * maturity)))
    quotient = weights @ np.array([moments(rate + premium * (1 + node) / 2)[1] for node in nodes]) / 2
    return face, quotient + maturity * exprel(-premium * maturity) * late


def _bond_yield(price: float, coupon: float, face: float, maturity: float) -> float:
    """Eq. 10."""
    if price <= 0:
        return np.inf

    def excess(bond_yield: float) -> float:
        return coupon * maturity * exprel(-bond_yield * maturity) + face * exp(-bond_yield * maturity) - price

    zero_coupon = np.log(face / price) / maturity
    low, high = zero_coupon - 0.01 / maturity, max(2 * coupon / price, zero_coupon + np.log(2) / maturity) + 0.01
    return brentq(excess, low, high, xtol=1e-16, rtol=1e-15)


def he_xiong_values(
    *,
    rate: float,
    payout: float,
    volatility: float,
    tax: float,
    recovery: float,
    maturity: float,
    coupon: float,
    principal: float,
    trading_cost: float = 0.0,
    shock_intensity: float = 0.0,
    asset_value: float = 100.0,
    at: ArrayLike | None = None,
    horizons: ArrayLike = (),
) -> HeXiongValues:
    """The bond of eq. 8, its integral over maturities, its yield (eq. 10), the boundary (eq. 12) and equity (eq. A7).

    Raises `RuntimeError` when the boundary of eq. 12 is not positive or leaves equity negative above it.
    """
    require_positive(rate=rate, volatility=volatility, maturity=maturity, principal=principal)
    require_nonnegative(payout=payout, coupon=coupon, trading_cost=trading_cost, shock_intensity=shock_intensity)
    require_share(recovery=recovery)
    require_tax(tax=tax)
    assets, premium = states(at, asset_value=asset_value), trading_cost * shock_intensity
    passage = _Passage(rate - payout - volatility**2 / 2, volatility, maturity)
    decay, required = -power_roots(rate, rate - payout, volatility)[0], rate + premium
    consol = coupon / maturity / required
    excess_face = principal / maturity - consol
    riskless_outflow = ((1 - tax) * coupon - np.expm1(-required * maturity) * excess_face) / rate

    face_slope, recovery_slope = _rollover_annuities(passage.slopes, -decay, rate, premium, maturity)
    owed = riskless_outflow * decay + excess_face * face_slope[0] + consol * recovery_slope[0]
    boundary = float(owed / (1 + decay + recovery / maturity * recovery_slope[0]))
    if boundary <= 0:
        raise RuntimeError("no positive default boundary: the tax shield outweighs the debt service")
    excess_recovery = recovery * boundary / maturity - consol

    def equity_at(distance: Array) -> Array:
        face, recovered = _rollover_annuities(
            lambda discount: passage.moments(distance, discount), np.exp(-decay * distance), rate, premium, maturity
        )
        unlevered = boundary * np.expm1(distance) + (riskless_outflow - boundary) * np.expm1(-decay * distance)
        return np.where(distance > 0, unlevered - excess_face * face + excess_recovery * recovered, 0.0)

    flow_on_boundary = payout * boundary - (1 - tax) * coupon + (recovery * boundary - principal) / maturity
    if flow_on_boundary > 0 or equity_at(np.geomspace(1e-3, 5, 100)).min() < -1e-9 * principal:
        raise RuntimeError("equity is negative above the smooth-pasting boundary, so that boundary is not optimal")

    distance = np.maximum(np.log(assets / boundary), 0)
    default_price, timed_price = passage.moments(distance, required)
    repaid = exp(-required * maturity) * (1 - passage.moments(distance, 0)[0])
    new_bond = consol + excess_face * repaid + excess_recovery * default_price
    debt = consol * maturity + excess_face * (1 - default_price - repaid) / required
    debt += excess_recovery * (maturity * default_price - timed_price)
    new_bond = np.where(distance > 0, new_bond, recovery * assets / maturity)
    debt, equity = np.where(distance > 0, debt, recovery * assets), equity_at(distance)
    yields = np.array([_bond_yield(price, coupon / maturity, principal / maturity, maturity) for price in new_bond])
    probability = brownian_passage_probability(
        distance=distance, horizons=horizons, drift=passage.drift, volatility=volatility
    )
    return HeXiongValues(boundary, equity, debt, new_bond, yields - rate, market_leverage(debt, equity), probability)
