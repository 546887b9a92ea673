"""The conditions at the far edges of the grid, and the check that a value is finite."""

import math
from typing import Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import InputError
from pdecredit.grid.operator import Motion, Row
from pdecredit.problem.regimes import growth_rate

_CLOSE = 1e-3  # a year: growth this near the discount rate makes the straight far edge ill-conditioned


def far_edges(
    candidate: Candidate, name: str, motion: Motion, discount: Array, flow: Array, kinds: Array
) -> tuple[Any, tuple[float, float]]:
    """A claim's slope at the top, if one is to be imposed, and the powers in which it is otherwise straight."""
    task, ends = candidate.task, (name, kinds[0].tobytes(), kinds[-1].tobytes())
    if ends in task.straight_edges:
        return None, (1, 1)
    slope = _far_slope(candidate, name, motion, discount, flow, kinds)
    powers = _far_powers(candidate, name, motion, discount, flow, kinds)
    if slope is None and powers == (1, 1) and task.plan.direct and not task.problem.scalars:
        task.straight_edges.add(ends)  # nothing that a later candidate changes could alter this
    return slope, powers


def _far_slope(candidate: Candidate, name: str, motion: Motion, discount: Array, flow: Array, kinds: Array) -> Any:
    """The slope to impose at the far edge, or None to impose no curvature there and let the flow set it."""
    problem, x = candidate.problem, candidate.grid.x
    claim = problem.claims[name]
    if claim.far_slope is not None:
        return problem.per_regime(claim.far_slope, f"the far_slope of {name!r}")
    if claim.maturity is not None or not problem.state.positive:
        return None
    growth = motion.drift[-1] / x[-1]
    if problem.state.jumps is not None and motion.jump_rate is not None:
        growth = growth + motion.jump_rate[-1] * problem.state.jumps.size.mean_growth
    if all(rate - max(rise, 0) > _CLOSE for rate, rise in zip(discount[-1].tolist(), growth.tolist(), strict=True)):
        return None
    if not (is_open := kinds[-1] == Row.STRAIGHT).any():
        return None
    generator = problem.regimes.generator[np.ix_(is_open, is_open)]
    far_flow, nearer = flow[-1, is_open], flow[x.searchsorted(x[-1] / 2, side="right") - 1, is_open]
    log_drift = (growth - motion.diffusion[-1] / x[-1] ** 2)[is_open]
    if log_drift.min() > 0 and far_flow.any() and growth_rate(generator, -discount[-1, is_open]) > -1e-12:
        _infinite(candidate, name, "it is not discounted and the state can drift away for ever", "its discount")
    excess = growth_rate(generator, (growth - discount[-1])[is_open])
    if excess < -_CLOSE:
        return None
    if np.abs(far_flow - nearer).max() <= 0.4 * np.abs(far_flow).max():
        return np.zeros(len(is_open))  # the flow grows less than linearly, and so does the value
    if excess > -1e-12:
        cause = f"its flow grows with {problem.state.name}, whose growth outruns the discount by {max(excess, 0):.3g}"
        _infinite(candidate, name, cause, "the growth and the discount")
    return None


def _far_powers(
    candidate: Candidate, name: str, motion: Motion, discount: Array, flow: Array, kinds: Array
) -> tuple[float, float]:
    """The power of the state in which a claim is taken to be straight at each far edge.

    A straight line through what is really another power distorts values a long way in, the more so as a control
    will exploit it. The power is the flow's; under a control, it is read off the last candidate, well inside the edge.
    """
    problem, x, powers = candidate.problem, candidate.grid.x, [1.0, 1.0]
    if (
        not candidate.grid.logarithmic
        or problem.claims[name].maturity
        or (problem.state.jumps and not problem.controls)
    ):
        return 1, 1
    for end, outward in ((0, -1), (-1, 1)):
        if Row.STRAIGHT not in (row := kinds[end].tolist()):
            continue
        regime = row.index(Row.STRAIGHT)
        if not problem.controls:
            power = _power_of(x[::-outward][:4].tolist(), flow[::-outward, regime][:4].tolist())
        elif name in candidate.values:
            inner = candidate.mesh.span[end]
            nodes = np.minimum(x.searchsorted(inner * (x[end] / inner) ** np.array([0, 1 / 6, 1 / 2])), len(x) - 1)
            near, far = 1 + np.diff(np.log(np.abs(candidate.local(name, 1)[nodes, regime]))) / np.diff(np.log(x[nodes]))
            power = round(float(near), 9) or 1e-9 if abs(near - far) < 0.3 else 1.0
        else:
            continue
        if abs(power - 1) > 0.02 and (power > -0.05 if outward > 0 else power < 1):  # else a line does better
            growth = power * (motion.drift[end] + (power - 1) * motion.diffusion[end] / x[end]) / x[end]
            powers[end] = power if problem.controls or (growth < discount[end]).all() else 1.0  # else it is infinite
    return powers[0], powers[1]


def _power_of(x: list[float], flow: list[float]) -> float:
    """The p for which four points lie on a + b x**p, or 1 if there is none that stands clear of rounding."""
    slopes = [(flow[i + 1] - flow[i]) / (x[i + 1] - x[i]) for i in range(3)]
    if abs(flow[1] - flow[0]) <= 1e-9 * abs(flow[0]) or not all(slope / slopes[0] > 0 for slope in slopes):
        return 1.0
    outer, inner = (1 + 2 * math.log(slopes[i + 1] / slopes[i]) / math.log(x[i + 2] / x[i]) for i in (0, 1))
    if abs(outer - 1) <= 0.02 or not abs(outer - inner) < 0.02:
        return 1.0
    from scipy.optimize import brentq

    def mismatch(power: float) -> float:
        ratio = -math.expm1(power * math.log(x[0] / x[1])) / math.expm1(power * math.log(x[2] / x[1]))
        return ratio - (flow[0] - flow[1]) / (flow[1] - flow[2])

    low, high = outer - 0.1000001, outer + 0.1
    return round(brentq(mismatch, low, high), 10) or 1e-9 if mismatch(low) * mismatch(high) < 0 else 1.0


def _infinite(candidate: Candidate, name: str, cause: str, remedy: str) -> None:
    if candidate.problem.controls and candidate.grid.monotone:
        return  # a later policy may yet be sound
    where = f" in every regime from which it can rise for ever ({', '.join(candidate.regimes.names)})"
    raise InputError(
        f"the value of {name!r} is infinite as {candidate.problem.state.name} grows"
        f"{where if candidate.problem.has_regimes else ''}: {cause}. Check {remedy}, or add an upper boundary"
    )
