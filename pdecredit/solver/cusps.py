"""Finding, from a solution, the limits and given boundaries at which it is not smooth.

A policy can make the volatility vanish there, or a coefficient be singular just beyond; neither shows beforehand.
"""

import math

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.mesh.scales import Scales
from pdecredit.problem.boundaries import CONTINUE

_ORDER, _INWARD = 5, 3  # a difference of this order is compared with those that start this many nodes further in
_CONTRAST = 15.0  # between the two, where a function is smooth on the scale of the cells
_SMOOTHEST = 1.5  # the power assumed where the slope is finite


def with_cusps(scales: Scales, level: Candidate) -> Scales:
    """The scales, graded also towards each fixed end of a segment at which `level` is rough."""
    grid, layout, found = level.grid, level.mesh.layout, dict(scales.cusps)
    fixed = {*level.problem.state.limits, *(edge.position for edge in layout.edges if not edge.free)}
    for first, last in zip(grid.pattern.first.tolist(), grid.pattern.last.tolist(), strict=True):
        for nodes in (np.arange(first, last + 1), np.arange(last, first - 1, -1)):
            position = float(grid.x[nodes[0]])
            if position in fixed and position not in found and len(nodes) > _ORDER + _INWARD:
                powers = [_power(level, name, nodes[: _ORDER + 2 * _INWARD]) for name in level.problem.claims]
                found |= {position: min(powers)} if min(powers) < math.inf else {}
    return scales._replace(cusps=tuple(found.items()))


def _power(level: Candidate, name: str, nodes: Array) -> float:
    """The power of the distance in which a claim departs from its value at the first node; inf if it is smooth."""
    values, x = level.values[name][nodes], level.grid.x[nodes]
    differences = np.abs(np.diff(values, _ORDER, axis=0))
    least = np.maximum(_CONTRAST * differences[_INWARD:].max(axis=0), level.task.numerics.tol * level.scale(name))
    rough = (differences[0] > least) & (level.mesh.sides[nodes[1:]] == CONTINUE).all(axis=0)
    if not rough.any():
        return math.inf
    powers = np.log((values[2] - values[0]) / (values[1] - values[0])) / math.log((x[2] - x[0]) / (x[1] - x[0]))
    return min((power for power in powers[rough].tolist() if 0.05 < power < 0.9), default=_SMOOTHEST)
