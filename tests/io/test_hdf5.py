import h5py
import numpy as np
import pytest
import xarray as xr

from pdecredit.errors import InputError
from pdecredit.io import hdf5

ROOT = xr.Dataset(
    {
        "debt": (("regime", "V/K"), [[1.5, np.nan, 3.25], [4, 5, np.inf]], {"units": "days"}),
        "coût $a/b$": ("regime", [True, False]),
        "a%2Fb": 3,
        ".": ("empty", np.zeros(0)),
    },
    {"regime": ["été/$", "=B"], "V/K": [0.1, 0.2, 0.3], "long name": ("regime", [1, 2])},
)
GROUPS = {"errors/é": xr.Dataset({"debt": ("regime", [1.0, 2, 3])}, {"regime": ["x", "", "z"]}), "bare": xr.Dataset()}
ATTRIBUTES = {"spec": "é" * 100_000, "count": 3, "tol": 1e-6, "note": ""}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("hdf5") / "result.h5"
    hdf5.write(path, ROOT, GROUPS, kind="solution", attributes=ATTRIBUTES)
    return path.read_bytes()


@pytest.fixture
def path(original, tmp_path):
    (tmp_path / "result.h5").write_bytes(original)
    return tmp_path / "result.h5"


def zero_a_heap_object(data):
    start = data.index(b"GCOL") + 16
    return data[:start] + bytes(16) + data[start + 16 :]


def test_round_trip(path):
    stored = hdf5.read(path)
    path.write_bytes(b"")
    xr.testing.assert_identical(stored.root, ROOT.assign_attrs(ATTRIBUTES))
    assert list(stored.groups) == list(GROUPS)
    for name, group in GROUPS.items():
        xr.testing.assert_identical(stored.groups[name], group)
    assert (stored.kind, stored.attributes["format_version"]) == ("solution", 1)
    assert type(stored.attributes["count"]) is int
    assert stored.root["coût $a/b$"].dtype == bool


def test_other_readers_open_it(path):
    with xr.open_dataset(path, decode_timedelta=False) as dataset:
        assert dataset["debt"].sel(regime="=B").values[0] == 4
        assert dataset.attrs["kind"] == "solution"
    with h5py.File(path) as file:
        assert file["debt"][0, 2] == 3.25


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[:5], "truncated"),
        (lambda data: data.replace(np.float64(3.25).tobytes(), np.float64(3.5).tobytes()), "damaged"),
        (zero_a_heap_object, "broken heap"),
        (lambda data: b"", "empty"),
        (lambda data: b"firm,tax\n", "not an HDF5 file"),
    ],
)
def test_spoiled_bytes(path, original, spoil, message):
    path.write_bytes(spoil(original))
    with pytest.raises(InputError, match=f"result.h5: .*{message}"):
        hdf5.read(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda file: file.attrs.pop("pdecredit_version"), "not one that pdecredit saved"),
        (lambda file: file.attrs.create("format_version", 2), "format 2.*upgrade"),
        (lambda file: file.create_dataset("huge", (10**6, 10**6), "f8", chunks=(10, 10)), "too large"),
        (lambda file: file.update(other=h5py.ExternalLink("other.h5", "/")), "is a link"),
    ],
)
def test_foreign_newer_and_oversized(path, edit, message):
    with h5py.File(path, "a") as file:
        edit(file)
    with pytest.raises(InputError, match=message):
        hdf5.read(path)


@pytest.mark.parametrize(
    ("root", "groups", "attributes", "message"),
    [
        (xr.Dataset({"code": ("x", np.array([len, print]))}), {}, {}, "cannot store"),
        (ROOT, {"debt": ROOT}, {}, "both a group and a variable"),
        (ROOT, {}, {"kind": "x"}, "set by the file format"),
    ],
)
def test_a_refused_write_keeps_the_old_file(path, original, root, groups, attributes, message):
    with pytest.raises(InputError, match=message):
        hdf5.write(path, root, groups, kind="solution", attributes=attributes)
    assert path.read_bytes() == original
