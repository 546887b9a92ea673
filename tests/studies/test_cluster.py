import os
import signal

import pytest
import xarray as xr

import pdecredit as pc

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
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


def test_a_scheduler_that_does_not_answer_is_named():
    import socket

    import dask

    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(pc.InputError, match="cannot reach the scheduler"):
            pc.sweep("leland", {"tax": [0.2]}, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
