"""Boundaries in two states: levels of the first that vary along the second."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.grid.grid import Grid
from pdecredit.mesh.journey import Coordinate
from pdecredit.mesh.layout import Layout, facing, given_edges
from pdecredit.problem.boundaries import LOWER, SIDES
from pdecredit.problem.probe import Probe
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import evaluate


class Curve(NamedTuple):
    """One boundary, shared by some regimes. `at` gives its level at a flat array of levels of the second state."""

    side: int
    regimes: tuple[int, ...]
    at: Callable[[Array], Array]
    free: bool


@dataclass(frozen=True, eq=False)
class Through:
    """The function with these `levels` at the nodes of a grid. Beyond, it is straight in the two `coordinates`."""

    grid: Grid
    levels: Array
    coordinates: tuple[Coordinate, Coordinate]

    def __call__(self, points: Array) -> Array:
        if points is self.grid.x:
            return self.levels
        (along, across), x = self.coordinates, self.grid.x
        nodes, weights = self.grid.interpolation(points, extrapolate=False)
        nearest = self.levels[np.take_along_axis(nodes, weights.argmax(axis=1)[:, None], 1)]
        found = nearest[:, 0] + np.vecdot(weights, self.levels[nodes] - nearest)
        for pair, beyond in (([0, 1], points < x[0]), ([-1, -2], points > x[-1])):
            if beyond.any():
                slope = np.diff(along.of(self.levels[pair])) / np.diff(across.of(x[pair]))
                found[beyond] = along.shifted(
                    found[beyond], slope * (across.of(points[beyond]) - across.of(x[pair[0]]))
                )
        return found


@dataclass(frozen=True)
class CurvedLayout(Layout):
    """A layout with `curves` in place of edges. Its points are rows of (first, second)."""

    curves: tuple[Curve, ...] = ()

    def sides_at(self, points: Array, regimes: int, *, inclusive: bool = True) -> Array:
        sides, before = np.zeros((len(points), regimes), dtype=np.int8), np.less_equal if inclusive else np.less
        levels, which = np.unique(points[:, 1], return_inverse=True)
        for curve in sorted(self.curves, key=lambda curve: curve.side == LOWER) if len(points) else ():
            past = before(facing(curve.side) * (points[:, 0] - curve.at(levels)[which]), 0)
            sides[np.ix_(past, curve.regimes)] = curve.side
        return sides

    def is_clear(self, points: Array) -> bool:
        return not self.curves

    def along(self, side: int, regimes: int, second: Array, never: float) -> Array:
        """The lower or upper boundary by (level of the second state, regime), and `never` where there is none."""
        levels = np.full((len(second), regimes), never)
        for curve in self.curves:
            if curve.side == side:
                levels[:, curve.regimes] = curve.at(second)[:, None]
        return levels


def curved(*curves: Curve) -> CurvedLayout:
    return CurvedLayout((), curves=curves)


def curves_of(layout: Layout) -> tuple[Curve, ...]:
    return layout.curves if isinstance(layout, CurvedLayout) else ()


def given_layout(problem: Problem, scalars: Mapping[str, Array]) -> Layout:
    """Whatever holds regardless of what the claims choose, in one state or two."""
    return Layout(tuple(given_edges(problem))) if problem.second is None else curved(*given_curves(problem, scalars))


def given_curves(problem: Problem, scalars: Mapping[str, Array]) -> list[Curve]:
    """The curves that hold whatever the claims choose: levels and functions, covenants, and guesses for conditions."""
    found, shared = [], dict[tuple[int, float, bool], list[int]]()
    for edge in given_edges(problem):
        if callable(rule := problem.boundaries[edge.side]) or (edge.free and callable(rule.guess)):
            found.append(Curve(edge.side, (edge.regime,), partial(_stated, problem, scalars, *edge[:2]), edge.free))
        else:
            shared.setdefault((edge.side, edge.position, edge.free), []).append(edge.regime)
    for (side, level, free), regimes in shared.items():
        found.append(Curve(side, tuple(regimes), partial(np.full_like, fill_value=level), free))
    return found


def _stated(problem: Problem, scalars: Mapping[str, Array], regime: int, side: int, second: Array) -> Array:
    state = Probe(problem, scalars, np.full((len(second), 1), math.nan), y=second[:, None]).state()
    rule = problem.boundaries[side]
    levels = evaluate(rule if callable(rule) else rule.guess, state, f"the {SIDES[side]} boundary")[:, regime]
    low, high = problem.state.limits
    sound = np.isfinite(levels) & (levels >= low) & (levels <= high) & ((levels > 0) | (not problem.state.positive))
    if not sound.all():
        assert problem.second is not None
        raise InputError(
            f"the {SIDES[side]} boundary is {levels[~sound][0]:g} at {problem.second.name} = {second[~sound][0]:.6g}, "
            f"outside the range of {problem.state.name}"
        )
    return levels
