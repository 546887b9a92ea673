"""The reference solver against closed forms: it must be within its own uncertainty, and that must be small."""

import numpy as np
import pytest
from scipy import optimize, special

import pdecredit as pc
from tests.differences import reference
from tests.differences.chain import Unsettled

AT = np.array([0.83, 1.0, 1.37])
RATE, GROWTH, VOLATILITY = 0.083, 0.011, 0.27
ASSETS = pc.GeometricBrownian(GROWTH, VOLATILITY, start=1)
DOWN, UP = np.sort(np.roots([VOLATILITY**2 / 2, GROWTH - VOLATILITY**2 / 2, -RATE]))
MULTIPLE = 1 / (RATE - GROWTH)
EQUITY = pc.Claim(discount=RATE, flow=lambda s: s.x - 1)
BOUNDARY = DOWN / (DOWN - 1) / RATE / MULTIPLE


def assert_covers(reading, exact, within):
    assert np.all(np.abs(reading.value - exact) <= reading.error), f"{reading} misses {exact}"
    assert np.all(reading.error <= within), reading


def equity(boundary):
    return MULTIPLE * AT - 1 / RATE + (1 / RATE - MULTIPLE * boundary) * (AT / boundary) ** DOWN


@pytest.mark.parametrize(("covenant", "boundary"), [(None, BOUNDARY), (0.2, BOUNDARY), (0.71, 0.71)])
def test_chosen_default_and_its_curve(covenant, boundary):
    claims = {"equity": EQUITY, "debt": pc.Claim(discount=RATE, flow=1, at_lower=5)}
    problem = pc.Problem(ASSETS, claims=claims, lower=pc.ChosenBy("equity", covenant=covenant))
    found = reference.solve(problem, AT, default=("lower", 3))
    assert_covers(found["lower"], boundary, 1e-5)
    assert_covers(found["equity"], equity(boundary), 1e-4)
    loss = (5 - 1 / RATE) * (AT / boundary) ** DOWN
    assert_covers(found["debt"], 1 / RATE + loss, 2e-4)
    assert_covers(found["slope of debt"], DOWN * loss / AT, 1e-3)
    gap, drift, spread = np.log(boundary / AT), (GROWTH - VOLATILITY**2 / 2) * 3, VOLATILITY * np.sqrt(3)
    mirrored = np.exp(2 * drift * gap / spread**2) * special.ndtr((gap + drift) / spread)
    assert_covers(found["default"], special.ndtr((gap - drift) / spread) + mirrored, 1e-3)


def test_a_level_set_by_a_condition_and_an_unknown_scalar():
    claims = {"debt": pc.Claim(discount=RATE, flow=lambda s: s.coupon, at_lower=5)}
    par = pc.Unknown(lambda s: s.value("debt", at=1.0, regime=0) - 9, guess=1)
    barrier = pc.SetBy(lambda s: s.x - 0.4 * s.coupon, guess=0.5)
    found = reference.solve(pc.Problem(ASSETS, claims=claims, lower=barrier, scalars={"coupon": par}), AT)
    coupon = optimize.brentq(lambda c: c / RATE + (5 - c / RATE) * (0.4 * c) ** -DOWN - 9, 0.5, 1.2)
    assert_covers(found["coupon"], coupon, 1e-5)
    assert_covers(found["lower"], 0.4 * coupon, 1e-5)


def test_the_best_dividend_barrier():
    down, up = np.sort(np.roots([0.4**2 / 2, 0.2, -RATE]))
    barrier = 2 * np.log(-down / up) / (up - down)
    paid = pc.Reflecting(chosen_by="v", slopes={"v": 1})
    problem = pc.Problem(pc.Diffusion(0.2, 0.4, start=1), claims={"v": pc.Claim(discount=RATE)}, lower=0, upper=paid)
    found, inside = reference.solve(problem, AT), np.minimum(AT, barrier)
    scale = up * np.exp(up * barrier) - down * np.exp(down * barrier)
    assert_covers(found["upper"], barrier, 1e-4)
    assert_covers(found["v"], (np.exp(up * inside) - np.exp(down * inside)) / scale + AT - inside, 1e-4)


