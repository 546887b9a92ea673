"""Over wide ranges of parameters every firm is solved, and its estimates are honest."""

import numpy as np
import pytest

import pdecredit as pc
from pdecredit.models import ManuelliSanchez


def random_firm(seed):
    draw = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(draw.uniform(np.log(low), np.log(high))))

    rate, income, shortest = spread(0.01, 0.2), float(draw.choice([0, spread(0.01, 0.5)])), spread(0.08, 3)
    model = ManuelliSanchez(
        rate=rate,
        growth=rate - spread(0.005, 0.2),
        volatility=spread(0.08, 1),
        switch_rate=spread(0.05, 10),
        recovery=float(draw.choice([0, 1, draw.uniform(), draw.uniform()])),
        illiquid_recovery=float(draw.choice([0, draw.uniform()])),
        refinancing_cost=float(draw.choice([0, 0.05, spread(0.001, 2)])),
        cost_counted_in=str(draw.choice(["issue", "issue", "equity", "both"])),
        debt_due=spread(0.2, 10),
        safe_income=income,
        retained_share=float(draw.choice([0, draw.uniform()])),
        coupons=[0, income],
        maturity_range=(shortest, shortest * float(draw.choice([1, 5, 30]))),
    )
    return model, (rate - model.growth) * (model.debt_due + model.refinancing_cost) * np.array([2, 3, 5, 15])


def verified(model, at, numerics):
    """The choices at `at` once they pass what any equilibrium must."""
    solution = pc.refinance(model.firm(), model.debt_due, numerics, at=at)
    found, refinanced = solution.choice(at), at >= float(solution.threshold)
    rate, switch = model.rate, model.switch_rate
    unlevered = switch * at / (rate - model.growth) / (rate + switch - model.growth)
    unlevered += model.safe_income * (1 + switch * model.retained_share / rate) / (rate + switch)
    equity = found["equity"]
    assert np.all(equity.value >= 0)
    assert np.all(equity.value <= np.maximum(unlevered - model.debt_due, 0) + 3 * equity.error)
    for name, estimate in found.items():
        assert np.isfinite([estimate.value[refinanced], estimate.error[refinanced]]).all(), name
    assert np.all(equity.value[~refinanced] == 0) and np.isnan(found["maturity"].value[~refinanced]).all()
    spread = found["yield_spread"][refinanced]
    assert np.all(spread.value >= -3 * spread.error - 1e-6)
    return found | {"threshold": solution.threshold}


@pytest.mark.parametrize("seed", range(4))
def test_random_firms_are_solved(seed):
    verified(*random_firm(seed), pc.Numerics(tol=1e-3, space=0.7))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_errors_are_within_three_times_their_estimates(seed):
    model, at = random_firm(seed)
    found = verified(model, at, pc.Numerics(tol=1e-3, space=1))
    finer = verified(model, at, pc.Numerics(tol=1e-4, space=1.7, reach=1.3))
    for name, estimate in found.items():
        gap = np.abs(estimate.value - finer[name].value)
        assert not np.any(gap > 3 * estimate.error + finer[name].error), name
