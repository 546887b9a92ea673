"""A callable bond of finite maturity, when interest rates switch between regimes and the issuer can default."""

import sys
from dataclasses import replace

import numpy as np

import pdecredit as pc


def problem(
    *,
    call_price: float = 1.02,
    protection: float = 2.0,
    maturity: float = 10.0,
    coupon: float = 0.07,
    recovery: float = 0.4,
    rate: tuple[float, float] = (0.07, 0.03),
    growth: float = 0.0,
    volatility: float = 0.25,
    interest: float = 0.5,
) -> pc.Problem:
    cash_flow = pc.GeometricBrownian(growth, volatility, start=1.0, name="cash_flow")
    rates = pc.Regimes(["high rates", "low rates"], generator=[[-0.15, 0.15], [0.15, -0.15]])
    straight = pc.Claim(discount=rate, flow=coupon, maturity=maturity, at_maturity=1.0, at_lower=recovery)
    first_call = maturity - protection  # as a time left
    bond = replace(
        straight, call_price=lambda s: call_price if s.time_left < first_call else np.inf, dates=[first_call]
    )
    equity = pc.Claim(discount=rate, flow=lambda s: s.x - interest)
    claims = {"callable": bond, "straight": straight, "equity": equity}
    return pc.Problem(cash_flow, rates, claims=claims, lower=pc.ChosenBy("equity"))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    x, time_left = np.linspace(0.15, 3, 300), np.linspace(0, 10, 41)
    solution = pc.solve(problem(), tol=1e-4, at=[0.15, 3], time_left=time_left)
    print(solution)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for row, regime in enumerate(solution.problem.regimes.names):
        for bond, style in (("callable", "-"), ("straight", "--")):
            line = {"color": f"C{row}", "linestyle": style, "label": f"{bond}, {regime}"}
            left.plot(x, solution[bond](x).value[row], **line)
            right.plot(10 - time_left, solution[bond](1.0, time_left).value[row], **line)
    left.set(title="Price at issue", xlabel="cash flow")
    right.set(title="Price at a cash flow of 1", xlabel="years since issue")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
