import numpy as np
import pytest
from numpy.testing import assert_allclose

import pdecredit as pc

MOTION = pc.GeometricBrownian(0.01, 0.3)
DISCOUNT = 0.5


def digital(x, strikes):
    """The value of a flow of 1 above each strike."""
    falling, rising = np.sort(np.roots([0.045, 0.01 - 0.045, -DISCOUNT]))
    ratio = x[:, None] / strikes
    above = 1 - rising / (rising - falling) * ratio**falling
    return np.where(ratio > 1, above, -falling / (rising - falling) * ratio**rising) / DISCOUNT


@pytest.mark.parametrize(("order", "coarse"), [(2, 0.05), (4, 0.05), (6, 0.06), (8, 0.08)])
def test_a_jump_between_nodes_keeps_the_order(order, coarse):
    strikes, x = np.linspace(0.9, 1.1, 23), np.array([0.5, 1.8])
    errors = []
    for spacing in (coarse, coarse / 4):
        family = pc.Family(MOTION, (1e-3, 1e3), spacing, centre=1.0, order=order)
        nodes = family.x.searchsorted(x)
        values = family.solve(DISCOUNT, family.step(strikes))
        errors.append(np.abs(values[nodes] - digital(family.x[nodes], strikes)).max())
    assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(order, abs=0.25)


def test_members_keep_their_axes_and_linear_flows_are_exact():
    family = pc.Family(MOTION, (0.1, 10), 0.1)
    slopes = np.arange(6.0).reshape(2, 3)
    values = family.solve(DISCOUNT, family.x[:, None, None] * slopes + 1)
    assert_allclose(family.read(values, 1.234), 1.234 * slopes / (DISCOUNT - 0.01) + 2, rtol=1e-11)


def test_a_state_that_can_be_negative():
    family = pc.Family(pc.Diffusion(0.0, 1.0), (-15, 15), 0.05)
    value = family.read(family.solve(0.5, family.step(0.013)), -1.0)
    assert value == pytest.approx(np.exp(-1.013), rel=1e-6)


def test_the_price_of_reaching_a_boundary_agrees_with_the_engine():
    state = pc.Diffusion(lambda s: 0.3 * (1 - s.x), lambda s: 0.3 * s.x, positive=True)
    family = pc.Family(state, (0.02, 200), 0.02)
    _, logs = family._chain.decaying(np.full((1, 1), DISCOUNT))
    low, high = family.x.searchsorted([0.6, 1.0])
    problem = pc.Problem(state, claims={"price": pc.Claim(discount=DISCOUNT, at_lower=1.0)}, lower=family.x[low])
    exact = pc.solve(problem, tol=1e-8)["price"](family.x[high])
    assert np.exp(logs[high] - logs[low]) == pytest.approx(float(exact), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda family: pc.Family(MOTION, (0, 1), 0.1), "domain"),
        (lambda family: pc.Family(MOTION, (1, 2), 1e-9), "nodes"),
        (lambda family: pc.Family(MOTION, (1, 2), 0.1, order=3), "order"),
        (lambda family: family.solve(0.0, family.x), "discount"),
        (lambda family: family.solve(1.0, family.x[1:]), "flow"),
        (lambda family: family.solve(1.0, family.x * np.nan), "finite"),
        (lambda family: family.read(family.x, 11), "domain"),
        (lambda family: family.step(np.nan), "NaN"),
    ],
)
def test_bad_input_is_named(call, word):
    with pytest.raises(pc.InputError, match=word):
        call(pc.Family(MOTION, (0.1, 10), 0.1))
