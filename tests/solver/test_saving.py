"""Saving, growth and harvesting: states that a control must keep in their range."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.sparse import diags_array, eye_array, kron
from scipy.sparse.linalg import spsolve

import pdecredit as pc
from tests.by_hand import integrate
from tests.honesty import assert_close

SHARE, WEAR, IMPATIENCE, AVERSION = 0.35, 0.07, 0.04, 3.0
CAPITAL = np.array([1.5, 9.0])


def utility(spending, aversion):
    return spending ** (1 - aversion) / (1 - aversion)


def saver(state, aversion, regimes=None, *, searched=False, **control):
    rule = None if searched else lambda s: s.slope("welfare") ** (-1 / aversion)
    return pc.Problem(
        state,
        regimes,
        claims={"welfare": pc.Claim(discount=IMPATIENCE, flow=lambda s: utility(s.spending, aversion))},
        controls={"spending": pc.Control("welfare", rule=rule, **control)},
    )


def output(capital):
    return capital**SHARE - WEAR * capital


@cache
def saddle_path():
    """Spending at CAPITAL, by the Euler equation outwards from the steady state."""
    steady = (SHARE / (IMPATIENCE + WEAR)) ** (1 / (1 - SHARE))
    bend = SHARE * (SHARE - 1) * steady ** (SHARE - 2)
    slope = np.roots([1, -IMPATIENCE, output(steady) * bend / AVERSION]).max()

    def euler(capital, spending):
        return spending * (SHARE * capital ** (SHARE - 1) - WEAR - IMPATIENCE) / AVERSION / (output(capital) - spending)

    steps = 1e-4 * np.sign(CAPITAL - steady)
    paths = (
        integrate(euler, steady + h, k, [output(steady) + slope * h])(k)[0] for h, k in zip(steps, CAPITAL, strict=True)
    )
    return np.array(list(paths))


@pytest.mark.parametrize(
    ("where", "control"),
    [
        ({"positive": True, "start": 5.0}, {}),
        ({"positive": True}, {"between": (1e-5, 8)}),
        ({"limits": (0.8, 12)}, {}),
        ({"limits": (0.8, 12)}, {"between": (0.05, 20), "searched": True}),
    ],
    ids=["positive", "capped", "limited", "searched"],
)
def test_neoclassical_growth_follows_its_saddle_path(where, control):
    solution = pc.solve(saver(pc.Diffusion(lambda s: output(s.x) - s.spending, 0.0, **where), AVERSION, **control))
    spending = saddle_path()
    welfare = (utility(spending, AVERSION) + spending**-AVERSION * (output(CAPITAL) - spending)) / IMPATIENCE
    assert_close(solution["welfare"](CAPITAL), welfare)
    assert_close(solution["spending"](CAPITAL), spending, 1e-3)


def test_stochastic_growth_with_a_risk_aversion_equal_to_the_capital_share():
    capital = pc.Diffusion(lambda s: output(s.x) - s.spending, lambda s: 0.15 * s.x, positive=True, start=4.0)
    spent = (IMPATIENCE + (1 - SHARE) * WEAR) / SHARE + (1 - SHARE) * 0.15**2 / 2
    exact = spent**-SHARE * (utility(CAPITAL, SHARE) + 1 / IMPATIENCE)
    assert_close(pc.solve(saver(capital, SHARE))["welfare"](CAPITAL), exact)


@pytest.mark.parametrize("aversion", [0.5, 2.0])
def test_a_cake_is_eaten_at_a_constant_rate(aversion):
    solution = pc.solve(saver(pc.Diffusion(lambda s: 0.01 * s.x - s.spending, 0.0, positive=True, start=4.0), aversion))
    spent = (IMPATIENCE - (1 - aversion) * 0.01) / aversion
    assert_close(solution["welfare"](CAPITAL), spent**-aversion * utility(CAPITAL, aversion))


def test_a_fishery_with_logistic_growth():
    """Pindyck (1984), with a demand elasticity of 1/2 and a unit cost that is the inverse square of the stock."""
    stock = pc.Diffusion(lambda s: 0.4 * s.x * (1 - s.x / 2) - s.catch, lambda s: 0.25 * s.x, positive=True, start=1.0)
    surplus = pc.Claim(discount=0.06, flow=lambda s: -(0.2**2) / s.catch - 0.7 * s.catch / s.x**2)
    catch = pc.Control("surplus", rule=lambda s: 0.2 / np.sqrt(s.slope("surplus") + 0.7 / s.x**2))
    solution = pc.solve(pc.Problem(stock, claims={"surplus": surplus}, controls={"catch": catch}))
    rent = brentq(lambda rent: rent * (0.06 + 0.4 - 0.25**2) - 2 * 0.2 * np.sqrt(rent + 0.7), 0, 50, xtol=1e-14)
    x = np.array([0.3, 1.0, 2.5])
    assert_close(solution["surplus"](x), -rent * (1 / x + 0.4 / (0.06 * 2)))
    assert_close(solution["catch"](x), 0.2 * x / np.sqrt(rent + 0.7), 1e-3)


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
@pytest.mark.parametrize("aversion", [1.3, 2.5])
def test_an_impatient_saver_runs_down_to_the_borrowing_limit(aversion, tol):
    """Spending falls at a constant rate until it meets income, `years` from now, just as wealth meets the limit."""
    income, fall, years = 0.3 - 0.02 * 0.1, (IMPATIENCE - 0.02) / aversion, np.array([0.0, 1.0, 6.0, 20.0])

    def lifetime(flow, rate, end):
        return quad(lambda t: np.exp(-rate * t) * flow(income * np.exp(fall * (end - t))), 0, end, epsabs=1e-13)[0]

    wealth = [-0.1 + lifetime(lambda spending: spending - income, 0.02, end) for end in years]
    welfare = [lifetime(lambda spending: utility(spending, aversion), IMPATIENCE, end) for end in years]
    welfare += np.exp(-IMPATIENCE * years) * utility(income, aversion) / IMPATIENCE
    state = pc.Diffusion(lambda s: 0.3 + 0.02 * s.x - s.spending, 0.0, limits=(-0.1, np.inf))
    assert_close(pc.solve(saver(state, aversion), tol=tol)["welfare"](wealth), welfare, 100 * tol)


INCOMES, SWITCHING = np.array([0.15, 0.3]), np.array([[-0.9, 0.9], [0.6, -0.6]])


def upwind_welfare(cells, aversion):
    """At wealth -0.05 and 0.2, by policy iteration on a grid that is even in the root of the room to borrow."""
    x = -0.05 + 4 * np.linspace(0, 1, cells + 1) ** 2
    income, gaps = INCOMES + 0.025 * x[:, None], np.diff(x)[:, None]
    welfare = utility(income, aversion) / IMPATIENCE
    for step in 1.5 ** np.arange(-10, 50):  # of pseudo-time
        wanted = np.maximum(np.diff(welfare, axis=0) / gaps, 1e-3) ** (-1 / aversion)
        up, down, still = np.maximum(income[:-1] - wanted, 0), np.maximum(wanted - income[1:], 0), np.zeros((1, 2))
        spending = income - np.vstack([up, still]) + np.vstack([still, down])
        moves = diags_array([(up / gaps).ravel(), (down / gaps).ravel()], offsets=[2, -2])
        moves = moves - diags_array(moves.sum(axis=1)) + kron(eye_array(len(x)), SWITCHING)
        flow = (utility(spending, aversion) + welfare / step).ravel()
        welfare = spsolve(((IMPATIENCE + 1 / step) * eye_array(flow.size) - moves).tocsc(), flow).reshape(-1, 2)
    return welfare[[0, cells // 4]].T


@pytest.mark.slow
@pytest.mark.parametrize("aversion", [1.3, 2.5])
def test_two_incomes_and_a_borrowing_limit(aversion):
    """Huggett (1993), against an upwind scheme that is extrapolated twice."""
    found = np.array([upwind_welfare(cells, aversion) for cells in (1000, 2000, 4000, 8000)])
    once = 2 * found[1:] - found[:-1]
    rough, reference = (4 * once[1:] - once[:-1]) / 3
    state = pc.Diffusion(lambda s: INCOMES + 0.025 * s.x - s.spending, 0.0, limits=(-0.05, np.inf))
    solution = pc.solve(saver(state, aversion, pc.Regimes(generator=SWITCHING)))
    assert_close(solution["welfare"]([-0.05, 0.2]), reference, doubt=np.abs(reference - rough).max())
