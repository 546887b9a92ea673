"""Scalars that are long-run means, against known laws and the forward equation."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pdecredit as pc
from tests.honesty import assert_close


def test_the_second_moment_of_a_square_root_process():
    state = pc.Diffusion(lambda s: 0.3 * (1 - s.x), lambda s: 0.4 * np.sqrt(s.x), positive=True, start=1.0)
    solution = pc.solve(pc.Problem(state, scalars={"square": pc.Mean(lambda s: s.x**2)}))
    assert_close(solution.scalar("square"), 1 + 0.4**2 / 0.6, 1e-5)


def test_a_state_that_reverts_towards_its_own_mean():
    state = pc.Diffusion(lambda s: 0.8 * (0.05 + s.average_level / 2 - s.x), 0.03, start=0.02)
    claims = {"claim": pc.Claim(discount=0.05, flow=lambda s: s.x)}
    solution = pc.solve(pc.Problem(state, claims=claims, scalars={"average_level": pc.Mean(lambda s: s.x, guess=0.1)}))
    assert_close(solution.scalar("average_level"), 0.1, 1e-5)
    assert_close(solution["claim"](0.02), 0.1 / 0.05 - 0.08 / 0.85, 1e-5)


def test_a_reflected_state_has_an_exponential_law():
    problem = pc.Problem(
        pc.Diffusion(-0.1, 0.3, start=0.5), lower=pc.Reflecting(0.0), scalars={"level": pc.Mean(lambda s: s.x)}
    )
    assert_close(pc.solve(problem).scalar("level"), 0.3**2 / 0.2, 1e-5)


def test_a_price_that_clears_the_market_of_firms_that_exit():
    growth, volatility, rate = -0.02, 0.2, 0.05
    drift = growth - volatility**2 / 2
    power = -(drift + np.sqrt(drift**2 + 2 * rate * volatility**2)) / volatility**2

    def sales(price):
        """Output over a life, over its length."""
        boundary = power / (power - 1) * 0.8 / rate * (rate - growth) / price
        return price * ((boundary - 1) / growth) / (np.log(boundary) / drift)

    problem = pc.Problem(
        pc.GeometricBrownian(growth, volatility, start=1.0),
        claims={"firm": pc.Claim(discount=rate, flow=lambda s: s.price * s.x - 0.8)},
        lower=pc.ChosenBy("firm"),
        scalars={"output": pc.Mean(lambda s: s.x), "price": pc.Unknown(lambda s: s.price * s.output - 1.2, guess=1.0)},
    )
    solution = pc.solve(problem)
    assert_close(solution.scalar("price"), brentq(lambda price: sales(price) - 1.2, 0.6, 1.0, xtol=1e-14), 1e-5)
    assert "excess" not in str(solution) + "".join(solution.to_xarray())


def test_the_rate_at_which_savings_are_zero():
    """Huggett (1993), as in Achdou and others (2022)."""
    wealth = pc.Diffusion(lambda s: np.array([0.1, 0.2]) + s.rate * s.x - s.c, 0.0, limits=(-0.15, np.inf), start=0.0)
    problem = pc.Problem(
        wealth,
        pc.Regimes(generator=[[-1.2, 1.2], [1.2, -1.2]]),
        claims={"v": pc.Claim(discount=0.05, flow=lambda s: -1 / s.c)},
        controls={"c": pc.Control("v", rule=lambda s: s.slope("v") ** -0.5)},
        scalars={"saved": pc.Mean(lambda s: s.x), "rate": pc.Unknown(lambda s: s.saved, guess=0.03)},
    )
    solution = pc.solve(problem, tol=1e-3)
    poor, rich = pc.cross_section(solution, measure="q").mean(lambda s: s.x).value
    assert poor < -0.01
    assert abs(poor + rich) / 2 < 3 * solution.scalar("saved").error < 3e-3


@pytest.mark.parametrize(
    ("state", "options", "words"),
    [
        (pc.Diffusion(0.1, 0.2, start=1.0), {"lower": 0.0}, "does not drift back"),
        (pc.Diffusion(lambda s: -s.x, 0.2), {}, "give x a start"),
        (pc.Diffusion(lambda s: -s.x, 0.2, start=0.0), {"physical": pc.Physical(pc.Diffusion(0, 1))}, "measure"),
    ],
)
def test_a_mean_that_is_not_defined_is_refused(state, options, words):
    with pytest.raises(pc.InputError, match=words):
        pc.solve(pc.Problem(state, scalars={"m": pc.Mean(lambda s: np.exp(-s.x))}, **options))
