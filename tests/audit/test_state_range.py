"""A state that would leave its declared range is refused, and the remedy in each message works."""

import numpy as np
import pytest
from scipy.special import gammaincc

import pdecredit as pc
from tests.by_hand import exponents
from tests.honesty import assert_close

PAID = {"paid": pc.Claim(discount=0.1, at_lower=1.0)}


def test_a_boundary_at_zero_that_a_positive_state_reaches():
    def problem(**where):
        return pc.Problem(pc.Diffusion(0.0, lambda s: 0.9 * np.sqrt(s.x), start=1.0, **where), claims=PAID, lower=0.0)

    with pytest.raises(pc.InputError, match=r"reaches its lower boundary of 0.*limits=\(0, np.inf\)"):
        pc.solve(problem(positive=True))
    assert_close(pc.solve(problem(limits=(0, np.inf))).default_probability(3), gammaincc(1, 2 / (0.81 * 3)))


def test_the_same_for_a_default_curve_with_no_claims():
    state = pc.Diffusion(0.0, lambda s: 0.9 * np.sqrt(s.x), start=1.0, positive=True)
    with pytest.raises(pc.InputError, match="reaches its lower boundary of 0"):
        pc.solve(pc.Problem(state, lower=0.0)).default_probability(3)


def test_a_positive_state_whose_noise_takes_it_through_zero():
    claims, down = {"paid": pc.Claim(discount=0.1, flow=lambda s: s.x)}, exponents(0, 0.5, 0.1)[0]
    with pytest.raises(pc.InputError, match=r"declared positive.*through 0.*lower=0 or lower=Reflecting\(0\)"):
        pc.solve(pc.Problem(pc.Diffusion(0.0, 0.5, positive=True, start=1.0), claims=claims))
    state = pc.Diffusion(0.0, 0.5, limits=(0, np.inf), start=1.0)
    assert_close(pc.solve(pc.Problem(state, claims=claims, lower=0))["paid"](1.0), 10.0)
    reflected = pc.solve(pc.Problem(state, claims=claims, lower=pc.Reflecting(0)))
    assert_close(reflected["paid"](1.0), 10 - 10 * np.exp(down) / down)


def test_a_policy_that_would_spend_a_positive_state_through_zero():
    """Spending at the cap empties the stock in x years, and a floor of 0.5 leaves 1.5 of them."""

    def problem(lower=None, **where):
        return pc.Problem(
            pc.Diffusion(lambda s: -s.spending, 0.0, start=2.0, **where),
            claims={"welfare": pc.Claim(discount=0.1, flow=lambda s: s.spending)},
            controls={"spending": pc.Control("welfare", between=(0, 1))},
            lower=lower,
        )

    with pytest.raises(
        pc.SolveError, match=r"the policy drives x through 0.*limits that start above 0.*lower boundary"
    ):
        pc.solve(problem(positive=True))
    for remedy in (problem(positive=True, limits=(0.5, np.inf)), problem(0.5, positive=True)):
        assert_close(pc.solve(remedy)["welfare"](2.0), -10 * np.expm1(-0.15))


def test_a_limit_that_the_state_diffuses_through():
    with pytest.raises(pc.InputError, match=r"can leave its limits at x = 0.*lower=0"):
        pc.solve(
            pc.Problem(pc.Diffusion(0.1, 0.3, limits=(0, np.inf), start=1.0), claims={"v": pc.Claim(discount=0.1)})
        )


def test_a_positive_state_that_starts_at_zero_is_told_of_limits():
    with pytest.raises(pc.InputError, match=r"start is 0, outside the range of r; .*limits=\(0, np.inf\)"):
        pc.Diffusion(0.1, 0.2, positive=True, start=0, name="r")
    with pytest.raises(pc.InputError, match=r"outside the range of r$"):
        pc.Diffusion(0.1, 0.2, positive=True, start=-1, name="r")
    assert pc.Diffusion(0.1, 0.2, limits=(0, np.inf), start=0).start == 0
