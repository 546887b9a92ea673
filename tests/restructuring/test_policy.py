import numpy as np
import pytest

import pdecredit as pc
from pdecredit.models import RegimeRestructuring
from tests.restructuring.firms import INTEREST_KEPT, KEPT, ONE, TWO, assert_honest, exact_values, two_regimes

VALUES = ("coupon", "debt", "equity", "firm_value", "leverage", "default_boundary")


def own_problem(debt=None, equity=None, state=None, **fields):
    """The one-regime firm, written out as a user would."""
    paid = {"flow": INTEREST_KEPT, "at_lower": lambda s: 10 * s.x, "at_upper": lambda s: s.par}
    owned = {"flow": lambda s: KEPT * (s.x - 1), "at_upper": lambda s: s.firm_value * s.x - s.par}
    claims = {
        "debt": pc.Claim(**{"discount": 0.05} | paid | (debt or {})),
        "equity": pc.Claim(**{"discount": 0.05} | owned | (equity or {})),
    }
    state = state or pc.GeometricBrownian(0.01, 0.25)
    return pc.Problem(state, claims=claims, **{"lower": pc.ChosenBy("equity")} | fields)


@pytest.mark.parametrize("restructuring", [True, False])
@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_one_regime_is_goldstein_ju_leland(restructuring, tol):
    parameters = ONE | {"restructuring": restructuring}
    found = pc.run({"model": RegimeRestructuring(generator=[[0.0]], **parameters), "numerics": {"tol": tol}})
    exact = pc.closed_form.goldstein_ju_leland_optimum(**parameters)
    for name in VALUES + ("restructuring_boundary",) * restructuring:
        assert_honest(found[name], getattr(exact, name), 3 * tol)


def test_the_optimum_satisfies_proposition_two_and_pastes_smoothly():
    firm = two_regimes()
    exact = exact_values(firm, **TWO)
    for name in VALUES:
        assert_honest(getattr(firm, name), getattr(exact, name), 1e-7)
    assert np.abs(exact.equity_slope_at_default).max() < 1e-6


def test_a_given_policy_is_valued_as_in_proposition_two():
    ratios = [[4.0, np.inf], [5.5, 7.0]]
    problem = RegimeRestructuring(**TWO).problem()
    firm = pc.restructure(problem, issuance_cost=0.01, coupon=[0.6, 0.3], restructuring_ratio=ratios)
    exact = exact_values(firm, **TWO)
    assert firm.restructuring_boundary.value == pytest.approx(np.array([[0.6], [0.3]]) * ratios)
    assert_honest(firm.firm_value, exact.firm_value, 1e-6)
    assert_honest(firm.debt, exact.debt, 1e-6)
    assert np.abs(exact.equity_slope_at_default).max() < 1e-5


def test_given_default_boundaries_are_kept():
    firm = pc.restructure(own_problem(lower=0.3), issuance_cost=0.01, coupon=0.5, restructuring_ratio=4)
    policy = {"coupon": 0.5, "default_boundary": 0.15, "restructuring_boundary": 2.0}
    exact = pc.closed_form.restructuring_values(generator=[[0.0]], **ONE, **policy)
    assert float(firm.default_boundary) == pytest.approx(0.15)
    assert_honest(firm.firm_value, exact.firm_value[0], 1e-6)


def assert_peak(value, choices):
    """Each choice is at the top of the parabola through its neighbours."""
    top = value(choices)
    for step in 0.004 * np.eye(len(choices)):
        above, below = value(choices * np.exp(step)), value(choices * np.exp(-step))
        assert max(above, below) < top
        assert abs(0.002 * (above - below) / (2 * top - above - below)) < 5e-5


def test_no_nearby_policy_is_better():
    firm, tight = two_regimes(), pc.Numerics(tol=1e-9)

    def value(choices):
        policy = {"coupon": choices[:2], "restructuring_ratio": choices[2:]}
        return RegimeRestructuring(**TWO, **policy).restructure(tight).firm_value.value[0]

    assert_peak(value, np.append(firm.coupon.value, firm.restructuring_boundary.value[0] / firm.coupon.value[0]))


