"""How fast a one-state solve converges, and so where its refinement starts."""

import math

import numpy as np

from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, Resolution, Scheme, first_resolution
from pdecredit.equations.candidate import Candidate
from pdecredit.mesh.task import Task
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.solver.warm_start import Equilibrium

# By order: the error of a typical problem is about (this / space) ** order.
_TYPICAL_SPACE = {1: 0.0, 2: 0.1, 4: 0.16, 6: 0.19, 8: 0.225}
_LEAST_SPACE, _LEAST_TIME, _LEAST_DECAY = 1.1, 0.6, 6.0
_TYPICAL_TIME = 0.125  # the error of Padé steps is about (this / time) ** 7
_TRAVELLING = 1.08  # a front has to be resolved as it travels, not only beside its knot
# Over the root of tol, for backward differences. These start two levels short, as three levels are compared.
_STEPPED_SPACE, _EXERCISED_SPACE, _STEPPED_TIME = 0.004, 0.012, 0.01
_MOST_FROM_WARM = 4.0


def scheme_of(level: Candidate) -> Scheme:
    task = level.task
    if level.grid.monotone:
        return Scheme.of_order(1, steady=False)._replace(time_ratio=2.0 if task.plan.stepped else 1.35)
    if task.plan.stepped:  # backward differences are then the larger error, unless the stencils are as low in order
        return Scheme(2, 2.0 if task.order == 2 else 1.5, 2.0, 1 / 4, steady=False)
    return Scheme.of_order(2, steady=False) if is_rough(level) else Scheme.of_order(task.order)


def is_rough(level: Candidate) -> bool:
    """Whether the solution kinks where the grid has no knot, which limits any scheme to about second order."""
    problem, live, jumps = level.problem, level.mesh.sides == CONTINUE, level.problem.state.jumps
    if level.task.plan.reads_elsewhere or (jumps and not jumps.size.width):
        return True
    if not problem.controls:
        return False
    near = np.zeros(len(live), dtype=bool)  # a policy that meets a bound only at a far edge does no harm
    near[level.mesh.inner] = True
    for name, control in problem.controls.items():
        for regime in range(level.shape[1]):
            if (name, regime) in level.mesh.layout.choices:
                continue
            policy = level.policy[name][live[:, regime] & near, regime]
            corners = np.isin(policy, control.among if control.among is not None else control.between or ())
            if corners.any() and np.ptp(policy) > 0:
                return True
    return bool((level.motion().diffusion[1:-1][live[1:-1]] == 0).any())


def first_level(task: Task, order: int, warm: Equilibrium | None) -> tuple[list[Resolution], float]:
    """A resolution whose error is likely to be about `tol`, so that the next is the last; and that error."""
    tol = task.numerics.tol
    space, time = max(_typical_space(order, tol), _LEAST_SPACE), max(_TYPICAL_TIME * tol ** (-1 / 7), _LEAST_TIME)
    if task.horizons:
        space *= _TRAVELLING
    if task.plan.stepped:
        least = _EXERCISED_SPACE if order == 2 else _STEPPED_SPACE
        space = max(_LEAST_SPACE if order == 2 else space, least / math.sqrt(tol))
        time = max(_STEPPED_TIME / math.sqrt(tol), _LEAST_TIME)
    elif warm is not None and _needed_more_than_usual(warm, order):
        earlier = warm.refined.other.mesh.resolution
        scale = min(1.1 * (warm.refined.error / tol) ** (1 / order), _MOST_FROM_WARM)
        space, time = max(space, earlier.space * scale), max(time, min(earlier.time * scale, 2 * time))
    # Across regimes the scales take the slowest decay of any, which overstates what reaches the far edge.
    decay = max(math.log(1 / tol) - (1.0 if len(task.problem.regimes) == 1 else 3.0), _LEAST_DECAY)
    error = (_TYPICAL_SPACE[order] / space) ** order
    return [first_resolution(task.numerics, space, time, decay / DECAY_TO_FAR_EDGE)], error


def _typical_space(order: int, tol: float) -> float:
    return float(_TYPICAL_SPACE[order] * tol ** (-1 / order))


def _needed_more_than_usual(warm: Equilibrium, order: int) -> bool:
    last, before = warm.refined.level, warm.refined.other
    if warm.refined.scheme.order != order or last.mesh.resolution.refinements == 0:
        return False
    usual = _typical_space(order, last.task.numerics.tol)
    return last.mesh.resolution.refinements > 1 or before.mesh.resolution.space > (_TRAVELLING + 0.01) * usual
