"""Boundaries and coefficients that change with time, against problems that a change of frame or clock holds still."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import norm

import pdecredit as pc
from pdecredit.closed_form import regime_rollover_values
from tests.honesty import assert_close

RATE, GROWTH, VOLATILITY, MATURITY = 0.07, 0.02, 0.24, 3.0
INFLATION = 0.04
AT, TIMES_LEFT = np.array([0.7, 1.0, 1.5]), np.array([0.5, 2.0, 3.0])
CYCLE = pc.Regimes(["boom", "bust"], generator=[[-0.3, 0.3], [0.6, -0.6]])
ASSETS = pc.GeometricBrownian(GROWTH, VOLATILITY, start=1.0)
slow = pytest.mark.slow


def passage(distance, drift, volatility, years):
    spread = volatility * np.sqrt(years)
    mirrored = np.exp(-2 * drift * distance / volatility**2) * ndtr((drift * years - distance) / spread)
    return ndtr((-distance - drift * years) / spread) + mirrored


# A given boundary


@pytest.mark.parametrize("unit", [4e6, -3e-4])
@pytest.mark.parametrize("by_condition", [False, pytest.param(True, marks=slow)])
def test_a_straight_barrier_is_a_change_of_drift(unit, by_condition):
    side = "lower" if unit > 0 else "upper"

    def barrier(s):
        return unit * (0.4 + 0.08 * s.time)

    rule = pc.SetBy(lambda s: s.x - barrier(s), guess=0.5 * unit) if by_condition else barrier
    digital = pc.Claim(discount=0, maturity=MATURITY, **{f"at_{side}": abs(unit)})
    state = pc.Diffusion(0.03 * unit, 0.3 * abs(unit), start=unit)
    solution = pc.solve(pc.Problem(state, claims={"digital": digital}, **{side: rule}), tol=1e-5)
    assert_close(solution["digital"](unit * AT), abs(unit) * passage(AT - 0.4, -0.05, 0.3, MATURITY))
    assert_close(solution.default_probability(2, unit * AT, default_at=side), passage(AT - 0.4, -0.05, 0.3, 2), 1e-3)
    assert_close(solution.boundary(side, time_left=TIMES_LEFT), unit * (0.64 - 0.08 * TIMES_LEFT))


def indexed_firm(features, inflation):
    """The same firm at any `inflation`: its barrier and all that it pays grow at that rate."""
    jumps = pc.Jumps(0.3, pc.DoubleExponential(0.3, 0.1, 0.2)) if "jumps" in features else None
    level, volatility = (np.array([0.5, 0.6]), np.array([0.2, 0.3])) if "regimes" in features else (0.5, VOLATILITY)

    def index(s):
        return np.exp(inflation * s.time) if inflation else 1.0

    def effort(s):
        return s.effort if "control" in features else 0.0

    terms = {"discount": RATE + inflation, "maturity": MATURITY}
    equity = pc.Claim(flow=lambda s: s.x * (0.05 - 20 * effort(s) ** 2), at_maturity=lambda s: s.x, **terms)
    debt = pc.Claim(flow=lambda s: s.coupon * index(s), at_maturity=index, at_lower=lambda s: 0.8 * s.x, **terms)
    par = pc.Unknown(lambda s: s.value("debt", at=1.0, regime=0) - 1, guess=0.1)
    return pc.Problem(
        pc.GeometricBrownian(lambda s: GROWTH + inflation + effort(s), volatility, start=1.0, jumps=jumps),
        CYCLE if "regimes" in features else None,
        claims={"equity": equity, "debt": debt},
        lower=(lambda s: level * index(s)) if inflation else level,
        controls={"effort": pc.Control("equity", between=(0, 0.04))} if "control" in features else {},
        scalars={"coupon": par if "unknown" in features else 0.1},
    )


@pytest.mark.parametrize(
    "features",
    [
        "regimes",
        pytest.param("jumps", marks=slow),
        "unknown",
        pytest.param("control", marks=slow),
        pytest.param("regimes, jumps, unknown", marks=slow),
    ],
)
def test_a_barrier_that_grows_with_prices_changes_nothing_today(features):
    moving = pc.solve(indexed_firm(features, INFLATION), tol=1e-4)
    still = pc.solve(indexed_firm(features, 0.0), tol=1e-5 if "control" in features else 1e-8)
    for read in (lambda firm: firm["equity"](AT), lambda firm: firm["debt"](AT), lambda firm: firm.scalar("coupon")):
        assert_close(read(moving), read(still).value, 1e-3, doubt=3 * read(still).error)


# A chosen boundary. A claim that ends with the value of a perpetual one, in real terms, is that perpetual claim.


def indexed(value):
    return lambda s: np.exp(INFLATION * s.time) * value(s.x * np.exp(-INFLATION * s.time))


def leland(jump_rate, jump_size=0.25):
    """The default boundary and equity, for a coupon of 1 and exponential falls in the cash flow."""
    drift = [VOLATILITY**2 / 2, GROWTH - VOLATILITY**2 / 2, -RATE - jump_rate]
    exponents = np.roots(np.polyadd(np.polymul(drift, [jump_size, 1]), [jump_rate]))
    powers, multiple = exponents[exponents < 0], 1 / (RATE - GROWTH + jump_rate * jump_size / (1 + jump_size))
    boundary = np.prod(powers / (powers - 1)) * (1 + jump_size) / RATE / multiple
    weights = np.linalg.solve([[1, 1], powers], [1 / RATE - multiple * boundary, -multiple * boundary])

    def equity(x):
        x = np.maximum(x, boundary)
        return multiple * x - 1 / RATE + (x[..., None] / boundary) ** powers @ weights

    return boundary, equity


def indexed_equity(final, state, regimes=None, side="lower", **more):
    flow = indexed(lambda x: x - 1)
    equity = pc.Claim(discount=RATE + INFLATION, flow=flow, maturity=MATURITY, at_maturity=indexed(final))
    return pc.Problem(state, regimes, claims={"equity": equity}, **{side: pc.ChosenBy("equity")} | more)


@pytest.mark.parametrize(("side", "jump_rate"), [("lower", 0.0), ("stop", 0.0), pytest.param("lower", 0.3, marks=slow)])
def test_default_on_an_indexed_coupon(side, jump_rate):
    boundary, equity = leland(jump_rate)
    jumps = pc.Jumps(jump_rate, pc.DoubleExponential(0, 0.25, 0.25)) if jump_rate else None
    state = pc.GeometricBrownian(GROWTH + INFLATION, VOLATILITY, start=1.0, jumps=jumps)
    last = boundary * np.exp(INFLATION * MATURITY)
    solution = pc.solve(indexed_equity(equity, state, side=side, kinks=[last]), tol=1e-5)
    assert_close(solution["equity"](AT), equity(AT))
    if side == "stop":
        assert_close(solution.stopping_intervals(time_left=2)[0][1], boundary * np.exp(INFLATION), 1e-3)
    else:
        assert_close(solution.boundary(side, time_left=TIMES_LEFT), last * np.exp(-INFLATION * TIMES_LEFT), 1e-3)
    if side == "lower" and not jump_rate:
        chance = passage(np.log(AT / boundary), GROWTH - VOLATILITY**2 / 2, VOLATILITY, 2)
        assert_close(solution.default_probability(2, AT, default_at=side), chance, 1e-3)


def test_default_on_an_indexed_coupon_with_regimes():
    firm = {"generator": CYCLE.generator, "rate": RATE, "growth": [0.03, -0.02], "volatility": [0.2, 0.3]}
    firm |= {"recovery": 0.5, "rollover": 0, "liquidity_spread": 0, "tax": 0, "coupon": 1, "principal": 1}
    exact = regime_rollover_values(**firm, at=AT)

    def equity(x):
        return regime_rollover_values(**firm, at=x[:, 0]).equity.T

    state = pc.GeometricBrownian(np.add(firm["growth"], INFLATION), firm["volatility"], start=1.0)
    last = exact.default_boundary * np.exp(INFLATION * MATURITY)
    solution = pc.solve(indexed_equity(equity, state, CYCLE, kinks=last), tol=1e-5)
    assert_close(solution["equity"](AT), exact.equity)
    boundaries = np.outer(last, np.exp(-INFLATION * TIMES_LEFT))
    assert_close(solution.boundary("lower", time_left=TIMES_LEFT), boundaries, 1e-3)


@pytest.mark.parametrize("unknown", [False, pytest.param(True, marks=slow)])
def test_investment_at_an_indexed_cost(unknown):
    """McDonald and Siegel (1986). The unknown is the cost at which the option is worth 0.4."""
    power = np.roots([VOLATILITY**2 / 2, GROWTH - VOLATILITY**2 / 2, -RATE]).max()
    markup = power / (power - 1)

    def option(x, cost):
        return np.where(x < markup * cost, (markup - 1) * cost * (x / markup / cost) ** power, x - cost)

    claim = pc.Claim(
        discount=RATE + INFLATION,
        maturity=MATURITY,
        at_maturity=lambda s: indexed(lambda x: option(x, s.cost))(s),
        at_upper=lambda s: indexed(lambda x: x - s.cost)(s),
    )
    cost = brentq(lambda cost: option(1.0, cost) - 0.4, 0.5, 2)
    problem = pc.Problem(
        pc.GeometricBrownian(GROWTH + INFLATION, VOLATILITY, start=1.0),
        claims={"option": claim},
        upper=pc.ChosenBy("option"),
        scalars={"cost": pc.Unknown(lambda s: s.value("option", at=1.0) - 0.4, guess=0.8) if unknown else cost},
        kinks=lambda s: [markup * s.cost * np.exp(INFLATION * MATURITY)],
    )
    solution = pc.solve(problem, tol=1e-5)
    assert_close(solution["option"](AT), option(AT, cost))
    triggers = markup * cost * np.exp(INFLATION * (MATURITY - TIMES_LEFT))
    assert_close(solution.boundary("upper", time_left=TIMES_LEFT), triggers, 1e-3)


def test_a_saved_boundary_is_a_curve_over_time(tmp_path):
    state = pc.GeometricBrownian(GROWTH + INFLATION, VOLATILITY, start=1.0)
    boundary, equity = leland(0.0)
    last = boundary * np.exp(INFLATION * MATURITY)
    pc.solve(indexed_equity(equity, state, kinks=[last]), tol=1e-4).save(tmp_path / "firm.h5")
    saved = pc.load(tmp_path / "firm.h5").to_xarray()
    exact = last * np.exp(-INFLATION * saved["time_to_maturity"])
    assert saved["lower"].dims == ("time_to_maturity",)
    assert (abs(saved["lower"] - exact) <= 3 * saved["lower_error"] + 1e-12).all()
    assert (saved["lower_error"][1:] < 1e-3).all()


# The calendar


@pytest.mark.parametrize("chosen", [False, pytest.param(True, marks=slow)])
def test_a_clock_that_speeds_up_is_a_longer_life(chosen):
    def firm(speed, maturity):
        jumps = pc.Jumps(lambda s: 0.3 * speed(s), pc.Normal(-0.1, 0.15))
        volatility = np.array([0.2, 0.3])
        state = pc.GeometricBrownian(
            lambda s: GROWTH * speed(s), lambda s: volatility * np.sqrt(speed(s)), start=1.0, jumps=jumps
        )
        rates = {("boom", "bust"): lambda s: 0.3 * speed(s), ("bust", "boom"): lambda s: 0.6 * speed(s)}
        claim = pc.Claim(discount=lambda s: RATE * speed(s), flow=lambda s: (s.x - 0.8) * speed(s), maturity=maturity)
        lower = pc.ChosenBy("equity") if chosen else 0.5
        problem = pc.Problem(state, pc.Regimes(["boom", "bust"], rates=rates), claims={"equity": claim}, lower=lower)
        return pc.solve(problem, tol=1e-4)

    hasty, steady = firm(lambda s: 1 + 0.5 * s.time, 2.0), firm(lambda s: 1.0, 3.0)
    for found, known in (
        (hasty["equity"](AT), steady["equity"](AT)),
        (hasty.default_probability(1.0, AT), steady.default_probability(1.25, AT)),
    ):
        assert_close(found, known.value, 1e-2, doubt=3 * known.error)


# Bad input

BOND, CONSOL = pc.Claim(discount=RATE, maturity=2, at_maturity=1), pc.Claim(discount=RATE, flow=1)


@pytest.mark.parametrize(
    ("claim", "lower", "words"),
    [
        (BOND, lambda s: np.nan if 0.9 < s.time < 1.1 else 0.5, r"the lower boundary is nan in year (0\.9|1)"),
        (BOND, lambda s: 0.5 - 0.4 * s.time, "the lower boundary is -"),
        (BOND, lambda s: 0.5 * s.x, "may not read the state"),
        (BOND, lambda s: 0.5 * s.bond, "lower reads 'bond'"),
        (CONSOL, lambda s: 0.5 + 0.01 * s.time, "moves with time, so 'bond' must have a maturity"),
        (pc.Claim(discount=RATE, flow=lambda s: s.time), 0.5, "'bond' has no maturity, but depends on 'time'"),
    ],
)
def test_bad_uses_of_time_get_one_line(claim, lower, words):
    with pytest.raises(pc.InputError, match=words) as caught:
        pc.solve(pc.Problem(ASSETS, claims={"bond": claim}, lower=lower))
    assert "\n" not in str(caught.value)


# Abrupt changes, and the ends of a life


def test_a_flow_that_starts_on_an_unlisted_date():
    annuity = pc.Claim(discount=RATE, flow=lambda s: 1.0 * (s.time > 0.7), maturity=2)
    solution = pc.solve(pc.Problem(ASSETS, claims={"annuity": annuity}), tol=1e-5)
    assert_close(solution["annuity"](1), (np.exp(-0.7 * RATE) - np.exp(-2 * RATE)) / RATE)


def test_a_barrier_that_starts_on_a_date():
    drift, digital = GROWTH - VOLATILITY**2 / 2, pc.Claim(discount=0, maturity=2, at_lower=1)
    problem = pc.Problem(ASSETS, claims={"digital": digital}, lower=lambda s: 0.0 if s.time < 1 else 0.7)
    distance = norm(drift - np.log(0.7), VOLATILITY)
    exact = distance.cdf(0) + distance.expect(lambda then: passage(then, drift, VOLATILITY, 1), lb=0, ub=4)
    assert_close(pc.solve(problem, tol=1e-5)["digital"](1), exact, doubt=1e-9)


@pytest.mark.parametrize("growth", [RATE, -0.03])
def test_a_puts_boundary_ends_at_its_limit(growth):
    """That is the strike, or the price at which dividends match the interest on it if that is less (Kim 1990)."""
    put = pc.Claim(discount=RATE, maturity=1, at_maturity=lambda s: np.maximum(1 - s.x, 0), at_lower=lambda s: 1 - s.x)
    stock = pc.GeometricBrownian(growth, VOLATILITY, start=1.0)
    solution = pc.solve(pc.Problem(stock, claims={"put": put}, lower=pc.ChosenBy("put"), kinks=[1]), tol=1e-4)
    assert_close(solution.boundary("lower", time_left=0), RATE / max(RATE - growth, RATE), 0.1)


@pytest.mark.parametrize(
    ("growth", "tol", "price", "boundary"),
    [
        (-0.02, 1e-5, 0.0981277834, 0.6214860499),
        (-0.03, 1e-3, 0.1023684799, 0.5855547433),
        (-0.1, 1e-3, 0.1364025552, 0.3639454720),
        (-0.3, 1e-4, 0.2513549841, 0.1744675950),
    ],
)
def test_a_boundary_far_below_the_strike_is_found(growth, tol, price, boundary):
    """The figures are from the integral equation of Kim (1990). The last two boundaries lie off the first grid."""
    put = pc.Claim(discount=RATE, maturity=1, at_maturity=lambda s: np.maximum(1 - s.x, 0), at_lower=lambda s: 1 - s.x)
    stock = pc.GeometricBrownian(growth, VOLATILITY, start=1.0)
    solution = pc.solve(pc.Problem(stock, claims={"put": put}, lower=pc.ChosenBy("put"), kinks=[1]), tol=tol)
    assert_close(solution["put"](1), price, 10 * tol, doubt=1e-9)
    assert_close(solution.lower, boundary, 10 * tol, doubt=1e-9)
    assert_close(solution.boundary("lower", time_left=1), boundary, 100 * tol, doubt=1e-9)


@pytest.mark.parametrize("payout", [0.0, 0.005])
def test_a_call_is_used_early_only_if_there_are_dividends(payout):
    call = pc.Claim(discount=RATE, maturity=1, at_maturity=lambda s: np.maximum(s.x - 1, 0), at_upper=lambda s: s.x - 1)
    stock = pc.GeometricBrownian(RATE - payout, VOLATILITY, start=1.0)
    found = pc.solve(pc.Problem(stock, claims={"call": call}, upper=pc.ChosenBy("call"), kinks=[1]), tol=1e-4).upper
    assert RATE / payout < found.value < 1.3 * RATE / payout if payout else found.value == np.inf


def test_a_covenant_that_never_binds_changes_nothing():
    boundary, equity = leland(0.0)
    state = pc.GeometricBrownian(GROWTH + INFLATION, VOLATILITY, start=1.0)
    last, rule = boundary * np.exp(INFLATION * MATURITY), pc.ChosenBy("equity", covenant=0.1)
    solution = pc.solve(indexed_equity(equity, state, kinks=[last], lower=rule), tol=1e-4)
    assert_close(solution["equity"](AT), equity(AT), 1e-3)
    assert_close(solution.boundary("lower", time_left=TIMES_LEFT), last * np.exp(-INFLATION * TIMES_LEFT), 1e-2)
    chance = passage(np.log(AT / boundary), GROWTH - VOLATILITY**2 / 2, VOLATILITY, MATURITY)
    assert_close(solution.default_probability(MATURITY, AT), chance, 1e-2)


@pytest.mark.parametrize(("rate", "tol"), [(0.057, 1e-6), (0.05, 1e-4)])
def test_a_region_of_exercise_ends_at_a_barrier(rate, tol):
    """Recovery is above the call price today, so the bond is called at every state above the barrier."""

    def recovery(s):
        return 0.8 * (9 / rate + (100 - 9 / rate) * np.exp(-rate * s.time_left))

    bond = pc.Claim(discount=rate, flow=9, maturity=10, at_maturity=100, call_price=100, at_lower=recovery)
    problem = pc.Problem(pc.GeometricBrownian(rate - 0.05, 0.15, start=240.0), claims={"bond": bond}, lower=180)
    assert pc.solve(problem, tol=tol).stopping_intervals(claim="bond").value.tolist() == [[180, np.inf]]


@pytest.mark.parametrize("time", [0.6, 0.7, 0.8, 0.9])
def test_a_value_on_the_date_on_which_a_call_begins(time):
    """With 8 years left the price is still inf, but an instant later the bond is called. Each `time` ends the steps
    on another count, of which every fourth revises the regions."""
    bond = pc.Claim(
        discount=0.03,
        flow=0.07,
        maturity=10,
        at_maturity=1.0,
        at_lower=0.4,
        call_price=lambda s: 1.02 if s.time_left < 8 else np.inf,
        dates=[8],
    )
    problem = pc.Problem(pc.GeometricBrownian(0.0, 0.25, start=1.0), claims={"bond": bond}, lower=0.2)
    found = pc.solve(problem, pc.Numerics(space=1.5, time=time), time_left=[8])["bond"](3.0, time_left=8)
    assert float(found) == pytest.approx(1.02, abs=1e-9)
