"""A checked request for paths, and all that they may read from the solution."""

import copy
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.credit.process import Process
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import InputError
from pdecredit.limits import MAX_HORIZON
from pdecredit.mesh.layout import Layout
from pdecredit.problem.dynamics import GeometricBrownian
from pdecredit.problem.queries import checked_at
from pdecredit.problem.regimes import rate_parts
from pdecredit.problem.view import At, State
from pdecredit.solution.solution import Solution, process_of

MAX_PATHS = 100_000_000
MAX_STEPS = 1_000_000
_BATCH = 20_000


class Setting:
    """Paths step in a `position`: the log of a geometric state, and the level of any other."""

    def __init__(self, solution: Solution, at: At | None, regime: str | int, measure: str) -> None:
        if not isinstance(solution, Solution):
            kind = type(solution).__name__
            raise InputError(f"a simulation needs the Solution that solve returns, or a fixed point, not a {kind}")
        self.process = process_of(solution)
        self._cycles: Sequence[Process] = ()
        problem = self.problem = self.process.problem
        self.at, self.measure = checked_at(problem, at), measure
        if len(start := self.at.ravel()) != 1:
            raise InputError(f"at: paths start from one state, not {len(start)}")
        self.process = self.process.covering(start)
        self.start, self.second_start, self.regime = (
            float(start.flat[0]),
            float(start.flat[-1]),
            problem.regimes.index(regime),
        )
        self.dynamics, self.regimes = self.process.stated_dynamics(measure)
        generator, self.varying_rates = rate_parts(self.regimes)
        self.switching = generator - np.diag(generator.diagonal())
        self.in_logs = isinstance(self.dynamics, GeometricBrownian)
        low, high = problem.state.limits
        if problem.state.positive:  # a floor keeps logs finite, and a step in levels from passing zero
            low = max(low, self.start * (1e-100 if self.in_logs else 1e-12))
        self.limits = self.position(np.array([low, high]))
        solved = self.process.solved
        self.candidate: Candidate | None = None if solved is None else solved.covering(start).main
        self.layout = (
            self.process.layout_at(0.0) if self.candidate is None or self.process.moving else self.candidate.mesh.layout
        )

    def stacked(self, cycles: Sequence[Process], layout: Layout, switching: Array, first: int) -> "Setting":
        """The same with the regimes of several `cycles` side by side."""
        found = copy.copy(self)
        found._cycles, found.layout, found.switching, found.regime = cycles, layout, switching, first
        return found

    def views(self, x: Array, time: float) -> list[State]:
        """What a function sees in each cycle."""
        return [cycle.state_at(x, time) for cycle in self._cycles] or [self.state_at(x, time)]

    def position(self, x: Array) -> Array:
        return np.log(np.maximum(x, 0.0)) if self.in_logs else x

    def level(self, position: Array) -> Array:
        return np.exp(position) if self.in_logs else position

    def state_at(self, x: Array, time: float = 0.0) -> State:
        return (
            self.process.state_at(x, time)
            if self.candidate is None or self.candidate.task.plan.stepped
            else self.candidate.state_at(x)
        )


def checked_years(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= MAX_HORIZON:
        raise InputError(f"{what} must be a number of years above 0 and at most {MAX_HORIZON:g}, not {value!r}")
    return float(value)


def checked_count(value: Any, what: str, least: int, most: int) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= int(value) <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def schedule(marks: Array, step: float) -> Array:
    """Times from the first mark to the last that include every mark and are at most `step` apart."""
    if (marks[-1] - marks[0]) / step > MAX_STEPS:
        raise InputError(f"a step of {step:g} needs over {MAX_STEPS:,} steps to cover {marks[-1] - marks[0]:g} years")
    pieces = [
        np.linspace(begin, end, max(math.ceil((end - begin) / step - 1e-9), 1) + 1)[1:]
        for begin, end in pairwise(marks)
    ]
    return np.concatenate([marks[:1], *pieces])


def batches(paths: int, seed: int) -> Iterator[tuple[slice, np.random.Generator]]:
    """The paths in lots of a bounded size, each with its own random stream."""
    streams = np.random.SeedSequence(checked_count(seed, "seed", 0, 2**64 - 1))
    for first in range(0, paths, _BATCH):
        yield slice(first, min(first + _BATCH, paths)), np.random.default_rng(streams.spawn(1)[0])
