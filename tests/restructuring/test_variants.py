"""Restructuring with controls, covenants, claims that mature and claims that read themselves."""

from functools import cache

import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_close
from tests.restructuring.firms import INTEREST_KEPT, KEPT, ONE, TWO
from tests.restructuring.test_policy import own_problem

CYCLE = pc.Regimes(generator=[[-0.2, 0.2], [0.4, -0.4]])
COVENANT, BOND_YEARS = 0.6, 5


def gambling():
    cash = pc.GeometricBrownian(lambda s: 0.01 - 0.015 * s.gamble, lambda s: 0.2 + 0.15 * s.gamble)
    controls = {"gamble": pc.Control("equity", among=[0, 1])}
    return own_problem(state=cash, controls=controls, debt={"at_lower": lambda s: 7 * s.x})


def investing(growth=0.0, **fields):
    return own_problem(
        state=pc.GeometricBrownian(lambda s: growth + s.effort, 0.25),
        equity={"flow": lambda s: KEPT * (s.x - 1) - 1500 * s.effort**2 * s.x},
        controls={"effort": pc.Control("equity", rule=lambda s: s.slope("equity") / 3000, between=(0, 0.03))},
        **fields,
    )


def rolling_over():
    """Bonds mature evenly, and each is replaced at the price of a new one."""
    firm = own_problem(
        debt={"flow": lambda s: INTEREST_KEPT + (s.par - s.bond) / BOND_YEARS},
        equity={"flow": lambda s: KEPT * (s.x - 1) + (s.bond - s.par) / BOND_YEARS},
    )
    bond = pc.Claim(
        discount=0.05,
        flow=INTEREST_KEPT,
        maturity=BOND_YEARS,
        at_maturity=lambda s: s.par,
        at_lower=lambda s: 10 * s.x,
        at_upper=lambda s: s.par,
    )
    return pc.Problem(firm.state, claims=firm.claims | {"bond": bond}, lower=firm.lower)


PROBLEMS = {
    "covenant": own_problem(lower=pc.ChosenBy("equity", covenant=COVENANT)),
    "gambling": gambling(),
    "investing": investing(),
    "rolling over": rolling_over(),
    "holding cost": own_problem(debt={"flow": lambda s: INTEREST_KEPT - 0.001 * s.debt}),
}


@cache
def best(name):
    return pc.restructure(PROBLEMS[name], issuance_cost=0.01)


@pytest.fixture(scope="module")
def cyclical():
    """Its issues are far apart, so that following the wrong one's policy shows."""
    problem = investing(np.array([0.02, -0.01]), regimes=CYCLE)
    return pc.restructure(
        problem, tol=1e-3, issuance_cost=0.01, coupon=[0.7, 0.3], restructuring_ratio=[[2.2, 2.6], [6.0, 7.0]]
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"lower": pc.ChosenBy("equity", covenant=0.05)},
        {
            "state": pc.GeometricBrownian(lambda s: 0.01 - 0.02 * s.waste, 0.25),
            "controls": {"waste": pc.Control("equity", among=[0, 1])},
        },
        {"debt": {"discount": 0.03, "flow": lambda s: INTEREST_KEPT - 0.02 * s.debt}},
    ],
    ids=["slack covenant", "useless control", "discount written as a flow"],
)
def test_a_change_with_no_effect_leaves_the_closed_form(changes):
    firm = pc.restructure(own_problem(**changes), issuance_cost=0.01)
    exact = pc.closed_form.goldstein_ju_leland_optimum(**ONE)
    for name in ("coupon", "debt", "firm_value", "default_boundary", "restructuring_boundary"):
        assert_close(getattr(firm, name), getattr(exact, name).item(), 1e-5)


def test_a_binding_covenant_is_the_default_boundary():
    firm = best("covenant")
    assert_close(firm.default_boundary / firm.coupon, COVENANT, 1e-5)
    given = pc.restructure(own_problem(lower=COVENANT), tol=1e-8, issuance_cost=0.01)
    for name in ("coupon", "firm_value", "restructuring_boundary"):
        expected = getattr(given, name)
        assert_close(getattr(firm, name), expected.value, 1e-5, doubt=expected.error)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in ("gambling", "investing"))) for name in PROBLEMS]
)
def test_the_chosen_policy_beats_its_neighbours(name):
    firm = best(name)
    choices = np.array([float(firm.coupon), float(firm.restructuring_boundary / firm.coupon)])
    for step in 0.02 * np.vstack([np.eye(2), -np.eye(2)]):
        coupon, ratio = choices * np.exp(step)
        other = pc.restructure(PROBLEMS[name], issuance_cost=0.01, coupon=coupon, restructuring_ratio=ratio)
        loss = firm.firm_value - other.firm_value
        assert loss.value > 3 * loss.error


def assert_worth_what_paths_pay(firm, **options):
    found = pc.compare_with_simulation(firm, step=0.05, **options)
    assert (abs(found.score) < 4).all()
    assert (found.standard_error < 0.02 * found.solved).all()
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_claim_is_worth_what_its_paths_pay(name):
    found = assert_worth_what_paths_pay(best(name))
    assert set(found.claim.values) == PROBLEMS[name].claims.keys()


@pytest.mark.slow
def test_an_issue_is_compared_in_its_own_regime_and_at_its_own_size(cyclical):
    found = assert_worth_what_paths_pay(cyclical, at=3.0, regime=1)
    for name in ("debt", "equity"):
        assert float(found.solved.sel(claim=name)) == pytest.approx(3 * getattr(cyclical, name).value[1], rel=3e-3)


