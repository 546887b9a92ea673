"""Small formulas that several models share."""

from math import sqrt

import numpy as np

from ._inputs import Array


def power_roots(discount: float, growth: float, volatility: float) -> tuple[float, float]:
    """The negative and the positive root p of `volatility² p (p - 1) / 2 + growth p = discount`."""
    variance = volatility**2
    drift = growth - variance / 2
    # The smaller root comes from the product of the two, which avoids cancellation.
    large = abs(drift) + sqrt(drift**2 + 2 * discount * variance)
    if drift >= 0:
        return -large / variance, 2 * discount / large
    return -2 * discount / large, large / variance


def market_leverage(debt: Array, equity: Array) -> Array:
    """Debt over debt plus equity; 1 for a firm in default, even when nothing is recovered."""
    return np.divide(debt, debt + equity, out=np.ones_like(debt), where=(equity != 0) & (debt + equity != 0))
