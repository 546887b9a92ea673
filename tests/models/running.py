"""Running shipped models, and holding their results to the promise of the error estimates."""

import numpy as np

import pdecredit as pc


def run(model, *, tol=1e-6, at=None, horizons=None, **parameters):
    report = {key: value for key, value in {"at": at, "horizons": horizons}.items() if value is not None}
    return pc.run({"model": model, "parameters": parameters, "numerics": {"tol": tol}, "report": report})


def assert_within_estimate(found, exact, rounding=0.0, name=""):
    """`rounding` is how well `exact` itself is known."""
    exact = np.broadcast_to(exact, found.shape)
    allowed = 3 * found.error + rounding + 1e-13 * np.abs(exact)
    assert np.all(np.abs(found.value - exact) <= allowed), f"{name} is {found!r}, not {exact}"


def assert_matches(result, exact, face=1.0):
    """Compare every value that a closed form also has."""
    shared = result.values.keys() & vars(exact).keys()
    assert {"debt", "equity"} <= shared
    for name in shared:
        size = face if name in ("debt", "equity", "new_bond") else 1.0
        assert_within_estimate(result[name], getattr(exact, name), 1e-13 * size, name)


def he_xiong_arguments(result):
    unused = ("target_spread", "betas", "generator", "regimes")
    return {name: value for name, value in result.parameters.items() if name not in unused}
