"""Maturity choice over a business cycle, by a firm that can repay a bond only by selling another."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    growth: tuple[float, float] = (0.02, -0.04),
    volatility: tuple[float, float] = (0.2, 0.3),
    switch_rate: tuple[float, float] = (1.0, 0.5),
    recovery: tuple[float, float] = (0.5, 0.3),
    rate: float = 0.05,
    issue_cost: float = 0.05,
) -> pc.Problem:
    firm = pc.Refinancing(
        pc.GeometricBrownian(growth, volatility, name="earnings"),
        regimes=pc.Regimes(["boom", "bust"], generator=[[-0.2, 0.2], [0.5, -0.5]]),
        rate=rate,
        switch_rate=switch_rate,
        recovery=recovery,
        issue_cost=issue_cost,
        maturity_range=(0.5, 10),
    )
    return firm.problem()


def refinanced(
    numerics: pc.Numerics,
    *,
    debt_due: float = 1.68,
    earnings: float = 0.5,
    growth: tuple[float, float] = (0.02, -0.04),
    volatility: tuple[float, float] = (0.2, 0.3),
    switch_rate: tuple[float, float] = (1.0, 0.5),
    recovery: tuple[float, float] = (0.5, 0.3),
    rate: float = 0.05,
    issue_cost: float = 0.05,
) -> pc.RefinancingSolution:
    """The best bond with which to refinance the debt due. Studies and commands take this function."""
    firm = problem(
        growth=growth,
        volatility=volatility,
        switch_rate=switch_rate,
        recovery=recovery,
        rate=rate,
        issue_cost=issue_cost,
    )
    return pc.refinance(firm, debt_due, numerics, at=earnings)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    x = np.geomspace(0.15, 1.2, 60)
    solution = pc.refinance(problem(), debt_due=1.68, tol=1e-3, at=0.5)
    print(solution)
    horizons = np.linspace(0, 10, 21)
    curves = solution.default_probability(horizons, 0.5).value
    chosen = solution.choice(x)
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for regime, name in enumerate(("boom", "bust")):
        left.plot(x, chosen["maturity"].value[regime], label=name)
        middle.plot(x, 1e4 * chosen["yield_spread"].value[regime])
        right.plot(horizons, 100 * curves[regime])
    left.set(title="Expected maturity chosen (years)", xlabel="earnings")
    middle.set(title="Its spread (basis points)", xlabel="earnings", yscale="log")
    right.set(title="Default probability at earnings of 0.5 (%)", xlabel="years")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
