"""The lengths over which solutions change, from the characteristic roots of the local equation."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pdecredit.arrays import Array
from pdecredit.mesh.feller import approach_to
from pdecredit.mesh.layout import given_edges
from pdecredit.mesh.task import Task
from pdecredit.problem.dynamics import GeometricBrownian
from pdecredit.problem.probe import Probe
from pdecredit.problem.regimes import rate_parts
from pdecredit.problem.view import State, evaluate

_SLOWEST = 1e-4  # a year: stands in for a discount rate of zero
_SOUNDINGS = 2 * np.sinh(np.linspace(-22, 22, 133))  # in typical lengths from the centre
_EVERYWHERE = np.array([-1e3, 1e3])
_NEIGHBOURS = 7
_THINNEST = 1e-5  # of the typical length


class Scales(NamedTuple):
    """By coordinate (the log of a positive state): the layer that a knot leaves above and below itself, and
    the running integral of the rate at which the influence of a far edge dies away.

    `cusps` are the boundaries at which the volatility vanishes, each with the power in which values depart from it.
    `steepness` is the rate at which values grow or fade even far from any knot, where a policy depends on that.
    """

    length: float
    coordinate: Array
    above: Array
    below: Array
    decay: Array
    cusps: tuple[tuple[float, float], ...] = ()
    steepness: Array | None = None

    def thinner_layer(self, coordinates: Array) -> Array:
        """The thinner of the two layers that a knot would leave at each coordinate."""
        return np.interp(coordinates, self.coordinate, np.minimum(self.above, self.below))

    def margin(self, origin: float, direction: int, decay: float) -> float:
        """How far from `origin` a far edge must be for its influence to fall by exp(-decay)."""
        if len(self.decay) == 2:  # the same rate everywhere
            (low, high), (first, last) = self.coordinate.tolist(), self.decay.tolist()
            return decay * (high - low) / (last - first)
        target = np.interp(origin, self.coordinate, self.decay) + direction * decay
        return abs(float(np.interp(target, self.decay, self.coordinate)) - origin)


def typical_length(task: Task, scalars: Mapping[str, Array], near: float) -> float:
    """The distance that the state moves in the life of a claim. For a positive state it is a fixed share."""
    problem = task.problem
    if problem.state.positive:
        return 0.5
    x = np.full((1, 1), near)
    state = Probe(problem, scalars, x).state()
    drift, volatility = problem.state.coefficients(state)
    rates = [
        float(evaluate(claim.discount, state, f"the discount of {name!r}").min()) + 1 / (claim.maturity or math.inf)
        for name, claim in problem.claims.items()
    ]
    life = 1 / max(min(rates), 0.02)
    length = float(np.nan_to_num(np.abs(volatility) * math.sqrt(life / 2) + np.abs(drift) * life / 2).max())
    if problem.state.jumps is not None:
        length += math.sqrt(problem.state.jumps.size.mean_square)
    low, high = problem.state.limits
    return min(length or max(abs(near), 1.0), (high - low) / 4)


def foresee(task: Task, scalars: Mapping[str, Array], length: float, centre: float, knots: Sequence[float]) -> Scales:
    """The scales of a problem whose motion and discounting read no claim or control, with no solve."""
    state, claims = task.problem.state, task.problem.claims.values()
    coefficients = [*state.inputs.values(), *(claim.discount for claim in claims)]
    coefficients += rate_parts(task.problem.regimes)[1].values()
    uniform = isinstance(state, GeometricBrownian) and state.jumps is None and not any(map(callable, coefficients))
    uniform &= not any(name in inputs for name, inputs in task.plan.equation_inputs.items())
    if uniform and min(task.problem.per_regime(state.volatility, "volatility").tolist()) > 0:
        return _uniform(task, length)
    if state.positive:
        x = centre * np.exp(_SOUNDINGS[np.abs(_SOUNDINGS) < 70] * length)
    else:
        x = centre + _SOUNDINGS * length
    x = np.array(sorted({*np.minimum(np.maximum(x, state.limits[0]), state.limits[1]).tolist(), *knots}))
    return measure(task, lambda points: Probe(task.problem, scalars, points[:, None]).state(), x, length)


def _uniform(task: Task, length: float) -> Scales:
    """The same when nothing depends on the state. It is most problems, and plain numbers are far quicker."""
    problem, state = task.problem, task.problem.state
    growths, volatilities = (problem.per_regime(value, what).tolist() for what, value in state.inputs.items())
    fastest, slowest = [_SLOWEST] * len(growths), [math.inf] * len(growths)
    for name, claim in problem.claims.items():
        soonest, latest = _time_rates(task, name)
        for regime, discount in enumerate(problem.per_regime(claim.discount, "discount").tolist()):
            fastest[regime] = max(fastest[regime], discount + soonest)
            slowest[regime] = min(slowest[regime], discount + latest)
    diffusion = np.array(volatilities) ** 2 / 2
    rates = np.array([fastest - problem.regimes.generator.diagonal(), np.maximum(slowest, _SLOWEST)])
    (thin_above, slow_above), (thin_below, slow_below) = decay_rates(growths - diffusion, diffusion, rates).tolist()
    above, below = (min(max(1 / max(roots), _THINNEST * length), length) for roots in (thin_above, thin_below))
    rate = min(max(1.0, min(slow_above) + min(slow_below)), 1e3 / length)
    return Scales(length, _EVERYWHERE, np.array([above] * 2), np.array([below] * 2), rate * (_EVERYWHERE + 2e3))


def _time_rates(task: Task, name: str) -> tuple[float, float]:
    """What a claim's first and last times left add to its discount rate, as far as its scales go."""
    maturity = task.problem.claims[name].maturity
    return (0.0, 0.0) if maturity is None else (7 / task.times(name)[0], 4 / maturity)


