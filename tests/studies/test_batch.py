import csv

import numpy as np
import pytest

import pdecredit as pc
from pdecredit.closed_form import leland_values


def priced(tmp_path, text, spec="leland"):
    (tmp_path / "firms.csv").write_text(text, encoding="utf-8")
    pc.batch(spec, tmp_path / "firms.csv", workers=1).save(tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_each_row_matches_the_closed_form_and_keeps_its_other_columns(tmp_path):
    text = "Id;Asset Value;Volatility\n007;90;20%\nÉ/$;120;0,3\n=1+1;70;0,2\nb;40;0,2\nc;90;0,2\nd;150;0,2\n"
    rows = priced(tmp_path, text, {"model": "leland", "report": {"horizons": [1, 5]}})
    assert [row["Id"] for row in rows] == ["007", "É/$", "'=1+1", "b", "c", "d"]
    for row, volatility in zip(rows, [0.2, 0.3, 0.2, 0.2, 0.2, 0.2], strict=True):
        terms = {"rate": 0.06, "tax": 0.35, "recovery": 0.5, "coupon": 6.5, "horizons": [5]}
        exact = leland_values(volatility=volatility, asset_value=float(row["Asset Value"]), **terms)
        assert row["error"] == ""
        for column, wanted in [("debt", exact.debt), ("default_probability_q_5y", exact.default_probability_q)]:
            assert abs(float(row[column]) - wanted.item()) <= 3 * float(row[f"{column}_error"]) + 1e-13


def test_a_bad_row_gets_its_reason_and_the_others_are_priced(tmp_path):
    rows = priced(tmp_path, "asset_value,tax\n100,0.3\n-5,0.3\n90,0.3\n80,0.3\n100,abc\n,0.3\n100,\n100,35\n")
    causes = ["", "asset_value must be above 0", "", "", "line 6", "empty", "empty", "tax must be"]
    for row, cause in zip(rows, causes, strict=True):
        assert cause in row["error"]
        assert bool(row["error"]) == bool(cause) == (row["equity"] == "")


def test_rows_that_differ_only_in_the_state_share_a_solve(formula):
    solves = []
    model = formula(y=lambda m, request: solves.append(m.a) or m.a * request.at)
    x, a = np.arange(1.0, 201), np.tile([2.0, 3.0], 100)
    assert pc.batch(model, {"x": x, "a": a}, workers=1)["y"].values.tolist() == (a * x).tolist()
    assert solves == [2, 2, 3, 3]  # each with the second solve that shows it can be shared


def test_a_problem_that_depends_on_the_current_state_is_solved_for_each():
    spec, states = {"model": "he-xiong", "parameters": {"principal": "par"}}, [100, 110, 130]
    study = pc.batch(spec, {"asset_value": states}, workers=1)
    alone = [pc.run(pc.models.HeXiong(principal="par", asset_value=state))["principal"] for state in states]
    assert study["principal"].values.tolist() == list(map(float, alone))
    assert np.ptp(study["principal"].values) > 0.1


def test_a_value_that_mixes_the_states_is_not_shared(formula):
    study = pc.batch(formula(y=lambda _, request: request.at.sum()), {"x": [1, 2, 3, 4]}, workers=1)
    assert study["y"].values.tolist() == [1, 2, 3, 4]


def test_one_unsolvable_state_does_not_spoil_its_firm(formula):
    def refuse_seven(_, request):
        if 7 in request.at:
            raise pc.SolveError("no answer at 7")
        return request.at

    study = pc.batch(formula(y=refuse_seven), {"x": range(1, 21)}, workers=1)
    assert study.to_dict()["values"]["y"] == [None if x == 7 else x for x in range(1, 21)]
    assert study["error"].values[6] == "no answer at 7"
    assert not study["bad_input"].any()


def test_equity_volatility_is_unlevered_at_each_rows_leverage():
    spec, leverage = {"model": "black-cox", "report": {"horizons": [5]}}, [0.2, 0.4, 0.6]
    study = pc.batch(spec, {"leverage": leverage, "equity_volatility": [0.4] * 3}, workers=1)
    for row, state in enumerate(leverage):
        alone = pc.run(spec | {"parameters": {"leverage": state, "equity_volatility": 0.4}})
        assert study["credit_spread"].values[row, 0] == pytest.approx(alone["credit_spread"].value.item(), abs=3e-6)


def test_cells_hold_words_lists_and_entries(tmp_path):
    (row,) = priced(tmp_path, 'coupon_rate,maturity,growth.B\nPar,"[6, 4]",1%\n', "chen-xu-yang")
    alone = pc.run(pc.models.ChenXuYang(coupon_rate="par", maturity=[6, 4], growth=[0.062, 0.01]))
    assert (row["input_coupon_rate"], float(row["coupon_rate"])) == ("Par", float(alone["coupon_rate"]))
    assert float(row["debt_B"]) == alone["debt"].value[1, 0]


def test_an_output_can_be_priced_again(tmp_path):
    priced(tmp_path, "asset_value,equity,row\n100,5,a\n")
    (row,) = priced(tmp_path, (tmp_path / "out.csv").read_text())
    assert row["input_equity"] == "5"
    assert row["input_input_equity"] == row["equity"] != ""


def test_a_column_that_nearly_names_a_parameter_is_pointed_out():
    study = pc.batch("leland", {"tax": [0.3], "volatilty": [0.4]}, workers=1)
    assert "is it meant to be 'volatility'?" in study.summary()


def test_a_row_of_totals_is_pointed_out():
    study = pc.batch("leland", {"firm": ["a", "Total"], "coupon": [3, 3]}, workers=1)
    assert "'Total', was taken for a firm" in study.summary()


def test_the_input_is_never_overwritten(tmp_path):
    (path := tmp_path / "firms.csv").write_text("tax\n0.3\n")
    with pytest.raises(pc.InputError, match="input file"):
        pc.batch("leland", path, workers=1).save(path)
    assert path.read_text() == "tax\n0.3\n"


@pytest.mark.parametrize(
    ("spec", "firms", "cause"),
    [
        ("leland", {"name": ["a"]}, "no column is named after a parameter"),
        ("leland", {"tax": []}, "no rows"),
        ("leland", {"tax": [0.1], "rate": [0.1, 0.2]}, "same length"),
        ("leland", [1, 2], "must be the path"),
        ({"model": "leland", "parameters": {"rate": -1}}, {"tax": [0.1]}, "rate must be"),
    ],
)
def test_a_fault_that_is_not_in_a_row_stops_the_batch(spec, firms, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.batch(spec, firms, workers=1)


def test_columns_that_mix_numbers_and_text_are_saved_as_hdf5(tmp_path):
    firms = {"firm": [7.5, "É/$"], "tax": [0.3, "25%"], "coupon": [5.0, 6.0]}
    study = pc.batch("leland", firms, workers=1)
    study.save(tmp_path / "out.h5")
    saved = pc.load(tmp_path / "out.h5").to_dict()
    assert saved["columns"] == {"firm": ["7.5", "É/$"], "tax": ["0.3", "25%"], "coupon": ["5.0", "6.0"]}
    assert saved["values"] == study.to_dict()["values"]
