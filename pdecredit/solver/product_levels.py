"""The whole solve in two states: fitted to curves where that can be done, and otherwise monotone."""

import copy
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.accuracy.formula import Gap, Refined
from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.refinement import Levels, TooCoarse, Unreached, refine
from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, TIME_ORDER, Resolution, Scheme, first_resolution
from pdecredit.arrays import Array
from pdecredit.audit.controls import check_controls
from pdecredit.audit.product import check_finite, check_limits, check_thresholds
from pdecredit.equations.candidate import ON_GRID, Candidate
from pdecredit.equations.curve_conditions import product_of
from pdecredit.errors import Diverged, InputError, SolveError, TooLarge, Undefined
from pdecredit.marching.backward import ORDER
from pdecredit.mesh.curves import CurvedLayout, curved, curves_of, given_curves
from pdecredit.mesh.frame import Crossing
from pdecredit.mesh.layout import given_edges
from pdecredit.mesh.product_mesher import ProductMesher
from pdecredit.mesh.task import Task
from pdecredit.mesh.terrain import Terrain
from pdecredit.problem.abrupt import with_found_dates
from pdecredit.problem.boundaries import CONTINUE, STOP, chooser
from pdecredit.problem.claims import Unknown
from pdecredit.problem.elaboration import elaborated
from pdecredit.problem.jumps import cliffs
from pdecredit.problem.plan import make_plan
from pdecredit.problem.probe import Probe, first_scalars, kinks_at
from pdecredit.problem.problem import Problem, restated
from pdecredit.problem.view import State
from pdecredit.solver.blocks import solve_values
from pdecredit.solver.free_curves import FreeCurves, Unfitted
from pdecredit.solver.levels import Wanted, slack_for, typical_state
from pdecredit.solver.locating import as_a_start, locate, on_monotone_product
from pdecredit.solver.march import NotAffine, Unstable
from pdecredit.solver.product_compare import compare_products
from pdecredit.solver.starts import rules_read_a_curvature
from pdecredit.solver.transfer import with_policy_from_inside

_TYPICAL_SPACE = {2: 0.03, 4: 0.1, 6: 0.14, 8: 0.19}  # by order: the error is about (this / space) ** order
_SPACE_RATIO_AT_ORDER_8 = 1.35
_RATIO_PINNED = 1.7
_LEAST_SPACE, _LEAST_DECAY, _MONOTONE_SPACE = 0.4, 4.0, 1.5
# Over a root of tol. Those for backward differences start two levels short, as three levels are compared.
_MARCHED_TIME, _STEPPED_TIME, _PINNED_SPACE, _PINNED_ACROSS, _PINNED_TIME = 0.25, 0.02, 0.012, 0.0035, 0.012
_ROUNDING = 1e-12
_FIRST_LOOK = Resolution(0.7, 1.0, 0.5)
_MAX_LOOKS, _MAX_UNFITTED = 3, 2
_MAX_CYCLING = 3  # nodes on a line

Scalars = Mapping[str, Array]


def refined_in_two_states(
    problem: Problem, numerics: Numerics, wanted: Wanted, warm: Candidate | None
) -> Refined[Candidate]:
    """A verified solution that meets `tol`. `warm` is that of a like problem to start from. Raises SolveError."""
    if numerics.domain is not None:
        raise InputError("domain takes one state variable; with two, move the far edges with reach")
    numerics = replace(numerics, tol=max(numerics.tol, 3 * _ROUNDING))
    with np.errstate(all="ignore"), patience.watching("solving", limited=numerics.adaptive):
        try:
            try:
                return _by_either_scheme(_task(problem, numerics, wanted, trust_affine=True), warm)
            except NotAffine:
                return _by_either_scheme(_task(problem, numerics, wanted, trust_affine=False), warm)
        except Unreached as error:
            raise SolveError(str(error)) from None
        except TooLarge as error:
            remedy = "Loosen tol, or lower the order" if numerics.adaptive else "Lower space"
            raise SolveError(f"the problem is too large: {error}. {remedy}") from None
        except TooCoarse as error:
            raise SolveError(f"{error}; raise space") from None
        except (Diverged, Unfitted, Crossing, patience.Exhausted) as error:
            raise SolveError(f"no verified solution: {error}") from None


