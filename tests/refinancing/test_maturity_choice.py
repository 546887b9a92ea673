import numpy as np
import pytest
from numpy.testing import assert_allclose

import pdecredit as pc
from pdecredit.models import ManuelliSanchez

AT = [0.2, 0.22, 0.25, 0.4, 0.6425, 1.3]
COARSE = pc.Numerics(tol=1e-4, space=0.7)
TERMS = {"rate": 0.05, "switch_rate": 1.0, "issue_cost": 0.05, "maturity_range": (1, 10)}


@pytest.fixture(scope="module")
def base():
    return pc.refinance(ManuelliSanchez().firm(), 1.68, at=AT)


def coarse(debt_due=1.68, start="below", **changes):
    firm = ManuelliSanchez(**{"maturity_range": (1, 10)} | changes).firm()
    return pc.refinance(firm, debt_due, COARSE, start=start)


def test_the_base_case_matches_an_independent_solution(base):
    found = base.choice(AT)
    equity = np.array([0, 1.457852, 2.265997, 5.777228, 10.484802, 23.023834])
    assert np.all(np.abs(found["equity"].value - equity) <= 3 * found["equity"].error + 2e-5)
    assert np.all(found["equity"].error <= 1e-4 * np.maximum(equity, 1.73))
    assert_allclose(found["maturity"], [np.nan, 4.639, 7.402, 2.926, 4.795, 8.839], rtol=5e-3)
    assert_allclose(found["principal"], [np.nan, 3.3986, 3.4190, 1.9941, 2.1483, 2.4984], rtol=1e-3)
    assert_allclose(1e4 * found["yield_spread"], [np.nan, 1579.2, 819.1, 21.6, 4.25, 2.50], rtol=1e-2)
    assert np.all(found["strategic_spread"].value[1:] < found["yield_spread"].value[1:])
    assert float(base.threshold) == pytest.approx(0.213145, rel=1e-4)


def test_the_best_bond_raises_the_need_and_beats_its_neighbours(base):
    best = {name: float(value) for name, value in base.choice(0.6425).items()}
    priced = base.bond(0.6425, principal=best["principal"], maturity=best["maturity"])
    assert float(priced["debt"]) == pytest.approx(1.73, abs=2e-5)
    assert float(priced["equity"]) == pytest.approx(best["equity"], abs=5e-5)
    losses = [best["equity"] - float(base.choice(0.6425, maturity=years)["equity"]) for years in (4, 5)]
    assert np.all(np.abs(np.subtract(losses, [4e-4, 2e-5])) < [5e-5, 1e-5])  # recomputed to one digit


def test_the_threshold_is_where_the_limit_meets_the_need(base):
    threshold = float(base.threshold)
    assert float(base.borrowing_limit(threshold)) == pytest.approx(1.73, rel=1e-6)
    below, above = base.choice(threshold * np.array([1 - 1e-6, 1 + 1e-6]))["equity"]
    assert float(below) == 0 and 0.95 < float(above) < 1.05
    assert float(below.error) > 0.9  # so near the jump, the state may be on either side of it


def test_a_result_holds_surfaces_and_no_bond_where_there_is_none(tmp_path):
    parameters = {"maturity_range": [1, 10], "earnings": 0.1}
    result = pc.run({"model": "manuelli-sanchez", "parameters": parameters, "numerics": {"space": 0.7}})
    values = result.to_dict()["values"]
    assert (values["equity"], values["maturity"], values["principal"]) == ([0.0], [None], [None])
    result.save(tmp_path / "firm.h5")
    surfaces = pc.load(tmp_path / "firm.h5").surfaces()
    assert surfaces["maturity"].dims == ("debt_due", "earnings")
    refinanced = surfaces["earnings"] >= surfaces["refinancing_threshold"]
    assert (refinanced == (surfaces["equity"] > 0)).all() and (refinanced == surfaces["maturity"].notnull()).all()
    assert (surfaces["equity"] <= np.maximum(surfaces["earnings"] / 0.0525 - surfaces["debt_due"] - 0.05, 0)).all()


def test_coupons():
    solution = coarse(2.8, safe_income=0.1, coupons=[0, 0.1], maturity_range=(1, 5))
    assert abs(float(solution.threshold) - 0.3113872) < 3 * float(solution.threshold.error) < 1e-3  # a closed form
    found = solution.choice([0.5, 0.75])
    assert_allclose(found["equity"], [6.62014, 11.50441], atol=5e-4)
    assert found["coupon"].value.tolist() == [0.1, 0.1]
    gain = [float(solution.choice(0.75, maturity=2, coupon=coupon)["equity"]) for coupon in (0, 0.1)]
    assert gain[1] - gain[0] == pytest.approx(0.0098, abs=2e-4)


def test_the_start_and_the_currency_unit_change_nothing():
    below, above, scaled = coarse(), coarse(start="above"), coarse(1.68e6, refinancing_cost=5e4)
    assert len(above.history["thresholds"]) > len(below.history["thresholds"])
    for other, unit in ((above, 1), (scaled, 1e6)):
        assert float(other.threshold) / unit == pytest.approx(float(below.threshold), rel=1e-6)
        assert_allclose(other.choice(0.3 * unit)["equity"] / unit, below.choice(0.3)["equity"], rtol=1e-5)


