"""Problems with a menu of bonds that `refinance` cannot honour."""

import numpy as np
import pytest

import pdecredit as pc
from tests.refinancing.firms import EARNINGS, PHASES, RATE, own_firm, solved

LIQUID = np.array([False, True])


def repaying(liquid=lambda s: s.assets - s.face, illiquid=lambda s: s.refinanced):
    return {"equity": {"at_repayment": lambda s: np.where(LIQUID, liquid(s), illiquid(s))}}


def with_claim(name="extra", **fields):
    return {"claims": {name: pc.Claim(discount=RATE, **fields)}}


STRUCTURE = [
    ({"menu": {"price": "dept"}}, "unknown claim 'dept'; did you mean 'debt'"),
    ({"menu": {"regimes": "iliquid"}}, "did you mean 'illiquid'"),
    ({"state": pc.Diffusion(0.0, 0.3)}, "one state, which is positive and unbounded"),
    ({"state": [EARNINGS, pc.Diffusion(0.0, 0.1, name="y")]}, "one state, which is positive and unbounded"),
    ({"debt": {"at_repayment": None}}, "'debt' and 'equity' need an at_repayment"),
    (with_claim(at_repayment=1.0), "no other claim may have one"),
    (with_claim(maturity=5, at_maturity=1.0), "cannot have a maturity of their own"),
    (with_claim(at_lower=1.0), "never stops, so it can have no at_lower"),
    ({"equity": {"far_slope": 20.0}}, "cannot have a far_slope"),
    ({"lower": 0.05}, "only boundary can be lower=ChosenBy"),
    ({"lower": pc.ChosenBy("debt")}, "only boundary can be lower=ChosenBy"),
    ({"lower": pc.ChosenBy("equity", covenant=0.05)}, "only boundary can be lower=ChosenBy"),
    ({"upper": 5.0}, "only boundary can be lower=ChosenBy"),
    ({"controls": {"risk": pc.Control("equity", among=[0, 1])}}, "cannot have controls or unknowns"),
    ({"scalars": {"rate": pc.Unknown(lambda s: s.rate - RATE, guess=RATE)}}, "cannot have controls or unknowns"),
    ({"scalars": {"coupon": 0.05}}, "face, maturity, coupon and refinanced are taken"),
    (with_claim("face"), "face, maturity, coupon and refinanced are taken"),
]

COEFFICIENTS = [
    ({"debt": {"discount": lambda s: RATE + 0.01 * s.face}}, "discount of 'debt' may read s.maturity, but not s.face"),
    (
        {"debt": {"discount": lambda s: RATE + s.coupon}, "safe_income": 0.02, "menu": {"coupons": [0, 0.02]}},
        "discount of 'debt' may read s.maturity, but not s.face or s.coupon",
    ),
    ({"debt": {"discount": -0.4}}, "discount of 'debt' must be above minus the rate at which a bond matures"),
    (repaying(illiquid=lambda s: np.maximum(s.refinanced - 0.1, 0)), "Leave out any maximum with 0"),
    (repaying(illiquid=lambda s: 0.0), "must rise in a straight line with s.refinanced"),
    (repaying(liquid=lambda s: s.refinanced), "reads s.refinanced outside the menu's regimes"),
    (repaying(liquid=lambda s: s.assets - s.face - s.maturity), "may read s.face, but not s.maturity or s.coupon"),
    (repaying(liquid=lambda s: s.face - s.assets), "prefer repayment to default at all states above some level"),
    (
        repaying(liquid=lambda s: np.where(s.x < 1, s.assets - s.face, -s.face)),
        "prefer repayment to default at all states above some level",
    ),
    ({"menu": {"coupons": [0.05]}}, "is a coupon more than it can pay"),
    ({"equity": {"at_lower": 0.01}}, "its at_lower must be 0"),
    ({"debt": {"flow": lambda s: -0.01 * s.debt}}, "'debt' depends on the bond, so no function may read it"),
    ({"debt": {"at_lower": lambda s: s.asets}}, "did you mean 'assets'"),
    ({"debt": {"flow": lambda s: s.refinanced}}, "cannot read 'refinanced'"),
    ({"debt": {"at_lower": lambda s: s.value("assets", at=2 * s.x)}}, "can be read only at the current state"),
    ({"debt": {"flow": lambda s: np.ones(3)}}, "flow of 'debt' has shape"),
    ({"debt": {"at_lower": lambda s: np.log(s.x - 0.1)}}, "at_lower of 'debt' is not finite"),
    ({"menu": {"need": lambda s: s.face + s.x}}, "may read only s.face and scalars"),
    ({"menu": {"need": lambda s: s.face + 0.01 * s.assets}}, "may read only s.face and scalars"),
]


@pytest.mark.parametrize(("changes", "words"), STRUCTURE + COEFFICIENTS)
def test_a_problem_that_cannot_be_refinanced_is_refused_with_the_cause(changes, words):
    with pytest.raises(pc.InputError, match=words):
        solved(own_firm(**changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"maturity_range": 5}, r"must be \(shortest, longest\)"),
        ({"maturity_range": (4, 2)}, "the end of maturity_range"),
        ({"coupons": []}, "coupons must list"),
        ({"coupons": [-0.01]}, "coupons must be"),
        ({"price": "equity"}, "two different claims"),
        ({"need": 1.02}, "need must be a function"),
        ({"largest_face": 5}, "largest_face must be a function"),
        ({"regimes": []}, "at least one regime"),
    ],
)
def test_a_bad_menu_is_refused(changes, words):
    with pytest.raises(pc.InputError, match=words):
        own_firm(menu=changes)


def test_a_repayment_needs_a_menu():
    with pytest.raises(pc.InputError, match="has an at_repayment, but the problem has no menu"):
        pc.Problem(EARNINGS, PHASES, claims=own_firm().claims)


def test_only_refinance_takes_a_menu_and_it_needs_one():
    with pytest.raises(pc.InputError, match="refinance"):
        pc.solve(own_firm())
    with pytest.raises(pc.InputError, match="not a Problem with no menu"):
        solved(pc.Problem(EARNINGS, lower=0.1))
