"""The whole solve in two states: fitted to curves where that can be done, and otherwise monotone."""

import copy
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.accuracy.formula import Refined
from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.refinement import TooCoarse, Unreached
from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.equations.candidate import ON_GRID, Candidate
from pdecredit.errors import Diverged, InputError, SolveError, TooLarge, Undefined
from pdecredit.mesh.curves import CurvedLayout, curved, curves_of, given_curves
from pdecredit.mesh.frame import Crossing
from pdecredit.mesh.product_mesher import ProductMesher
from pdecredit.mesh.task import Task
from pdecredit.mesh.terrain import Terrain
from pdecredit.problem.abrupt import with_found_dates
from pdecredit.problem.boundaries import STOP, chooser
from pdecredit.problem.claims import Unknown
from pdecredit.problem.elaboration import elaborated
from pdecredit.problem.plan import make_plan
from pdecredit.problem.probe import Probe, first_scalars, kinks_at
from pdecredit.problem.problem import Problem, restated
from pdecredit.problem.view import State
from pdecredit.solver.blocks import solve_values
from pdecredit.solver.equilibrium import Wanted, typical_state
from pdecredit.solver.free_curves import Unfitted
from pdecredit.solver.locating import as_a_start, locate
from pdecredit.solver.march import NotAffine, Unstable
from pdecredit.solver.product_levels import MONOTONE_SPACE, ROUNDING, FittedProduct, MonotoneProduct, Scalars
from pdecredit.solver.starts import rules_read_a_curvature
from pdecredit.solver.transfer import with_policy_from_inside

_FIRST_LOOK = Resolution(0.7, 1.0, 0.5)
_MAX_LOOKS = 3


def refined_in_two_states(
    problem: Problem, numerics: Numerics, wanted: Wanted, warm: Candidate | None
) -> Refined[Candidate]:
    """A verified solution that meets `tol`. `warm` is that of a like problem to start from. Raises SolveError."""
    if numerics.domain is not None:
        raise InputError("domain takes one state variable; with two, move the far edges with reach")
    numerics = replace(numerics, tol=max(numerics.tol, 3 * ROUNDING))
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
            return FittedProduct(_mesher(task, scalars, layout, warm), layout, scalars, warm).refined()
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
            return FittedProduct(mesher, first, scalars, start).refined()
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
    return MonotoneProduct(mesher, layout, scalars, start, why).refined()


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
            resolution = _FIRST_LOOK._replace(space=MONOTONE_SPACE) if monotone else _FIRST_LOOK
            frame = mesher.frame(layout, scalars, [resolution] * 2, monotone=monotone)._replace(uncrossed=monotone)
            blank = Candidate.blank(mesher.task, mesher.mesh(frame, layout, scalars), scalars)
            return solve_values(blank, mesher.task.plan.blocks, 1e-4).candidate
    return None
