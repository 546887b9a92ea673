"""The refinement ladder: solve on finer and wider grids until two rungs agree to within the tolerance."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError
from pdecredit.problem.boundaries import CONTINUE, SetBy
from pdecredit.problem.claims import Unknown
from pdecredit.problem.problem import Problem
from pdecredit.solvers.compare import Gap, compare, is_rough
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.layout import Layout, given_edges, in_order
from pdecredit.solvers.locate import StoppingRevision, read_layout
from pdecredit.solvers.meshing import Mesher, TooManyNodes
from pdecredit.solvers.numerics import DECAY_TO_FAR_EDGE, Numerics, Resolution
from pdecredit.solvers.plan import Plan, first_scalars
from pdecredit.solvers.scales import Scales, measure, typical_length
from pdecredit.solvers.settle import settle
from pdecredit.solvers.sharpen import Sharpener
from pdecredit.solvers.start import Start, Starter
from pdecredit.solvers.task import Task
from pdecredit.solvers.verify import verify

_MAX_RUNGS = 12
_MAX_WORK = 3e7  # time steps times unknowns, on one rung
_RATIOS = {1: 2.0, 2: 2.0, 4: 1.6, 6: 1.45, 8: 1.35}  # each cuts the error at least fourfold, or halves it at order 1
_ROUNDING = 2e-13


class Rungs(NamedTuple):
    """The iterate to report and the one it was checked against.

    An error is `weight` times their difference, plus `floor` times the quantity's size. The floor covers
    the places where the two happen to cross.
    """

    main: Iterate
    other: Iterate
    weight: float
    floor: float
    error: float
    order: int
    scales: Scales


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
        for start in chain(_warm_start(starter, warm), starter.starts()):
            try:
                return _fitted_ladder(starter, start)
            except _Unreached as error:
                raise SolveError(str(error)) from None
            except SolveError as error:
                failure = error
        assert failure is not None
        raise SolveError(f"no verified solution: {failure}")


class _Unreached(SolveError):
    """An equilibrium was found, but not to the tolerance; another start would not help."""


def _centre(problem: Problem, focus: Sequence[float]) -> float:
    low, high = problem.state.limits
    given = [edge.position for edge in given_edges(problem)]
    middle = (low + high) / 2 if math.isfinite(high - low) else math.nan
    candidates = [problem.state.start, *focus, middle, *given, float(problem.state.positive), 2 * low, low, high]
    floor = 0.0 if problem.state.positive else -math.inf
    return next(x for x in candidates if x is not None and low <= x <= high and floor < x < math.inf)


def _warm_start(starter: Starter, warm: Rungs | None) -> Iterator[Start]:
    """The free edges and unknowns of a like problem's solution. Its scales serve only to place the first nodes."""
    problem = starter.problem
    if warm is None or warm.main.layout is None or warm.main.grid.monotone:
        return
    earlier, layout = warm.main.problem, warm.main.layout
    if _shape(earlier) != _shape(problem) or not (
        starter.choosing or any(edge.free for edge in layout.edges) or problem.scalars
    ):
        return
    fixed = [edge for edge in given_edges(problem) if not edge.free and edge.side not in starter.chosen]
    edges = in_order([*fixed, *(edge for edge in layout.edges if edge.free)])
    unknowns = {name: warm.main.scalars[name] for name, rule in problem.scalars.items() if isinstance(rule, Unknown)}
    scales = measure(starter.survey()) if starter.task.plan.direct else warm.scales
    yield Start(Layout(edges, layout.choices), starter.scalars | unknowns, scales, warm.main)


def _shape(problem: Problem) -> tuple[object, ...]:
    rules = {side: type(rule) if hasattr(rule, "guess") else None for side, rule in problem.boundaries.items()}
    scalars = {name: value.shape for name, value in first_scalars(problem).items()}
    return len(problem.regimes), problem.state.positive, list(problem.claims), list(problem.controls), scalars, rules


def _first_resolution(task: Task, order: int) -> Resolution:
    """A rung whose error is likely to be about the tolerance, so that the next one ends the ladder."""
    numerics, tol = task.numerics, task.numerics.tol
    stepped = any(block.method == "stepped" for block in task.plan.blocks)
    space = {8: 0.2, 6: 0.16, 4: 0.12, 2: 0.05, 1: 0.0}[order] * tol ** (-1 / order)
    time = 0.005 / math.sqrt(tol) if stepped else 0.16 * tol ** (-1 / 7)
    if stepped:
        space = max(space, 0.006 / math.sqrt(tol))
    reach = (math.log(1 / tol) + 0.5) / DECAY_TO_FAR_EDGE
    return Resolution(numerics.space or max(space, 0.6), numerics.time or max(time, 0.6), numerics.reach or reach)


