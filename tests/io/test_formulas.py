"""A formula in a workbook is priced at its result, or not at all."""

import re
import warnings
import zipfile

import openpyxl
import pytest

import pdecredit as pc

CALCULATED = '<calcPr calcId="191029"/>'
NOT_CALCULATED = [
    '<calcPr calcId="124519" fullCalcOnLoad="1"/>',
    "<calcPr fullCalcOnLoad='true'/>",
    '<calcPr calcMode="manual" calcOnSave="0"/>',
    '<calcPr calcCompleted="0"/>',
]
ZERO = "<f>3/100</f><v>0</v>"


@pytest.fixture
def priced(tmp_path):
    """Price a workbook with this content in the cells of its `payout` column, and these calculation settings."""

    def price(contents, settings, column="payout"):
        book = openpyxl.Workbook()
        for row in [["tax", column], *([0.3, 777] for _ in contents)]:
            book.active.append(row)
        book.save(tmp_path / "plain.xlsx")
        cells = iter(contents)
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as source, zipfile.ZipFile(tmp_path / "in.xlsx", "w") as target:
            for name in source.namelist():
                text = re.sub("<v>777</v>", lambda _: next(cells), source.read(name).decode())
                target.writestr(name, re.sub("<calcPr[^>]*>", settings, text))
        return pc.batch("leland", tmp_path / "in.xlsx", workers=1)

    return price


def debt(payout):
    return pytest.approx(float(pc.run(pc.models.Leland(tax=0.3, payout=payout))["debt"]), rel=1e-5)


@pytest.mark.parametrize("settings", NOT_CALCULATED)
def test_a_zero_that_stands_in_for_a_result_fails_its_row(priced, settings):
    study = priced([ZERO, "<v>0</v>"], settings)
    assert "line 2, column 'payout': '=3/100' is a formula with no saved result" in study["error"].values[0]
    assert study["debt"].values[1] == debt(0.0)


def test_a_column_that_was_never_calculated_is_refused(priced):
    with pytest.raises(pc.InputError, match="no saved result; open the workbook"):
        priced([ZERO, "<f>4/100</f><v/>"], NOT_CALCULATED[0])


@pytest.mark.parametrize(
    "contents",
    [
        ['<f t="array" ref="B2:B3">A2:A3/10</f><v>0</v>', "<v>0</v>"],
        ['<f t="shared" ref="B2:B3" si="0">A2/10</f><v>0</v>', '<f t="shared" si="0"/><v>0</v>'],
    ],
    ids=["array", "shared"],
)
def test_so_is_every_cell_that_one_formula_fills(priced, contents):
    study = priced([*contents, "<v>0</v>"], NOT_CALCULATED[0])
    assert ["no saved result" in reason for reason in study["error"].values] == [True, True, False]


@pytest.mark.parametrize("settings", [CALCULATED, "", '<calcPr fullCalcOnLoad="0"/>'])
def test_a_calculated_result_is_used_even_if_it_is_zero(priced, settings):
    with warnings.catch_warnings(action="error", category=UserWarning):
        study = priced(["<f>1-1</f><v>0</v>", "<f>3/100</f><v>0.03</v>"], settings)
    assert study["debt"].values.tolist() == [debt(0.0), debt(0.03)]


def test_a_result_that_may_be_stale_is_used_with_a_warning(priced):
    with pytest.warns(UserWarning, match="column 'payout' may be out of date"):
        assert priced(["<f>3/100</f><v>0.03</v>"], NOT_CALCULATED[0])["debt"].item() == debt(0.03)


def test_a_formula_that_only_passes_through_is_not_turned_into_zero(priced):
    assert priced([ZERO], NOT_CALCULATED[0], column="yield")["yield"].item() == "=3/100"