def _task(problem: Problem, numerics: Numerics, wanted: Wanted, *, trust_affine: bool) -> Task:
    if problem.second is not None and problem.second.start is None:  # functions are first called there
        second = copy.copy(problem.second)
        second.start = float(np.mean(wanted.second))
        problem = restated(problem, [problem.state, second])
    problem = elaborated(problem, {})
    scalars, centre = first_scalars(problem), typical_state(problem, wanted.focus)
    plan = make_plan(problem, scalars, centre, trust_affine=trust_affine)
    searching = problem.has_conditions or any(map(chooser, problem.boundaries.values()))
    for block in (block for block in plan.feeding if searching and block.method == "stepped"):
        raise InputError(
            f"with two states, a boundary or an unknown cannot depend on {block.names[0]!r}, which matures and has "
            "dates, rights, controls, or terms that are nonlinear or change with time"
        )
    problem = with_found_dates(problem, scalars, centre) if plan.stepped else problem
    horizons, averaged = tuple(sorted(set(wanted.horizons))), wanted.averages or plan.averaged
    return Task(
        problem,
        plan,
        numerics,
        tuple(wanted.focus),
        horizons,
        averaged,
        plan.exercised,
        second_focus=tuple(wanted.second),
    )


def _by_either_scheme(task: Task, warm: Candidate | None) -> Refined[Candidate]:
    problem, monotone = task.problem, task.numerics.scheme == "monotone"
    if warm is not None and not monotone and _is_like(warm, task):
        try:
            scalars = first_scalars(problem) | {
                n: warm.scalars[n] for n, rule in problem.scalars.items() if isinstance(rule, Unknown)
            }
            given = [
                curve
                for curve in given_curves(problem, scalars)
                if not (curve.free or chooser(problem.boundaries[curve.side]))
            ]
            layout = curved(*given, *(curve for curve in curves_of(warm.mesh.layout) if curve.free))
            return _Fitted(_mesher(task, scalars, layout, warm), layout, scalars, warm).refined()
        except (Diverged, Unfitted, Crossing):
            patience.renew(hopeful=True)
    scalars = first_scalars(problem)
    layout, start = curved(*given_curves(problem, scalars)), None
    mesher = _mesher(task, scalars, layout, None)
    if choosing := any(map(chooser, problem.boundaries.values())):
        start, layout = locate(mesher, scalars)
        mesher = _mesher(task, scalars, layout, start)
    elif not task.plan.direct and (task.plan.varying_operator or task.plan.steering):
        for _ in range(_MAX_LOOKS):
            before, start = mesher.terrain, _first_look(mesher, layout, scalars)
            mesher = _mesher(task, scalars, layout, start)
            if all(
                new.width > old.width / 2
                for old, new in ((before.first, mesher.terrain.first), (before.second, mesher.terrain.second))
            ):
                break
    why = ""
    if not monotone:
        try:
            first = as_a_start(mesher, start, layout) if choosing and start is not None else layout
            return _Fitted(mesher, first, scalars, start).refined()
        except (Unfitted, Crossing, Diverged) as error:
            unavoidable = isinstance(error, Crossing) or STOP in problem.boundaries
            if problem.has_conditions or not (
                unavoidable or (task.numerics.adaptive and (choosing or problem.controls))
            ):
                raise
            why = f" It was solved at first order, as {error}."
            patience.renew(hopeful=True)
    if problem.has_conditions:
        raise InputError('scheme "monotone" cannot solve for a SetBy or an Unknown; use "fitted"')
    return _Monotone(mesher, layout, scalars, start, why).refined()


def _is_like(warm: Candidate, task: Task) -> bool:
    """Whether a solution has something to lend: curves, unknowns or a policy, for a problem of the same shape."""

    def shape(problem: Problem) -> tuple[object, ...]:
        sides = {side: chooser(rule) or hasattr(rule, "condition") for side, rule in problem.boundaries.items()}
        ranges = [(state.positive, state.limits) for state in (problem.state, problem.second) if state]
        scalars = {name: value.shape for name, value in first_scalars(problem).items()}
        return len(problem.regimes), ranges, list(problem.claims), list(problem.controls), scalars, sides

    useful = any(curve.free for curve in curves_of(warm.mesh.layout)) or warm.scalars or not task.plan.direct
    return bool(useful) and not warm.grid.monotone and shape(warm.problem) == shape(task.problem)


