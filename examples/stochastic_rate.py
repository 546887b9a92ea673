"""Rollover debt under a square-root short rate: the default boundary is a curve along the rate."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    rate: float = 0.05,
    long_run_rate: float = 0.05,
    reversion: float = 0.3,
    rate_volatility: float = 0.06,
    correlation: float = 0.0,
    growth: float = 0.0,
    volatility: float = 0.25,
    tax: float = 0.25,
    coupon: float = 0.6,
    principal: float = 10.0,
    rollover: float = 0.2,
    recovery_multiple: float = 8.0,
) -> pc.Problem:
    cash_flow = pc.GeometricBrownian(growth, volatility, start=1.0, name="cash_flow")
    short_rate = pc.Diffusion(
        lambda s: reversion * (long_run_rate - s.rate),
        lambda s: rate_volatility * np.sqrt(s.rate),
        positive=True,
        start=rate,
        name="rate",
    )

    def dividend(s: pc.State) -> pc.Array:
        return (1 - tax) * (s.cash_flow - coupon) + rollover * (s.debt - principal)

    debt = pc.Claim(
        discount=lambda s: s.rate + rollover,
        flow=coupon + rollover * principal,
        at_lower=lambda s: recovery_multiple * s.cash_flow,
    )
    claims = {"debt": debt, "equity": pc.Claim(discount=lambda s: s.rate, flow=dividend)}
    return pc.Problem([cash_flow, short_rate], correlation=correlation, claims=claims, lower=pc.ChosenBy("equity"))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    rates, x = np.linspace(0.01, 0.1, 19), np.linspace(0.4, 2.5, 200)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for correlation in (-0.4, 0.0, 0.4):
        solution = pc.solve(problem(correlation=correlation), tol=1e-4, at={"cash_flow": [2.5], "rate": [0.01, 0.1]})
        print(f"correlation {correlation:g}: boundary {solution.lower}, debt {solution['debt']()}")
        left.plot(100 * rates, solution.boundary("lower", rate=rates).value, label=f"correlation {correlation:g}")
        alive = x[x > solution.lower.value]
        right.plot(alive, -solution["debt"].slope(alive, along="rate").value / solution["debt"](alive).value)
    left.set(title="Cash flow at default", xlabel="short rate (%)")
    right.set(title="Duration of the debt to the short rate (years)", xlabel="cash flow")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
