"""Firms that start again when they stop, as plain processes: one cycle for each way of starting."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pdecredit.accuracy.formula import Gap
from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.refinement import Levels, refine
from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, TIME_ORDER, Resolution, Scheme, first_resolution
from pdecredit.arrays import Array
from pdecredit.credit.process import Process
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.system import System
from pdecredit.errors import SolveError
from pdecredit.estimate import Estimate
from pdecredit.grid.operator import Motion, Operator
from pdecredit.mesh.journey import Coordinate, Journey, Times
from pdecredit.mesh.layout import Layout, given_edges, in_order
from pdecredit.mesh.mesher import Mesher
from pdecredit.mesh.scales import typical_length
from pdecredit.mesh.task import Task
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.claims import Claim
from pdecredit.problem.elaboration import targets
from pdecredit.problem.plan import make_plan
from pdecredit.problem.probe import Probe, kinks_at
from pdecredit.problem.problem import Problem, restated
from pdecredit.problem.view import Coefficient, State
from pdecredit.simulation.restarts import Restarts
from pdecredit.solver.starts import measured_scales

_ROUNDING = 1e-11
_TYPICAL_SPACE = {2: 0.05, 4: 0.13, 6: 0.18, 8: 0.2}  # by order: the error is about (this / space) ** order
_SPACE_RATIO_AT_ORDER_8 = 1.35
_LIKELY_COST, _MOST_LENGTHS = 1.0, 30


def first_cycle_resolution(numerics: Numerics) -> Resolution:
    """The resolution asked for, or one whose error is likely to be about the tolerance."""
    tol, order = numerics.tol, numerics.order
    space, time = max(_TYPICAL_SPACE[order] * tol ** (-1 / order), 1.0), max(0.4 * tol ** (-1 / TIME_ORDER), 1.0)
    return first_resolution(numerics, space, time, (math.log(1 / tol) + 2) / DECAY_TO_FAR_EDGE)


def cycle_scheme(numerics: Numerics) -> Scheme:
    return Scheme.of_order(numerics.order, space_ratio=_SPACE_RATIO_AT_ORDER_8 if numerics.order == 8 else None)


def _following_the_mass(task: Task, length: float) -> Task:
    """The task with its focus on all the states that are likely to be reached, and a knot at each end of those."""
    problem, (start, _), state = task.problem, task.focus, task.problem.state
    coordinate = Coordinate("log" if state.positive else "level", state.limits)

    def motion_at(positions: Array) -> tuple[Array, Array]:
        motion = task.motion(Probe(problem, {}, coordinate.level(positions)[:, None]).state())
        drift, variance = coordinate.motion(positions[:, None], motion.drift, 2 * motion.diffusion)
        if state.jumps is not None and motion.jump_rate is not None:
            size = state.jumps.size
            drift, variance = drift + motion.jump_rate * size.mean, variance + motion.jump_rate * size.mean_square
        return drift.mean(axis=1, keepdims=True), variance.mean(axis=1, keepdims=True)

    origin, times = float(coordinate.of(start)), Times(task.horizons[0], task.horizons[-1])
    ends = np.array([Journey(coordinate, origin, way, motion_at, times).end(_LIKELY_COST) for way in (-1, 1)])
    focus = coordinate.level(np.clip(ends, origin - _MOST_LENGTHS * length, origin + _MOST_LENGTHS * length))
    live = (Layout(in_order(given_edges(problem))).sides_at(focus, len(problem.regimes)) == CONTINUE).any(axis=1)
    knots = focus[live & (np.abs(ends - origin) > length)].tolist()
    kinks = [*kinks_at(problem, {}), *(knots and [start]), *knots]
    return replace(task, problem=restated(problem, kinks=kinks), focus=tuple(focus.tolist()))


class _Numbers(Levels[Array]):
    """An array of numbers that is computed afresh at each resolution."""

    def __init__(self, compute: Callable[[Resolution], Array], what: str, scheme: Scheme) -> None:
        self._compute, self._what, self._scheme = compute, what, scheme
        self.last: Resolution | None = None

    def solve(self, resolutions: Sequence[Resolution], start: Array | None) -> Array:
        self.last = resolutions[0]
        if not np.isfinite(found := self._compute(resolutions[0])).all():
            raise SolveError(f"{self._what} is not finite")
        return found

    def scheme(self, level: Array) -> Scheme:
        return self._scheme

    def compare(self, fine: Array, coarse: Array) -> Gap:
        return Gap(float((np.abs(fine - coarse) / np.maximum(np.abs(fine), 1.0)).max(initial=0.0)), self._what)

    def unsettled(self, level: Array) -> float:
        return _ROUNDING


class Discretised(NamedTuple):
    """One cycle on a grid. `nodes` and `weights` read a table at each regime's starting state."""

    candidate: Candidate
    operator: Operator
    discount: Array
    nodes: Array
    weights: Array
    motion: Motion
    targets: Mapping[int, Array]  # by regime, for each side at which there is an impulse

    def rows(self) -> tuple[Array, Array, Array, Array]:
        """The triplets, with those that take an impulse to its target; and 1 on each row whose value is given."""
        parts, given, count = [self.operator.triplets()], self.operator.is_value.copy(), self.candidate.shape[1]
        for side, target in self.targets.items():
            landing, weights = self.candidate.grid.interpolation(np.resize(target, count))
            nodes, regimes = np.nonzero(self.stopped(side) & given)
            rows = (nodes * count + regimes).repeat(landing.shape[1])
            parts.append((rows, (landing[regimes] * count + regimes[:, None]).ravel(), -weights[regimes].ravel()))
            given[nodes, regimes] = False
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        return rows, columns, entries, given.ravel()

    def at_start(self, table: Array, regime: int) -> Array:
        return np.asarray(self.weights[regime] @ table[self.nodes[regime], regime])

    def stopped(self, side: int) -> Array:
        return np.asarray(self.candidate.mesh.sides == side)


