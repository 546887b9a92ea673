"""Costly equity issuance when the window for it may close (after Bolton, Chen and Wang 2011 and 2013)."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    rate: float = 0.06,
    depreciation: float = 0.1007,
    productivity: float = 0.18,
    volatility: float = 0.09,
    adjustment_cost: float = 1.5,
    carry_cost: float = 0.01,
    fixed_cost: tuple[float, float] = (0.001, 0.3),
    fee: float = 0.03,
    closing: float = 0.5,
    opening: float = 0.5,
) -> pc.Problem:
    def saving(s: pc.State) -> pc.Array:
        spending = s.investment + adjustment_cost * s.investment**2 / 2
        return (rate - carry_cost - s.investment + depreciation) * s.x + productivity - spending

    def best_investment(s: pc.State) -> pc.Array:
        return (s.firm / s.slope("firm") - s.x - 1) / adjustment_cost

    return pc.Problem(
        pc.Diffusion(saving, volatility, start=0.1, name="cash"),
        pc.Regimes(["open", "shut"], rates={("open", "shut"): closing, ("shut", "open"): opening}),
        claims={"firm": pc.Claim(discount=lambda s: rate - s.investment + depreciation)},
        controls={"investment": pc.Control("firm", rule=best_investment)},
        lower=pc.Impulse("firm", fixed_cost=fixed_cost, unit_cost=1 + fee, covenant=0.0),
        upper=pc.Reflecting(chosen_by="firm", slopes={"firm": 1.0}),
    )


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    solution = pc.solve(problem())
    print(solution)
    figure, (marginal, investment) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for regime, name in enumerate(solution.problem.regimes.names):
        x = np.linspace(solution.lower.value[regime], solution.upper.value[regime], 300)
        target = solution.scalar("target").value[regime]
        for axes, curve in ((marginal, solution["firm"].slope), (investment, solution["investment"])):
            (line,) = axes.plot(x, curve(x, regime=name).value, label=name)
            axes.plot(target, curve(target, regime=name).value, "o", color=line.get_color())
    marginal.set(title="Marginal value of cash", xlabel="cash / capital", ylim=(0.98, 1.3))
    investment.set(title="Investment", xlabel="cash / capital", ylim=(-0.05, 0.13))
    marginal.legend(title="market", frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
