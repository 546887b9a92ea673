"""Firms that the restructuring tests share."""

from functools import cache

import numpy as np

import pdecredit as pc

ONE = {"rate": 0.05, "growth": 0.01, "volatility": 0.25, "recovery": 0.4}
TWO = {
    "generator": [[-0.3, 0.3], [0.5, -0.5]],
    "rate": [0.055, 0.04],
    "growth": [0.025, -0.02],
    "volatility": [0.21, 0.3],
    "recovery": [0.5, 0.3],
}
KEPT, INTEREST_KEPT = 0.65 * 0.88, 0.704


@cache
def two_regimes(tol=1e-8):
    return pc.models.RegimeRestructuring(**TWO).restructure(pc.Numerics(tol=tol))


@cache
def one_regime():
    return pc.models.RegimeRestructuring(generator=[[0.0]], **ONE).restructure(pc.Numerics(tol=1e-8))


def assert_honest(found, exact, tol):
    """Within three times its own error of `exact`, and that error within `tol` of the largest entry."""
    exact = np.asarray(exact, dtype=float)
    assert found.shape == exact.shape
    assert (np.abs(found.value - exact) <= 3 * found.error + 1e-13).all(), (found, exact)
    assert found.error.max() <= tol * max(np.abs(exact).max(), 1.0)


def exact_values(firm, **parameters):
    """Proposition 2 at the policy that the solver found."""
    upper = firm.restructuring_boundary.value
    return pc.closed_form.restructuring_values(
        **parameters,
        coupon=firm.coupon.value,
        default_boundary=firm.default_boundary.value,
        restructuring_boundary=upper if np.isfinite(upper).any() else None,
    )
