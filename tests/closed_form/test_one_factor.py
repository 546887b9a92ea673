import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import lognorm

from pdecredit.closed_form import jump_diffusion_values, leland_values, merton_values

LELAND = {"rate": 0.06, "volatility": 0.2, "tax": 0.35, "recovery": 0.5}
ROLLOVER = LELAND | {"payout": 0.02, "coupon": 3.0, "principal": 45.0, "rollover": 0.2}
JUMPS = {"jump_rate": 0.5, "up_probability": 0.3, "up_decay": 4.0, "down_decay": 3.0}


def test_leland_boundary_and_optimal_coupon():
    assert leland_values(**LELAND, coupon=6.5).default_boundary == pytest.approx(0.65 * 6.5 / 0.08, rel=1e-14)
    assert leland_values(**LELAND, coupon="optimal").coupon == pytest.approx(6.500969180272228, rel=1e-13)


def test_optimal_coupon_with_payout_beats_its_neighbours():
    best = leland_values(**LELAND, payout=0.03, coupon="optimal")
    for factor in (0.999, 1.001):
        other = leland_values(**LELAND, payout=0.03, coupon=factor * best.coupon)
        assert other.debt + other.equity < best.debt + best.equity


def test_firm_in_default_is_worth_its_recovery():
    values = leland_values(**ROLLOVER, at=[10.0], horizons=[1.0])
    assert (values.debt[0], values.equity[0], values.leverage[0], values.default_probability_q[0, 0]) == (5, 0, 1, 1)


def test_merton_matches_the_integral_of_its_payoff():
    values = merton_values(rate=0.05, payout=0.02, volatility=0.3, principal=60, maturity=4)
    assets = lognorm(0.6, scale=100 * np.exp((0.03 - 0.045) * 4))
    debt = np.exp(-0.2) * quad(assets.sf, 0, 60)[0]
    assert_allclose(values.debt, debt, rtol=1e-10)
    assert_allclose(values.credit_spread, np.log(60 / debt) / 4 - 0.05, rtol=1e-8)
    assert_allclose(values.debt + values.equity + values.payout_value, 100, rtol=1e-14)


@pytest.mark.parametrize("jump_rate", [0, 1e-13])
def test_no_jumps_is_leland_1998(jump_rate):
    at = [20, 50, 100]
    jumping = jump_diffusion_values(**ROLLOVER, **JUMPS | {"jump_rate": jump_rate}, at=at)
    smooth = leland_values(**ROLLOVER, at=at)
    assert_allclose([jumping.debt, jumping.equity], [smooth.debt, smooth.equity], rtol=1e-11)


def test_jump_diffusion_solves_its_equations_and_pastes_smoothly():
    def claims(assets):
        values = jump_diffusion_values(**ROLLOVER, **JUMPS, at=assets)
        return np.array([values.debt, values.equity])

    boundary, level, step = jump_diffusion_values(**ROLLOVER, **JUMPS).default_boundary, 60.0, 1e-4
    nodes, weights = np.polynomial.legendre.leggauss(60)

    def after_jump(low, high, density):
        sizes = low + (high - low) * (nodes + 1) / 2
        return claims(level * np.exp(sizes)) @ (density(sizes) * weights) * (high - low) / 2

    kink = np.log(boundary / level)
    landed = after_jump(0, 12, lambda size: 0.3 * 4 * np.exp(-4 * size))
    landed += sum(after_jump(*ends, lambda size: 0.7 * 3 * np.exp(3 * size)) for ends in ((-12, kink), (kink, 0)))
    down, here, up = claims(level * np.exp([-step, 0, step])).T
    drift = 0.04 - 0.02 - 0.5 * (0.3 * 4 / 3 + 0.7 * 3 / 4 - 1)
    change = drift * (up - down) / (2 * step) + 0.02 * (up - 2 * here + down) / step**2 + 0.5 * (landed - here)
    rolled = 0.2 * (45 - here[0])
    assert_allclose(0.06 * here - change, [3 + rolled, 0.02 * level - 0.65 * 3 - rolled], atol=1e-6)
    near, twice_as_far = claims(boundary * np.exp([step, 2 * step]))[1]
    assert twice_as_far / near == pytest.approx(4, rel=1e-2)


@pytest.mark.parametrize(
    ("name", "value"), [("volatility", -0.2), ("recovery", 1.5), ("tax", 1), ("rate", np.nan), ("coupon", "best")]
)
def test_bad_input_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        leland_values(**ROLLOVER | {name: value})
