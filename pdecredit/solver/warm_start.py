"""Starting from the solution of a like problem, as each case of a sweep or a search does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy.formula import Refined
from pdecredit.equations.candidate import Candidate
from pdecredit.mesh.layout import Layout, in_order
from pdecredit.mesh.scales import Scales
from pdecredit.mesh.task import Task
from pdecredit.problem.claims import Unknown
from pdecredit.problem.probe import first_scalars
from pdecredit.problem.problem import Problem
from pdecredit.solver.boundary_step import Trial
from pdecredit.solver.starts import Start, Starter

Trail = tuple[tuple[float, ...], ...]
"""The positions of the free edges in the last few of a chain of warm-started solves, the latest last."""


class Equilibrium(NamedTuple):
    """A finished solve, with what the next one can start from."""

    refined: Refined[Candidate]
    scales: Scales | None  # None in two states
    trail: Trail = ()


def warm_start(starter: Starter, warm: Equilibrium | None) -> Iterator[Start]:
    """The free edges and unknowns of `warm`, if its problem has the same shape and anything to find."""
    if warm is None or warm.scales is None or (last := warm.refined.level).grid.monotone:
        return
    problem, layout = starter.problem, last.mesh.layout
    free = [edge for edge in layout.edges if edge.free]
    if shape_of(last.problem) != shape_of(problem) or not (starter.choosing or free or problem.scalars):
        return
    positions = _extrapolated(tuple(edge.position for edge in free), warm.trail)
    free = [edge._replace(position=position) for edge, position in zip(free, positions, strict=True)]
    unknowns = {name: last.scalars[name] for name, rule in problem.scalars.items() if isinstance(rule, Unknown)}
    edges = in_order([*starter.fixed_edges, *free])
    scales = starter.foreseen_scales() if starter.foreseeable else warm.scales
    lenders: tuple[Candidate, ...] = ()
    if _grids_still_suit(starter, last.task, warm.scales, scales) and [edge[:3] for edge in edges] == [
        edge[:3] for edge in layout.edges
    ]:
        scales, lenders = warm.scales, (last, warm.refined.other)
    yield Start(Trial(Layout(edges, layout.choices), {**starter.scalars, **unknowns}), scales, last, lenders)


def with_trail(found: Equilibrium, warm: Equilibrium | None) -> Equilibrium:
    """The same with its free edges added to the trail of the solve that it started from."""
    latest = tuple(edge.position for edge in found.refined.level.mesh.layout.edges if edge.free)
    return found._replace(trail=(*(warm.trail[-2:] if warm else ()), latest))


def _extrapolated(latest: tuple[float, ...], trail: Trail) -> tuple[float, ...]:
    """Edges that have moved by two nearly equal small steps will probably take a third, which saves a Newton step."""
    if len(trail) < 3 or not len(trail[0]) == len(trail[1]) == len(latest):
        return latest
    steps = [(second - first, third - second, third) for first, second, third in zip(*trail, strict=True)]
    if all(abs(new - old) <= 0.1 * abs(new) <= 0.01 * abs(now) for old, new, now in steps):
        return tuple(now + 2 * new - old for old, new, now in steps)
    return latest


def _grids_still_suit(starter: Starter, earlier: Task, before: Scales, scales: Scales) -> bool:
    """Whether building the grids again would give nearly the same ones."""
    task, state = starter.task, starter.problem.state
    if (task.numerics, task.focus, task.horizons) != (earlier.numerics, earlier.focus, earlier.horizons):
        return False
    if callable(task.problem.kinks) or len(task.problem.kinks) or state.jumps or not state.positive:
        return False
    if state.limits != earlier.problem.state.limits or not np.array_equal(scales.coordinate, before.coordinate):
        return False
    now, then = (np.concatenate([each.above, each.below, each.decay[1:]]) for each in (scales, before))
    return bool(np.abs(now / then - 1).max() < 0.03)


def shape_of(problem: Problem) -> tuple[object, ...]:
    rules = {side: type(rule) if hasattr(rule, "guess") else None for side, rule in problem.boundaries.items()}
    scalars = {name: value.shape for name, value in first_scalars(problem).items()}
    return len(problem.regimes), problem.state.positive, list(problem.claims), list(problem.controls), scalars, rules
