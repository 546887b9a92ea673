"""Risk shifting: equity chooses the volatility of the assets, though risk destroys value."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    volatilities: tuple[float, ...] = (0.15, 0.3),
    waste: float = 0.05,
    rate: float = 0.06,
    payout: float = 0.04,
    tax: float = 0.25,
    recovery: float = 0.6,
    coupon: float = 4.0,
) -> pc.Problem:
    assets = pc.GeometricBrownian(
        growth=lambda s: rate - payout - waste * (s.risk - min(volatilities)),
        volatility=lambda s: s.risk,
        start=100.0,
        name="asset_value",
    )
    debt = pc.Claim(discount=rate, flow=coupon, at_lower=lambda s: recovery * s.x)
    equity = pc.Claim(discount=rate, flow=lambda s: payout * s.x - (1 - tax) * coupon)
    return pc.Problem(
        assets,
        claims={"debt": debt, "equity": equity},
        controls={"risk": pc.Control("equity", among=volatilities)},
        lower=pc.ChosenBy("equity"),
    )


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    x = np.linspace(15, 160, 400)
    free, committed = (pc.solve(problem(volatilities=menu), at=[15, 160]) for menu in ((0.15, 0.3), (0.15,)))
    print(f"free to choose: {free}\n\ncommitted to low risk: {committed}")
    gains = {name: (free[name](x) - committed[name](x)).value for name in ("debt", "equity")}
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    alive = x[x > float(free.lower)]
    left.plot(alive, free["risk"](alive).value)
    left.axvline(float(free.lower), color="grey", linestyle=":", label="default")
    left.set(title="Volatility chosen", xlabel="asset value", ylim=(0, 0.35))
    for name, gain in {**gains, "firm": gains["debt"] + gains["equity"]}.items():
        right.plot(x, gain, label=name)
    right.axhline(0, color="grey", linewidth=0.5)
    right.set(title="Gain from the freedom to shift risk", xlabel="asset value")
    for axes in (left, right):
        axes.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
