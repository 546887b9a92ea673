"""A firm with one bond that matures, whose shareholders may stop paying its coupon at any time."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    coupon: float = 5.0,
    principal: float = 70.0,
    maturity: float = 5.0,
    rate: float = 0.05,
    payout: float = 0.02,
    volatility: float = 0.25,
    tax: float = 0.2,
    recovery: float = 0.6,
) -> pc.Problem:
    assets = pc.GeometricBrownian(rate - payout, volatility, start=100.0, name="asset_value")
    equity = pc.Claim(
        discount=rate,
        flow=lambda s: payout * s.x - (1 - tax) * coupon,
        maturity=maturity,
        at_maturity=lambda s: np.maximum(s.x - principal, 0),
    )
    debt = pc.Claim(
        discount=rate,
        flow=coupon,
        maturity=maturity,
        at_maturity=lambda s: np.where(s.x > principal, principal, recovery * s.x),
        at_lower=lambda s: recovery * s.x,
    )
    return pc.Problem(assets, claims={"equity": equity, "debt": debt}, lower=pc.ChosenBy("equity"), kinks=[principal])


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    time_left, x = 5 * np.linspace(0, 1, 41) ** 2, np.linspace(35, 140, 300)
    solution = pc.solve(problem(), tol=1e-4, at=[35, 140], time_left=time_left)
    print(solution)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    left.plot(5 - time_left, solution.boundary("lower", time_left=time_left).value)
    for years in (5, 1, 0.1):
        right.plot(x, solution["debt"](x, years).value, label=f"{years:g}")
    left.set(title="Default boundary", xlabel="years from today")
    right.set(title="Debt", xlabel="asset value")
    right.legend(title="years left", frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
