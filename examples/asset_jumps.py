"""Rollover debt with jumps in asset value and endogenous default."""

import sys

import numpy as np

import pdecredit as pc

JUMP_SIZE = pc.DoubleExponential(up_probability=0.3, up_mean=0.1, down_mean=0.2)


def problem(
    *,
    jump_rate: float = 0.5,
    jump_size: pc.DoubleExponential | pc.Normal = JUMP_SIZE,
    volatility: float = 0.2,
    rate: float = 0.06,
    payout: float = 0.04,
    tax: float = 0.35,
    recovery: float = 0.5,
    coupon: float = 3.5,
    principal: float = 50.0,
    rollover: float = 0.2,
) -> pc.Problem:
    growth = rate - payout - jump_rate * jump_size.mean_growth  # with the jumps, assets still return the rate
    jumps = pc.Jumps(jump_rate, jump_size) if jump_rate else None
    assets = pc.GeometricBrownian(growth, volatility, jumps=jumps, start=100.0, name="asset_value")
    debt = pc.Claim(discount=rate + rollover, flow=coupon + rollover * principal, at_lower=lambda s: recovery * s.x)
    equity = pc.Claim(discount=rate, flow=lambda s: payout * s.x - (1 - tax) * coupon + rollover * (s.debt - principal))
    return pc.Problem(assets, claims={"debt": debt, "equity": equity}, lower=pc.ChosenBy("equity"))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    x, horizons = np.linspace(25, 120, 200), np.array([0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6, 8, 10])
    same_variance = np.sqrt(0.2**2 + 0.5 * JUMP_SIZE.mean_square)
    firms = {"jumps": problem(), "no jumps, same variance": problem(jump_rate=0.0, volatility=same_variance)}
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for label, firm in firms.items():
        solution = pc.solve(firm, at=[25, 120])
        print(f"{label}: {solution}\n")
        left.plot(x, solution["debt"](x).value, label=label)
        right.plot(horizons, 1e4 * solution.cds_premium(horizons, rate=0.06, recovery=0.4).value, marker=".")
    left.set(title="Debt", xlabel="asset value")
    right.set(title="CDS premium at assets of 100 (basis points)", xlabel="maturity (years)")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
