import os
import runpy
import signal
import sys
import warnings
from importlib import import_module

import pytest
import xarray as xr

import pdecredit as pc
from tests.gallery.test_in_studies import FIXED_POINTS, SCRIPTS

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
        yield cluster.scheduler_address


def test_a_sweep_survives_a_worker_that_is_killed_midway(scheduler, tmp_path):
    here, victim = os.getpid(), tmp_path / "victim"

    class Fatal(pc.models.Leland):
        def values(self, request):
            if self.coupon == 6 and os.getpid() != here and not victim.exists():
                victim.write_text(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
            return super().values(request)

    over = {"coupon": {"start": 4, "stop": 8, "count": 81}}
    remote = pc.sweep(Fatal, over, out=tmp_path / "sweep.h5", scheduler=scheduler)
    assert victim.exists()
    xr.testing.assert_identical(remote.to_xarray(), pc.sweep(Fatal, over, workers=1).to_xarray())


def test_a_batch_runs_on_the_cluster(scheduler):
    firms = {"asset_value": [70, 80, 90] * 2, "volatility": [0.2] * 3 + [0.3] * 3}
    remote = pc.batch("leland", firms, scheduler=scheduler)
    assert (remote["error"] == "").all()
    xr.testing.assert_identical(remote.to_xarray(), pc.batch("leland", firms, workers=1).to_xarray())


def test_each_warning_on_a_workers_threads_reaches_the_caller_once(scheduler):
    class Noisy(pc.models.Leland):
        def values(self, request):
            warnings.warn("in every case", stacklevel=1)
            warnings.warn(f"coupon {self.coupon:g}", FutureWarning, stacklevel=1)
            return super().values(request)

    with pytest.warns(Warning) as caught:
        pc.sweep(Noisy, {"coupon": list(range(1, 13))}, scheduler=scheduler)
    heard = [(str(item.message), item.category) for item in caught if item.category in (UserWarning, FutureWarning)]
    assert sorted(heard) == sorted(
        [("in every case", UserWarning), *((f"coupon {n}", FutureWarning) for n in range(1, 13))]
    )


def test_a_function_goes_with_the_modules_that_only_the_caller_has(scheduler, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def after_tax(coupon):\n    return 0.65 * coupon\n")
    (tmp_path / "firm.py").write_text(
        "import only_here\nimport pdecredit as pc\ndef problem(coupon=1.0):\n"
        "    return pc.models.Leland(tax=0, coupon=only_here.after_tax(coupon)).problem()\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    spec = {"model": runpy.run_path(str(tmp_path / "firm.py"))["problem"], "report": {"at": 100}}
    remote = pc.sweep(spec, {"coupon": [4, 8]}, scheduler=scheduler)
    del sys.modules["only_here"]
    assert remote["lower_boundary"].values == pytest.approx([32.5, 65])


@pytest.mark.parametrize("name", sorted(SCRIPTS - FIXED_POINTS.keys()))
def test_each_gallery_function_runs_on_the_cluster(scheduler, name):
    problem = import_module(f"examples.{name}").problem
    state = problem().state
    spec, over = {"model": problem, "numerics": {"tol": 1e-3}}, {state.name: [state.start, 1.1 * state.start]}
    remote = pc.sweep(spec, over, scheduler=scheduler)
    assert (remote["failure"] == "").all()
    xr.testing.assert_identical(remote.to_xarray(), pc.sweep(spec, over, workers=1).to_xarray())


@pytest.mark.parametrize(("name", "function"), FIXED_POINTS.items())
def test_each_fixed_point_of_the_gallery_runs_on_the_cluster(scheduler, name, function):
    spec = {"model": getattr(import_module(f"examples.{name}"), function), "numerics": {"tol": 1e-2}}
    remote = pc.sweep(spec, {"rate": [0.06]}, scheduler=scheduler)
    assert (remote["failure"] == "").all()
    xr.testing.assert_identical(remote.to_xarray(), pc.sweep(spec, {"rate": [0.06]}, workers=1).to_xarray())
    priced = pc.batch(spec, {"rate": [0.06]}, scheduler=scheduler)
    assert (priced["equity"].values[0] == remote["equity"].values[0]).all()


def test_a_scheduler_that_does_not_answer_is_named():
    import socket

    import dask

    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(pc.InputError, match="cannot reach the scheduler"):
            pc.sweep("leland", {"tax": [0.2]}, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
