"""Double-exponential jumps that go only one way."""

import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_close


@pytest.mark.parametrize(
    ("size", "way"), [(pc.DoubleExponential(0, 0, 0.11), -1), (pc.DoubleExponential(1, 0.11, 0), 1)]
)
def test_the_side_that_no_jump_takes_may_have_a_mean_of_zero(size, way):
    distances = np.array([0.05, 0.3])
    assert size.density(way * distances) == pytest.approx(np.exp(-distances / 0.11) / 0.11)
    assert not size.density(-way * distances).any()
    assert size.share_below(np.array([-9.0, 0.0, 9.0])) == pytest.approx([0, (1 - way) / 2, 1])
    state = pc.GeometricBrownian(-0.05, 0.2, jumps=pc.Jumps(0.5, size), start=1.0)
    earnings = pc.solve(pc.Problem(state, claims={"root": pc.Claim(discount=0.05, flow=lambda s: s.x**0.5)}))
    growth = -0.05 / 2 - 0.2**2 / 8 + 0.5 * (1 / (1 - way * 0.11 / 2) - 1)
    assert_close(earnings["root"](1.0), 1 / (0.05 - growth))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1.2, 0.1, 0.1), "up_probability must be between 0 and 1, not 1.2"),
        ((0.3, 0, 0.1), "up_mean must be above 0"),
        ((0, 0, 0), "down_mean must be above 0"),
        ((0, 0, -0.1), "down_mean is a distance"),
        ((0, np.nan, 0.1), "up_mean is a distance"),
    ],
)
def test_a_refusal_names_the_argument(arguments, words):
    with pytest.raises(pc.InputError, match=words):
        pc.DoubleExponential(*arguments)
