"""Finding the stopping regions and the policy with no guess: policy iteration on a monotone scheme."""

from collections.abc import Iterator

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.advantage import advantage, backed_by_a_rival, gain_from_waiting
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.hamiltonian import Hamiltonian
from pdecredit.errors import SolveError
from pdecredit.mesh.curves import given_layout
from pdecredit.mesh.layout import Edge, Layout, facing, given_edges, in_order
from pdecredit.problem.boundaries import CONTINUE, LOWER, STOP, UPPER, chooser
from pdecredit.solver.newton import Valued
from pdecredit.solver.regions import runs


class StoppingRevision:
    """One step of Howard's algorithm on every chosen boundary. It gives up when the regions repeat.

    With `cornered`, every threshold's chooser must stop at the end of the grid, if not before.
    """

    def __init__(self, candidate: Candidate, *, cornered: bool = False) -> None:
        self._cornered = cornered
        self._open = (
            given_layout(candidate.problem, candidate.scalars).sides_at(candidate.grid.points, candidate.shape[1])
            == CONTINUE
        )
        self._seen: list[Array] = []
        self.cycling = np.zeros(candidate.shape, dtype=bool)

    def __call__(self, valued: Valued) -> Candidate | None:
        """The candidate with better regions, or None if there are none."""
        if self.cycling.any():
            return None
        candidate = valued.candidate
        boundaries, old = candidate.problem.boundaries, candidate.mesh.sides
        new, best = old.copy(), np.zeros(old.shape)
        barriers = candidate.problem.reflecting
        for side in sorted(boundaries, key=lambda side: side not in barriers):
            if (name := chooser(boundaries[side])) is None:
                continue
            if side not in barriers and (np.isin(old, barriers) != np.isin(new, barriers)).any():
                break  # until the barriers are in place, a claim may seem worthless and stop everywhere
            ahead, rounding = advantage(candidate, side)
            stays = (new == side) & ~(self._open & (gain_from_waiting(candidate, side) > rounding))
            mine = np.isin(old, [CONTINUE, *(other for other in boundaries if chooser(boundaries[other]) == name)])
            margin = rounding + 1e-12 * max(candidate.scale(name), np.nanmax(-ahead[candidate.mesh.core], initial=0.0))
            take = mine & (old != side) & self._open & (ahead < best - margin)
            region = self._region(candidate, side, stays | take, np.abs(ahead) <= margin, (old == side) & ~stays)
            new[(new == side) & self._open & ~region] = CONTINUE
            new[region], best[take & region] = side, ahead[take & region]
        if np.array_equal(new, old):
            return None
        repeats = [place for place, sides in enumerate(self._seen) if np.array_equal(sides, new)]
        if len(repeats) > 2 * bool(candidate.problem.controls or not candidate.task.plan.direct):
            self.cycling = np.any([sides != old for sides in self._seen[repeats[-1] :]], axis=0)
            return None
        self._seen.append(old)
        return candidate._replace(mesh=candidate.mesh._replace(sides=new))

    def _region(self, candidate: Candidate, side: int, wanted: Array, indifferent: Array, released: Array) -> Array:
        """The open nodes that stop at this boundary. A threshold's region must reach the end of the grid."""
        by_line = candidate.grid.by_line
        if side == STOP:
            by_line(wanted)[[0, -1]] = by_line(wanted)[[1, -2]]  # the far-edge condition is no reason to stop
            return wanted & self._open
        inward = slice(None, None, facing(side))
        passable = (
            wanted | ~self._open | (indifferent & ~released) | backed_by_a_rival(candidate, side, candidate.state())
        )
        wanted, passable = by_line(wanted & self._open)[inward], by_line(passable)[inward]
        # With no barrier at all, a claim that lives on its payouts would be worth nothing.
        wanted[0], passable[0] = self._cornered or side in candidate.problem.reflecting, True
        reached = wanted & np.logical_and.accumulate(passable)
        return np.logical_or.accumulate(reached[::-1])[::-1][inward].reshape(candidate.shape) & self._open


