"""Default curves, bonds, spreads and risk premia."""

import numpy as np
import pytest
from scipy.integrate import quad

import pdecredit as pc
from pdecredit.closed_form import brownian_passage_probability
from tests.honesty import assert_honest

HORIZONS = np.array([0.25, 1.0, 5.0, 30.0])
STATES = np.array([1.02, 1.5, 4.0])


def passage(times, states=STATES, growth=0.01, volatility=0.25):
    drift = growth - volatility**2 / 2
    return brownian_passage_probability(distance=np.log(states), horizons=times, drift=drift, volatility=volatility)


def firm(growth=0.01, volatility=0.25, tol=1e-8, **options):
    return pc.solve(pc.Problem(pc.GeometricBrownian(growth, volatility), lower=1.0, **options), tol=tol)


@pytest.mark.parametrize("horizons", [HORIZONS, HORIZONS * [1, np.pi / 3, 1.01, np.e / 3]])
@pytest.mark.parametrize(("growth", "volatility"), [(0.01, 0.25), (0.08, 0.02), (-0.08, 0.02), (0.0, 0.9)])
def test_default_probability_on_a_schedule_or_at_any_horizons(growth, volatility, horizons):
    found = firm(growth, volatility, tol=1e-7).default_probability(horizons, STATES)
    assert_honest(found, passage(horizons, STATES, growth, volatility), 1e-7)
    assert (np.diff(found.value) >= 0).all() and found.value.min() >= 0 and found.value.max() <= 1


def test_the_physical_measure_and_a_horizon_of_zero():
    solution = firm(physical=pc.Physical(pc.GeometricBrownian(0.07, 0.25)))
    assert_honest(solution.default_probability(HORIZONS, STATES, measure="p"), passage(HORIZONS, growth=0.07), 1e-8)
    assert solution.default_probability(0, [0.5, 2]).value.tolist() == [1, 0]


def test_default_at_a_regime_switch_is_counted():
    regimes = pc.Regimes(generator=[[-0.3, 0.3], [0, 0]])
    solution = pc.solve(pc.Problem(pc.GeometricBrownian(0.0, 0.2), regimes, lower=[0.0, 1e6]), tol=1e-8)
    assert_honest(solution.default_probability([1, 5], 1.0), [-np.expm1(-0.3 * np.array([1, 5])), [1, 1]], 1e-7)
    assert_honest(solution.hazard_rate([1, 5], 1.0)[0], 0.3, 1e-5)


@pytest.mark.parametrize("horizons", [[1.0, 5.0], [1.0, np.pi]])
def test_hazard_rates(horizons):
    times, drift, distance = np.array(horizons), 0.01 - 0.25**2 / 2, np.log(1.5)
    density = (
        distance / (0.25 * np.sqrt(2 * np.pi * times**3)) * np.exp(-((distance + drift * times) ** 2) / (0.125 * times))
    )
    assert_honest(firm().hazard_rate(times, 1.5), density / (1 - passage(times, [1.5])[0]), 1e-6)


def test_the_expected_time_to_default_is_finite_only_with_a_drift_towards_it():
    assert_honest(firm().expected_default_time(STATES), np.log(STATES) / (0.25**2 / 2 - 0.01), 1e-5)
    assert firm(growth=0.05).expected_default_time([0.5, 2]).value.tolist() == [0, np.inf]


def test_bonds_spreads_and_swaps_agree_with_quadrature():
    solution, rate, recovery, horizon = firm(), 0.04, 0.4, 5.0
    default = passage([horizon], [1.5]).item()
    annuity = quad(lambda t: np.exp(-rate * t) * (1 - passage([t], [1.5]).item()), 0, horizon, epsabs=1e-13)[0]
    principal = np.exp(-rate * horizon) * (1 - default)
    protection, terms = 1 - principal - rate * annuity, {"rate": rate, "recovery": recovery}
    price = solution.bond_price(horizon, 1.5, coupon=0.06, **terms)
    assert_honest(price, principal + 0.06 * annuity + recovery * protection, 1e-7)
    zero = solution.bond_price(horizon, 1.5, recovery_at="maturity", **terms)
    assert_honest(pc.bond_yield(zero, maturity=horizon), rate - np.log1p((recovery - 1) * default) / horizon, 1e-7)
    for quote in (solution.par_spread, solution.cds_premium):  # equal when the rate is flat
        assert_honest(quote(horizon, 1.5, **terms), (1 - recovery) * protection / annuity, 1e-7)
    assert np.isnan(solution.par_spread(horizon, 0.5, **terms).value)
    dates = np.array([0.25, 0.5, 0.6])
    curve, discount = passage(dates, [1.5])[0], np.exp(-rate * dates)
    quarterly = (1 - recovery) * discount @ np.diff(curve, prepend=0) / (discount * (1 - curve) @ [0.25, 0.25, 0.1])
    assert_honest(pc.cds_premium(lambda times: solution.default_probability(times, 1.5), 0.6, **terms), quarterly, 1e-7)


def test_a_par_bond_yields_its_coupon():
    assert pc.bond_yield(1.0, maturity=[0.01, 1, 100], coupon=0.07).value == pytest.approx(0.07, abs=1e-12)


def test_sharpe_ratio_and_beta_of_a_levered_claim():
    equity = pc.Claim(discount=0.06, flow=lambda s: s.x - 1)
    physical = pc.Physical(pc.GeometricBrownian(0.07, 0.2))
    problem = pc.Problem(
        pc.GeometricBrownian(0.02, 0.2), claims={"equity": equity}, lower=pc.ChosenBy("equity"), physical=physical
    )
    solution = pc.solve(problem, tol=1e-8)
    assert_honest(solution.sharpe_ratio(at=[0.8, 3]), 0.25, 1e-5)  # one shock, so that of the cash flow
    elasticity = 0.8 * solution["equity"].slope(0.8) / solution["equity"](0.8)
    assert_honest(solution.beta(at=0.8, market_volatility=0.1, correlation=0.5) - elasticity, 0.0, 1e-4)


def test_the_sharpe_ratio_counts_jump_risk():
    size = pc.Normal(-0.2, 0.1)
    state, physical = (pc.GeometricBrownian(0.02, 0.2, jumps=pc.Jumps(rate, size)) for rate in (0.5, 0.2))
    problem = pc.Problem(
        state, claims={"firm": pc.Claim(discount=0.06, flow=lambda s: s.x)}, physical=pc.Physical(physical)
    )
    square = np.exp(2 * size.mean + 2 * size.volatility**2) - 2 * size.mean_growth - 1
    assert_honest(
        pc.solve(problem).sharpe_ratio("firm", 1.0), -0.3 * size.mean_growth / np.sqrt(0.04 + 0.2 * square), 1e-4
    )
