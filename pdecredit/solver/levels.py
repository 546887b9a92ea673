"""One state at any resolution, by the fitted or the monotone scheme, for the refinement loop."""

import math
from collections.abc import Sequence

import numpy as np

from pdecredit.accuracy.formula import Gap, Refined
from pdecredit.accuracy.refinement import Levels
from pdecredit.accuracy.resolution import STEPS_PER_HORIZON, Resolution, Scheme
from pdecredit.audit.controls import check_controls
from pdecredit.audit.equation import least_error
from pdecredit.audit.returning import check_returning
from pdecredit.audit.state_range import check_range
from pdecredit.audit.stopping import check_stopping
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import InputError, SolveError, TooLarge
from pdecredit.marching import backward
from pdecredit.mesh.layout import Layout
from pdecredit.mesh.scales import Scales
from pdecredit.solver.blocks import solve_values
from pdecredit.solver.boundary_step import Trial
from pdecredit.solver.compare import compare
from pdecredit.solver.cusps import with_cusps
from pdecredit.solver.free_boundary import FreeBoundary
from pdecredit.solver.scheme import scheme_of
from pdecredit.solver.starts import Start, Starter, measured_scales
from pdecredit.solver.stopping import StoppingRevision, read_layout

_MAX_WORK = 3e7  # time steps times unknowns, on one level
_STEP_OVERHEAD = 1e4  # building a step's mesh and equations is as much work as solving for this many unknowns
_MAX_CYCLING = 3  # nodes: a stopping region that flips by no more than these is as good as the grid allows


class _OneState(Levels[Candidate]):
    """What the fitted and the monotone scheme share."""

    def __init__(self, starter: Starter) -> None:
        self._starter, self._task = starter, starter.task

    def scheme(self, level: Candidate) -> Scheme:
        return scheme_of(level)

    def compare(self, fine: Candidate, coarse: Candidate) -> Gap:
        return compare(fine, coarse)

    def unsettled(self, level: Candidate) -> float:
        return level.unsettled + level.mesh.unresolved

    def verify(self, level: Candidate, gap: float) -> None:
        self._starter.scalars = level.scalars
        check_range(level, gap)
        check_stopping(level, slack_for(gap))
        check_controls(level, slack_for(gap), switching_only=True)

    def audit(self, refined: Refined[Candidate]) -> Gap:
        check_controls(refined.level, slack_for(refined.error), switching_only=False)
        check_returning(refined.level)
        return least_error(refined.level, refined.scheme, refined.error)

    def affords(self, level: Candidate, resolutions: Sequence[Resolution]) -> bool:
        nodes = len(level.grid) * resolutions[0].space / level.mesh.resolution.space
        return nodes <= self._task.numerics.max_nodes and self._work(level, resolutions[0]) <= _MAX_WORK

    def remedy(self, scheme: Scheme) -> str:
        return (
            "Loosen tol, list any kinks of the data, or check that the value is finite"
            if scheme.steady
            else "Loosen tol"
        )

    def _work(self, level: Candidate, resolution: Resolution) -> float:
        if not level.history:
            return 0.0
        steps = (backward.STEPS_PER_HORIZON if self._task.plan.stepped else STEPS_PER_HORIZON) * resolution.time
        steps *= 1 + math.log(len(self._task.horizons) + 1)
        size: float = level.mesh.sides.size
        if any(history.differenced for history in level.history.values()) and not self._task.pinned:
            size += _STEP_OVERHEAD * level.mesh.resolution.space / resolution.space
        return steps * size * resolution.space / level.mesh.resolution.space

    def _check_work(self, start: Candidate | None, resolution: Resolution) -> None:
        if start is not None and self._task.numerics.adaptive and self._work(start, resolution) > _MAX_WORK:
            raise TooLarge("too many time steps would be needed")


def slack_for(error: float) -> float:
    """How far a condition may seem to fail, relative to a claim's size, in a solution with this error."""
    return 10 * error + 1e-9


class Fitted(_OneState):
    """High-order grids with a knot on every boundary."""

    replayable = True

    def __init__(self, starter: Starter, start: Start) -> None:
        super().__init__(starter)
        self._start, self.scales = start, start.scales

    def solve(self, resolutions: Sequence[Resolution], start: Candidate | None) -> Candidate:
        (resolution,), first = resolutions, self._start
        self._check_work(start, resolution)
        if start is not None and start.mesh.resolution.refinements:  # two levels were not enough
            self.scales = with_cusps(self.scales, start)
        newton = FreeBoundary(self._starter.mesher, self.scales, resolution)
        like = next((lender.mesh for lender in first.lenders if lender.mesh.resolution == resolution), None)
        if start is None:
            return newton.solve(first.trial, first.guess, like)
        return newton.solve(Trial(start.mesh.layout, start.scalars), start, like)


class Monotone(_OneState):
    """Three-point grids, graded towards where the boundaries were located, whose nodes each stop or continue."""

    def __init__(self, starter: Starter, located: Candidate, scales: Scales) -> None:
        super().__init__(starter)
        self._located, self._centres, self.scales = located, read_layout(located, switches=False), scales

    @classmethod
    def located(cls, starter: Starter) -> "Monotone":
        if starter.problem.has_conditions:
            raise InputError('scheme "monotone" cannot solve for a SetBy, an Unknown or an Impulse; use "fitted"')
        survey = starter.survey()
        return cls(starter, *starter.locate(survey, measured_scales(survey), Resolution(4.0, 1, 1.2)))

    def solve(self, resolutions: Sequence[Resolution], start: Candidate | None) -> Candidate:
        self._check_work(start, resolutions[0])
        candidate = self._starter.on_monotone_mesh(self._centres, self.scales, resolutions[0], start or self._located)
        problem, plan, accuracy, x = candidate.problem, self._task.plan, self._task.numerics.tol / 100, candidate.grid.x
        revision = StoppingRevision(candidate)
        if start is not None:
            forced = Layout(tuple(self._starter.given)).sides_at(x, candidate.shape[1])
            sides = np.where(forced, forced, start.mesh.layout.sides_at(x, candidate.shape[1]))
            candidate = candidate._replace(mesh=candidate.mesh._replace(sides=sides))
        candidate = solve_values(candidate, plan.feeding, accuracy, lambda _: revision).candidate
        if revision.cycling.sum(axis=0).max() > _MAX_CYCLING:
            node, regime = np.argwhere(revision.cycling)[0]
            raise SolveError(f"the stopping region cycles around {problem.describe(regime, x[node])}")
        candidate = solve_values(candidate, plan.blocks, accuracy).candidate
        return candidate._replace(mesh=candidate.mesh._replace(layout=read_layout(candidate, switches=False)))
