"""He and Xiong's (2012) firm with short and long bonds outstanding, and liquidity crises."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    short_share: float = 0.4,
    maturities: tuple[float, float] = (1.0, 10.0),
    shock_intensity: tuple[float, float] = (1.0, 3.0),
    trading_cost: float = 0.01,
    coupon: float = 6.39,
    principal: float = 61.68,
    rate: float = 0.08,
    payout: float = 0.02,
    volatility: float = 0.23,
    tax: float = 0.27,
    recovery: float = 0.6,
) -> pc.Problem:
    assets = pc.GeometricBrownian(rate - payout, volatility, start=100.0, name="asset_value")
    market = pc.Regimes(["normal", "crisis"], generator=[[-0.1, 0.1], [0.67, -0.67]])
    required = rate + trading_cost * np.array(shock_intensity)

    def bond(maturity: float) -> pc.Claim:
        return pc.Claim(
            discount=required,
            flow=coupon / principal,
            maturity=maturity,
            at_maturity=1.0,
            at_lower=lambda s: recovery * s.x / principal,
        )

    def dividend(s: pc.State) -> pc.Array:
        gain = short_share * (s.short - 1) / maturities[0] + (1 - short_share) * (s.long - 1) / maturities[1]
        return payout * s.x - (1 - tax) * coupon + principal * gain

    claims = {
        "short": bond(maturities[0]),
        "long": bond(maturities[1]),
        "equity": pc.Claim(discount=rate, flow=dividend),
    }
    return pc.Problem(assets, market, claims=claims, lower=pc.ChosenBy("equity"))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    shares, x = np.linspace(0, 1, 11), np.linspace(50, 140, 200)
    solution = pc.solve(problem(), at=[50, 140])
    print(solution)
    boundaries = np.array([pc.solve(problem(short_share=share)).lower.value for share in shares])
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for row, regime in enumerate(solution.problem.regimes.names):
        for bond, style in (("short", "-"), ("long", "--")):
            left.plot(x, solution[bond](x).value[row], style, color=f"C{row}", label=f"{bond} bond, {regime}")
        right.plot(shares, boundaries[:, row], label=regime)
    left.set(title="Price of a new bond of face 1", xlabel="asset value")
    right.set(title="Default boundary", xlabel="share of the debt that is short")
    for axes in (left, right):
        axes.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
