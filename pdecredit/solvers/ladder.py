"""The refinement ladder: solve on finer and wider grids until two rungs agree to within the tolerance."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pdecredit.errors import SolveError
from pdecredit.solvers import stepping
from pdecredit.solvers.compare import Gap, compare, is_rough
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.meshing import TooManyNodes
from pdecredit.solvers.numerics import DECAY_TO_FAR_EDGE, STEPS_PER_HORIZON, Numerics, Resolution
from pdecredit.solvers.scales import Scales
from pdecredit.solvers.task import Task

_MAX_RUNGS = 12
_MAX_WORK = 3e7  # time steps times unknowns, on one rung
_ROUNDING = 2e-13
# By order: the step between rungs, which cuts the error at least fourfold (or halves it, at order 1).
_RATIOS = {1: 2.0, 2: 2.0, 4: 1.6, 6: 1.45, 8: 1.28}
# By order: the error of a typical problem is about (this / space) ** order.
_TYPICAL = {1: 0.0, 2: 0.1, 4: 0.16, 6: 0.19, 8: 0.225}


Trail = tuple[tuple[float, ...], ...]
"""The positions of the free edges in the last few of a chain of warm-started solves, the latest last."""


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
    trail: Trail = ()


class Unreached(SolveError):
    """An equilibrium was found, but not to the tolerance; another start would not help."""


def ladder(
    task: Task,
    order: int,
    rung: Callable[[Resolution, Iterate | None], Iterate],
    check: Callable[[Iterate, float], None],
    scales: Scales,
    warm: Rungs | None,
) -> Rungs:
    """`rung` solves at a resolution, from the rung before; `check` raises unless it is an equilibrium."""
    numerics = task.numerics
    stepped = any(block.method == "stepped" for block in task.plan.blocks)
    resolution = _first_resolution(task, order, stepped, warm)
    if not numerics.adaptive:
        main = rung(resolution, None)
        order = min(order, 2) if is_rough(main) else order
        finer = resolution.finer(max(_RATIOS[order], 1 / resolution.space + 0.35), 2.0)
        other = rung(finer._replace(domain_share=1.25), main)
        gap = compare(other, main)
        check(main, gap.size)
        return Rungs(main, other, 1.5, 0.3 * gap.size + _ROUNDING, 1.8 * gap.size + _ROUNDING, order, scales)
    coarse = rung(resolution._replace(domain_share=0.8), None)
    order = min(order, 2) if is_rough(coarse) else order
    uneven = order < numerics.order or order == 1
    ratio, widening, last_gap, stalls = _RATIOS[order], 1.15, Gap(math.inf, ""), 0
    expected = (_TYPICAL[order] / resolution.space) ** order
    for count in range(_MAX_RUNGS):
        if stepped:  # backward differences in time are then the larger error
            resolution = resolution.finer(1.5, 2.0, widening)
        else:
            resolution = resolution.finer(ratio, min(max(1.35, ratio ** (order / 7)), 3.0), widening)
        try:
            _check_work(coarse, resolution, stepped)
            fine = rung(resolution._replace(domain_share=1 - 0.2 * 0.5 ** (count + 1)), coarse)
        except TooManyNodes as error:
            raise Unreached(_shortfall(numerics, last_gap, uneven, str(error))) from None
        gap = compare(fine, coarse)
        # Two rungs can agree by luck, so the error is never taken as less than what earlier rungs predict.
        if uneven:
            weight, floor = 1.0, 0.5 * max(gap.size, last_gap.size / 2**order)
        else:
            weight, floor = 0.5, 0.1 * gap.size + expected / ratio**order
        floor += fine.unsettled + _ROUNDING
        check(fine, gap.size)
        if weight * gap.size + floor <= numerics.tol:
            return Rungs(fine, coarse, weight, floor, weight * gap.size + floor, order, scales)
        stalls = stalls + 1 if gap.size > last_gap.size / 1.3 else 0
        # A gap that falls more slowly than the order implies may come from the far edges, not the spacing.
        slow = gap.size > (1.2 if uneven else 2) * expected and count > 0
        widening = 1.8 if slow else 1.15
        expected, coarse, last_gap = gap.size / ratio**order, fine, gap
        if stalls > 2:
            break
        # Aim the next rung at the tolerance; the one after it then confirms it.
        needed = (expected / numerics.tol) ** (1 / order)
        ratio = _RATIOS[order] if uneven or slow else min(max(needed, _RATIOS[order]), 4.0 if count else 2.0)
    raise Unreached(_shortfall(numerics, last_gap, uneven, "refining no longer helps"))


def _first_resolution(task: Task, order: int, stepped: bool, warm: Rungs | None) -> Resolution:
    """A rung whose error is likely to be about the tolerance, so that the next one ends the ladder."""
    numerics, tol = task.numerics, task.numerics.tol
    space, time = max(_TYPICAL[order] * tol ** (-1 / order), 1.1), max(0.125 * tol ** (-1 / 7), 0.6)
    if task.horizons:  # a front has to be resolved as it travels, not only beside its knot
        space *= 1.08
    if stepped:
        space, time = max(space, 0.004 / math.sqrt(tol)), max(0.01 / math.sqrt(tol), 0.6)
    elif warm is not None and warm.order == order and warm.main.resolution.rung > 0:
        # A like problem has shown what resolution is needed, if that is more than usual.
        earlier = warm.other.resolution
        scale = min(1.1 * (warm.error / tol) ** (1 / order), 4.0)
        if warm.main.resolution.rung > 1 or earlier.space > 1.09 * _TYPICAL[order] * warm.main.task.numerics.tol ** (
            -1 / order
        ):
            space, time = max(space, earlier.space * scale), max(time, min(earlier.time * scale, 2 * time))
    # Across regimes the scales take the slowest decay of any, which overstates what reaches the far edge.
    reach = max(math.log(1 / tol) - (1.0 if len(task.problem.regimes) == 1 else 3.0), 6.0) / DECAY_TO_FAR_EDGE
    return Resolution(numerics.space or space, numerics.time or time, numerics.reach or reach)


def _check_work(coarse: Iterate, resolution: Resolution, stepped: bool) -> None:
    if coarse.history:
        steps = (stepping.STEPS_PER_HORIZON if stepped else STEPS_PER_HORIZON) * resolution.time
        steps *= 1 + math.log(len(coarse.task.horizons) + 1)
        if steps * coarse.mesh.sides.size * resolution.space / coarse.resolution.space > _MAX_WORK:
            raise TooManyNodes("too many time steps would be needed")


def _shortfall(numerics: Numerics, gap: Gap, uneven: bool, obstacle: str) -> str:
    reached = (
        f"the error is still about {gap.size:.1g} in {gap.place}" if gap.place else "the first grids are too large"
    )
    remedy = "Loosen tol" if uneven else "Loosen tol, list any kinks of the data, or check that the value is finite"
    return f"tol = {numerics.tol:g} was not reached: {reached}, and {obstacle}. {remedy}"
