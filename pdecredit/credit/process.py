"""The state of a solved problem as a plain process: its boundaries fixed and its policy frozen."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.mesh.layout import Layout, given_edges, in_order, moving_edges
from pdecredit.problem.boundaries import CONTINUE, LOWER, PUT, SIDES, STOP, UPPER, Reflecting, Within
from pdecredit.problem.calendar import dates_of
from pdecredit.problem.claims import Claim
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.elaboration import targets
from pdecredit.problem.jumps import Jumps
from pdecredit.problem.plan import moving_sides
from pdecredit.problem.probe import Probe, clock_names, first_scalars, kinks_at, today
from pdecredit.problem.problem import Problem, physical_states
from pdecredit.problem.queries import checked_at, checked_states
from pdecredit.problem.reads import Inspector
from pdecredit.problem.regimes import Regimes, rate_parts
from pdecredit.problem.view import TIME, TIME_LEFT, At, State, evaluate, levels_by_name, points_of
from pdecredit.solver.solved import Solved

Measure = Literal["q", "p"]


class Process:
    """`solved` is None for a problem with no claims, whose boundaries are all given.

    `stated` is the problem as the user gave it, and `problem` as it was elaborated for the solver.
    """

    def __init__(self, problem: Problem, numerics: Numerics, solved: Solved | None) -> None:
        self.stated, self.numerics, self.solved = problem, numerics, solved
        self.problem = problem if solved is None else solved.problem
        self.layout = Layout(in_order(given_edges(problem))) if solved is None else solved.main.front.mesh.layout
        self.scalars = first_scalars(problem) if solved is None else solved.main.scalars

    def state_at(self, points: Array, time: float = 0.0) -> State:
        """What a user's function sees at a flat array of states: the claims as they are today, and any `time`."""
        if self.solved is None:
            x, y = (points[:, None], None) if points.ndim == 1 else (points[:, :1], points[:, 1:])
            return Probe(self.problem, self.scalars, x, clock=(time, None), y=y).state()
        now = self.solved.main.today()
        return (now._replace(time_left=(now.maturity or 0.0) - time) if time else now).state_at(points)

    @cached_property
    def moving(self) -> set[int]:
        """The sides whose boundaries move with time."""
        return self.solved.main.task.plan.moving if self.solved else moving_sides(self.problem, self._inspector())

    @property
    def last_time(self) -> float:
        """The years for which the boundaries are known."""
        known = self.solved is None or all(self._is_given_for_ever(side) for side in self.moving)
        return math.inf if known else today(self.problem)[1] or 0.0

    def _is_given_for_ever(self, side: int) -> bool:
        rule = self.problem.boundaries[side]
        return callable(rule) and TIME_LEFT not in self._inspector().coefficient(rule, SIDES[side])

    def layout_at(self, time: float) -> Layout:
        """The boundaries so many years from today."""
        if not self.moving:
            return self.layout
        maturity = today(self.problem)[1]
        if maturity is not None and self.solved is not None:
            path = next(iter(self.solved.main.history.values())).path
            found = path.at(max(maturity - time, 0.0)).edges if path else ()
        else:
            found = self.layout.edges
        others = [edge for edge in found if edge.side < PUT and not callable(self.problem.boundaries.get(edge.side))]
        given = moving_edges(self.problem, self.scalars, (time, None if maturity is None else maturity - time))
        return Layout(in_order([*others, *given]))

    @property
    def dates(self) -> list[float]:
        """The years from today in which the claims' terms, and so the boundaries, may change abruptly."""
        maturing = [claim for claim in self.problem.claims.values() if claim.maturity]
        return sorted({round((claim.maturity or 0.0) - left, 12) for claim in maturing for left in dates_of([claim])})

    def _inspector(self) -> Inspector:
        near = next((edge.position for edge in self.layout.edges if math.isfinite(edge.position)), 1.0)
        return Inspector(self.problem, self.scalars, self.problem.state.start or near)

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
        return physical_states(problem)[0], regimes

    def changing_reads(self, state: Diffusion, regimes: Regimes) -> set[str]:
        """What the motion reads that changes as time passes."""
        if not (
            rate_parts(regimes)[1] or any(map(callable, [*state.inputs.values(), state.jumps and state.jumps.rate]))
        ):
            return set()
        with np.errstate(all="ignore"):
            reads = self._inspector().motion(state, regimes)
        return reads & (clock_names(self.problem) if self.solved is None else self.solved.main.task.plan.timed)

    def is_timed(self, measure: str) -> bool:
        """Whether the motion or a boundary changes with time."""
        return bool(self.moving or self.changing_reads(*self.stated_dynamics(measure)))

    def dynamics(self, measure: str) -> tuple[Diffusion, Regimes]:
        """The same as a process whose functions read this solution, and nothing that changes but the time."""
        state, regimes = self.stated_dynamics(measure)
        generator, functions = rate_parts(regimes)
        if not (functions or any(map(callable, [*state.inputs.values(), state.jumps and state.jumps.rate]))):
            return state, regimes
        seen_from = self._viewer(self.changing_reads(state, regimes))
        if functions:
            rates: dict[Any, Any] = {pair: float(rate) for pair, rate in np.ndenumerate(generator) if rate > 0}
            rates |= {pair: lambda view, rate=rate: rate(seen_from(view)) for pair, rate in functions.items()}
            regimes = Regimes(regimes.names, rates=rates)
        return Frozen(state, self.problem.state, seen_from), regimes

    def _viewer(self, changing: set[str]) -> Callable[[State], State]:
        """What turns another problem's view into one of this solution, for functions that read what is `changing`."""
        for read in changing - ({TIME} & clock_names(self.problem)):
            if read != TIME_LEFT or today(self.problem)[1] is None:
                raise InputError(
                    f"the state's motion reads {read!r}, which changes with the time left, so it has no curves"
                )
        return lambda view: self.state_at(points_of(view), view.time if changing else 0.0)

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

    def levels(self, side: int, time: float | None = None) -> Array:
        never = (0.0 if self.problem.state.positive else -math.inf) if side == LOWER else math.inf
        return (self.layout if time is None else self.layout_at(time)).levels(side, len(self.problem.regimes), never)

    def thresholds(self, side: int) -> Estimate:
        """The lower or upper boundary, by regime if the problem has regimes."""
        if self.solved is None:
            found = Estimate(self.levels(side), 0.0, ("regime",))
        else:
            try:
                found = self.solved.reaching(side).thresholds(side)
            except SolveError:  # it is somewhere past the grid
                found = self.solved.thresholds(side)
                found.error[np.isin(found.value, self.problem.state.limits)] = np.inf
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

    def states(self, at: At | None) -> Any:
        """The states asked for, or else the state's `start`: an array, or with two states `Pairs`."""
        return checked_at(self.problem, at)

    def second_levels(self, given: Mapping[str, ArrayLike]) -> Array | None:
        """The levels of any second state that are given by its name, or else its start."""
        if (second := self.problem.second) is None:
            for name in given:
                raise InputError(f"{name!r} is not an argument, and the problem has no second state")
            return None
        for name in given.keys() - {second.name}:
            raise unknown_name("second state", name, [second.name])
        return checked_states(second, levels_by_name([second], given)[0], second.name)

    def running(self, states: Any) -> Any:
        """Those of some `states` at which values have to be solved for."""
        return states

    def covering(self, points: Array) -> "Process":
        """The same process, from a solution whose boundaries are accurate for these states."""
        return self

    def with_claims(self, claims: Mapping[str, Claim], measure: str) -> Problem:
        """A problem for other claims on this process."""
        boundaries: dict[str, Any] = {}
        for side, rule in self.problem.boundaries.items():
            if side == STOP and side in self.moving:
                raise InputError(
                    "a stop region that moves with time has no curves; simulate it, or use a lower or upper boundary"
                )
            if side in self.moving:
                boundaries[SIDES[side]] = partial(self._levels_then, side)
            elif side == STOP:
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
        if isinstance(state, Frozen):
            kinks += kinks_at(self.problem, self.scalars)
        return Problem(state, regimes if self.problem.has_regimes else None, claims=claims, kinks=kinks, **boundaries)

    def _levels_then(self, side: int, view: State) -> Array:
        return self.levels(side, view.time)

    def _each(self) -> range:
        return range(len(self.problem.regimes))

    def under_the_other_policy(self) -> "Process | None":
        """The same on the level that the solution was checked against, if a policy moves the state."""
        if self.solved is None or self.solved.main.task.plan.motion_reads.isdisjoint(self.problem.controls):
            return None
        other = replace(self.solved.refined, level=self.solved.refined.other)
        return type(self)(
            self.stated, self.numerics, type(self.solved)(self.solved.equilibrium._replace(refined=other))
        )

    def boundary_error(self, horizon: float = math.inf) -> float:
        """The largest error in a chosen boundary over so many years, relative to it if the state is positive."""
        if self.solved is None:
            return 0.0
        errors = [0.0]
        for index, edge in enumerate(self.layout.edges):
            if edge.free and edge.side in (LOWER, UPPER, STOP) and math.isfinite(edge.position):
                errors.append(
                    float(self.solved.position(index).error) / (edge.position if self.problem.state.positive else 1)
                )
        maturity = today(self.problem)[1] or 0.0
        for side in self.moving if self.last_time < math.inf else ():
            years = {share * min(horizon, 0.9 * maturity) for share in (0.45, 0.8, 1.0)}
            for time_left in (maturity - year for year in years | {d for d in self.dates[1:-1] if d <= horizon}):
                found = self.thresholds_then(side, time_left, reach=False)
                size = np.where(self.problem.state.positive & (found.value > 0), found.value, 1.0)
                errors += np.nan_to_num(found.error / size).tolist()
        return max(errors)

    def thresholds_then(self, side: int, time_left: float, *, reach: bool = True) -> Estimate:
        """The lower or upper boundary by regime, with so much time left to the last maturity. It may `reach` past the
        grid, where the state hardly ever goes."""
        maturity = max((claim.maturity or 0.0 for claim in self.problem.claims.values()), default=0.0)
        if side not in self.moving:
            return self.solved.thresholds(side) if self.solved else Estimate(self.levels(side), 0.0, ("regime",))
        if not 0 <= time_left <= maturity or not maturity:
            raise InputError(f"time_left is {time_left:g}, but no claim has that long to run")
        if reach and self.solved is not None and (wider := self.solved.reaching(side)) is not self.solved:
            return Process(self.stated, self.numerics, wider).thresholds_then(side, time_left, reach=False)
        low, high = self.problem.state.limits
        found = Estimate(np.clip(self.levels(side, maturity - time_left), low, high), 0.0, ("regime",))
        if self.solved is not None and not callable(self.problem.boundaries[side]):
            name = next(iter(self.problem.claims))
            for regime in self._each():
                found.error[regime] = self.solved.edges_at(name, time_left, side, regime).error.sum()
        return found


class Frozen(Diffusion):
    """Dynamics whose functions read the claims and policy of a finished solve, whatever problem they now serve."""

    def __init__(self, dynamics: Diffusion, like: Diffusion, seen_from: Callable[[State], State]) -> None:
        self.dynamics, self._seen_from = dynamics, seen_from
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

    def coefficients(self, state: State) -> tuple[Array, Array]:
        return self.dynamics.coefficients(self._seen_from(state))

    @property
    def inputs(self) -> dict[str, Any]:
        def seen(term: Callable[[State], Any], state: State) -> Any:
            return term(self._seen_from(state))

        return {what: partial(seen, term) if callable(term) else term for what, term in self.dynamics.inputs.items()}
