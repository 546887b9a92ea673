"""Refining each axis in turn until the estimated error is within the tolerance."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError
from pdecredit.estimate import Estimate
from pdecredit.grid.grid import Grid
from pdecredit.plane.axes import Axes, FirstAxis, SecondAxis, Times
from pdecredit.plane.march import march
from pdecredit.plane.problem import TwoStateProblem
from pdecredit.plane.system import System, TooLarge, expectation_after_jump
from pdecredit.plane.view import Points, evaluate
from pdecredit.problem.claims import Claim
from pdecredit.solvers.numerics import DECAY_TO_FAR_EDGE, STEPS_PER_HORIZON, Numerics

_RATIOS = {2: 2.0, 4: 1.6, 6: 1.45, 8: 1.35}
_FIRST_SPACE = {2: 0.03, 4: 0.1, 6: 0.14, 8: 0.19}  # times tol ** (-1 / order)
_MAX_RUNGS = 20
_MAX_UNSTABLE = 6
_SLOWEST = 0.75  # the largest ratio of successive changes that is allowed for
_MAX_BAND = 2e7  # unknowns times bandwidth
_MAX_PROBES = 60
_ROUNDING = 1e-12
# An error is this share of the change from the last rung at the same place, and this share of the largest change
# nearby, which covers the places where two rungs happen to cross.
_LOCAL, _NEARBY = 0.5, 0.3


class Sheet(NamedTuple):
    """One solve: values by (first, second, time), and the error left by its iteration, infinite if it blew up."""

    first: FirstAxis
    second: SecondAxis
    values: Array
    unsettled: float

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


class Ladder:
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

    def _solve(
        self, first: tuple[float, float, int], second: tuple[float, float, int], time: float, tol: float
    ) -> Sheet:
        """Each axis is given by its space, its reach and its least number of intervals."""
        (across, after_jump), along = self._first_axis(*first), self.axes.second(*second)
        self._check_size(across.live.stop - across.live.start, len(along.grid))
        system = System(self.problem, self.name, self.claim, across, along, after_jump)
        if self.claim.maturity is None:
            values = system.resolvent(0.0, tol / 1000)(system.residual(np.zeros(len(system.mass))))
            return Sheet(across, along, values.reshape(*system.shape, 1), 0.0)
        rows, columns = _first_reader(across, self.probes[0]), _reader(along.grid, along.coordinate.of(self.probes[1]))

        def read(vectors: Array) -> Array:
            return columns @ np.tensordot(rows, vectors.reshape(*system.shape, -1), 1)

        values, unsettled = march(system, self.times, STEPS_PER_HORIZON * time, tol, read, self.size)
        return Sheet(across, along, values.reshape(*system.shape, -1), unsettled)

    def _gap(self, one: Sheet, other: Sheet) -> float:
        gap = float(np.abs(one.at(*self.probes) - other.at(*self.probes)).max())
        return gap if gap < math.inf else math.inf

    def _scale(self, sheet: Sheet) -> float:
        if self.size is not None:
            return self.size
        knots = self.axes.across.level(np.array(list(self.axes.knots)))
        return float(np.abs(sheet.at(np.append(self.probes[0], knots), self.probes[1])).max())

    def estimate(self) -> Estimate:
        """By (first, second, time)."""
        try:
            found = self._adaptive() if self.numerics.adaptive else self._fixed()
        except TooLarge as error:
            raise SolveError(
                f"{error}; lower space" if not self.numerics.adaptive else f"{error}; loosen tol"
            ) from None
        if not np.isfinite(found.error).all():
            raise SolveError(f"the march of {self.name!r} is unstable at this resolution; raise space or lower order")
        return found

    def _fixed(self) -> Estimate:
        numerics = self.numerics
        space, time, reach = self._first_resolution()
        space, time, reach = numerics.space or space, numerics.time or time, numerics.reach or reach
        main = self._solve((space, reach, 0), (space, reach, 0), time, 1e-11)
        finer = max(space * _RATIOS[numerics.order], 1 + 0.35 * space), 1.15 * reach + 0.1, 0
        try:
            other = self._solve(finer, finer, 2 * time, 1e-11)
        except TooLarge:  # a coarser grid overstates the error, but does show it
            coarser = space / _RATIOS[numerics.order], 0.85 * reach, 0
            if coarser[0] < 1:
                raise
            other = self._solve(coarser, coarser, time / 2, 1e-11)
        values = main.at(self.first, self.second)
        floor = _NEARBY * self._gap(main, other) + main.unsettled + other.unsettled + _ROUNDING * self._scale(main)
        return Estimate(values, 1.5 * np.abs(values - other.at(self.first, self.second)) + floor)

    def _first_resolution(self) -> tuple[float, float, float]:
        tol, order = self.numerics.tol, self.numerics.order
        space = max(_FIRST_SPACE[order] * tol ** (-1 / order), 0.4)
        return space, max(0.25 * tol ** (-1 / 7), 1.0), max(math.log(1 / tol) - 2, 4) / DECAY_TO_FAR_EDGE

    def _adaptive(self) -> Estimate:
        """Each step refines and widens one axis, so that its change measures that axis's errors alone.

        The time steps shorten with the first axis, and are counted with it.
        """
        tol, order = self.numerics.tol, self.numerics.order
        space, time, reach = self._first_resolution()
        rungs = [0, 0]

        def solve() -> Sheet:
            first, second = (
                (space * _RATIOS[order] ** rung, reach + 0.15 * rung, math.ceil(order * 1.2**rung)) for rung in rungs
            )
            return self._solve(first, second, time * 1.35 ** rungs[0], tol / 20)

        coarse: Sheet | None = None
        steps: dict[int, tuple[Sheet, Sheet]] = {}
        gaps, axis, error, obstacle = [math.inf, math.inf], 0, math.inf, "refining no longer helps"
        unstable, weights = 0, np.ones(2)
        for _ in range(_MAX_RUNGS):
            try:
                sheet = solve()
            except TooLarge as failure:
                obstacle = str(failure)
                break
            if sheet.unsettled == math.inf:
                # Mostly the second axis is too coarse for the finest waves on the first; now and then, the reverse.
                unstable += 1
                if unstable > _MAX_UNSTABLE:
                    obstacle = "the march is unstable"
                    break
                coarse, gaps = None, [math.inf, math.inf]
                rungs[int(unstable % 3 != 0)] += 1
                continue
            if coarse is not None:
                gap = self._gap(sheet, coarse)
                # Changes that shrink slowly leave the sum of a geometric series still to come.
                shrinkage = min(gap / gaps[axis], _SLOWEST) if 0 < gaps[axis] < math.inf else 0.0
                steps[axis], gaps[axis] = (sheet, coarse), gap
                weights[axis] = max(1.0, shrinkage / (1 - shrinkage))
            scale = self._scale(sheet)
            remaining = weights * gaps
            floor = _NEARBY * remaining.sum() + sheet.unsettled + _ROUNDING * scale
            error = _LOCAL * remaining.sum() + floor
            if error <= tol * scale < math.inf:
                points = self.first, self.second
                changes = sum(
                    weights[k] * np.abs(one.at(*points) - other.at(*points)) for k, (one, other) in steps.items()
                )
                return Estimate(sheet.at(*points), _LOCAL * changes + floor)
            coarse, axis = sheet, int(remaining.argmax())
            rungs[axis] += 1
        state = self.problem._states[axis].name
        reached = f"the error is still about {error:.1g}, most of it along {state}, and " if error < math.inf else ""
        raise SolveError(f"tol = {tol:g} was not reached for {self.name!r}: {reached}{obstacle}. Loosen tol")


def _some(points: Array) -> Array:
    """All the points, or an even selection that keeps the ends."""
    ordered = np.unique(points)
    return ordered[np.linspace(0, len(ordered) - 1, min(len(ordered), _MAX_PROBES)).round().astype(int)]
