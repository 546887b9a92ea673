"""Each estimator recovers the parameters behind made-up data. No number here describes a real firm."""

import numpy as np
import pytest

import pdecredit as pc
from pdecredit import closed_form
from pdecredit.models import feldhutter_schaefer as paper

TENORS = [0.5, 1, 2, 3, 5, 7, 10, 20, 30]


def test_moments_match_a_simulation():
    model = paper.StochasticDebt(leverage=0.5, debt_jump_rate=0.5, debt_jump_mean=0.1, debt_jump_volatility=0.1)
    random, step, paths = np.random.default_rng(0), 0.05, 40_000
    assets, debt, kept = np.zeros(paths), np.full(paths, np.log(0.5)), []
    for _ in range(100):
        own, other = random.standard_normal((2, paths)) * step**0.5
        debt = debt + 0.1814 * (-1.0046 - debt + assets) * step + 0.2706 * (-0.1868 * own + 0.9824 * other)
        debt += (random.random(paths) < 0.5 * step) * random.normal(0.1, 0.1, paths)
        assets = assets + (0.22 * 0.24 - 0.24**2 / 2) * step + 0.24 * own
        kept.append((assets, debt - np.log(0.5)))
    high = kept[59][0] > np.median(kept[59][0])
    for years in (1, 5):
        assets, growth = kept[20 * years - 1]
        assert paper.expected_debt_growth(model, years) == pytest.approx(growth.mean(), abs=0.01)
        assert paper.debt_growth_gap(model, years) == pytest.approx(
            growth[high].mean() - growth[~high].mean(), abs=0.02
        )
        assert paper.debt_asset_correlation(model, years) == pytest.approx(np.corrcoef(assets, growth)[0, 1], abs=0.02)


def test_deterministic_debt_has_the_moments_of_its_growth_rate():
    model = paper.BlackCox()
    assert paper.expected_debt_growth(model, [1, 10], [0.1, 0.9]) == pytest.approx(np.tile([0.043, 0.43], (2, 1)))
    assert paper.debt_growth_gap(model, [1, 10]) == pytest.approx([0, 0], abs=1e-15)
    assert np.isnan(paper.debt_asset_correlation(model, 1))


def test_with_one_shock_the_bond_has_the_sharpe_ratio_of_the_assets():
    market = {"market_sharpe_ratio": 0.44, "asset_correlation": 0.5, "residual_correlation": -0.3}
    assert paper.bond_sharpe_ratio(paper.CollinDufresneGoldstein(), **market) == pytest.approx(0.22)
    assert paper.bond_sharpe_ratio(paper.StochasticDebt(), **market) == pytest.approx(0.2514, abs=1e-4)


def test_debt_dynamics_are_recovered_from_a_made_up_table():
    truth = {"mean_reversion": 0.3, "target": -1.4, "debt_volatility": 0.35, "debt_correlation": 0.25}
    model, levels, years = paper.StochasticDebt(**truth), [0.15, 0.6], [1, 2, 4, 8]
    table = paper.DebtGrowthTable(
        leverage=levels,
        horizons=years,
        growth=paper.expected_debt_growth(model, years, levels),
        gap=np.tile(paper.debt_growth_gap(model, years, 2.0), (2, 1)),
        growth_error=np.full((2, 4), 0.01),
        gap_error=np.full((2, 4), 0.02),
        shock_horizon=2.0,
    )
    ratio = np.sqrt((0.35**2 + 0.24**2 - 2 * 0.25 * 0.35 * 0.24) * -np.expm1(-0.6) / 0.6) / 0.24
    fit = paper.fit_debt_dynamics(paper.StochasticDebt(), table, volatility_ratio=ratio)
    assert fit.parameters == pytest.approx(truth, rel=1e-6) and fit.rmse < 1e-8
    with pytest.raises(pc.SolveError, match="volatility_ratio"):
        paper.fit_debt_dynamics(paper.StochasticDebt(), table, volatility_ratio=0.3)


def test_the_printed_tables_give_the_recomputed_estimates():
    found = paper.fit_debt_dynamics(paper.StochasticDebt(rate=0.0468, payout=0.044)).model
    product = found.debt_volatility * found.debt_correlation
    assert [found.mean_reversion, found.target, product] == pytest.approx([0.1832, -0.942, -0.0501], abs=2e-4)


def black_cox(leverage, volatility):
    economy = {"rate": 0.05, "payout": 0.05, "default_ratio": 0.81, "horizons": [1, 2, 3, 4, 5]}
    return closed_form.black_cox_values(**economy, leverage=leverage, volatility=volatility).default_probability_p[0]


def test_the_boundary_is_recovered_from_made_up_files(tmp_path):
    """2001 has two BBB bonds and 2002 has one, so that one has half the weight. The C bond is left out."""
    rows = [
        "Baa2,0.3,0.24,2001,4.2",
        "BBB-,0.4,0.24,2001,5",
        "BBB,0.6,,2002,4.9",
        "B,0.7,0.3,2002,1.5",
        "CCC,0.9,0.3,2002,2",
    ]
    (tmp_path / "panel.csv").write_text("\n".join(["Rating,leverage,volatility,year,maturity", *rows]))
    safe = (black_cox(0.3, 0.24) + black_cox(0.4, 0.24)) / 4 + black_cox(0.6, 0.24) / 2
    lines = [f"{rating},{','.join(map(str, rates))}" for rating, rates in (("BBB", safe), ("B", black_cox(0.7, 0.3)))]
    (tmp_path / "rates.csv").write_text("\n".join(["rating,1,2,3,4,5", *lines]))
    fit = paper.fit_default_boundary(paper.BlackCox(), tmp_path / "panel.csv", tmp_path / "rates.csv")
    assert fit.model.default_ratio == pytest.approx(0.81, abs=2e-5) and fit.rmse < 1e-5
    assert np.argwhere(~np.isnan(fit.fitted)).tolist() == [[0, 4], [1, 1]]


