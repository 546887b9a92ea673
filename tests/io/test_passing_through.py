"""What a batch does not use comes out as it went in, in a file that opens."""

import csv
import datetime
import fractions
import math
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pdecredit as pc

CELLS = [
    (1690, "000000"),
    (123456789, r"00000\-0000"),
    ("001690", "@"),
    ("1690", "General"),
    (0.125, "0.0%"),
    (1234.5, '#,##0.00 "€"'),
    (1e-300, "General"),
    (-0.25, "General"),
    (datetime.datetime(2024, 3, 1), "dd/mm/yyyy"),
    (datetime.datetime(2024, 3, 1, 9, 30), "yyyy-mm-dd hh:mm"),
    (datetime.time(9, 30), "hh:mm"),
    (True, "General"),
    ("TRUE", "General"),
    ("#N/A", "General"),
    (" padded ", "General"),
    ("two\nlines", "General"),
]


@pytest.fixture
def study(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["tax", "kept"])
    for line, (value, number_format) in enumerate(CELLS, 2):
        book.active.append([0.3, value])
        book.active.cell(line, 2).number_format = number_format
    book.save(tmp_path / "in.xlsx")
    return pc.batch("leland", tmp_path / "in.xlsx", workers=1)


def second_column(path):
    return [(cell.value, cell.data_type, cell.number_format) for cell in openpyxl.load_workbook(path).active["B"]]


def test_from_workbook_to_workbook(study, tmp_path):
    study.save(tmp_path / "out.xlsx")
    assert second_column(tmp_path / "out.xlsx") == second_column(tmp_path / "in.xlsx")


def test_from_workbook_to_text_and_to_hdf5(study, tmp_path):
    wanted = ["001690", "12345-6789", "001690", "1690", "0.125", "1234.5", "1e-300", "-0.25", "2024-03-01"]
    wanted += ["2024-03-01 09:30:00", "09:30:00", "TRUE", "TRUE", "#N/A", " padded ", "two\nlines"]
    study.save(tmp_path / "out.csv")
    study.save(tmp_path / "out.h5")
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as stream:
        assert [row["kept"] for row in csv.DictReader(stream)] == wanted
    assert pc.load(tmp_path / "out.h5")["kept"].values.tolist() == wanted


def test_numbers_that_a_workbook_cannot_hold_are_written_as_text(tmp_path):
    kept = [math.inf, -math.inf, 12345678901234567890, 10**400, fractions.Fraction(1, 4), 123456789012, math.nan]
    pc.batch("leland", {"tax": [0.3] * len(kept), "kept": kept}, workers=1).save(tmp_path / "out.xlsx")
    found = [value for value, _, _ in second_column(tmp_path / "out.xlsx")[1:]]
    assert found == ["inf", "-inf", "12345678901234567890", str(10**400), 0.25, 123456789012, None]
    with zipfile.ZipFile(tmp_path / "out.xlsx") as archive:
        numbers = re.findall(r't="n"[^>]*><v>([^<]*)', archive.read("xl/worksheets/sheet1.xml").decode())
    assert len(numbers) > len(kept)
    assert all(re.fullmatch(r"-?\d+(\.\d+)?(e[+-]\d+)?", number) for number in numbers)


@pytest.mark.parametrize(
    ("kept", "wanted"),
    [
        (pd.Series([7, pd.NA], dtype="Int64"), [7, None]),
        (pd.to_datetime(["2024-03-01", None]), [datetime.datetime(2024, 3, 1), None]),
        (np.array(["2024-03-01", "NaT"], dtype="datetime64[ns]"), [datetime.datetime(2024, 3, 1), None]),
        (pd.to_datetime(["2024-03-01"] * 2, utc=True), ["2024-03-01 00:00:00+00:00"] * 2),
        ([datetime.date(1850, 1, 1), "007"], ["1850-01-01", "007"]),
    ],
    ids=["missing", "timestamps", "nanoseconds", "time zone", "before 1900"],
)
def test_from_a_dataframes_columns(kept, wanted, tmp_path):
    pc.batch("leland", {"tax": [0.3, 0.3], "kept": kept}, workers=1).save(tmp_path / "out.xlsx")
    assert [value for value, _, _ in second_column(tmp_path / "out.xlsx")[1:]] == wanted


def test_from_text_to_text_and_to_a_workbook(tmp_path):
    kept = ["001690", "1.10", "1e5", "-", "+44 20 7946 0000", '="007"', "12345678901234567", "-0", "2.5"]
    with (tmp_path / "in.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows([["tax", "kept"], *([0.3, cell] for cell in kept)])
    study = pc.batch("leland", tmp_path / "in.csv", workers=1)
    study.save(tmp_path / "out.csv")
    study.save(tmp_path / "out.xlsx")
    assert [row["kept"] for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())] == kept
    assert [value for value, _, _ in second_column(tmp_path / "out.xlsx")[1:]] == [*kept[:-1], 2.5]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("firm;tax\r\nSociété, SA;0,25\r\n", "cp1252"),
        ("\ufeffsep=;\nfirm;tax\nSociété, SA;0,25\n", "utf-8"),
        ("\ufefffirm\ttax\r\nSociété, SA\t0.25\r\n", "utf-16-le"),
        ('firm;tax\n"two\nlines";0.25\n', "utf-8"),
    ],
)
@pytest.mark.parametrize("saved_between", [False, True])
def test_a_table_is_written_back_in_its_own_style(text, encoding, saved_between, tmp_path):
    (tmp_path / "in.csv").write_bytes(text.encode(encoding))
    study = pc.batch("leland", tmp_path / "in.csv", workers=1)
    if saved_between:
        study.save(tmp_path / "batch.h5")
        study = pc.load(tmp_path / "batch.h5")
    study.save(tmp_path / "out.csv", same_style=True)
    delimiter, mark = "\t" if "\t" in text else ";", "," if "0,25" in text else "."
    written = (tmp_path / "out.csv").read_bytes().decode(encoding)
    boundary = str(study["default_boundary"].item()).replace(".", mark)
    assert f"25{delimiter}{delimiter}{boundary}{delimiter}" in written
    # Without the columns that were added, it is the file that was read.
    assert re.sub(f"(?<=tax|.25){delimiter}(error)?{delimiter}[^\r\n]*", "", written) == text


def test_a_code_page_that_lacks_a_character_gives_way_to_unicode(tmp_path):
    (tmp_path / "in.csv").write_bytes("firm;tax\né;0,25\n".encode("cp1252"))
    study = pc.batch({**pc.run("regime-rollover").spec, "report": {}}, tmp_path / "in.csv", workers=1)
    spec = {"model": "regime-rollover", "parameters": study.spec["parameters"] | {"regimes": ["рост", "спад"]}}
    with pytest.warns(UserWarning, match="written as UTF-8"):
        pc.batch(spec, tmp_path / "in.csv", workers=1).save(tmp_path / "out.csv", same_style=True)
    assert ";debt_рост;" in (tmp_path / "out.csv").read_text(encoding="utf-8-sig")


def test_a_style_that_cannot_be_followed_is_not_passed_over(tmp_path):
    with pytest.warns(UserWarning, match="no text file's style"):
        pc.batch("leland", {"tax": [0.3]}, workers=1).save(tmp_path / "out.csv", same_style=True)
    with pytest.raises(pc.InputError, match="only to a batch"):
        pc.sensitivity("leland", "tax").save(tmp_path / "out.csv", same_style=True)
