"""The two-regime rollover model, solved the ways that researchers do today."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_bvp
from scipy.sparse.linalg import splu

# Chen, Xu and Yang (2012), Table 1, under the risk-neutral measure, at maturities of 5.5 and 5 years.
_MATURITY = np.array([5.5, 5.0])
_SYSTEMATIC = np.array([0.136, 0.156])
PARAMETERS = {
    "generator": [[-0.25, 0.25], [0.2, -0.2]],
    "rate": [0.056, 0.026],
    "growth": (np.array([0.062, 0.016]) - _SYSTEMATIC * [0.15, 0.24]).tolist(),
    "volatility": np.hypot(_SYSTEMATIC, 0.23).tolist(),
    "recovery": [0.72, 0.59],
    "rollover": (1 / _MATURITY).tolist(),
    "liquidity_spread": (np.array([6.11e-6, 3.56e-3]) * np.expm1(np.array([0.592, 0.104]) * _MATURITY)).tolist(),
    "tax": 0.2,
    "coupon": 1.0,
    "principal": 20.0,
    "cash_flow": 2.6,
}
_FAR_EDGE = 9.0  # in logs above the higher boundary: just far enough for 1e-8


class Firm:
    def __init__(self):
        for name, value in PARAMETERS.items():
            setattr(self, name, np.array(value))
        self.half_variance = self.volatility**2 / 2
        self.log_drift = self.growth - self.half_variance
        self.multiple = np.linalg.solve(np.diag(self.rate - self.growth) - self.generator, np.ones(2))
        self.debt_rate = self.rate + self.liquidity_spread + self.rollover
        self.debt_flow = self.coupon + self.rollover * self.principal


def boundary_value_solver(tol, nodes):
    """`solve_bvp` with both boundaries as unknowns. Returns the boundaries, debt and equity.

    It is given the order of the boundaries, a close guess, a graded mesh, the Jacobian of the equations, and
    the exact asymptote, which is taken out of the unknowns. The strip between the boundaries and the stretch
    above them are each mapped onto [0, 1].
    """
    firm = Firm()
    switching, rollover = firm.generator, np.diag(firm.rollover)
    safe_debt = np.linalg.solve(np.diag(firm.debt_rate) - switching, firm.debt_flow)
    fixed_flow = -(1 - firm.tax) * firm.coupon + firm.rollover * (safe_debt - firm.principal)
    level = np.concatenate([safe_debt, np.linalg.solve(np.diag(firm.rate) - switching, fixed_flow)])
    slope = np.concatenate([[0, 0], (1 - firm.tax) * firm.multiple])
    payoff = np.concatenate([firm.recovery * firm.multiple, [0, 0]])
    coupling = np.block(
        [[np.diag(firm.debt_rate) - switching, 0 * rollover], [-rollover, np.diag(firm.rate) - switching]]
    )
    curvature = np.tile(firm.half_variance, 2)[:, None]
    system = np.block(
        [[np.zeros((4, 4)), np.eye(4)], [coupling / curvature, -np.diag(np.tile(firm.log_drift, 2)) / curvature]]
    )
    good, bad = [0, 2, 4, 6], [1, 3]
    strip, forcing = system[np.ix_(good, good)], system[np.ix_(good, bad)]

    def equations(t, y, ends):
        x = np.exp(ends[0] + t * (ends[1] - ends[0]))
        defaulted = (payoff - slope)[bad, None] * x - level[bad, None]
        return np.vstack([(ends[1] - ends[0]) * (strip @ y[:4] + forcing @ defaulted), _FAR_EDGE * (system @ y[4:])])

    def jacobian(t, y, ends):
        by_state = np.zeros((12, 12, len(t)))
        by_state[:4, :4], by_state[4:, 4:] = (ends[1] - ends[0]) * strip[..., None], _FAR_EDGE * system[..., None]
        here = equations(t, y, ends)
        return by_state, np.stack([(equations(t, y, ends + step) - here) / 1e-7 for step in 1e-7 * np.eye(2)], axis=1)

    def conditions(start, end, ends):
        low, high = np.exp(ends)
        at_low, at_high = (payoff - slope) * low - level, (payoff - slope) * high - level
        pasting = [start[3] + slope[2] * low, start[11] + slope[3] * high]
        values = [start[:2] - at_low[[0, 2]], start[4:][bad] - at_high[bad]]
        return np.concatenate([*values, pasting, end[:4] - start[4:][good], end[4:8]])

    mesh = np.expm1(np.linspace(0, 3.5, nodes)) / np.expm1(3.5)
    decay = np.exp(-_FAR_EDGE * mesh)
    shape = np.vstack([np.ones((4, nodes)) * [[-5], [5], [5], [-10]], np.repeat([-5, 5, 5, -10], 2)[:, None] * decay])
    found = solve_bvp(
        equations, conditions, mesh, shape, p=np.log([0.5, 0.6]), tol=tol, fun_jac=jacobian, max_nodes=100_000
    )
    values = found.sol((np.log(firm.cash_flow) - found.p[1]) / _FAR_EDGE)[4:8] + level + slope * firm.cash_flow
    return np.exp(found.p), values[:2], values[2:]


def fixed_grid_solver(nodes):
    """Central differences on an even grid in logs, sparse LU, and policy iteration on where to default.

    Policy iteration moves a boundary one node a step, so it starts from the answer on a grid a quarter as fine.
    """
    firm, stop_below = Firm(), np.array([0.5, 0.6])
    for count in reversed([nodes >> shift for shift in range(0, 12, 2) if nodes >> shift >= 100]):
        logs, step = np.linspace(np.log(0.3), np.log(2000.0), count, retstep=True)
        x, blocks = np.exp(logs), []
        for half_variance, drift, growth in zip(firm.half_variance, firm.log_drift, firm.growth, strict=True):
            below, above = (np.full(count, half_variance / step**2 + way * drift / (2 * step)) for way in (-1, 1))
            below[-1], above[-1] = growth / np.expm1(-step), 0.0  # linear beyond the top
            blocks.append(sparse.diags([below[1:], -below - above, above[:-1]], [-1, 0, 1]))
        generator = sparse.block_diag(blocks, format="csr") + sparse.kron(firm.generator, sparse.eye(count), "csr")
        debt_matrix, equity_matrix = (
            sparse.diags(rate.repeat(count)) - generator for rate in (firm.debt_rate, firm.rate)
        )
        states, stopped, seen = np.tile(x, 2), (x < stop_below[:, None]).ravel(), set()
        while stopped.tobytes() not in seen:
            seen.add(stopped.tobytes())
            keep, pin = sparse.diags(1.0 * ~stopped), sparse.diags(1.0 * stopped)
            recovered = (firm.recovery * firm.multiple).repeat(count) * states
            debt = splu((keep @ debt_matrix + pin).tocsc()).solve(
                np.where(stopped, recovered, firm.debt_flow.repeat(count))
            )
            flow = (1 - firm.tax) * (states - firm.coupon) + firm.rollover.repeat(count) * (debt - firm.principal)
            equity = splu((keep @ equity_matrix + pin).tocsc()).solve(flow * ~stopped)
            stopped = np.where(stopped, flow - equity_matrix @ equity <= 0, equity < 0)
            stopped[::count] = True
        stop_below = x[stopped.reshape(2, count).sum(axis=1) - 1] * np.exp(step / 2)
    at = [[np.interp(np.log(firm.cash_flow), logs, row) for row in claim.reshape(2, count)] for claim in (debt, equity)]
    return stop_below * np.exp(-step / 2), np.array(at[0]), np.array(at[1])
