import pytest
import xarray as xr

import pdecredit as pc

OVER = {"coupon": {"start": 4, "stop": 8, "count": 16}}


class Firm(pc.models.Leland):
    pass


@pytest.fixture
def solved(monkeypatch):
    """The coupons that have been solved for. Ctrl-C arrives during the ninth case."""
    coupons = []

    def interrupted(spec, guess):
        coupons.append(spec.parameters["coupon"])
        if len(coupons) == 9:
            raise KeyboardInterrupt
        return pc.run(spec, guess=guess)

    monkeypatch.setattr("pdecredit.studies.cases.run_from", interrupted)
    return coupons


@pytest.fixture
def out(tmp_path, solved):
    with pytest.raises(KeyboardInterrupt):
        pc.sweep(Firm, OVER, out=tmp_path / "sweep.h5", workers=1)
    return tmp_path / "sweep.h5"


def journal(out):
    return out.with_name("sweep.h5.unfinished")


def test_resuming_keeps_the_finished_cases_and_gives_the_same_result(out, solved):
    resumed = pc.sweep(Firm, OVER, out=out, resume=True, workers=1)
    assert len(solved) == 9 + 4 + 8  # two finished chunks are solved again, as a check on the model
    xr.testing.assert_identical(resumed.to_xarray(), pc.sweep(Firm, OVER, workers=1).to_xarray())
    assert list(out.parent.iterdir()) == [out]
    assert pc.sweep(Firm, OVER, out=out, resume=True, workers=1).to_dict() == resumed.to_dict()


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-7], lambda data: data[:30], lambda data: data[:-300] + bytes(4096)]
)
def test_a_torn_journal_loses_only_its_tail(out, damage):
    journal(out).write_bytes(damage(journal(out).read_bytes()))
    resumed = pc.sweep(Firm, OVER, out=out, resume=True, workers=1)
    xr.testing.assert_identical(resumed.to_xarray(), pc.sweep(Firm, OVER, workers=1).to_xarray())


def test_unfinished_work_is_not_thrown_away_or_shown_as_a_result(out):
    kept = journal(out).read_bytes()
    with pytest.raises(pc.InputError, match="unfinished sweep"):
        pc.sweep(Firm, OVER, out=out, workers=1)
    with pytest.raises(pc.InputError, match="unfinished"):
        pc.load(out)
    assert journal(out).read_bytes() == kept


@pytest.mark.parametrize("finished", [False, True])
def test_another_spec_or_changed_code_is_refused(out, finished, monkeypatch):
    if finished:
        pc.sweep(Firm, OVER, out=out, resume=True, workers=1)
    kept = {path: path.read_bytes() for path in out.parent.iterdir()}
    for spec, over in [
        (Firm(tax=0.3), OVER),
        (Firm, {"coupon": [4]}),
        ({"model": Firm, "numerics": {"tol": 1e-7}}, OVER),
    ]:
        with pytest.raises(pc.InputError, match="another spec"):
            pc.sweep(spec, over, out=out, resume=True, workers=1)
    monkeypatch.setattr(Firm, "problem", lambda self: pc.models.Leland.problem(self.replace(coupon=1.01 * self.coupon)))
    with pytest.raises(pc.InputError, match="no longer gives"), pytest.warns(UserWarning, match="every saved case"):
        pc.sweep(Firm, OVER, out=out, resume=True, workers=1)
    assert {path: path.read_bytes() for path in out.parent.iterdir()} == kept


def edited_at(coupon, factor):
    """`Firm`, with its coupon multiplied in one case alone. A factor of 0 makes that case fail."""

    def problem(self):
        return pc.models.Leland.problem(self.replace(coupon=self.coupon * (factor if self.coupon == coupon else 1)))

    return problem


@pytest.mark.filterwarnings("ignore:.*every saved case")
@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("factor", [1.001, 0])
def test_an_edit_that_changes_any_one_saved_case_is_refused(out, solved, finished, factor, monkeypatch):
    coupons = solved[:8]
    if finished:
        pc.sweep(Firm, OVER, out=out, resume=True, workers=1)
    for coupon in coupons:
        monkeypatch.setattr(Firm, "problem", edited_at(coupon, factor))
        with pytest.raises(pc.InputError, match=f"no longer gives what was saved for coupon = {coupon};"):
            pc.sweep(Firm, OVER, out=out, resume=True, workers=1)


@pytest.mark.filterwarnings("ignore:.*every saved case")
def test_an_edit_that_changes_no_saved_case_is_taken_up_and_so_is_noticed_if_undone(out, solved, monkeypatch):
    def no_room(*arguments, **options):
        raise pc.InputError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(Firm, "problem", edited_at(6.4, 2))
        patch.setattr("pdecredit.io.hdf5.write", no_room)
        with pytest.raises(pc.InputError, match="disk is full; the cases are kept"):
            pc.sweep(Firm, OVER, out=out, resume=True, workers=1)
    with pytest.raises(pc.InputError, match=r"saved for coupon = 6\.4;"):
        pc.sweep(Firm, OVER, out=out, resume=True, workers=1)


def test_a_change_in_what_the_model_reads_is_noticed_in_the_last_cases(tmp_path):
    shield, out, over = tmp_path / "shield.txt", tmp_path / "sweep.h5", {"tax": [0.0, 0.1, 0.2, 0.3]}

    def problem(tax=0.0):
        return pc.models.Leland(tax=tax * float(shield.read_text())).problem()

    spec = {"model": problem, "report": {"at": 100}}
    shield.write_text("0.5")
    pc.sweep(spec, over, out=out, workers=1)
    shield.write_text("1.0")
    with pytest.raises(pc.InputError, match="no longer gives"):
        pc.sweep(spec, over, out=out, resume=True, workers=1)


def test_a_sweep_to_a_table_resumes(tmp_path, solved):
    with pytest.raises(KeyboardInterrupt):
        pc.sweep(Firm, OVER, out=tmp_path / "resumed.csv", workers=1)
    pc.sweep(Firm, OVER, out=tmp_path / "resumed.csv", resume=True, workers=1)
    pc.sweep(Firm, OVER, out=tmp_path / "whole.csv", workers=1)
    assert (tmp_path / "resumed.csv").read_text() == (tmp_path / "whole.csv").read_text()


def test_two_sweeps_cannot_write_one_file(out):
    fcntl = pytest.importorskip("fcntl")
    with journal(out).open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(pc.InputError, match="another sweep"):
            pc.sweep(Firm, OVER, out=out, resume=True, workers=1)
    assert journal(out).exists()
