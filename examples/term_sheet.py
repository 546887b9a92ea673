"""A callable bond from its term sheet: semiannual coupons and a schedule of call prices, under a Vasicek short rate."""

import sys
from dataclasses import replace

import numpy as np

import pdecredit as pc


def problem(
    *,
    coupon: float = 0.06,
    years: int = 10,
    first_call: int = 3,
    call_prices: tuple[float, ...] = (103.0, 102.0, 101.0, 100.0),
    default_rate: float = 0.015,
    recovery: float = 0.4,
    short_rate: float = 0.05,
    mean_rate: float = 0.05,
    reversion: float = 0.3,
    volatility: float = 0.015,
) -> pc.Problem:
    rate = pc.Diffusion(lambda s: reversion * (mean_rate - s.x), volatility, start=short_rate, name="short_rate")
    dates = [count / 2 for count in range(1, 2 * years + 1)]
    straight = pc.Claim(
        discount=lambda s: s.x + default_rate,
        flow=default_rate * recovery * 100,
        maturity=years,
        at_maturity=100.0,
        payments=dict.fromkeys(dates, 100 * coupon / 2),
    )

    def call_price(s: pc.State) -> float:
        """One price for each year from the first call, and the last from then on."""
        year = round(2 * (s.time - first_call)) // 2
        return call_prices[min(max(year, 0), len(call_prices) - 1)]

    bond = replace(straight, call_price=call_price, call_dates=[date for date in dates[:-1] if date >= first_call])
    return pc.Problem(rate, claims={"callable": bond, "straight": straight})


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    x, dates = np.linspace(-0.01, 0.1, 200), np.arange(6, 20) / 2
    solution = pc.solve(problem(), at=[-0.01, 0.1])
    print(solution)
    critical = [float(solution.stopping_intervals(claim="callable", time_left=10 - date)[0][1]) for date in dates]
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for bond, style in (("callable", "-"), ("straight", "--")):
        left.plot(100 * x, solution[bond](x).value, style, label=bond)
    right.plot(dates, 100 * np.array(critical), "o")
    left.set(title="Price today", xlabel="short rate (%)")
    right.set(title="Short rate below which it is called (%)", xlabel="years from today")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