@pytest.mark.parametrize("size", [pc.Normal(-0.13, 0.21), pc.DoubleExponential(0.3, 0.11, 0.23)])
@pytest.mark.parametrize("positive", [True, False])
def test_regimes_and_jumps(size, positive):
    """Powers of a geometric state, and exponentials of an arithmetic one, are worth a multiple of themselves."""
    regimes, rates = pc.Regimes(generator=[[-0.3, 0.3], [0.5, -0.5]]), np.array([0.2, 0.45])
    power = 0.5 if positive else 2j
    if isinstance(size, pc.Normal):
        moment = np.exp(power * size.mean + (power * size.volatility) ** 2 / 2)
    else:
        moment = 0.3 / (1 - power * size.up_mean) + 0.7 / (1 + power * size.down_mean)
    growth = power * (GROWTH - positive * VOLATILITY**2 / 2) + (power * VOLATILITY) ** 2 / 2 + rates * (moment - 1)
    multiples = np.linalg.solve(np.diag(0.4 - growth) - regimes.generator, np.ones(2))

    def shape(x):
        return x**power if positive else np.exp(power * x)

    state = (pc.GeometricBrownian if positive else pc.Diffusion)(
        GROWTH, VOLATILITY, jumps=pc.Jumps(rates, size), start=1
    )
    problem = pc.Problem(state, regimes, claims={"v": pc.Claim(discount=0.4, flow=lambda s: shape(s.x).real)})
    assert_covers(reference.solve(problem, AT)["v"], np.outer(multiples, shape(AT)).real, 5e-4)


def test_controls_of_the_drift_and_the_flow():
    """With a value of m x, the best effort is m / 400 and 0.1 m = 1 + m^2 / 800. The best upkeep costs 4."""
    claim = pc.Claim(discount=0.1, flow=lambda s: s.x * (5 - 200 * s.effort**2 - 1 / s.upkeep - 4 * s.upkeep))
    controls = {"effort": pc.Control("v", between=(0, 0.05)), "upkeep": pc.Control("v", between=(0.1, 100))}
    state = pc.GeometricBrownian(lambda s: s.effort, VOLATILITY, start=1)
    found = reference.solve(pc.Problem(state, claims={"v": claim}, controls=controls), AT)
    multiple = 40 - np.sqrt(800)
    assert_covers(found["v"], multiple * AT, 1e-5)
    assert_covers(found["policy effort"], multiple / 400, 1e-6)
    assert_covers(found["policy upkeep"], 0.5, 1e-6)


def test_a_square_root_state_is_absorbed_at_zero():
    state = pc.Diffusion(0, lambda s: np.sqrt(s.x), limits=(0, np.inf), start=1)
    problem = pc.Problem(state, claims={"v": pc.Claim(discount=0.05, at_lower=1)}, lower=0)
    found, argument = reference.solve(problem, AT, default=("lower", 1)), np.sqrt(8 * 0.05 * AT)
    assert_covers(found["v"], argument * special.k1(argument), 1e-5)
    assert_covers(found["default"], np.exp(-2 * AT), 1e-3)


def test_no_volatility_is_first_order_and_says_so():
    problem = pc.Problem(
        pc.GeometricBrownian(-0.06, 0, start=1), claims={"v": pc.Claim(discount=RATE, at_lower=1)}, lower=0.5
    )
    assert_covers(reference.solve(problem, AT, finer=1)["v"], (0.5 / AT) ** (RATE / 0.06), 1e-2)


def test_an_american_put():
    """QuantLib's QdFpAmericanEngine gives 20.363812 for a strike of 100 and a price of 80."""

    def payoff(s):
        return np.maximum(1.25 - s.x, 0)

    put = pc.Claim(discount=0.05, maturity=1, at_maturity=payoff, put_price=payoff)
    problem = pc.Problem(pc.GeometricBrownian(0.05, 0.25, start=1), claims={"put": put})
    assert_covers(reference.solve(problem, [1.0], kinks=[1.25])["put"], 20.363812 / 80, 3e-4)


