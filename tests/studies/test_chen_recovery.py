import runpy
from pathlib import Path

import numpy as np
import pytest

import pdecredit as pc


@pytest.mark.slow
def test_chens_moments_are_fitted_more_closely_than_by_the_printed_estimates():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "studies" / "chen_recovery.py"))

    def misfit(result):
        return sum((float(result[name]) / wanted - 1) ** 2 for name, wanted in example["MOMENTS"].items())

    fit = example["fit"]()
    assert misfit(pc.run(fit.spec)) < misfit(pc.run(pc.models.Chen2010(moments=True, **example["PRINTED"])))
    assert np.isfinite(fit["standard_error"]).all()
