"""Consumption and portfolio choice (Merton 1969), in a market that switches between calm and turbulence."""

import sys

import numpy as np

import pdecredit as pc


def problem(
    *,
    risk_aversion: float = 3.0,
    impatience: float = 0.06,
    rate: float = 0.03,
    premium: tuple[float, float] = (0.06, 0.04),
    volatility: tuple[float, float] = (0.16, 0.3),
    to_turbulence: float = 0.1,
    to_calm: float = 0.3,
) -> pc.Problem:
    excess, risk = np.array(premium), np.array(volatility)

    def utility(s: pc.State) -> pc.Array:
        return s.consumption ** (1 - risk_aversion) / (1 - risk_aversion)

    def best_consumption(s: pc.State) -> pc.Array:
        return s.slope("welfare") ** (-1 / risk_aversion)

    def best_share(s: pc.State) -> pc.Array:
        return -excess * s.slope("welfare") / (risk**2 * s.x * s.curvature("welfare"))

    return pc.Problem(
        pc.GeometricBrownian(
            lambda s: rate + excess * s.share - s.consumption / s.x, lambda s: risk * s.share, start=20.0, name="wealth"
        ),
        pc.Regimes(["calm", "turbulent"], generator=[[-to_turbulence, to_turbulence], [to_calm, -to_calm]]),
        claims={"welfare": pc.Claim(discount=impatience, flow=utility)},
        controls={
            "consumption": pc.Control("welfare", rule=best_consumption),
            "share": pc.Control("welfare", rule=best_share),
        },
    )


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    solution = pc.solve(problem())
    print(solution)
    x = np.linspace(10, 40, 200)
    titles = {"welfare": "Welfare", "consumption": "Consumption", "share": "Share of wealth in the stock"}
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        axes.plot(x, solution[name](x).value.T, label=solution.problem.regimes.names)
        axes.set(title=title, xlabel="wealth")
    panels[2].set_ylim(0, 1)
    panels[0].legend(frameon=False)
    figure.savefig(sys.argv[1]) if sys.argv[1:] else plt.show()
