"""Chen, Xu and Yang (2012), Appendix A: debt rolled over at a constant rate, in any number of regimes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import root

from ._formulas import market_leverage, power_roots
from ._inputs import (
    Array,
    generator_matrix,
    per_regime,
    price_to_cash_flow,
    require_nonnegative,
    require_positive,
    require_share,
    require_tax,
    states,
)
from ._piecewise import Dynamics, PiecewiseSolution

_BUYBACKS = ("market", "face", "printed")


@dataclass(frozen=True)
class RegimeRolloverValues:
    """Arrays ordered (regime, at). Slopes are in the cash flow, and taken from above on a boundary."""

    default_boundary: Array
    debt: Array
    equity: Array
    leverage: Array
    debt_slope: Array
    equity_slope: Array
    price_to_cash_flow: Array


@dataclass(frozen=True)
class _Firm:
    """Debt in every regime followed by equity in every regime, as one linear system."""

    dynamics: Dynamics
    flow: Array
    payoff: Array

    def solve(self, boundary: Array) -> PiecewiseSolution:
        """Problem 0 is the firm. Problem 1 + i is the response to a unit more of claim i on its boundary."""
        claims = 2 * len(boundary)
        flow, payoff = np.zeros((2, 2, claims, 1 + claims))
        flow[..., 0], payoff[..., 0] = self.flow, self.payoff
        return PiecewiseSolution(
            self.dynamics,
            lower=np.tile(boundary, 2),
            upper=np.full(claims, np.inf),
            flow=flow,
            below=payoff,
            above=payoff,
            lower_shift=np.eye(claims, 1 + claims, 1),
        )

    def pasting(self, boundary: Array) -> tuple[Array, Array, Array]:
        """Equity's slope on each boundary, its Jacobian in the boundaries, and its curvature, all in logs."""
        count = len(boundary)
        regime, equity = np.arange(count), np.arange(count, 2 * count)
        value, slope = self.solve(boundary)(boundary)
        residual = slope[regime, equity, 0]
        owed = (self.dynamics.discount[equity] * value[..., 0]).sum(axis=1)
        earned = self.flow[0, equity] + self.flow[1, equity] * boundary + self.dynamics.growth[equity] * residual
        curvature = residual + 2 * (owed - earned) / self.dynamics.volatility[equity] ** 2
        # Moving a boundary acts like changing the value on it by the gap between the slopes of payoff and claim.
        gap = self.payoff[1] * np.tile(boundary, 2) - slope[np.tile(regime, 2), np.arange(2 * count), 0]
        response = slope[regime, equity, 1:] * gap
        return residual, response[:, :count] + response[:, count:] + np.diag(curvature), curvature


def _pasting_root(firm: _Firm, start: Array) -> Array | None:
    def equations(log_ratio: Array) -> tuple[Array, Array]:
        boundary = start * np.exp(np.clip(log_ratio - 1, -20, 20))
        residual, jacobian, _ = firm.pasting(boundary)
        return residual / start, jacobian / start[:, None]

    # The unknowns start at one because the method measures both its first step and its tolerance against them.
    found = root(equations, np.ones(len(start)), jac=True, options={"xtol": 1e-9, "factor": 0.5, "maxfev": 80})
    boundary = start * np.exp(np.clip(found.x - 1, -20, 20))
    for _ in range(3):
        residual, jacobian, _curvature = firm.pasting(boundary)
        try:
            step = np.linalg.solve(jacobian, residual)
        except np.linalg.LinAlgError:
            return None
        if not np.abs(step).max() < 1e-3:
            return None
        boundary = boundary * np.exp(-step)
        if np.abs(step).max() < 1e-10:
            return boundary
    return None


def _keeps_limited_liability(firm: _Firm, boundary: Array, size: float) -> bool:
    levels = np.geomspace(boundary.min(), 20 * boundary.max(), 40)
    equity = firm.solve(boundary)(levels)[0, :, len(boundary) :, 0]
    return bool(firm.pasting(boundary)[2].min() >= 0 and equity.min() >= -1e-10 * size)


def _pasting_boundary(firm: _Firm, starts: Iterator[Array], size: float) -> Array:
    reason = "no smooth-pasting boundaries were found; a regime may have no default threshold"
    for start in starts:
        boundary = _pasting_root(firm, start)
        if boundary is None:
            continue
        if _keeps_limited_liability(firm, boundary, size):
            return boundary
        reason = "equity is negative above the smooth-pasting boundaries found, so they are not optimal"
    raise RuntimeError(f"{reason}. Try another boundary_guess")


