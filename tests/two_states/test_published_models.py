"""Models in two states against values found in other ways."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

import pdecredit as pc


def square_root(name, reversion, level, volatility, start=None):
    return pc.Diffusion(
        lambda s: reversion * (level - getattr(s, name)),
        lambda s: volatility * np.sqrt(getattr(s, name)),
        positive=True,
        start=start or level,
        name=name,
    )


def check(found, exact, tol, slack=0.0):
    assert (np.abs(found.value - exact) <= 3 * found.error + slack).all()
    assert found.error.max() <= 3 * tol * np.abs(exact).max()


def test_rollover_under_a_square_root_rate():
    """The reference is a Chebyshev collocation, good to the digits given."""
    debt = pc.Claim(discount=lambda s: s.rate + 0.2, flow=2.6, at_lower=lambda s: 8 * s.x)
    equity = pc.Claim(discount=lambda s: s.rate, flow=lambda s: 0.75 * (s.x - 0.6) + 0.2 * (s.debt - 10))
    states = [pc.GeometricBrownian(0.0, 0.25, start=1.0), square_root("rate", 0.3, 0.05, 0.06)]
    problem = pc.Problem(states, claims={"debt": debt, "equity": equity}, lower=pc.ChosenBy("equity"))
    firm = pc.solve(problem, at={"rate": [0.02, 0.08]})
    check(firm.boundary("lower", rate=[0.02, 0.05, 0.08]), [0.53272527, 0.54745253, 0.56267505], 1e-6, 1e-7)
    check(firm["debt"](rate=[0.02, 0.08]), [9.4376213, 8.5305952], 1e-6, 5e-7)


@pytest.mark.parametrize("start", [45, 100])
def test_the_boundary_does_not_depend_on_the_start_where_the_volatility_vanishes(start):
    assets = pc.GeometricBrownian(0.01, lambda s: np.sqrt(s.variance), start=start)
    equity = pc.Claim(discount=0.05, flow=lambda s: 0.04 * s.x - 2.55)
    states = [assets, square_root("variance", 4, 0.0441, 0.3)]
    problem = pc.Problem(states, correlation=-0.15, claims={"equity": equity}, lower=pc.ChosenBy("equity"))
    check(pc.solve(problem, tol=1e-4).lower, 28.5151, 1e-4, 5e-4)


def test_clarke_and_parrotts_american_put():
    def payoff(s):
        return np.maximum(10 - s.x, 0)

    stock = pc.GeometricBrownian(0.1, lambda s: np.sqrt(s.variance), start=10)
    put = pc.Claim(discount=0.1, maturity=0.25, at_maturity=payoff, put_price=payoff)
    problem = pc.Problem([stock, square_root("variance", 5, 0.16, 0.9, 0.0625)], correlation=0.1, claims={"put": put})
    solution = pc.solve(problem, tol=1e-3, at=[8, 12])
    check(solution["put"]([8, 9, 10, 11, 12]), [2.0, 1.107621, 0.520030, 0.213677, 0.082044], 2e-3, 2e-5)
    ((bottom, top),) = solution.stopping_intervals(claim="put").value
    assert bottom == 0 and 8 < top < 8.4 and solution.order == 2


@pytest.mark.parametrize("spurious", [[], [70.0, 85.0], [92.0]])
def test_an_exercise_boundary_passes_knots_as_it_does_in_one_state(spurious):
    def payoff(s):
        return np.maximum(100 - s.x, 0)

    stock, idle = pc.GeometricBrownian(0.06, 0.3, start=80), pc.Diffusion(lambda s: -s.y, 0.1, start=0.0, name="y")
    claims = {"put": pc.Claim(discount=0.06, maturity=1, at_maturity=payoff, put_price=payoff)}
    exact = pc.solve(pc.Problem(stock, claims=claims), tol=1e-5, at=[75, 100])["put"]([75, 80, 100]).value
    solution = pc.solve(pc.Problem([stock, idle], claims=claims, kinks=[100, *spurious]), tol=5e-4, at=[75, 100])
    check(solution["put"]([75, 80, 100]), exact, 1e-3)


def test_a_regulator_matches_riccatis_equation():
    position = pc.Diffusion(lambda s: s.speed, 0.2, start=1.0, name="position")
    speed = pc.Diffusion(lambda s: s.push - 0.5 * s.speed, 0.3, start=0.0, name="speed")
    gain = pc.Claim(discount=0.1, flow=lambda s: -(s.position**2 + s.speed**2 + s.push**2))
    push = pc.Control("gain", rule=lambda s: s.slope("gain", along="speed") / 2)
    solution = pc.solve(pc.Problem([position, speed], claims={"gain": gain}, controls={"push": push}), tol=1e-5)
    cost = solve_continuous_are([[-0.05, 1], [0, -0.55]], [[0], [1]], np.eye(2), 1)
    at = np.array([1.0, 0.4])
    check(solution["gain"](speed=0.4), -at @ cost @ at - cost.diagonal() @ [0.04, 0.09] / 0.1, 1e-5)
    check(solution["push"](speed=0.4), -(cost @ at)[1], 1e-3)
    check(solution["gain"].curvature(along=("speed", "position")), -2 * cost[0, 1], 1e-2)


def test_a_zero_under_a_square_root_rate_and_intensity():
    def affine(reversion, level, volatility, now, time):
        root = np.sqrt(reversion**2 + 2 * volatility**2)
        below = (root + reversion) * np.expm1(root * time) + 2 * root
        factor = (2 * root * np.exp((root + reversion) * time / 2) / below) ** (2 * reversion * level / volatility**2)
        return factor * np.exp(-2 * np.expm1(root * time) / below * now)

    states = [square_root("rate", 0.3, 0.05, 0.08), square_root("hazard", 0.4, 0.02, 0.25)]
    zero = pc.Claim(discount=lambda s: s.rate + s.hazard, maturity=10, at_maturity=1)
    times = np.array([2.0, 10.0])
    found = pc.solve(pc.Problem(states, claims={"zero": zero}))["zero"](rate=0.03, hazard=0.005, time_left=times)
    check(found, affine(0.3, 0.05, 0.08, 0.03, times) * affine(0.4, 0.02, 0.25, 0.005, times), 1e-6)


@pytest.mark.parametrize(("first", "second"), [(0.5, 0.5), (1.5, -1), (-1, 0.3)])
def test_a_flow_that_is_a_power_of_each_state(first, second):
    states = [pc.GeometricBrownian(0.0, 0.2, start=1.0), pc.GeometricBrownian(0.01, 0.15, start=1.0, name="capital")]
    profits = pc.Claim(discount=0.08, flow=lambda s: s.x**first * s.capital**second)
    growth = 0.01 * second + 0.02 * first * (first - 1) + 0.01125 * second * (second - 1) + 0.009 * first * second
    check(pc.solve(pc.Problem(states, correlation=0.3, claims={"v": profits}))["v"](), 1 / (0.08 - growth), 1e-6)


def test_a_portfolio_under_a_reverting_sharpe_ratio():
    """Kim and Omberg (1996), at a risk aversion of 2: the value is -exp(a + b m + c m**2) / wealth."""

    def share(s):
        return -(s.m * s.slope("v") - 0.05 * s.curvature("v", along=("x", "m"))) / (0.2 * s.x * s.curvature("v"))

    def riccati(_, terms):
        _, b, c = terms
        level, slope = -0.05 * b, 1 - 0.1 * c  # of the hedged Sharpe ratio, in m
        return [
            -0.02 + 0.15 * b + 0.005 * (b**2 + 2 * c) - level**2 / 4,
            0.3 * c - 0.5 * b + 0.02 * b * c - level * slope / 2,
            -c + 0.02 * c**2 - slope**2 / 4,
        ]

    wealth = pc.GeometricBrownian(lambda s: 0.02 + 0.2 * s.share * s.m, lambda s: 0.2 * s.share, start=1)
    sharpe = pc.Diffusion(lambda s: 0.5 * (0.3 - s.m), 0.1, start=0.3, name="m")
    claims = {"v": pc.Claim(discount=0, maturity=3, at_maturity=lambda s: -1 / s.x)}
    controls = {"share": pc.Control("v", rule=share)}
    found = pc.solve(pc.Problem([wealth, sharpe], correlation=-0.5, claims=claims, controls=controls), tol=1e-4)
    terms = solve_ivp(riccati, (0, 3), [0, 0, 0], rtol=1e-11, atol=1e-13).y[:, -1]
    check(found["v"](), -np.exp(terms @ [1, 0.3, 0.09]), 1e-4)