def assert_paths_follow(firm, defaulted, count, regime=0):
    """`defaulted` and `count` are the curves at 20 years."""
    paths = pc.simulate(firm, horizon=20, paths=10_000, step=0.05, times=[20], regime=regime)
    for curve, draws in ((defaulted, paths.boundary == "lower"), (count, paths.restructurings)):
        noise = float(draws.std()) / np.sqrt(draws.size)
        assert_close(curve, float(draws.mean()), 0.12, doubt=4 * noise)


@pytest.mark.parametrize("name", ["covenant", "investing", "rolling over"])
def test_paths_default_and_restructure_as_the_curves_say(name):
    firm = best(name)
    assert_paths_follow(firm, firm.default_probability(20), firm.restructuring_count(20))


@pytest.mark.slow
def test_paths_from_each_regime_follow_its_curves(cyclical):
    defaulted, count = cyclical.default_probability(20), cyclical.restructuring_count(20)
    for regime in range(2):
        assert_paths_follow(cyclical, defaulted[regime], count[regime], regime)


def test_paths_start_at_the_given_cash_flow_and_each_call_raises_the_coupon_in_proportion():
    firm = best("covenant")
    paths = pc.simulate(firm, 2.5, horizon=20, paths=200, step=0.05, times=[0, 20])
    growth = float(firm.restructuring_boundary) ** paths.restructurings.values
    assert paths.restructurings.max() > 1
    assert paths.state.values[:, 0] == pytest.approx(2.5)
    assert paths.coupon.values == pytest.approx(2.5 * float(firm.coupon) * growth, rel=1e-5)


def test_a_cohort_follows_each_issues_own_policy():
    """Diverting cash slows growth, and pays only under debt that was sold cheaply: that of the heavier issue."""
    problem = own_problem(
        state=pc.GeometricBrownian(lambda s: 0.01 - 0.06 * s.divert, 0.25),
        equity={"flow": lambda s: KEPT * (s.x - 1) + np.where(s.par < 12, 1.0, -1.0) * s.divert * s.x},
        controls={"divert": pc.Control("equity", among=[0, 1])},
        regimes=pc.Regimes(generator=[[-1.0, 1.0], [1.0, -1.0]]),
    )
    policy = {"coupon": [1.0, 0.1], "restructuring_ratio": [[2.0, 2.0], [20.0, 20.0]]}
    firm = pc.restructure(problem, tol=1e-3, issuance_cost=0.01, **policy)
    cohort = pc.simulate_cohort(firm, count=1000, horizon=30, measure="q")
    diverting = cohort.values(lambda s: s.divert)[:-1]
    growth = 12 * np.diff(np.log(cohort.state * cohort.scale), axis=0)
    for choice in (0, 1):
        own = growth[diverting == choice]
        noise = own.std() / np.sqrt(own.size)
        assert noise < 0.005
        assert own.mean() == pytest.approx(0.01 - 0.06 * choice - 0.25**2 / 2, abs=4 * noise)


def test_a_cohort_refuses_switching_that_depends_on_a_firms_state():
    rates = {("calm", "crisis"): lambda s: 0.3 / (1 + s.x), ("crisis", "calm"): 0.5}
    problem = own_problem(regimes=pc.Regimes(["calm", "crisis"], rates=rates))
    firm = pc.restructure(problem, tol=1e-3, issuance_cost=0.01, coupon=0.5, restructuring_ratio=4)
    with pytest.raises(pc.InputError, match=r"switching cannot depend on a firm's state"):
        pc.simulate_cohort(firm, count=10, horizon=1, measure="q")


@pytest.mark.slow
def test_a_firm_whose_equity_matures_has_values_but_no_curves():
    debt = {"maturity": 5, "at_maturity": lambda s: np.where(s.firm_value * s.x > s.par, s.par, 10 * s.x)}
    equity = {"maturity": 5, "at_maturity": lambda s: np.maximum(s.firm_value * s.x - s.par, 0)}
    firm = pc.restructure(own_problem(debt, equity), tol=1e-3, issuance_cost=0.01, coupon=0.5, restructuring_ratio=5)
    assert_worth_what_paths_pay(firm)
    for ask in (lambda: firm.default_probability(1), lambda: pc.simulate(firm, horizon=1)):
        with pytest.raises(pc.InputError, match="equity matures"):
            ask()


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (pc.models.RegimeRestructuring(**TWO).problem(), "which only restructure supplies"),
        (own_problem(equity={"at_upper": 0.0}), "at_upper of 'debt' reads 'par'"),
        (own_problem({"at_upper": 0.0}, {"at_upper": lambda s: s.firm_value * s.x}), "of 'equity' reads 'firm_value'"),
    ],
)
def test_solve_warns_that_it_never_calls_the_debt_and_studies_refuse(problem, words):
    with pytest.warns(UserWarning, match=words):
        never_called = pc.solve(problem, tol=1e-3)
    assert np.all((never_called.lower.value > 0) & np.isinf(never_called.upper.value))
    for source in (problem, lambda: problem):
        with pytest.raises(pc.InputError, match=words):
            pc.run(source)


@pytest.mark.filterwarnings("error")
def test_solve_takes_a_par_of_ones_own_without_a_warning():
    called = pc.solve(own_problem(scalars={"par": 12.0, "firm_value": 15.0}, upper=4.0), tol=1e-3)
    assert float(called["debt"](4.0)) == pytest.approx(12.0)