def _buyback_rates(generator: Array, buyback: str, switches: Sequence[tuple[int, int]]) -> Array:
    if buyback not in _BUYBACKS:
        raise ValueError(f"buyback must be one of {', '.join(_BUYBACKS)}, got {buyback!r}")
    if buyback != "market" and not len(switches):
        raise ValueError(f"buyback {buyback!r} needs buyback_switches")
    rates = np.zeros_like(generator)
    for origin, destination in switches:
        if origin == destination or not {origin, destination} <= set(range(len(generator))):
            raise ValueError(f"buyback_switches must pair two different regime indices, got {origin, destination}")
        rates[origin, destination] = generator[origin, destination] * (buyback != "market")
    return rates


def regime_rollover_values(
    *,
    generator: ArrayLike,
    rate: ArrayLike,
    growth: ArrayLike,
    volatility: ArrayLike,
    recovery: ArrayLike,
    rollover: ArrayLike,
    tax: float,
    coupon: float,
    principal: float,
    liquidity_spread: ArrayLike = 0.0,
    buyback: str = "market",
    buyback_switches: Sequence[tuple[int, int]] = (),
    default_boundary: ArrayLike | None = None,
    boundary_guess: ArrayLike | None = None,
    cash_flow: float = 1.0,
    at: ArrayLike | None = None,
) -> RegimeRolloverValues:
    """Eqs. A.1 to A.5 on risk-neutral inputs, with smooth-pasting boundaries unless `default_boundary` is given.

    Default pays `recovery` times the pre-tax value of the cash flow. On the `buyback_switches`, pairs of regime indices
    (from, to), all debt is replaced. At "market" value that changes nothing. At "face", equity pays the principal to
    the old bond and sells a new one. As "printed" in eq. A.3, equity does so but the old bond gets its market value.

    Raises `RuntimeError` when no smooth-pasting boundaries are found that keep equity non-negative.
    """
    switching = generator_matrix(generator)
    count = len(switching)
    require_positive(volatility=volatility)
    require_nonnegative(rollover=rollover, liquidity_spread=liquidity_spread, coupon=coupon, principal=principal)
    require_share(recovery=recovery)
    require_tax(tax=tax)
    rate, growth = per_regime("rate", rate, count), per_regime("growth", growth, count)
    volatility, recovery = per_regime("volatility", volatility, count), per_regime("recovery", recovery, count)
    rollover, spread = per_regime("rollover", rollover, count), per_regime("liquidity_spread", liquidity_spread, count)
    levels, multiple = states(at, cash_flow=cash_flow), price_to_cash_flow(switching, rate, growth)

    reissued = _buyback_rates(switching, buyback, buyback_switches)
    redeemed = reissued * (buyback == "face")
    debt_discount = np.diag(rate + rollover + spread) - switching + redeemed
    equity_discount, zero = np.diag(rate) - switching, np.zeros(count)
    discount = np.block([[debt_discount, np.diag(zero)], [-np.diag(rollover) - reissued, equity_discount]])
    debt_flow = coupon + (rollover + redeemed.sum(axis=1)) * principal
    equity_flow = -(1 - tax) * coupon - (rollover + reissued.sum(axis=1)) * principal
    firm = _Firm(
        Dynamics(discount, np.tile(growth, 2), np.tile(volatility, 2)),
        flow=np.block([[debt_flow, equity_flow], [zero, zero + 1 - tax]]),
        payoff=np.block([[zero, zero], [recovery * multiple, zero]]),
    )
    riskless = np.linalg.solve(debt_discount, debt_flow)

    def starts() -> Iterator[Array]:
        if boundary_guess is not None:
            require_positive(boundary_guess=boundary_guess)
            yield per_regime("boundary_guess", boundary_guess, count)
        # Each regime as if it lasted for ever, at the rate and growth that reproduce its own perpetuities.
        long_rate = 1 / np.linalg.solve(equity_discount, np.ones(count))
        regimes = zip(long_rate + rollover + spread, long_rate - 1 / multiple, volatility, strict=True)
        decay = np.array([-power_roots(*regime)[0] for regime in regimes])
        alone = riskless * decay / (multiple * (1 - tax + decay * (recovery + 0.1)))
        for factor in (1, 0.4, 2.5):
            yield factor * alone
            yield np.full(count, factor * np.median(alone))

    if default_boundary is not None:
        require_positive(default_boundary=default_boundary)
        boundary = per_regime("default_boundary", default_boundary, count)
    elif riskless.min() <= 0:
        raise ValueError("coupon and principal promise nothing in some regime, so it has no default boundary")
    else:
        boundary = _pasting_boundary(firm, starts(), riskless.max())

    value, log_slope = firm.solve(boundary)(levels)[..., 0].transpose(0, 2, 1)
    debt, equity = value[:count], np.where(levels > boundary[:, None], value[count:], 0.0)
    slope = log_slope / levels
    return RegimeRolloverValues(
        boundary, debt, equity, market_leverage(debt, equity), slope[:count], slope[count:], multiple
    )
