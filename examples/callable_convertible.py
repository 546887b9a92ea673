"""A perpetual bond that its holder may convert and its issuer may call (Ingersoll 1977, with taxes and default)."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    rate: float = 0.06,
    payout: float = 0.05,
    volatility: float = 0.22,
    tax: float = 0.25,
    recovery: float = 0.55,
    coupon: float = 3.5,
    dilution: float = 0.35,
    call_price: float = 70.0,
) -> pc.Problem:
    def when_called(s: pc.State) -> pc.Array:
        return np.maximum(call_price, dilution * s.x)

    call = pc.ChosenBy("equity", payoffs={"bond": when_called, "equity": lambda s: s.x - when_called(s)})
    convert = pc.ChosenBy("bond", payoffs={"bond": lambda s: dilution * s.x, "equity": lambda s: (1 - dilution) * s.x})
    return pc.Problem(
        pc.GeometricBrownian(rate - payout, volatility, start=100.0, name="assets"),
        claims={
            "bond": pc.Claim(discount=rate, flow=coupon, at_lower=lambda s: recovery * s.x),
            "equity": pc.Claim(discount=rate, flow=lambda s: payout * s.x - (1 - tax) * coupon),
        },
        lower=pc.ChosenBy("equity"),
        upper=[call, convert],
        kinks=[call_price / dilution],
    )


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    print(pc.solve(problem()))
    figure, (values, ends) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for price in (45, 70, 160):
        firm = pc.solve(problem(call_price=price))
        x = np.linspace(float(firm.lower), float(firm.upper), 300)
        values.plot(x, firm["bond"](x).value, "-o", markevery=[-1], label=price)
    values.plot(x, 0.35 * x, color="grey", linestyle=":", label="shares alone")
    values.set(title="The bond", xlabel="assets")
    values.legend(title="call price", frameon=False)
    prices = np.linspace(25, 130, 43)
    ends.plot(prices, [float(pc.solve(problem(call_price=price)).upper) for price in prices], ".")
    ends.plot(prices, prices / 0.35, color="grey", linestyle=":", label="shares worth the call price")
    ends.set(title="Assets at which the bond ends", xlabel="call price")
    ends.legend(frameon=False, loc="lower right")
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
