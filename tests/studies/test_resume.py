import pytest
import xarray as xr

import pdecredit as pc

OVER = {"coupon": {"start": 4, "stop": 8, "count": 16}}


class Firm(pc.models.Leland):
    pass


@pytest.fixture
def solved(monkeypatch):
    """The coupons that `Firm` has solved for. Ctrl-C arrives during the ninth case."""
    coupons = []

    def values(self, request):
        coupons.append(self.coupon)
        if len(coupons) == 9:
            raise KeyboardInterrupt
        return pc.models.Leland.values(self, request)

    monkeypatch.setattr(Firm, "values", values)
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
    assert len(solved) == 9 + 1 + 8  # one finished case is solved again, as a check on the model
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
    monkeypatch.setattr(Firm, "problem", lambda self, coupon: pc.models.Leland.problem(self, 1.01 * coupon))
    with pytest.raises(pc.InputError, match="no longer gives"):
        pc.sweep(Firm, OVER, out=out, resume=True, workers=1)
    assert {path: path.read_bytes() for path in out.parent.iterdir()} == kept


def test_two_sweeps_cannot_write_one_file(out):
    fcntl = pytest.importorskip("fcntl")
    with journal(out).open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(pc.InputError, match="another sweep"):
            pc.sweep(Firm, OVER, out=out, resume=True, workers=1)
    assert journal(out).exists()
