"""The whole solve in one state: try each start in turn, and refine from the first that leads to an equilibrium."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy import patience, tape
from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.refinement import Unreached, refine
from pdecredit.audit.stopping import Preempted
from pdecredit.errors import Diverged, InputError, SolveError, TooLarge, Undefined
from pdecredit.mesh.layout import given_edges
from pdecredit.mesh.mesher import Mesher
from pdecredit.mesh.scales import typical_length
from pdecredit.mesh.task import Task
from pdecredit.mesh.unlisted import equation_kinks, with_found_kinks
from pdecredit.problem.abrupt import with_found_dates
from pdecredit.problem.boundaries import LOWER, UPPER, chooser
from pdecredit.problem.calendar import right_holds
from pdecredit.problem.elaboration import Turns, elaborated, uniform_turns
from pdecredit.problem.plan import Plan, make_plan
from pdecredit.problem.probe import first_scalars
from pdecredit.problem.problem import Problem
from pdecredit.solver.levels import Fitted, Monotone
from pdecredit.solver.march import NotAffine
from pdecredit.solver.replay import Recorded, is_smooth, replayed
from pdecredit.solver.scheme import first_level, travel
from pdecredit.solver.stage import Lost
from pdecredit.solver.starts import Start, Starter
from pdecredit.solver.warm_start import Equilibrium, warm_start, with_trail

_SHARP = 2.0  # standard deviations
_MAX_TURNS = 8  # changes in who stops first


class OutOfReach(SolveError):
    """The tolerance was not reached."""


class _Kinked(Exception):
    """The terms of the equations have kinks that were not listed, around this `span`."""

    def __init__(self, span: tuple[float, float]) -> None:
        self.span = span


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
    tape.record(Recorded(found := _found(problem, numerics, wanted, warm)), smooth=is_smooth(found))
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
    searched = None
    while True:
        starter = _starter(problem, numerics, wanted, searched, trust_affine=trust_affine, pinned=pinned, narrow=narrow)
        try:
            return _near_limits_or_not(starter, warm)
        except _Kinked as kinked:
            searched = kinked.span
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
    problem: Problem,
    numerics: Numerics,
    wanted: Wanted,
    searched: tuple[float, float] | None,
    *,
    trust_affine: bool,
    pinned: bool,
    narrow: bool,
) -> Starter:
    scalars, centre = first_scalars(problem), typical_state(problem, wanted.focus)
    plan = make_plan(problem, scalars, centre, trust_affine=trust_affine)
    if plan.moving and numerics.scheme == "monotone":
        raise InputError('scheme "monotone" has no boundaries that move with time; use "fitted"')
    if plan.stepped:
        problem = with_found_dates(problem, scalars, centre)
    pinned = _may_pin(problem, plan) and (pinned or numerics.scheme == "monotone")
    horizons = tuple(sorted(set(wanted.horizons)))
    averaged = wanted.averages or plan.averaged
    task = Task(
        problem, plan, numerics, tuple(wanted.focus), horizons, averaged, pinned, narrow=narrow, searched=searched
    )
    length = typical_length(task, scalars, centre)
    return Starter(Mesher(with_found_kinks(task, scalars, length, centre), length, centre), scalars)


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
        levels = Monotone.located(starter)
        return Equilibrium(refine(levels, task.numerics, *first_level(task, 1, None)), levels.scales)
    failure = None
    try:
        for start in chain(warm_start(starter, warm), starter.starts()):
            _look_for_kinks(starter, start)
            try:
                fitted = Fitted(starter, start)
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
    owners = {chooser(rule) or "" for rule in task.problem.boundaries.values()}
    if len(owners) > 1 and owners <= task.plan.reading_payoffs:
        raise SolveError(
            f"no verified solution: {failure}. All claims stop at every boundary: if one is to turn into another, as "
            "in entry and exit, make them regimes of one claim"
        )
    raise SolveError(f"no verified solution: {failure}")


def _look_for_kinks(starter: Starter, start: Start) -> None:
    """Two grids that straddle a step in a flow can agree on a wrong answer. Only a start shows which states matter."""
    task, mesher = starter.task, starter.mesher
    if task.searched is None:
        edges = filter(mesher.is_knot, (edge.position for edge in start.trial.layout.edges))
        states = sorted([mesher.centre, *task.focus, *edges])
        if equation_kinks(task, starter.scalars, mesher.length, span := (states[0], states[-1])):
            raise _Kinked(span)
