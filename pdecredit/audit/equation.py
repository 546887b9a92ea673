"""Whether the stated equations hold between the nodes, where the solver never imposed them."""

import numpy as np

from pdecredit.accuracy.formula import Gap
from pdecredit.accuracy.resolution import Scheme
from pdecredit.arrays import Array
from pdecredit.equations.candidate import ON_GRID, Candidate
from pdecredit.grid.operator import Motion
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.view import evaluate

# A sound solution's defect is larger than its error: it reads second derivatives, and does not cancel between cells.
_ALLOWANCE = 30.0
_UNDER_A_POLICY = 5.0  # which makes layers of its own, that the mesh may not have resolved on either level
_ROUNDING = 2e-13  # of a value, in the differences that make its derivatives


def least_error(candidate: Candidate, scheme: Scheme) -> Gap:
    """The least relative error that the solution can have, given how far its equations are from holding.

    A defect d in a cell of width h is like a stray flow there, and changes the value by about d h times the
    Green's function at its source. Where convergence is uneven, a kink makes that one order larger than the error.
    """
    holders: dict[int, list[str]] = {}
    for name in candidate.problem.claims:
        holders.setdefault(id(candidate.holder(name)), []).append(name)
    effect, where = max(_largest_effect(candidate.holder(names[0]), names) for names in holders.values())
    if not scheme.steady:
        return Gap(effect**2 / _ALLOWANCE, where)
    return Gap(effect / (_UNDER_A_POLICY if candidate.problem.controls else _ALLOWANCE), where)


def _largest_effect(candidate: Candidate, names: list[str]) -> tuple[float, str]:
    mesh, x = candidate.mesh, candidate.grid.x
    low, high = (candidate.outer or candidate).mesh.span
    cells = np.flatnonzero((x[1:] > x[:-1]) & (x[1:] > low) & (x[:-1] < high))
    if not len(cells):
        return 0.0, ""
    live = (mesh.sides[cells] == CONTINUE) | (mesh.sides[cells + 1] == CONTINUE)
    if mesh.grid.monotone:  # its boundary lies somewhere inside a cell
        live = (mesh.sides[cells] == CONTINUE) & (mesh.sides[cells + 1] == CONTINUE)
    points, widths = (x[cells] + x[cells + 1]) / 2, (x[cells + 1] - x[cells])[:, None]
    worst, motion = (0.0, "", 0), candidate.motion_at(points)
    for name in names:
        effects = np.where(live, _effects(candidate, name, cells, points, widths, motion), 0.0)
        effects[np.isnan(effects)] = 0.0
        worst = max(worst, (float(effects.max()), name, int(effects.argmax())))
    effect, name, place = worst
    cell, regime = divmod(place, candidate.shape[1])
    return effect, f"{name!r}, whose equation fails at {candidate.problem.describe(regime, points[cell])}" * bool(
        effect
    )


def _effects(candidate: Candidate, name: str, cells: Array, points: Array, widths: Array, motion: Motion) -> Array:
    """What the defect in each cell does to a claim, relative to its size, by (cell, regime)."""
    claim, grid = candidate.problem.claims[name], candidate.grid
    nodal = candidate.values[name]
    tables = [nodal, grid.derivative(nodal, 1), grid.derivative(nodal, 2)]
    tables.append(candidate.history[name].part("rate")[..., -1] if claim.maturity else 0 * nodal)
    tables.append(nodal if candidate.mesh.jump_matrix is None else candidate.mesh.jump_matrix @ nodal)
    value, slope, curvature, rate, after_jump = grid.interpolate(np.array(tables).swapaxes(0, 1), points).swapaxes(0, 1)
    state = candidate.state_at(points, ON_GRID)
    discount = evaluate(claim.discount, state, f"the discount of {name!r}")
    jump_rate = 0.0 if motion.jump_rate is None else motion.jump_rate
    defect = evaluate(claim.flow, state, f"the flow of {name!r}") - discount * value - rate + motion.switches(value)
    defect += motion.drift * slope + motion.diffusion * curvature + jump_rate * (after_jump - value)
    if name in candidate.exercised:  # there, only a gain from waiting is a fault
        regions = np.sign(candidate.exercised[name][cells] + candidate.exercised[name][cells + 1])
        defect *= (regions * defect >= 0) & ~(
            (regions != 0) & (claim.put_price is not None) & (claim.call_price is not None)
        )
    speed, size = np.abs(motion.drift), np.maximum(np.abs(value), candidate.scale(name))
    decay = np.abs(discount) + motion.leaving + jump_rate + (1 / claim.maturity if claim.maturity else 0.0)
    spreading = 2 * np.sqrt(motion.diffusion * decay) + motion.diffusion / candidate.mesh.unit(points[:, None])
    rounding = _ROUNDING * size * (motion.diffusion / widths + speed)
    return np.maximum(np.abs(defect) * widths - rounding, 0.0) / ((speed + spreading + decay * widths) * size)
