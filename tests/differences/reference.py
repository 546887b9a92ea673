"""The plain reference solver: the chain on three nested grids, with a root finder for boundaries and scalars.

Each grid halves the cells and quarters the time steps, so a smooth error falls fourfold and is extrapolated away. The
uncertainty is twice the gap between the two extrapolations, which also covers an error of first order. The state
should be of order one.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

import pdecredit as pc
from tests.differences.chain import Chain, Edge, Unsettled, View
from tests.differences.march import March, moves

CELL, CELL_WITH_JUMPS, STEPS = 0.06, 0.09, 16  # on the coarsest grid
CELL_TO_A_LIMIT = 0.04  # or the cells beside it widen so fast that the chain can only move away
CORE = 0.7  # cells are even within about this distance of the start, and widen beyond it
LEFT_UNDONE = 1e-7  # by the iterations, relative to a quantity's size


class Reading(NamedTuple):
    """Numbers with their absolute errors. Where a value is nan there is nothing to compare."""

    value: np.ndarray
    error: np.ndarray


class Axis:
    """The coordinate z in which nodes are even: from the state on the line, its log, or its log-odds if bounded."""

    def __init__(self, state):
        low, high = self.limits = state.limits
        if low == -np.inf:
            self.line, self.unline, reach = (lambda x: x), (lambda t: t), (-30, 30)
        elif high == np.inf:
            self.line, self.unline = (lambda x: np.log(x - low)), (lambda t: low + np.exp(t))
            reach = (-14 if state.positive else -26, 12)
        else:
            self.line = lambda x: np.log((x - low) / (high - x))
            self.unline, reach = (lambda t: low + (high - low) / (1 + np.exp(-t))), (-26, 12)
        self.centre, self.ends = self.line(state.start), np.arcsinh(np.divide(reach, CORE))
        self.closed = np.isfinite(self.limits) & (not state.positive)
        self.jumps_out = self.closed & bool(state.jumps)

    def z(self, x):
        with np.errstate(divide="ignore"):
            return np.arcsinh((self.line(np.asarray(x, float)) - self.centre) / CORE).clip(*self.ends)

    def x(self, z):
        return self.unline(self.centre + CORE * np.sinh(z))

    def knots(self, levels):
        return np.sort([*self.ends, *self.z(levels)])

    def counts(self, levels, cell):
        return np.maximum(np.ceil(np.diff(self.knots(levels)) / cell), 2).astype(int)

    def nodes(self, levels, counts):
        """A node on every level, and `counts` even cells from each to the next."""
        knots = self.knots(levels)
        pieces = zip(knots[:-1], knots[1:], counts, strict=True)
        z = [np.linspace(low, high, count, endpoint=False) for low, high, count in pieces if high - low > 1e-7]
        x = self.x(np.concatenate([*z, knots[-1:]]))
        x[[0, -1]] = np.where(self.closed, self.limits, x[[0, -1]])
        beyond = np.linspace(0, 2, counts.sum() // 5)[1:] ** 2  # where a jump past a boundary may land
        below, above = (beyond if needed else beyond[:0] for needed in self.jumps_out)
        return np.concatenate([x[0] - below[::-1], x, x[-1] + above])


def by_regime(problem, levels):
    return np.broadcast_to(np.asarray(levels, float), len(problem.regimes))


def choosers(problem):
    """The rules of perpetual claims that choose where to stop."""
    rules = {side: getattr(problem, side) for side in ("lower", "upper", "stop")}
    return {side: rule for side, rule in rules.items() if isinstance(rule, pc.ChosenBy) and not moves(problem, side)}


def stated_edges(problem):
    """Fixed levels and covenants, and first guesses of the levels that a condition or a chosen barrier sets."""
    edges = []
    for side, inward in (("lower", 1), ("upper", -1)):
        levels, free = getattr(problem, side), False
        if isinstance(levels, pc.ChosenBy):
            levels = levels.covenant
        elif moves(problem, side):
            continue
        elif isinstance(levels, pc.Reflecting) and levels.level is not None:
            levels = levels.level
        elif isinstance(levels, pc.Reflecting | pc.SetBy):
            levels, free = problem.state.start * 2.5**-inward if levels.guess is None else levels.guess, True
        if levels is not None:
            edges += [Edge(side, i, inward, level, free) for i, level in enumerate(by_regime(problem, levels))]
    return edges


def advantages(chain):
    """For each chosen stop: what its chooser would gain at once by stopping, and a year by continuing."""
    for side, rule in choosers(chain.problem).items():
        sign, payoff = -1 if rule.minimise else 1, chain.payoff(chain.problem.claims[rule.claim], side)
        yield side, sign * (payoff - chain.values[rule.claim]), sign * chain.gain(rule.claim)


def locate(chain):
    """The chosen regions to within a cell, by policy iteration over stopping at every node."""
    forced, chosen = dict(chain.stopped), {}
    allowed = ~sum(forced.values(), np.zeros(chain.shape, bool))
    for edge, _, outside, _ in chain.barriers:
        allowed[outside, edge.regime] = False
    still = 0
    for _ in range(100):
        chain.sweep()
        sides, stopping, waiting = zip(*advantages(chain), strict=True)
        best, earlier = np.argmax(stopping, axis=0), chosen
        chosen = {side: allowed & (best == i) & (stopping[i] > waiting[i]) for i, side in enumerate(sides)}
        chain.stopped = forced | {side: region | forced.get(side, False) for side, region in chosen.items()}
        still = still + 1 if all(np.array_equal(chosen[side], earlier.get(side)) for side in sides) else 0
        if still == 5:
            break
    edges, last = [edge for edge in chain.edges if edge.side not in chosen], chain.shape[0] - 1
    for side in chosen:
        for regime, region in enumerate(chain.stopped[side].T):
            runs = np.flatnonzero(np.diff(region, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
            ends = [(node, inward) for run in runs for node, inward in zip(run, (-1, 1), strict=True)]
            ends = {"lower": ends[1:2], "upper": ends[-2:-1], "stop": ends}[side]
            edges += [Edge(side, regime, inward, chain.x[node, 0], 0 < node < last) for node, inward in ends]
    return edges


def condition(chain, edge):
    """Zero where a free edge belongs. For a chosen stop, positive if its chooser would rather go on."""
    rule, at = getattr(chain.problem, edge.side), (chain.node(edge.level), edge.regime)
    inside = at[0] + edge.inward, edge.regime
    if isinstance(rule, pc.SetBy):
        return np.broadcast_to(rule.condition(View(chain)), chain.shape)[at]
    s, cell = View(chain), abs(chain.x[inside[0], 0] - chain.x[at[0], 0])
    rates = chain.rates(s)
    if isinstance(rule, pc.Reflecting):  # no curvature at the best barrier
        value, slope = chain.values[rule.chosen_by], rule.slopes.get(rule.chosen_by, 0)
        return sum(rates)[at] * (value[inside] - value[at] - edge.inward * cell * slope)
    ((stopping, waiting),) = [pair for side, *pair in advantages(chain) if side == edge.side]
    rate, excess, variance = rates[edge.inward > 0][at], -stopping[inside], chain.motion(s)[1][at]
    payoff_gain = waiting[at] - rate * excess
    if variance == 0:  # the value meets the payoff if the state drifts away, and otherwise waiting gains nothing
        return 2 * excess + stopping[inside[0] + edge.inward, edge.regime] if rate > 1e-6 else payoff_gain
    return excess / cell + cell * payoff_gain / variance  # the excess has no slope; the equation gives its curvature


def fit(earlier, axis, marks, counts, steps):
    """The settled chain whose free edges and unknown scalars meet their conditions."""
    problem, edges, scalars = earlier.problem, earlier.edges, earlier.scalars
    unknowns = {name: scalar for name, scalar in problem.scalars.items() if isinstance(scalar, pc.Unknown)}
    free = [i for i, edge in enumerate(edges) if edge.free]
    covenants = {edge[:2]: edge.level for edge in stated_edges(problem) if edge.side in choosers(problem)}
    first = np.array([*(axis.z(edges[i].level) for i in free), *(scalars[name] for name in unknowns)])
    chain, known = earlier, {}

    def residuals(shifts):
        nonlocal chain
        trial, moved, overshoots = first + shifts - 1, list(edges), []
        for i, z in zip(free, trial, strict=False):
            # Past its covenant an edge stays put, and the overshoot balances the chooser's wish to go on.
            covenant, inward = covenants.get(edges[i][:2]), edges[i].inward
            overshoots.append(0 if covenant is None else max(inward * (axis.z(covenant) - z), 0))
            if not (overshoots[-1] or axis.ends[0] < z < axis.ends[1]):
                raise Unsettled("a boundary runs off the grid")
            moved[i] = edges[i]._replace(level=covenant if overshoots[-1] else axis.x(z))
        nodes = axis.nodes([*marks, *(edge.level for edge in moved)], counts)
        chain = March(
            problem, nodes, moved, scalars | dict(zip(unknowns, trial[len(free) :], strict=True)), steps, chain
        )
        chain.settle()
        gaps = [condition(chain, moved[i]) - 50 * over for i, over in zip(free, overshoots, strict=True)]
        return np.array([*gaps, *(unknown.condition(View(chain)) for unknown in unknowns.values())], float)

    def remembered(shifts):
        if (key := tuple(shifts)) not in known:
            known[key] = residuals(shifts), chain
        return known[key][0] * (np.abs(known[key][0]).max(initial=0) > 1e-8)  # an exact zero ends the search

    shifts = np.ones(len(first))
    if len(first):
        options = {"xtol": 1e-9, "eps": 1e-9, "factor": 0.15, "diag": np.ones(len(first)), "maxfev": 60}
        shifts = optimize.root(remembered, shifts, options=options).x
    # The conditions jump a little where an edge passes a node, and more where a policy switches on nodes.
    switching = any(control.among for control in problem.controls.values())
    if np.abs(remembered(shifts)).max(initial=0) > (2 / counts.sum() if switching else (15 / counts.sum()) ** 2):
        raise Unsettled("no boundary or scalar meets its condition")
    return known[tuple(shifts)][1]


def verify(chain):
    """Smooth pasting is not optimality: no chooser may gain by stopping, or by waiting, anywhere else."""
    covenants = Chain(chain.problem, chain.x[:, 0], stated_edges(chain.problem), {}, 0).stopped
    live = ~sum(chain.stopped.values(), np.zeros(chain.shape, bool))
    for edge, _, outside, _ in chain.barriers:
        live[outside, edge.regime] = False
    for edge, *_, slopes in chain.barriers:
        if name := getattr(chain.problem, edge.side).chosen_by:
            pushing = edge.inward * (np.diff(View(chain).value(name), axis=0) / chain.cells - slopes.get(name, 0))
            if (pushing[live[1:] & live[:-1] & (chain.cells > 1e-6)] > 1e-2).any():
                raise Unsettled(f"pushing the state pays inside the {edge.side} barrier too")
    for side, stopping, waiting in advantages(chain):
        region = chain.stopped.get(side, np.zeros(chain.shape, bool)) & ~covenants.get(side, np.False_)
        deep = region & np.roll(region, 1, 0) & np.roll(region, -1, 0) & (np.abs(chain.x) > 1e-3)
        if (stopping[live] > 1e-3).any() or (waiting[deep] > 1e-2).any():
            raise Unsettled(f"the best {side} boundary is not of the kind found")


def read(chain, at, default, slopes_at_edges):
    """Every quantity on one grid, by regime and then by state."""
    problem, x, nodes = chain.problem, chain.x[:, 0], np.array([chain.node(point) for point in at])
    found = {name: np.array(chain.scalars[name]) for name in problem.scalars}
    for name in problem.claims:
        value = View(chain).value(name)
        found[name], found[f"slope of {name}"] = value[nodes].T, np.gradient(value, x, axis=0)[nodes].T
        for side in slopes_at_edges:
            inside = [(chain.node(e.level) + e.inward * np.arange(3), e.regime) for e in chain.today if e.side == side]
            slopes = [np.gradient(value[near, regime], x[near], edge_order=2)[0] for near, regime in inside]
            found[f"slope of {name} at {side}"] = np.array(slopes)
    idle = sum(chain.stopped.values(), np.zeros(chain.shape, bool))
    for edge, _, outside, _ in chain.barriers:
        idle[outside, edge.regime] = True
    for name, control in problem.controls.items():
        policy = np.where(idle, np.nan, chain.policies[name])
        if control.among:  # beside a switch the grid cannot tell
            policy = np.where((policy == np.roll(policy, 1, 0)) & (policy == np.roll(policy, -1, 0)), policy, np.nan)
        found[f"policy {name}"] = policy[nodes].T
    for side, limit in zip(("lower", "upper"), problem.state.limits, strict=True):
        if getattr(problem, side) is not None:
            levels = {edge.regime: edge.level for edge in chain.today if edge.side == side}
            found[side] = np.array([levels.get(regime, limit) for regime in range(chain.shape[1])])
    for regime in range(chain.shape[1] if problem.stop else 0):
        found[f"stop {regime}"] = np.array([edge.level for edge in chain.today if edge[:2] == ("stop", regime)])
    if default:
        found["default"] = chain.default_probability(*default)[nodes].T
    return found


def extrapolated(coarse, middle, fine, rough):
    with np.errstate(invalid="ignore"):
        first, second = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    # The largest gap stands for all, as at any one state the two may cross.
    parts = second - first, second - fine, second
    gap, step, size = (np.max(np.abs(part), where=np.isfinite(part), initial=0) for part in parts)
    gap += 1.5 * step * rough  # where errors do not fall evenly, the last change counts in full
    return Reading(np.where(np.isinf(fine), fine, second), np.full(fine.shape, 2 * gap + LEFT_UNDONE * max(size, 1)))


def doubt_near_edges(found, at, middle, fine):
    """All three grids may put a state on the wrong side of a boundary, and then agree on its payoff."""
    problem, x = fine.problem, fine.x[:, 0]
    has_noise = fine.motion(View(fine))[1].any()
    for edge in fine.today:
        if edge.side in fine.choosers:  # it is placed within a cell, with an error that does not fall evenly
            cell = fine.cells[min(fine.node(edge.level), len(x) - 2), 0]
            found[f"stop {edge.regime}" if edge.side == "stop" else edge.side].error[...] += cell / (1 + 19 * has_noise)
        doubt = found[f"stop {edge.regime}" if edge.side == "stop" else edge.side].error.max()
        for name in [
            *(f"slope of {name}" for name in problem.claims),
            *(f"policy {name}" for name in problem.controls),
        ]:
            found[name].value[edge.regime, np.abs(np.subtract(at, edge.level)) < doubt] = np.nan
    near = (x > min(at) - 0.1) & (x < max(at) + 0.1)
    for name, claim in problem.claims.items():
        if claim.put_price is not None or claim.call_price is not None:
            shared = x[near & (np.arange(len(x)) % 2 == fine.node(at[0]) % 2)]
            change = View(fine).value(name, at=shared) - View(middle).value(name, at=shared)
            found[name].error[...] += np.abs(change).max() / 3
            found[f"slope of {name}"].error[...] += np.abs(np.diff(change) / np.diff(shared)).max()


def solve(problem, at, *, kinks=(), default=None, slopes_at_edges=(), rough=False, finer=0):
    """Readings at the states `at`. `kinks` adds to the problem's own; `default` is a side and a horizon.

    `slopes_at_edges` names fixed boundaries at which to read slopes, and `finer` halves the cells that many times.
    `rough` says that a coefficient jumps at a kink, which costs an order.
    """
    axis, marks = Axis(problem.state), sorted({problem.state.start, *at, *kinks, *problem.kinks})
    cell, edges = CELL_WITH_JUMPS if problem.state.jumps else CELL, stated_edges(problem)
    if any(edge.level in axis.limits for edge in edges):
        cell = CELL_TO_A_LIMIT
    scalars = {name: float(getattr(scalar, "guess", scalar)) for name, scalar in problem.scalars.items()}

    def counts():
        return axis.counts([*marks, *(edge.level for edge in chain.edges)], cell)

    levels = [*marks, *(edge.level for edge in edges)]
    chain = March(problem, axis.nodes(levels, axis.counts(levels, cell)), edges, scalars, STEPS)
    if choosers(problem):
        chain.edges = locate(chain)
    chain.edges = [  # free edges start apart, as the conditions change abruptly where a cell opens
        edge._replace(level=axis.x(axis.z(edge.level) + edge.inward * (edge.regime + 1) / 100)) if edge.free else edge
        for edge in chain.edges
    ]
    chain = fit(chain, axis, marks, counts(), STEPS)  # the edges move, so the cells are then shared out afresh
    coarsest, grids, chains = counts(), [], []
    for halvings in range(finer, finer + 3):
        chain = fit(chain, axis, marks, coarsest * 2**halvings, STEPS * 4**halvings)
        grids.append(read(chain, at, default, slopes_at_edges))
        chains.append(chain)
    verify(chain)
    rough = rough or any(control.among for control in problem.controls.values()) or bool(chain.choosers)
    rough = rough or not chain.motion(View(chain))[1].any()
    if any(len({grid[name].shape for grid in grids}) > 1 for name in grids[0]):
        raise Unsettled("the grids differ in their regions")
    found = {name: extrapolated(*(grid[name] for grid in grids), rough) for name in grids[0]}
    doubt_near_edges(found, at, *chains[1:])
    return found