def read_layout(candidate: Candidate, *, switches: bool) -> Layout:
    """The edges that the monotone scheme's regions and policy suggest."""
    problem, x, sides = candidate.problem, candidate.grid.x, candidate.mesh.sides
    between = np.concatenate([[-np.inf], (x[1:] + x[:-1]) / 2, [np.inf]]).tolist()
    edges = [edge for edge in given_edges(problem) if chooser(problem.boundaries[edge.side]) is None]
    covenants = {edge[:2]: edge.position for edge in given_edges(problem)}
    squeezed = ((sides[:-1] == LOWER) & (sides[1:] == UPPER)).any(axis=0)  # all that continues lies within one cell
    squeezed &= all(map(chooser, problem.boundaries.values()))
    for side, rule in problem.boundaries.items():
        for regime in range(candidate.shape[1] if chooser(rule) else 0):
            found = list(runs(sides[:, regime] == side))
            if side in candidate.problem.reflecting:  # a barrier that only the far edge holds up is no barrier
                found = [(first, last) for first, last in found if last - first > 1][:: facing(side)][:1]
            if side == STOP:
                for first, last in found:
                    edges += [Edge(regime, STOP, -1, between[first], True), Edge(regime, STOP, 1, between[last], True)]
            elif found:
                last = found[0][1] - 1 if side == LOWER else found[0][0]  # the last node that stops
                on_node = squeezed[regime] or (switches and x[last] == covenants.get((regime, side)))
                position = float(x[last]) if on_node else between[last + (side == LOWER)]
                edges.append(Edge(regime, side, facing(side), position, True))
    name = next(filter(None, map(chooser, problem.boundaries.values())), None)
    if name and (sides != CONTINUE).all() and not squeezed.any():
        raise SolveError(
            f"{name!r} stops at every {problem.state.name} from {x[0]:.3g} to {x[-1]:.3g}. If it should grow with "
            "the state though its flow does not, give it a far_slope; if the scale is elsewhere, give the state a start"
        )
    choices = {}
    for name in problem.stationary_controls if switches else ():
        for regime, values, positions in _switches(candidate, name):
            choices[name, regime] = values
            edges += [Edge(regime, CONTINUE, 1, position, True, name) for position in positions]
    return Layout(in_order(edges), choices)


def _switches(candidate: Candidate, name: str) -> Iterator[tuple[int, tuple[float, ...], list[float]]]:
    """For each regime whose policy only jumps between fixed values: those values, and where it jumps."""
    control, x = candidate.problem.controls[name], candidate.grid.x
    options = np.array(control.among if control.among is not None else control.between or [np.inf])
    if not np.isfinite(options).all() or len(options) < 2:
        return
    gain = Hamiltonian(candidate, control.chosen_by)
    gains = np.array([gain.under({name: option}) for option in options])
    ranked = np.sort(gains, axis=0)
    owner = np.abs(candidate.values[control.chosen_by]) + candidate.scale(control.chosen_by)
    clear = (ranked[-1] - ranked[-2] > 100 * gain.noise + 1e-9 * owner) & (candidate.mesh.sides == CONTINUE)
    clear[:3] = clear[-3:] = False  # the far-edge condition distorts the policy beside it
    for regime in range(candidate.shape[1]):
        nodes = np.nonzero(clear[:, regime])[0]
        best = options[gains[:, nodes, regime].argmax(axis=0)]
        jumps = np.nonzero(best[1:] != best[:-1])[0]
        if len(nodes) and (candidate.policy[name][nodes, regime] != best).sum() <= 2 * len(jumps):
            yield (
                regime,
                (float(best[0]), *best[jumps + 1].tolist()),
                ((x[nodes[jumps]] + x[nodes[jumps + 1]]) / 2).tolist(),
            )
