import numpy as np
import pytest

import pdecredit as pc
from tests.restructuring.firms import assert_honest, one_regime, two_regimes

DRIFT, VOLATILITY = -0.05, 0.3
DECAY = -2 * DRIFT / VOLATILITY**2


def leverage(s):
    return s.debt / (s.debt + s.equity)


def falling(drift=DRIFT, **fields):
    return pc.solve(pc.Problem(pc.Diffusion(drift, VOLATILITY, start=1.0, **fields), lower=0.0), tol=1e-7)


def test_a_restarted_brownian_motion_has_its_known_distribution():
    section = pc.cross_section(falling(), measure="q")
    assert_honest(section.default_rate, -DRIFT, 1e-6)
    assert_honest(section.mean(lambda s: s.x), 0.5 + 1 / DECAY, 1e-6)
    below = 0.5 + np.expm1(-DECAY * 0.5) / DECAY, 1 - np.expm1(DECAY) * np.exp(-2 * DECAY) / DECAY
    assert_honest(section.share_below([0.5, 2.0]), below, 1e-6)


def test_firms_that_drift_away_have_no_stationary_distribution():
    with pytest.raises(pc.SolveError, match="no stationary distribution"):
        pc.cross_section(falling(drift=0.05), measure="q")


def test_the_forward_equation_keeps_the_chains_own_shares():
    assert_honest(pc.cross_section(two_regimes(), measure="q").regime_share, [5 / 8, 3 / 8], 1e-6)


def test_long_run_rates_are_those_of_the_first_passage_times():
    firm = one_regime()
    down, up = -np.log(firm.default_boundary.value.item()), np.log(firm.restructuring_boundary.value.item())
    drift, variance = 0.01 - 0.25**2 / 2, 0.25**2
    called = np.expm1(-2 * drift * down / variance) / np.expm1(-2 * drift * (up + down) / variance)
    years = (called * up - (1 - called) * down) / drift
    section = pc.cross_section(firm, measure="q")
    assert_honest(section.default_rate, [(1 - called) / years], 1e-7)
    assert_honest(section.restructuring_rate, [called / years], 1e-7)


def assert_within_three_standard_errors(series, expected):
    batches = series[len(series) // 21 :].reshape(20, -1).mean(axis=1)  # the first batch is dropped
    error = batches.std(ddof=1) / np.sqrt(len(batches))
    assert abs(batches.mean() - expected) < 3 * error < 0.15 * expected


@pytest.mark.parametrize(("firm", "correlation"), [(one_regime, 0.0), (two_regimes, 0.3)])
def test_time_averages_agree_with_the_forward_equation(firm, correlation):
    count, section = 60, pc.cross_section(firm(), measure="q")
    cohort = pc.simulate_cohort(
        firm(), count=count, horizon=4200, steps_per_year=1, correlation=correlation, measure="q", seed=1
    )
    shares = section.regime_share.value
    assert_within_three_standard_errors(cohort.defaults / count, section.default_rate.value @ shares)
    assert_within_three_standard_errors(cohort.restructurings / count, section.restructuring_rate.value @ shares)
    assert_within_three_standard_errors(cohort.values(leverage).mean(axis=1), section.mean(leverage).value @ shares)


def test_jumps_are_simulated_as_the_forward_equation_has_them():
    firms = falling(drift=0.0, jumps=pc.Jumps(0.5, pc.Normal(-0.4, 0.2)))
    cohort = pc.simulate_cohort(firms, count=100, horizon=420, steps_per_year=6, measure="q", seed=2)
    expected = float(pc.cross_section(firms, measure="q").default_rate)
    assert_within_three_standard_errors(6 * cohort.defaults / 100, expected)


def test_a_seed_repeats_and_a_common_shock_moves_all_firms_alike():
    runs = [pc.simulate_cohort(one_regime(), count=3, horizon=1, correlation=1, measure="q", seed=3) for _ in range(2)]
    cash_flow = runs[0].state * runs[0].scale
    assert np.array_equal(runs[0].state, runs[1].state)
    assert cash_flow == pytest.approx(cash_flow[:, :1].repeat(3, axis=1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"count": 0}, "count"),
        ({"horizon": -1}, "horizon"),
        ({"count": 10**9}, "too much"),
        ({"correlation": 2}, "correlation"),
        ({"restart_at": -1.0}, "between the boundaries"),
        ({"regime": "boom"}, "unknown regime"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(pc.InputError, match=words):
        pc.simulate_cohort(falling(), measure="q", **options)