def _fitted_ladder(starter: Starter, start: Start) -> Rungs:
    task = starter.task

    def rung(resolution: Resolution, earlier: Iterate | None) -> Iterate:
        sharpener = Sharpener(starter.mesher, start.scales, resolution)
        if earlier is None:
            return sharpener.solve(start.layout, start.scalars, start.iterate)
        assert earlier.layout is not None
        return sharpener.solve(earlier.layout, earlier.scalars, earlier)

    def check(iterate: Iterate, error: float) -> None:
        starter.scalars = iterate.scalars
        verify(iterate, 10 * error + 1e-9)

    return _ladder(task, task.numerics.order, rung, check, start.scales)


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
        if (iterate.layout.sides_at(iterate.grid.x, iterate.shape[1]) != iterate.mesh.sides)[iterate.mesh.core].any():
            raise SolveError("the stopping region is not a single threshold; use stop=ChosenBy(...)")
        return iterate

    return _ladder(task, 1, rung, lambda iterate, error: None, scales)


def _ladder(
    task: Task,
    order: int,
    rung: Callable[[Resolution, Iterate | None], Iterate],
    check: Callable[[Iterate, float], None],
    scales: Scales,
) -> Rungs:
    numerics, resolution = task.numerics, _first_resolution(task, order)
    stepped = any(block.method == "stepped" for block in task.plan.blocks)
    if not numerics.adaptive:
        main = rung(resolution, None)
        order = min(order, 2) if is_rough(main) else order
        finer = resolution.finer(max(_RATIOS[order], 1 / resolution.space + 0.35), 2.0)._replace(domain_share=1.25)
        other = rung(finer, main)
        gap = compare(other, main)
        check(main, gap.size)
        return Rungs(main, other, 1.5, 0.3 * gap.size + _ROUNDING, 1.8 * gap.size + _ROUNDING, order, scales)
    coarse, earlier_gap = rung(resolution._replace(domain_share=0.8), None), Gap(math.inf, "")
    order = min(order, 2) if is_rough(coarse) else order
    ratio = _RATIOS[order]
    for count in range(_MAX_RUNGS):
        resolution = resolution.finer(ratio, 2.0 if stepped else min(max(1.35, ratio ** (order / 7)), 3.0))
        try:
            _check_work(coarse, resolution, stepped)
            fine = rung(resolution._replace(domain_share=1 - 0.2 * 0.5 ** (count + 1)), coarse)
        except TooManyNodes as error:
            raise _Unreached(_shortfall(numerics, earlier_gap, order, str(error))) from None
        gap = compare(fine, coarse)
        if order < numerics.order or order == 1:  # convergence is uneven, so one small gap may be luck
            weight, floor = 1.0, 0.5 * max(gap.size, earlier_gap.size / 2**order)
        else:
            weight, floor = 0.5, 0.1 * gap.size
        floor += fine.unsettled + _ROUNDING
        check(fine, gap.size)
        if weight * gap.size + floor <= numerics.tol:
            return Rungs(fine, coarse, weight, floor, weight * gap.size + floor, order, scales)
        # Aim the next rung at the tolerance; the one after it then confirms it.
        needed = (gap.size / _RATIOS[order] ** order / numerics.tol) ** (1 / order)
        ratio = (
            _RATIOS[order]
            if ratio > _RATIOS[order] or order < numerics.order
            else min(max(needed, _RATIOS[order]), 4.0)
        )
        coarse, earlier_gap = fine, gap
    raise _Unreached(_shortfall(numerics, earlier_gap, order, "refining no longer helps"))


def _check_work(coarse: Iterate, resolution: Resolution, stepped: bool) -> None:
    if coarse.history:
        steps = (25 if stepped else 4) * resolution.time * (1 + math.log(len(coarse.task.horizons) + 1))
        if steps * coarse.mesh.sides.size * resolution.space / coarse.resolution.space > _MAX_WORK:
            raise TooManyNodes("too many time steps would be needed")


def _shortfall(numerics: Numerics, gap: Gap, order: int, obstacle: str) -> str:
    reached = (
        f"the error is still about {gap.size:.1g} in {gap.place}" if gap.place else "the first grids are too large"
    )
    remedy = (
        "Loosen tol"
        if order < numerics.order
        else "Loosen tol, list any kinks of the data, or check that the value is finite"
    )
    return f"tol = {numerics.tol:g} was not reached: {reached}, and {obstacle}. {remedy}"
