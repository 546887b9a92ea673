"""What a Brownian path did between the two ends of a step.

`before` and `after` are its distances from a boundary, positive on the side where it continues, and `variance`
is that of the whole step.
"""

import numpy as np

from pdecredit.arrays import Array

_OUT_OF_REACH = 14.0  # the chance of a touch is exp(-2 before after / variance), here under 1e-12


def within_reach(before: Array, after: Array, variance: Array) -> Array:
    return np.flatnonzero((before * after < _OUT_OF_REACH * variance) | (after <= 0))


def depth(before: Array, after: Array, variance: Array, random: np.random.Generator) -> Array:
    """How far past the boundary the path went, or less than 0 if it fell short: a draw of the bridge's extreme."""
    spread = np.sqrt((after - before) ** 2 + 2 * variance * random.standard_exponential(len(before)))
    return (spread - before - after) / 2


def passage_share(before: Array, after: Array, variance: Array, random: np.random.Generator) -> Array:
    """The share of the step that went by before a touch. Its odds have an inverse Gaussian distribution."""
    share = np.nan_to_num(before / (before + np.abs(after)))
    noisy = (variance > 0) & (before > 0)
    mean = np.clip(before[noisy] / np.abs(after[noisy]), 1e-8, 1e6)
    odds = np.maximum(random.wald(mean, np.clip(before[noisy] ** 2 / variance[noisy], 1e-8, 1e16)), 0.0)
    share[noisy] = odds / (1 + odds)
    return share
