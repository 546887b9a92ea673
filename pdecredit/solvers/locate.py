"""Finding the stopping regions and the policy with no guess: policy iteration on a monotone scheme."""

from collections.abc import Iterator

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.problem.boundaries import CONTINUE, LOWER, SIDES, STOP, ChosenBy, chooser
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import evaluate
from pdecredit.solvers.controls import hamiltonian, noise
from pdecredit.solvers.equations import gain
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.layout import Edge, Layout, facing, given_edges, in_order
from pdecredit.solvers.scales import Scales


def advantage(iterate: Iterate, side: int) -> tuple[Array, Array]:
    """What the chooser of a boundary is worth beyond stopping (or being pushed back), and the rounding in that."""
    rule, grid = iterate.problem.boundaries[side], iterate.grid
    name = chooser(rule)
    assert name is not None
    values = iterate.values[name]
    if isinstance(rule, ChosenBy):
        field = f"at_{SIDES[side]}"
        payoff = evaluate(getattr(iterate.problem.claims[name], field), iterate.state(), f"the {field} of {name!r}")
        return sign(rule) * (values - payoff), 1e-12 * np.abs(values)
    slope = iterate.problem.per_regime(rule.slopes.get(name, 0.0), f"the slope of {name!r}")
    if grid.monotone:
        inward = np.clip(np.arange(len(grid)) + facing(side), 0, len(grid) - 1)
        return values - values[inward] - slope * (grid.x - grid.x[inward])[:, None], 1e-12 * np.abs(values)
    length = iterate.mesh.length * (iterate.mesh.x if grid.logarithmic else 1.0)
    return facing(side) * (slope - grid.derivative(values, 1)) * length, 1e-13 * np.abs(values) * length / grid.spacing


def sign(rule: object) -> int:
    return -1 if isinstance(rule, ChosenBy) and rule.minimise else 1


class StoppingRevision:
    """One step of Howard's algorithm on every chosen boundary. It gives up when the regions repeat."""

    def __init__(self, iterate: Iterate) -> None:
        forced = Layout(tuple(given_edges(iterate.problem))).sides_at(iterate.grid.x, iterate.shape[1])
        self._open = forced == CONTINUE
        self._seen: list[Array] = []
        self.cycling = np.zeros(iterate.shape, dtype=bool)

    def __call__(self, iterate: Iterate) -> bool:
        if self.cycling.any():
            return False
        boundaries, old = iterate.problem.boundaries, iterate.mesh.sides
        new, best = old.copy(), np.zeros(old.shape)
        for side, rule in boundaries.items():
            if (name := chooser(rule)) is None:
                continue
            ahead, rounding = advantage(iterate, side)
            stays = (new == side) & ~(self._open & (sign(rule) * gain(iterate, name) > rounding))
            mine = np.isin(old, [CONTINUE, *(other for other in boundaries if chooser(boundaries[other]) == name)])
            margin = rounding + 1e-12 * max(iterate.scale(name), np.nanmax(-ahead[iterate.mesh.core], initial=0.0))
            take = mine & (old != side) & self._open & (ahead < best - margin)
            region = self._region(iterate, side, stays | take, np.abs(ahead) <= margin, (old == side) & ~stays)
            new[(new == side) & self._open & ~region] = CONTINUE
            new[region], best[take & region] = side, ahead[take & region]
        if np.array_equal(new, old):
            return False
        repeats = [place for place, sides in enumerate(self._seen) if np.array_equal(sides, new)]
        if len(repeats) > 2 * bool(iterate.problem.controls or not iterate.task.plan.direct):
            self.cycling = np.any([sides != old for sides in self._seen[repeats[-1] :]], axis=0)
            return False
        self._seen.append(old)
        iterate.mesh.sides = new
        return True

    def _region(self, iterate: Iterate, side: int, wanted: Array, indifferent: Array, released: Array) -> Array:
        """The open nodes that stop at this boundary. A threshold's region must reach the end of the grid."""
        if side == STOP:
            wanted[0], wanted[-1] = wanted[1], wanted[-2]  # the far-edge condition is no reason to stop
            return wanted & self._open
        inward = slice(None, None, facing(side))
        wanted, passable = (wanted & self._open)[inward], (wanted | ~self._open | (indifferent & ~released))[inward]
        # With no barrier at all, a claim that lives on its payouts would be worth nothing.
        wanted[0], passable[0] = side in iterate.task.reflecting, True
        reached = wanted & np.logical_and.accumulate(passable)
        return np.logical_or.accumulate(reached[::-1])[::-1][inward] & self._open


