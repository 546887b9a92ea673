import numpy as np
import pytest

from pdecredit import limits
from pdecredit.errors import InputError
from pdecredit.io.spec import normalise, parse_assignment, read_toml

TEXT = '# Société 5%\nmodel = "chen-xu-yang"\n[parameters]\nbond_recovery = [0.44, 0.2]\ntax = 0.011\nflag = true\n'
SPEC = {"model": "chen-xu-yang", "parameters": {"bond_recovery": [0.44, 0.2], "tax": 0.011, "flag": True}}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "spec.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(saved, encoding, line_end):
    assert read_toml(saved(TEXT.replace("\n", line_end).encode(encoding))) == SPEC


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ('model = "chen-xu-yang"', 'MODEL = " Chen_Xu Yang "'),
        ('"chen-xu-yang"', "\u201cchen-xu-yang\u201d"),
        ('"chen-xu-yang"', "\u2018chen-xu-yang\u2019"),
        ("[parameters]", "[ Parameters ]"),
        ("bond_recovery", "Bond Recovery"),
        ("bond_recovery", "bond-recovery"),
        ("0.011", '"1.1%"'),
        ("0.011", "1.1 % # it's net"),
        ("0.011", ".011"),
        ("0.011", '" 0.011"'),
        ("[0.44, 0.2]", "[44%,20%]"),
        ("tax = ", "tax\u00a0=\u00a0"),
        ("true", "TRUE"),
    ],
)
def test_slips_with_one_meaning(saved, clean, typed):
    assert read_toml(saved(TEXT.replace(clean, typed))) == SPEC


def test_mending_leaves_strings_alone(saved):
    assert read_toml(saved('name = "\u201cA\u201d 5% = TRUE"\ntax = 5%')) == {
        "name": "\u201cA\u201d 5% = TRUE",
        "tax": 0.05,
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a = 1\ntax = 0,35\n", "line 2.*comma is ambiguous"),
        ("at = [5,5%]\n", "line 1.*comma is ambiguous"),
        ("a = 5%\nmodel = leland\n", 'line 2.*"leland"'),
        ("a = 1\na = 2\n", "line 2.*twice"),
        ("Tax = 1\ntax = 2\n", "twice, as 'Tax' and 'tax'"),
        ("a = 1/12\n", "no arithmetic"),
        ("a =\n", "value is missing"),
        ("a: 1\n", "name = value"),
        ("a = [1,\n", "line 1"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a = " + "9" * 5000, "not valid TOML"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"a = 1\n# \x81\n", "line 2.*UTF-8"),
        (b"PK\x03\x04\0\0abcdefgh", "not a text file"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_errors_name_the_file_and_the_cause(saved, content, message):
    with pytest.raises(InputError, match=f"spec.toml.*{message}") as caught:
        read_toml(saved(content))
    assert "\n" not in str(caught.value)


def test_missing_oversized_and_directory(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SPEC_BYTES", 10)
    for path, message in [(tmp_path / "no", "no such file"), (tmp_path, "directory"), (saved(TEXT), "too large")]:
        with pytest.raises(InputError, match=message):
            read_toml(path)


def test_normalise_converts_values_and_keeps_labels():
    given = {"A": np.eye(2), "b": ("5%", "7", " par ", "nan"), "c": np.float64(2), "P": {"Regimes": ("01", 2)}}
    result = normalise(given | {"reference regime": 5, "name": " 25% "})
    assert result == {
        "a": [[1, 0], [0, 1]],
        "b": [0.05, 7, "par", "nan"],
        "c": 2.0,
        "p": {"regimes": ["01", "2"]},
        "reference_regime": "5",
        "name": "25%",
    }
    assert (type(result["b"][1]), type(result["c"])) == (int, float)
    assert normalise(result) == result


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" Asset-Value = 100", ("asset_value", 100)),
        ("tax=25%", ("tax", 0.25)),
        ("tax=.5", ("tax", 0.5)),
        ("coupon=optimal", ("coupon", "optimal")),
        ("rate=[5%, 0.06]", ("rate", [0.05, 0.06])),
        ("restructuring=False", ("restructuring", False)),
        ("reference_regime=05", ("reference_regime", "05")),
        ("regimes=[G,B]", ("regimes", ["G", "B"])),
        ("Report.At=[1,2]", ("report.at", [1, 2])),
    ],
)
def test_assignments(text, expected):
    assert parse_assignment(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [("m=5.5,5", r"ambiguous.*m=\[5.5,5\]"), ("tax", "name=value"), ("a=[1,", "bracket"), ("a=1\nb=2", "one name")],
)
def test_bad_assignments(text, message):
    with pytest.raises(InputError, match=message):
        parse_assignment(text)
