import numpy as np
import pytest
from numpy.testing import assert_allclose

import pdecredit as pc

GENERATOR = np.random.default_rng(0)
MOVES, REWARDS = GENERATOR.dirichlet(np.ones(30), size=(4, 30)), GENERATOR.uniform(size=(4, 30))


def bellman(value):
    return (REWARDS + 0.95 * MOVES @ value).max(axis=0)


def test_acceleration_reaches_the_value_of_the_best_policy_sooner():
    plain, fast = (pc.fixed_point(bellman, np.zeros(30), tol=1e-10, memory=memory) for memory in (0, 8))
    policy = (REWARDS + 0.95 * MOVES @ plain.value).argmax(axis=0), np.arange(30)
    assert_allclose(fast.value, np.linalg.solve(np.eye(30) - 0.95 * MOVES[policy], REWARDS[policy]), atol=2e-9)
    assert fast.history[-1] <= 1e-10 < fast.history[-2]
    assert len(fast.history) < len(plain.history) / 10


def test_a_map_with_no_fixed_point_raises():
    with pytest.raises(pc.SolveError, match="stalled"):
        pc.fixed_point(lambda value: value + 1, [0.0])
    with pytest.raises(pc.SolveError, match="not finite"):
        pc.fixed_point(lambda value: value + np.inf, [0.0])


def test_an_update_in_place_is_not_taken_for_convergence():
    def halve(value):
        value *= 0.5
        return value

    assert abs(pc.fixed_point(halve, [1.0]).value[0]) < 1e-7


def test_bad_input_is_named():
    with pytest.raises(pc.InputError, match="shape"):
        pc.fixed_point(lambda value: value[:1], [0.0, 1.0])
    with pytest.raises(pc.InputError, match="tol"):
        pc.fixed_point(bellman, np.zeros(30), tol=0)
