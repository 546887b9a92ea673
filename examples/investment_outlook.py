"""Debt overhang with a moving outlook: equity chooses investment and default in two states."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    outlook: float = 0.0,
    long_run_outlook: float = -0.005,
    reversion: float = 0.5,
    outlook_volatility: float = 0.025,
    correlation: float = 0.3,
    volatility: float = 0.25,
    cost: float = 600.0,
    most_investment: float = 0.05,
    rate: float = 0.06,
    tax: float = 0.2,
    coupon: float = 0.6,
    recovery_multiple: float = 7.0,
) -> pc.Problem:
    cash_flow = pc.GeometricBrownian(lambda s: s.outlook + s.investment, volatility, start=1.0, name="cash_flow")
    trend = pc.Diffusion(
        lambda s: reversion * (long_run_outlook - s.outlook), outlook_volatility, start=outlook, name="outlook"
    )

    def dividend(s: pc.State) -> pc.Array:
        return (1 - tax) * (s.cash_flow - coupon) - cost * s.investment**2 * s.cash_flow / 2

    def best_investment(s: pc.State) -> pc.Array:
        return s.slope("equity", along="cash_flow") / cost

    debt = pc.Claim(discount=rate, flow=coupon, at_lower=lambda s: recovery_multiple * s.cash_flow)
    return pc.Problem(
        [cash_flow, trend],
        correlation=correlation,
        claims={"debt": debt, "equity": pc.Claim(discount=rate, flow=dividend)},
        controls={"investment": pc.Control("equity", rule=best_investment, between=(0, most_investment))},
        lower=pc.ChosenBy("equity"),
    )


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    x, outlooks, shown = np.linspace(0.2, 2, 300), np.linspace(-0.06, 0.06, 25), [-0.05, 0.0, 0.05]
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    solution = pc.solve(problem(), tol=1e-4, at={"cash_flow": [2.0], "outlook": [-0.06, 0.06]})
    unlevered = pc.solve(problem(coupon=0.0), tol=1e-4, at={"outlook": shown})
    print(f"{solution}\n\nwith no debt: {unlevered}")
    for place, outlook in enumerate(shown):
        alive = x[x > solution.boundary("lower", outlook=outlook).value]
        investment = solution["investment"](cash_flow=alive, outlook=outlook).value
        left.plot(alive, 100 * investment, label=f"outlook {outlook:.0%}")
        left.axhline(100 * unlevered["investment"](outlook=outlook).value, color=f"C{place}", ls="--")
    right.plot(100 * outlooks, solution.boundary("lower", outlook=outlooks).value)
    left.set(title="Growth bought (% a year); dashed with no debt", xlabel="cash flow")
    right.set(title="Cash flow at default", xlabel="outlook (% a year)")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
