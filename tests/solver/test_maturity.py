"""Claims with a time to maturity."""

import numpy as np

import pdecredit as pc
from pdecredit.closed_form import he_xiong_values, merton_values
from tests.honesty import assert_honest


def test_a_payoff_that_kinks_at_every_time_left():
    debt = pc.Claim(discount=0.05, maturity=5.0, at_maturity=lambda s: np.minimum(s.x, 60))
    solution = pc.solve(pc.Problem(pc.GeometricBrownian(0.05, 0.2), claims={"debt": debt}, kinks=[60]), tol=1e-9)
    states = [20.0, 60.0, 100.0]
    for time in (0.01, 1.0, 5.0):
        exact = merton_values(rate=0.05, volatility=0.2, principal=60, maturity=time, at=states).debt
        assert_honest(solution["debt"](states, time), exact, 1e-7)
    assert solution["debt"](states, 0).value.tolist() == [20, 60, 60]


def test_a_bond_at_issue_enters_equity_with_coefficients_that_vary():
    """In the square root of asset value the model is the same, but nothing is constant or homogeneous of degree 1."""
    given = {"rate": 0.08, "payout": 0.05, "volatility": 0.23, "tax": 0.27, "recovery": 0.6, "maturity": 2.0}
    root = pc.Diffusion(
        lambda s: (0.015 - 0.23**2 / 8) * (s.x + 5), lambda s: 0.115 * (s.x + 5), limits=(-5, np.inf), start=5
    )
    bonds = pc.Claim(discount=0.08, flow=6.0, maturity=2.0, at_maturity=60.0, at_lower=lambda s: 0.6 * (s.x + 5) ** 2)
    equity = pc.Claim(discount=0.08, flow=lambda s: 0.05 * (s.x + 5) ** 2 - 0.73 * 6 + (s.bonds - 60) / 2)
    solution = pc.solve(pc.Problem(root, claims={"bonds": bonds, "equity": equity}, lower=pc.ChosenBy("equity")))
    exact = he_xiong_values(**given, coupon=6.0, principal=60.0)
    assert_honest((solution.lower + 5) ** 2, exact.default_boundary, 1e-3)
    assert_honest(solution["bonds"].average([5.0]), exact.debt, 1e-3)


def test_a_call_that_is_never_worth_using_changes_nothing():
    def price(**terms):
        bond = pc.Claim(discount=0.05, flow=0.07, maturity=5.0, at_maturity=1.0, at_lower=0.4, **terms)
        return pc.solve(pc.Problem(pc.GeometricBrownian(0.01, 0.25), claims={"bond": bond}, lower=1.0), tol=1e-4)[
            "bond"
        ](3.0)

    assert_honest(price(call_price=5.0) - price(), 0.0, 3e-4)
    protected = price(call_price=lambda s: 1.0 if s.time_left < 3 else np.inf, dates=[3.0])
    assert float(price(call_price=1.0)) < float(protected) - 0.01 < float(price()) - 0.02


def test_claims_that_mature_together_read_each_other_at_the_same_time_left():
    first = pc.Claim(discount=0.0, flow=lambda s: s.second, maturity=1.0)
    second = pc.Claim(discount=0.0, flow=lambda s: -s.first, maturity=1.0, at_maturity=1.0)
    solution = pc.solve(pc.Problem(pc.Diffusion(0.0, 0.2), claims={"first": first, "second": second}), tol=1e-4, at=0)
    assert_honest(solution["first"](0.0), np.sin(1), 1e-4)


def test_a_right_that_begins_on_a_date():
    """A call that may be exercised only with a year or more left is, with no payout, European."""
    option = pc.Claim(
        discount=0.1, maturity=2.0, dates=[1.0], put_price=lambda s: np.where(s.time_left >= 1, s.x - 1, -np.inf)
    )
    solution = pc.solve(
        pc.Problem(pc.GeometricBrownian(0.1, 0.3), claims={"option": option}, kinks=[1]), tol=1e-4, at=1
    )
    assert_honest(
        solution["option"](1.0), merton_values(rate=0.1, volatility=0.3, principal=1, maturity=1, at=[1]).equity, 3e-4
    )


def test_a_holder_puts_the_bond_just_before_default():
    def price(recovery):
        bond = pc.Claim(discount=0.05, flow=0.1, maturity=2.0, at_maturity=1.0, at_lower=recovery, put_price=0.9)
        return pc.solve(pc.Problem(pc.GeometricBrownian(0.0, 0.3), claims={"bond": bond}, lower=0.8), tol=1e-4)["bond"](
            [0.7, 1.0]
        )

    assert_honest(price(0.3) - price(0.9), [-0.6, 0.0], 3e-4)