@dataclass(frozen=True, eq=False)
class Cycles:
    """A firm that starts in regime k does so at `starts[k]`, and then follows cycle `cycle_of[k]`.

    `lower` and `upper` are by (cycle, regime), and `error` is their relative error. Unless it `restarts`, there is one
    cycle, which has all its process's boundaries.
    """

    processes: Sequence[Process]
    cycle_of: Array
    starts: Array
    lower: Array
    upper: Array
    error: float
    restarts: bool = True

    @property
    def problem(self) -> Problem:
        return self.processes[0].problem

    @property
    def numerics(self) -> Numerics:
        return self.processes[0].numerics

    def stacked(self) -> Restarts:
        """What paths need."""
        return Restarts(self.processes, self.cycle_of, self.starts, self.lower, self.upper)

    def state_at(self, cycle: int, points: Array) -> State:
        """What a user's function sees at these states."""
        return self.processes[cycle].state_at(points)

    def discretise(
        self,
        measure_name: str,
        resolution: Resolution,
        horizons: Sequence[float],
        discount: Coefficient = 0.0,
        knots: Sequence[float] = (),
    ) -> list[Discretised]:
        """Minus the generator of each cycle, on a grid that resolves the first of the `horizons`."""
        landings = {side: self.processes[0].scalars[name] for side, name in targets(self.problem).items()}
        claims = {"curve": Claim(discount=discount, maturity=float(horizons[-1]), far_slope=0.0)}
        focus, found, scales = (float(self.starts.min()), float(self.starts.max())), [], None
        for process, lower, upper in zip(self.processes, self.lower, self.upper, strict=True):
            kinks = [*knots, *kinks_at(process.problem, process.scalars)]
            kinks += [edge.position for edge in process.layout.edges if edge.side == CONTINUE]
            kinks += [level for target in landings.values() for level in target.ravel().tolist()]
            ends: dict[str, Any] = {"lower": lower, "upper": upper} if self.restarts else {}
            problem = restated(process.with_claims({}, measure_name), claims=claims, kinks=kinks, **ends)
            task = Task(problem, make_plan(problem, {}, focus[0]), self.numerics, focus, tuple(horizons))
            length = typical_length(task, {}, focus[0])
            mesher = Mesher(task if self.restarts else _following_the_mass(task, length), length, focus[0])
            task = mesher.task
            layout = Layout(in_order(given_edges(problem)))
            scales = scales or measured_scales(Candidate.blank(task, mesher.survey(layout, {}), {}))
            candidate = Candidate.blank(task, mesher.fitted(layout, {}, scales, resolution), {})
            equation = System(candidate).equation(candidate, "curve")
            start = candidate.grid.interpolation(self.starts)
            found.append(
                Discretised(candidate, equation.operator, equation.discount, *start, equation.system.motion, landings)
            )
        return found

    @cached_property
    def _under_the_other_policy(self) -> "Cycles | None":
        others = list(filter(None, (process.under_the_other_policy() for process in self.processes)))
        return replace(self, processes=others) if others else None

    def refined(self, compute: Callable[["Cycles", Resolution], Array], what: str) -> Estimate:
        """What `compute` finds, refined until it is within `tol` of each number's size, or of 1."""
        numerics, solved = replace(self.numerics, tol=max(self.numerics.tol, 2 * _ROUNDING)), self.processes[0].solved
        scheme, other = cycle_scheme(numerics), self._under_the_other_policy
        if other is not None and solved is not None and not solved.refined.scheme.steady:  # the policy kinks
            scheme = Scheme.of_order(2, steady=False)
        with np.errstate(all="ignore"):
            found = refine(
                numbers := _Numbers(partial(compute, self), what, scheme), numerics, [first_cycle_resolution(numerics)]
            )
            estimate = found.estimate(np.asarray, 1.0)
            if other is not None and numbers.last is not None:  # a policy's error hardly changes its owner's value
                estimate.error += np.abs(compute(other, numbers.last) - estimate.value)
            return self._with_policy_error(estimate.value, estimate.error)

    def _with_policy_error(self, value: Array, error: Array) -> Estimate:
        """A chance p of covering a distance d changes by about 2 p |log p| / d for each unit by which d does."""
        own = np.arange(len(self.starts))
        ends = np.array([self.lower[self.cycle_of, own], self.upper[self.cycle_of, own]])
        room = np.abs(np.log(ends / self.starts) if self.problem.state.positive else ends - self.starts)
        room = room[room > 0].min(initial=1.0)
        size = np.abs(value)
        rarity = -np.log(np.clip(size, 1e-300, 1.0))
        return Estimate(value, error + self.error / room * size * (1 + 2 * rarity))
