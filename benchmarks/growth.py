"""Time and memory at ten times the usual nodes and horizons."""

from functools import partial

import numpy as np

import pdecredit as pc
from benchmarks.races import spec
from benchmarks.rollover_peers import PARAMETERS
from benchmarks.timing import megabytes, seconds


def _with_nodes(space):
    return {"model": "regime-rollover", "parameters": PARAMETERS, "numerics": {"space": space}}


def _with_horizons(count):
    return spec("regime-rollover", 1e-6, PARAMETERS, np.geomspace(0.5, 30, count))


def rows():
    cases = {
        "Nodes (`space` 3 and 30, each with its finer rung)": (_with_nodes(3), _with_nodes(30)),
        "Horizons (11 and 110, unevenly spaced, at 1e-6)": (_with_horizons(11), _with_horizons(110)),
    }
    for name, specs in cases.items():
        jobs = [partial(pc.run, case) for case in specs]
        yield name, *(f"{1e3 * seconds(job):,.1f} ms, {megabytes(job):.1f} MB" for job in jobs)
