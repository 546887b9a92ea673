"""Duffie and Lando (2001): investors see only a noisy report of the assets, and that the firm has survived."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    log_growth: float = 0.01,
    volatility: float = 0.05,
    rate: float = 0.06,
    payout: float = 0.05,
    tax: float = 0.35,
    recovery: float = 0.7,
    coupon: float = 8.0,
) -> pc.Problem:
    growth = log_growth + volatility**2 / 2
    assets = pc.GeometricBrownian(growth, volatility, start=86.3, name="asset_value")
    debt = pc.Claim(discount=rate, flow=coupon, at_lower=lambda s: recovery * payout * s.x / (rate - growth))
    equity = pc.Claim(discount=rate, flow=lambda s: payout * s.x - (1 - tax) * coupon)
    return pc.Problem(assets, claims={"debt": debt, "equity": equity}, lower=pc.ChosenBy("equity"))


class Beliefs:
    """What investors infer from a `report`, `years` after they last knew the assets."""

    def __init__(self, solution: pc.Solution, *, report: float, noise: float, years: float = 1.0) -> None:
        self.solution, self.report, self.noise = solution, report, noise
        self.survivors = pc.cross_section(solution, horizon=years, measure="q")
        self.evidence = self.survivors.mean(lambda s: self.likelihood(s.x))

    def likelihood(self, assets: pc.Array) -> pc.Array:
        return np.exp(-((np.log(self.report / assets) + self.noise**2 / 2) ** 2) / (2 * self.noise**2))

    def density(self, assets: pc.Array) -> pc.Estimate:
        return self.survivors.density(assets) * self.likelihood(assets) / self.evidence

    def intensity(self) -> pc.Estimate:
        return self.survivors.default_rate * pc.propagate(self.likelihood, self.solution.lower) / self.evidence

    def default_probability(self, horizons: pc.Array, *, highest: float = 130.0, nodes: int = 60) -> pc.Array:
        """By Gauss's rule, whose nodes crowd toward the boundary, where short horizons need them."""
        places, weights = np.polynomial.legendre.leggauss(nodes)
        half_width = (highest - float(self.solution.lower)) / 2
        assets = highest + half_width * (places - 1)
        shares = half_width * weights * self.density(assets).value
        if abs(shares.sum() - 1) > 1e-4:
            raise ValueError(f"the rule finds a total probability of {shares.sum():.4f}; raise highest or nodes")
        return np.asarray(shares @ self.solution.default_probability(horizons, assets).value)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    solution = pc.solve(problem())
    print(solution)
    x, horizons = np.linspace(78.01, 105, 80), np.geomspace(0.02, 10, 25)
    loss = 1 - float(solution["debt"](float(solution.lower)) / solution["debt"](100.0))  # the consol's, sold at 100
    print(f"loss given default: {loss:.3f}")

    def spread(default_probability: pc.Array) -> pc.Array:
        return -1e4 * np.log1p(-loss * default_probability) / horizons

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for noise in (0.05, 0.1, 0.25):
        beliefs = Beliefs(solution, report=86.3, noise=noise)
        print(f"intensity at a noise of {noise}: {beliefs.intensity()}")
        left.plot(x, beliefs.density(x).value)
        (line,) = right.plot(horizons, spread(beliefs.default_probability(horizons)), label=f"noise {noise}")
        right.axhline(1e4 * loss * float(beliefs.intensity()), xmax=0.04, color=line.get_color(), linestyle=":")
    right.plot(horizons, spread(solution.default_probability(horizons).value), "k--", label="assets known")
    left.set(title="Density of assets, given a report of 86.3", xlabel="asset value")
    right.set(title="Zero-coupon spread (basis points)", xlabel="maturity (years)", xscale="log")
    right.legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
