"""The conditions at the far edges of the grid, and the check that a value is finite."""

import math
from typing import Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import Undefined
from pdecredit.grid.operator import STRAIGHT_LINES, Law, Laws, Motion, Row
from pdecredit.problem.boundaries import LOWER
from pdecredit.problem.regimes import growth_rate

_CLOSE = 1e-3  # a year: growth this near the discount rate makes the straight far edge ill-conditioned
_LINEAR, _FADING = 0.02, -0.05  # a power this near 1 is a line, and so, unless a policy reads it, is one that fades
_SOUNDINGS = 0.1, 0.35, 0.6  # shares of the nodes between the states that matter and a far edge
_AGREEMENT = 0.3  # between the powers at two places, if there is a power at all
_LEAST_SPREAD = 1e-3  # an exponential is a power of about 1 over this


def far_edges(
    candidate: Candidate, name: str, motion: Motion, discount: Array, flow: Array, kinds: Array
) -> tuple[Any, Laws]:
    """A claim's slope at the top, if one is to be imposed, and the laws that it otherwise follows at the two ends."""
    task, ends = candidate.task, (name, kinds[0].tobytes(), kinds[-1].tobytes())
    if ends in task.straight_edges:
        return None, STRAIGHT_LINES
    lower, upper = (_far_law(candidate, name, end, motion, discount, flow, kinds) for end in (0, -1))
    if not (candidate.grid.logarithmic or task.problem.claims[name].maturity):
        lower, upper = (
            _unless_explosive(candidate, end, law, motion, discount) for end, law in ((0, lower), (-1, upper))
        )
    follows_a_law = upper != Law() and task.problem.claims[name].far_slope is None
    slope = None if follows_a_law else _far_slope(candidate, name, motion, discount, flow, kinds)
    if slope is None and (lower, upper) == STRAIGHT_LINES and task.plan.direct and not task.problem.scalars:
        task.straight_edges.add(ends)  # nothing that a later candidate changes could alter this
    return slope, (lower, upper)


def escapes(candidate: Candidate, name: str, motion: Motion, discount: Array, kinds: Array) -> tuple[int, ...]:
    """The far edges past which the state may drift for ever, if a claim is not discounted.

    It is worth 0 there. Any constant would solve its equation, so a law that leaves the level free would not do.
    """
    problem, x, found = candidate.problem, candidate.grid.x, []
    if problem.claims[name].maturity or (discount.item(0, 0) and discount.item(-1, 0)):
        return ()
    for end, outward in ((0, -1), (-1, 1)):
        if discount[end].any() or (end and problem.claims[name].far_slope is not None):
            continue
        # A policy at the edge itself may be mere rounding, so it is also read where values still matter.
        nodes = [end, min(int(x.searchsorted(candidate.mesh.span[end])), len(x) - 1)] if problem.controls else [end]
        unit = x[nodes, None] if problem.state.positive else 1.0
        distance = unit if problem.state.positive else x[end] - sum(candidate.mesh.span) / 2
        trend = motion.drift[nodes] - motion.diffusion[nodes] / distance
        if problem.state.jumps is not None and motion.jump_rate is not None:
            trend = trend + motion.jump_rate[nodes] * problem.state.jumps.size.mean * unit
        found += [end] * bool(((outward * trend > 0) & (kinds[end] == Row.STRAIGHT)).any())
    return tuple(found)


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
    generator = (motion.generator if motion.generator.ndim == 2 else motion.generator[-1])[np.ix_(is_open, is_open)]
    far_flow, nearer = flow[-1, is_open], flow[x.searchsorted(x[-1] / 2, side="right") - 1, is_open]
    log_drift = (growth - motion.diffusion[-1] / x[-1] ** 2)[is_open]
    if log_drift.min() > 0 and far_flow.any() and growth_rate(generator, -discount[-1, is_open]) > -1e-12:
        return _infinite(candidate, name, "it is not discounted and the state can drift away for ever", "its discount")
    excess = growth_rate(generator, (growth - discount[-1])[is_open])
    if excess < -_CLOSE:
        return None
    if np.abs(far_flow - nearer).max() <= 0.4 * np.abs(far_flow).max():
        return np.zeros(len(is_open))  # the flow grows less than linearly, and so does the value
    if excess > -1e-12:
        cause = f"its flow grows with {problem.state.name}, whose growth outruns the discount by {max(excess, 0):.3g}"
        return _infinite(candidate, name, cause, "the growth and the discount")
    return None


