"""Two-state values against exact solutions. Each must be within tol, and within three times its own estimate."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import norm

import pdecredit as pc

HORIZONS = np.array([0.5, 2.0, 10.0])


def check(found, exact, tol):
    gap = np.abs(found.value - exact)
    assert (gap <= 3 * found.error).all()
    assert found.error.max() <= tol * max(1.0, 2 * np.abs(exact).max())


def passage(distance, drift, volatility, times):
    """The probability that a Brownian motion has fallen by `distance`."""
    spread = volatility * np.sqrt(times)
    reflected = np.exp(-2 * drift * distance / volatility**2) * ndtr((drift * times - distance) / spread)
    return ndtr((-distance - drift * times) / spread) + reflected


def heston_variance(reversion, level, volatility):
    return pc.Diffusion(
        lambda s: reversion * (level - s.variance),
        lambda s: volatility * np.sqrt(s.variance),
        positive=True,
        name="variance",
    )


def bates_call(spot, variance, time, rate, reversion, level, volatility, correlation, jump_rate, size):
    """A call struck at 1, by Lewis's (2001) integral."""

    def integrand(frequency):
        u = frequency - 0.5j
        pull = reversion - 1j * correlation * volatility * u
        root = np.sqrt(pull**2 + volatility**2 * (u**2 + 1j * u))
        ratio, decay = (pull - root) / (pull + root), np.exp(-root * time)
        exponent = reversion * level * ((pull - root) * time - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        exponent += variance * (pull - root) * (1 - decay) / (1 - ratio * decay)
        jumps = np.exp(1j * u * size.mean - (u * size.volatility) ** 2 / 2) - 1 - 1j * u * size.mean_growth
        phase = 1j * frequency * (math.log(spot) + rate * time)
        return np.exp(phase + exponent / volatility**2 + jump_rate * time * jumps).real / (frequency**2 + 0.25)

    integral = quad(integrand, 0, np.inf, epsabs=1e-11, limit=500)[0]
    return spot - math.sqrt(spot) * math.exp(-rate * time / 2) * integral / math.pi


@pytest.mark.parametrize(
    ("volatility", "jump_rate"), [(0.3, 0.0), (0.7, 0.0), (0.3, 0.8)], ids=["Heston", "Feller fails", "Bates"]
)
def test_call_matches_the_fourier_price(volatility, jump_rate):
    size = pc.Normal(-0.1, 0.15)
    assets = pc.GeometricBrownian(
        0.03 - jump_rate * size.mean_growth,
        lambda s: np.sqrt(s.variance),
        jumps=pc.Jumps(jump_rate, size) if jump_rate else None,
    )
    call = pc.Claim(discount=0.03, maturity=2.0, at_maturity=lambda s: np.maximum(s.x - 1, 0))
    problem = pc.TwoStateProblem(
        assets, heston_variance(1.5, 0.04, volatility), correlation=-0.7, claims={"call": call}, kinks=[1.0]
    )
    spots, variances = [0.8, 1.0, 1.4], [0.02, 0.09]
    found = problem.solve(tol=1e-4)["call"](spots, variances)
    exact = [
        [bates_call(x, v, 2.0, 0.03, 1.5, 0.04, volatility, -0.7, jump_rate, size) for v in variances] for x in spots
    ]
    assert found.axes == ("at", "variance")
    check(found, np.array(exact), 1e-4)


def knocked_out_share(correlation):
    """A share of y, lost if x falls to 0.6. With y as the numeraire, x's drift gains their covariance."""
    share = pc.Claim(discount=0.05, maturity=10.0, at_maturity=lambda s: s.y)
    states = pc.GeometricBrownian(0.02, 0.25, start=1.0), pc.GeometricBrownian(0.01, 0.15, start=2.0, name="y")
    drift = 0.02 - 0.25**2 / 2 + correlation * 0.25 * 0.15
    exact = 2 * np.exp(-0.04 * HORIZONS) * (1 - passage(-math.log(0.6), drift, 0.25, HORIZONS))
    return pc.TwoStateProblem(*states, correlation=correlation, claims={"share": share}, lower=0.6), exact


@pytest.mark.parametrize("correlation", [-0.8, 0.5])
def test_correlation_shifts_the_drift_under_a_change_of_numeraire(correlation):
    problem, exact = knocked_out_share(correlation)
    check(problem.solve(tol=1e-5)["share"](time_left=HORIZONS), exact, 1e-5)


@pytest.mark.parametrize(("order", "spaces"), [(2, (1, 2)), (4, (1, 2))])
def test_a_fixed_resolution_converges_at_its_order(order, spaces):
    problem, exact = knocked_out_share(0.5)
    gaps = []
    for space in spaces:
        found = problem.solve(pc.Numerics(order=order, space=space, time=3, reach=1.5))["share"](time_left=10.0)
        gaps.append(abs(float(found) - exact[-1]))
        assert gaps[-1] <= 3 * found.error
    assert math.log2(gaps[0] / gaps[1]) == pytest.approx(order, abs=0.5)


@pytest.mark.parametrize("coarse", [{"time": 0.25}, {"reach": 0.1}])
def test_the_estimate_sees_time_steps_and_truncation(coarse):
    problem, exact = knocked_out_share(0.5)
    fine = {"space": 1.0, "time": 2, "reach": 1.2}
    good, poor = (problem.solve(pc.Numerics(**given))["share"](time_left=10.0) for given in (fine, fine | coarse))
    assert 10 * abs(float(good) - exact[-1]) < abs(float(poor) - exact[-1]) <= 3 * poor.error


def test_a_gaussian_short_rate_discounts_as_in_vasicek():
    rate = pc.Diffusion(lambda s: 0.3 * (0.05 - s.rate), 0.02, start=-0.01, name="rate")
    bond = pc.Claim(discount=lambda s: s.rate, maturity=10.0, at_maturity=1.0)
    problem = pc.TwoStateProblem(pc.Diffusion(-0.02, 0.3, start=0.0), rate, claims={"bond": bond}, upper=0.7)
    duration = -np.expm1(-0.3 * HORIZONS) / 0.3
    riskless = np.exp((0.05 - 0.02**2 / 0.18) * (duration - HORIZONS) - (0.02 * duration) ** 2 / 1.2 + 0.01 * duration)
    exact = riskless * (1 - passage(0.7, 0.02, 0.3, HORIZONS))
    check(problem.solve()["bond"](time_left=HORIZONS), exact, 1e-6)


def test_a_perpetual_flow_of_both_states():
    states = pc.GeometricBrownian(0.01, 0.2), pc.GeometricBrownian(0.0, 0.05, name="y")
    claim = pc.Claim(discount=0.12, flow=lambda s: s.x * s.y, at_lower=lambda s: 2 * s.y)
    problem = pc.TwoStateProblem(*states, correlation=0.6, claims={"claim": claim}, lower=0.5)
    growth, x = 0.01 + 0.6 * 0.2 * 0.05, np.array([0.6, 1.0, 3.0])
    power = min(np.roots([0.02, growth - 0.02, -0.12]))
    exact = 1.5 * (x / (0.12 - growth) + (2 - 0.5 / (0.12 - growth)) * (x / 0.5) ** power)
    check(problem.solve(tol=1e-5)["claim"](x, 1.5), exact, 1e-5)


def test_two_boundaries_share_the_exits_in_proportion_whatever_the_volatility():
    """With no drift x is a martingale, so it leaves [0, 1] at the top with probability x."""
    mix = pc.Diffusion(
        lambda s: 2 * (0.5 - s.mix), lambda s: 0.5 * np.sqrt(s.mix * (1 - s.mix)), limits=(0, 1), name="mix"
    )
    problem = pc.TwoStateProblem(pc.Diffusion(0.0, lambda s: 0.5 + s.mix), mix, correlation=0.4, lower=0.0, upper=1.0)
    solution, x = problem.solve(tol=1e-5), np.array([0.2, 0.7])
    check(solution.default_probability(30.0, x, 0.3, default_at="upper"), x, 1e-5)
    check(solution.default_probability(30.0, x, 0.3), 1 - x, 1e-5)


@pytest.mark.parametrize("size", [pc.DoubleExponential(0.3, 0.1, 0.25), pc.Normal(-0.4, 0.0)], ids=["Kou", "fixed"])
def test_jumps_past_the_boundary_are_paid_where_they_land(size):
    """Assets that are paid out at the boundary or at maturity are worth themselves."""

    def rate(s):
        return 0.1 + 5 * s.variance

    assets = pc.GeometricBrownian(
        lambda s: 0.04 - rate(s) * size.mean_growth, lambda s: np.sqrt(0.01 + s.variance), jumps=pc.Jumps(rate, size)
    )
    whole = pc.Claim(discount=0.04, maturity=3.0, at_maturity=lambda s: s.x, at_lower=lambda s: s.x)
    problem = pc.TwoStateProblem(assets, heston_variance(2, 0.04, 0.2), claims={"whole": whole}, lower=0.7)
    x = np.array([0.5, 0.8, 1.5])
    check(problem.solve(tol=1e-4)["whole"](x, 0.05), x, 1e-4)


def test_horizons_that_span_five_orders_of_magnitude():
    times = np.array([1e-3, 0.1, 3.0, 100.0])
    problem = pc.TwoStateProblem(pc.Diffusion(0.01, 0.2), heston_variance(2, 0.04, 0.2), lower=0.0)
    check(problem.solve(tol=1e-5).default_probability(times, 0.02, 0.04), passage(0.02, 0.01, 0.2, times), 1e-5)


def test_time_steps_keep_their_order_at_a_kink():
    """A bond of Black and Cox (1976) with a cost of default, by the method of images. The second state is idle."""
    barrier, recovery, spread = 0.6, 0.9, np.sqrt(0.2**2 + 0.2 * 0.01 + 0.01**2 / 3)

    def unabsorbed(x):
        above_face, above_barrier = (np.log(x / level) / spread - spread / 2 for level in (1.0, barrier))
        recovered = recovery * x * (norm.cdf(above_barrier + spread) - norm.cdf(above_face + spread))
        return norm.cdf(above_face) + recovered - recovery * barrier * norm.cdf(above_barrier)

    assets = pc.GeometricBrownian(0.0, lambda s: 0.2 + 0.01 * s.time_left, start=1.0, name="assets")
    rate = pc.Diffusion(lambda s: 0.2 * (0.06 - s.rate), 0.02, start=0.05, name="rate")
    bond = pc.Claim(
        discount=0.0,
        maturity=1.0,
        at_maturity=lambda s: np.where(s.assets >= 1, 1.0, recovery * s.assets),
        at_lower=recovery * barrier,
    )
    solution = pc.solve(pc.Problem([assets, rate], claims={"bond": bond}, lower=barrier, kinks=[1.0]), tol=2e-4)
    check(solution["bond"](), recovery * barrier + unabsorbed(1.0) - unabsorbed(barrier**2) / barrier, 2e-4)
