import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from pdecredit.closed_form import (
    black_cox_values,
    brownian_passage_probability,
    ornstein_uhlenbeck_passage_probability,
    stochastic_debt_values,
)

FIRM = {"leverage": 0.5, "rate": 0.05, "payout": 0.05, "volatility": 0.24, "horizons": [1, 10]}


def test_black_cox_curves():
    values = black_cox_values(**FIRM, default_ratio=0.7315)
    assert_allclose(values.default_probability_p, [[3.8614212e-5, 0.252964146]], rtol=2e-8)
    assert_allclose(values.default_probability_q, [[9.34816573e-5, 0.494206707]], rtol=1e-8)
    assert values.credit_spread[0, 1] == pytest.approx(398.6081e-4, abs=5e-9)


def test_swap_with_a_short_last_period_has_equal_legs():
    values = black_cox_values(**FIRM | {"horizons": [0.25, 0.4], "leverage": 0.9}, default_ratio=1)
    (first, second), discount = values.default_probability_q[0], np.exp([-0.05 * 0.25, -0.05 * 0.4])
    paid = values.cds_premium[0, 1] * discount @ [0.25 * (1 - first), 0.15 * (1 - second)]
    assert paid == pytest.approx((1 - 0.3348) * discount @ [first, second - first], rel=1e-13)


def test_steep_drift_does_not_overflow():
    probability = brownian_passage_probability(distance=[-1, 5], horizons=[1, 5, 9], drift=-1, volatility=0.01)
    assert_allclose(probability, [[1, 1, 1], [0, 0.5, 1]], atol=1e-3)


def test_stochastic_debt_curves():
    debt = {"mean_reversion": 0.1814, "target": -1.0046, "debt_volatility": 0.2706, "debt_correlation": -0.1868}
    values = stochastic_debt_values(**FIRM, **debt, default_ratio=0.7322)
    assert_allclose(values.default_probability_p, [[3.5205637e-3, 0.160536176]], rtol=0, atol=1e-9)
    assert_allclose(values.default_probability_q, [[6.51012025e-3, 0.341375923]], rtol=0, atol=1e-9)


def test_reversion_to_the_boundary_is_a_time_changed_brownian_motion():
    distance, horizons = np.array([0.5, 0.0, 0.02, 30.0]), np.array([0.1, 4.0])
    probability = ornstein_uhlenbeck_passage_probability(
        distance=distance, horizons=horizons, drift=0, mean_reversion=0.5, volatility=0.3
    )
    assert_allclose(probability, 2 * ndtr(-distance[:, None] / (0.3 * np.sqrt(np.expm1(horizons)))), rtol=0, atol=1e-9)
