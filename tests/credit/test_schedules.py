"""Periodic coupons, accrual and zero curves, against quadrature on a known default curve and against QuantLib."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import pdecredit as pc
from tests.honesty import assert_close

GROWTH, VOLATILITY, BARRIER, RECOVERY, COUPON = 0.02, 0.25, 0.6, 0.4, 0.06
HORIZONS = [0.4, 2.0, 5.3]


def sloping(times):
    return 0.05 - 0.03 * -np.expm1(-times / 2) / (times / 2)


def pillars(times):
    return np.interp(times, [0.6, 1.3, 4.1], [0.01, 0.035, 0.04])


def firm(lower=BARRIER, regimes=None, tol=1e-7, **more):
    state = pc.GeometricBrownian(GROWTH, VOLATILITY, start=1.0)
    return pc.solve(pc.Problem(state, regimes, lower=lower, **more), tol=tol)


def survival(t, rise=0.0):
    distance, drift, spread = -np.log(BARRIER), GROWTH - rise - VOLATILITY**2 / 2, VOLATILITY * np.sqrt(t)
    mirrored = np.exp(-2 * drift * distance / VOLATILITY**2) * ndtr((drift * t - distance) / spread)
    return ndtr((drift * t + distance) / spread) - mirrored


def density(t, rise):
    distance, drift = -np.log(BARRIER), GROWTH - rise - VOLATILITY**2 / 2
    return (
        distance
        / (VOLATILITY * np.sqrt(2 * np.pi * t**3))
        * np.exp(-((distance + drift * t) ** 2) / (2 * VOLATILITY**2 * t))
    )


def legs(horizon, rate, per_year, accrued, rise=0.0):
    """Principal, annuity, protection, and the riskless par coupon."""

    def discount(t):
        return np.exp(-(rate(t) if callable(rate) else rate) * t)

    def integral(function, start=0.0, end=horizon):
        return quad(function, start, end, points=[0.6, 1.3, 4.1], epsabs=1e-13, limit=200)[0]

    if per_year is None:
        annuity, riskless = integral(lambda t: discount(t) * survival(t, rise)), integral(discount)
    else:
        starts = np.arange(horizon * per_year - 1e-9) / per_year
        ends = np.append(starts[1:], horizon)
        annuity, riskless = (ends - starts) * discount(ends) @ survival(ends, rise), (ends - starts) @ discount(ends)
        for start, end in zip(starts, ends, strict=True):
            annuity += accrued * integral(lambda t, s=start: (t - s) * discount(t) * density(t, rise), start, end)
    protection = integral(lambda t: discount(t) * density(t, rise))
    return discount(horizon) * survival(horizon, rise), annuity, protection, (1 - discount(horizon)) / riskless


@pytest.mark.parametrize("rate", [0.04, sloping, pillars], ids=["flat", "sloping", "pillars"])
@pytest.mark.parametrize(("per_year", "accrued"), [(None, True), (1, True), (2, False), (4, True)])
def test_prices_spreads_and_premiums(rate, per_year, accrued):
    principal, annuity, protection, riskless = np.transpose([legs(end, rate, per_year, accrued) for end in HORIZONS])
    terms, solution = {"rate": rate, "recovery": RECOVERY, "payments_per_year": per_year, "accrued": accrued}, firm()
    price = principal + COUPON * annuity + RECOVERY * protection
    assert_close(solution.bond_price(HORIZONS, coupon=COUPON, **terms), price, 2e-5)
    assert_close(solution.cds_premium(HORIZONS, **terms), (1 - RECOVERY) * protection / annuity, 1e-3)
    spread = (1 - principal - RECOVERY * protection) / annuity - riskless
    assert_close(solution.par_spread(HORIZONS, **terms), spread, 1e-3)


def test_a_barrier_that_moves():
    solution = firm(lambda s: BARRIER * np.exp(0.05 * s.time), tol=1e-4)
    _, annuity, protection, _ = legs(2.0, 0.04, 1, True, rise=0.05)
    found = solution.cds_premium(2.0, rate=0.04, recovery=RECOVERY, payments_per_year=1)
    assert_close(found, (1 - RECOVERY) * protection / annuity, 1e-2)


def test_rates_by_regime_and_an_exit_agree_with_a_claim_that_states_the_payments():
    regimes, rates = pc.Regimes(generator=[[-0.3, 0.3], [0.5, -0.5]]), np.array([0.02, 0.06])

    def accrued(s):
        return COUPON * (s.time - np.floor(s.time - 1e-9 * (s.time > 0)))

    bond = pc.Claim(
        discount=rates,
        maturity=3,
        at_maturity=1.0,
        payments=dict.fromkeys((1, 2, 3), COUPON),
        at_lower=lambda s: np.array([0.3, 0.5]) + accrued(s),
        at_upper=lambda s: 1 + accrued(s),
    )
    solution = firm(regimes=regimes, upper=1.6, claims={"bond": bond}, tol=1e-5)
    found = solution.bond_price(3, [0.8, 1.2], rate=rates, recovery=[0.3, 0.5], coupon=COUPON, payments_per_year=1)
    stated = solution["bond"]([0.8, 1.2])
    assert found.axes == ("regime", "at")
    assert (np.abs(found.value - stated.value) <= 3 * (found.error + stated.error)).all()
    assert found.error.max() < 1e-3


def test_a_firm_in_default_and_a_horizon_of_zero():
    found = firm().bond_price([0, 2], [0.5, 1], rate=sloping, recovery=RECOVERY, coupon=COUPON, payments_per_year=2)
    assert found.value[0] == pytest.approx(RECOVERY)
    assert found.value[1, 0] == 1


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"payments_per_year": 0}, "payments_per_year must be a whole number"),
        ({"payments_per_year": 2.5}, "payments_per_year must be a whole number"),
        ({"payments_per_year": 1000}, "the limit is 2,000"),
        ({"rate": lambda times: np.where(times < 3, 0.03, np.nan)}, "one finite zero rate"),
        ({"rate": lambda times: [0.01, 0.02]}, "one finite zero rate"),
    ],
)
def test_bad_terms(terms, words):
    with pytest.raises(pc.InputError, match=words):
        firm().cds_premium(5, **{"rate": 0.03, "recovery": RECOVERY} | terms)


@pytest.fixture
def market():
    """QuantLib's curves on every day of five years. A year has 360 days of 30 a month, so periods are exact."""
    ql = pytest.importorskip("QuantLib")
    today, basis = ql.Date(15, 1, 2024), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    days = [day for day in (today + count for count in range(1900)) if day.dayOfMonth() < 31]
    times = np.array([basis.yearFraction(today, day) for day in days])
    alive = 1 - firm().default_probability(times).value
    discounts = np.append(1.0, np.exp(-sloping(times[1:]) * times[1:]))
    return (
        ql,
        basis,
        ql.DefaultProbabilityTermStructureHandle(ql.SurvivalProbabilityCurve(days, alive.tolist(), basis)),
        ql.YieldTermStructureHandle(ql.DiscountCurve(days, discounts.tolist(), basis)),
        lambda months: ql.MakeSchedule(today, today + ql.Period(5, ql.Years), ql.Period(months, ql.Months)),
    )


