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
    cells = ((x[1:] > x[:-1]) & (x[1:] > low) & (x[:-1] < high)).nonzero()[0]
    if not len(cells):
        return 0.0, ""
    below, above, going_on = x.take(cells), x.take(cells + 1), mesh.sides == CONTINUE
    # A monotone scheme's boundary lies somewhere inside a cell.
    live = (np.logical_and if mesh.grid.monotone else np.logical_or)(going_on[:-1], going_on[1:]).take(cells, axis=0)
    points = (below + above) / 2
    effects = np.where(live, np.fmax(_effects(candidate, names, cells, points, (above - below)[:, None]), 0.0), 0.0)
    claim, place = divmod(worst := int(effects.argmax()), live.size)
    cell, regime = divmod(place, live.shape[1])
    where = f"{names[claim]!r}, whose equation fails at {candidate.problem.describe(regime, points.item(cell))}"
    return (effect := effects.item(worst)), where * bool(effect)


def _effects(candidate: Candidate, names: list[str], cells: Array, points: Array, widths: Array) -> Array:
    """What the defect in each cell does to each claim, relative to its size, by (claim, cell, regime)."""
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
    rounding = _ROUNDING * (motion.diffusion / widths + speed)
    return (np.abs(defect) * widths / size - rounding) / (speed + spreading + decay * widths)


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
