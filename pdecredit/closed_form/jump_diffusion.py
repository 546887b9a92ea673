"""Rollover debt with endogenous default when assets have double-exponential jumps (Chen and Kou, 2009)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ._formulas import market_leverage
from ._inputs import Array, require_nonnegative, require_positive, require_share, require_tax, states


@dataclass(frozen=True)
class JumpDiffusionValues:
    """Arrays over `at`."""

    default_boundary: float
    debt: Array
    equity: Array
    leverage: Array


@dataclass(frozen=True)
class _LogAssets:
    growth: float
    volatility: float
    up_rate: float
    down_rate: float
    up_decay: float
    down_decay: float

    def default_claims(self, discount: float) -> tuple[Array, Array, Array]:
        """Exponents, and their weights in the prices of 1 and of assets over the boundary, both paid at default.

        The weights match the payoff on the boundary, and its mean over the exponential overshoot.
        """
        pole = self.down_decay
        compensator = self.up_rate / (self.up_decay - 1) - self.down_rate / (pole + 1)
        drift = self.growth - self.volatility**2 / 2 - compensator

        def without_falls(decay: float) -> float:
            rises = self.up_rate / (self.up_decay + decay)
            return decay * (self.volatility**2 * decay / 2 - drift - rises) - discount

        def cleared_of_pole(decay: float) -> float:
            return (pole - decay) * without_falls(decay) + self.down_rate * decay

        top = 2 * pole
        while without_falls(top) <= 2 * self.down_rate:
            top *= 2
        if self.down_rate == 0:
            return np.array([-brentq(without_falls, 0, top, xtol=1e-300, rtol=1e-15)]), np.ones(1), np.ones(1)
        slow, fast = (brentq(cleared_of_pole, *ends, xtol=1e-300, rtol=1e-15) for ends in ((0, pole), (pole, top)))
        unit, assets = (
            np.array([(pole - slow) * (fast + power), (fast - pole) * (slow + power)]) / (fast - slow) / (pole + power)
            for power in (0, 1)
        )
        return -np.array([slow, fast]), unit, assets


def jump_diffusion_values(
    *,
    rate: float,
    volatility: float,
    tax: float,
    recovery: float,
    coupon: float,
    principal: float,
    rollover: float,
    jump_rate: float,
    up_probability: float,
    up_decay: float,
    down_decay: float,
    payout: float = 0.0,
    asset_value: float = 100.0,
    at: ArrayLike | None = None,
) -> JumpDiffusionValues:
    """Leland's (1998) firm with risk-neutral jumps, compensated so that assets still grow at rate - payout.

    A jump in log assets is exponential: up with mean 1 / `up_decay`, or down with mean 1 / `down_decay`.
    Default pays `recovery` times the assets after any jump.
    """
    require_positive(rate=rate, volatility=volatility, up_decay=up_decay, down_decay=down_decay)
    require_nonnegative(payout=payout, coupon=coupon, principal=principal, rollover=rollover, jump_rate=jump_rate)
    require_share(recovery=recovery, up_probability=up_probability)
    require_tax(tax=tax)
    if up_decay <= 1:
        raise ValueError(f"up_decay must exceed 1 for assets to have a finite mean, got {up_decay!r}")
    assets, up_rate = states(at, asset_value=asset_value), jump_rate * up_probability
    process = _LogAssets(rate - payout, volatility, up_rate, jump_rate - up_rate, up_decay, down_decay)
    firm_powers, firm_unit, firm_assets = process.default_claims(rate)
    debt_powers, debt_unit, debt_assets = process.default_claims(rate + rollover)
    riskless, shield = (coupon + rollover * principal) / (rate + rollover), tax * coupon / rate

    owed = shield * firm_unit @ firm_powers - riskless * debt_unit @ debt_powers
    boundary = float(owed / (1 - (1 - recovery) * firm_assets @ firm_powers - recovery * debt_assets @ debt_powers))
    if boundary <= 0:
        raise RuntimeError("no positive default boundary: the tax shield outweighs the debt service")
    firm_loss = shield * firm_unit + (1 - recovery) * boundary * firm_assets
    debt_loss = riskless * debt_unit - recovery * boundary * debt_assets
    if boundary - firm_loss @ firm_powers**2 + debt_loss @ debt_powers**2 < 0:
        raise RuntimeError("equity is negative just above the smooth-pasting boundary, so that boundary is not optimal")

    distance = np.maximum(np.log(assets / boundary), 0)
    debt_gain = -np.expm1(np.outer(distance, debt_powers)) @ debt_loss
    debt = recovery * np.minimum(assets, boundary) + debt_gain
    equity = boundary * np.expm1(distance) - np.expm1(np.outer(distance, firm_powers)) @ firm_loss - debt_gain
    return JumpDiffusionValues(boundary, debt, equity, market_leverage(debt, equity))
