"""A result says which of its values do not meet the tolerance."""

import numpy as np
import pytest

import pdecredit as pc


def test_a_result_names_the_values_that_miss_the_tolerance(tmp_path):
    result = pc.run({"model": "manuelli-sanchez"})
    relative = {name: result[name].error.max() / np.abs(result[name].value).max() for name in result.missed}
    assert "maturity" in result.missed
    assert result.missed == pytest.approx(relative)
    assert "relative errors above tol: maturity" in result.summary()
    result.save(tmp_path / "result.h5")
    assert pc.load(tmp_path / "result.h5").missed == result.missed == result.to_dict()["missed"]
    assert not pc.run({"model": "leland"}).missed