@pytest.mark.parametrize("accrued", [True, False])
def test_a_premium_against_quantlib(market, accrued):
    """Its integral engine moves each default to the end of its day, which changes the premium by up to 2e-4."""
    ql, basis, alive, discount, schedule = market
    swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, 0.01, schedule(3), ql.Unadjusted, basis, accrued, True)
    swap.setPricingEngine(ql.IntegralCdsEngine(ql.Period(1, ql.Days), alive, RECOVERY, discount))
    found = firm().cds_premium(5, rate=sloping, recovery=RECOVERY, payments_per_year=4, accrued=accrued)
    assert float(found) == pytest.approx(-0.01 * swap.defaultLegNPV() / swap.couponLegNPV(), rel=3e-4)


def test_a_price_against_quantlib(market):
    """Its engine pays no accrued coupon, and pays the recovery in the middle of the period of default."""
    ql, basis, alive, discount, schedule = market
    bond = ql.FixedRateBond(0, 1.0, schedule(6), [COUPON], basis, ql.Unadjusted)
    bond.setPricingEngine(ql.RiskyBondEngine(alive, RECOVERY, discount))
    found = firm().bond_price(5, rate=sloping, recovery=RECOVERY, coupon=COUPON, payments_per_year=2, accrued=False)
    assert float(found) == pytest.approx(bond.NPV(), abs=3e-5)


@pytest.mark.parametrize("method", ["bond_price", "par_spread", "cds_premium"])
@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"rate": lambda s: s.r}, "^rate, as a function, is a zero curve.*no 'r'.*Claim with a maturity"),
        ({"rate": "r"}, "^rate must be.*not 'r'.*Claim with a maturity"),
        ({"rate": [0.05, 0.06]}, "^rate has 2 entries"),
        ({"recovery": lambda s: s.x}, "^recovery must be.*Claim with a maturity"),
    ],
)
def test_terms_that_depend_on_the_state_are_refused_by_name(method, terms, words):
    states = [pc.GeometricBrownian(0.02, 0.2, start=1.0), pc.GeometricBrownian(0.0, 0.1, start=0.05, name="r")]
    solution = pc.solve(pc.Problem(states, lower=BARRIER), tol=1e-2)
    with pytest.raises(pc.InputError, match=words):
        getattr(solution, method)(1, **{"rate": 0.05, "recovery": RECOVERY} | terms)


def test_a_fault_inside_a_zero_curve_is_not_taken_for_a_rate_of_the_state():
    with pytest.raises(AttributeError, match="pillars"):
        firm(tol=1e-3).bond_price(1, rate=lambda times: HORIZONS.pillars, recovery=RECOVERY)
