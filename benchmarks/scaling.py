"""Sweeps and batches at scale. Each run is a fresh command, so its time includes start-up and writing the file.

Needs a POSIX system, and for the speed-up two idle cores.
"""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

_HORIZONS = [0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30]
_TAX_RATES = 10
# A child's peak memory starts at its parent's, so the command is started from a small interpreter.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    """`megabytes` is the peak resident memory of the largest process."""

    seconds: float
    megabytes: float


def _cost(*arguments: object) -> Cost:
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "pdecredit", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"pdecredit {arguments[0]} failed: {done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return Cost(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


def sweep_cost(cases: int, workers: int) -> Cost:
    """A sweep of `chen-xu-yang` over tax and principal. `cases` is a multiple of 10."""
    import xarray as xr

    with tempfile.TemporaryDirectory() as folder:
        spec, out = Path(folder, "sweep.toml"), Path(folder, "sweep.h5")
        spec.write_text(
            'model = "chen-xu-yang"\n[sweep]\n'
            f"tax = {{start = 0.1, stop = 0.3, count = {_TAX_RATES}}}\n"
            f"principal = {{start = 4, stop = 12, count = {cases // _TAX_RATES}}}\n"
        )
        cost = _cost("sweep", spec, "--out", out, "--workers", workers)
        with xr.open_dataset(out, engine="h5netcdf") as saved:
            if (solved := int((saved["failure"] == "").sum())) != cases:
                raise RuntimeError(f"only {solved} of {cases} cases were solved")
    return cost


def sweep_scaling(cases: int = 10_000) -> dict[str, float]:
    """The speed-up on two cores, and the peak memory beside that of a tenth of the cases."""
    # In this order, a steady drift in the machine's speed cancels from the ratio.
    before, one, after = (sweep_cost(cases, workers) for workers in (2, 1, 2))
    two = Cost((before.seconds + after.seconds) / 2, max(before.megabytes, after.megabytes))
    tenth = sweep_cost(cases // 10, 2)
    return {
        "seconds_on_one_core": one.seconds,
        "seconds_on_two_cores": two.seconds,
        "speed_up": one.seconds / two.seconds,
        "megabytes": two.megabytes,
        "megabytes_for_a_tenth": tenth.megabytes,
    }


def batch_cost(rows: int = 100_000, firms: int = 500, workers: int = 2) -> Cost:
    """`stochastic-debt` curves of 11 horizons, from CSV to CSV, for made-up firms whose rows differ in leverage."""
    random = np.random.default_rng(0)
    volatility, payout, target = random.uniform([0.15, 0.02, -1.5], [0.35, 0.07, -0.7], (firms, 3)).round(4).T
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "firms.csv")
        with table.open("w", newline="") as stream:
            writer = csv.writer(stream)
            writer.writerow(["firm", "leverage", "volatility", "payout", "target"])
            for row, leverage in enumerate(random.uniform(0.05, 0.9, rows).round(6)):
                firm = row % firms
                writer.writerow([f"firm {firm}", leverage, volatility[firm], payout[firm], target[firm]])
        options = "--set", f"horizons={_HORIZONS}", "--out", Path(folder, "priced.csv"), "--workers", workers
        return _cost("batch", "stochastic-debt", table, *options)


if __name__ == "__main__":
    print(sweep_scaling())
    print(batch_cost())
