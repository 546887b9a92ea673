"""The examples in which time matters, against formulas and quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import pdecredit as pc
from examples import bond_market_search, coupon_dates, default_before_maturity, term_sheet
from tests.honesty import assert_close


@pytest.mark.parametrize(
    ("half_years", "equity", "debt"), [(2, 28.311526050054, 69.3537731203), (10, 24.28690567303, 68.9223485164)]
)
def test_default_on_coupon_dates(half_years, equity, debt):
    """The figures are from Gauss quadrature between dates."""
    solution = pc.solve(coupon_dates.problem(half_years=half_years))
    assert_close(solution["equity"](100), equity, 1e-5)
    assert_close(solution["debt"](100), debt, 1e-5, doubt=1e-9)


def test_default_before_maturity():
    """The figures are from integral equations for the boundary and for the passage to it."""
    solution = pc.solve(default_before_maturity.problem(), tol=1e-5)
    assert_close(solution["equity"](100), 32.23316326, doubt=1e-7)
    assert_close(solution["debt"](100), 66.587081, doubt=3e-6)
    assert_close(solution.boundary("lower", time_left=[1, 3, 5]), [51.580887, 47.351539, 45.852068], 1e-3, doubt=1e-6)
    assert_close(solution.default_probability([1, 3]), [0.002162648, 0.091492478], 1e-3, doubt=1e-8)


def test_bonds_that_read_each_other():
    solution, boundary, x, years = pc.solve(bond_market_search.problem()), 0.301923663236, 0.5, 3.0
    assert_close(solution.lower, boundary, 1e-5, doubt=1e-9)
    distance, drift = np.log(x / boundary), -0.01 - 0.25**2 / 2

    def paid_at_default(rate):
        speed, spread = np.sqrt(drift**2 + 2 * rate * 0.25**2), 0.25 * np.sqrt(years)
        return sum(
            np.exp(-distance * (drift + each) / 0.25**2) * ndtr((each * years - distance) / spread)
            for each in (speed, -speed)
        )

    rates, vectors = np.linalg.eig([[0.02 + 0.7, -0.7], [-1.3, 0.02 + 1.3]])
    given = [[0.6, 10, 0.52 * boundary / 0.03], [0.45, 10, 0.5 * boundary / 0.03]]
    flow, principal, recovered = np.linalg.solve(vectors, given).T
    forever, at_maturity = flow / rates, np.exp(-rates * years) * (1 - paid_at_default(0))
    exact = vectors @ (forever + (principal - forever) * at_maturity + (recovered - forever) * paid_at_default(rates))
    for name, value in zip(("held", "for_sale"), exact, strict=True):
        assert_close(solution[name](x, years), value, 1e-5, doubt=1e-9)


REVERSION, MEAN, VOLATILITY, HAZARD, RECOVERED = 0.3, 0.05, 0.015, 0.015, 40


def risky_discount(rate, years):
    duration, long_run = -np.expm1(-REVERSION * years) / REVERSION, MEAN - (VOLATILITY / REVERSION) ** 2 / 2
    convexity = (VOLATILITY * duration) ** 2 / (4 * REVERSION)
    return np.exp(long_run * (duration - years) - convexity - duration * rate - HAZARD * years)


def callable_by_quadrature(count):
    """The price at the mean rate, by sums over `count` even rates under each half year's forward measure."""
    rates, decay = np.linspace(MEAN - 0.2, MEAN + 0.2, count), np.exp(-REVERSION / 2)
    means = MEAN + (rates - MEAN) * decay - (VOLATILITY * (1 - decay) / REVERSION) ** 2 / 2
    weights = np.exp(-((rates - means[:, None]) ** 2) * REVERSION / (VOLATILITY**2 * (1 - decay**2)))
    weights *= (risky_discount(rates, 0.5) / weights.sum(axis=1))[:, None]
    times, shares = np.polynomial.legendre.leggauss(8)
    recovery = HAZARD * RECOVERED * risky_discount(rates[:, None], (times + 1) / 4) @ shares / 4
    value = np.full(count, 100.0)
    for price in [np.inf, *[100] * 8, 101, 101, 102, 102, 103, 103, *[np.inf] * 5]:
        value = recovery + weights @ (3 + np.minimum(value, price))
    return value[count // 2]


def test_a_term_sheet():
    solution = pc.solve(term_sheet.problem())
    coupons = 3 * risky_discount(MEAN, np.arange(1, 21) / 2).sum()
    recovery = HAZARD * RECOVERED * quad(lambda years: risky_discount(MEAN, years), 0, 10)[0]
    assert_close(solution["straight"](MEAN), 100 * risky_discount(MEAN, 10) + coupons + recovery, 1e-5)
    coarse, fine = callable_by_quadrature(1001), callable_by_quadrature(2001)
    assert_close(solution["callable"](MEAN), fine, 1e-5, doubt=2 * abs(fine - coarse))
