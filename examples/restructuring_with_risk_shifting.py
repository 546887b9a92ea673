"""Restructuring with risk shifting: the firm picks its debt knowing that shareholders will gamble when it is weak."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    volatilities: tuple[float, ...] = (0.2, 0.35),
    waste: float = 0.1,
    growth: float = 0.01,
    rate: float = 0.05,
    tax: float = 0.2,
    recovery: float = 0.5,
) -> pc.Problem:
    coverage = pc.GeometricBrownian(
        growth=lambda s: growth - waste * (s.risk - min(volatilities)), volatility=lambda s: s.risk, name="coverage"
    )
    unlevered = (1 - tax) / (rate - growth)
    debt = pc.Claim(discount=rate, flow=1.0, at_lower=lambda s: recovery * unlevered * s.x, at_upper=lambda s: s.par)
    equity = pc.Claim(
        discount=rate, flow=lambda s: (1 - tax) * (s.x - 1), at_upper=lambda s: s.firm_value * s.x - s.par
    )
    return pc.Problem(
        coverage,
        claims={"debt": debt, "equity": equity},
        controls={"risk": pc.Control("equity", among=volatilities)},
        lower=pc.ChosenBy("equity"),
    )


def restructured(
    numerics: pc.Numerics,
    *,
    issuance_cost: float = 0.01,
    volatilities: tuple[float, ...] = (0.2, 0.35),
    waste: float = 0.1,
    growth: float = 0.01,
    rate: float = 0.05,
    tax: float = 0.2,
    recovery: float = 0.5,
) -> pc.Restructuring:
    """The best financing policy. Studies and commands take this function."""
    firm = problem(volatilities=volatilities, waste=waste, growth=growth, rate=rate, tax=tax, recovery=recovery)
    return pc.restructure(firm, numerics, issuance_cost=issuance_cost)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    horizons = np.linspace(0, 30, 31)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for label, menu in {"free to choose": (0.2, 0.35), "committed to low risk": (0.2,)}.items():
        firm = pc.restructure(problem(volatilities=menu), issuance_cost=0.01, tol=1e-4)
        print(f"{label}: {firm}\n")
        cash_flow = np.linspace(float(firm.default_boundary), float(firm.restructuring_boundary), 402)[1:-1]
        left.plot(cash_flow, firm.issue()["risk"](cash_flow / float(firm.coupon)).value, label=label)
        right.plot(horizons, 100 * firm.default_probability(horizons).value)
    left.set(title="Volatility, from default to the call", xlabel="cash flow (1 at issue)", ylim=(0, 0.4))
    right.set(title="Default probability, over all issues (%)", xlabel="years")
    left.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
