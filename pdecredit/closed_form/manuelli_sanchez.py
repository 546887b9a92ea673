"""Manuelli and Sánchez (2018), Appendices B and C: one bond that cannot be refinanced."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ._formulas import power_roots
from ._inputs import Array, require_finite, require_nonnegative, require_positive, require_share, states
from ._piecewise import Dynamics, PiecewiseSolution


@dataclass(frozen=True)
class OneBondValues:
    """Arrays over `at`. `case` is "I" to "IV"; `default_boundary` is the liquid firm's, and 0 if it has none."""

    case: str
    default_boundary: float
    liquid_equity: Array
    liquid_debt: Array
    equity: Array
    debt: Array
    illiquidity_risk_price: float
    strategic_risk_price: Array


def one_bond_values(
    *,
    rate: float,
    growth: float,
    volatility: float,
    switch_rate: float,
    recovery: float,
    coupon: float,
    maturity: float,
    principal: float,
    safe_income: float = 0.0,
    retained_share: float = 0.0,
    earnings: float = 0.6425,
    at: ArrayLike | None = None,
) -> OneBondValues:
    """Equity and debt in the liquid and the illiquid regime, and the risk prices of eqs. 12 and 13.

    A bond that matures in the illiquid regime defaults and recovers nothing. The constants of each piece come from
    its matching conditions, since several are misprinted in the appendices.
    """
    require_positive(rate=rate, volatility=volatility, maturity=maturity, principal=principal)
    require_nonnegative(switch_rate=switch_rate, coupon=coupon, safe_income=safe_income)
    require_share(recovery=recovery, retained_share=retained_share)
    require_finite(growth=growth)
    if growth >= rate:
        raise ValueError("growth must be below rate: earnings have no finite value")
    if coupon > safe_income:
        raise ValueError("coupon must not exceed safe_income, which is all the illiquid firm can pay")
    levels, due = states(at, earnings=earnings), 1 / maturity
    retained = retained_share * safe_income
    assets = np.array([retained / rate, 1 / (rate - growth)])
    riskless, uncovered = (coupon + due * principal) / (rate + due), principal - assets[0]
    solvent_from = max(uncovered / assets[1], 0.0)

    falling, rising = power_roots(rate + due, growth, volatility)
    boundary = (riskless - assets[0]) / assets[1] * falling / (falling - 1)
    if coupon <= retained or boundary <= 0:
        case, boundary = ("II" if uncovered > 0 else "I"), 0.0
    elif boundary >= solvent_from:
        case = "III"
    else:

        def pasting(level: float) -> float:
            option = due * uncovered * (level / solvent_from) ** rising
            return rising * level + option - (coupon - retained) * (rising - 1)

        case, boundary = "IV", brentq(pasting, 0, solvent_from * (1 + 1e-9), xtol=1e-300, rtol=1e-15)

    # The two payments at maturity are claims with an empty band: one payoff below solvency and another above it.
    liquid_equity, liquid_debt, equity, debt, residual, repayment = range(6)
    discount = np.diag([rate + due] * 2 + [rate + due + switch_rate] * 2 + [0.0] * 2)
    discount[[liquid_equity, liquid_debt], [residual, repayment]] = -due
    discount[[equity, debt], [liquid_equity, liquid_debt]] = -switch_rate
    flow, below, above = np.zeros((3, 2, 6, 1))
    flow[0, :4, 0], flow[1, liquid_equity] = (retained - coupon, coupon, safe_income - coupon, coupon), 1
    below[:, liquid_debt, 0] = below[:, repayment, 0] = recovery * assets
    above[:, residual, 0], above[0, repayment] = (-uncovered, assets[1]), principal
    solution = PiecewiseSolution(
        Dynamics(discount, np.full(6, float(growth)), np.full(6, float(volatility))),
        lower=np.array([boundary, boundary, 0, 0, solvent_from, solvent_from]),
        upper=np.array([np.inf] * 4 + [solvent_from] * 2),
        flow=flow,
        below=below,
        above=above,
    )
    value = solution(levels)[0, :, :, 0].T
    illiquidity = due * principal / (riskless * (rate + due + switch_rate))
    return OneBondValues(
        case=case,
        default_boundary=float(boundary),
        liquid_equity=value[liquid_equity],
        liquid_debt=value[liquid_debt],
        equity=value[equity],
        debt=value[debt],
        illiquidity_risk_price=illiquidity,
        strategic_risk_price=1 - illiquidity - value[debt] / riskless,
    )
