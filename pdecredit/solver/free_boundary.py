"""Newton's method on the free edges and unknown scalars, with a high-order grid fitted to each trial."""

import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.conditions import conditions, free_directions
from pdecredit.equations.directions import Directions
from pdecredit.equations.product_system import system_of
from pdecredit.errors import Diverged, SolveError, Undefined
from pdecredit.mesh.layout import Layout
from pdecredit.mesh.mesh import Mesh
from pdecredit.mesh.mesher import Mesher
from pdecredit.mesh.scales import Scales
from pdecredit.mesh.task import Task
from pdecredit.problem.probe import first_scalars
from pdecredit.solver.blocks import solve_values
from pdecredit.solver.boundary_step import Trial, boundary_step, moved, resting
from pdecredit.solver.newton import Valued
from pdecredit.solver.policy import kept_within_limits
from pdecredit.solver.response import carried, responses
from pdecredit.solver.transfer import starting_from

_MAX_STEPS = 80
_DIFFERENCE = 1e-5
_NEAR = 0.1  # in layers: after a shorter step, the mesh keeps its numbers of nodes
_ROUGH_SPACE, _ROUGHLY_PLACED = 1.0, 1.0  # the first steps take this `space`, until one is shorter than so many layers
_LEAST_SHARE = 0.1  # of a step
_MAX_STALLS = 12
_LEVEL = "the conditions are level at the root that is being found, so a whole range of values may meet them"
_DOUBLE_ROOT = 4  # steps in a row that are each half of the last


class _Unsettled(SolveError):
    """The edges and scalars did not settle."""


class Linearised(NamedTuple):
    """A solution's factors, its claims' `shifts` in each free direction, and the Jacobian of its conditions."""

    valued: Valued
    shifts: Mapping[str, Array]
    jacobian: Array


