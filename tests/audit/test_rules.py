"""A rule that is no maximum is followed, with a warning."""

import warnings

import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_close


def regulator(rule, sign=-1, **bounds):
    return pc.Problem(
        pc.Diffusion(lambda s: s.push - s.x, 0.4),
        claims={"worth": pc.Claim(discount=0.1, flow=lambda s: sign * (s.x**2 + s.push**2))},
        controls={"push": pc.Control("worth", rule=rule, **bounds)},
    )


BEST = np.roots([1, 2.1, -1]).max()


def weight(gain):
    """Minus the value's factor on the square, under push = -gain * x."""
    return (1 + gain**2) / (2.1 + 2 * gain)


@pytest.mark.parametrize("gain", [0.5 * BEST, 1.1 * BEST, -0.2])
def test_a_rule_that_is_not_the_best(gain):
    with pytest.warns(UserWarning, match="the rule of 'push' is not a maximum: 'worth' would gain"):
        solution = pc.solve(regulator(lambda s: -gain * s.x))
    assert_close(solution["worth"](1.0), -weight(gain) * (1 + 0.16 / 0.1))


def test_the_warning_points_to_the_caller():
    with pytest.warns(UserWarning, match="not a maximum") as caught:
        pc.solve(regulator(lambda s: -s.x))
    assert caught[0].filename == __file__


def test_a_first_order_condition_that_is_a_minimum():
    with pytest.warns(UserWarning, match="not a maximum"):
        solution = pc.solve(regulator(lambda s: -s.slope("worth") / 2, sign=1))
    assert_close(solution["worth"](1.0), BEST * (1 + 0.16 / 0.1))


def test_a_rule_of_doing_nothing():
    with pytest.warns(UserWarning, match="not a maximum"):
        pc.solve(regulator(lambda s: 0 * s.x))


def test_a_rule_at_the_lower_of_two_peaks():
    claims = {"worth": pc.Claim(discount=1.0, flow=lambda s: np.maximum(1 - (s.push - 1) ** 2, 2 - (s.push - 8) ** 2))}
    controls = {"push": pc.Control("worth", rule=lambda s: 1 + 0 * s.x, between=(0, 10))}
    with pytest.warns(UserWarning, match="not a maximum"):
        assert_close(pc.solve(pc.Problem(pc.Diffusion(0.0, 1.0), claims=claims, controls=controls))["worth"](0.0), 1.0)


@pytest.mark.parametrize("bounds", [{}, {"between": (-50, 50)}], ids=str)
def test_the_right_rule_draws_no_warning(bounds):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solution = pc.solve(regulator(lambda s: s.slope("worth") / 2, **bounds))
    assert_close(solution["worth"](1.0), -BEST * (1 + 0.16 / 0.1))
