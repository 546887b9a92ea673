"""One claim on two states at any resolution of each axis, for the refinement loop."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.accuracy.formula import Gap
from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.refinement import Levels, TooCoarse, refine
from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, STEPS_PER_HORIZON, Resolution, Scheme, first_resolution
from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError, TooLarge
from pdecredit.estimate import Estimate
from pdecredit.grid.grid import Grid
from pdecredit.marching.krylov import Goal, krylov_steps
from pdecredit.plane.axes import Axes, FirstAxis, SecondAxis, Times
from pdecredit.plane.problem import TwoStateProblem
from pdecredit.plane.system import System, expectation_after_jump
from pdecredit.plane.view import Points, evaluate
from pdecredit.problem.claims import Claim

_SPACE_RATIO_AT_ORDER_8 = 1.35
_TYPICAL_SPACE = {2: 0.03, 4: 0.1, 6: 0.14, 8: 0.19}  # by order: the error is about (this / space) ** order
_FEWEST_INTERVALS_GROWTH = 1.2  # so that the shortest segments are refined too
_MAX_BAND = 2e7  # unknowns times bandwidth
_MAX_PROBES = 60
_ROUNDING = 1e-12
_UNSTABLE = 0.01  # a march that leaves this much unsettled has blown up


class Sheet(NamedTuple):
    """One solve: values by (first, second, time), and the relative error that its march left."""

    first: FirstAxis
    second: SecondAxis
    values: Array
    unsettled: float
    resolutions: tuple[Resolution, ...]

    def at(self, first: Array, second: Array) -> Array:
        across = np.einsum("bj,ijt->ibt", _reader(self.second.grid, self.second.coordinate.of(second)), self.values)
        pieces = np.array_split(first, math.ceil(len(first) / 4096))
        return np.concatenate([np.tensordot(_first_reader(self.first, piece), across, 1) for piece in pieces])


def _reader(grid: Grid, points: Array) -> Array:
    """The matrix that interpolates from the nodes to the points."""
    nodes, weights = grid.interpolation(points)
    matrix = np.zeros((len(points), len(grid)))
    matrix[np.arange(len(points))[:, None], nodes] = weights
    return matrix


def _first_reader(axis: FirstAxis, points: Array) -> Array:
    low, high = axis.grid.x[axis.live][[0, -1]]
    return _reader(axis.grid, np.clip(points, low, np.nextafter(high, -np.inf)))[:, axis.live]


class Sheets(Levels[Sheet]):
    """One claim at states between the boundaries, and at increasing positive times (infinite if it is perpetual).

    `size` is what errors are relative to, if not the claim's own size.
    """

    def __init__(
        self,
        problem: TwoStateProblem,
        name: str,
        claim: Claim,
        numerics: Numerics,
        wanted: tuple[Array, Array, Array],
        size: float | None,
    ) -> None:
        self.problem, self.name, self.claim, self.numerics, self.size = problem, name, claim, numerics, size
        self.first, self.second, self.times = wanted
        self.axes = Axes(problem, self.first, self.second, self._time_scales(), numerics.order)
        self.probes = self._first_probes(), self._second_probes()
        self._first_axis = cache(self._build_first_axis)
        self._unstable = 0

    def _time_scales(self) -> Times:
        if self.claim.maturity is not None:
            return Times(float(self.times[0]), float(self.times[-1]))
        points = Points(self.problem._states, _some(self.first), _some(self.second))
        discount = evaluate(self.claim.discount, points, f"the discount of {self.name!r}")
        if discount.min() <= 0:
            raise InputError(f"{self.name!r} never matures, so with two states its discount must be above 0")
        return Times(0.5 / float(discount.max()), math.inf, float(discount.min()) / 2)

    def _first_probes(self) -> Array:
        """The states asked for and some on each side, so that a lucky agreement at one of them is not trusted."""
        axes = self.axes
        positions = axes.across.of(_some(self.first))
        knots, layers = np.array(list(axes.knots.items())).T
        step = 0.15 * (np.abs(positions[:, None] - knots) + layers).min(axis=1)
        low, high = (
            end if wall is not None else end + way * layers.max()
            for end, way, wall in zip(axes.span, (-1, 1), axes.walls, strict=True)
        )
        return axes.across.level(np.clip((positions + step * np.arange(-2, 3)[:, None]).ravel(), low, high))

    def _second_probes(self) -> Array:
        along, asked = self.axes.along, _some(self.second)
        inward = along.of(asked) + 0.3 * (self.axes.second_centre - along.of(asked))
        return np.unique([*asked, *along.level(inward)])

    def _build_first_axis(self, space: float, reach: float, least: int) -> tuple[FirstAxis, Array | None]:
        axis = self.axes.first(space, reach, least)
        self._check_size(len(axis.grid), self.numerics.order + 1)
        return axis, expectation_after_jump(self.problem, axis)

    def _check_size(self, first: int, second: int) -> None:
        if first * second > self.numerics.max_nodes:
            raise TooLarge(f"{first:,} by {second:,} nodes are needed, and max_nodes is {self.numerics.max_nodes:,}")
        if first * second**2 * self.numerics.order > _MAX_BAND:
            raise TooLarge(f"{first:,} by {second:,} nodes are needed, which is too many to factorise")

    def solve(self, resolutions: Sequence[Resolution], start: Sheet | None) -> Sheet:
        """The time steps shorten with the first axis, and are counted with it."""
        numerics = self.numerics
        first, second = (
            (
                each.space,
                each.reach,
                numerics.adaptive * math.ceil(numerics.order * _FEWEST_INTERVALS_GROWTH**each.refinements),
            )
            for each in resolutions
        )
        (across, after_jump), along = self._first_axis(*first), self.axes.second(*second)
        self._check_size(across.live.stop - across.live.start, len(along.grid))
        accuracy = numerics.tol / 20 if numerics.adaptive else 1e-11
        system = System(self.problem, self.name, self.claim, across, along, after_jump, accuracy / 100)
        if self.claim.maturity is None:
            values = system.resolvent(0.0)(system.residual(np.zeros(len(system.mass))))
            return Sheet(across, along, values.reshape(*system.shape, 1), 0.0, tuple(resolutions))
        rows, columns = _first_reader(across, self.probes[0]), _reader(along.grid, along.coordinate.of(self.probes[1]))

        def read(vectors: Array) -> Array:
            return (columns @ np.tensordot(rows, vectors.reshape(*system.shape, -1), 1)).reshape(-1, vectors.shape[1])

        # Values that grow with a positive state must not drown those near the knots.
        x = across.grid.x[across.live]
        weights = np.minimum(1.0, across.highest / x).repeat(system.shape[1]) if across.grid.logarithmic else 1.0
        goal, steps = Goal(accuracy, read, weights, self.size or 1e-300), STEPS_PER_HORIZON * resolutions[0].time
        marched = krylov_steps(system, system.start(), self.times, steps, goal)
        values = marched.part("value")
        ceiling = 10 * self.size if self.size else system.ceiling(float(self.times[-1]), weights)
        if not (marched.unsettled < _UNSTABLE and np.abs(read(values)).max() <= ceiling):
            # Mostly the second axis is too coarse for the finest waves on the first; now and then, the reverse.
            self._unstable += 1
            raise TooCoarse(f"the march of {self.name!r} is unstable", axis=int(self._unstable % 3 != 0))
        return Sheet(across, along, values.reshape(*system.shape, -1), marched.unsettled, tuple(resolutions))

    def scheme(self, level: Sheet) -> Scheme:
        order = self.numerics.order
        scheme = Scheme.of_order(order, space_ratio=_SPACE_RATIO_AT_ORDER_8 if order == 8 else None)
        return scheme._replace(longest_stride=scheme.space_ratio)  # a stride too far would cost a great deal

    def compare(self, fine: Sheet, coarse: Sheet) -> Gap:
        gap = float(np.abs(fine.at(*self.probes) - coarse.at(*self.probes)).max()) / self._scale(fine)
        state = self.problem.first if fine.resolutions[0] != coarse.resolutions[0] else self.problem.second
        return Gap(gap if gap < math.inf else math.inf, f"{self.name!r}, most of it along {state.name}")

    def unsettled(self, level: Sheet) -> float:
        return level.unsettled + _ROUNDING

    def _scale(self, sheet: Sheet) -> float:
        if self.size is not None:
            return self.size
        knots = self.axes.across.level(np.array(list(self.axes.knots)))
        return float(np.abs(sheet.at(np.append(self.probes[0], knots), self.probes[1])).max()) or 1e-300

    def estimate(self) -> Estimate:
        """By (first, second, time)."""
        numerics, tol, order = self.numerics, self.numerics.tol, self.numerics.order
        space, time = max(_TYPICAL_SPACE[order] * tol ** (-1 / order), 0.4), max(0.25 * tol ** (-1 / 7), 1.0)
        first = first_resolution(numerics, space, time, max(math.log(1 / tol) - 2, 4) / DECAY_TO_FAR_EDGE)
        try:
            with patience.watching("solving", limited=numerics.adaptive):
                found = refine(self, replace(numerics, tol=max(tol, 3 * _ROUNDING)), [first, first])
        except (TooLarge, TooCoarse) as error:
            remedy = (
                "loosen tol" if numerics.adaptive else "lower space" if isinstance(error, TooLarge) else "raise space"
            )
            raise SolveError(f"{error}; {remedy}") from None
        return found.estimate(lambda sheet: sheet.at(self.first, self.second), self._scale(found.level))


def _some(points: Array) -> Array:
    """All the points, or an even selection that keeps the ends."""
    ordered = np.unique(points)
    return ordered[np.linspace(0, len(ordered) - 1, min(len(ordered), _MAX_PROBES)).round().astype(int)]
