"""The whole solve in one state: try each start in turn, and refine from the first that leads to an equilibrium."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy import patience, tape
from pdecredit.accuracy.formula import Gap, Refined
from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.refinement import Levels, Unreached, refine
from pdecredit.accuracy.resolution import STEPS_PER_HORIZON, Resolution, Scheme
from pdecredit.audit.controls import check_controls
from pdecredit.audit.equation import least_error
from pdecredit.audit.returning import check_returning
from pdecredit.audit.state_range import check_range
from pdecredit.audit.stopping import Preempted, check_stopping
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import Diverged, InputError, SolveError, TooLarge, Undefined
from pdecredit.marching import backward
from pdecredit.mesh.layout import Layout, given_edges
from pdecredit.mesh.mesher import Mesher
from pdecredit.mesh.scales import Scales, typical_length
from pdecredit.mesh.task import Task
from pdecredit.mesh.unlisted import with_payoff_kinks
from pdecredit.problem.abrupt import with_found_dates
from pdecredit.problem.boundaries import LOWER, UPPER
from pdecredit.problem.calendar import right_holds
from pdecredit.problem.elaboration import Turns, elaborated, uniform_turns
from pdecredit.problem.plan import Plan, make_plan
from pdecredit.problem.probe import first_scalars
from pdecredit.problem.problem import Problem
from pdecredit.solver.blocks import solve_values
from pdecredit.solver.boundary_step import Trial
from pdecredit.solver.compare import compare
from pdecredit.solver.cusps import with_cusps
from pdecredit.solver.free_boundary import FreeBoundary
from pdecredit.solver.march import NotAffine
from pdecredit.solver.replay import is_smooth, replayed
from pdecredit.solver.scheme import first_level, scheme_of, travel
from pdecredit.solver.stage import Lost
from pdecredit.solver.starts import Start, Starter, measured_scales
from pdecredit.solver.stopping import StoppingRevision, read_layout
from pdecredit.solver.warm_start import Equilibrium, warm_start, with_trail

_MAX_WORK = 3e7  # time steps times unknowns, on one level
_STEP_OVERHEAD = 1e4  # building a step's mesh and equations is as much work as solving for this many unknowns
_SHARP = 2.0  # standard deviations
_MAX_TURNS = 8  # changes in who stops first
_MAX_CYCLING = 3  # nodes: a stopping region that flips by no more than these is as good as the grid allows


class OutOfReach(SolveError):
    """The tolerance was not reached."""


class Wanted(NamedTuple):
    """Where `tol` must be met: over the range of states `focus`, at issue and at each of the `horizons`, and perhaps
    in `averages` over time. `second` is the range of any second state."""

    focus: Sequence[float]
    horizons: Sequence[float] = ()
    averages: bool = False
    second: Sequence[float] = ()


def find_equilibrium(
    problem: Problem, numerics: Numerics, wanted: Wanted, warm: Equilibrium | None = None
) -> Equilibrium:
    """A verified solution that meets `tol`. `warm` is that of a like problem to start from. Raises SolveError."""
    if (recorded := tape.next_recorded()) is not None:
        with np.errstate(all="ignore"):
            return replayed(recorded, problem, wanted.focus, wanted.horizons)
    tape.record(found := _found(problem, numerics, wanted, warm), smooth=is_smooth(found))
    return found


def _found(problem: Problem, numerics: Numerics, wanted: Wanted, warm: Equilibrium | None) -> Equilibrium:
    with np.errstate(all="ignore"), patience.watching("solving", limited=numerics.adaptive):
        turns, tried = next(uniform_turns(problem)), list[Turns]()
        while True:
            tried.append(turns)
            try:
                return _with_any_plan(elaborated(problem, turns), numerics, wanted, warm)
            except Preempted as error:
                if (turns := {**turns, error.side: error.turn}) in tried or len(tried) > _MAX_TURNS:
                    raise SolveError(
                        f"no verified solution: {error}, and the reverse. "
                        "If a payoff kinks near there, list that in kinks"
                    ) from None
            except SolveError:
                if not (turns := next((other for other in uniform_turns(problem) if other not in tried), {})):
                    raise


def _with_any_plan(problem: Problem, numerics: Numerics, wanted: Wanted, warm: Equilibrium | None) -> Equilibrium:
    """Exercise boundaries are followed with knots; failing that, nodes are pinned, which is safe but of order 2.

    No grid resolves a kink that travels much further than it spreads, but values away from it are accurate all the
    same. If one keeps the tolerance out of reach, that is met only where it was asked for.
    """
    trust_affine, pinned, narrow = True, warm is not None and warm.refined.level.task.pinned, False
    while True:
        starter = _starter(problem, numerics, wanted, trust_affine=trust_affine, pinned=pinned, narrow=narrow)
        try:
            return _near_limits_or_not(starter, warm)
        except NotAffine:
            trust_affine = False
        except (SolveError, Undefined) as error:
            lasting = (
                right_holds(claim, right, None) for claim in problem.claims.values() for right in ("put", "call")
            )
            may_pin = any(lasting) and _may_pin(problem, starter.task.plan)
            if may_pin and not (starter.task.pinned or isinstance(error, Preempted)):
                pinned = True
            elif not narrow and isinstance(error, OutOfReach) and travel(starter.task, starter.scalars) > _SHARP:
                narrow = True
            else:
                raise
            patience.renew(hopeful=True)


def _may_pin(problem: Problem, plan: Plan) -> bool:
    """Pinned nodes leave values too rough to place a free boundary that moves."""
    return plan.exercised and all(callable(problem.boundaries[side]) for side in plan.moving)


def _near_limits_or_not(starter: Starter, warm: Equilibrium | None) -> Equilibrium:
    """A policy may hold the state back from a limit at which values are singular, as it holds wealth above a natural
    limit on debt. If no solution has a node on the limits, the grid closes in on them instead."""
    task, mesher, state = starter.task, starter.mesher, starter.problem.state
    ends = zip(state.limits, (LOWER, UPPER), strict=True)
    bare = {limit for limit, side in ends if mesher.is_knot(limit) and side not in starter.problem.boundaries}
    unreached = tuple(bare - {*task.focus, mesher.centre})
    if not (unreached and starter.problem.stationary_controls) or task.plan.stepped or state.jumps or state.positive:
        return _from_each_start(starter, warm)
    shy = Starter(
        Mesher(replace(task, unreached=unreached, straight_edges=set()), mesher.length, mesher.centre), starter.scalars
    )
    first, second = (shy, starter) if warm and warm.refined.level.task.unreached else (starter, shy)
    try:
        return _from_each_start(first, warm)
    except (SolveError, Undefined) as failure:
        patience.renew(hopeful=True)
        with suppress(SolveError, Undefined):
            return _from_each_start(second, None)
        raise failure from None


def _starter(
    problem: Problem, numerics: Numerics, wanted: Wanted, *, trust_affine: bool, pinned: bool, narrow: bool
) -> Starter:
    scalars, centre = first_scalars(problem), typical_state(problem, wanted.focus)
    plan = make_plan(problem, scalars, centre, trust_affine=trust_affine)
    if plan.moving and numerics.scheme == "monotone":
        raise InputError('scheme "monotone" has no boundaries that move with time; use "fitted"')
    if plan.stepped:
        problem = with_found_dates(problem, scalars, centre)
    pinned = _may_pin(problem, plan) and (pinned or numerics.scheme == "monotone")
    horizons = tuple(sorted(set(wanted.horizons)))
    task = Task(
        problem, plan, numerics, tuple(wanted.focus), horizons, wanted.averages or plan.averaged, pinned, narrow=narrow
    )
    length = typical_length(task, scalars, centre)
    return Starter(Mesher(with_payoff_kinks(task, scalars, length, centre), length, centre), scalars)


def typical_state(problem: Problem, focus: Sequence[float]) -> float:
    """A state that is typical of the problem."""
    low, high = problem.state.limits
    given = [edge.position for edge in given_edges(problem)]
    middle = (low + high) / 2 if math.isfinite(high - low) else math.nan
    candidates = [problem.state.start, *focus, middle, *given, float(problem.state.positive), 2 * low, low, high]
    floor = 0.0 if problem.state.positive else -math.inf
    return next(x for x in candidates if x is not None and low <= x <= high and floor < x < math.inf)


def _from_each_start(starter: Starter, warm: Equilibrium | None) -> Equilibrium:
    task = starter.task
    if task.numerics.scheme == "monotone":
        levels = _Monotone.located(starter)
        return Equilibrium(refine(levels, task.numerics, *first_level(task, 1, None)), levels.scales)
    failure = None
    try:
        for start in chain(warm_start(starter, warm), starter.starts()):
            try:
                fitted = _Fitted(starter, start)
                refined = refine(fitted, task.numerics, *first_level(task, task.order, warm))
                return with_trail(Equilibrium(refined, fitted.scales), warm)
            except (Unreached, TooLarge, Preempted, Lost, patience.Exhausted):  # another start would not help
                raise
            except SolveError as error:
                failure = error
                patience.renew(hopeful=False)
    except Unreached as error:
        raise OutOfReach(str(error)) from None
    except TooLarge as error:
        if failure is None:
            raise SolveError(f"the problem is too large: {error}. Loosen tol, or lower the order") from None
    except Diverged as error:
        failure = failure or error
    except patience.Exhausted as error:
        raise SolveError(
            f"no verified solution: {error}" + (f", and before that {failure}" if failure else "")
        ) from None
    if task.plan.contested and not (callable(volatility := task.problem.state.volatility) or np.any(volatility)):
        raise SolveError(
            "no verified solution: a game with no volatility can have a continuum of equilibria; give the state some, "
            "to select one"
        )
    raise SolveError(f"no verified solution: {failure}")


class _OneState(Levels[Candidate]):
    """What the fitted and the monotone scheme share."""

    def __init__(self, starter: Starter) -> None:
        self._starter, self._task = starter, starter.task

    def scheme(self, level: Candidate) -> Scheme:
        return scheme_of(level)

    def compare(self, fine: Candidate, coarse: Candidate) -> Gap:
        return compare(fine, coarse)

    def unsettled(self, level: Candidate) -> float:
        return level.unsettled + level.mesh.unresolved

    def verify(self, level: Candidate, gap: float) -> None:
        self._starter.scalars = level.scalars
        check_range(level, gap)
        check_stopping(level, slack_for(gap))
        check_controls(level, slack_for(gap), switching_only=True)

    def audit(self, refined: Refined[Candidate]) -> Gap:
        check_controls(refined.level, slack_for(refined.error), switching_only=False)
        check_returning(refined.level)
        return least_error(refined.level, refined.scheme)

    def affords(self, level: Candidate, resolutions: Sequence[Resolution]) -> bool:
        nodes = len(level.grid) * resolutions[0].space / level.mesh.resolution.space
        return nodes <= self._task.numerics.max_nodes and self._work(level, resolutions[0]) <= _MAX_WORK

    def remedy(self, scheme: Scheme) -> str:
        return (
            "Loosen tol, list any kinks of the data, or check that the value is finite"
            if scheme.steady
            else "Loosen tol"
        )

    def _work(self, level: Candidate, resolution: Resolution) -> float:
        if not level.history:
            return 0.0
        steps = (backward.STEPS_PER_HORIZON if self._task.plan.stepped else STEPS_PER_HORIZON) * resolution.time
        steps *= 1 + math.log(len(self._task.horizons) + 1)
        size: float = level.mesh.sides.size
        if any(history.differenced for history in level.history.values()) and not self._task.pinned:
            size += _STEP_OVERHEAD * level.mesh.resolution.space / resolution.space
        return steps * size * resolution.space / level.mesh.resolution.space

    def _check_work(self, start: Candidate | None, resolution: Resolution) -> None:
        if start is not None and self._task.numerics.adaptive and self._work(start, resolution) > _MAX_WORK:
            raise TooLarge("too many time steps would be needed")


def slack_for(error: float) -> float:
    """How far a condition may seem to fail, relative to a claim's size, in a solution with this error."""
    return 10 * error + 1e-9


