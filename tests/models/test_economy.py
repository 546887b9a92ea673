import warnings

import numpy as np
import pytest
from scipy.linalg import expm

import pdecredit as pc
from pdecredit.models import Chen2010

CYCLE = pc.Regimes(generator=[[-0.2, 0.2], [0.6, -0.6]])


def test_the_fitted_states_are_those_of_table_a1():
    economy = pc.EpsteinZinEconomy()
    assert economy.growth.round(3).tolist() == [0.041, 0.048, 0.053, 0.018, 0.018, 0.019, -0.004, -0.011, -0.016]
    assert economy.volatility.round(3).tolist() == [0.021, 0.027, 0.032] * 3


def test_power_utility_has_the_textbook_rate_and_no_jump_premium():
    growth, volatility = np.array([0.03, -0.01]), np.array([0.02, 0.03])
    economy = pc.EpsteinZinEconomy(CYCLE, growth=growth, volatility=volatility, risk_aversion=2, elasticity=0.5)
    assert economy.real_rate == pytest.approx(0.015 + 2 * growth - 3 * volatility**2)
    assert economy.jump_premium == pytest.approx(np.ones((2, 2)))


@pytest.mark.parametrize("aversion", [1.0, 7.5])
def test_at_an_elasticity_of_one_wealth_is_consumption_over_time_preference(aversion):
    economy = pc.EpsteinZinEconomy(elasticity=1.0, risk_aversion=aversion, time_preference=0.02)
    assert economy.moments(growth_exposure=1, volatility_ratio=1)["price_dividend_ratio"] == pytest.approx(50)


def test_inflation_leaves_the_price_of_a_real_cash_flow_alone():
    prices = []
    for inflation in ((0.0, 0.0, 0.0), (0.05, 0.1, -0.4)):
        named = dict(zip(("inflation", "inflation_volatility", "inflation_correlation"), inflation, strict=True))
        economy = pc.EpsteinZinEconomy(**named)
        state = economy.cash_flow(growth=economy.growth, systematic_volatility=0.1, idiosyncratic_volatility=0.2).state
        prices.append(pc.perpetuity(state, economy.risk_neutral, discount=economy.rate))
    assert prices[0] == pytest.approx(prices[1])


def test_a_generator_is_recovered_from_transitions_over_a_short_period():
    rates = np.array([[-0.3, 0.2, 0.1], [0.4, -0.5, 0.1], [0.0, 0.0, 0.0]])
    assert pc.generator_from_transitions(expm(rates * 1e-4), years=1e-4) == pytest.approx(rates, abs=1e-4)
    assert pc.generator_from_transitions([[0.5, 0.5], [0.0, 1.0]])[0, 1] == pytest.approx(np.log(2))


def test_the_logarithm_recovers_a_generator_over_a_long_period_where_the_default_warns():
    rates = np.array([[-0.3, 0.2, 0.1], [0.4, -0.5, 0.1], [0.0, 0.0, 0.0]])
    with warnings.catch_warnings(action="error"):
        found = pc.generator_from_transitions(expm(rates * 2), years=2, method="logarithm")
    assert found == pytest.approx(rates, abs=1e-12)
    with pytest.warns(UserWarning, match='where the table has.*try method="logarithm"'):
        pc.generator_from_transitions(expm(rates * 2), years=2)


