"""What a release promises: its names keep working, and its files keep opening."""

from pathlib import Path

import numpy as np
import pytest

import pdecredit as pc
from pdecredit.io.hdf5 import FORMAT_VERSION
from tests.public_surface import LIST, surface

SAMPLES = Path(__file__).parent / "samples"
KINDS = {"result", "solution", "convergence", "sweep", "batch", "sensitivity", "calibration"}


def test_the_public_surface_is_the_listed_one():
    assert list(surface()) == LIST.read_text(encoding="utf-8").splitlines()


def test_the_lazy_names_are_the_declared_ones():
    assert sorted(" ".join(pc._HOMES.values()).split()) == sorted(pc.__all__)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_kind_of_file_of_every_version_opens_whole(version, tmp_path):
    folder = SAMPLES / f"format-{version}"
    assert {path.stem for path in folder.glob("*.h5")} == KINDS
    for path in folder.glob("*.h5"):
        saved = pc.load(path)
        saved.save(tmp_path / path.name)
        assert pc.load(tmp_path / path.name).to_dict() == saved.to_dict()
        assert saved.summary()


def test_the_first_format_still_holds_its_numbers_and_its_spec_still_runs():
    saved = pc.load(SAMPLES / "format-1" / "result.h5")
    assert saved["default_boundary"].value == pytest.approx([0.540345257, 0.615207349], rel=1e-6)
    assert saved.surfaces()["equity"].dims == ("regime", "cash_flow")
    again = pc.run(saved.spec)
    for name, value in saved.values.items():
        assert (np.abs(again[name].value - value.value) <= 3 * (again[name].error + value.error) + 1e-12).all()
