"""Whether the stated equations hold between the nodes, where the solver never imposed them."""

import numpy as np

from pdecredit.accuracy.formula import Gap
from pdecredit.accuracy.resolution import Scheme
from pdecredit.arrays import Array
from pdecredit.equations.candidate import ON_GRID, Candidate
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.view import evaluate

# A sound solution's defect is larger than its error: it reads second derivatives, and does not cancel between cells.
_ALLOWANCE = 30.0
_UNDER_A_POLICY = 5.0  # which makes layers of its own, that the mesh may not have resolved on either level
_ABRUPT = 4.0  # the rise in the defect across a step, over any other between points within its cell
STEP_MARGIN = 2.0  # as a misplaced step may move the values that place it
WITHIN = np.linspace(1e-6, 1 - 1e-6, 17)
_ROUNDING = 2e-13  # of a value, in the differences that make its derivatives


def least_error(candidate: Candidate, scheme: Scheme, error: float) -> Gap:
    """The least relative error that the solution can have, given how far its equations are from holding.

    A defect d in a cell of width h is like a stray flow there, and changes the value by about d h times the
    Green's function at its source. Where convergence is uneven, a kink makes that one order larger than the error.
    A step in the terms of an equation is looked for where it could outweigh the `error` that the levels show.
    """
    holders: dict[int, list[str]] = {}
    for name in candidate.problem.claims:
        holders.setdefault(id(candidate.holder(name)), []).append(name)
    found = [_largest_effects(candidate.holder(names[0]), names, error) for names in holders.values()]
    (effect, where), step = map(max, zip(*found, strict=True))
    if not scheme.steady:
        return max(Gap(effect**2 / _ALLOWANCE, where), step)
    return max(Gap(effect / (_UNDER_A_POLICY if candidate.problem.controls else _ALLOWANCE), where), step)


def _largest_effects(candidate: Candidate, names: list[str], error: float) -> tuple[Gap, Gap]:
    """That of any one cell among the states that matter, and that of all steps in or near those."""
    mesh, x = candidate.mesh, candidate.grid.x
    (low, high), inner = (candidate.outer or candidate).mesh.span, mesh.inner
    cells = (x[1:] > x[:-1])[inner].nonzero()[0] + inner.start
    if not len(cells):
        return Gap(0.0), Gap(0.0)
    below, above, going_on = x.take(cells), x.take(cells + 1), mesh.sides == CONTINUE
    # A monotone scheme's boundary lies somewhere inside a cell.
    live = (np.logical_and if mesh.grid.monotone else np.logical_or)(going_on[:-1], going_on[1:]).take(cells, axis=0)
    points = (below + above) / 2
    signed, rounding = _effects(candidate, names, cells, points, (above - below)[:, None])
    effects = np.where(live, np.fmax(np.abs(signed) - rounding, 0.0), 0.0)
    suspects = effects > error / STEP_MARGIN
    step = _effect_of_steps(candidate, names, cells, suspects) if np.count_nonzero(suspects) else Gap(0.0)
    effects[:, : above.searchsorted(low, side="right")] = effects[:, below.searchsorted(high) :] = 0.0
    return _largest(candidate, names, effects, points, "equation fails"), step


def _effect_of_steps(candidate: Candidate, names: list[str], cells: Array, suspects: Array) -> Gap:
    """Look inside each cell whose defect could matter. To the grid, a step there might be anywhere in the cell, and two
    levels can misplace it alike; nor does its defect cancel with any other."""
    x, scales = candidate.grid.x, candidate.mesh.scales
    singular = [*candidate.problem.state.limits, *dict(scales.cusps if scales else ())]  # which would look like steps
    looked = suspects.any(axis=(0, 2)) & ~np.isin(x[cells], singular) & ~np.isin(x[cells + 1], singular)
    if not len(cells := cells[looked]):
        return Gap(0.0)
    widths = x[cells + 1] - x[cells]
    points = x[cells, None] + widths[:, None] * WITHIN
    each = (table.repeat(len(WITHIN)) for table in (cells, widths))
    signed = _effects(candidate, names, next(each), points.ravel(), next(each)[:, None])[0]
    steps = half_steps(signed.reshape(len(names), *points.shape, -1)) * suspects[:, looked]
    place = _largest(candidate, names, steps, points.mean(axis=1), "terms jump between two nodes").place
    return Gap(STEP_MARGIN * float(steps.sum(axis=1).max()), place)


