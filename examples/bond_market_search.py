"""He and Milbradt's firm, whose bondholders must search for a dealer when they need to sell."""

import sys
from dataclasses import replace

import numpy as np

import pdecredit as pc


def problem(
    *,
    coupon: float = 0.6,
    principal: float = 10.0,
    maturity: float = 5.0,
    shock_rate: float = 0.7,
    meeting_rate: float = 26.0,
    bargaining_power: float = 0.05,
    holding_cost: float = 0.15,
    recovery: tuple[float, float] = (0.52, 0.5),
    rate: float = 0.02,
    growth: float = -0.01,
    volatility: float = 0.25,
    tax: float = 0.27,
) -> pc.Problem:
    cash_flow = pc.GeometricBrownian(growth, volatility, start=1.0, name="cash_flow")
    multiple, sale_rate = 1 / (rate - growth), meeting_rate * bargaining_power
    held = pc.Claim(
        discount=rate,
        flow=lambda s: coupon + shock_rate * (s.for_sale - s.held),
        maturity=maturity,
        at_maturity=principal,
        at_lower=lambda s: recovery[0] * multiple * s.x,
    )
    for_sale = replace(
        held,
        flow=lambda s: coupon - holding_cost + sale_rate * (s.held - s.for_sale),
        at_lower=lambda s: recovery[1] * multiple * s.x,
    )
    equity = pc.Claim(discount=rate, flow=lambda s: s.x - (1 - tax) * coupon + (s.held - principal) / maturity)
    claims = {"held": held, "for_sale": for_sale, "equity": equity}
    return pc.Problem(cash_flow, claims=claims, lower=pc.ChosenBy("equity"))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    solution = pc.solve(problem())
    print(solution)
    x, meeting_rates = np.linspace(float(solution.lower), 1.5, 200), np.geomspace(2, 100, 9)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for years in (5, 1, 0.25):
        ask, reserve = (solution[name](x, years).value for name in ("held", "for_sale"))
        left.plot(x, 1e4 * 0.95 * (ask - reserve) / ask, label=f"{years:g}")
    right.semilogx(meeting_rates, [float(pc.solve(problem(meeting_rate=each)).lower) for each in meeting_rates])
    left.set(title="Bid-ask spread (basis points of the ask)", xlabel="cash flow")
    right.set(title="Default boundary", xlabel="meetings with dealers a year")
    left.legend(title="years left", frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