def test_the_logarithm_drops_negative_rates_and_warns_if_that_matters():
    def through_the_middle(chance):  # no generator can reach the last regime by way of the second, but never at once
        return np.array([[1 - chance, chance, 0], [0, 1 - chance, chance], [0, 0, 1]])

    found = pc.generator_from_transitions(through_the_middle(0.05), method="logarithm")
    assert (found[0, 2], found[0, 1]) == (0, pytest.approx(0.05 / 0.95))
    assert found.sum(axis=1) == pytest.approx(0)
    with pytest.warns(UserWarning, match="may have no generator"):
        pc.generator_from_transitions(through_the_middle(0.4), method="logarithm")


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: pc.generator_from_transitions([[0.2, 0.8], [0.8, 0.2]], method="logarithm"), "no real logarithm"),
        (lambda: pc.generator_from_transitions([[1.0]], method="log"), "unknown method"),
        (lambda: pc.generator_from_transitions([[0.5, 0.4], [0.0, 1.0]]), "row 1"),
        (lambda: pc.generator_from_transitions([[0.0, 1.0], [0.5, 0.5]]), "staying"),
        (lambda: pc.EpsteinZinEconomy(CYCLE), "growth and the volatility"),
        (lambda: pc.run(Chen2010(time_preference=0.001)), "utility is infinite.*time_preference"),
        (lambda: pc.run(Chen2010(mean_growth=0.2)), "infinite.*mean_growth"),
        (lambda: pc.run(Chen2010(recovery_level=0.1)), "recovery_level"),
        (lambda: Chen2010(market_sharpe_ratio=0.3), "recovery as a number"),
        (lambda: Chen2010(generator=CYCLE.generator), "output_growth"),
    ],
)
def test_an_economy_that_makes_no_sense_is_refused(build, words):
    with pytest.raises(pc.InputError, match=words):
        build()


@pytest.mark.parametrize("seed", range(40))
def test_random_preferences_give_finite_prices_or_an_error(seed):
    aversion, elasticity, impatience = np.exp(np.random.default_rng(seed).uniform([-1, -2, -6], [4, 2, -2])).tolist()
    try:
        economy = pc.EpsteinZinEconomy(risk_aversion=aversion, elasticity=elasticity, time_preference=impatience)
    except pc.InputError as error:
        assert "time_preference" in str(error) or "risk_aversion" in str(error)
    else:  # the claim to output is the household's wealth, which is finite whenever utility is
        assert 0 < economy.moments(growth_exposure=1, volatility_ratio=1)["price_dividend_ratio"] < np.inf


def test_without_a_cycle_the_model_is_goldstein_ju_leland_on_nominal_inputs():
    found = pc.run(Chen2010(market_sharpe_ratio=0.3, recovery=0.45, idiosyncratic_volatility=0.18))
    assert found["coupon"].value == pytest.approx(0.72908649026, rel=1e-6)
    assert found["firm_value"].value == pytest.approx(16.212565483, rel=1e-6)


def test_the_nine_regime_firm_matches_an_independent_solution():
    found = pc.run({"model": "chen-2010", "numerics": {"tol": 1e-5}, "report": {"horizons": [10]}})
    expected = {
        "firm_value": 11.491931908702107,
        "coupon": 0.4524857428955869,
        "sharpe_ratio": 0.17744244101403558,
        "default_probability_p": 0.05977116089789473,
        "credit_spread": 0.012094960424054703,
    }
    for name, value in expected.items():
        assert abs(found[name].value[4] - value) <= 3 * found[name].error[4] < 1e-4 * max(value, 1)


def test_jumps_enter_both_measures_and_leave_the_expected_growth_alone():
    economy = pc.Economy(CYCLE, real_rate=0.06, risk_price=0.2)
    moments = {"growth": [0.03, -0.02], "systematic_volatility": 0.1, "idiosyncratic_volatility": 0.2}
    jumps = pc.Jumps([0.1, 0.5], pc.DoubleExponential(0, 0, 0.25))
    plain, jumping = economy.cash_flow(**moments), economy.cash_flow(**moments, jumps=jumps)
    assert jumping.state.jumps is jumping.physical.state.jumps is jumps
    assert jumping.physical.state.growth == pytest.approx([0.03 + 0.1 / 5, -0.02 + 0.5 / 5])  # a jump takes a fifth
    before, after = (pc.perpetuity(flow.state, CYCLE, discount=economy.rate) for flow in (plain, jumping))
    assert after == pytest.approx(before)
    for wrong, words in ((jumps.size, "jumps must be a Jumps"), (pc.Jumps(lambda s: s.x, jumps.size), "rate of jumps")):
        with pytest.raises(pc.InputError, match=words):
            economy.cash_flow(**moments, jumps=wrong)
