"""Payments, defaults and rights on dates, against cosine series from one date to the next."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import brentq

import pdecredit as pc
from tests.between_dates import Series, roots
from tests.honesty import assert_close

RATE, DATES, MATURITY = 0.045, (0.5, 1.0, 1.5), 2.0
FACE, RECOVERY = 0.8, 0.55
AT = np.array([0.75, 1.0, 1.4])
SWITCHES = np.array([[-0.4, 0.4], [0.7, -0.7]])
JUMP_RATE, JUMP_MEAN, JUMP_SIZE = 0.35, -0.12, 0.18


@dataclass
class Market:
    """Assets y, which start at 1. The state is `unit` times y, so a negative unit mirrors it."""

    regimes: bool = False
    jumps: bool = False
    level: bool = False
    unit: float = 1.0
    side: str = "lower"

    @property
    def volatility(self):
        return np.array([0.2, 0.33]) if self.regimes else 0.26

    def problem(self, **terms):
        scale = self.unit if self.level else 1
        jumps = pc.Jumps(JUMP_RATE, pc.Normal(JUMP_MEAN * scale, JUMP_SIZE * abs(scale))) if self.jumps else None
        kind = pc.Diffusion if self.level else pc.GeometricBrownian
        state = kind(0.03 * scale, self.volatility * abs(scale), start=self.unit, jumps=jumps)
        regimes = pc.Regimes(generator=SWITCHES) if self.regimes else None
        return pc.Problem(state, regimes, kinks=[FACE * self.unit], **terms)

    def series(self):
        def exponent(w):
            drift = 0.03 - (not self.level) * self.volatility**2 / 2
            jump = np.exp(1j * w * JUMP_MEAN - (w * JUMP_SIZE) ** 2 / 2) - 1
            return 1j * w * drift - (w * self.volatility) ** 2 / 2 + self.jumps * JUMP_RATE * jump - RATE

        return Series(exponent, SWITCHES if self.regimes else np.zeros((1, 1)), (-5.0, 5.0))

    def y(self, z):
        return z + 1 if self.level else np.exp(z)

    def z(self, y):
        return y - 1 if self.level else np.log(y)


MARKETS = {
    "plain": Market(),
    "regimes": Market(regimes=True),
    "jumps": Market(jumps=True),
    "regimes and jumps": Market(regimes=True, jumps=True),
    "a level": Market(level=True),
    "upper": Market(level=True, unit=-1.0, side="upper", regimes=True),
    "stop": Market(side="stop"),
    "millions": Market(unit=3e7),
    "fractions": Market(unit=2e-4, level=True),
}
QUICK = ("regimes and jumps", "upper", "stop", "millions")


def markets(*but):
    names = [name for name in MARKETS if name not in but]
    chosen = [pytest.param(MARKETS[name], id=name, marks=[] if name in QUICK else pytest.mark.slow) for name in names]
    return pytest.mark.parametrize("market", chosen)


def geske(market, coupon=0.06, **more):
    money, terms = abs(market.unit), {"discount": RATE, "maturity": MATURITY}

    def due(s):
        return money * (s.coupon if more else coupon)

    def recovered(s):
        return money * RECOVERY * s.x / market.unit

    equity = pc.Claim(
        payments=dict.fromkeys(DATES, lambda s: -due(s)),
        at_maturity=lambda s: money * np.maximum(s.x / market.unit - FACE, 0),
        **terms,
    )
    debt = pc.Claim(
        payments=dict.fromkeys(DATES, due),
        at_maturity=lambda s: np.where(s.x / market.unit > FACE, money * FACE, recovered(s)),
        **{f"at_{market.side}": recovered} | terms,
    )
    return market.problem(claims={"equity": equity, "debt": debt}, **{market.side: pc.ChosenBy("equity")} | more)


def geske_by_series(market, coupon=0.06):
    """Equity and debt today, and the default boundary on each date, the last first."""
    series, breaks, boundaries = market.series(), [market.z(FACE)], []

    def assets(z):
        return market.y(z)[:, None]

    equity = series.before(lambda z: np.maximum(assets(z) - FACE, 0), breaks, 0.5)
    debt = series.before(lambda z: np.where(assets(z) > FACE, FACE, RECOVERY * assets(z)), breaks, 0.5)
    for _ in DATES:
        breaks = roots(lambda z, equity=equity: equity(z) - coupon, -1, 1)
        equity = series.before(lambda z, later=equity: np.maximum(later(z) - coupon, 0), breaks, 0.5)
        debt = series.before(
            lambda z, later=debt, ends=breaks: np.where(z[:, None] > ends, later(z) + coupon, RECOVERY * assets(z)),
            breaks,
            0.5,
        )
        boundaries.append(market.y(breaks))
    return equity(market.z(AT)).T.squeeze(), debt(market.z(AT)).T.squeeze(), np.transpose(boundaries).squeeze()


@markets()
def test_default_on_coupon_dates(market):
    solution, (equity, debt, boundaries) = pc.solve(geske(market)), geske_by_series(market)
    assert_close(solution["equity"](market.unit * AT), abs(market.unit) * equity, 1e-5)
    assert_close(solution["debt"](market.unit * AT), abs(market.unit) * debt, 1e-5)
    if market.side == "stop":
        assert_close(solution.stopping_intervals(time_left=1)[0][1], boundaries[1])
    else:
        assert_close(solution.boundary(market.side, time_left=DATES), market.unit * boundaries)


@pytest.mark.slow
def test_the_coupon_that_sets_a_price():
    market, price = MARKETS["jumps"], 0.63
    coupon = brentq(lambda coupon: geske_by_series(market, coupon)[1][1] - price, 0.01, 0.04, xtol=1e-11)
    unknown = pc.Unknown(lambda s: s.value("debt", at=1.0) - price, guess=0.04)
    assert_close(pc.solve(geske(market, scalars={"coupon": unknown})).scalar("coupon"), coupon)


@markets("stop")
def test_a_convertible_with_coupons_a_put_and_a_call(market):
    """It can be put after half a year, called after one, and both after the third coupon."""
    money, coupon, call = abs(market.unit), 0.03, 1.05
    bond = pc.Claim(
        discount=RATE,
        maturity=MATURITY,
        at_maturity=lambda s: money * np.maximum(s.x / market.unit, FACE),
        payments=dict.fromkeys(DATES, money * coupon),
        put_price=lambda s: money * (1 - 0.1 * s.time),
        put_dates=[0.5, 1.5],
        call_price=money * call,
        call_dates=[1.0, 1.5],
    )
    solution, series = pc.solve(market.problem(claims={"bond": bond})), market.series()
    value = series.before(lambda z: np.maximum(market.y(z), FACE)[:, None], [market.z(FACE)], 0.5)
    for date, prices in ((1.5, (0.85, call)), (1.0, (None, call)), (0.5, (0.95, None))):
        ends = [roots(lambda z, p=price, value=value: value(z) - p, -2, 2) for price in prices if price]
        found = np.sort(
            solution.stopping_intervals(claim="bond", time_left=MATURITY - date).value.ravel() / market.unit
        )
        assert found[np.isfinite(found) & (found != 0)] == pytest.approx(market.y(np.array(ends)[:, 0]), rel=1e-5)
        value = series.before(lambda z, p=prices, value=value: value(z).clip(*p) + coupon, np.ravel(ends), 0.5)
    assert_close(solution["bond"](market.unit * AT), money * value(market.z(AT)).T.squeeze(), 1e-5)


def test_dates_match_to_within_rounding():
    tenths = np.cumsum(np.full(10, 0.1))
    bond = pc.Claim(discount=RATE, maturity=1, at_maturity=1, payments=dict.fromkeys(tenths, 0.01))
    solution = pc.solve(Market().problem(claims={"bond": bond}))
    assert_close(solution["bond"](1), np.exp(-RATE) + 0.01 * np.exp(-RATE * tenths).sum())
    assert_close(solution["bond"](1, time_left=0.1), 0.01 + 1.01 * np.exp(-RATE / 10))


def test_where_the_put_exceeds_the_call_the_holder_gets_the_put():
    rights = {"put_price": 0.85, "put_dates": [1], "call_price": 0.8, "call_dates": [1]}
    bond = pc.Claim(discount=RATE, maturity=MATURITY, at_maturity=1, **rights)
    assert_close(pc.solve(Market().problem(claims={"bond": bond}))["bond"](1), 0.85 * np.exp(-RATE))


@pytest.mark.parametrize("name", [pytest.param("regimes and jumps", marks=pytest.mark.slow), "upper"])
def test_paths_default_on_the_dates_alone(name):
    market = MARKETS[name]
    solution = pc.solve(geske(market), tol=1e-4)
    assert (abs(pc.compare_with_simulation(solution, paths=4000)["score"]) < 4).all()
    series, first = market.series(), market.z(geske_by_series(market)[2][:, -1])
    chance = np.exp(RATE / 2) * series.before(lambda z: 1.0 * (z[:, None] < first), first, 0.5)([0.0])[0]
    curve = solution.default_probability([0.49, 0.5, 0.99], default_at=market.side)
    assert_close(curve, np.outer(chance, [0, 1, 1]), 1e-2)
    ended = pc.simulate(solution, horizon=0.9, paths=4000, times=[0.9], measure="q")["boundary"] == market.side
    assert float(ended.mean()) == pytest.approx(chance[0], abs=4 * np.sqrt(chance[0] / 4000))


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"payments": {2.5: 1}}, "payments has the date 2.5, which is not between today and the maturity, 2"),
        ({"payments": {-1: 1}}, "payments has the date -1"),
        ({"payments": [1, 2]}, "payments must map each date"),
        ({"payments": {1: np.nan}}, "the payment to 'bond' in year 1 must be finite"),
        ({"payments": {1: lambda s: np.nan * s.x}}, "the payment to 'bond' in year 1 is nan"),
        ({"payments": {1: 1}, "maturity": None}, "payments needs a maturity"),
        ({"call_price": 1, "call_dates": [3]}, "call_dates has the date 3"),
        ({"put_price": 1, "put_dates": 1}, "put_dates must list years"),
        ({"put_dates": [1]}, "put_dates needs a put_price"),
    ],
)
def test_bad_dates_get_one_line(terms, words):
    with pytest.raises(pc.InputError, match=words) as caught:
        pc.solve(Market().problem(claims={"bond": pc.Claim(**{"discount": RATE, "maturity": MATURITY} | terms)}))
    assert "\n" not in str(caught.value)
