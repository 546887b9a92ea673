"""Newton's method on the free edges and unknown scalars, with a high-order grid fitted to each trial."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pdecredit.accuracy import patience
from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array, all_finite
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.conditions import conditions, free_directions
from pdecredit.equations.directions import Directions
from pdecredit.errors import SolveError
from pdecredit.mesh.layout import Edge, Layout
from pdecredit.mesh.mesh import Mesh
from pdecredit.mesh.mesher import Mesher
from pdecredit.mesh.scales import Scales
from pdecredit.problem.boundaries import CONTINUE, SIDES, ChosenBy, chooser
from pdecredit.problem.probe import first_scalars
from pdecredit.solver.blocks import solve_values
from pdecredit.solver.response import responses

_MAX_STEPS = 40
_DIFFERENCE = 1e-5
_NEAR = 0.1  # in layers: after a shorter step, the mesh keeps its numbers of nodes
_SHARES_OF_A_STEP = (1.0, 0.5, 0.25, 0.1, 0.01)  # tried in turn until the edges stay in order


class Trial(NamedTuple):
    """Where the edges are, and what the scalars are."""

    layout: Layout
    scalars: Mapping[str, Array]


class FreeBoundary:
    """The solve at one resolution."""

    def __init__(self, mesher: Mesher, scales: Scales, resolution: Resolution) -> None:
        self._mesher, self._scales, self._resolution, self._task = mesher, scales, resolution, mesher.task
        self._accuracy = max(self._task.numerics.tol / 300, 1e-13)

    def solve(self, trial: Trial, earlier: Candidate | None, like: Mesh | None = None) -> Candidate:
        """Every claim, with the edges and scalars meeting their conditions.

        `earlier` lends its values as a guess, and `like` its grid if that can be slid into place.
        """
        plan, widths, enough = self._task.plan, np.empty(0), self._last_step_size()
        like, size = like if _slides(like, trial.layout) else None, math.inf
        searching = bool(trial.scalars) or any(edge.free for edge in trial.layout.edges)
        for _ in range(_MAX_STEPS):
            candidate = self._on_mesh(trial, earlier, like)
            if not (searching and (free := free_directions(candidate)).count):
                return solve_values(candidate, plan.blocks, self._accuracy).candidate
            valued = solve_values(candidate, plan.feeding, self._accuracy, keep_steps=True)
            candidate, units = valued.candidate, self._units(candidate, free)
            shifts = responses(valued, free, plan.feeding) if plan.differentiable else None
            residual, jacobian = conditions(candidate, free, shifts) if shifts else self._differenced(candidate, free)
            if size > _NEAR or len(widths) != free.count:
                widths = self._widths(free)
            step = self._step(candidate, free, residual, jacobian, units)
            last_size, size = size, float(np.abs(step / (units * widths)).max())
            trial = self._moved(candidate, free, step)
            if size < enough or last_size / 2 < size < 10 * enough:  # or rounding has the last word
                return self._finish(candidate, shifts, step, trial, size**2 if size < enough else size)
            patience.tick("placing the boundaries", headway=size < last_size / 2 < math.inf)
            earlier, like = candidate, candidate.mesh if size < _NEAR or _slides(candidate.mesh, trial.layout) else None
        worst = int(np.abs(step / units).argmax())
        raise SolveError(f"Newton's method does not settle on {_name(candidate, free, worst)}")

    def _last_step_size(self) -> float:
        """A step shorter than this, in layers, is the last. An exact one leaves its square; a differenced one, more."""
        if not self._task.plan.differentiable:
            return min(100 * self._accuracy, 1e-4)
        only_a_check = self._resolution.refinements == 0 and self._task.numerics.adaptive
        return math.sqrt(self._accuracy) * (10 if only_a_check else 1)

    def _on_mesh(self, trial: Trial, earlier: Candidate | None, like: Mesh | None) -> Candidate:
        layout, mesh = trial.layout, self._mesher.fitted(*trial, self._scales, self._resolution, like)
        candidate = Candidate.blank(self._task, mesh, trial.scalars)
        if earlier is not None and not self._task.plan.direct:
            candidate = candidate.starting_from(earlier)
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
        layers = np.interp(coordinates, scales.coordinate, np.minimum(scales.above, scales.below))
        widths[: len(free.edges)] = layers if positive else layers / self._mesher.length
        return widths

    def _differenced(self, candidate: Candidate, free: Directions) -> tuple[Array, Array]:
        """The residual, and its Jacobian by solving again, where a policy would have to be differentiated."""
        residual, columns = conditions(candidate, free)[0], []
        for step in np.diag(_DIFFERENCE * self._units(candidate, free)):
            moved = self._on_mesh(self._moved(candidate, free, step, bounded=False), candidate, candidate.mesh)
            moved = solve_values(moved, self._task.plan.feeding, min(self._accuracy, 1e-9), keep_steps=True).candidate
            same_directions = Directions(moved, free.indices, list(free.scalars))
            columns.append((conditions(moved, same_directions)[0] - residual) / step.max())
        return residual, np.array(columns).T

    def _covenant(self, edge: Edge) -> float:
        rule = self._task.problem.boundaries.get(edge.side)
        if isinstance(rule, ChosenBy) and rule.covenant is not None:
            return float(self._task.problem.per_regime(rule.covenant, "covenant", infinite=True)[edge.regime])
        return -edge.facing * math.inf

    def _step(self, candidate: Candidate, free: Directions, residual: Array, jacobian: Array, units: Array) -> Array:
        """Newton's step, with an edge held where its covenant binds, and no move of more than about one unit."""
        for place, edge in enumerate(free.edges):
            rule = self._task.problem.boundaries.get(edge.side)
            would_wait = residual[place] * edge.facing * (-1 if getattr(rule, "minimise", False) else 1) > 0
            if would_wait and edge.position == self._covenant(edge):
                jacobian[place], residual[place] = np.eye(free.count)[place], 0.0
        step, singular = lapack.dgesv(jacobian * units, -residual)[2:]
        if singular or not all_finite(step):
            lost = int(np.nan_to_num(np.abs(np.diag(jacobian))).argmin())
            raise SolveError(f"its condition does not determine {_name(candidate, free, lost)}")
        return np.minimum(np.maximum(step, -0.5), 1.0 if self._mesher.positive else 0.5) * units

    def _moved(self, candidate: Candidate, free: Directions, step: Array, *, bounded: bool = True) -> Trial:
        """The trial after a step. No edge goes more than halfway to a limit or, if `bounded`, past its covenant."""
        (low, high), scalars = self._task.problem.state.limits, dict(candidate.scalars)
        for name, places in free.scalars.items():
            scalars[name] = scalars[name] + step[places].reshape(scalars[name].shape)
        for share in _SHARES_OF_A_STEP:
            positions = {}
            for index, edge, move in zip(free.indices, free.edges, step.tolist(), strict=False):
                position = min(max(edge.position + share * move, (edge.position + low) / 2), (edge.position + high) / 2)
                forced = self._covenant(edge)
                positions[index] = forced if bounded and edge.facing * (position - forced) < 0 else position
            layout = candidate.mesh.layout.moved(positions)
            if (crossed := layout.disorder()) is None:
                return Trial(layout, scalars)
        assert crossed is not None
        raise SolveError(f"two boundaries meet at {self._task.problem.describe(crossed.regime, crossed.position)}")

    def _finish(
        self, last: Candidate, shifts: Mapping[str, Array] | None, step: Array, trial: Trial, left_over: float
    ) -> Candidate:
        """Take the last step. A small one needs no new solve: the responses carry the values along."""
        plan, candidate = self._task.plan, self._on_mesh(trial, last, last.mesh)._replace(unsettled=left_over)
        remaining = plan.blocks
        if shifts and plan.direct and not last.history and np.array_equal(candidate.mesh.sides, last.mesh.sides):
            moves = (candidate.grid.x - last.grid.x)[:, None]
            carried = {name: u + shifts[name] @ step + last.local(name, 1) * moves for name, u in last.values.items()}
            candidate = candidate.with_values(carried)
            remaining = [block for block in plan.blocks if block not in plan.feeding]
        return solve_values(candidate, remaining, self._accuracy).candidate if remaining else candidate


def _slides(mesh: Mesh | None, layout: Layout) -> bool:
    return mesh is not None and mesh.slider is not None and mesh.slider.moved_points(layout) is not None


def _name(candidate: Candidate, free: Directions, place: int) -> str:
    """One of the directions, for a message."""
    for name, places in free.scalars.items():
        if places.start <= place < places.stop:
            last = candidate.scalars[name]
            return f"the unknown {name!r} (last at {last}); check that a solution exists, or change its guess"
    problem, edge = candidate.problem, free.edges[place]
    where = problem.describe(edge.regime, edge.position)
    if edge.side == CONTINUE:
        return f"the switch of {edge.control!r} near {where}"
    owner = chooser(problem.boundaries[edge.side])
    return f"the {SIDES[edge.side]} boundary{f' of {owner!r}' if owner else ''} near {where}"
