"""Debt overhang: equity chooses investment at a quadratic cost, in each regime of a business cycle."""

import sys

import numpy as np

import pdecredit as pc

GENERATOR = [[-0.2, 0.2], [0.4, -0.4]]


def problem(
    *,
    cost: tuple[float, float] = (600.0, 600.0),
    growth: tuple[float, float] = (0.02, -0.04),
    volatility: tuple[float, float] = (0.22, 0.26),
    recovery: tuple[float, float] = (0.55, 0.45),
    rate: float = 0.06,
    tax: float = 0.2,
    coupon: float = 0.6,
) -> pc.Problem:
    cycle = pc.Regimes(["expansion", "recession"], generator=GENERATOR)
    cash_flow = pc.GeometricBrownian(lambda s: growth + s.investment, volatility, start=1.0, name="cash_flow")
    recovered = recovery * pc.perpetuity(pc.GeometricBrownian(growth, volatility), cycle, discount=rate)

    def dividend(s: pc.State) -> pc.Array:
        return (1 - tax) * (s.x - coupon) - cost * s.investment**2 * s.x / 2

    debt = pc.Claim(discount=rate, flow=coupon, at_lower=lambda s: recovered * s.x)
    claims = {"debt": debt, "equity": pc.Claim(discount=rate, flow=dividend)}
    controls = {"investment": pc.Control("equity", rule=lambda s: s.slope("equity") / cost)}
    return pc.Problem(cash_flow, cycle, claims=claims, controls=controls, lower=pc.ChosenBy("equity"))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    x = np.linspace(0.2, 3, 300)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    solution = pc.solve(problem(), at=[0.2, 3])
    unlevered = pc.solve(problem(coupon=0.0, recovery=(0.0, 0.0)))
    print(f"{solution}\n\nwith no debt: {unlevered}")
    for row, regime in enumerate(solution.problem.regimes.names):
        alive = x[x > solution.lower.value[row]]
        left.plot(alive, 100 * solution["investment"](alive).value[row], label=regime)
        left.axhline(
            100 * unlevered["investment"](1.0).value[row], color=f"C{row}", ls="--", label=f"{regime}, no debt"
        )
        to_debt, to_equity = (solution[name].slope(alive).value[row] for name in ("debt", "equity"))
        right.plot(alive, 100 * to_debt / (to_debt + to_equity))
    left.set(title="Growth bought by investment (% a year)", xlabel="cash flow")
    right.set(title="Creditors' share of the gain from growth (%)", xlabel="cash flow")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
