"""Cash management and investment in a firm that cannot raise funds (Bolton, Chen and Wang 2011)."""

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
    liquidation: float = 0.9,
) -> pc.Problem:
    def saving(s: pc.State) -> pc.Array:
        spending = s.investment + adjustment_cost * s.investment**2 / 2
        return (rate - carry_cost - s.investment + depreciation) * s.x + productivity - spending

    def best_investment(s: pc.State) -> pc.Array:
        return (s.firm / s.slope("firm") - s.x - 1) / adjustment_cost

    firm = pc.Claim(discount=lambda s: rate - s.investment + depreciation, at_lower=liquidation)
    # Capital that grew at the discount rate or faster would make a trial policy's value infinite.
    investment = pc.Control("firm", rule=best_investment, between=(-np.inf, rate + depreciation))
    return pc.Problem(
        pc.Diffusion(saving, volatility, start=0.1, name="cash"),
        claims={"firm": firm},
        controls={"investment": investment},
        lower=0.0,
        upper=pc.Reflecting(chosen_by="firm", slopes={"firm": 1.0}),
    )


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    solution = pc.solve(problem())
    print(f"{solution}\nmarginal value of cash at 0: {solution['firm'].slope(0.0)}")
    x = np.linspace(0, float(solution.upper), 300)
    curves = {
        "Firm value": solution["firm"](x),
        "Marginal value of cash": solution["firm"].slope(x),
        "Investment": solution["investment"](x),
    }
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
    for axes, (title, curve) in zip(panels, curves.items(), strict=True):
        axes.plot(x, curve.value)
        axes.axvline(x[-1], color="grey", linestyle=":", label="payout barrier")
        axes.set(title=title, xlabel="cash / capital")
    panels[1].legend(frameon=False, loc="upper center")
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
