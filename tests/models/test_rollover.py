import numpy as np
import pytest

import pdecredit as pc
from pdecredit.closed_form import regime_rollover_values
from tests.models.running import assert_matches, assert_within_estimate, run

SMOOTH, LUMPY = "chen-xu-yang", "chen-xu-yang-lumpy"
BENCHMARK = {"principal": 20, "cash_flow": 2.6}


def test_the_example_economy_matches_appendix_a():
    at = [0.1, 0.3, 1, 50]
    parameters = pc.run("regime-rollover").parameters
    result = run("regime-rollover", tol=1e-8, at=at, **parameters)
    del parameters["regimes"]
    assert_matches(result, regime_rollover_values(**parameters, at=at), 8)


def test_one_regime_keeps_its_axis_and_prefers_default():
    # The tax shield, 20, exceeds the value of riskless debt, so never defaulting is an equilibrium too.
    firm = {"generator": [[0]], "rate": 0.01, "growth": -0.03, "volatility": 0.2, "recovery": 0.4, "rollover": 1}
    firm |= {"liquidity_spread": 0, "tax": 0.2, "coupon": 1, "principal": 10}
    result = run("regime-rollover", **firm)
    assert result["equity"].shape == (1, 1)
    assert_matches(result, regime_rollover_values(**firm), 10)


def test_benchmark_values():
    result = run(SMOOTH, tol=1e-8, **BENCHMARK)
    assert_within_estimate(result["default_boundary"], [0.540345257, 0.615207349], 1e-9)
    assert_within_estimate(result["debt"][:, 0], [19.981071242, 20.653209138], 1e-9)
    assert_within_estimate(result["equity"][:, 0], [48.809714223, 43.385353734], 1e-9)
    assert_within_estimate(result["sharpe_ratio"][:, 0], [0.121, 0.222], 5e-4)
    assert_within_estimate(1 / result["issue_maturity"], [1 / 5.5, 0.3054], 5e-5)


def test_benchmark_curves():
    result = run(SMOOTH, horizons=[5, 10], **BENCHMARK)
    assert_within_estimate(100 * result["default_probability_p"][:, 0], [[0.702, 4.67], [1.245, 6.16]], [5e-4, 5e-3])
    assert_within_estimate(100 * result["default_probability_q"][:, 0, 0], [2.1, 3.9], 0.05)
    assert_within_estimate(1e4 * result["credit_spread"][:, 0], [[31.2, 98.9], [59.2, 137.1]], 0.05)


def test_between_the_boundaries_only_the_bad_regime_is_in_default():
    values = run(SMOOTH, principal=20, at=[0.58], horizons=[1]).to_dict()["values"]
    assert values["equity"][0][0] > 0 and values["equity"][1] == [0]
    assert values["debt"][1][0] == pytest.approx(0.59 * 30.110607856 * 0.58)
    assert values["default_probability_p"][1] == [[1]]
    assert values["sharpe_ratio"][1] == [None] and values["credit_spread"][1] == [[None]]
    assert values["credit_spread"][0][0][0] > 0


def test_no_new_debt_can_lengthen_the_average_enough():
    assert run(SMOOTH, maturity=[2, 10]).to_dict()["values"]["issue_maturity"] == [2, None]


@pytest.mark.parametrize(
    ("buyback", "boundaries"),
    [
        ("market", [0.395369815, 0.629744988, 0.432539829, 0.786204882]),
        ("face", [0.397321055, 0.632131267, 0.435215764, 0.810164504]),
        ("printed", [0.400795791, 0.637012600, 0.439360390, 0.826465330]),
    ],
)
def test_lumpy_boundaries(buyback, boundaries):
    assert_within_estimate(run(LUMPY, tol=1e-8, buyback=buyback, **BENCHMARK)["default_boundary"], boundaries, 1e-9)


@pytest.mark.parametrize("firm", [{"model": SMOOTH}, {"model": LUMPY, "buyback": "face"}])
def test_the_par_coupon_sells_the_debt_at_par(firm):
    coupon_rate = float(run(**firm, tol=1e-8, principal=9, coupon_rate="par", at=[3])["coupon_rate"])
    assert run(**firm, principal=9, coupon_rate=coupon_rate)["debt"].value[0, 0] == pytest.approx(9, rel=1e-6)


def test_the_published_optimum():
    result = run(SMOOTH, principal="optimal", maturity="optimal")
    assert_within_estimate(result["principal"], 7.78470, 5e-6)
    assert_within_estimate(result["maturity"], [5.52150, 4.96657], 5e-6)


@pytest.mark.parametrize(
    ("model", "firm", "chosen"),
    [
        (SMOOTH, {}, ["maturity"]),
        (LUMPY, {}, ["maturity"]),
        pytest.param(LUMPY, {"buyback": "face"}, ["maturity", "principal"], marks=pytest.mark.slow),
        pytest.param(SMOOTH, {"liquidity_slope": [1.2, 0.2]}, ["maturity", "principal"], marks=pytest.mark.slow),
        pytest.param(SMOOTH, {"liquidity_slope": [0.1, 0.02]}, ["maturity"], marks=pytest.mark.slow),
        pytest.param(SMOOTH, {"idiosyncratic_volatility": 0.6, "tax": 0.1}, ["principal"], marks=pytest.mark.slow),
        pytest.param(SMOOTH, {"coupon_rate": "par"}, ["maturity", "principal"], marks=pytest.mark.slow),
    ],
)
def test_no_nearby_choice_is_better(model, firm, chosen):
    optimum = run(model, **firm, **dict.fromkeys(chosen, "optimal"))
    best = {name: optimum[name].value for name in chosen}

    def firm_value(choice):
        result = run(model, tol=1e-9, **firm, **{name: value.tolist() for name, value in choice.items()})
        return float(result["debt"][0] + result["equity"][0])

    peak = firm_value(best)
    for name, value in best.items():
        for step in 0.01 * np.vstack([np.eye(value.size), -np.eye(value.size)]):
            assert firm_value(best | {name: value * (1 + step.reshape(value.shape))}) < peak


@pytest.mark.parametrize(
    ("firm", "message"),
    [
        ({"maturity": "optimal", "principal": 100}, "no interior maximum: cash_flow is below the default boundary"),
        ({"coupon_rate": "par", "principal": 30}, "more than the firm can borrow"),
        pytest.param(
            {"maturity": "optimal", "liquidity_level": 0}, "growing as maturity_. rises", marks=pytest.mark.slow
        ),
        # Recovery is before tax, so here default adds value, and firm value rises until the firm is in default.
        pytest.param(
            {"principal": "optimal", "tax": 0.35, "idiosyncratic_volatility": 0.6},
            "no interior maximum",
            marks=pytest.mark.slow,
        ),
        pytest.param({"principal": "optimal", "tax": 0}, "growing as principal falls", marks=pytest.mark.slow),
    ],
)
def test_a_choice_that_does_not_exist_is_refused(firm, message):
    with pytest.raises(pc.SolveError, match=message):
        run(SMOOTH, **firm)