class _Fitted(_OneState):
    """High-order grids with a knot on every boundary."""

    replayable = True

    def __init__(self, starter: Starter, start: Start) -> None:
        super().__init__(starter)
        self._start, self.scales = start, start.scales

    def solve(self, resolutions: Sequence[Resolution], start: Candidate | None) -> Candidate:
        (resolution,), first = resolutions, self._start
        self._check_work(start, resolution)
        if start is not None and start.mesh.resolution.refinements:  # two levels were not enough
            self.scales = with_cusps(self.scales, start)
        newton = FreeBoundary(self._starter.mesher, self.scales, resolution)
        like = next((lender.mesh for lender in first.lenders if lender.mesh.resolution == resolution), None)
        if start is None:
            return newton.solve(first.trial, first.guess, like)
        return newton.solve(Trial(start.mesh.layout, start.scalars), start, like)


class _Monotone(_OneState):
    """Three-point grids, graded towards where the boundaries were located, whose nodes each stop or continue."""

    def __init__(self, starter: Starter, located: Candidate, scales: Scales) -> None:
        super().__init__(starter)
        self._located, self._centres, self.scales = located, read_layout(located, switches=False), scales

    @classmethod
    def located(cls, starter: Starter) -> "_Monotone":
        if starter.problem.has_conditions:
            raise InputError('scheme "monotone" cannot solve for a SetBy, an Unknown or an Impulse; use "fitted"')
        survey = starter.survey()
        return cls(starter, *starter.locate(survey, measured_scales(survey), Resolution(4.0, 1, 1.2)))

    def solve(self, resolutions: Sequence[Resolution], start: Candidate | None) -> Candidate:
        self._check_work(start, resolutions[0])
        candidate = self._starter.on_monotone_mesh(self._centres, self.scales, resolutions[0], start or self._located)
        problem, plan, accuracy, x = candidate.problem, self._task.plan, self._task.numerics.tol / 100, candidate.grid.x
        revision = StoppingRevision(candidate)
        if start is not None:
            forced = Layout(tuple(self._starter.given)).sides_at(x, candidate.shape[1])
            sides = np.where(forced, forced, start.mesh.layout.sides_at(x, candidate.shape[1]))
            candidate = candidate._replace(mesh=candidate.mesh._replace(sides=sides))
        candidate = solve_values(candidate, plan.feeding, accuracy, lambda _: revision).candidate
        if revision.cycling.sum(axis=0).max() > _MAX_CYCLING:
            node, regime = np.argwhere(revision.cycling)[0]
            raise SolveError(f"the stopping region cycles around {problem.describe(regime, x[node])}")
        candidate = solve_values(candidate, plan.blocks, accuracy).candidate
        return candidate._replace(mesh=candidate.mesh._replace(layout=read_layout(candidate, switches=False)))
