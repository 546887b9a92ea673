"""Starting from the solution of a like problem, as each case of a sweep or a search does."""

from collections.abc import Iterator

import numpy as np

from pdecredit.problem.claims import Unknown
from pdecredit.problem.problem import Problem
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.ladder import Rungs, Trail
from pdecredit.solvers.layout import Layout, in_order
from pdecredit.solvers.plan import first_scalars
from pdecredit.solvers.scales import Scales
from pdecredit.solvers.start import Start, Starter


def warm_start(starter: Starter, warm: Rungs | None) -> Iterator[Start]:
    """The free edges and unknowns of `warm`, if its problem has the same shape and anything to find."""
    problem = starter.problem
    if warm is None or (layout := warm.main.layout) is None or warm.main.grid.monotone:
        return
    free = [edge for edge in layout.edges if edge.free]
    if _shape(warm.main.problem) != _shape(problem) or not (starter.choosing or free or problem.scalars):
        return
    positions = _extrapolated(tuple(edge.position for edge in free), warm.trail)
    free = [edge._replace(position=position) for edge, position in zip(free, positions, strict=True)]
    fixed = [edge for edge in starter.given if not edge.free and edge.side not in starter.chosen]
    unknowns = {name: warm.main.scalars[name] for name, rule in problem.scalars.items() if isinstance(rule, Unknown)}
    edges = in_order([*fixed, *free])
    scales = starter.foreseen_scales() if starter.foreseeable else warm.scales
    lenders: tuple[Iterate, ...] = ()
    if _grids_still_suit(starter, warm, scales) and [edge[:3] for edge in edges] == [edge[:3] for edge in layout.edges]:
        scales, lenders = warm.scales, (warm.main, warm.other)
    yield Start(Layout(edges, layout.choices), starter.scalars | unknowns, scales, warm.main, lenders)


def with_trail(rungs: Rungs, warm: Rungs | None) -> Rungs:
    assert rungs.main.layout is not None
    latest = tuple(edge.position for edge in rungs.main.layout.edges if edge.free)
    return rungs._replace(trail=(*(warm.trail[-2:] if warm else ()), latest))


def _extrapolated(latest: tuple[float, ...], trail: Trail) -> tuple[float, ...]:
    """Edges that have moved by two nearly equal small steps will probably take a third, which saves a Newton step."""
    if len(trail) < 3 or not len(trail[0]) == len(trail[1]) == len(latest):
        return latest
    steps = [(second - first, third - second, third) for first, second, third in zip(*trail, strict=True)]
    if all(abs(new - old) <= 0.1 * abs(new) <= 0.01 * abs(now) for old, new, now in steps):
        return tuple(now + 2 * new - old for old, new, now in steps)
    return latest


def _grids_still_suit(starter: Starter, warm: Rungs, scales: Scales) -> bool:
    """Whether building the grids again would give nearly the same ones."""
    task, earlier, state = starter.task, warm.main.task, starter.problem.state
    if (task.numerics, task.focus, task.horizons) != (earlier.numerics, earlier.focus, earlier.horizons):
        return False
    if callable(task.problem.kinks) or len(task.problem.kinks) or state.jumps or not state.positive:
        return False
    if state.limits != earlier.problem.state.limits or not np.array_equal(scales.coordinate, warm.scales.coordinate):
        return False
    now, then = (np.concatenate([each.above, each.below, each.decay[1:]]) for each in (scales, warm.scales))
    return bool(np.abs(now / then - 1).max() < 0.03)


def _shape(problem: Problem) -> tuple[object, ...]:
    rules = {side: type(rule) if hasattr(rule, "guess") else None for side, rule in problem.boundaries.items()}
    scalars = {name: value.shape for name, value in first_scalars(problem).items()}
    return len(problem.regimes), problem.state.positive, list(problem.claims), list(problem.controls), scalars, rules
