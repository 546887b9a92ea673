"""Consols that are called and reissued at a larger size: Goldstein, Ju and Leland (2001) and Chen (2010)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import approx_fprime, minimize, root

from ._formulas import power_roots
from ._inputs import (
    Array,
    generator_matrix,
    per_regime,
    price_to_cash_flow,
    require_finite,
    require_positive,
    require_share,
    require_tax,
)
from ._piecewise import Dynamics, PiecewiseSolution


@dataclass(frozen=True)
class RestructuringValues:
    """Values at a cash flow of 1, by regime at issue; the last three are ordered (regime at issue, regime).

    `firm_value` is net of the issuance cost. A restructuring boundary that is never reached is infinite.
    `equity_slope_at_default` is in the cash flow, and is zero where the default boundary pastes smoothly.
    """

    coupon: Array
    debt: Array
    equity: Array
    firm_value: Array
    leverage: Array
    default_boundary: Array
    restructuring_boundary: Array
    equity_slope_at_default: Array


def _boundary_table(name: str, given: ArrayLike, count: int) -> Array:
    table = np.atleast_2d(np.asarray(given, float))
    if table.shape != (count, count) or not np.all(table > 0):
        raise ValueError(f"{name} must be a positive {count} by {count} table, ordered (regime at issue, regime)")
    return table


def restructuring_values(
    *,
    generator: ArrayLike,
    rate: ArrayLike,
    growth: ArrayLike,
    volatility: ArrayLike,
    recovery: ArrayLike,
    coupon: ArrayLike,
    default_boundary: ArrayLike,
    restructuring_boundary: ArrayLike | None = None,
    corporate_tax: float = 0.35,
    dividend_tax: float = 0.12,
    interest_tax: float = 0.296,
    issuance_cost: float = 0.01,
) -> RestructuringValues:
    """Proposition 2 of Chen (2010): the values of a given policy, on risk-neutral inputs.

    Default pays debt `recovery` times the pre-tax value of the cash flow. Restructuring pays it its value at issue.
    With no `restructuring_boundary` the debt is never called.
    """
    switching = generator_matrix(generator)
    count = len(switching)
    require_positive(volatility=volatility, coupon=coupon)
    require_share(recovery=recovery)
    require_tax(
        corporate_tax=corporate_tax, dividend_tax=dividend_tax, interest_tax=interest_tax, issuance_cost=issuance_cost
    )
    rate, growth = per_regime("rate", rate, count), per_regime("growth", growth, count)
    coupon, kept = per_regime("coupon", coupon, count), (1 - corporate_tax) * (1 - dividend_tax)
    lower, upper = _boundary_table("default_boundary", default_boundary, count), np.full((count, count), np.inf)
    if restructuring_boundary is not None:
        upper = _boundary_table("restructuring_boundary", restructuring_boundary, count)
    if np.any(lower >= upper) or np.any(np.diag(lower) >= 1) or np.any(np.diag(upper) <= 1):
        raise ValueError(
            "default_boundary must lie below restructuring_boundary, and the two must enclose 1 in the regime of issue"
        )
    dynamics = Dynamics(np.diag(rate) - switching, growth, per_regime("volatility", volatility, count))

    # Problems: debt that gets nothing when called; 1 paid at the call; dividends; the cash flow at a call, by regime.
    uncalled, call, dividends, restart = 0, 1, 2, slice(3, None)
    flow, below, above = np.zeros((3, 2, count, 3 + count))
    below[1, :, uncalled] = per_regime("recovery", recovery, count) * price_to_cash_flow(switching, rate, growth)
    above[0, :, call], above[1, :, restart], flow[1, :, dividends] = 1, np.eye(count), kept
    at_issue, slopes = np.empty((count, 3 + count)), np.empty((count, count, 3 + count))
    for issue in range(count):
        flow[0, :, uncalled], flow[0, :, dividends] = (1 - interest_tax) * coupon[issue], -kept * coupon[issue]
        solution = PiecewiseSolution(
            dynamics, lower=lower[issue], upper=upper[issue], flow=flow, below=below, above=above
        )
        at_issue[issue] = solution(np.ones(1))[0, 0, issue]
        slopes[issue] = solution(lower[issue])[1, np.arange(count), np.arange(count)]

    debt = at_issue[:, uncalled] / (1 - at_issue[:, call])
    first_issue = (1 - issuance_cost - at_issue[:, call]) * debt + at_issue[:, dividends]
    firm_value = np.linalg.solve(np.eye(count) - at_issue[:, restart], first_issue).astype(float)
    equity = firm_value - (1 - issuance_cost) * debt
    slope = slopes[..., dividends] - debt[:, None] * slopes[..., call] + slopes[..., restart] @ firm_value
    return RestructuringValues(coupon, debt, equity, firm_value, debt / (debt + equity), lower, upper, slope / lower)


@dataclass(frozen=True)
class _OneRegime:
    """Values in units of the pre-tax unlevered firm, as analytic functions of the boundaries."""

    falling: float
    rising: float
    recovery: float
    equity_share: float
    interest_share: float
    issuance_cost: float

    def static(self) -> tuple[float, float]:
        """The optimal coupon's perpetuity value, and the default boundary, when debt is never called."""
        advantage = (1 - self.issuance_cost) * self.interest_share - self.equity_share
        if advantage <= 0:
            raise ValueError("corporate_tax leaves debt no advantage net of issuance_cost, so none is issued")
        loss = self.equity_share - (1 - self.issuance_cost) * self.recovery
        if advantage + loss <= 0:
            raise ValueError("recovery is so high that issuing debt and defaulting at once is best")
        boundary = (1 - self.falling * (1 + loss / advantage)) ** (1 / self.falling)
        return boundary * (1 - 1 / self.falling), boundary

    @staticmethod
    def boundaries(point: NDArray) -> NDArray:
        """Any point of the plane as a default boundary below 1 and a restructuring boundary above it."""
        return np.exp(np.exp(point) * [-1, 1])

    def perpetuity_and_value(self, point: NDArray) -> NDArray:
        """The coupon's perpetuity value at which the default boundary pastes smoothly, and the firm's value."""
        lower, upper = self.boundaries(point)
        falling, rising = self.falling, self.rising
        fall, rise = (upper / lower) ** falling, (lower / upper) ** rising
        down, up, joint = lower**-falling, upper**-rising, 1 - fall * rise
        default, call = (down - fall * up) / joint, (up - rise * down) / joint
        default_slope, call_slope = (falling - rising * fall * rise) / joint, (rising - falling) * rise / joint
        # Each claim is a pair: its value with no coupon, and its change per unit of the coupon's perpetuity.
        debt = np.array([default * self.recovery * lower, self.interest_share * (1 - default - call)]) / (1 - call)
        now, at_default, at_call = (self.equity_share * np.array([level, -1]) for level in (1, lower, upper))
        value = (1 - self.issuance_cost - call) * debt + now - default * at_default - call * at_call
        value = value / (1 - call * upper)
        slope = at_default * [1, 0] - default_slope * at_default + call_slope * (value * upper - debt - at_call)
        perpetuity = -slope[0] / slope[1]
        return np.array([perpetuity, value[0] + value[1] * perpetuity])

    def dynamic(self) -> tuple[float, float, float]:
        """The local optimum reached from a modest debt: the coupon's perpetuity value and both boundaries."""

        def gradient(point: Array) -> Array:
            # Complex steps give exact derivatives, which so flat an objective needs.
            return np.array([-self.perpetuity_and_value(point + 1e-30j * unit)[1].imag * 1e30 for unit in np.eye(2)])

        start = np.log([-np.log(0.8 * self.static()[1]), 0.7])
        with np.errstate(all="ignore"):
            rough = minimize(
                lambda point: -self.perpetuity_and_value(point)[1],
                start,
                jac=gradient,
                hess=lambda point: approx_fprime(point, gradient, 1e-6),
                method="trust-exact",
                options={"gtol": 1e-9, "initial_trust_radius": 0.1, "max_trust_radius": 0.25, "maxiter": 60},
            )
            point = root(gradient, rough.x, tol=1e-13).x
            hessian = approx_fprime(point, gradient, 1e-6)
        peaked = np.all(np.isfinite(hessian)) and np.linalg.eigvalsh(hessian).min() > 0
        if not (peaked and np.abs(np.linalg.solve(hessian, gradient(point))).max() < 1e-9):
            raise RuntimeError("the firm's value has no interior maximum near the static optimum")
        lower, upper = self.boundaries(point)
        return self.perpetuity_and_value(point)[0], lower, upper


