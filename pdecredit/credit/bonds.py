"""Prices, yields, par spreads and CDS premiums."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, as_floats
from pdecredit.credit import schedule
from pdecredit.credit.curves import Curves, positive_horizons, unless_ended
from pdecredit.credit.process import Process
from pdecredit.credit.schedule import Conventions
from pdecredit.errors import InputError, unknown_name
from pdecredit.estimate import Estimate, propagate
from pdecredit.limits import MAX_HORIZONS
from pdecredit.problem.boundaries import SIDES
from pdecredit.problem.queries import checked_horizons
from pdecredit.problem.view import Coefficient, constant


def _shares(process: Process, recovery: ArrayLike) -> Array:
    if callable(recovery):
        raise InputError(
            "recovery must be a number or one for each regime; for one that depends on the state reached, write a "
            "Claim with a maturity and that at_lower"
        )
    shares = constant(recovery, len(process.problem.regimes), "recovery")
    if shares.min() < 0 or shares.max() > 1:
        raise InputError(f"recovery must be between 0 and 1, not {recovery!r}")
    return shares


def _riskless(process: Process, terms: Conventions, horizons: Array, like: Estimate) -> tuple[Array, Array]:
    """A default-free zero and annuity, shaped to combine with `like`."""
    assert like.axes is not None
    shape = [{"regime": len(process.problem.regimes), "horizon": horizons.size}.get(axis, 1) for axis in like.axes]
    zero, annuity = schedule.riskless_legs(process, horizons, terms)
    return zero.reshape(shape), annuity.reshape(shape)


def bond_price(
    process: Process,
    horizons: ArrayLike,
    at: ArrayLike,
    terms: Conventions,
    coupon: ArrayLike,
    recovery: ArrayLike,
    recovery_at: str,
    side: int,
) -> Estimate:
    times, shares = checked_horizons(horizons), _shares(process, recovery)
    if recovery_at not in ("default", "maturity"):
        raise unknown_name("recovery_at", recovery_at, ("default", "maturity"))
    legs = schedule.legs(process, times, at, terms, shares, side)
    if recovery_at == "default":
        return legs.principal + as_floats(coupon) * legs.annuity + legs.recovery
    if np.ptp(shares) or len(process.problem.boundaries) > 1:
        raise InputError("recovery paid at maturity needs one recovery for all regimes, and no boundary but default")
    zero = _riskless(process, terms, times, legs.principal)[0]
    return (1 - shares[0]) * legs.principal + as_floats(coupon) * legs.annuity + shares[0] * zero


def par_spread(
    process: Process, horizons: ArrayLike, at: ArrayLike, terms: Conventions, recovery: ArrayLike, side: int
) -> Estimate:
    times = positive_horizons(horizons, "a spread")
    if len(process.problem.boundaries) > 1 or not terms.is_plain:
        legs = schedule.legs(process, times, at, terms, _shares(process, recovery), side)
        zero, annuity = _riskless(process, terms, times, legs.principal)
        return (1 - legs.principal - legs.recovery) / unless_ended(legs.annuity) - (1 - zero) / annuity
    # Solving for what is lost, not for what is paid, keeps small spreads free of cancellation.
    rate = terms.rate
    losses: dict[str, Coefficient] = {"flow": rate, f"at_{SIDES[side]}": 1 - _shares(process, recovery)}
    claims: dict[str, dict[str, Any]] = {
        "shortfall": {"discount": rate, **losses},
        "annuity": {"discount": rate, "flow": 1.0},
    }
    curves = Curves(process, claims, at, times, "q")
    shortfall = curves.read("shortfall")
    zero, annuity = _riskless(process, terms, times, shortfall)
    return shortfall / unless_ended(curves.read("annuity")) - (1 - zero) / annuity


def par_cds_premium(
    process: Process, horizons: ArrayLike, at: ArrayLike, terms: Conventions, recovery: ArrayLike, side: int
) -> Estimate:
    legs = schedule.legs(
        process, positive_horizons(horizons, "a CDS premium"), at, terms, 1 - _shares(process, recovery), side
    )
    return legs.recovery / unless_ended(legs.annuity)


def cds_premium(
    default_probability: Callable[[Array], Estimate],
    horizons: ArrayLike,
    *,
    rate: float | Callable[[Array], Array],
    recovery: float,
    payments_per_year: int = 4,
) -> Estimate:
    """The premium a year of a CDS whose legs are both paid at the ends of periods, with no accrual.

    `default_probability(times)` is called once, and returns a curve whose last axis is the times. `rate` is
    flat, or gives the continuously compounded zero rate at each time. A short last period ends at the horizon.
    """
    ends = positive_horizons(horizons, "a CDS premium")
    if np.ndim(recovery) or not 0 <= recovery <= 1 or (not callable(rate) and np.ndim(rate)):
        raise InputError("periodic CDS payments need one rate and one recovery in [0, 1]; by regime, pay continuously")
    periods = np.maximum(np.ceil(ends.ravel() * payments_per_year - 1e-9), 1).astype(int)
    if payments_per_year < 1 or periods.max(initial=0) + ends.size > MAX_HORIZONS:
        raise InputError(f"horizons: a CDS needs between 1 and {MAX_HORIZONS:,} payment dates")
    dates = np.arange(1, periods.max(initial=0)) / payments_per_year
    times = np.array(sorted({*dates.tolist(), *ends.ravel().tolist()}))
    discount = np.exp(-(schedule.zero_rates(rate, times) if callable(rate) else rate) * times)
    # A column for each horizon: it pays on its whole periods' dates, and on the horizon itself.
    whole = np.zeros((len(times), ends.size))
    whole[times.searchsorted(dates)] = np.arange(1, len(dates) + 1)[:, None] < periods
    last = times.searchsorted(ends.ravel()), np.arange(ends.size)
    following = np.zeros(whole.shape)  # the discount factor of the next payment
    following[times.searchsorted(dates[:-1])] = discount[times.searchsorted(dates[1:]), None]
    several = periods > 1
    following[times.searchsorted(dates[periods[several] - 2]), last[1][several]] = discount[last[0][several]]
    protection, premium = whole * (discount[:, None] - following), whole * discount[:, None] / payments_per_year
    protection[last] = discount[last[0]]  # summed by parts
    premium[last] = discount[last[0]] * (ends.ravel() - (periods - 1) / payments_per_year)
    curve = default_probability(times)
    alive = premium.sum(axis=0) - curve @ premium
    alive.value[curve.value[..., 0] >= 1] = np.nan
    found = ((1 - recovery) * (curve @ protection) / alive).labelled(*(curve.axes or ()))
    return found if ends.ndim else found[(slice(None),) * (found.value.ndim - 1) + (0,)]


def bond_yield(price: Estimate | ArrayLike, *, maturity: ArrayLike, coupon: Estimate | ArrayLike = 0.0) -> Estimate:
    """The continuously compounded yield of a bond of face 1 that pays `coupon` a year continuously."""
    return propagate(_yield, price, as_floats(maturity), coupon)


def _yield(price: Array, maturity: Array, coupon: Array) -> Array:
    """Newton's method on the log of the price, which is convex in the yield and so converges from below."""
    from scipy.special import exprel

    price = np.where(as_floats(price) > 0, price, np.nan)
    exponent = -np.log(price) + 0.0 * (coupon + maturity)
    for _ in range(200):
        level, decay = exprel(-exponent), np.exp(-exponent)
        fall = np.where(np.abs(exponent) < 1e-4, 0.5 - exponent / 3, (level - decay) / exponent)
        value = coupon * maturity * level + decay
        step = np.log(value / price) * value / (coupon * maturity * fall + decay)
        exponent = exponent + step
        if not (np.abs(step) > 1e-14 * (1 + np.abs(exponent))).any():
            break
    return exponent / maturity
