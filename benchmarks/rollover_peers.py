"""The two-regime rollover model, set up by hand for scipy's `solve_bvp`."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_bvp

from pdecredit.models import ChenXuYang

PRINCIPAL = 20.0


def risk_neutral(**changes):
    """The inputs of `regime-rollover` for the `chen-xu-yang` firm with this principal and these changes."""
    firm = ChenXuYang(**{"principal": PRINCIPAL, **changes})
    leaving = firm.switch_rate * [firm.jump_risk_premium, 1 / firm.jump_risk_premium]
    return {
        "generator": leaving[:, None] * [[-1, 1], [1, -1]],
        "rate": firm.rate,
        "growth": firm.growth - firm.systematic_volatility * firm.risk_price,
        "volatility": np.hypot(firm.systematic_volatility, firm.idiosyncratic_volatility),
        "recovery": firm.recovery,
        "rollover": 1 / firm.maturity,
        "liquidity_spread": firm.liquidity_level * np.expm1(firm.liquidity_slope * firm.maturity),
        "tax": firm.tax,
        "coupon": firm.coupon_rate * firm.principal,
        "principal": firm.principal,
        "cash_flow": firm.cash_flow,
    }


PARAMETERS = risk_neutral()
_GUESS = 0.025, 0.03  # each boundary over the principal
# The unknowns are debt and equity in each regime, then their slopes in logs.
_GOOD, _BAD = np.array([0, 2, 4, 6]), np.array([1, 3])


def yardstick(tol=0.03, nodes=15, far_edge=8.0):
    """`solve_bvp` as a user would first set it up: each equation written out, and no Jacobians. Returns the boundaries.

    The unknowns are debt, equity and their slopes in logs: in the good regime between the two boundaries, and in both
    above those, where equity is net of its asymptote.
    """
    firm = SimpleNamespace(**PARAMETERS)
    multiple = np.linalg.solve(np.diag(firm.rate - firm.growth) - firm.generator, np.ones(2))
    recovered, asymptote, kept = firm.recovery * multiple, (1 - firm.tax) * multiple, 1 - firm.tax
    half_variance = firm.volatility[:, None] ** 2 / 2
    rate, rollover, drift = firm.rate[:, None], firm.rollover[:, None], firm.growth[:, None] - half_variance
    debt_rate, leaving = rate + firm.liquidity_spread[:, None] + rollover, firm.generator[0, 1]

    def equations(t, y, ends):
        width, slopes = ends[1] - ends[0], np.empty_like(y)
        cash, (debt, debt_slope, equity, equity_slope) = np.exp(ends[0] + width * t), y[:4]
        paid = firm.coupon + rollover[0] * firm.principal + leaving * (recovered[1] * cash - debt)
        earned = kept * (cash - firm.coupon) + rollover[0] * (debt - firm.principal) - leaving * equity
        slopes[0], slopes[2] = width * debt_slope, width * equity_slope
        slopes[1] = width * (debt_rate[0] * debt - paid - drift[0] * debt_slope) / half_variance[0]
        slopes[3] = width * (rate[0] * equity - earned - drift[0] * equity_slope) / half_variance[0]
        debt, debt_slope, equity, equity_slope = y[4:6], y[6:8], y[8:10], y[10:]
        paid = firm.coupon + rollover * firm.principal + firm.generator @ debt
        earned = rollover * (debt - firm.principal) - kept * firm.coupon + firm.generator @ equity
        slopes[4:6], slopes[8:10] = far_edge * debt_slope, far_edge * equity_slope
        slopes[6:8] = far_edge * (debt_rate * debt - paid - drift * debt_slope) / half_variance
        slopes[10:] = far_edge * (rate * equity - earned - drift * equity_slope) / half_variance
        return slopes

    def conditions(start, end, ends):
        good, bad = np.exp(ends)
        in_good = start[0] - recovered[0] * good, start[2], start[3]
        in_bad = start[5] - recovered[1] * bad, *(start[[9, 11]] + asymptote[1] * bad)
        joined = *(end[:2] - start[[4, 6]]), *(end[2:4] - start[[8, 10]] - asymptote[0] * bad)
        return np.array([*in_good, *in_bad, *joined, *end[[6, 7, 10, 11]]])

    first = np.zeros((12, nodes))
    first[0], first[4:6], first[8:10] = firm.principal / 2, firm.principal, -firm.principal
    mesh, guess = np.linspace(0, 1, nodes) ** 2, np.log(firm.principal * np.array(_GUESS))
    found = solve_bvp(equations, conditions, mesh, first, p=guess, tol=tol, max_nodes=100_000)
    if not found.success:
        raise RuntimeError(f"solve_bvp failed: {found.message}")
    return (np.exp(found.p),)


def boundary_value_solver(tol=0.03, nodes=15, far_edge=8.0):
    """The same, tuned by hand as one linear system. Returns the boundaries, and debt and equity by regime.

    It is given the order of the boundaries, a close guess, a graded mesh and the Jacobians. Above the higher
    boundary the linear asymptote is taken out of the unknowns. That stretch and the strip between the boundaries
    are each mapped onto [0, 1]. `far_edge` is in logs above the higher boundary.
    """
    firm = SimpleNamespace(**PARAMETERS)
    discounting = np.diag(firm.rate) - firm.generator
    multiple = np.linalg.solve(discounting - np.diag(firm.growth), np.ones(2))
    coupling = np.zeros((4, 4))
    coupling[:2, :2] = discounting + np.diag(firm.liquidity_spread + firm.rollover)
    coupling[2:, :2], coupling[2:, 2:] = -np.diag(firm.rollover), discounting
    repaid = firm.rollover * firm.principal
    level = np.linalg.solve(coupling, np.concatenate([firm.coupon + repaid, (firm.tax - 1) * firm.coupon - repaid]))
    slope = np.concatenate([[0, 0], (1 - firm.tax) * multiple])
    # At default, an unknown is default_slope * x - level.
    default_slope = np.concatenate([firm.recovery * multiple, [0, 0]]) - slope

    half_variance = np.tile(firm.volatility**2 / 2, 2)
    system = np.eye(8, k=4)
    system[4:, :4] = coupling / half_variance[:, None]
    system[4:, 4:] = np.diag(1 - np.tile(firm.growth, 2) / half_variance)
    strip, from_bad = system[_GOOD][:, _GOOD], system[_GOOD][:, _BAD]
    forcing_slope, forcing_level = (from_bad @ default_slope[_BAD])[:, None], (from_bad @ level[_BAD])[:, None]
    above = far_edge * system

    def equations(t, y, ends):
        width = ends[1] - ends[0]
        within = strip @ y[:4] + forcing_slope * np.exp(ends[0] + width * t) - forcing_level
        return np.concatenate([width * within, above @ y[4:]])

    def equations_jacobian(t, y, ends):
        width = ends[1] - ends[0]
        by_unknown, by_end = np.zeros((12, 12, len(t))), np.zeros((12, 2, len(t)))
        by_unknown[:4, :4], by_unknown[4:, 4:] = width * strip[..., None], above[..., None]
        forcing = forcing_slope * np.exp(ends[0] + width * t)
        by_end[:4, 1] = strip @ y[:4] + forcing * (1 + width * t) - forcing_level
        by_end[:4, 0] = width * forcing - by_end[:4, 1]
        return by_unknown, by_end

    # The conditions are linear in the unknowns at each end, and in the boundaries themselves.
    at_start, at_end, by_boundary, constant = np.zeros((14, 12)), np.zeros((14, 12)), np.zeros((14, 2)), np.zeros(14)
    at_start[range(6), [0, 1, 3, 5, 7, 11]] = 1  # in each regime: debt, equity and smooth pasting
    by_boundary[:3, 0] = -default_slope[0], -default_slope[2], slope[2]
    by_boundary[3:6, 1] = -default_slope[1], -default_slope[3], slope[3]
    constant[[0, 1, 3, 4]] = level[[0, 2, 1, 3]]
    at_end[range(6, 10), range(4)], at_start[range(6, 10), 4 + _GOOD] = 1, -1  # the two stretches join smoothly
    at_end[range(10, 14), range(8, 12)] = 1  # only the asymptote has a slope at the far edge

    guess = firm.principal * np.array(_GUESS)
    found = solve_bvp(
        equations,
        lambda start, end, ends: at_start @ start + at_end @ end + by_boundary @ np.exp(ends) + constant,
        np.linspace(0, 1, nodes) ** 2,
        _first_values(default_slope, level, guess, nodes),
        p=np.log(guess),
        tol=tol,
        fun_jac=equations_jacobian,
        bc_jac=lambda start, end, ends: (at_start, at_end, by_boundary * np.exp(ends)),
        max_nodes=100_000,
    )
    if not found.success:
        raise RuntimeError(f"solve_bvp failed: {found.message}")
    values = found.sol((np.log(firm.cash_flow) - found.p[1]) / far_edge)[4:8] + level + slope * firm.cash_flow
    return np.exp(found.p), values[:2], values[2:]


def _first_values(default_slope, level, boundaries, nodes):
    """The good regime's values at default across the strip, and the asymptote above it."""
    values = np.zeros((12, nodes))
    values[:2] = (default_slope * boundaries[0] - level)[[0, 2], None]
    values[2:4] = (default_slope * boundaries[0])[[0, 2], None]
    return values