def goldstein_ju_leland_optimum(
    *,
    rate: float,
    growth: float,
    volatility: float,
    recovery: float,
    corporate_tax: float = 0.35,
    dividend_tax: float = 0.12,
    interest_tax: float = 0.296,
    issuance_cost: float = 0.01,
    restructuring: bool = True,
) -> RestructuringValues:
    """The optimal coupon and boundaries in one regime, with regime axes of length one."""
    require_positive(rate=rate, volatility=volatility)
    require_finite(growth=growth)
    require_share(recovery=recovery)
    frictions = {
        "corporate_tax": corporate_tax,
        "dividend_tax": dividend_tax,
        "interest_tax": interest_tax,
        "issuance_cost": issuance_cost,
    }
    require_tax(**frictions)
    if growth >= rate:
        raise ValueError("growth must be below rate: the cash flow has no finite value")
    if restructuring and issuance_cost == 0:
        raise ValueError("issuance_cost must be positive, or the firm restructures continuously")
    kept = (1 - corporate_tax) * (1 - dividend_tax)
    firm = _OneRegime(*power_roots(rate, growth, volatility), recovery, kept, 1 - interest_tax, issuance_cost)
    perpetuity, lower, upper = firm.dynamic() if restructuring else (*firm.static(), np.inf)
    return restructuring_values(
        generator=[[0.0]],
        rate=rate,
        growth=growth,
        volatility=volatility,
        recovery=recovery,
        coupon=perpetuity * rate / (rate - growth),
        default_boundary=lower,
        restructuring_boundary=upper,
        **frictions,
    )