def half_steps(table: Array) -> Array:
    """Half of any step in each cell, from a table by (..., cell, point `WITHIN` it, regime)."""
    rises = np.sort(np.abs(np.diff(table, axis=-2)), axis=-2)
    return np.where(rises[..., -1, :] > _ABRUPT * rises[..., -2, :], rises[..., -1, :] / 2, 0.0)


def _largest(candidate: Candidate, names: list[str], effects: Array, points: Array, fault: str) -> Gap:
    claim, place = divmod(worst := int(effects.argmax()), effects[0].size)
    if not (effect := effects.item(worst)):
        return Gap(0.0)
    cell, regime = divmod(place, effects.shape[2])
    return Gap(effect, f"{names[claim]!r}, whose {fault} at {candidate.problem.describe(regime, points.item(cell))}")


def _effects(candidate: Candidate, names: list[str], cells: Array, points: Array, widths: Array) -> tuple[Array, Array]:
    """What the defect in each cell does to each claim, relative to its size, by (claim, cell, regime); and what
    rounding alone might seem to."""
    claims, state = [candidate.problem.claims[name] for name in names], candidate.state_at(points, ON_GRID)
    motion, (value, slope, curvature, *others) = candidate.task.motion(state), _between_nodes(candidate, names, points)
    flow, discount = (
        np.array(
            [evaluate(getattr(c, field), state, f"the {field} of {n!r}") for n, c in zip(names, claims, strict=True)]
        )
        for field in ("flow", "discount")
    )
    defect = flow - discount * value + motion.switches(value) + motion.drift * slope + motion.diffusion * curvature
    decay = np.abs(discount) + motion.leaving
    if motion.jump_rate is not None:
        defect += motion.jump_rate * (others[0] - value)
        decay += motion.jump_rate
    for place, (name, claim) in enumerate(zip(names, claims, strict=True)):
        if claim.maturity:
            defect[place] -= others[-1][place]
            decay[place] += 1 / claim.maturity
        if name in candidate.exercised:  # there, only a gain from waiting is a fault
            regions = np.sign(candidate.exercised[name][cells] + candidate.exercised[name][cells + 1])
            either = (regions != 0) & (claim.put_price is not None) & (claim.call_price is not None)
            defect[place] *= (regions * defect[place] >= 0) & ~either
    speed, size = np.abs(motion.drift), np.maximum(np.abs(value), [[[candidate.scale(name)]] for name in names])
    spreading = 2 * np.sqrt(motion.diffusion * decay) + motion.diffusion / candidate.mesh.unit(points[:, None])
    green = 1 / (speed + spreading + decay * widths)
    return defect * (widths / size) * green, _ROUNDING * (motion.diffusion / widths + speed) * green


def _between_nodes(candidate: Candidate, names: list[str], points: Array) -> Array:
    """By (kind, claim, point, regime): the value, its slope and its curvature; then its mean after a jump if there
    are jumps, and its rate of change if any claim matures."""
    grid, history = candidate.grid, candidate.history
    nodal = np.concatenate([candidate.values[name] for name in names], axis=1)
    tables = [nodal[:, None], grid.derivatives(nodal)[:, :2]]
    if candidate.mesh.jump_matrix is not None:
        tables.append((candidate.mesh.jump_matrix @ nodal)[:, None])
    if any(name in history for name in names):
        rates = [
            history[name].part("rate")[..., -1] if name in history else 0 * candidate.values[name] for name in names
        ]
        tables.append(np.concatenate(rates, axis=1)[:, None])
    found = grid.interpolate(np.concatenate(tables, axis=1), points)
    return found.reshape(len(points), -1, len(names), candidate.shape[1]).transpose(1, 2, 0, 3).copy()
