"""A verified solution in two states, read at any pair of levels with its error."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.curve_conditions import product_of
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.mesh.curves import curves_of
from pdecredit.mesh.layout import Edge
from pdecredit.problem.boundaries import CONTINUE, STOP, chooser
from pdecredit.problem.problem import Problem, states_of
from pdecredit.problem.queries import Pairs, checked_horizons, checked_states, levels_asked
from pdecredit.problem.view import AXES_OF, At
from pdecredit.solver.equilibrium import Wanted
from pdecredit.solver.product_compare import boundary_along, compare_products
from pdecredit.solver.product_equilibrium import refined_in_two_states
from pdecredit.solver.regions import intervals_of
from pdecredit.solver.solved import Solved, solve_problem
from pdecredit.solver.warm_start import Equilibrium

_NEIGHBOURS = 1.15 * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [2, 2], [-2, -2]])  # in cells
_PER_DERIVATIVE = 3.0
_NEARBY_COST = 3.0  # a state that is no harder than this to reach may be served by the grids that there are
_CROSSING = 0.2
_STEPS_APART = 2


def solve_any(
    problem: Problem, numerics: Numerics, at: "At | Pairs" = (), horizons: ArrayLike = (), guess: Solved | None = None
) -> Solved:
    """`solve_problem` for one state or two. With two, `at` may give levels of each by its name."""
    if problem.second is None:
        return solve_problem(problem, numerics, levels_asked(problem, at)[0], horizons, guess)
    focus = []
    for state, levels in zip(states_of(problem), levels_asked(problem, at), strict=True):
        points = [*checked_states(state, levels).ravel().tolist(), *([] if state.start is None else [state.start])]
        focus.append([min(points), max(points)] if points else [])
    if not focus[1]:
        raise InputError(
            f"give {problem.second.name} a start, or say where it is wanted with at={{{problem.second.name!r}: ...}}"
        )
    wanted = Wanted(focus[0], checked_horizons(horizons).ravel().tolist(), second=focus[1])
    return ProductSolved.of(problem, numerics, wanted, guess)


class ProductSolved(Solved):
    """Its points are rows of (first, second)."""

    def __init__(self, equilibrium: Equilibrium, box: Array | None = None) -> None:
        """The tolerance holds within the `box`, whose rows are the lowest and the highest levels."""
        super().__init__(equilibrium)
        self._grid, self._sheet = product_of(self.main)
        self._box = np.transpose([self.main.mesh.span, self._sheet.span]) if box is None else box

    @classmethod
    def of(cls, problem: Problem, numerics: Numerics, wanted: Wanted, guess: Solved | None) -> "ProductSolved":
        warm = guess.main if isinstance(guess, ProductSolved) else None
        return cls(Equilibrium(refined_in_two_states(problem, numerics, wanted, warm), None))

    def _outside(self, points: Array) -> Array:
        outside = points[((points < self._box[0]) | (points > self._box[1])).any(axis=1)]
        given = not any(curve.free for curve in curves_of(self.main.mesh.layout))
        exact = given | ((outside[:, 1] >= self._box[0, 1]) & (outside[:, 1] <= self._box[1, 1]))
        sides = self.main.mesh.layout.sides_at(outside, self.main.shape[1])  # past a stop the payoff is exact anyway
        return outside[np.isin(sides, (CONTINUE, *self.problem.reflecting)).any(axis=1) | ~exact]

    def _widened(self, outside: Array, horizons: Sequence[float], *, averages: bool) -> Solved:
        task, points = self.main.task, np.concatenate([self._box, outside])
        same_times = len(horizons) == len(task.horizons) and averages == task.averaged
        if same_times and (found := self._as_it_is(np.array([points.min(axis=0), points.max(axis=0)]))) is not None:
            return found
        first, second = (
            [*focus, *levels.tolist()] for focus, levels in zip((task.focus, task.second_focus), outside.T, strict=True)
        )
        wanted = Wanted([min(first), max(first)] if first else [], horizons, averages, [min(second), max(second)])
        return self.of(self.problem, task.numerics, wanted, self)

    def _as_it_is(self, box: Array) -> "ProductSolved | None":
        """This solution, if its levels show that the tolerance holds in a wider box too. Another solve costs much."""
        terrain, refined, numerics = self._sheet.terrain, self.refined, self.main.task.numerics
        nearby = np.transpose([extent.levels(_NEARBY_COST) for extent in (terrain.first, terrain.second)])
        if (box[0] < np.minimum(nearby[0], self._box[0])).any() or (box[1] > np.maximum(nearby[1], self._box[1])).any():
            return None
        with np.errstate(all="ignore"):
            change = sum(
                weight * compare_products(one, other, *map(tuple, box.T)).size
                for weight, one, other in refined.comparisons
            )
        floor = max(refined.floor, _CROSSING * change) if refined.scheme.steady else refined.floor + _CROSSING * change
        if numerics.adaptive and not change + floor <= numerics.tol:
            return None
        wider = replace(refined, floor=floor, error=max(refined.error, change + floor))
        return ProductSolved(self.equilibrium._replace(refined=wider), box)

    def _cells(self, points: Array) -> Array:
        """The width of the cell that each point is in, along each state."""
        nodes, weights = self._grid.interpolation(points, extrapolate=False)
        nearest = nodes[np.arange(len(points)), weights.argmax(axis=1)]
        return np.column_stack(
            [self._grid.spacing[nearest, 0], self._grid.across.spacing[nearest % self._grid.stride, 0]]
        )

    def _with_neighbours(
        self, name: str, reader: Callable[[Candidate, Array], Array], points: Array, size: Array | float
    ) -> Estimate:
        count, layout, regimes = len(points), self.main.mesh.layout, self.main.shape[1]
        around = np.clip(
            points + _NEIGHBOURS[:, None] * self._cells(points),
            (self._grid.points.min(axis=0) + points) / 2,
            (self._grid.points.max(axis=0) + points) / 2,
        )
        around[0] = points
        found, change = (
            table.reshape(len(around), count, *table.shape[1:])
            for table in self.refined.read(lambda level: reader(level, around.reshape(-1, 2)))
        )
        sides = layout.sides_at(around.reshape(-1, 2), regimes, inclusive=False).reshape(
            len(around), count, regimes, *[1] * (found.ndim - 3)
        )
        error = np.fmax.reduce(change * (sides == sides[0]))
        if not self.refined.scheme.steady:  # it may jump anywhere in a cell
            error = error + np.fmax.reduce(
                np.abs(found[[1, 3]] + found[[2, 4]] - 2 * found[0]) * (sides == sides[0]).all(axis=0)
            )
        return Estimate(found[0], error + self.refined.floor * np.maximum(np.abs(found[0]), size))

    def _magnification(self, points: Array, derivative: int) -> Array:
        """An error varies over a few cells."""
        lengths = _PER_DERIVATIVE * self._cells(points)
        return np.prod(_PER_DERIVATIVE / lengths[:, AXES_OF[derivative]], axis=1, keepdims=True)

    def sensitivity(self, name: str, points: Array, to: str) -> Estimate:
        raise InputError(f"with two states, a sensitivity is to a given scalar, and {to!r} is not one")

    def along(self, side: int, second: Array) -> Estimate:
        """The lower or upper boundary by (level of the second state, regime); where there is none, the range's end."""
        rule, curves = self.problem.boundaries.get(side), curves_of(self.main.mesh.layout)
        if not (
            chooser(rule) or any(curve.free and curve.side == side for curve in curves) or self.problem.has_conditions
        ):
            return Estimate(boundary_along(self.main, side, second)[0])
        solved = self.covering(np.column_stack([np.full(len(second), self._box[:, 0].mean()), second]))
        with np.errstate(all="ignore"):
            value, cell = boundary_along(solved.main, side, second)
            size = (np.abs(value) if self._grid.logarithmic else np.maximum(np.abs(value), self.main.mesh.length)) * (
                _PER_DERIVATIVE if side in self.problem.reflecting else 1
            )
            error = solved.refined.estimate(lambda level: boundary_along(level, side, second)[0], size).error
        return Estimate(value, np.where(np.isfinite(value), np.fmax(error, cell), 0.0))

    def intervals_along(self, claim: str | None, time_left: float, regime: int, second: Array) -> Estimate:
        """The region `stop`, or that in which a `claim` is put or called, at one level of the second state.

        Nodes either stop or do not, so its ends are known to within a few cells, lines and time steps.
        """
        if second.size != 1:
            raise InputError(
                f"stopping_intervals takes one level of {states_of(self.problem)[1].name}, not {second.size}"
            )
        main = self.covering(np.array([[self._box[:, 0].mean(), second.item()]])).main
        grid, level = product_of(main)[0], second.item()
        lines = np.argsort(np.abs(grid.across.x - level))[:2].tolist()
        near, other = (_ends_on(main, claim, time_left, line, regime) for line in lines)
        line, later = grid.lines[lines[0]], _ends_on(main, claim, time_left, lines[0], regime, steps=_STEPS_APART)
        error = 2 * line.spacing[np.minimum(line.x.searchsorted(near), len(line) - 1), 0]
        with np.errstate(invalid="ignore"):
            rise, drift = (
                np.nan_to_num(ends - near, posinf=np.inf, neginf=np.inf) if len(ends) == len(near) else near * np.inf
                for ends in (other, later)
            )
        share = (level - grid.across.x[lines[0]]) / np.diff(grid.across.x[lines]).item()
        value = np.clip(near + share * np.where(np.isfinite(rise), rise, 0.0), *self.problem.state.limits)
        error, order = np.where(np.isfinite(near), error + np.abs(rise) + np.abs(drift), 0.0), np.argsort(value[::2])
        return Estimate(value.reshape(-1, 2)[order], error.reshape(-1, 2)[order])

    def thresholds(self, side: int) -> Estimate:
        return self.along(side, np.array([states_of(self.problem)[1].start]))[0].labelled("regime")


def _ends_on(level: Candidate, claim: str | None, time_left: float, line: int, regime: int, steps: int = 0) -> Array:
    """The ends of a region on one line: of `stop`, or of a claim's exercise so many time steps before a time."""
    if claim is None or (path := level.history[claim].path) is None:
        edges: Sequence[Edge] = intervals_of(level.grid, level.mesh.sides == STOP, STOP)
    else:
        times = [time_left, *(time for stretch in path.stretches for time in stretch.times if time > time_left)]
        edges = path.at(times[min(steps, len(times) - 1)] if len(path.around(time_left)) > 1 else time_left).edges
    return np.array([e.position for e in edges if (e.regime, e.claim) == (line * level.shape[1] + regime, claim or "")])
