"""The tax shield is lost when earnings fall below the coupon, over a business cycle."""

import sys

import numpy as np

import pdecredit as pc

GENERATOR = [[-0.2, 0.2], [0.4, -0.4]]


def problem(
    *,
    loss_offset: float = 0.0,
    growth: tuple[float, float] = (0.03, -0.03),
    volatility: tuple[float, float] = (0.22, 0.26),
    recovery: tuple[float, float] = (0.55, 0.45),
    rate: float = 0.05,
    tax: float = 0.3,
    coupon: float = 0.7,
    principal: float = 11.0,
    rollover: float = 0.05,
) -> pc.Problem:
    earnings = pc.GeometricBrownian(growth, volatility, start=1.0, name="earnings")
    cycle = pc.Regimes(["expansion", "recession"], generator=GENERATOR)
    recovered = recovery * pc.perpetuity(earnings, cycle, discount=rate)

    def tax_saved(s: pc.State) -> pc.Array:
        return tax * (coupon - (1 - loss_offset) * np.maximum(coupon - s.x, 0))

    debt = pc.Claim(discount=rate + rollover, flow=coupon + rollover * principal, at_lower=lambda s: recovered * s.x)
    equity = pc.Claim(
        discount=rate, flow=lambda s: (1 - tax) * s.x - coupon + tax_saved(s) + rollover * (s.debt - principal)
    )
    claims = {"debt": debt, "equity": equity, "tax_shield": pc.Claim(discount=rate, flow=tax_saved)}
    return pc.Problem(earnings, cycle, claims=claims, lower=pc.ChosenBy("equity"), kinks=[coupon])


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    x, horizons = np.linspace(0.2, 2, 200), np.linspace(0.25, 20, 80)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for label, loss_offset, style in (("no offset", 0.0, "-"), ("full offset", 1.0, "--")):
        solution = pc.solve(problem(loss_offset=loss_offset), at=[0.2, 2])
        print(f"{label}: {solution}\n")
        spreads = 1e4 * solution.par_spread(horizons, rate=0.05, recovery=0.4).value
        for row, regime in enumerate(solution.problem.regimes.names):
            line = {"color": f"C{row}", "linestyle": style, "label": f"{regime}, {label}"}
            left.plot(x, solution["tax_shield"](x).value[row], **line)
            right.plot(horizons, spreads[row], **line)
    left.set(title="Value of the tax shield", xlabel="earnings")
    right.set(title="Par spread at earnings of 1 (basis points)", xlabel="maturity (years)")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