def test_a_very_rich_firm_loses_only_the_costs_of_the_longest_bonds():
    equity = coarse().choice(1e4)["equity"]
    assert float(equity) == pytest.approx(1e4 / 0.0525 - 1.73 - 0.05 * 0.1 / 1.05, abs=1e-5)


def test_shareholders_walk_away_from_a_cost_above_their_equity():
    solution = coarse(refinancing_cost=1.5, cost_counted_in="equity")
    threshold = float(solution.threshold)
    assert float(solution.borrowing_limit(threshold)) > 1.68 * 1.02
    assert float(solution.choice(threshold * 1.000001)["equity"]) == pytest.approx(1.5, abs=1e-3)


def test_a_debt_that_the_safe_income_covers_is_always_refinanced_at_no_spread():
    solution = coarse(0.5, safe_income=0.1, retained_share=1.0, refinancing_cost=0.0, maturity_range=(2, 2))
    found = solution.choice(0.2)
    assert float(solution.threshold) == 0
    assert float(found["principal"]) == pytest.approx(0.5 * 1.1, rel=1e-5)
    assert float(found["equity"]) == pytest.approx(2 + 0.2 / 0.0525 - 0.5, abs=1e-4)


def test_any_diffusion_and_recovery_rule_give_the_same_problem():
    earnings = pc.Diffusion(0.0, lambda s: 0.2 * s.x, positive=True)
    own = pc.refinance(pc.Refinancing(earnings, recovery=lambda s: 8 * s.x, **TERMS), 1.68, COARSE)
    assert_allclose(own.choice([0.25, 0.6])["equity"], coarse().choice([0.25, 0.6])["equity"], rtol=1e-5)


@pytest.mark.parametrize(
    ("parameters", "word"),
    [
        ({"coupons": [0.1]}, "coupons.*safe_income"),
        ({"coupons": []}, "coupons"),
        ({"maturity_range": [5, 1]}, "maturity_range"),
        ({"maturity_range": [5]}, "maturity_range"),
        ({"growth": 0.05}, "growth"),
        ({"earnings": 1e12}, "earnings"),
        ({"cost_counted_in": "debt"}, "cost_counted_in"),
    ],
)
def test_bad_parameters_are_named(parameters, word):
    with pytest.raises(pc.InputError, match=word):
        pc.run({"model": "manuelli-sanchez", "parameters": parameters})


def test_bad_calls_are_named(base):
    generous = pc.Refinancing(pc.GeometricBrownian(0, 0.2), recovery=lambda s: 2 * s.assets, **TERMS)
    for word, call in {
        "recovery": lambda: pc.refinance(generous, 1.0),
        "positive": lambda: pc.Refinancing(pc.Diffusion(0.0, 1.0), recovery=0.4, **TERMS),
        "maturity": lambda: base.choice(0.5, maturity=20),
        "coupon": lambda: base.bond(0.5, principal=2, maturity=2, coupon=0.1),
        "at must": lambda: base.choice(-1),
    }.items():
        with pytest.raises(pc.InputError, match=word):
            call()


def test_a_tolerance_out_of_reach_raises():
    with pytest.raises(pc.SolveError, match="Loosen tol"):
        pc.refinance(ManuelliSanchez(maturity_range=(2, 2)).firm(), 1.68, tol=1e-11, at=0.5)


def test_the_limit_on_work_stops_a_solve_unless_the_resolution_is_fixed(monkeypatch):
    monkeypatch.setattr("pdecredit.refinancing.work._MAX_WORK", 1e5)
    with pytest.raises(pc.SolveError, match="more work than is allowed"):
        pc.refinance(ManuelliSanchez().firm(), 1.68)
    assert float(coarse().threshold) == pytest.approx(0.2131, abs=1e-4)


def test_refining_stops_at_the_limit_on_work_and_names_the_error_reached(monkeypatch):
    monkeypatch.setattr("pdecredit.refinancing.work._MAX_WORK", 4e7)
    firm, beside_the_switch = ManuelliSanchez().firm(), 0.279
    with pytest.raises(pc.SolveError, match=r"about 0.000\d+ in equity at earnings = 0.279.*Loosen tol"):
        pc.refinance(firm, 1.68, at=beside_the_switch)
    equity = pc.refinance(firm, 1.68, tol=1e-3, at=beside_the_switch).choice(beside_the_switch)["equity"]
    assert equity.error <= 1e-3 * equity.value


@pytest.mark.slow
def test_the_surface_is_within_its_errors_at_larger_debts():
    firm = ManuelliSanchez().firm()
    surface = pc.refinance(firm, 1.68).to_xarray()
    states = surface[surface.attrs["state"]].values
    for row in (surface.isel(debt_due=place) for place in (1, -1)):
        finer = pc.refinance(firm, float(row["debt_due"]), pc.Numerics(space=2)).choice(states)["equity"]
        assert (np.abs(row["equity"].values - finer.value) <= 3 * row["equity_error"].values + finer.error).all()
        assert row["equity_error"].values[-1] < 1e-3 * finer.value[-1]
