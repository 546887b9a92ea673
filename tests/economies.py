"""Seeded random economies for property tests."""

import numpy as np


def log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def rollover_economy(seed):
    """Parameters of `regime-rollover`: 1 to 6 regimes, volatility 5% to 80%, maturity a month to 50 years."""
    random = np.random.default_rng(seed)
    count, unit = int(random.integers(1, 7)), float(log_uniform(random, 0.01, 1e7))
    generator = log_uniform(random, 0.03, 3) * random.exponential(size=(count, count)) / max(count - 1, 1)
    np.fill_diagonal(generator, 0)
    rate = random.uniform(0.01, 0.09, count)
    return {
        "generator": (generator - np.diag(generator.sum(axis=1))).tolist(),
        "rate": rate.tolist(),
        "growth": (rate - random.uniform(0.005, 0.1, count)).tolist(),
        "volatility": log_uniform(random, 0.05, 0.8, count).tolist(),
        "recovery": random.uniform(0.15, 0.72, count).tolist(),
        "rollover": (1 / log_uniform(random, 1 / 12, 50, count)).tolist(),
        "liquidity_spread": random.uniform(0, 0.02, count).tolist(),
        "tax": 0.2,
        "coupon": unit,
        "principal": unit * random.uniform(8, 32),
        "cash_flow": 2 * unit,
    }
