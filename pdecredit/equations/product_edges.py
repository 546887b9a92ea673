"""How a claim goes on at the far edges of two states that are in logs: as a power, where one can be seen."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.far_edge import law_of_slopes, power_of
from pdecredit.grid.operator import Law, Motion
from pdecredit.grid.product import ProductGrid
from pdecredit.problem.view import SECOND_SLOPE, SLOPE

_LINEAR = 0.02  # a power this near 1 is a line


def far_laws(candidate: Candidate, name: str, motion: Motion, discount: Array, flow: Array) -> tuple[Law, ...]:
    """At the bottom and the top of the first state, then of the second. Each is read where the other state is wanted.

    The power is the flow's or, under a policy, that of the last values. It is used only if its value would be finite.
    """
    grid, sheet, claim = candidate.grid, candidate.mesh.sheet, candidate.problem.claims[name]
    assert isinstance(grid, ProductGrid) and sheet is not None
    shaped = name in candidate.task.plan.shaping and name in candidate.values
    laws, spans = [Law()] * 4, (candidate.mesh.span, sheet.span)
    if not shaped and (claim.maturity or not callable(claim.flow)):
        return tuple(laws)
    place, line = divmod(int(sheet.asked[len(sheet.asked) // 2]), grid.stride)
    sections = np.arange(len(grid.table)) * grid.stride + line, place * grid.stride + np.arange(grid.stride)
    for axis, nodes in enumerate(sections):
        x, (drift, diffusion) = grid.points[nodes, axis], motion.second[:2] if axis else motion[:2]
        if (
            not (grid, grid.across)[axis].logarithmic
            or (axis and grid.tilt.any())
            or (motion.jump_rate is not None and not axis)
        ):
            continue
        for end in (end for end in (0, -1) if not candidate.mesh.sides[nodes[end]].any()):
            if shaped:
                node, law = law_of_slopes(
                    x, candidate.local(name, (SLOPE, SECOND_SLOPE)[axis])[nodes, 0], spans[axis][end], end, True
                )
            else:
                inwards = slice(None, None, 1 + 2 * end)
                node, law = end, Law(power_of(x[inwards][:4].tolist(), flow[nodes[inwards][:4], 0].tolist()))
            at = nodes[node]
            growth = law.power * (drift[at] + (law.power - 1) * diffusion[at] / x[node]) / x[node]
            is_curved = abs(law.power - 1) > _LINEAR and (end or law.power < 1)  # towards 0, a line does better
            if is_curved and (claim.maturity or (growth < discount[at]).all()):
                laws[2 * axis - end] = law
    return tuple(laws)
