"""Creditors who run for fear that others will (He and Xiong 2012, Dynamic debt runs)."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    discount: float = 0.015,
    coupon: float = 0.07,
    ending: float = 0.077,
    recovery: float = 0.55,
    growth: float = 0.015,
    volatility: float = 0.2,
    rollover: float = 10.0,
    fragility: float = 5.0,
) -> pc.Problem:
    sale_of_income = recovery * coupon / (discount + ending)
    sale_of_payoff = recovery * ending / (discount + ending - growth)

    def flow(s: pc.State) -> pc.Array:
        failure = fragility * rollover * (s.x < s.threshold)
        liquidation = np.minimum(sale_of_income + sale_of_payoff * s.x, 1)
        return (
            coupon
            + ending * (np.minimum(s.x, 1) - s.debt)
            + failure * (liquidation - s.debt)
            + rollover * np.maximum(1 - s.debt, 0)
        )

    return pc.Problem(
        pc.GeometricBrownian(growth, volatility, start=1.4, name="fundamental"),
        claims={"debt": pc.Claim(discount=discount, flow=flow)},
        scalars={"threshold": pc.Unknown(lambda s: s.value("debt", at=s.threshold) - 1, guess=1.0)},
        kinks=lambda s: [s.threshold, 1.0, (1 - sale_of_income) / sale_of_payoff],
    )


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    solution = pc.solve(problem())
    print(solution)
    figure, (values, thresholds) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    x = np.linspace(0.3, 2, 400)
    values.plot(x, solution["debt"](x).value)
    values.axhline(1, color="grey", linewidth=0.8)
    values.axvline(float(solution.scalar("threshold")), color="grey", linestyle=":", label="run threshold")
    values.set(title="A creditor's value", xlabel="fundamental")
    values.legend(frameon=False)
    recoveries = np.linspace(0.4, 0.7, 13)
    for volatility in (0.1, 0.2, 0.3):
        firms = [pc.solve(problem(recovery=recovery, volatility=volatility)) for recovery in recoveries]
        thresholds.plot(recoveries, [float(firm.scalar("threshold")) for firm in firms], label=f"{volatility:.0%}")
    thresholds.set(title="Run threshold", xlabel="recovery in a fire sale")
    thresholds.legend(title="volatility", frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
