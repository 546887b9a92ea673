"""The whole solve: try each start in turn, and climb the ladder from the first that leads to an equilibrium."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from pdecredit.errors import InputError, SolveError
from pdecredit.problem.boundaries import SetBy
from pdecredit.problem.claims import Unknown
from pdecredit.problem.problem import Problem
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.ladder import Rungs, Unreached, ladder
from pdecredit.solvers.layout import Layout, given_edges
from pdecredit.solvers.locate import StoppingRevision, read_layout
from pdecredit.solvers.meshing import Mesher, TooManyNodes
from pdecredit.solvers.numerics import Numerics, Resolution
from pdecredit.solvers.plan import Plan, first_scalars
from pdecredit.solvers.scales import measure, typical_length
from pdecredit.solvers.settle import settle
from pdecredit.solvers.sharpen import Sharpener
from pdecredit.solvers.start import Start, Starter
from pdecredit.solvers.task import Task
from pdecredit.solvers.verify import verify
from pdecredit.solvers.warm import warm_start, with_trail


def climb(
    problem: Problem, numerics: Numerics, focus: Sequence[float], horizons: Sequence[float], warm: Rungs | None = None
) -> Rungs:
    with np.errstate(all="ignore"):
        scalars, centre = first_scalars(problem), _centre(problem, focus)
        task = Task(problem, Plan(problem, scalars, centre), numerics, tuple(focus), tuple(sorted(set(horizons))))
        mesher = Mesher(task, typical_length(task, scalars, centre), centre)
        starter = Starter(mesher, scalars)
        if numerics.scheme == "monotone":
            return _monotone_ladder(starter)
        failure = None
        for start in chain(warm_start(starter, warm), starter.starts()):
            try:
                return with_trail(_fitted_ladder(starter, start, warm), warm)
            except Unreached as error:
                raise SolveError(str(error)) from None
            except TooManyNodes as error:
                raise SolveError(f"the problem is too large: {error}. Loosen tol, or lower the order") from None
            except SolveError as error:
                failure = error
        assert failure is not None
        raise SolveError(f"no verified solution: {failure}")


def _centre(problem: Problem, focus: Sequence[float]) -> float:
    low, high = problem.state.limits
    given = [edge.position for edge in given_edges(problem)]
    middle = (low + high) / 2 if math.isfinite(high - low) else math.nan
    candidates = [problem.state.start, *focus, middle, *given, float(problem.state.positive), 2 * low, low, high]
    floor = 0.0 if problem.state.positive else -math.inf
    return next(x for x in candidates if x is not None and low <= x <= high and floor < x < math.inf)


def _fitted_ladder(starter: Starter, start: Start, warm: Rungs | None) -> Rungs:
    task = starter.task

    def rung(resolution: Resolution, earlier: Iterate | None) -> Iterate:
        sharpener = Sharpener(starter.mesher, start.scales, resolution)
        like = next((lender.mesh for lender in start.lenders if lender.resolution == resolution), None)
        if earlier is None:
            return sharpener.solve(start.layout, start.scalars, start.iterate, like)
        assert earlier.layout is not None
        return sharpener.solve(earlier.layout, earlier.scalars, earlier, like)

    def check(iterate: Iterate, error: float) -> None:
        starter.scalars = iterate.scalars
        verify(iterate, 10 * error + 1e-9)

    return ladder(task, task.numerics.order, rung, check, start.scales, warm)


def _monotone_ladder(starter: Starter) -> Rungs:
    problem, task = starter.problem, starter.task
    if any(isinstance(rule, SetBy | Unknown) for rule in (*problem.boundaries.values(), *problem.scalars.values())):
        raise InputError('scheme "monotone" cannot solve for SetBy boundaries or Unknown scalars; use "fitted"')
    survey = starter.survey()
    located, scales = starter.zoom(survey, measure(survey), Resolution(4.0, 1, 1.2))
    centres = read_layout(located, switches=False)

    def rung(resolution: Resolution, earlier: Iterate | None) -> Iterate:
        iterate = starter.on_monotone_mesh(centres, scales, resolution, earlier or located)
        revision = StoppingRevision(iterate)
        if earlier is not None and earlier.layout is not None:
            forced = Layout(tuple(given_edges(problem))).sides_at(iterate.grid.x, iterate.shape[1])
            iterate.mesh.sides = np.where(forced, forced, earlier.layout.sides_at(iterate.grid.x, iterate.shape[1]))
        settle(iterate, task.plan.feeding, task.numerics.tol / 100, revision)
        if revision.cycling.sum(axis=0).max() > 3:
            node, regime = np.argwhere(revision.cycling)[0]
            raise SolveError(f"the stopping region cycles around {problem.describe(regime, iterate.grid.x[node])}")
        settle(iterate, task.plan.blocks, task.numerics.tol / 100)
        iterate.layout = read_layout(iterate, switches=False)
        return iterate

    return ladder(task, 1, rung, lambda iterate, error: verify(iterate, 10 * error + 1e-9), scales, None)
