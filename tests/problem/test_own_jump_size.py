"""A new distribution of jump sizes needs one class, and no change to the solver."""

from dataclasses import dataclass

import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_close


@dataclass(frozen=True)
class Logistic:
    mean: float
    width: float

    @property
    def mean_square(self):
        return self.mean**2 + (np.pi * self.width) ** 2 / 3

    @property
    def mean_growth(self):
        return np.exp(self.mean) / np.sinc(self.width) - 1

    def support(self):
        return self.mean - 35 * self.width, self.mean + 40 * self.width

    def density(self, size):
        return 1 / (4 * self.width * np.cosh((size - self.mean) / (2 * self.width)) ** 2)

    def share_below(self, size):
        return (1 + np.tanh((size - self.mean) / (2 * self.width))) / 2

    def sample(self, generator, count):
        return generator.logistic(self.mean, self.width, count)


ASSETS = pc.GeometricBrownian(0.01, 0.2, jumps=pc.Jumps(0.5, Logistic(-0.1, 0.08)), start=1.0)


def test_a_power_of_the_state():
    claims = {"root": pc.Claim(discount=0.1, flow=lambda s: np.sqrt(s.x))}
    growth = 0.01 / 2 - 0.2**2 / 8 + 0.5 * (np.exp(-0.05) / np.sinc(0.04) - 1)
    assert_close(pc.solve(pc.Problem(ASSETS, claims=claims))["root"](1.0), 1 / (0.1 - growth))


def test_optimal_default_agrees_with_simulation():
    claims = {"equity": pc.Claim(discount=0.1, flow=lambda s: s.x - 0.7)}
    solution = pc.solve(pc.Problem(ASSETS, claims=claims, lower=pc.ChosenBy("equity")))
    assert abs(pc.compare_with_simulation(solution, paths=4000, step=0.1)["score"].item()) < 4


def test_what_is_no_distribution_is_refused():
    with pytest.raises(pc.InputError, match="the size of jumps must be"):
        pc.Jumps(0.5, -0.1)
