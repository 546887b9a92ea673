"""A chooser who does not discount."""

import numpy as np
from scipy.optimize import brentq

import pdecredit as pc
from tests.honesty import assert_close


def test_a_sequential_test_of_two_hypotheses():
    """Wald's problem: watching costs 0.1 a year, and a wrong verdict 1."""
    belief = pc.Diffusion(0.0, lambda s: s.x * (1 - s.x), limits=(0, 1), start=0.5)
    risk = pc.Claim(discount=0.0, flow=0.1, at_stop=lambda s: np.minimum(s.x, 1 - s.x))
    solution = pc.solve(pc.Problem(belief, claims={"risk": risk}, stop=pc.ChosenBy("risk", minimise=True), kinks=[0.5]))
    low = brentq(lambda p: 0.2 * ((1 - 2 * p) / (p * (1 - p)) - 2 * np.log(p / (1 - p))) - 1, 1e-6, 0.5, xtol=1e-15)
    assert_close(solution["risk"](0.5), low - 0.2 * (1 - 2 * low) * np.log(low / (1 - low)))
