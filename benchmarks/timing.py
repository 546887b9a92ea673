"""Measuring one job: its time, its error, its memory, and the share of its time spent in linear algebra."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple
from unittest import mock

import numpy as np

from pdecredit.linear.block_lu import BlockLU
from pdecredit.linear.matrix import LU


class Point(NamedTuple):
    """One setting on a work-precision curve."""

    setting: str
    seconds: float
    error: float
    job: Callable


def _once(job, clock):
    started = clock()
    job()
    return clock() - started


def seconds(job, budget=1.0, clock=time.process_time):
    """The best time of at least two calls, repeated for about `budget` seconds."""
    times = []
    while len(times) < 2 or sum(times) < budget:
        times.append(_once(job, clock))
    return min(times)


def point(setting, job, error_of, budget=0.2):
    return Point(setting, seconds(job, budget), float(error_of(job())), job)


def race(first, second, budget=5.0):
    """The best times of two jobs run in turns, so that a change in the machine's load falls on both alike."""
    turns, started = [], time.process_time()
    while len(turns) < 2 or time.process_time() - started < budget:
        turns.append([seconds(job, 0.05) for job in (first, second)])
    return tuple(np.min(turns, axis=0).tolist())


def cheapest(points, error):
    return min((found for found in points if found.error <= error), key=lambda found: found.seconds)


def megabytes(job):
    """The peak of what the job allocates."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def linear_algebra_share(job):
    """The share of a job's time in factorising and solving."""
    spent, depth = 0.0, 0

    def timed(function):
        def call(*arguments):
            nonlocal spent, depth
            started, depth = time.perf_counter(), depth + 1
            try:
                return function(*arguments)
            finally:
                depth -= 1
                spent += (time.perf_counter() - started) * (depth == 0)

        return call

    def patched(kind):
        return mock.patch.multiple(kind, **{name: timed(getattr(kind, name)) for name in ("__init__", "solve")})

    with patched(LU), patched(BlockLU):
        started = time.perf_counter()
        while time.perf_counter() - started < 0.5:
            job()
        return spent / (time.perf_counter() - started)


def shell_seconds(*arguments):
    """A fresh process, from start to exit, by the wall clock."""
    command = [sys.executable, "-m", "pdecredit", *arguments]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), 2.0, time.perf_counter)
