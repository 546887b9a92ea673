"""What the file of a restructuring holds."""

import numpy as np
import pytest

import pdecredit as pc
from tests.restructuring.firms import ONE, two_regimes


def test_the_file_holds_the_policy_and_names_its_issue(tmp_path):
    firm = two_regimes()
    firm.save(tmp_path / "firm.h5", regime="2")
    loaded = pc.load(tmp_path / "firm.h5")
    for name in ("coupon", "leverage", "firm_value"):
        assert np.array_equal(loaded[name].value, getattr(firm, name).value)
        assert np.array_equal(loaded[name].error, getattr(firm, name).error)
    assert np.array_equal(loaded["lower"].value, firm.default_boundary.value[1])
    assert "an issue in regime 2" in loaded.summary()


def test_a_claim_named_like_the_policy_keeps_its_name():
    problem = pc.models.RegimeRestructuring(generator=[[0.0]], **ONE).problem()
    claims = problem.claims | {"coupon": pc.Claim(discount=0.05, flow=1.0)}
    firm = pc.restructure(problem.replace(claims=claims), tol=1e-4, issuance_cost=0.01)
    surfaces = firm.to_xarray()
    assert "cash_flow" in surfaces["coupon"].dims
    assert surfaces["coupon_at_issue"].values == pytest.approx(firm.coupon.value)
