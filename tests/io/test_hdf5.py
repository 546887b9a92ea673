import re
import unicodedata

import h5py
import numpy as np
import pytest
import xarray as xr

from pdecredit.errors import InputError
from pdecredit.io import hdf5
from pdecredit.io.descriptions import described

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
    xr.testing.assert_identical(stored.root, described(ROOT).assign_attrs(ATTRIBUTES))
    assert list(stored.groups) == list(GROUPS)
    for name, group in GROUPS.items():
        xr.testing.assert_identical(stored.groups[name], described(group))
    assert (stored.kind, stored.attributes["format_version"]) == ("solution", hdf5.FORMAT_VERSION)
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
        (lambda file: file.attrs.create("format_version", 99), "format 99.*upgrade"),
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


def set_entry(name, index, value):
    def edit(file):
        file[name][index] = value

    return edit


@pytest.mark.parametrize(
    "edit",
    [
        set_entry("a%252Fb", (), 6),
        set_entry("regime", 1, "=C"),
        set_entry("debt", (0, 0), 2.5),
        set_entry("errors%2Fé/debt", 0, 2.5),
        lambda file: file.attrs.modify("tol", [1e-7]),
        lambda file: file["debt"].attrs.modify("units", "year"),
        lambda file: file.move("a%252Fb", "other"),
        lambda file: file.pop("bare"),
        lambda file: file.attrs.pop("checksum"),
        lambda file: file.attrs.modify("format_version", [1]),
    ],
    ids=["single", "label", "array", "group", "attribute", "units", "name", "missing", "checksum", "version"],
)
def test_any_change_to_the_content_is_noticed(path, edit):
    with h5py.File(path, "a") as file:
        edit(file)
    with pytest.raises(InputError, match="does not match its checksum"):
        hdf5.read(path)


def test_a_flipped_bit_in_any_label_or_single_number_is_noticed(tmp_path):
    path, number = tmp_path / "small.h5", np.float64(52.8125)
    root = xr.Dataset({"boundary": number, "debt": ("regime", [1.0, 2.0])}, {"regime": ["boom", "bust"]})
    hdf5.write(path, root, kind="solution", attributes={"spec": "tax=0.35"})
    data = path.read_bytes()
    for stored in (number.tobytes(), b"bust", b"tax=0.35"):
        for place in range(data.index(stored), data.index(stored) + len(stored)):
            path.write_bytes(data[:place] + bytes([data[place] ^ 1 << place % 8]) + data[place + 1 :])
            with pytest.raises(InputError, match="damaged"):
                hdf5.read(path)


def test_every_name_is_stored_as_netcdf_allows_and_comes_back(tmp_path):
    names = [
        "# of bonds",
        "_# of bonds",
        "%",
        "_%25",
        "(S&P)",
        "-",
        " a ",
        "\t",
        "e\u0301",
        "é",
        "",
        "é" * 200,
        "é" * 201,
    ]
    root = xr.Dataset({name: ("+axis", [place]) for place, name in enumerate(names)}, {"$ a": ("+axis", [7])})
    hdf5.write(tmp_path / "names.nc", root, {"?group": root}, kind="solution")
    with h5py.File(tmp_path / "names.nc") as file:
        stored = [*file, *file["_?group"]]
        assert file["_# of bonds"][0] == 1  # a name that is allowed stays as it is
    assert len(stored) > 2 * len(names)
    for name in stored:
        assert re.fullmatch(r"([A-Za-z0-9_]|[^\x00-\x7f])[^/\x00-\x1f\x7f]*(?<! )", name)
        assert unicodedata.is_normalized("NFC", name)
        assert len(name.encode()) <= 256
    loaded = hdf5.read(tmp_path / "names.nc")
    xr.testing.assert_identical(loaded.root, described(root))
    xr.testing.assert_identical(loaded.groups["?group"], described(root))


@pytest.mark.parametrize("name", ["out.csv", "out.XLSX", "out.json", "out.png"])
def test_it_is_never_written_under_another_formats_name(tmp_path, name):
    with pytest.raises(InputError, match=r"HDF5 is written as \.h5"):
        hdf5.write(tmp_path / name, ROOT, kind="solution")
    assert not list(tmp_path.iterdir())


def test_a_single_number_named_like_an_axis_of_the_root_loads(tmp_path):
    root, values = (
        xr.Dataset({"debt": ("variance", [1.0, 2.0])}, {"variance": [0.1, 0.2]}),
        xr.Dataset({"variance": 3.0}),
    )
    hdf5.write(tmp_path / "firm.h5", root, {"values": values}, kind="result")
    xr.testing.assert_equal(hdf5.read(tmp_path / "firm.h5").groups["values"], values)
