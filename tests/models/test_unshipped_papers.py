"""Three papers that no shipped model covers, stated as the manual teaches, against numbers found without the solver."""

import numpy as np
import pytest
from scipy.optimize import fsolve

import pdecredit as pc
from tests.honesty import assert_close


def test_dixit_1989_reports_both_thresholds():
    rate, volatility, entry_cost = 0.025, 0.1, 4.0
    firm = pc.Claim(
        discount=rate,
        flow=lambda s: (s.regime == "active") * (s.x - 1),
        at_lower=lambda s: np.where(s.regime == "active", s.value("firm", regime="idle"), -1e3),
        at_upper=lambda s: np.where(s.regime == "idle", s.value("firm", regime="active") - entry_cost, -1e3),
    )
    status = pc.Regimes(["idle", "active"], generator=np.zeros((2, 2)))
    price, chosen = pc.GeometricBrownian(0.0, volatility, start=1.0), pc.ChosenBy("firm")
    result = pc.run(pc.Problem(price, status, claims={"firm": firm}, lower=chosen, upper=chosen))

    down, up = np.sort(np.roots([volatility**2 / 2, -(volatility**2) / 2, -rate]))

    def matching_and_pasting(unknowns):
        """On the active firm's value less the idle one's, given the weights of the options to leave and to enter."""
        (leave, enter), ends = unknowns[:2], unknowns[2:]
        gain = leave * ends**down - enter * ends**up + (ends - 1) / rate
        return [*(gain - [0, entry_cost]), *(down * leave * ends**down - up * enter * ends**up + ends / rate)]

    leave, enter, low, high = fsolve(matching_and_pasting, [8, 6, 0.8, 1.5], xtol=1e-12)
    assert (low, high) == pytest.approx((0.7657, 1.4667), abs=5e-5)
    assert_close(result["lower_boundary"][1], low, 1e-6)
    assert_close(result["upper_boundary"][0], high, 1e-6)
    assert_close(result["firm"][:, 0], [enter, leave])
    assert (result["lower_boundary"].value[0], result["upper_boundary"].value[1]) == (0, np.inf)


def test_hilberink_rogers_2002_with_its_tax_cutoff():
    """The references are sums of powers of the assets, and for a maturity their Laplace transforms, inverted."""
    rate, payout, tax, rollover, face, coupon = 0.075, 0.07, 0.35, 0.2, 40.0, 3.2
    cutoff, jumps = coupon / payout, pc.Jumps(0.5, pc.DoubleExponential(0, 0, 1 / 9))
    assets = pc.GeometricBrownian(rate - payout - jumps.rate * jumps.size.mean_growth, 0.2, jumps=jumps, start=100)
    claims = {
        "debt": pc.Claim(discount=rate + rollover, flow=coupon + rollover * face, at_lower=lambda s: s.x / 2),
        "equity": pc.Claim(
            discount=rate,
            flow=lambda s: payout * s.x - coupon * (1 - tax * (s.x >= cutoff)) + rollover * (s.debt - face),
        ),
        "annuity": pc.Claim(discount=rate, maturity=10, at_maturity=0, flow=1),
        "loss": pc.Claim(discount=rate, maturity=10, at_maturity=0, at_lower=lambda s: 1 - s.x / 2 / face),
    }
    solution = pc.solve(pc.Problem(assets, claims=claims, lower=pc.ChosenBy("equity"), kinks=[cutoff]))
    assert_close(solution.lower, 34.4445295106, 1e-5)
    assert_close(solution["debt"]([40, 60, 100]), [26.0601583570, 36.0193205395, 39.5724735110], 1e-5)
    assert_close(solution["equity"]([40, 60, 100]), [2.4259669599, 23.4919495345, 67.5235997351], 1e-5)
    times = [1 / 12, 1, 10]
    assert_close(solution.default_probability(times, at=50), [0.00214930722335, 0.112186280682, 0.671280119432])
    spread = solution["loss"](50, time_left=times) / solution["annuity"](50, time_left=times)
    assert_close(spread, [0.0155265367, 0.0673702421, 0.0732657206], 1e-3, doubt=1e-10)


def test_kim_ramaswamy_sundaresan_1993_under_a_square_root_rate():
    """The reference is by Chebyshev collocation and Talbot's inversion, and moved by 1e-5 from 44 by 18 points to 54
    by 22."""
    speed, mean, volatility, coupon, payout = 0.5, 0.09, 0.078, 9.0, 0.05
    points, weights = np.polynomial.legendre.leggauss(24)

    def zero(rate, time):  # Cox, Ingersoll and Ross (1985)
        root = np.sqrt(speed**2 + 2 * volatility**2)
        grown = np.expm1(root * time)
        below = 2 * root + (speed + root) * grown
        level = 2 * root * np.exp((speed + root) * time / 2) / below
        return level ** (2 * speed * mean / volatility**2) * np.exp(-2 * grown / below * rate)

    def recovered(s):
        annuity = sum(w * zero(s.r, s.time_left * (1 + p) / 2) for p, w in zip(points, weights, strict=True)) / 2
        return np.minimum(0.8 * (100 * zero(s.r, s.time_left) + coupon * s.time_left * annuity), s.V)

    states = [
        pc.GeometricBrownian(lambda s: s.r - payout, 0.15, start=240, name="V"),
        pc.Diffusion(
            lambda s: speed * (mean - s.r), lambda s: volatility * s.r**0.5, positive=True, start=mean, name="r"
        ),
    ]
    bond = pc.Claim(discount=lambda s: s.r, flow=coupon, maturity=10, at_maturity=100, at_lower=recovered)
    at = {"V": [200, 240, 400], "r": [0.07, 0.11]}
    solution = pc.solve(
        pc.Problem(states, correlation=-0.2, claims={"bond": bond}, lower=coupon / payout), tol=1e-5, at=at
    )
    exact = [[90.155032, 85.965612], [97.748277, 92.830506], [103.484357, 96.912614]]
    assert_close(solution["bond"](**at), exact, doubt=1e-5)