def _mesher(task: Task, scalars: Scalars, layout: CurvedLayout, solved: Candidate | None) -> ProductMesher:
    """A mesher for the motion under a `solved` candidate's values and policy, or else under the first guesses."""
    problem, typical = task.problem, np.array(task.second_focus)
    longest = max((claim.maturity or 0.0 for claim in problem.claims.values()), default=0.0)
    today = solved and with_policy_from_inside(solved)._replace(task=task, scalars=scalars).today()

    def view(points: Array) -> State:
        if today is not None and not task.plan.direct:
            return today.state_at(points, ON_GRID)
        return Probe(problem, scalars, points[:, :1], clock=(0.0, longest), y=points[:, 1:]).state()

    marks = [*(float(curve.at(typical).mean()) for curve in layout.curves), *kinks_at(problem, scalars)]
    marks = marks or [typical_state(problem, task.focus)]
    return ProductMesher(task, Terrain(task, view, marks, solved=solved is not None), scalars)


def _first_look(mesher: ProductMesher, layout: CurvedLayout, scalars: Scalars) -> Candidate | None:
    """A coarse solution, which shows how the states move under the policy; None if there is none."""
    smooth_first = not mesher.task.problem.controls or rules_read_a_curvature(
        mesher.task.problem, scalars, mesher.centre
    )
    for monotone in (False, True)[: 1 + bool(mesher.task.problem.controls)] if smooth_first else (True, False):
        with suppress(Diverged, Undefined, Unstable, Crossing):
            resolution = _FIRST_LOOK._replace(space=_MONOTONE_SPACE) if monotone else _FIRST_LOOK
            frame = mesher.frame(layout, scalars, [resolution] * 2, monotone=monotone)._replace(uncrossed=monotone)
            blank = Candidate.blank(mesher.task, mesher.mesh(frame, layout, scalars), scalars)
            return solve_values(blank, mesher.task.plan.blocks, 1e-4).candidate
    return None


class _TwoStates(Levels[Candidate]):
    """What the fitted and the monotone scheme share. The time steps shorten with the first axis."""

    def __init__(
        self, mesher: ProductMesher, layout: CurvedLayout, scalars: Scalars, start: Candidate | None, why: str = ""
    ) -> None:
        self._mesher, self._task, self._layout, self._scalars, self._start, self._why = (
            mesher,
            mesher.task,
            layout,
            scalars,
            start,
            why,
        )
        self._coarsest: Candidate | None = None

    def refined(self) -> Refined[Candidate]:
        numerics, plan = self._task.numerics, self._task.plan
        tol, (space, across, time) = numerics.tol, self._first_spaces()
        if plan.stepped:
            time = _PINNED_TIME / math.sqrt(tol) if self._task.pinned else _STEPPED_TIME * tol ** (-1 / ORDER)
        reach = max(math.log(1 / tol) - 2, _LEAST_DECAY) / DECAY_TO_FAR_EDGE
        first, second = (first_resolution(numerics, each, max(time, 0.6), reach) for each in (space, across))
        second = second._replace(space=numerics.second_space or second.space)
        # A kink that a policy or a nonlinear flow makes cannot be foreseen, so two levels might agree by luck.
        return refine(self, numerics, [first, second], tol if plan.direct else math.inf)

    def _first_spaces(self) -> tuple[float, float, float]:
        """The `space` of each axis and the `time` at which the error is likely to be about `tol`."""
        tol, order = self._task.numerics.tol, self._task.numerics.order
        space, time = (
            max(_TYPICAL_SPACE[order] * tol ** (-1 / order), _LEAST_SPACE),
            max(_MARCHED_TIME * tol ** (-1 / TIME_ORDER), 1.0),
        )
        return (
            (max(_PINNED_SPACE / math.sqrt(tol), 1.0), max(_PINNED_ACROSS / math.sqrt(tol), _LEAST_SPACE / 2), time)
            if self._task.pinned
            else (space, space, time)
        )

    def compare(self, fine: Candidate, coarse: Candidate) -> Gap:
        return compare_products(fine, coarse, fine.mesh.span, product_of(fine)[1].span)

    def unsettled(self, level: Candidate) -> float:
        return level.unsettled + _ROUNDING

    def verify(self, level: Candidate, gap: float) -> None:
        check_limits(level)
        if self._coarsest is not None:
            check_finite(self._coarsest)
            self._coarsest = None

    def audit(self, refined: Refined[Candidate]) -> Gap:
        check_thresholds(refined.level, slack_for(refined.error))
        check_controls(refined.level, slack_for(refined.error), switching_only=False)
        return Gap(0.0)

    def affords(self, level: Candidate, resolutions: Sequence[Resolution]) -> bool:
        growth = math.prod(
            new.space / old.space for new, old in zip(resolutions, product_of(level)[1].frame.resolutions, strict=True)
        )
        return len(level.grid) * growth <= self._task.numerics.max_nodes

    def remedy(self, scheme: Scheme) -> str:
        return f"Loosen tol.{self._why}".rstrip(".")