def _far_law(
    candidate: Candidate, name: str, end: int, motion: Motion, discount: Array, flow: Array, kinds: Array
) -> Law:
    """How a claim goes on at the first or last node, if its value would then be finite; and otherwise a straight line.

    A straight line through what is really another power distorts values a long way in, the more so as a control will
    exploit it. The power is the flow's; in a nonlinear equation it is read off the last values, well inside the edge.
    """
    problem, x, outward = candidate.problem, candidate.grid.x, 1 if end else -1
    if Row.STRAIGHT not in (row := kinds[end].tolist()):
        return Law()
    regime, matures = row.index(Row.STRAIGHT), problem.claims[name].maturity is not None
    if name in candidate.task.plan.steering and (outward * motion.drift[end] < 0).all() and not problem.controls:
        return Law(-math.inf, sum(candidate.mesh.span) / 2)  # any slope there might draw the state outwards
    if name in candidate.task.plan.shaping:
        node, law = law_of_values(candidate, name, end, regime)
    elif candidate.grid.logarithmic and not (matures or problem.state.jumps):
        node, law = end, Law(power_of(x[::-outward][:4].tolist(), flow[::-outward, regime][:4].tolist()))
    else:
        return Law()
    if candidate.grid.logarithmic and outward > 0 and law.power < _FADING and name not in candidate.task.plan.choosing:
        return Law()
    closing_in = (candidate.grid.logarithmic and outward < 0) or problem.state.limits[end] in candidate.task.unreached
    if abs(law.power - 1) < _LINEAR or (closing_in and law.power > 1):
        return Law()  # a line does better
    distance = x[node] - law.origin
    growth = law.power * (motion.drift[node] + (law.power - 1) * motion.diffusion[node] / distance) / distance
    if matures or (growth < discount[node]).all():
        return law
    generator = motion.generator if motion.generator.ndim == 2 else motion.generator[node]
    excess = np.nan_to_num(growth - discount[node], nan=1.0, posinf=1e100, neginf=-1e100)
    return law if (kinds[end] == Row.STRAIGHT).all() and growth_rate(generator, excess) < 0 else Law()


def _unless_explosive(candidate: Candidate, end: int, law: Law, motion: Motion, discount: Array) -> Law:
    """Where the state runs away faster than it is discounted, a straight line would be worth infinitely much. The
    value is then held level, which is right if it is bounded, and otherwise shows as the edge moves out."""
    if candidate.problem.state.limits[end] in candidate.task.unreached:
        return law
    centre = sum(candidate.mesh.span) / 2
    outruns = motion.drift[end] / (candidate.grid.x[end] - centre) > np.maximum(discount[end] - _CLOSE, 0.0)
    return Law(-math.inf, centre) if law == Law() and outruns.any() else law


def law_of_values(candidate: Candidate, name: str, end: int, regime: int) -> tuple[int, Law]:
    """The law that a claim's slopes follow between the states that matter and one far edge, and a node there.

    In logs it is a power of the state, and likewise of the room to a limit that is never reached. Otherwise the slope
    over the curvature is taken to be straight, as it is for any power, logarithm or exponential, and in the end for any
    polynomial.
    """
    if name not in candidate.values:
        return end, Law()
    slopes = candidate.local(name, 1)[:, regime]
    x, last, limits = candidate.grid.x, candidate.mesh.span[end], candidate.problem.state.limits
    origin = limits[end] if math.isfinite(limits[end]) else limits[-1 - end]
    if origin not in candidate.task.unreached:
        return law_of_slopes(x, slopes, last, end, candidate.grid.logarithmic)
    node, law = law_of_slopes(x - origin, slopes, last - origin, end, True)
    return node, law if law == Law() else law._replace(origin=origin)


def law_of_slopes(x: Array, slopes: Array, last_that_matters: float, end: int, logarithmic: bool) -> tuple[int, Law]:
    """The same from the slopes at some nodes."""
    inner = min(int(x.searchsorted(last_that_matters)), len(x) - 1)
    room = (len(x) - 1 if end else 0) - inner
    nodes = inner + np.rint(room * np.array(_SOUNDINGS)).astype(int)
    if len(set(x[nodes].tolist())) < len(nodes):
        return end, Law()
    slopes, at = slopes[nodes], x[nodes]
    rises = np.diff(np.log(slopes / slopes[0]))
    if logarithmic:
        near, far = 1 + rises / np.diff(np.log(np.abs(at)))
        trust = min(max(2 - 2 * abs(near - far) / (_AGREEMENT * max(abs(near), 1)), 0.0), 1.0)  # a jump would cycle
        return int(nodes[1]), Law(round(float(1 + trust * (near - 1)), 9) or 1e-9) if trust > 0 else Law()
    if not (rises[0] * rises[1] > 0 and np.abs(rises).min() > _LINEAR):
        return end, Law()
    tolerances, middles = np.diff(at) / rises, (at[1:] + at[:-1]) / 2
    spread = (tolerances[1] - tolerances[0]) / (middles[1] - middles[0])
    way = math.copysign(1.0, tolerances[1] * room)  # the origin must lie inwards
    origin = middles[1] - tolerances[1] / (way * max(way * spread, _LEAST_SPREAD))
    if not ((at[1:] - origin) * room > 0).all():
        return end, Law()
    return int(nodes[1]), Law(1 + rises[1] / math.log((at[2] - origin) / (at[1] - origin)), float(origin))


def power_of(x: list[float], flow: list[float]) -> float:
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


def _infinite(candidate: Candidate, name: str, cause: str, remedy: str) -> Array:
    """Raise, unless a later policy or boundary may yet make the value finite: it is then held level for now."""
    if candidate.grid.monotone and (candidate.problem.controls or candidate.problem.boundaries.keys() - {LOWER}):
        return np.zeros(candidate.shape[1])
    where = f" in every regime from which it can rise for ever ({', '.join(candidate.regimes.names)})"
    raise Undefined(
        f"the value of {name!r} is infinite as {candidate.problem.state.name} grows"
        f"{where if candidate.problem.has_regimes else ''}: {cause}",
        f"Check {remedy}, or stop the state from rising for ever",
    )
