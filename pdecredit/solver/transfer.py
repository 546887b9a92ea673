"""Carrying values and policies from one grid to another, as a start."""

import numpy as np

from pdecredit.arrays import Array, nearest_true
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.far_edge import law_of_values
from pdecredit.grid.operator import Law
from pdecredit.problem.boundaries import CONTINUE


def starting_from(candidate: Candidate, earlier: Candidate) -> Candidate:
    """The candidate with the values and policy of one on another grid."""
    x, earlier = candidate.mesh.points, with_policy_from_inside(earlier)
    if candidate.mesh.sheet is not None:
        values = {name: earlier.grid.interpolate(table, x) for name, table in earlier.values.items()}
        return candidate._replace(values=values, policy={name: earlier.at(name, x) for name in candidate.policy})
    values = {name: _carried_values(earlier, name, x) for name in earlier.values}
    return candidate._replace(
        values=values, policy={name: _carried_policy(earlier, name, x) for name in candidate.policy}
    )


def with_policy_from_inside(candidate: Candidate) -> Candidate:
    """On a monotone grid, a node that stops has no policy of its own, and gets that of the nearest that does not."""
    if not (candidate.grid.monotone and candidate.policy):
        return candidate
    by_line = candidate.grid.by_line
    nearest = np.column_stack([nearest_true(column) for column in by_line(candidate.mesh.sides == CONTINUE).T])
    return candidate.with_policy(
        {
            name: np.take_along_axis(by_line(table), nearest, 0).reshape(table.shape)
            for name, table in candidate.policy.items()
        }
    )


def _carried_values(earlier: Candidate, name: str, points: Array) -> Array:
    """Past a far edge, a value that a policy reads goes on by its own law."""
    table, x = earlier.values[name], earlier.grid.x
    found = earlier.grid.interpolate(table, points)
    for end, inner in _far_ends(earlier) if name in earlier.task.plan.choosing else ():
        if (law := law_of_values(earlier, name, end, 0)[1]) != Law():
            beyond = (points - x[end]) * (x[end] - x[inner]) > 0
            there, here = (
                ((at - law.origin) / (x[inner] - law.origin)) ** law.power - 1 for at in (points[beyond], x[end])
            )
            extended = table[inner] + (table[end] - table[inner]) * (there / here)[:, None]
            found[beyond] = np.where(np.isfinite(extended), extended, found[beyond])
    return found


def _carried_policy(earlier: Candidate, name: str, points: Array) -> Array:
    """A policy that is continuous stays between its values at the nearest nodes. Beside a far edge it goes on as it
    does further in: as a power in logs, and otherwise straight."""
    control, table, x = earlier.problem.controls[name], earlier.policy[name], earlier.grid.x
    found = earlier.at(name, points)
    if control.among is not None or any(fitted == name for fitted, _ in earlier.mesh.layout.choices):
        return found
    above, inner = np.clip(x.searchsorted(points), 1, len(x) - 1), earlier.mesh.inner
    found = np.clip(found, np.minimum(table[above - 1], table[above]), np.maximum(table[above - 1], table[above]))
    for end, _ in _far_ends(earlier):
        last, before = (inner.stop - 1, inner.stop - 3) if end else (inner.start, inner.start + 2)
        if not 2 < last < len(x) - 3:
            continue
        beyond = (points - x[last]) * (x[last] - x[before]) > 0
        if earlier.grid.logarithmic:
            power = np.log(table[last] / table[before]) / np.log(x[last] / x[before])
            found[beyond] = table[last] * (points[beyond, None] / x[last]) ** np.clip(np.nan_to_num(power), 0, 1)
        else:
            slope = np.nan_to_num((table[last] - table[before]) / (x[last] - x[before]), posinf=0.0, neginf=0.0)
            found[beyond] = table[last] + slope * (points[beyond, None] - x[last])
    return np.clip(found, *control.bounds)


def _far_ends(candidate: Candidate) -> list[tuple[int, int]]:
    """Each end of the grid that is no limit or boundary, and the node beside it."""
    x, sides = candidate.grid.x, candidate.mesh.sides
    ends = (0, 1), (-1, -2)
    return [
        (end, inner) for end, inner in ends if x[end] not in candidate.problem.state.limits and not sides[end].any()
    ]
