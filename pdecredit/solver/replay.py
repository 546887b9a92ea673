"""A problem that is a hair from a solved one, on the same grids: one Newton step on each, with the solved one's
factors where its claims are linear."""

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
from pdecredit.solver.free_boundary import FreeBoundary, Linearised
from pdecredit.solver.starts import Starter
from pdecredit.solver.warm_start import Equilibrium, shape_of

_LAST_STEP = 1e-3  # it leaves its square, which is even in the change and so drops out of a central difference


def is_smooth(found: Equilibrium) -> bool:
    """Whether values on its grids are smooth in the problem's numbers. Time steps place their edges only roughly."""
    level = found.refined.level
    in_turn = any(isinstance(rule, ChosenInTurn) for rule in level.problem.boundaries.values())
    return found.refined.scheme.steady and not (level.task.plan.stepped or in_turn)


class Recorded:
    """A solve, and what is worked out once for all its replays."""

    def __init__(self, found: Equilibrium) -> None:
        self.found, self._linearised = found, dict[int, Linearised | None]()

    def linearised(self, level: Candidate) -> Linearised | None:
        if id(level) not in self._linearised:
            trial, like = Trial(level.mesh.layout, level.scalars), level.mesh._replace(slider=None)
            self._linearised[id(level)] = FreeBoundary.like(level, level.task).linearised(trial, like)
        return self._linearised[id(level)]


def replayed(recorded: Recorded, stated: Problem, focus: Sequence[float], horizons: Sequence[float]) -> Equilibrium:
    """It is taken to be as accurate, and as well verified, as the `recorded` one."""
    refined, problem, before = recorded.found.refined, elaborated(stated), recorded.found.refined.level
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
        trial, like = Trial(Layout(edges, layout.choices), scalars | unknowns), level.mesh._replace(slider=None)
        newton, near = FreeBoundary.like(level, task, _LAST_STEP), recorded.linearised(level)
        found = newton.corrected(trial, near) if near else newton.iterate(trial, level, like, wary=False)
        return found._replace(task=replace(task, numerics=before.task.numerics))

    ((weight, one, other),) = refined.comparisons
    pair = again(one), again(other)
    level = pair[0] if one is before else pair[1]
    return recorded.found._replace(
        refined=replace(refined, level=level, comparisons=(Comparison(weight, *pair),), earlier=())
    )
