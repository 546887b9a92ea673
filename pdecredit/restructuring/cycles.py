"""Firms that start again when they stop, as plain processes: one cycle for each way of starting."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array, as_floats
from pdecredit.credit.process import Process
from pdecredit.errors import SolveError
from pdecredit.estimate import Estimate
from pdecredit.grid.operator import Operator
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.claims import Claim
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import Coefficient, State
from pdecredit.restructuring.rungs import MAX_RUNGS, Rung
from pdecredit.solvers.equations import System
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.layout import Layout, given_edges, in_order
from pdecredit.solvers.meshing import Mesher
from pdecredit.solvers.numerics import Numerics
from pdecredit.solvers.plan import Plan, Probe
from pdecredit.solvers.scales import measure, typical_length
from pdecredit.solvers.task import Task

_ROUNDING = 1e-11


class Discretised(NamedTuple):
    """One cycle on a grid. `nodes` and `weights` read a table at each regime's starting state."""

    iterate: Iterate
    operator: Operator
    discount: Array
    nodes: Array
    weights: Array

    def at_start(self, table: Array, regime: int) -> Array:
        return np.asarray(self.weights[regime] @ table[self.nodes[regime], regime])

    def stopped(self, side: int) -> Array:
        return np.asarray(self.iterate.mesh.sides == side)


@dataclass(frozen=True, eq=False)
class Cycles:
    """A firm that starts in regime k does so at `starts[k]`, and then follows cycle `cycle_of[k]`.

    `lower` and `upper` are by (cycle, regime), and `error` is their relative error.
    """

    processes: Sequence[Process]
    cycle_of: Array
    starts: Array
    lower: Array
    upper: Array
    error: float

    @property
    def problem(self) -> Problem:
        return self.processes[0].problem

    @property
    def numerics(self) -> Numerics:
        return self.processes[0].numerics

    def state_at(self, cycle: int, points: Array) -> State:
        """What a user's function sees at these states."""
        solved, column = self.processes[cycle].solved, points[:, None]
        return State(Probe(self.problem, {}, column), column) if solved is None else solved.main.state_at(points)

    def discretise(
        self,
        measure_name: str,
        rung: Rung,
        horizons: Sequence[float],
        discount: Coefficient = 0.0,
        knots: Sequence[float] = (),
    ) -> list[Discretised]:
        """Minus the generator of each cycle, on a grid that resolves the first of the `horizons`."""
        resolution = rung.resolution
        base, solved = self.processes[0].with_claims({}, measure_name), self.processes[0].solved
        kinks = [*knots, *(solved.main.task.kinks(solved.main.scalars) if solved else as_floats(base.kinks).tolist())]
        kinks += [edge.position for edge in self.processes[0].layout.edges if edge.side == CONTINUE]
        claims = {"curve": Claim(discount=discount, maturity=float(horizons[-1]), far_slope=0.0)}
        focus, found, scales = (float(self.starts.min()), float(self.starts.max())), [], None
        for lower, upper in zip(self.lower, self.upper, strict=True):
            problem = Problem(base.state, base.regimes, claims=claims, lower=lower, upper=upper, kinks=kinks)
            task = Task(problem, Plan(problem, {}, focus[0]), self.numerics, focus, tuple(horizons))
            mesher = Mesher(task, typical_length(task, {}, focus[0]), focus[0])
            layout = Layout(in_order(given_edges(problem)))
            scales = scales or measure(Iterate(task, mesher.survey(layout, {}), None, {}, resolution))
            iterate = Iterate(task, mesher.fitted(layout, {}, scales, resolution), layout, {}, resolution)
            equation = System(iterate).equation("curve")
            found.append(
                Discretised(iterate, equation.operator, equation.discount, *iterate.grid.interpolation(self.starts))
            )
        return found

    def refined(self, compute: Callable[[Rung], Array], what: str, *, widen: float = 1.0) -> Estimate:
        """Climb until two rungs agree to `tol` of each number's size, or of 1. `widen` moves far edges out faster."""
        numerics, rung = self.numerics, Rung.first(self.numerics)
        with np.errstate(all="ignore"):
            coarse = compute(rung)
            for _ in range(MAX_RUNGS):
                rung = rung.finer(widen)
                fine = compute(rung)
                size = np.maximum(np.abs(fine), 1.0)
                gap = np.abs(fine - coarse)
                largest = float((gap / size).max(initial=0.0))
                if not math.isfinite(largest):
                    raise SolveError(f"{what} is not finite")
                if not numerics.adaptive:
                    return self._with_policy_error(coarse, 1.5 * gap + (0.3 * largest + _ROUNDING) * size)
                if 0.7 * largest <= max(numerics.tol - _ROUNDING, _ROUNDING):
                    return self._with_policy_error(fine, 0.5 * gap + (0.2 * largest + _ROUNDING) * size)
                coarse = fine
        raise SolveError(f"tol = {numerics.tol:g} was not reached: the error in {what} is still about {largest:.1g}")

    def _with_policy_error(self, value: Array, error: Array) -> Estimate:
        """A chance p of covering a distance d changes by about 2 p |log p| / d for each unit by which d does."""
        own = np.arange(len(self.starts))
        ends = np.array([self.lower[self.cycle_of, own], self.upper[self.cycle_of, own]])
        room = np.abs(np.log(ends / self.starts) if self.problem.state.positive else ends - self.starts).min()
        size = np.abs(value)
        rarity = -np.log(np.clip(size, 1e-300, 1.0))
        return Estimate(value, error + self.error / min(room, 1.0) * size * (1 + 2 * rarity))
