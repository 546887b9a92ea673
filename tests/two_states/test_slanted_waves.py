"""Correlated states with little diffusion carry waves across a knot, which wide one-sided stencils would amplify."""

import numpy as np
import pytest

import pdecredit as pc


def barrier_call(correlation=-0.8):
    stock = pc.GeometricBrownian(0.05, lambda s: np.sqrt(s.v), start=100, name="stock")
    variance = pc.Diffusion(
        lambda s: 2.5 * (0.04 - s.v), lambda s: 0.66 * np.sqrt(s.v), positive=True, start=0.04, name="v"
    )
    call = pc.Claim(discount=0.05, maturity=1, at_maturity=lambda s: np.maximum(s.stock - 100, 0))
    return pc.Problem([stock, variance], correlation=correlation, claims={"call": call}, upper=135, kinks=[100])


@pytest.mark.parametrize("second_space", [0.8, 1.1, 1.5])
def test_coarse_grids_are_already_close(second_space):
    """Heston's (1993) up-and-out call; 9.1549 is from a separate, extrapolated solver."""
    found = pc.solve(barrier_call(), pc.Numerics(space=0.8, second_space=second_space, reach=0.9))["call"]()
    assert found.value == pytest.approx(9.1549, rel=2e-3)


def test_the_tolerance_is_met_on_a_modest_grid():
    found = pc.solve(barrier_call(), pc.Numerics(tol=1e-4, max_nodes=6000))["call"]()
    assert abs(found.value - 9.1549) <= found.error + 1e-4