def test_a_stop_region():
    """A payoff with a hump is taken between the states where the two decaying powers touch it."""
    claim = pc.Claim(discount=RATE, at_stop=lambda s: 1 - 4 * (s.x - 1.1) ** 2)
    found = reference.solve(pc.Problem(ASSETS, claims={"v": claim}, stop=pc.ChosenBy("v")), AT)

    def gap(x, power):
        return power * (1 - 4 * (x - 1.1) ** 2) + 8 * x * (x - 1.1)

    assert_covers(found["stop 0"], [optimize.brentq(gap, 0.6, 1.1, UP), optimize.brentq(gap, 1.1, 1.6, DOWN)], 1e-4)


def test_a_threshold_that_is_not_optimal_is_not_vouched_for():
    tempted = pc.Claim(discount=RATE, flow=EQUITY.flow, at_lower=lambda s: 30 * np.exp(-20 * (s.x - 2) ** 2))
    with pytest.raises(Unsettled, match="not of the kind found"):
        reference.solve(pc.Problem(ASSETS, claims={"equity": tempted}, lower=pc.ChosenBy("equity")), AT)


def test_a_barrier_that_moves():
    """One that grows exponentially takes its rate from the drift."""
    digital = pc.Claim(discount=0, maturity=3, at_lower=1)
    problem = pc.Problem(ASSETS, claims={"digital": digital}, lower=lambda s: 0.55 * np.exp(0.06 * s.time))
    found = reference.solve(problem, AT, default=("lower", 3))
    gap, drift, spread = np.log(0.55 / AT), (GROWTH - 0.06 - VOLATILITY**2 / 2) * 3, VOLATILITY * np.sqrt(3)
    mirrored = np.exp(2 * drift * gap / spread**2) * special.ndtr((gap + drift) / spread)
    for name in ("digital", "default"):
        assert_covers(found[name], special.ndtr((gap - drift) / spread) + mirrored, 1e-3)


def test_default_before_maturity():
    """The figures are from integral equations for the boundary and for the passage to it."""
    terms = {"discount": 0.05, "maturity": 5}
    shares = pc.Claim(flow=lambda s: 0.02 * s.x - 0.04, at_maturity=lambda s: s.x - 0.7, **terms)
    debt = pc.Claim(flow=0.05, at_maturity=0.7, at_lower=lambda s: 0.6 * s.x, **terms)
    assets, claims = pc.GeometricBrownian(0.03, 0.25, start=1), {"equity": shares, "debt": debt}
    found = reference.solve(pc.Problem(assets, claims=claims, lower=pc.ChosenBy("equity")), [1.0])
    assert_covers(found["equity"], 0.3223316326, 5e-4)
    assert_covers(found["debt"], 0.66587081, 5e-4)
    assert_covers(found["lower"], 0.45852068, 2e-3)


def test_default_on_a_coupon_date():
    """Geske (1977), by quadrature from one date to the other."""
    terms = {"discount": 0.05, "maturity": 1}
    shares = pc.Claim(payments={0.5: -0.03, 1: -0.73}, at_maturity=lambda s: s.x, **terms)
    debt = pc.Claim(payments={0.5: 0.03, 1: 0.73}, at_lower=lambda s: 0.6 * s.x, **terms)
    assets, claims = pc.GeometricBrownian(0.05, 0.25, start=1), {"equity": shares, "debt": debt}
    found = reference.solve(pc.Problem(assets, claims=claims, lower=pc.ChosenBy("equity")), [1.0])
    assert_covers(found["equity"], 0.28311526050, 5e-4)
    assert_covers(found["debt"], 0.69353773120, 5e-4)


def test_a_put_on_dates():
    """Geske and Johnson (1984), by quadrature from date to date."""
    rights = {"put_price": lambda s: 1 - s.x, "put_dates": [0.75, 1.0, 1.25, 1.5, 1.75]}
    put = pc.Claim(discount=0.06, maturity=2, at_maturity=lambda s: np.maximum(1 - s.x, 0), **rights)
    problem = pc.Problem(pc.GeometricBrownian(0.06, 0.3, start=1), claims={"put": put})
    assert_covers(reference.solve(problem, [0.7, 1.0])["put"], [0.283497091522, 0.119892690821], 3e-4)
