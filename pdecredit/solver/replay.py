"""A problem that is a hair from a solved one, on the same grids: one Newton step on each."""

from collections.abc import Sequence
from dataclasses import replace

from pdecredit.accuracy.formula import Comparison
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import SolveError
from pdecredit.limits import MIN_TOL
from pdecredit.mesh.layout import Layout, in_order
from pdecredit.mesh.mesher import Mesher
from pdecredit.mesh.unlisted import with_found_kinks
from pdecredit.problem.boundaries import ChosenInTurn
from pdecredit.problem.claims import Unknown
from pdecredit.problem.elaboration import elaborated
from pdecredit.problem.plan import make_plan
from pdecredit.problem.probe import first_scalars
from pdecredit.problem.problem import Problem
from pdecredit.solver.boundary_step import Trial
from pdecredit.solver.free_boundary import solved_nearby
from pdecredit.solver.starts import Starter
from pdecredit.solver.warm_start import Equilibrium, shape_of

_LAST_STEP = 1e-3  # it leaves its square, which is even in the change and so drops out of a central difference


def is_smooth(found: Equilibrium) -> bool:
    """Whether values on its grids are smooth in the problem's numbers. Time steps place their edges only roughly."""
    level = found.refined.level
    in_turn = any(isinstance(rule, ChosenInTurn) for rule in level.problem.boundaries.values())
    return found.refined.scheme.steady and not (level.task.plan.stepped or in_turn)


def replayed(recorded: Equilibrium, stated: Problem, focus: Sequence[float], horizons: Sequence[float]) -> Equilibrium:
    """It is taken to be as accurate, and as well verified, as the `recorded` one."""
    refined, problem, before = recorded.refined, elaborated(stated), recorded.refined.level
    scalars, times = first_scalars(problem), tuple(sorted(set(horizons)))
    plan = make_plan(problem, scalars, before.mesh.centre)
    if (shape_of(problem), plan.blocks) != (shape_of(before.problem), before.task.plan.blocks):
        raise SolveError("the problem is not like the one that was recorded")
    # An iteration that starts so near its end would stop at once.
    numerics = before.task.numerics if plan.direct else replace(before.task.numerics, tol=100 * MIN_TOL)
    task = replace(before.task, problem=problem, plan=plan, numerics=numerics, focus=tuple(focus), horizons=times)
    task = with_found_kinks(task, scalars, before.mesh.length, before.mesh.centre)
    starter = Starter(Mesher(task, before.mesh.length, before.mesh.centre), scalars)

    def again(level: Candidate) -> Candidate:
        layout = level.mesh.layout
        edges = in_order([*starter.fixed_edges, *(edge for edge in layout.edges if edge.free)])
        if [edge[:3] for edge in edges] != [edge[:3] for edge in layout.edges]:
            raise SolveError("the boundaries are not like those that were recorded")
        unknowns = {name: level.scalars[name] for name, rule in problem.scalars.items() if isinstance(rule, Unknown)}
        found = solved_nearby(level, Trial(Layout(edges, layout.choices), scalars | unknowns), task, _LAST_STEP)
        return found._replace(task=replace(task, numerics=before.task.numerics))

    ((weight, one, other),) = refined.comparisons
    pair = again(one), again(other)
    level = pair[0] if one is before else pair[1]
    return recorded._replace(
        refined=replace(refined, level=level, comparisons=(Comparison(weight, *pair),), earlier=())
    )
