"""A refinement ladder: the resolutions at which a convergence study solves, and solving at them."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE
from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError, unknown_name
from pdecredit.runs.run import run
from pdecredit.runs.spec import Spec
from pdecredit.studies.outcomes import Failure, Outcome, outcome_of
from pdecredit.studies.two_states import Axes

SETTINGS = ("space", "second_space", "time", "reach")

_HELD = {"space": 4.0, "time": 4.0, "reach": 3.0}
_DEFAULT_SPACE = dict.fromkeys((1, 2, 4), (1, 2, 4, 8, 16)) | dict.fromkeys((6, 8), (0.5, 1, 2, 4, 8))
# Two states have the square of the nodes. Whole numbers keep each axis's count of cells in proportion.
_HELD_IN_TWO = {"space": 2.0, "time": 2.0, "reach": 2.0}
_DEFAULT_SPACE_IN_TWO = (1, 2, 3, 4)
_DEFAULT_TIME = (0.25, 0.5, 1, 2, 4)
_FEWEST_LEVELS, _MOST_LEVELS = 3, 50
_SLOW_LEVEL_SECONDS = 5.0


class Level(NamedTuple):
    settings: dict[str, float]
    nodes: float
    seconds: float
    outcome: Outcome | Failure


class Ladder:
    """`refined` holds a list for each setting that rises. The others are held, by default at a fine value.

    With two states, which are given as `axes`, `second_space` follows `space` unless it is stated.
    """

    def __init__(self, spec: Spec, table: Mapping[str, Any], axes: Axes | None, *, is_default: bool = False) -> None:
        for key in table.keys() - set(SETTINGS):
            raise unknown_name("ladder key", key, SETTINGS)
        numerics = spec.build_numerics()
        self.spec, self.order, self._axes = spec, 1 if numerics.scheme == "monotone" else numerics.order, axes
        self.name = "monotone" if self.order == 1 else f"order {self.order}"
        self._stated = {key: value for key in SETTINGS if (value := getattr(numerics, key))} | dict(table)
        self.refined = {key: table[key] for key in SETTINGS if isinstance(table.get(key), list)}
        self._is_default = is_default
        if not self.refined and "space" not in table:
            self._is_default = True
            self.refined = {"space": list(_DEFAULT_SPACE_IN_TWO if axes else _DEFAULT_SPACE[self.order])}
        counts = {len(points) for points in self.refined.values()}
        if len(counts) != 1 or not _FEWEST_LEVELS <= min(counts) <= _MOST_LEVELS:
            raise InputError(
                f"[ladder] needs a list of {_FEWEST_LEVELS} to {_MOST_LEVELS} levels, as in space = [1, 2, 4, 8], "
                "and all its lists must have the same length"
            )
        given = (_HELD_IN_TWO if axes else _HELD) | self._stated | self.refined
        if axes and given.get("second_space") is None:
            given["second_space"] = given["space"]
        self.refined = {key: given[key] for key in SETTINGS if isinstance(given.get(key), list)}
        held = {key: given[key] for key in SETTINGS if key in given}
        self.levels = [held | {key: points[i] for key, points in self.refined.items()} for i in range(min(counts))]
        for settings in self.levels:
            spec.with_numerics(settings).build_numerics()
        for key, points in self.refined.items():
            if None in points or (np.diff(points) <= 0).any():
                raise InputError(f"[ladder] {key} must rise from each level to the next")
        if "reach" in self.refined and numerics.domain is not None:
            raise InputError("[ladder] reach has no effect while [numerics] domain sets the far edges")

    def as_table(self) -> dict[str, Any]:
        """The table that gives this ladder again. A `time` in it would be held on every axis, so none is added."""
        table = self.levels[0] | self.refined
        return {key: table[key] for key in table if key != "time" or key in self._stated or not self._alone()}

    def along_each_axis(self) -> dict[str, "Ladder"]:
        """If this refines both states: a ladder for each alone, and for time, by the name of the axis.

        What is held adds nearly the same error to every level, so it need not be fine. A state is held at the middle
        level, as its nodes shift a little with the other's; none shift with the time step.
        """
        if self._axes is None:
            return {}
        names, ladders = {"space": self._axes.first, "second_space": self._axes.second, "time": "time"}, {}
        for key in self._alone():
            held = self.levels[0 if key == "time" else (len(self.levels) - 1) // 2]
            table = held | {key: self.refined.get(key, list(_DEFAULT_TIME))}
            ladders[names[key]] = Ladder(self.spec, table, self._axes, is_default=self._is_default)
        return ladders

    def _alone(self) -> tuple[str, ...]:
        if self._axes is None or not {"space", "second_space"} <= self.refined.keys():
            return ()
        in_time = self._axes.has_time and ("time" in self.refined or "time" not in self._stated)
        return ("space", "second_space", "time") if in_time else ("space", "second_space")

    @property
    def measure(self) -> str:
        """The setting in which the order is measured."""
        return next(iter(self.refined))

    def log_widths(self) -> Array:
        """The far edges' influence decays exponentially in `reach`, so that decay stands for its width."""
        points = np.array(self.refined[self.measure], dtype=float)
        return -DECAY_TO_FAR_EDGE * points if self.measure == "reach" else -np.log(points)

    def climb(self) -> Iterator[Level]:
        """Solve each level from cold. The default ladder ends early once its levels are slow."""
        self._solve(self.levels[0])  # the first solve also pays for imports and stencils
        for count, settings in enumerate(self.levels, 1):
            yield (level := self._solve(settings))
            if self._is_default and count >= _FEWEST_LEVELS and level.seconds > _SLOW_LEVEL_SECONDS:
                return

    def _solve(self, settings: dict[str, float]) -> Level:
        start, nodes = time.perf_counter(), math.nan
        try:
            result = run(self.spec.with_numerics(settings))
        except (InputError, SolveError) as error:
            return Level(settings, nodes, time.perf_counter() - start, Failure.of(error))
        seconds = time.perf_counter() - start
        with suppress(InputError, AttributeError):  # a model with only curves, or with no single grid
            nodes = len(result.solution.nodes)  # type: ignore[union-attr]
        return Level(settings, nodes, seconds, outcome_of(result))
