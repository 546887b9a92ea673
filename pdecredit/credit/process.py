"""The state of a solved problem as a plain process: its boundaries fixed and its policy frozen."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.mesh.layout import Layout, given_edges, in_order
from pdecredit.problem.boundaries import CONTINUE, LOWER, SIDES, STOP, UPPER, Reflecting, Within
from pdecredit.problem.claims import Claim
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.elaboration import targets
from pdecredit.problem.jumps import Jumps
from pdecredit.problem.probe import Probe, first_scalars, kinks_at
from pdecredit.problem.problem import Problem
from pdecredit.problem.reads import Inspector
from pdecredit.problem.regimes import Regimes, rate_parts
from pdecredit.problem.view import TIME_LEFT, State, evaluate
from pdecredit.solver.solved import Solved

Measure = Literal["q", "p"]


class Process:
    """`solved` is None for a problem with no claims, whose boundaries are all given.

    `stated` is the problem as the user gave it, and `problem` as it was elaborated for the solver.
    """

    def __init__(self, problem: Problem, numerics: Numerics, solved: Solved | None) -> None:
        self.stated, self.numerics, self.solved = problem, numerics, solved
        self.problem = problem if solved is None else solved.problem
        self.layout = Layout(in_order(given_edges(problem))) if solved is None else solved.main.mesh.layout
        self.scalars = first_scalars(problem) if solved is None else solved.main.scalars

    def state_at(self, points: Array) -> State:
        """What a user's function sees today at a flat array of states."""
        if self.solved is None:
            return Probe(self.problem, self.scalars, points[:, None]).state()
        return self.solved.main.today().state_at(points)

    def stated_dynamics(self, measure: str) -> tuple[Diffusion, Regimes]:
        """The state and the regimes under the risk-neutral measure "q" or the physical measure "p"."""
        problem, physical = self.problem, self.problem.physical
        if measure not in ("q", "p"):
            raise unknown_name("measure", measure, ("q", "p"))
        if measure == "q":
            return problem.state, problem.regimes
        if physical is None:
            raise InputError("the physical measure is not defined; give the problem physical=Physical(...)")
        generator = physical.generator
        regimes = problem.regimes if generator is None else Regimes(problem.regimes.names, generator=generator)
        return physical.state or problem.state, regimes

    def changing_reads(self, state: Diffusion, regimes: Regimes) -> set[str]:
        """What the motion reads that changes as time passes."""
        near = next((edge.position for edge in self.layout.edges if math.isfinite(edge.position)), 1.0)
        with np.errstate(all="ignore"):
            reads = Inspector(self.problem, self.scalars, state.start or near).motion(state, regimes)
        return reads & ({TIME_LEFT} if self.solved is None else self.solved.main.task.plan.timed)

    def dynamics(self, measure: str) -> tuple[Diffusion, Regimes]:
        """The same as a process that is alike at all times, and whose functions read this solution."""
        state, regimes = self.stated_dynamics(measure)
        generator, functions = rate_parts(regimes)
        if not (functions or any(map(callable, [*state.inputs.values(), state.jumps and state.jumps.rate]))):
            return state, regimes
        for read in self.changing_reads(state, regimes):
            raise InputError(
                f"the state's motion reads {read!r}, which changes with the time left, so it has no curves"
            )
        if functions:
            rates: dict[Any, Any] = {pair: float(rate) for pair, rate in np.ndenumerate(generator) if rate > 0}
            rates |= {pair: partial(self._frozen_rate, function) for pair, function in functions.items()}
            regimes = Regimes(regimes.names, rates=rates)
        return _Frozen(state, self.problem.state, self.state_at), regimes

    def _frozen_rate(self, function: Callable[[State], Any], state: State) -> Any:
        return function(self.state_at(state.x[:, 0]))

    @property
    def stopping_sides(self) -> list[int]:
        """The boundaries at which everything ends: not barriers, or impulses."""
        return [
            side for side in self.problem.boundaries if side not in (*self.problem.reflecting, *targets(self.problem))
        ]

    def default_side(self, default_at: str | None) -> int:
        """Which boundary means default: the one named, or else the first of lower, upper and stop that stops."""
        sides = self.stopping_sides
        names = [SIDES[side] for side in sides]
        if not sides:
            raise InputError("the problem has no stopping boundary, so it never defaults")
        if default_at is not None and default_at not in names:
            raise unknown_name("default boundary", default_at, names)
        return sides[0 if default_at is None else names.index(default_at)]

    def levels(self, side: int) -> Array:
        never = (0.0 if self.problem.state.positive else -math.inf) if side == LOWER else math.inf
        return self.layout.levels(side, len(self.problem.regimes), never)

    def thresholds(self, side: int) -> Estimate:
        """The lower or upper boundary, by regime if the problem has regimes."""
        found = self.solved.thresholds(side) if self.solved else Estimate(self.levels(side), 0.0, ("regime",))
        return found if self.problem.has_regimes else found[0]

    def positions(self, side: int, regime: int, control: str = "") -> Estimate:
        """The ends of the stopping intervals in one regime, or a control's switches."""
        edges = [
            (i, edge)
            for i, edge in enumerate(self.layout.edges)
            if (*edge[:2], edge.control) == (regime, side, control)
        ]
        found = [self.solved.position(i) if self.solved else Estimate(edge.position) for i, edge in edges]
        for place, (_, edge) in enumerate(edges if side == STOP else ()):  # an interval ends where a boundary begins
            for other, way in ((LOWER, 1), (UPPER, -1)):
                if other in self.problem.boundaries and way * edge.position < way * self.levels(other)[regime]:
                    found[place] = self.thresholds(other)[regime if self.problem.has_regimes else ()]
        return Estimate(np.clip([end.value for end in found], *self.problem.state.limits), [end.error for end in found])

    def states(self, at: ArrayLike | None) -> ArrayLike:
        """The states asked for, or else the state's `start`."""
        if at is not None:
            return at
        if self.problem.state.start is None:
            raise InputError("say at which states with at=..., or give the state a start")
        return self.problem.state.start

    def with_claims(self, claims: Mapping[str, Claim], measure: str) -> Problem:
        """A problem for other claims on this process."""
        boundaries: dict[str, Any] = {}
        for side, rule in self.problem.boundaries.items():
            if side == STOP:
                ends = [[e.position for e in self.layout.edges if e[:2] == (regime, STOP)] for regime in self._each()]
                boundaries["stop"] = Within([list(zip(row[::2], row[1::2], strict=True)) for row in ends])
            else:
                levels = self.levels(side)
                boundaries[SIDES[side]] = Reflecting(levels) if isinstance(rule, Reflecting) else levels
        for side, target in targets(self.problem).items():
            field = f"at_{SIDES[side]}"
            carried: dict[str, Any] = {
                n: {field: partial(State.value, claim=n, at=self.scalars[target])} for n in claims
            }
            claims = {name: replace(claim, **carried[name]) for name, claim in claims.items()}
        state, regimes = self.dynamics(measure)
        kinks = [edge.position for edge in self.layout.edges if edge.side == CONTINUE]
        if isinstance(state, _Frozen):
            kinks += kinks_at(self.problem, self.scalars)
        return Problem(state, regimes if self.problem.has_regimes else None, claims=claims, kinks=kinks, **boundaries)

    def _each(self) -> range:
        return range(len(self.problem.regimes))

    def boundary_error(self) -> float:
        """The largest error in a chosen boundary, relative to it if the state is positive."""
        if self.solved is None:
            return 0.0
        errors = [0.0]
        for index, edge in enumerate(self.layout.edges):
            if edge.free and edge.side in (LOWER, UPPER, STOP) and math.isfinite(edge.position):
                errors.append(
                    float(self.solved.position(index).error) / (edge.position if self.problem.state.positive else 1)
                )
        return max(errors)


class _Frozen(Diffusion):
    """Dynamics whose functions read the claims and policy of a finished solve, whatever problem they now serve."""

    def __init__(self, dynamics: Diffusion, like: Diffusion, state_at: Callable[[Array], State]) -> None:
        self.dynamics, self._state_at = dynamics, state_at
        jumps = dynamics.jumps
        if jumps is not None and callable(rate := jumps.rate):
            jumps = Jumps(lambda state: evaluate(rate, self._seen_from(state), "the jump rate"), jumps.size)
        super().__init__(
            dynamics.drift,
            dynamics.volatility,
            positive=like.positive,
            limits=like.limits,
            jumps=jumps,
            start=like.start,
            name=like.name,
        )

    def _seen_from(self, state: State) -> State:
        return self._state_at(state.x[:, 0])

    def coefficients(self, state: State) -> tuple[Array, Array]:
        return self.dynamics.coefficients(self._seen_from(state))
