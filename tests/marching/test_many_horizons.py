"""Doubling and the Krylov space, against the matrix exponential."""

import numpy as np
import pytest
from scipy.linalg import expm

from pdecredit.marching.doubling import doubled_steps
from pdecredit.marching.krylov import Goal, krylov_steps

TIMES = np.array([0.26, 0.51, 0.52, 1.0, 1.04, 3.3, 7.0, 29.9])


class Heat:
    """Drift, diffusion and decay on a line, with 1 held at one end."""

    def __init__(self, size, decay=0.05, noise=0.0):
        step = 4 / size
        below, above = 0.05 / step**2 - 0.02 / step, 0.05 / step**2 + 0.02 / step
        self.matrix = (below + above + decay) * np.eye(size) - below * np.eye(size, k=-1) - above * np.eye(size, k=1)
        self.mass, self.source, self.noise, self.slacks = np.ones(size), below * np.eye(size)[0], noise, []

    def residual(self, values):
        return self.source - self.matrix @ values

    def resolvent(self, shift):
        inverse = np.linalg.inv(self.matrix + shift * np.diag(self.mass))

        def solve(right, slack=1.0):
            self.slacks.append(slack)
            return inverse @ right * (1 + min(self.noise * slack, 1e-2))

        return solve

    def exact(self, start):
        settled = np.linalg.solve(self.matrix, self.source)
        left = np.array([expm(-self.matrix * time) @ (start - settled) for time in TIMES]).T
        gone = np.linalg.solve(self.matrix, (start - settled)[:, None] - left)
        return {
            "value": settled[:, None] + left,
            "rate": -self.matrix @ left,
            "integral": np.outer(settled, TIMES) + gone,
        }


@pytest.mark.parametrize("size", [40, 300])
@pytest.mark.parametrize("part", ["value", "integral", "rate"])
def test_every_part_is_right_at_uneven_horizons(size, part):
    system, start = Heat(size), np.linspace(0, 1, size) > 0.5
    marched = krylov_steps(system, start * 1.0, TIMES, 10, Goal(1e-10, lambda vectors: vectors))
    assert marched.unsettled <= 1e-10
    np.testing.assert_allclose(marched.part(part), system.exact(start)[part], rtol=0, atol=2e-9)


def test_doubling_is_of_at_least_seventh_order():
    system, start = Heat(40), np.zeros(40)
    coarse, fine = (
        np.abs(doubled_steps(system, start, TIMES, steps).part("value") - system.exact(start)["value"]).max()
        for steps in (8, 16)
    )
    assert np.log2(coarse / fine) > 6.8


def test_an_unstable_system_is_not_called_settled():
    with np.errstate(all="ignore"):
        assert doubled_steps(Heat(40, decay=-3.0), np.zeros(40), TIMES, 8).unsettled > 1


def test_rougher_solves_for_later_vectors_cost_no_accuracy():
    system, start = Heat(300, noise=1e-11), np.zeros(300)
    marched = krylov_steps(system, start, TIMES, 10, Goal(1e-8, lambda vectors: vectors, solved_to=1e-11))
    assert max(system.slacks) > 1e4
    assert np.abs(marched.part("value") - system.exact(start)["value"]).max() < 1e-8
