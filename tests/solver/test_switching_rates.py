"""Switching rates that depend on the state, in values, curves and paths, against collocation."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import block_diag

import pdecredit as pc
from tests.by_hand import Chebyshev, marched, zero_of
from tests.honesty import assert_close

GROWTH, VOLATILITY, RATE, RECOVERY = np.array([0.04, -0.03]), np.array([0.18, 0.32]), 0.045, np.array([0.55, 0.3])
LOW, HIGH, COUNT, HORIZONS = 0.5, 6.0, 40, [0.5, 3.0, 12.0]
GRID = Chebyshev(np.log(LOW), np.log(HIGH), COUNT)
X, EDGES = np.exp(GRID.x), [0, COUNT, COUNT - 1, 2 * COUNT - 1]
ON_EDGES = np.eye(2 * COUNT)[EDGES]
CASH = pc.GeometricBrownian(GROWTH, VOLATILITY, start=1.2)


def into_crisis(x):
    return 0.5 / x**2


def out_of_crisis(x):
    return 0.8 * x / (1 + x)


def cycle(into=lambda s: into_crisis(s.x)):
    return pc.Regimes(
        ["calm", "crisis"], rates={("calm", "crisis"): into, ("crisis", "calm"): lambda s: out_of_crisis(s.x)}
    )


def generator(into=None):
    into, out = np.diag(into_crisis(X) if into is None else into), np.diag(out_of_crisis(X))
    moves = block_diag(
        *(GRID.generator(mu - sigma**2 / 2, sigma) for mu, sigma in zip(GROWTH, VOLATILITY, strict=True))
    )
    return moves + np.block([[-into, into], [out, -out]])


def at_start(values):
    return values.reshape(2, -1) @ GRID.reading(np.log(1.2))


def perpetual(rows, discount, flow, on_edges):
    rows, right = rows - discount * np.eye(2 * COUNT), np.full(2 * COUNT, -flow)
    rows[EDGES], right[EDGES] = ON_EDGES, on_edges
    return np.linalg.solve(rows, right)


def problem(regimes, **others):
    debt = pc.Claim(discount=RATE, flow=0.06, at_lower=RECOVERY, at_upper=1.0)
    return pc.Problem(CASH, regimes, claims={"debt": debt}, lower=LOW, upper=HIGH, **others)


@cache
def firm():
    return pc.solve(problem(cycle()))


def curve(rows, on_edges):
    return np.transpose([at_start(marched(rows, EDGES, ON_EDGES, on_edges, horizon)) for horizon in HORIZONS])


def test_values():
    assert_close(firm()["debt"](1.2), at_start(perpetual(generator(), RATE, 0.06, [*RECOVERY, 1, 1])), doubt=1e-10)


@pytest.mark.parametrize("claims", [True, False])
def test_default_curves(claims):
    solution = firm() if claims else pc.solve(pc.Problem(CASH, cycle(), lower=LOW, upper=HIGH))
    assert_close(solution.default_probability(HORIZONS), curve(generator(), [1, 1, 0, 0]), doubt=1e-9)


def test_bonds_and_spreads():
    discounted = generator() - RATE * np.eye(2 * COUNT)
    at_default, at_any_stop = curve(discounted, [*RECOVERY, 0, 0]), curve(discounted, [1, 1, 1, 1])
    repaid = np.exp(-RATE * np.array(HORIZONS)) * (1 - curve(generator(), [1, 1, 1, 1]))
    zero, annuity = repaid + at_default + curve(discounted, [0, 0, 1, 1]), (1 - repaid - at_any_stop) / RATE
    terms = {"rate": RATE, "recovery": RECOVERY}
    assert_close(firm().bond_price(HORIZONS, coupon=0.07, **terms), zero + 0.07 * annuity, doubt=1e-9)
    assert_close(firm().par_spread(HORIZONS, **terms), (1 - zero) / annuity - RATE, 1e-3, doubt=1e-8)


def test_a_claim_that_matures():
    bond = pc.Claim(discount=RATE, maturity=3, at_maturity=1.0)
    solution = pc.solve(pc.Problem(CASH, cycle(), claims={"bond": bond}, lower=LOW, upper=HIGH))
    assert_close(solution["bond"](1.2), np.exp(-3 * RATE) * (1 - curve(generator(), [1, 1, 1, 1])[:, 1]), doubt=1e-9)


def test_a_rate_may_read_a_value():
    def values(calm):
        return perpetual(generator(np.exp(3 * (0.8 - calm))), RATE, 0.06, [*RECOVERY, 1, 1])

    calm = zero_of(lambda calm: values(calm)[:COUNT] - calm, np.full(COUNT, 0.8))
    solution = pc.solve(problem(cycle(lambda s: np.exp(3 * (0.8 - s.value("debt", regime="calm"))))))
    assert_close(solution["debt"](1.2), at_start(values(calm)), doubt=1e-9)
    exact = curve(generator(np.exp(3 * (0.8 - calm))), [1, 1, 0, 0])
    assert_close(solution.default_probability(HORIZONS), exact, doubt=1e-8)


def test_a_control_may_set_a_rate():
    """Effort e costs e^2 a year and ends a search that then pays 1, so that discount * v = (1 - v)^2 / 4."""
    regimes = pc.Regimes(["searching", "found"], rates={("searching", "found"): lambda s: s.effort})
    claim = pc.Claim(discount=0.1, flow=lambda s: np.where(s.regime == "found", 0.1, 0.0) - s.effort**2)
    controls = {"effort": pc.Control("prize", between=(0, 2))}
    solution = pc.solve(
        pc.Problem(pc.Diffusion(lambda s: -s.x, 0.3), regimes, claims={"prize": claim}, controls=controls)
    )
    assert_close(solution["prize"](0.0), [np.roots([1, -2.4, 1]).min(), 1.0])


def test_rates_that_are_numbers_make_a_generator():
    regimes = pc.Regimes(["a", "b", "c"], rates={("a", "c"): 0.3, ("a", "b"): 0.2, ("c", "a"): 1})
    np.testing.assert_allclose(regimes.generator, [[-0.5, 0.2, 0.3], [0, 0, 0], [1, 0, -1]])


@pytest.mark.parametrize("regime", [0, 1])
def test_paths_default_as_often_as_the_curve_says(regime):
    paths = pc.simulate(firm(), horizon=3, paths=20_000, step=0.05, regime=regime, times=[3])
    exact = curve(generator(), [1, 1, 0, 0])[regime, 1]
    assert abs((paths["boundary"] == "lower").mean() - exact) < 4 * np.sqrt(exact * (1 - exact) / 20_000)


def test_paths_pay_what_the_claim_is_worth():
    found = pc.compare_with_simulation(firm(), horizon=15, paths=5000, step=0.05)
    assert abs(found["score"].item()) < 4
    assert found["standard_error"].item() < 0.01 * found["solved"].item()