class _Fitted(_TwoStates):
    """High-order lines with a knot on every curve."""

    def __init__(self, mesher: ProductMesher, layout: CurvedLayout, scalars: Scalars, start: Candidate | None) -> None:
        super().__init__(mesher, layout, scalars, start)
        self._newton, self._unstable, self._unfitted = FreeCurves(mesher), 0, 0

    def solve(self, resolutions: Sequence[Resolution], start: Candidate | None) -> Candidate:
        layout, scalars = (
            (self._layout, self._scalars) if start is None else (curved(*curves_of(start.mesh.layout)), start.scalars)
        )
        try:
            level = self._newton.solve(layout, scalars, resolutions, start or self._start)
        except Unstable as error:
            # Mostly the second axis is too coarse for the finest waves on the first; now and then, the reverse.
            self._unstable += 1
            raise TooCoarse(str(error), axis=int(self._unstable % 3 != 0)) from None
        except Unfitted as error:
            self._unfitted += 1
            if self._unfitted > _MAX_UNFITTED or not self._task.numerics.adaptive:
                raise
            raise TooCoarse(str(error), axis=1) from None
        self._coarsest = level if start is None else self._coarsest
        return level

    def scheme(self, level: Candidate) -> Scheme:
        if self._task.pinned:
            return Scheme(2, _RATIO_PINNED, _RATIO_PINNED, _RATIO_PINNED**-2, steady=False)
        order = 2 if _is_rough(level) else self._task.order
        if any(history.differenced for history in level.history.values()):
            ratio = 4 ** (1 / min(order, 6))
            return Scheme(min(order, ORDER), ratio, 4 ** (1 / ORDER), 1 / 4, order > 2, ratio)
        scheme = Scheme.of_order(
            order, steady=not _is_rough(level), space_ratio=_SPACE_RATIO_AT_ORDER_8 if order == 8 else None
        )
        # A stride too far, or far edges wider than they need be, would cost a great deal.
        return scheme._replace(longest_stride=scheme.space_ratio, lingering=0.5)


def _is_rough(level: Candidate) -> bool:
    """Whether the solution kinks where the grid has no knot: in the data, or as a policy or a curve meets a bound."""
    (grid, sheet), problem = product_of(level), level.problem
    live = level.mesh.sides[sheet.inner] == CONTINUE
    for name, control in problem.controls.items():
        policy = level.policy[name][sheet.inner][live]
        if np.isin(policy, control.among if control.among is not None else control.between or ()).any() and np.ptp(
            policy
        ):
            return True
    for curve in (curve for curve in curves_of(level.mesh.layout) if curve.free):
        for edge in (
            edge
            for edge in given_edges(problem)
            if (edge.side, edge.regime, edge.free) == (curve.side, curve.regimes[0], False)
        ):
            binds = np.isclose(curve.at(grid.across.x), edge.position, rtol=1e-12, atol=0)[
                np.unique(sheet.inner % grid.stride)
            ]
            if binds.any() != binds.all():
                return True
    return sheet.frame.rough or bool(problem.state.jumps and cliffs(problem.state.jumps.size))


class _Monotone(_TwoStates):
    """Three-point lines, graded towards where the curves were located, whose nodes each stop or continue."""

    def _first_spaces(self) -> tuple[float, float, float]:
        return _MONOTONE_SPACE / 2, _MONOTONE_SPACE / 2, super()._first_spaces()[2]

    def scheme(self, level: Candidate) -> Scheme:
        return Scheme.of_order(1, steady=False)._replace(time_ratio=2.0 if self._task.plan.stepped else 1.35)

    def solve(self, resolutions: Sequence[Resolution], start: Candidate | None) -> Candidate:
        plan, accuracy = self._task.plan, self._task.numerics.tol / 100
        level, revision = on_monotone_product(
            self._mesher, self._layout, self._scalars, resolutions, start or self._start, plan.feeding, accuracy
        )
        if level.grid.by_line(revision.cycling).sum(axis=0).max() > _MAX_CYCLING:
            raise SolveError(f"the stopping region cycles around {level.where(*np.argwhere(revision.cycling)[0])}")
        level = solve_values(level, plan.blocks, accuracy).candidate
        self._coarsest = level if start is None else self._coarsest
        return level
