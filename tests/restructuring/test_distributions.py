"""Laws in the long run and at a horizon, against exact ones and against backward equations."""

import numpy as np
import pytest
from scipy import stats

import pdecredit as pc
from tests.restructuring.firms import assert_honest

CYCLE = pc.Regimes(["boom", "bust"], generator=[[-0.2, 0.2], [0.6, -0.6]])


def law_of(state, regimes=None, horizon=None, regime=0, **terms):
    solution = pc.solve(pc.Problem(state, regimes, **terms))
    return pc.cross_section(solution, measure="q", horizon=horizon, regime=regime)


def check(law, exact, at):
    for found, truth in ((law.density(at), exact.pdf(at)), (law.share_below(at), exact.cdf(at))):
        assert (np.abs(found.value - truth) <= 3 * found.error).all() and found.error.max() < 1e-5 * max(truth.max(), 1)
    mean = law.mean(lambda s: s.x)
    assert abs(mean.value - exact.mean()) <= 3 * mean.error


@pytest.mark.parametrize("horizon", [None, 0.05, 1.0])
def test_a_reverting_state_is_normal(horizon):
    memory = np.exp(-0.5 * (horizon or np.inf))
    exact = stats.norm(1 - 0.7 * memory, 0.4 * np.sqrt(1 - memory**2))
    law = law_of(pc.Diffusion(lambda s: 0.5 * (1 - s.x), 0.4, start=0.3), horizon=horizon)
    check(law, exact, np.append(exact.ppf([0.01, 0.4, 0.9]), 0.3))


def test_a_square_root_state_is_gamma():
    state = pc.Diffusion(lambda s: 0.5 * (0.04 - s.x), lambda s: 0.12 * np.sqrt(s.x), positive=True)
    check(law_of(state), stats.gamma(0.04 / 0.12**2, scale=0.12**2), np.array([0.01, 0.04, 0.1]))


@pytest.mark.parametrize("horizon", [5.0, 60.0])
def test_the_law_follows_a_strong_drift(horizon):
    exact = stats.lognorm(0.1 * np.sqrt(horizon), scale=np.exp(0.075 * horizon))
    check(law_of(pc.GeometricBrownian(0.08, 0.1, start=1.0), horizon=horizon), exact, exact.ppf([0.1, 0.6]))


def test_a_reflected_state_is_exponential_up_to_its_barrier():
    law = law_of(pc.Diffusion(-0.1, 0.4, start=1.0), lower=pc.Reflecting(0.0))
    check(law, stats.expon(scale=0.8), np.array([-0.5, 0.0, 0.3, 2.0]))


def test_an_impulse_gives_a_triangle():
    """A driftless stock that is reset to its target from either side (Miller and Orr 1966)."""
    cost = pc.Claim(discount=0.05, flow=lambda s: -(s.x**2))
    resets = {side: pc.Impulse("cost", fixed_cost=0.1, target=side + "_target") for side in ("lower", "upper")}
    solution = pc.solve(pc.Problem(pc.Diffusion(0.0, 0.3, start=0.0), claims={"cost": cost}, **resets))
    law, reach = pc.cross_section(solution, measure="q"), float(solution.upper)
    exact, at = stats.triang(0.5, -reach, 2 * reach), reach * np.array([-0.5, 0.25])
    assert law.density(at).value == pytest.approx(exact.pdf(at), 1e-5)
    assert law.share_below(at).value == pytest.approx(exact.cdf(at), 1e-5)


