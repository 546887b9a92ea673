"""Rollover debt on a cash flow that reverts to a mean and can turn negative."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    mean: float = 1.0,
    reversion: float = 0.15,
    volatility: float = 0.4,
    rate: float = 0.05,
    tax: float = 0.2,
    recovery: float = 0.6,
    coupon: float = 0.55,
    principal: float = 10.0,
    rollover: float = 0.2,
) -> pc.Problem:
    cash_flow = pc.Diffusion(lambda s: reversion * (mean - s.x), volatility, start=mean, name="cash_flow")

    def unlevered(s: pc.State) -> pc.Array:
        return (1 - tax) * (mean / rate + (s.x - mean) / (rate + reversion))

    debt = pc.Claim(
        discount=rate + rollover, flow=coupon + rollover * principal, at_lower=lambda s: recovery * unlevered(s)
    )
    equity = pc.Claim(discount=rate, flow=lambda s: (1 - tax) * (s.x - coupon) + rollover * (s.debt - principal))
    return pc.Problem(cash_flow, claims={"debt": debt, "equity": equity}, lower=pc.ChosenBy("equity"))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    x, horizons = np.linspace(-1.3, 2, 200), np.linspace(0.25, 20, 80)
    solution = pc.solve(problem(), at=[-1.3, 2])
    print(solution)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for name in ("debt", "equity"):
        left.plot(x, solution[name](x).value, label=name)
    left.axvline(float(solution.lower), color="grey", linestyle=":", label="default")
    left.set(title="Values", xlabel="cash flow")
    for now in (0.5, 1.0, 1.5):
        right.plot(horizons, 100 * solution.hazard_rate(horizons, now).value, label=f"cash flow {now:g}")
    right.set(title="Default rate of survivors (% a year)", xlabel="horizon (years)")
    for axes in (left, right):
        axes.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
