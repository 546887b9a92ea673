"""The paper's firm, solved once for each change of parameters."""

from functools import lru_cache

import pdecredit as pc
from pdecredit.models import ManuelliSanchez

MEDIAN = 0.6425
CURVE_TOL = 1e-3  # for curves that cross the switch between branches of bonds, where tighter takes long
COUPONS = {"safe_income": 0.1, "coupons": (0.0, 0.05, 0.1), "maturity_range": (1.0, 5.0), "debt_due": 2.8}


@lru_cache(maxsize=8)
def _solved(model, tol):
    return pc.refinance(model.firm(), model.debt_due, tol=tol)


def solved(tol=1e-4, **changes):
    return _solved(ManuelliSanchez(**changes), tol)


def best(name, at=MEDIAN, **changes):
    return solved(**changes).choice(at)[name].value


def unlevered(x):
    """V* in the base case."""
    return x / 0.05 / 1.05
