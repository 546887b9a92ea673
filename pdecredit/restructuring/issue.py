"""One issue's claims on a fitted grid, and their first-order response to its terms.

A *jet* is a number followed by its derivatives, in the order of `Columns`. In a jet the default boundaries
have taken a Newton step to smooth pasting, and they keep to it as the terms move.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.conditions import conditions, curvature_error
from pdecredit.equations.directions import Directions
from pdecredit.equations.linearise import change
from pdecredit.equations.system import Equation
from pdecredit.errors import SolveError
from pdecredit.mesh.layout import Layout, threshold_edges
from pdecredit.mesh.mesh import Mesh
from pdecredit.mesh.mesher import Mesher
from pdecredit.mesh.task import Task
from pdecredit.problem.boundaries import LOWER, UPPER, ChosenBy
from pdecredit.problem.probe import first_scalars
from pdecredit.problem.view import Read
from pdecredit.restructuring.terms import DEBT, EQUITY, FIRM_VALUE, PAR, Setting, Terms, issued
from pdecredit.solver.blocks import sweep
from pdecredit.solver.newton import Working

_BUMP = 2.0**-17  # of a scalar, for central differences of the user's functions
_STRAY = 0.25  # of a default boundary: a longer step against its residual is not believed


class Columns:
    """The places in a jet: the number; the log of each upper boundary; the firm's value in each regime; the par;
    and one more unit paid to the debt, then to the equity, at each upper boundary."""

    def __init__(self, count: int) -> None:
        self.upper, self.firm_value = slice(1, 1 + count), slice(1 + count, 1 + 2 * count)
        self.par = 1 + 2 * count
        self.paid = {DEBT: slice(2 + 2 * count, 2 + 3 * count), EQUITY: slice(2 + 3 * count, 2 + 4 * count)}
        self.width = 2 + 4 * count


class Jets(NamedTuple):
    """What the search needs of one issue, solved at this `par`.

    By regime, at its state of issue: jets of each claim's `value` and `slope`, its `curvature`, and the weight of each
    upper boundary, `reach`. By regime of the boundary: jets of the change in each claim's slope `mismatch` at a call,
    and of the default boundary.
    """

    candidate: Candidate
    par: float
    value: dict[str, Array]
    slope: dict[str, Array]
    curvature: dict[str, Array]
    mismatch: dict[str, Array]
    reach: Array
    lower: Array


class Issue:
    """The issue of one regime or, with `regime` None, an average issue that stands in for them all.

    Its claims must be linear and solved one after another, so that their factors give the `jets`.
    """

    def __init__(
        self,
        setting: Setting,
        terms: Terms,
        regime: int | None,
        numerics: Numerics,
        resolution: Resolution,
        like: Mesh | None,
    ) -> None:
        rows = slice(None) if regime is None else slice(regime, regime + 1)
        self.par, self.columns = float(terms.par[rows].mean()), Columns(setting.count)
        lower, upper = terms.lower[rows].mean(axis=0), terms.upper[regime or 0]
        problem = issued(setting.problem, self.par, terms.firm_value, upper)
        below = threshold_edges(problem, LOWER, lower, isinstance(problem.lower, ChosenBy))
        layout = Layout((*below, *threshold_edges(problem, UPPER, upper, False)))
        if crossed := layout.disorder():
            raise SolveError(f"the default and restructuring boundaries meet{setting.name(crossed.regime)}")
        highest = max([4 * terms.start.max(), *upper[np.isfinite(upper)]])
        task = Task(problem, setting.plan, numerics, (float(terms.start.min()), float(highest)), ())
        scalars = first_scalars(problem)
        mesher = Mesher(task, setting.scales.length, float(terms.start[0]))
        like = like and like._replace(slider=None)  # lend only the node counts
        mesh = mesher.fitted(layout, scalars, setting.scales, resolution, like)
        candidate, workings = sweep(Candidate.blank(task, mesh, scalars), setting.plan.blocks)
        self.candidate = candidate
        self._free = Directions(candidate, [index for index, edge in enumerate(below) if edge.free], [])
        self._calls = Directions(candidate, range(len(below), len(layout.edges)), [])
        self._respond({names[0]: working for names, working in workings.items()})
        self._paste(lower)
        self.jets = self._read(terms.start)

    def _respond(self, workings: Mapping[str, Working]) -> None:
        """Each claim's change in every direction: the free default boundaries, then the columns of a jet."""
        candidate, free, calls, columns = self.candidate, self._free, self._calls, self.columns
        offset, greens = free.count - 1, {}
        width = offset + columns.width
        nodes, regimes = np.array([*free.nodes, *calls.nodes], dtype=int), np.append(free.regimes, calls.regimes)
        places = np.append(np.arange(free.count), offset + columns.upper.start + calls.regimes)
        units = np.append(np.ones(free.count), calls.positions)
        moves = np.eye(columns.width, width, offset)
        self._shifts = {PAR: moves[[columns.par]], FIRM_VALUE: moves[columns.firm_value]}
        self._greens: dict[str, Array] = {}
        for name, ((equation,), factors, _) in workings.items():
            assert factors is not None
            values = candidate.values[name]
            if id(factors) not in greens:  # the value of 1 paid on each boundary
                impulses = np.zeros((*candidate.shape, len(nodes)))
                impulses[nodes, regimes, np.arange(len(nodes))] = 1.0
                greens[id(factors)] = factors.solve(impulses) if len(nodes) else impulses
            green, shift = greens[id(factors)], self._source_change(equation, width)
            if (used := shift.any(axis=(0, 1))).any():
                shift[..., used] = factors.solve(shift[..., used])
            mismatch = [
                _slope(edges, equation.payoffs[side] - values)
                for edges, side in ((free, LOWER), (calls, UPPER))
                if edges.count
            ]
            shift[..., places] += green * (units * np.concatenate([[], *mismatch]))
            if name in columns.paid:
                shift[..., offset + columns.paid[name].start + calls.regimes] += green[..., free.count :]
                self._greens[name] = green[..., free.count :]
            self._shifts[name] = shift
        self._payoffs = {name: workings[name].equations[0].payoffs.get(UPPER) for name in columns.paid}

    def _source_change(self, equation: Equation, width: int) -> Array:
        candidate, inputs = self.candidate, self.candidate.task.plan.inputs[equation.name]
        imbalance = partial(equation.system.imbalance, candidate, equation)
        source = np.zeros((*candidate.shape, width))
        if claims := {other: self._shifts[other] for other in inputs & candidate.problem.claims.keys()}:
            source += change(candidate, imbalance, claims)
        for scalar in inputs & {PAR, FIRM_VALUE}:
            value = candidate.scalars[scalar]
            step = 2.0 ** math.frexp(_BUMP * np.abs(value).max())[1]
            for bump, direction in zip(step * np.eye(value.size), self._shifts[scalar], strict=True):
                above, below = (imbalance(candidate.state({Read(scalar): way * bump})) for way in (1, -1))
                source[..., direction.argmax()] += (above - below) / (2 * step)
        return source

    def _paste(self, lower: Array) -> None:
        """`_total` turns the directions into a jet; `lower` holds the jets of the default boundaries."""
        free = self._free
        self._total = np.vstack([np.zeros((free.count, self.columns.width)), np.eye(self.columns.width)[1:]])
        self.lower = np.zeros((len(lower), self.columns.width))
        if free.count:
            residual, jacobian = conditions(self.candidate, free, self._shifts)
            jacobian[np.diag_indices(free.count)] -= self._curvature_error()
            right = np.column_stack([residual, jacobian[:, free.count :]])
            self._total[: free.count] = -np.linalg.solve(jacobian[:, : free.count], right)
            # Far from its place a boundary's Jacobian is mostly cancellation, but the residual says which way to go.
            step = self._total[: free.count, 0]
            lost = (step * residual > 0) & (np.abs(step) > _STRAY * free.positions)
            step[lost] = -_STRAY * (np.sign(residual) * free.positions)[lost]
            self.lower[free.regimes] = self._total[: free.count]
        self.lower[:, 0] += lower

    def _curvature_error(self) -> Array:
        """A one-sided curvature is an order less accurate than the values, and the first-order conditions rest on
        it. What the valuation equation is short by at each boundary gives the error."""
        candidate, rule = self.candidate, self.candidate.problem.lower
        assert isinstance(rule, ChosenBy)
        return self._free.derivative(curvature_error(candidate, rule.claim), 0)

    def _jet(self, value: Array, shift: Array) -> Array:
        jet = shift @ self._total
        jet[:, 0] += value
        return jet

    def _read(self, starts: Array) -> Jets:
        candidate, grid, calls, columns = self.candidate, self.candidate.grid, self._calls, self.columns
        count, every = len(starts), np.arange(len(starts))
        nodes, weights = grid.interpolation(starts)
        wide = grid.window[nodes].reshape(count, -1)
        slope, curvature = ((weights[..., None] * grid.weights(order)[nodes]).reshape(count, -1) for order in (1, 2))

        def read(table: Array, nodes: Array, weights: Array) -> Array:
            return np.einsum("ij,ij...->i...", weights, table[nodes, every[:, None]])

        jets = Jets(candidate, self.par, {}, {}, {}, {}, np.zeros((count, count)), self.lower)
        jets.reach[:, calls.regimes] = read(self._greens[EQUITY], nodes, weights)
        for name in columns.paid:
            values, shift = candidate.values[name], self._shifts[name]
            jets.value[name] = self._jet(read(values, nodes, weights), read(shift, nodes, weights))
            jets.slope[name] = self._jet(read(grid.derivative(values, 1), nodes, weights), read(shift, wide, slope))
            jets.curvature[name] = read(values, wide, curvature)
            jets.mismatch[name] = mismatch = np.zeros((count, columns.width))
            if calls.count:
                mismatch[calls.regimes] = -calls.derivative(shift, 1) @ self._total
                bend = calls.derivative(self._payoffs[name] - values, 2, roughly=True)
                mismatch[calls.regimes, columns.upper.start + calls.regimes] += bend * calls.positions
        # Equity gets about the new firm's value at a call. Only the speed of the search rests on this.
        jets.mismatch[EQUITY][calls.regimes, columns.firm_value.start + calls.regimes] += 1.0
        return jets


def _slope(edges: Directions, table: Array) -> Array:
    """A table's slope at each edge, from the nearest node whose derivatives are not mostly rounding."""
    offsets = edges.offsets
    return edges.derivative(table, 1) + offsets * edges.derivative(table, 2, roughly=True)
