"""Arithmetic on estimates."""

import numpy as np
import pytest

import pdecredit as pc


def test_errors_add_through_arithmetic_and_functions():
    first, second = pc.Estimate([1.0, 2.0], 0.01, ("at",)), pc.Estimate(4.0, 0.02)
    assert (first - second).error == pytest.approx(0.03)
    assert (first * second).error == pytest.approx([0.06, 0.08])
    assert np.log(first).error == pytest.approx([0.01, 0.005], rel=0.01)
    assert (first @ np.array([1.0, -1.0])).error == pytest.approx(0.02)
    assert (3 * first).axes == ("at",) and first[0].axes == ()
    assert (first > 1.5).tolist() == [False, True]
    assert repr(second) == "4 ± 0.02" and f"{second:.1f}" == "4.0"


def test_adding_in_place_leaves_the_original_alone():
    total = original = pc.Estimate([1.0], 0.1)
    total += 1
    assert original.value.tolist() == [1.0] and total.value.tolist() == [2.0]
