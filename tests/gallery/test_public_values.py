import numpy as np
import pytest

import pdecredit as pc


def test_american_put_under_regimes():
    def intrinsic(s):
        return np.maximum(100 - s.x, 0)

    rate = [0.04, 0.06]
    put = pc.Claim(discount=rate, maturity=1, at_maturity=intrinsic, put_price=intrinsic)
    regimes = pc.Regimes(generator=[[-0.5, 0.5], [0.5, -0.5]])
    problem = pc.Problem(pc.GeometricBrownian(rate, [0.25, 0.35], start=100), regimes, claims={"put": put}, kinks=[100])
    np.testing.assert_allclose(pc.solve(problem, tol=1e-5)["put"](100).value, [8.908, 10.897], rtol=0, atol=5e-4)


@pytest.mark.parametrize(
    "choice", [{"rule": lambda s: s.slope("firm") - 1}, {"between": (0, 2)}], ids=["rule", "search"]
)
def test_deterministic_investment(choice):
    capital = pc.Diffusion(lambda s: s.investment - 0.1 * s.x, 0, limits=(0, 5))
    firm = pc.Claim(discount=0.05, flow=lambda s: 0.2 * s.x - s.investment - s.investment**2 / 2)
    solution = pc.solve(
        pc.Problem(capital, claims={"firm": firm}, controls={"investment": pc.Control("firm", **choice)})
    )
    at = np.linspace(0, 5, 11)
    np.testing.assert_allclose(solution["firm"](at).value, 4 * at / 3 + 10 / 9, rtol=1e-6)
    np.testing.assert_allclose(solution["investment"](at).value, 1 / 3, rtol=1e-6)
