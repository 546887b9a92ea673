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


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float
    width: float

    @property
    def mean(self):
        return (self.low + self.high) / 2

    @property
    def mean_square(self):
        return self.mean**2 + (self.high - self.low) ** 2 / 12

    @property
    def mean_growth(self):
        return (np.exp(self.high) - np.exp(self.low)) / (self.high - self.low) - 1

    def support(self):
        return self.low, self.high

    def density(self, size):
        return np.full(np.shape(size), 1 / (self.high - self.low))

    def share_below(self, size):
        return np.clip((size - self.low) / (self.high - self.low), 0, 1)

    def sample(self, generator, count):
        return generator.uniform(self.low, self.high, count)


def passage_on_an_even_grid(cells):
    """The value of 1 at the first passage below 0, at each tenth up to 1. The jumps' ends lie on nodes."""
    step, size = 0.1 / cells, 50 * cells
    rows = np.arange(size)
    matrix = np.diag(np.full(size, 0.04 / step**2 + 0.1 + 0.5))
    matrix[rows[1:], rows[:-1]], matrix[rows[:-1], rows[1:]] = (
        -0.02 / step**2 + 0.01 / step,
        -0.02 / step**2 - 0.01 / step,
    )
    paid = np.zeros(size)
    for shift in range(-4 * cells, cells + 1):
        rate, landing = step / (1 + (shift in (-4 * cells, cells))), rows + shift
        inside = (landing >= 0) & (landing < size)
        matrix[rows[inside], landing[inside]] -= rate
        paid[landing < 0] += rate
    matrix[0], paid[0] = np.eye(size)[0], 1.0
    return np.linalg.solve(matrix, paid)[cells : 11 * cells : cells]


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_a_density_that_ends_abruptly(tol):
    distance = pc.Diffusion(0.02, 0.2, jumps=pc.Jumps(0.5, Uniform(-0.4, 0.1, 0.15)))
    problem = pc.Problem(distance, claims={"passage": pc.Claim(discount=0.1, at_lower=1)}, lower=0)
    exact = (4 * passage_on_an_even_grid(32) - passage_on_an_even_grid(16)) / 3
    assert_close(pc.solve(problem, tol=tol)["passage"](np.arange(1, 11) / 10), exact, 10 * tol, doubt=3e-8)


def test_a_distribution_that_is_not_as_it_says_is_refused():
    with pytest.raises(pc.InputError, match="a width of 0 means one fixed size"):
        pc.Jumps(0.5, Uniform(-0.4, 0.1, 0.0))
