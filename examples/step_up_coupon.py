"""A coupon that steps up as the firm weakens, with a covenant that forces default."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    step_up: float = 0.75,
    triggers: tuple[float, ...] = (80.0, 60.0),
    covenant: float | None = 45.0,
    coupon: float = 3.5,
    rate: float = 0.05,
    payout: float = 0.04,
    volatility: float = 0.22,
    tax: float = 0.25,
    recovery: float = 0.6,
) -> pc.Problem:
    assets = pc.GeometricBrownian(rate - payout, volatility, start=100.0, name="asset_value")

    def interest(s: pc.State) -> pc.Array:
        return coupon + step_up * np.sum([s.x < trigger for trigger in triggers], axis=0)

    debt = pc.Claim(discount=rate, flow=interest, at_lower=lambda s: recovery * s.x)
    equity = pc.Claim(discount=rate, flow=lambda s: payout * s.x - (1 - tax) * interest(s))
    default = pc.ChosenBy("equity", covenant=covenant)
    return pc.Problem(assets, claims={"debt": debt, "equity": equity}, lower=default, kinks=triggers)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    x = np.linspace(20, 140, 400)
    contracts = {
        "fixed coupon": problem(step_up=0.0, covenant=None),
        "step-up": problem(covenant=None),
        "step-up and covenant": problem(),
    }
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for label, contract in contracts.items():
        solution = pc.solve(contract, at=[20, 140])
        print(f"{label}: {solution}\n")
        left.plot(x, solution["debt"](x).value, label=label)
        right.plot(x, solution["equity"].slope(x).value)
    left.set(title="Debt", xlabel="asset value")
    right.set(title="Slope of equity", xlabel="asset value")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