@pytest.mark.parametrize(
    "variant",
    [
        {  # debt that matures, with a call premium
            "debt": {
                "discount": 0.25,
                "flow": lambda s: INTEREST_KEPT + 0.2 * s.par,
                "at_upper": lambda s: 1.01 * s.par,
            },
            "equity": {
                "flow": lambda s: KEPT * (s.x - 1) + 0.2 * (s.debt - s.par),
                "at_upper": lambda s: s.firm_value * s.x - 1.01 * s.par,
            },
        },
        {  # losses that are only partly offset, and creditors who lever up again
            "debt": {"at_lower": lambda s: 0.6 * s.firm_value * s.x},
            "equity": {"flow": lambda s: np.where(s.x > 1, KEPT, 0.7) * (s.x - 1)},
            "kinks": [1.0],
        },
        pytest.param(
            {"state": pc.GeometricBrownian(0.02, 0.2, jumps=pc.Jumps(0.1, pc.Normal(-0.2, 0.15)))},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_variant_of_ones_own_is_at_its_peak(variant):
    problem, tight = own_problem(**variant), pc.Numerics(tol=1e-9)
    firm = pc.restructure(problem, issuance_cost=0.01)

    def value(choices):
        policy = {"coupon": choices[0], "restructuring_ratio": choices[1]}
        return float(pc.restructure(problem, tight, issuance_cost=0.01, **policy).firm_value)

    assert_peak(value, np.array([float(firm.coupon), float(firm.restructuring_boundary / firm.coupon)]))


def test_either_half_of_the_policy_can_be_chosen_alone():
    best = two_regimes()
    ratio = best.restructuring_boundary.value[0] / best.coupon.value[0]
    for given in ({"coupon": best.coupon.value}, {"restructuring_ratio": ratio}):
        firm = RegimeRestructuring(**TWO, **given).restructure()
        assert_honest(firm.restructuring_boundary, best.restructuring_boundary.value, 1e-5)


def test_identical_regimes_collapse_in_the_static_model():
    firm = RegimeRestructuring(generator=TWO["generator"], **ONE, restructuring=False).restructure()
    exact = pc.closed_form.goldstein_ju_leland_optimum(**ONE, restructuring=False)
    assert_honest(firm.coupon, exact.coupon.repeat(2), 1e-6)


def test_a_regime_in_which_calling_never_pays_has_no_boundary():
    storm = {"generator": [[-0.04, 0.04], [3.4, -3.4]], "rate": [0.054, 0.1], "growth": [0.0075, 0.0365]}
    storm |= {"volatility": [0.1, 0.45], "recovery": [0.43, 0.26], "issuance_cost": 0.03}
    firm = RegimeRestructuring(**storm).restructure()
    ratios = firm.restructuring_boundary.value[0] / firm.coupon.value[0]
    assert np.isfinite(ratios).tolist() == [True, False]
    assert_honest(firm.firm_value, exact_values(firm, **storm).firm_value, 1e-6)
    calling = RegimeRestructuring(**storm, restructuring_ratio=[ratios[0], 3 * ratios[0]]).restructure()
    assert calling.firm_value.value[0] < firm.firm_value.value[0] - firm.firm_value.error[0]


@pytest.mark.parametrize("order", [2, 4])
def test_a_fixed_resolution_converges_at_its_order(order):
    exact, misses = pc.closed_form.goldstein_ju_leland_optimum(**ONE), []
    for space in (4, 8):
        firm = pc.restructure(own_problem(), pc.Numerics(order=order, space=space), issuance_cost=0.01)
        assert_honest(firm.coupon, exact.coupon[0], 1.0)
        misses.append(abs(float(firm.coupon) - exact.coupon[0]))
    assert np.log2(misses[0] / misses[1]) == pytest.approx(order, abs=0.5)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"recovery": 1.0, "issuance_cost": 0.05}, pc.SolveError, "defaulting at once"),
        ({"recovery": 0.95, "restructuring": False}, pc.SolveError, "defaulting at once"),
        ({"coupon": 30, "restructuring_ratio": 5}, pc.SolveError, "coupon is so large"),
        ({"growth": 0.08}, pc.InputError, "growth outruns"),
        ({"rate": -0.01, "growth": -0.05}, pc.InputError, "rate is not positive"),
        ({"issuance_cost": 0}, pc.InputError, "issuance_cost must be above 0"),
        ({"corporate_tax": 0.1}, pc.InputError, "corporate_tax"),
        ({"reference_regime": "3"}, pc.InputError, "reference_regime"),
        ({"generator": [[0, 0], [1, -1]]}, pc.InputError, "never reached"),
        ({"coupon": 0.5, "restructuring_ratio": 1.5}, pc.InputError, "called as it is sold"),
        ({"restructuring": False, "restructuring_ratio": 4}, pc.InputError, "restructuring is false"),
    ],
)
def test_a_firm_with_no_policy_is_refused_with_the_cause(changes, error, words):
    with pytest.raises(error, match=words):
        pc.run(RegimeRestructuring(**TWO | changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"upper": 5.0}, "leave out upper"),
        ({"lower": pc.Reflecting(0.2)}, "at which the firm defaults"),
        ({"scalars": {"par": 1.0}}, "leave 'par'"),
    ],
)
def test_a_problem_that_cannot_be_restructured_is_refused(changes, words):
    with pytest.raises(pc.InputError, match=words):
        pc.restructure(own_problem(**changes), issuance_cost=0.01)


def test_a_saved_result_holds_the_surfaces_of_the_reference_issue(tmp_path):
    result = pc.run({"model": RegimeRestructuring(**TWO, reference_regime="2"), "report": {"horizons": [1, 5]}})
    result.save(tmp_path / "firm.h5")
    loaded = pc.load(tmp_path / "firm.h5")
    at_issue = loaded.surfaces().sel(regime="2", cash_flow=1.0)
    assert float(at_issue["debt"]) == pytest.approx(result["debt"].value[1], rel=1e-5)
    assert float(at_issue["equity"]) == pytest.approx(result["equity"].value[1], rel=1e-5)
    assert loaded["default_boundary"].axes == ("issue_regime", "regime")
