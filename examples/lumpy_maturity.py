"""Debt that matures all at once after n random phases, which approach a fixed cycle of T years as n grows."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    phases: int = 8,
    maturity: float = 5.0,
    growth: float = 0.01,
    volatility: float = 0.25,
    rate: float = 0.05,
    tax: float = 0.2,
    recovery: float = 0.5,
    coupon: float = 0.6,
    principal: float = 10.0,
) -> pc.Problem:
    cash_flow = pc.GeometricBrownian(growth, volatility, start=1.0, name="cash_flow")
    speed, same = phases / maturity, np.eye(phases)
    cycle = pc.Regimes(generator=speed * (np.roll(same, 1, axis=1) - same))

    def refinancing_gain(s: pc.State) -> pc.Array:
        """As the last phase ends, new debt is sold and the old is repaid."""
        return speed * (s.regime == phases - 1) * (s.value("debt", regime=0) - principal)

    recovered = recovery / (rate - growth)
    debt = pc.Claim(discount=rate, flow=lambda s: coupon - refinancing_gain(s), at_lower=lambda s: recovered * s.x)
    equity = pc.Claim(discount=rate, flow=lambda s: (1 - tax) * (s.x - coupon) + refinancing_gain(s))
    return pc.Problem(cash_flow, cycle, claims={"debt": debt, "equity": equity}, lower=pc.ChosenBy("equity"))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    horizons = np.linspace(0.25, 12, 48)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for phases in (1, 2, 4, 8, 16):
        solution = pc.solve(problem(phases=phases), tol=1e-4)
        print(f"{phases:2} phases: new debt {solution['debt'](1.0)[0]}, equity {solution['equity'](1.0)[0]}")
        left.stairs(solution.lower.value, np.linspace(0, 5, phases + 1), baseline=None, label=f"n = {phases}")
        right.plot(horizons, 100 * solution.hazard_rate(horizons).value[0])
    left.set(title="Default boundary over the cycle", xlabel="mean age of the debt (years)")
    right.set(title="Default rate of survivors (% a year)", xlabel="years since issue")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