def read_layout(iterate: Iterate, *, switches: bool) -> Layout:
    """The edges that the monotone scheme's regions and policy suggest."""
    problem, x, sides = iterate.problem, iterate.grid.x, iterate.mesh.sides
    between = np.concatenate([[-np.inf], (x[1:] + x[:-1]) / 2, [np.inf]]).tolist()
    edges = [edge for edge in given_edges(problem) if chooser(problem.boundaries[edge.side]) is None]
    for side, rule in problem.boundaries.items():
        for regime in range(iterate.shape[1] if chooser(rule) else 0):
            runs = list(_runs(sides[:, regime] == side))
            if side in iterate.task.reflecting:  # a barrier that only the far edge holds up is no barrier
                runs = [(first, last) for first, last in runs if last - first > 1][:: facing(side)][:1]
            if side == STOP:
                for first, last in runs:
                    edges += [Edge(regime, STOP, -1, between[first], True), Edge(regime, STOP, 1, between[last], True)]
            elif runs:
                edges.append(
                    Edge(regime, side, facing(side), between[runs[0][1] if side == LOWER else runs[0][0]], True)
                )
    if (sides != CONTINUE).all() and (name := next(filter(None, map(chooser, problem.boundaries.values())), None)):
        raise SolveError(
            f"{name!r} stops at every {problem.state.name} from {x[0]:.3g} to {x[-1]:.3g}. If it should grow with "
            "the state though its flow does not, give it a far_slope; if the scale is elsewhere, give the state a start"
        )
    choices = {}
    for name, control in problem.controls.items():
        if switches and not problem.claims[control.chosen_by].maturity:
            for regime, values, positions in _switches(iterate, name):
                choices[name, regime] = values
                edges += [Edge(regime, CONTINUE, 1, position, True, name) for position in positions]
    return Layout(in_order(edges), choices)


def _runs(mask: Array) -> Iterator[tuple[int, int]]:
    changes = np.nonzero(np.diff(mask, prepend=False, append=False))[0].tolist()
    return zip(changes[::2], changes[1::2], strict=True)


def _switches(iterate: Iterate, name: str) -> Iterator[tuple[int, tuple[float, ...], list[float]]]:
    """For each regime whose policy only jumps between fixed values: those values, and where it jumps."""
    control, x = iterate.problem.controls[name], iterate.grid.x
    options = np.array(control.among if control.among is not None else control.between or [np.inf])
    if not np.isfinite(options).all() or len(options) < 2:
        return
    gains = np.array([hamiltonian(iterate, name, option) for option in options])
    ranked = np.sort(gains, axis=0)
    owner = np.abs(iterate.values[control.chosen_by]) + iterate.scale(control.chosen_by)
    clear = (ranked[-1] - ranked[-2] > 100 * noise(iterate, name) + 1e-9 * owner) & (iterate.mesh.sides == CONTINUE)
    clear[:3] = clear[-3:] = False  # the far-edge condition distorts the policy beside it
    for regime in range(iterate.shape[1]):
        nodes = np.nonzero(clear[:, regime])[0]
        best = options[gains[:, nodes, regime].argmax(axis=0)]
        jumps = np.nonzero(best[1:] != best[:-1])[0]
        if len(nodes) and (iterate.policy[name][nodes, regime] != best).sum() <= 2 * len(jumps):
            yield (
                regime,
                (float(best[0]), *best[jumps + 1].tolist()),
                ((x[nodes[jumps]] + x[nodes[jumps + 1]]) / 2).tolist(),
            )


def first_guess(iterate: Iterate, scales: Scales) -> Layout | None:
    """Thresholds from the values of claims that never stop, or None if those give no clear picture."""
    problem, x = iterate.problem, iterate.grid.x
    edges = [edge for edge in given_edges(problem) if chooser(problem.boundaries[edge.side]) is None]
    for side, rule in problem.boundaries.items():
        if chooser(rule) is None:
            continue
        if side != LOWER or not isinstance(rule, ChosenBy) or rule.covenant is not None:
            return None
        ahead = advantage(iterate, side)[0]
        nodes, regimes = (ahead > 0).argmax(axis=0), np.arange(iterate.shape[1])
        if not nodes.all():
            return None
        low, high = ahead[nodes - 1, regimes], ahead[nodes, regimes]
        crossings = x[nodes - 1] + (x[nodes] - x[nodes - 1]) * low / (low - high)
        if not (waiting := after_waiting(problem, crossings, scales)):
            return None
        edges += waiting
    return Layout(in_order(edges))


def after_waiting(problem: Problem, break_even: Array, scales: Scales) -> list[Edge]:
    """Waiting has an option value, so a lower boundary lies one decay length below where stopping first pays."""
    waits = np.interp(np.log(break_even) if problem.state.positive else break_even, scales.coordinate, scales.above)
    positions = (break_even / (1 + waits) if problem.state.positive else break_even - waits).tolist()
    if not all(problem.state.limits[0] < position < problem.state.limits[1] for position in positions):
        return []
    return [Edge(regime, LOWER, 1, position, True) for regime, position in enumerate(positions)]
