"""Geske's firm, whose shareholders choose on each coupon date whether to pay or to default."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    coupon: float = 3.0,
    principal: float = 70.0,
    half_years: int = 10,
    rate: float = 0.05,
    volatility: float = 0.25,
    recovery: float = 0.6,
) -> pc.Problem:
    assets = pc.GeometricBrownian(rate, volatility, start=100.0, name="asset_value")
    maturity = half_years / 2
    owed = {count / 2: coupon for count in range(1, half_years)} | {maturity: principal + coupon}
    paid = {date: -amount for date, amount in owed.items()}
    claims = {
        "equity": pc.Claim(discount=rate, maturity=maturity, payments=paid, at_maturity=lambda s: s.x),
        "debt": pc.Claim(discount=rate, maturity=maturity, payments=owed, at_lower=lambda s: recovery * s.x),
    }
    return pc.Problem(assets, claims=claims, lower=pc.ChosenBy("equity"))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    dates = np.arange(1, 11) / 2
    solution = pc.solve(problem(), tol=1e-4)
    print(solution)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    left.plot(dates, solution.boundary("lower", time_left=5 - dates).value, "o")
    right.step([0, *dates], [0, *solution.default_probability(dates).value], where="post")
    left.set(title="Asset value below which a payment is missed", xlabel="years from today", xlim=(0, 5.2))
    right.set(title="Risk-neutral probability of default", xlabel="years from today")
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
