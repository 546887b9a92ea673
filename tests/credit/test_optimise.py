"""The optimiser and the derivative, on functions that return estimates."""

import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_honest


def test_a_derivative_carries_the_noise_of_its_function():
    random = np.random.default_rng(0)
    assert_honest(
        pc.derivative(lambda x: pc.Estimate(np.sin(x) + random.uniform(-1e-8, 1e-8), 1e-8), 1.0, step=0.01),
        np.cos(1),
        1e-5,
    )


def test_the_first_interior_maximum_is_found_and_not_the_higher_edge():
    def objective(size, years):
        return pc.Estimate(size**3 / 3 - 2.5 * size**2 + 4 * size - 1e-3 * np.log(years / size / 7) ** 2, 1e-11)

    optimum = pc.maximise(objective, {"size": 0.2, "years": 2.0})
    assert_honest(optimum.choice["size"], 1.0, 1e-5)
    assert_honest(optimum.choice["years"], 7.0, 1e-3)
    assert_honest(optimum.evaluate(lambda size, years: {"ratio": pc.Estimate(years / size)})["ratio"], 7.0, 1e-3)


@pytest.mark.parametrize("objective", [lambda size: size, lambda size: -size, lambda size: pc.Estimate(1.0, 1e-9)])
def test_no_interior_maximum_is_an_error(objective):
    with pytest.raises(pc.SolveError, match="no interior maximum"):
        pc.maximise(objective, {"size": 1.0})