def test_survivors_agree_with_the_backward_equation_through_switches_and_jumps():
    jumps = pc.Jumps([0.1, 0.4], pc.DoubleExponential(0.3, 0.1, 0.2))
    state = pc.GeometricBrownian([0.02, -0.03], [0.2, 0.3], jumps=jumps, start=1.0)
    paid = pc.Claim(discount=0.0, maturity=3, at_maturity=lambda s: np.sqrt(s.x) * (s.regime == "boom"))
    solution = pc.solve(pc.Problem(state, CYCLE, claims={"paid": paid}, lower=[0.5, 0.6]))
    law = pc.cross_section(solution, measure="q", horizon=3, regime="bust")
    pairs = [
        (law.survival, 1 - solution.default_probability(3)[1]),
        (law.survival * law.regime_share[0] * law.mean(lambda s: np.sqrt(s.x))[0], solution["paid"](1.0)[1]),
        (law.default_rate @ law.regime_share, solution.hazard_rate(3)[1]),
    ]
    for forward, backward in pairs:
        assert abs(forward.value - backward.value) <= 3 * (forward.error + backward.error) < 1e-4
    assert law.density(0.55).value[1] == 0 < law.density(0.55).value[0]


def test_firms_that_restart_have_a_density():
    """Below the restart the flux is 1 a cycle, and above it 0."""
    law = pc.cross_section(pc.solve(pc.Problem(pc.Diffusion(-0.1, 0.4), lower=0.0)), restart_at=1.0, measure="q")
    assert_honest(law.density([0.5, 2.0]), np.array([-np.expm1(-0.625), np.exp(-1.25) - np.exp(-2.5)]), 1e-5)


def test_a_borrowing_limit_has_an_atom():
    """Achdou, Han, Lasry, Lions and Moll (2022). The reference collocates their Euler equations."""
    wealth = pc.Diffusion(lambda s: np.array([0.1, 0.2]) + 0.03 * s.x - s.c, 0.0, limits=(-0.15, np.inf))
    spend = pc.Control("v", rule=lambda s: s.slope("v") ** -0.5, between=(1e-3, np.inf), guess=0.09)
    income = pc.Regimes(generator=[[-1.2, 1.2], [1.2, -1.2]])
    claims = {"v": pc.Claim(discount=0.05, flow=lambda s: -1 / s.c)}
    solution = pc.solve(pc.Problem(wealth, income, claims=claims, controls={"c": spend}), tol=1e-4)
    law = pc.cross_section(solution, measure="q")
    for found, exact in (
        (law.share_below([-0.15, -0.1]), [[0.030784532, 0.284759791], [0.0, 0.119325052]]),
        (law.density(-0.1), [5.20754664, 3.76869982]),
    ):
        assert (np.abs(found.value - exact) <= 3 * found.error).all() and found.error.max() < 2e-3
    with pytest.raises(pc.InputError, match="not defined at the limit"):
        law.density(-0.15)


@pytest.mark.parametrize(
    ("state", "terms"),
    [
        (pc.Diffusion(0.0, 0.3, start=0.0), {}),
        (pc.GeometricBrownian(0.0, 0.2, start=1.0), {}),
        (pc.GeometricBrownian(0.05, 0.2, start=2.0), {"lower": pc.Reflecting(1.0)}),
        (pc.Diffusion(0.0, 0.3, start=1.0), {"lower": pc.Reflecting(0.0)}),
    ],
)
def test_a_state_that_wanders_off_has_no_long_run_law(state, terms):
    with pytest.raises(pc.SolveError, match="no stationary distribution"):
        law_of(state, **terms)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: law_of(pc.Diffusion(0.0, 0.3), horizon=1), "give x one"),
        (lambda: law_of(pc.Diffusion(0.0, 0.3, start=-1), horizon=1, lower=0.0), "stopped at its start"),
        (lambda: law_of(pc.Diffusion(0.0, 0.3, start=1), horizon=-1), "horizon"),
        (lambda: law_of(pc.Diffusion(lambda s: s.time, 0.3, start=1), horizon=1), "the same at all times"),
        (lambda: pc.cross_section(pc.solve(pc.Problem(pc.Diffusion(lambda s: -s.x, 1)))), "physical measure"),
    ],
)
def test_a_law_that_is_not_defined_is_refused(call, message):
    with pytest.raises(pc.InputError, match=message):
        call()
