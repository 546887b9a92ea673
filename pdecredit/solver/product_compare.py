"""How far apart two levels of a solve in two states are."""

from functools import partial

import numpy as np

from pdecredit.accuracy.formula import Gap
from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.curve_conditions import product_of
from pdecredit.equations.rights import within_rights
from pdecredit.mesh.curves import CurvedLayout
from pdecredit.mesh.layout import facing
from pdecredit.problem.boundaries import CONTINUE, LOWER, SIDES, STOP, chooser
from pdecredit.problem.view import AVERAGE
from pdecredit.solver.compare import scalar_gaps

_FEWEST_SAMPLES = 5

Span = tuple[float, float]


def compare_products(fine: Candidate, coarse: Candidate, first: Span, second: Span) -> Gap:
    """The largest relative difference in any claim, curve or unknown scalar, over a box of states."""
    grid, problem = product_of(fine)[0], fine.problem
    levels = _samples(grid.across.x, second)
    lines = (grid.table[:, np.abs(grid.across.x - level).argmin()] for level in levels)
    points = np.array([(x, y) for line, y in zip(lines, levels.tolist(), strict=True) for x in _samples(line, first)])
    sides = [level.mesh.layout.sides_at(points, fine.shape[1]) for level in (fine, coarse)]
    live, gaps = np.isin(sides, (CONTINUE, *problem.reflecting)).all(axis=0), []
    for name in problem.claims:
        ours, theirs = (_kept(level, name, points) for level in (fine, coarse))
        table = (np.abs(ours - theirs) / np.maximum(np.abs(ours), fine.scale(name))).max(axis=2) * live
        point, regime = np.unravel_index(table.argmax(), table.shape)
        gaps.append(
            Gap(
                float(np.nan_to_num(table.max(), nan=np.inf)),
                f"{name!r} at {problem.describe(int(regime), points[point])}",
            )
        )
    for side in problem.boundaries.keys() - {STOP}:
        (ours, cell), (theirs, _) = (boundary_along(level, side, levels) for level in (fine, coarse))
        unit = np.abs(ours) if grid.logarithmic else np.maximum(np.abs(ours), fine.mesh.length)
        apart = np.where(ours == theirs, 0.0, np.abs(ours - theirs))
        if fine.mesh.resolution == coarse.mesh.resolution:  # more lines do not narrow the cell that it is in
            apart, cell = np.maximum(apart - cell, 0.0), 0 * cell
        gaps.append(
            Gap(float(np.nan_to_num(np.maximum(apart, cell) / unit, posinf=1.0).max()), f"the {SIDES[side]} boundary")
        )
    return max([*gaps, *scalar_gaps(fine, coarse)])


def _samples(nodes: Array, span: Span) -> Array:
    """The nodes within a span, so that interpolation from the other level is checked too, and some even points."""
    return np.union1d(nodes[(nodes > span[0]) & (nodes < span[1])], np.linspace(*span, _FEWEST_SAMPLES))


def _kept(level: Candidate, name: str, points: Array) -> Array:
    """All that is kept of a claim, by (point, regime, time)."""
    read = partial(level.grid.interpolate, points=points)
    if (history := level.history.get(name)) is None:
        return read(level.values[name][..., None])
    tables = [within_rights(each, name, points, read(each.values[name]))[..., None] for each in history.slices[1:]]
    averages = [read(level.values[key][..., None]) for key in {name + AVERAGE} & level.values.keys()]
    return np.concatenate([*(tables or [read(history.part("value"))]), *averages], axis=2)


def boundary_along(level: Candidate, side: int, second: Array) -> tuple[Array, Array]:
    """A boundary by (level of the second state, regime), and the cell to within which a monotone scheme knows it."""
    grid, layout, never = product_of(level)[0], level.mesh.layout, level.problem.state.limits[side != LOWER]
    assert isinstance(layout, CurvedLayout)
    if not (grid.monotone and chooser(level.problem.boundaries.get(side))):
        found = layout.along(side, level.shape[1], second, never)
        return found, np.zeros(found.shape)
    middle, cell = (grid.across.interpolate(table, second, extrapolate=False) for table in cell_thresholds(level, side))
    always = (
        grid.across.interpolate((level.mesh.sides == side).reshape(*grid.table.shape, -1).all(axis=0) * 1.0, second) > 0
    )
    return np.where(
        np.isnan(middle), np.where(always, level.problem.state.limits[side == LOWER], never), middle
    ), np.nan_to_num(cell)


def cell_thresholds(candidate: Candidate, side: int) -> tuple[Array, Array]:
    """By (line, regime): the middle of the cell in which a monotone solution starts to stop, and that cell's width.

    Both are NaN where it never does, or always.
    """
    grid = product_of(candidate)[0]
    count = (candidate.mesh.sides == side).reshape(*grid.table.shape, -1).sum(axis=0)
    x, lines = grid.table[:: facing(side)], np.arange(grid.stride)[:, None]
    last, first = x[np.maximum(count - 1, 0), lines], x[np.minimum(count, len(x) - 1), lines]
    found = (count > 2 * (side in candidate.problem.reflecting)) & (count < len(x))
    return np.where(found, (last + first) / 2, np.nan), np.where(found, np.abs(first - last), np.nan)