def measure(task: Task, state_at: Callable[[Array], State], points: Array, length: float) -> Scales:
    """The scales from the coefficients at some increasing `points`."""
    state = state_at(points)
    x, jumps, positive = state.x, task.problem.state.jumps, task.problem.state.positive
    moves = task.motion(state)
    drift, diffusion = moves.drift, moves.diffusion
    for name in sorted(task.plan.steering)[:1]:
        drift = drift + np.nan_to_num(task.own_effect(name, state, 1), posinf=0.0, neginf=0.0)
    if positive:
        diffusion = diffusion / (x * x)
        drift = drift / x - diffusion
    fastest, slowest = np.full(drift.shape, _SLOWEST), np.full(drift.shape, np.inf)
    jump_rate = 0.0 if moves.jump_rate is None else moves.jump_rate
    for name, claim in task.problem.claims.items():
        discount = evaluate(claim.discount, state, f"the discount of {name!r}")
        soonest, latest = _time_rates(task, name)
        decay = -task.own_effect(name, state, 0) if name in task.plan.equation_inputs[name] else 0.0
        fastest = np.fmax(fastest, discount + soonest + np.nan_to_num(np.maximum(decay, 0.0), posinf=0.0))
        slowest = np.minimum(slowest, discount + latest)
    fastest = fastest + moves.leaving + jump_rate
    thin = decay_rates(drift, diffusion, fastest)
    if not diffusion.all():  # no layer forms against the drift
        thin[:, diffusion == 0] *= thin[:, diffusion == 0] < 1e6 / length
    layers = np.minimum(np.maximum(1 / np.where(thin < np.inf, thin, 0.0).max(axis=2), _THINNEST * length), length)
    if jumps is not None:
        layers = np.minimum(layers, jumps.size.width or length)
        drift = drift + jump_rate * jumps.size.mean
        diffusion = diffusion + jump_rate * jumps.size.mean_square / 2
    upwards, downwards = np.fmin.reduce(decay_rates(drift, diffusion, np.maximum(slowest, _SLOWEST)), axis=2)
    gaps = np.diff(points)
    centre = points[np.where(gaps > 0, gaps, np.inf).argmin()] if not task.focus else sum(task.focus) / 2
    rate = upwards + downwards  # a value bends only by what comes out from the knots, and the error must come back
    if not positive and (np.ptp(slowest, axis=0).any() or np.ptp(diffusion, axis=0).any()):  # unless it bends anyway
        rate = np.where(x[:, 0] < centre, upwards, downwards)
    rate = np.fmin(np.fmax(rate, 1.0 if positive else 1 / (5 * length + np.abs(x[:, 0] - centre))), 1e3 / length)
    coordinate = np.log(x[:, 0]) if positive else x[:, 0]
    beyond = 1e3 * (length + coordinate[-1] - coordinate[0])
    # One more point far beyond each end carries the last rates on.
    coordinate = np.concatenate([coordinate[:1] - beyond, coordinate, coordinate[-1:] + beyond])
    padded = np.minimum(np.maximum(np.arange(-1, len(rate) + 1), 0), len(rate) - 1)
    rate, (above, below) = rate[padded], layers[:, padded]
    decay = np.concatenate([[0.0], np.cumsum((coordinate[1:] - coordinate[:-1]) * np.minimum(rate[1:], rate[:-1]))])
    steepness = _steepness(task, state, coordinate[1:-1])[padded] if task.plan.choosing else None
    return Scales(length, coordinate, above, below, decay, _cusps(task, state_at, length), steepness)


def _steepness(task: Task, state: State, coordinate: Array) -> Array:
    """How fast the slope of each chooser's flow changes, as a share of itself; the median of each few points."""
    found, apart = np.zeros(len(coordinate)), np.diff(coordinate, prepend=-np.inf) > 0
    at = coordinate[apart]
    for name in task.plan.choosing if len(at) > 2 * _NEIGHBOURS else ():
        flow = evaluate(task.problem.claims[name].flow, state, f"the flow of {name!r}")[apart]
        rises = np.diff(np.log(np.abs(np.diff(flow, axis=0) / np.diff(at)[:, None])), axis=0)
        rates = np.nan_to_num(np.abs(rises) * 2 / (at[2:] - at[:-2])[:, None], posinf=0.0).max(axis=1)
        typical = np.median(sliding_window_view(rates, _NEIGHBOURS), axis=1)
        found = np.maximum(found, np.interp(coordinate, at[1 + _NEIGHBOURS // 2 :][: len(typical)], typical))
    return found


def _cusps(task: Task, state_at: Callable[[Array], State], length: float) -> tuple[tuple[float, float], ...]:
    if not callable(task.problem.state.volatility):
        return ()
    found = []
    for regime, side, facing, position, free, *_ in given_edges(task.problem):
        if free or not math.isfinite(position):
            continue
        limit = approach_to(position, facing, length, lambda points: task.motion(state_at(points)))
        vanishing, power = limit.variance_power[regime], limit.power[regime]
        if side in task.problem.reflecting:
            power = 2 - vanishing if vanishing < 0.99 else math.inf
        if vanishing > 0.01 and power < 2:
            found.append((position, float(power)))
    return tuple(found)


def decay_rates(drift: Array, diffusion: Array, discount: Array | float) -> Array:
    """The rates at which a disturbance dies away above and below itself."""
    root = np.sqrt(drift * drift + 4 * diffusion * discount)
    return 2 * discount / np.array([root - drift, root + drift])
