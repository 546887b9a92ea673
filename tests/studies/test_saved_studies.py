import pytest
import xarray as xr

import pdecredit as pc

STUDIES = {
    "convergence": lambda: pc.converge("leland", {"space": [1, 2, 4]}, order=4),
    "sweep": lambda: pc.sweep("regime-rollover", {"tax": [0.1, 0.2, 7], "growth": [0, [0.01, 0]]}, workers=1),
    "batch": lambda: pc.batch("leland", {"Société $a/b$": ["=1+1", "é"], "asset_value": [90, -1]}, workers=1),
    "sensitivity": lambda: pc.sensitivity("merton", "rate"),
    "calibration": lambda: pc.calibrate("leland", ["coupon"], {"leverage": 0.5}),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_a_study_is_saved_loaded_and_drawn(kind, tmp_path):
    study, path = STUDIES[kind](), tmp_path / "study.h5"
    study.save(path)
    loaded = pc.load(path)
    assert isinstance(loaded, pc.Study)
    assert (loaded.kind, loaded.to_dict(), loaded.summary()) == (kind, study.to_dict(), study.summary())
    xr.testing.assert_equal(loaded.to_xarray(), study.to_xarray())
    if kind == "sweep":
        with xr.open_dataset(path) as plain:
            xr.testing.assert_equal(plain, study.to_xarray())
    pytest.importorskip("matplotlib")
    assert all(axes.has_data() for axes in loaded.plot().axes if axes.get_visible())


def test_an_edited_file_is_refused(tmp_path):
    from pdecredit.io import hdf5

    data = pc.sweep("leland", {"tax": [0.1]}, workers=1).to_xarray()
    hdf5.write(tmp_path / "sweep.h5", data.drop_vars("debt"), kind="sweep")
    with pytest.raises(pc.InputError, match="damaged or was edited"):
        pc.load(tmp_path / "sweep.h5")
