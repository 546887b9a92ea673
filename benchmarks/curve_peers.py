"""Default curves, computed the ways that quants and the papers do."""

import numpy as np

HORIZONS = [0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30]
BLACK_COX = {
    "leverage": 0.33,
    "rate": 0.05,
    "payout": 0.05,
    "volatility": 0.24,
    "sharpe_ratio": 0.22,
    "debt_growth": 0.043,
    "default_ratio": 0.7315,
}


def quantlib_black_cox(nodes, steps, graded):
    """Risk-neutral and physical curves from FdmBackwardSolver: one rollback each, with a snapshot at every horizon.

    The mesh crowds at the boundary and has a node on the firm's state. The scheme is Crank-Nicolson (as Douglas,
    which solves directly) after two damping steps. If `graded`, it rolls back from horizon to horizon instead,
    in steps that are even in the root of time.
    """
    import QuantLib as ql

    firm, curves = BLACK_COX, []
    distance = -np.log(firm["leverage"] * firm["default_ratio"])
    # A smooth map of an even grid, scaled so that one node falls on the state.
    even = np.linspace(0, 1, nodes)
    logs = np.sinh(3 * even) / np.sinh(3) * (distance + 2.6)
    place = int(np.abs(logs - distance).argmin())
    mesher = ql.FdmMesherComposite(ql.Predefined1dMesher((logs * distance / logs[place]).tolist()))
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()

    def flat(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))

    for premium in (0.0, firm["sharpe_ratio"] * firm["volatility"]):
        growth = firm["rate"] + premium - firm["payout"] - firm["debt_growth"]
        volatility = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), firm["volatility"], days)
        )
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(1.0)), flat(-growth), flat(0.0), volatility
        )
        boundaries = ql.FdmBoundaryConditionSet()
        boundaries.push_back(ql.FdmDirichletBoundary(mesher, 1.0, 0, ql.FdmBoundaryCondition.Lower))
        operator = ql.FdmBlackScholesOp(mesher, process, 1.0)
        curves.append((_in_pieces if graded else _at_once)(ql, operator, boundaries, nodes, steps, place))
    return np.array(curves)


def _start(ql, operator, boundaries, nodes, snapshots):
    conditions = ql.FdmStepConditionComposite(
        [shot.getTime() for shot in snapshots], ql.FdmStepConditionVector(snapshots)
    )
    values = ql.Array(nodes, 0.0)
    values[0] = 1.0
    return ql.FdmBackwardSolver(operator, boundaries, conditions, ql.FdmSchemeDesc.Douglas()), values


def _at_once(ql, operator, boundaries, nodes, steps, place):
    snapshots = [ql.FdmSnapshotCondition(HORIZONS[-1] - float(horizon)) for horizon in HORIZONS[:-1]]
    solver, values = _start(ql, operator, boundaries, nodes, snapshots)
    solver.rollback(values, float(HORIZONS[-1]), 0.0, steps, 2)
    return [snapshot.getValues()[place] for snapshot in snapshots] + [values[place]]


def _in_pieces(ql, operator, boundaries, nodes, steps, place):
    (solver, values), curve, reached = _start(ql, operator, boundaries, nodes, []), [], 0.0
    for horizon in HORIZONS:
        count = int(np.ceil(steps * (np.sqrt(horizon) - np.sqrt(reached)) / np.sqrt(HORIZONS[-1])))
        solver.rollback(values, HORIZONS[-1] - reached, HORIZONS[-1] - float(horizon), count, 0 if reached else 2)
        curve.append(values[place])
        reached = float(horizon)
    return curve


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
