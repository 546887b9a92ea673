import os
import signal
import subprocess
import sys
import time

import pytest
import xarray as xr

import pdecredit as pc

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")]

SPEC = 'model = "leland"\n[sweep]\ncoupon = {start = 4, stop = 8, count = 400}\n'


@pytest.mark.parametrize("ending", ["kill -9", "Ctrl-C"])
def test_a_sweep_that_is_ended_resumes_to_the_same_result(pdecredit, tmp_path, ending):
    (tmp_path / "spec.toml").write_text(SPEC)
    journal = tmp_path / "s.h5.unfinished"
    command = [sys.executable, "-m", "pdecredit", "sweep", "spec.toml", "--out", "s.h5", "--workers", "2"]

    def hear_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True, preexec_fn=hear_interrupts) as sweep:
        while sweep.poll() is None and not (journal.exists() and journal.stat().st_size > 4_000):
            time.sleep(0.01)
        if ending == "Ctrl-C":
            os.killpg(sweep.pid, signal.SIGINT)
        else:
            sweep.kill()
        messages = sweep.communicate(timeout=120)[1].decode()  # the pipe closes once the workers have ended too
    assert sweep.returncode == (130 if ending == "Ctrl-C" else -signal.SIGKILL)
    assert "Traceback" not in messages
    assert not (tmp_path / "s.h5").exists()
    assert "unfinished" in pdecredit("sweep spec.toml --out s.h5", 2).stderr
    pdecredit("sweep spec.toml --out s.h5 --resume --workers 2")
    xr.testing.assert_identical(pc.load("s.h5").to_xarray(), pc.sweep("spec.toml", workers=1).to_xarray())
    assert not journal.exists()