def test_table_a3_is_the_default_and_equity_volatility_is_unlevered_by_row():
    panel = {"rating": ["BB"], "leverage": [0.5], "equity_volatility": [0.4], "maturity": [11]}
    fit = paper.fit_default_boundary(paper.StochasticDebt(), panel)
    exact = closed_form.stochastic_debt_values(
        **{name: value for name, value in fit.model.parameters().items() if value}, at=[0.5], horizons=[11]
    )
    assert exact.default_probability_p[0, 0] == pytest.approx((0.2085 + 0.2579) / 2, abs=2e-5)


@pytest.mark.parametrize(
    ("panel", "options", "error", "message"),
    [
        ({"leverage": [0.3]}, {}, pc.InputError, "column named rating"),
        ({"rating": ["A"]}, {}, pc.InputError, "column named leverage"),
        ({"rating": ["A", "NR"], "leverage": [0.3, 0.3]}, {}, pc.InputError, "row 2: the rating 'NR'"),
        ({"rating": ["A"], "leverage": [np.nan]}, {}, pc.InputError, "row 1: leverage"),
        ({"rating": ["A"], "leverage": [0.3], "volatility": [24]}, {}, pc.InputError, "row 1: volatility"),
        ({"rating": ["A"], "leverage": [0.3], "maturity": [30]}, {}, pc.InputError, "no row"),
        ({"rating": ["A"], "leverage": [0.3]}, {"default_rates": {"A": {1: 0.5, 5: 2.5}}}, pc.InputError, "write 0.05"),
        ({"rating": ["B"], "leverage": [0.2], "maturity": [8]}, {}, pc.SolveError, "widen between"),
    ],
)
def test_a_bad_panel_is_refused_with_the_cause(panel, options, error, message):
    with pytest.raises(error, match=message):
        paper.fit_default_boundary(paper.BlackCox(), panel, **options)


def test_a_cds_curve_on_a_sloping_riskless_curve_gives_back_its_parameters():
    firm, truth = (
        {"leverage": 0.6, "sharpe_ratio": 0.0},
        {"mean_reversion": 0.3, "target": -1.3, "debt_volatility": 0.35},
    )
    given = {name: value for name, value in paper.StochasticDebt(**firm, **truth).parameters().items() if value}
    dates = np.arange(1, 41) / 4
    default = closed_form.stochastic_debt_values(**given, sharpe_ratio=0, horizons=dates).default_probability_q[0]
    discount = np.exp(-np.interp(dates, [1, 8], [0.01, 0.09]) * dates)
    premiums = (
        4 * (1 - 0.3348) * np.cumsum(discount * np.diff(default, prepend=0)) / np.cumsum(discount * (1 - default))
    )
    quoted = [1, 3, 7, 11, 19, 27, 39]
    fit = paper.fit_cds_curve(
        paper.StochasticDebt(**firm), dates[quoted], premiums[quoted], discount={8: 0.09, 1: 0.01}
    )
    assert fit.parameters == pytest.approx(truth, rel=0.02) and fit.rmse < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("firm", "truth"),
    [
        ({"mean_reversion": 0, "debt_volatility": 0}, {"jump_rate": 0.02, "long_run_variance": 0.035}),
        ({}, {"jump_rate": 0.02, "target": -1.3, "debt_volatility": 0.3}),
    ],
    ids=["SVJ", "SVJ-SD"],
)
def test_two_state_parameters_are_recovered_from_a_made_up_curve(firm, truth):
    start = paper.StochasticVolatilityJumps(leverage=0.45, **firm)
    premiums = pc.run({"model": start.replace(**truth), "report": {"horizons": TENORS}})["cds_premium"].value[0]
    fit = paper.fit_cds_curve(start, TENORS, premiums, parameters=list(truth))
    assert fit.parameters == pytest.approx(truth, rel=0.02) and fit.rmse < 1e-5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"premiums": [50, 80]}, "write 0.008"),
        ({"premiums": [0.01]}, "same length"),
        ({"parameters": ["jump_rate"]}, "parameters must be some of"),
        ({"discount": {1: 3.0}}, "write 0.03"),
        ({"model": paper.StochasticDebt(leverage=2)}, "past the default boundary"),
        ({"model": paper.StochasticDebt(average_leverage=0.3)}, "average_leverage replaces it"),
    ],
)
def test_a_bad_cds_curve_is_refused_with_the_cause(changes, message):
    with pytest.raises(pc.InputError, match=message):
        paper.fit_cds_curve(
            **{"model": paper.StochasticDebt(), "horizons": [1, 5], "premiums": [0.005, 0.008], **changes}
        )


def test_debt_shocks_are_not_fitted_in_a_model_without_them():
    with pytest.raises(pc.InputError, match="parameters must be some of"):
        paper.fit_cds_curve(paper.CollinDufresneGoldstein(), [1, 5], [0.005, 0.008], parameters=["debt_correlation"])