class FreeBoundary:
    """The solve at one resolution."""

    def __init__(self, mesher: Mesher, scales: Scales, resolution: Resolution, last_step: float = 0.0) -> None:
        self._last_step = last_step
        self._mesher, self._scales, self._resolution, self._task = mesher, scales, resolution, mesher.task
        self._accuracy = max(self._task.numerics.tol / 300, 1e-13)

    @classmethod
    def like(cls, level: Candidate, task: Task, last_step: float = 0.0) -> "FreeBoundary":
        """At a level's resolution and scales. An exact Newton step shorter than `last_step` layers ends a search."""
        mesh = level.mesh
        assert mesh.scales is not None
        return cls(Mesher(task, mesh.length, mesh.centre), mesh.scales, mesh.resolution, last_step)

    def solve(self, trial: Trial, earlier: Candidate | None, like: Mesh | None = None) -> Candidate:
        """Every claim, with the edges and scalars meeting their conditions.

        `earlier` lends its values as a guess, and `like` its grid if that can be slid into place.
        """
        like = like if _slides(like, trial.layout) else None
        try:
            return self.iterate(trial, earlier, like, wary=False)
        except _Unsettled:
            return self.iterate(trial, earlier, like, wary=True)

    def iterate(self, trial: Trial, earlier: Candidate | None, like: Mesh | None, *, wary: bool) -> Candidate:
        """A step that fails, or leaves the conditions further from holding, is halved."""
        plan, widths, enough = self._task.plan, np.empty(0), self._last_step_size()
        size, least, stalls, last, share = math.inf, math.inf, 0, None, 1.0
        searching, halvings = bool(trial.scalars) or any(edge.free for edge in trial.layout.edges), 0
        rough = searching and like is None and earlier is None and self._starts_roughly()
        for _ in range(_MAX_STEPS):
            candidate = self._on_mesh(trial, earlier, like, rough=rough)
            if not (searching and (free := free_directions(candidate)).count):
                candidate = self._on_mesh(trial, earlier, like) if rough else candidate
                return solve_values(candidate, plan.blocks, self._accuracy).candidate
            try:
                valued = solve_values(candidate, plan.feeding, self._accuracy, keep_steps=True)
            except (Diverged, Undefined) as failure:
                if last is None:
                    raise
                if share < _LEAST_SHARE:
                    raise _Unsettled(f"Newton's method leads to values at which {failure.cause}") from None
                worse = True
            else:
                candidate = valued.candidate
                shifts = responses(valued, free, plan.feeding) if plan.differentiable else None
                residual, jacobian = conditions(candidate, free, shifts)
                rests = resting(candidate, free, residual)
                worse = last is not None and share > _LEAST_SHARE and _NEAR < size < math.inf and last.is_worse(rests)
            if worse and last is not None:
                trial = moved(last.candidate, last.free, (share := share / 2) * last.step)
                continue
            if size > _NEAR or len(widths) != free.count:
                widths = self._widths(free)
            units = self._units(candidate, free)
            jacobian = jacobian if shifts else self._differenced(candidate, free, residual)
            last, share = boundary_step(candidate, free, rests, jacobian, units, widths, wary=wary), 1.0
            last_size, size, trial = size, last.size, moved(candidate, free, last.step)
            if rough and size < _ROUGHLY_PLACED:
                rough, earlier, like = False, candidate, None
                continue
            halvings = (halvings + 1) * (0.4 < size / last_size < 0.6) if last_size else 0
            if halvings == _DOUBLE_ROOT and free.scalars and size < _NEAR:
                if not wary:  # edges far from their places may have led it astray
                    break
                warnings.warn(f"{_LEVEL}: {', '.join(map(repr, free.scalars))}. Try other guesses", stacklevel=2)
            if size < enough or last_size / 2 < size < 10 * enough:  # or rounding has the last word
                return self._finish(candidate, shifts, last.step, trial, size**2 if size < enough else size)
            least, stalls = min(least, size), 0 if size < least / 2 else stalls + 1
            if stalls > _MAX_STALLS * (1 + wary):
                break
            patience.tick("placing the boundaries", headway=size < last_size / 2 < math.inf)
            earlier, like = candidate, candidate.mesh if size < _NEAR or _slides(candidate.mesh, trial.layout) else None
        assert last is not None
        raise _Unsettled(f"Newton's method does not settle on {last.worst()}")

    def linearised(self, trial: Trial, like: Mesh) -> Linearised | None:
        """At a trial that is a solution; None unless something is free, and depends on linear perpetual claims."""
        plan, candidate = self._task.plan, self._on_mesh(trial, None, like)
        stationary = plan.direct and plan.differentiable and all(block.method == "perpetual" for block in plan.feeding)
        if not (stationary and (free := free_directions(candidate)).count):
            return None
        valued = solve_values(candidate, plan.feeding, self._accuracy)
        shifts, free = responses(valued, free, plan.feeding), free_directions(valued.candidate)
        return Linearised(valued, shifts, conditions(valued.candidate, free, shifts)[1])

    def corrected(self, trial: Trial, near: Linearised) -> Candidate:
        """The solution, to first order in how far this task is from that of `near`: one evaluation of the residual,
        and one back-substitution on factors that exist already."""
        old = near.valued.candidate
        same_ends = old.problem.state.limits == self._task.problem.state.limits
        candidate = self._on_mesh(trial, None, old.mesh if same_ends else old.mesh._replace(slider=None))
        candidate = candidate.with_values(old.values)
        if not _same_sides(candidate.mesh, old.mesh):
            raise _Unsettled("the two problems' grids differ")
        system = system_of(candidate)
        for (name,), (_, factors, _) in near.valued.workings.items():
            assert factors is not None
            residual = system.equation(candidate, name).residual(values := candidate.values[name])
            candidate = candidate.with_values({name: values + factors.solve(residual)})
        free = free_directions(candidate)
        rests, units = resting(candidate, free, conditions(candidate, free)[0]), self._units(candidate, free)
        last = boundary_step(candidate, free, rests, near.jacobian, units, self._widths(free), wary=False)
        if last.size > self._last_step:
            raise _Unsettled("the two problems are not close")
        return self._finish(candidate, near.shifts, last.step, moved(candidate, free, last.step), last.size**2)

    def _starts_roughly(self) -> bool:
        """With many regimes a first guess is seldom close and factors are dear, and long steps need no fine grid."""
        task = self._task
        return task.plan.differentiable and task.numerics.adaptive and len(task.problem.regimes) > 2

    def _last_step_size(self) -> float:
        """A step shorter than this, in layers, is the last. An exact one leaves its square; a differenced one, more."""
        if not self._task.plan.differentiable:
            return min(100 * self._accuracy, 1e-4)
        only_a_check = self._resolution.refinements == 0 and self._task.numerics.adaptive
        return max(math.sqrt(self._accuracy) * (10 if only_a_check else 1), self._last_step)

    def _on_mesh(self, trial: Trial, earlier: Candidate | None, like: Mesh | None, *, rough: bool = False) -> Candidate:
        resolution = self._resolution._replace(space=_ROUGH_SPACE) if rough else self._resolution
        layout, mesh = trial.layout, self._mesher.fitted(*trial, self._scales, resolution, like)
        candidate = Candidate.blank(self._task, mesh, trial.scalars)
        if earlier is not None and not self._task.plan.direct:
            candidate = starting_from(candidate, earlier)
            candidate = kept_within_limits(candidate) if trial.scalars else candidate
        nodes = mesh.grid.pattern
        for name, regime in layout.choices:
            middles = (mesh.grid.x[nodes.first] + mesh.grid.x[nodes.last]) / 2
            candidate.policy[name][:, regime] = layout.policy_at(name, regime, middles)[nodes.segment]
        return candidate

    def _units(self, candidate: Candidate, free: Directions) -> Array:
        """The size of a large step in each direction."""
        units = np.empty(free.count)
        units[: len(free.edges)] = free.positions if self._mesher.positive else self._mesher.length
        for name, places in free.scalars.items():
            guess = np.abs(first_scalars(self._task.problem)[name])
            units[places] = np.maximum(np.abs(candidate.scalars[name]), np.where(guess > 0, guess / 4, 1.0))
        return units

    def _widths(self, free: Directions) -> Array:
        """The step, in units, that changes the values by about their own size: an edge's layer."""
        widths, scales, positive = np.ones(free.count), self._scales, self._mesher.positive
        coordinates = np.log(free.positions) if positive else free.positions
        layers = scales.thinner_layer(coordinates)
        widths[: len(free.edges)] = layers if positive else layers / self._mesher.length
        return widths

    def _differenced(self, candidate: Candidate, free: Directions, residual: Array) -> Array:
        """The Jacobian by solving again, where a policy would have to be differentiated."""
        columns, inward = [], np.ones(free.count)
        inward[: len(free.edges)] = [edge.facing for edge in free.edges]  # never across a kink that an edge rests on
        for place, step in enumerate(np.diag(_DIFFERENCE * inward * self._units(candidate, free))):
            other = self._on_mesh(moved(candidate, free, step, bounded=False), candidate, candidate.mesh)
            other = solve_values(other, self._task.plan.feeding, min(self._accuracy, 1e-9), keep_steps=True).candidate
            same_directions = Directions(other, free.indices, list(free.scalars))
            columns.append((conditions(other, same_directions)[0] - residual) / step[place])
        return np.array(columns).T

    def _finish(
        self, last: Candidate, shifts: Mapping[str, Array] | None, step: Array, trial: Trial, left_over: float
    ) -> Candidate:
        """Take the last step. A small one needs no new solve: the responses carry the values along."""
        plan, candidate = self._task.plan, self._on_mesh(trial, last, last.mesh)._replace(unsettled=left_over)
        remaining, at_issue_only = plan.blocks, all(len(self._task.times(name)) == 1 for name in last.history)
        if shifts and last.values and plan.direct and at_issue_only and _same_sides(candidate.mesh, last.mesh):
            candidate = carried(candidate, last, shifts, step)
            remaining = [block for block in plan.blocks if block not in plan.feeding]
        return solve_values(candidate, remaining, self._accuracy).candidate if remaining else candidate


def solved_nearby(level: Candidate, trial: Trial) -> Candidate:
    """A level solved again from a trial close to its own. It keeps its numbers of nodes, so the two differ smoothly."""
    return FreeBoundary.like(level, level.task).iterate(trial, level, level.mesh._replace(slider=None), wary=False)


def _same_sides(mesh: Mesh, other: Mesh) -> bool:
    return mesh.sides is other.sides or np.array_equal(mesh.sides, other.sides)


def _slides(mesh: Mesh | None, layout: Layout) -> bool:
    return mesh is not None and mesh.slider is not None and mesh.slider.moved_points(layout) is not None
