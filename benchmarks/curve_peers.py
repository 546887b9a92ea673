"""Default curves, computed the ways that quants and the papers do."""

import numpy as np

from benchmarks.option_peers import black_scholes_process

HORIZONS = [0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30]
DAY_COUNT_HORIZONS = [days / 365 for days in (181, 367, 733, 1094, 1462, 1829, 2553, 3655, 5477, 7309, 10951)]
BLACK_COX = {
    "leverage": 0.33,
    "rate": 0.05,
    "payout": 0.05,
    "volatility": 0.24,
    "sharpe_ratio": 0.22,
    "debt_growth": 0.043,
    "default_ratio": 0.7315,
}
DISTANCE = -np.log(BLACK_COX["leverage"] * BLACK_COX["default_ratio"])
GROWTH = BLACK_COX["rate"] - BLACK_COX["payout"] - BLACK_COX["debt_growth"]


def quantlib_black_cox(nodes, steps):
    """The risk-neutral curve from FdmBackwardSolver, rolled from horizon to horizon in steps even in the root of time.

    The mesh crowds at the boundary and has a node on the firm's state. The scheme is Crank-Nicolson (as Douglas,
    which solves directly) after two damping steps.
    """
    import QuantLib as ql

    # A smooth map of an even grid, scaled so that one node falls on the state.
    logs = np.sinh(3 * np.linspace(0, 1, nodes)) / np.sinh(3) * (DISTANCE + 2.6)
    place = int(np.abs(logs - DISTANCE).argmin())
    mesher = ql.FdmMesherComposite(ql.Predefined1dMesher((logs * DISTANCE / logs[place]).tolist()))
    boundaries = ql.FdmBoundaryConditionSet()
    boundaries.push_back(ql.FdmDirichletBoundary(mesher, 1.0, 0, ql.FdmBoundaryCondition.Lower))
    process = black_scholes_process(spot=1.0, rate=0.0, payout=-GROWTH, volatility=BLACK_COX["volatility"])
    no_conditions = ql.FdmStepConditionComposite([], ql.FdmStepConditionVector([]))
    operator = ql.FdmBlackScholesOp(mesher, process, 1.0)
    solver = ql.FdmBackwardSolver(operator, boundaries, no_conditions, ql.FdmSchemeDesc.Douglas())
    values, curve, reached, last = ql.Array(nodes, 0.0), [], 0.0, DAY_COUNT_HORIZONS[-1]
    values[0] = 1.0
    for horizon in DAY_COUNT_HORIZONS:
        count = int(np.ceil(steps * (np.sqrt(horizon) - np.sqrt(reached)) / np.sqrt(last)))
        solver.rollback(values, last - reached, last - horizon, count, 0 if reached else 2)
        curve.append(values[place])
        reached = horizon
    return np.array(curve)


def monthly_simulation(firm, paths, seed=0):
    """Feldhütter and Schaefer's (2023) method for SVJ-SD: Euler steps, with the boundary watched once a month."""
    random, step = np.random.default_rng(seed), 1 / 12
    logs, variance = np.full(paths, np.log(firm["leverage"])), np.full(paths, firm["variance"])
    with_variance, with_debt = firm["variance_correlation"], firm["debt_correlation"]
    own = np.sqrt(1 - with_variance**2 - with_debt**2)
    jump_mean = np.log1p(firm["jump_mean"]) - firm["jump_volatility"] ** 2 / 2
    growth = firm["rate"] - firm["payout"] - firm["jump_rate"] * firm["jump_mean"]
    curve = {}
    for month in range(1, 12 * HORIZONS[-1] + 1):
        shocks = np.sqrt(step) * random.standard_normal((3, len(logs)))
        held = np.maximum(variance, 0)
        volatility = np.sqrt(held)
        logs += (firm["mean_reversion"] * (firm["target"] - logs) - growth + held / 2) * step
        logs += firm["debt_volatility"] * shocks[1]
        logs -= volatility * (with_variance * shocks[0] + with_debt * shocks[1] + own * shocks[2])
        variance += firm["variance_reversion"] * (firm["long_run_variance"] - held) * step
        variance += firm["variance_volatility"] * volatility * shocks[0]
        jumped = random.choice(len(logs), random.binomial(len(logs), firm["jump_rate"] * step), replace=False)
        logs[jumped] -= random.normal(jump_mean, firm["jump_volatility"], len(jumped))
        alive = logs < -np.log(firm["default_ratio"])
        logs, variance = logs[alive], variance[alive]
        curve[month] = 1 - len(logs) / paths
    return np.array([curve[round(12 * horizon)] for horizon in HORIZONS])
