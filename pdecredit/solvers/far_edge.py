"""The condition at the top of the grid, and the check that a value is finite."""

from typing import Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.grid.operator import Motion, Row
from pdecredit.problem.regimes import growth_rate
from pdecredit.solvers.iterate import Iterate

_CLOSE = 1e-3  # a year: growth this near the discount rate makes the straight far edge ill-conditioned


def far_slope(iterate: Iterate, name: str, motion: Motion, discount: Array, flow: Array, kinds: Array) -> Any:
    """The slope to impose at the far edge, or None to impose no curvature there and let the flow set it."""
    problem, x = iterate.problem, iterate.grid.x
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
        _infinite(iterate, name, "it is not discounted and the state can drift away for ever", "its discount")
    excess = growth_rate(generator, (growth - discount[-1])[is_open])
    if excess < -_CLOSE:
        return None
    if np.abs(far_flow - nearer).max() <= 0.4 * np.abs(far_flow).max():
        return np.zeros(len(is_open))  # the flow grows less than linearly, and so does the value
    if excess > -1e-12:
        cause = f"its flow grows with {problem.state.name}, whose growth outruns the discount by {max(excess, 0):.3g}"
        _infinite(iterate, name, cause, "the growth and the discount")
    return None


def _infinite(iterate: Iterate, name: str, cause: str, remedy: str) -> None:
    if iterate.problem.controls and iterate.grid.monotone:
        return  # a later policy may yet be sound
    where = f" in every regime from which it can rise for ever ({', '.join(iterate.regimes.names)})"
    raise InputError(
        f"the value of {name!r} is infinite as {iterate.problem.state.name} grows"
        f"{where if iterate.problem.has_regimes else ''}: {cause}. Check {remedy}, or add an upper boundary"
    )
