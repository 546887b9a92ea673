"""How fast a one-state solve converges, and so where its refinement starts."""

import math
from collections.abc import Mapping

import numpy as np

from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, TIME_ORDER, Resolution, Scheme, first_resolution
from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.marching.backward import CALM_ORDER, ORDER
from pdecredit.mesh.task import Task
from pdecredit.problem.boundaries import CONTINUE, chooser
from pdecredit.problem.jumps import is_abrupt
from pdecredit.problem.probe import Probe
from pdecredit.solver.warm_start import Equilibrium

# By order: the error of a typical problem is about (this / space) ** order.
_TYPICAL_SPACE = {1: 0.0, 2: 0.1, 4: 0.16, 6: 0.19, 8: 0.225}
_LEAST_SPACE, _LEAST_TIME, _LEAST_DECAY = 1.1, 0.6, 6.0
_LEAST_SHARE = 0.1  # of tol: the coarsest grids have not yet reached their order, and do worse than it suggests
_TYPICAL_TIME = 0.125  # the error of Padé steps is about (this / time) ** TIME_ORDER
_TRAVELLING = 1.08  # a front has to be resolved as it travels, not only beside its knot
# Over a root of tol, for backward differences. These start two levels short, as three levels are compared.
_STEPPED_TIME, _PINNED_SPACE, _PINNED_TIME = 0.04, 0.012, 0.01
_RESOLVING_ORDER = 6  # as edges pass knots, stencils fall short of a higher one
_UNRESOLVED = 30.0  # standard deviations: a kink that travels so far stays narrower than the cells that it crosses
_MOST_FROM_WARM = 4.0


def scheme_of(level: Candidate) -> Scheme:
    task = level.task
    if level.grid.monotone:
        return Scheme.of_order(1, steady=False)._replace(time_ratio=2.0 if task.plan.stepped else 1.35)
    if task.pinned:
        return Scheme(2, 2.0, 2.0, 1 / 4, steady=False)
    if any(history.differenced for history in level.history.values()):  # their error is the larger, or the stencils'
        order = 2 if is_rough(level) else task.order
        free = any(edge.free for history in level.history.values() if history.path for edge in history.path.edges())
        ratio = 4 ** (1 / min(order, _RESOLVING_ORDER))
        return Scheme(min(order, ORDER), ratio, 4 ** (1 / ORDER), 1 / 4, order > 2 and not free, ratio**2)
    if is_rough(level):
        return Scheme.of_order(2, steady=False)
    return Scheme.of_order(task.order, steady=not level.history or travel(task, level.scalars) < _UNRESOLVED)


def travel(task: Task, scalars: Mapping[str, Array]) -> float:
    """How many standard deviations the state drifts from the focus by the last maturity."""
    longest = max((claim.maturity or 0.0 for claim in task.problem.claims.values()), default=0.0)
    if not (longest and task.focus):
        return 0.0
    motion = task.motion(Probe(task.problem, scalars, np.array(task.focus)[:, None], clock=(0.0, longest)).state())
    return math.sqrt(np.fmax.reduce(motion.drift**2 * longest / (2 * motion.diffusion), axis=None, initial=0.0))


def is_rough(level: Candidate) -> bool:
    """Whether the solution kinks where the grid has no knot, which limits any scheme to about second order."""
    problem, live = level.problem, level.mesh.sides == CONTINUE
    if level.task.narrow or level.task.plan.reads_elsewhere or is_abrupt(problem.state.jumps):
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
    return bool((level.today().motion().diffusion[1:-1][live[1:-1]] == 0).any())


def first_level(task: Task, order: int, warm: Equilibrium | None) -> tuple[list[Resolution], float]:
    """A resolution whose error is likely to be about `tol`, so that the next is the last; and that error."""
    tol = task.numerics.tol
    space, time = (
        max(_typical_space(order, tol), _LEAST_SPACE),
        max(_TYPICAL_TIME * tol ** (-1 / TIME_ORDER), _LEAST_TIME),
    )
    if task.horizons:
        space *= _TRAVELLING
    if task.plan.stepped:
        time = max(_STEPPED_TIME * tol ** (-1 / CALM_ORDER), _LEAST_TIME)
        if task.pinned or order == 2:
            space = max(_LEAST_SPACE, _PINNED_SPACE / math.sqrt(tol))
        if task.pinned:
            time = max(_PINNED_TIME / math.sqrt(tol), _LEAST_TIME)
    elif warm is not None and _needed_more_than_usual(warm, order):
        earlier = warm.refined.other.mesh.resolution
        scale = min(1.1 * (warm.refined.error / tol) ** (1 / order), _MOST_FROM_WARM)
        space, time = max(space, earlier.space * scale), max(time, min(earlier.time * scale, 2 * time))
    # Across regimes the scales take the slowest decay of any, which overstates what reaches the far edge.
    decay = max(math.log(1 / tol) - (1.0 if len(task.problem.regimes) == 1 else 3.0), _LEAST_DECAY)
    error = max((_TYPICAL_SPACE[order] / space) ** order, _LEAST_SHARE * tol) if _is_typical(task) else math.inf
    return [first_resolution(task.numerics, space, time, decay / DECAY_TO_FAR_EDGE)], error


def _is_typical(task: Task) -> bool:
    """Whether the error can be foreseen. That of time steps cannot, nor that of a boundary chosen under a policy,
    which may be barely determined. Two levels could then agree by luck, so a third is asked for."""
    problem = task.problem
    return not (task.plan.stepped or (problem.controls and any(map(chooser, problem.boundaries.values()))))


def _typical_space(order: int, tol: float) -> float:
    return float(_TYPICAL_SPACE[order] * tol ** (-1 / order))


def _needed_more_than_usual(warm: Equilibrium, order: int) -> bool:
    last, before = warm.refined.level, warm.refined.other
    if warm.refined.scheme.order != order or last.mesh.resolution.refinements == 0:
        return False
    usual = _typical_space(order, last.task.numerics.tol)
    return last.mesh.resolution.refinements > 1 or before.mesh.resolution.space > (_TRAVELLING + 0.01) * usual
