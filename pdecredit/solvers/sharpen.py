"""Newton's method on the free edges and unknown scalars, with a high-order grid fitted to each trial."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pdecredit.arrays import Array, all_finite
from pdecredit.errors import SolveError
from pdecredit.problem.boundaries import CONTINUE, SIDES, ChosenBy, chooser
from pdecredit.solvers.conditions import conditions, free_directions
from pdecredit.solvers.iterate import Iterate, Mesh
from pdecredit.solvers.layout import Edge, Layout
from pdecredit.solvers.meshing import Mesher
from pdecredit.solvers.numerics import Resolution
from pdecredit.solvers.plan import first_scalars
from pdecredit.solvers.response import Directions, responses
from pdecredit.solvers.scales import Scales
from pdecredit.solvers.settle import settle

_MAX_STEPS = 40
_DIFFERENCE = 1e-5


def _slides(mesh: Mesh | None, layout: Layout) -> bool:
    return mesh is not None and mesh.slider is not None and mesh.slider.moved_points(layout) is not None


@dataclass
class Sharpener:
    mesher: Mesher
    scales: Scales
    resolution: Resolution

    def __post_init__(self) -> None:
        self.task = self.mesher.task
        self.accuracy = max(self.task.numerics.tol / 300, 1e-13)

    def solve(
        self, layout: Layout, scalars: dict[str, Array], earlier: Iterate | None, like: Mesh | None = None
    ) -> Iterate:
        plan, widths, like = self.task.plan, np.empty(0), like if _slides(like, layout) else None
        size = last_size = math.inf
        searching = bool(scalars) or any(edge.free for edge in layout.edges)
        only_a_check = self.resolution.rung == 0 and self.task.numerics.adaptive
        # After an exact Newton step of this size the error is its square; a differenced one gains less.
        enough = (
            math.sqrt(self.accuracy) * (10 if only_a_check else 1)
            if plan.differentiable
            else min(100 * self.accuracy, 1e-4)
        )
        for _ in range(_MAX_STEPS):
            iterate = self._prepare(layout, scalars, earlier, like)
            free = free_directions(iterate) if searching else None
            if free is None or not free.count:
                settle(iterate, plan.blocks, self.accuracy)
                iterate.workings.clear()
                return iterate
            settle(iterate, plan.feeding, self.accuracy)
            units = self._units(free)
            shifts = responses(free, plan.feeding) if plan.differentiable else None
            residual, jacobian = conditions(free, shifts) if shifts else self._differenced(free, units)
            iterate.workings.clear()  # they refer back to the iterate, so only this frees the factors promptly
            if size > 0.1 or len(widths) != free.count:
                widths = self._widths(free)
            step = self._step(free, residual, jacobian, units)
            size = float(np.abs(step / (units * widths)).max())
            layout, scalars = self._moved(free, step)
            if size < enough or (size < 10 * enough and size > last_size / 2):
                return self._finish(free, shifts, step, layout, scalars, size**2 if size < enough else size)
            near = size < 0.1 or _slides(iterate.mesh, layout)
            earlier, like, last_size = iterate, iterate.mesh if near else None, size
        assert free is not None
        worst = int(np.abs(step / units).argmax())
        raise SolveError(f"Newton's method does not settle on {self._name(free, worst)}")

    def _prepare(
        self, layout: Layout, scalars: dict[str, Array], earlier: Iterate | None, like: Mesh | None
    ) -> Iterate:
        mesh = self.mesher.fitted(layout, scalars, self.scales, self.resolution, like)
        iterate = Iterate(self.task, mesh, layout, scalars, self.resolution)
        if earlier is not None and not self.task.plan.direct:
            iterate.start_from(earlier)
        nodes = mesh.grid.pattern
        for name, regime in layout.choices:
            middles = (mesh.grid.x[nodes.first] + mesh.grid.x[nodes.last]) / 2
            iterate.policy[name][:, regime] = layout.policy_at(name, regime, middles)[nodes.segment]
        return iterate

    def _units(self, free: Directions) -> Array:
        """The size of a large step in each direction."""
        units = np.empty(free.count)
        units[: len(free.edges)] = free.positions if self.mesher.positive else self.mesher.length
        for name, places in free.scalars.items():
            guess = np.abs(first_scalars(self.task.problem)[name])
            units[places] = np.maximum(np.abs(free.iterate.scalars[name]), np.where(guess > 0, guess / 4, 1.0))
        return units

    def _widths(self, free: Directions) -> Array:
        """The step, in units, that changes the values by about their own size: an edge's layer."""
        widths = np.ones(free.count)
        coordinates = np.log(free.positions) if self.mesher.positive else free.positions
        layers = np.interp(coordinates, self.scales.coordinate, np.minimum(self.scales.above, self.scales.below))
        widths[: len(free.edges)] = layers if self.mesher.positive else layers / self.mesher.length
        return widths

    def _differenced(self, free: Directions, units: Array) -> tuple[Array, Array]:
        """The Jacobian by solving again, for problems whose policy would have to be differentiated too."""
        residual, columns = conditions(free)[0], []
        for step in np.diag(_DIFFERENCE * units):
            moved = self._prepare(*self._moved(free, step, bounded=False), free.iterate, free.iterate.mesh)
            settle(moved, self.task.plan.feeding, min(self.accuracy, 1e-9))
            columns.append((conditions(Directions(moved, free.indices, list(free.scalars)))[0] - residual) / step.max())
        return residual, np.array(columns).T

    def _covenant(self, edge: Edge) -> float:
        rule = self.task.problem.boundaries.get(edge.side)
        if isinstance(rule, ChosenBy) and rule.covenant is not None:
            return float(self.task.problem.per_regime(rule.covenant, "covenant", infinite=True)[edge.regime])
        return -edge.facing * math.inf

    def _step(self, free: Directions, residual: Array, jacobian: Array, units: Array) -> Array:
        for place, edge in enumerate(free.edges):
            rule = self.task.problem.boundaries.get(edge.side)
            wait = residual[place] * edge.facing * (-1 if getattr(rule, "minimise", False) else 1) > 0
            if edge.position == self._covenant(edge) and wait:  # the covenant binds
                jacobian[place], residual[place] = np.eye(free.count)[place], 0.0
        step, singular = lapack.dgesv(jacobian * units, -residual)[2:]
        if singular or not all_finite(step):
            lost = int(np.nan_to_num(np.abs(np.diag(jacobian))).argmin())
            raise SolveError(f"its condition does not determine {self._name(free, lost)}")
        return np.minimum(np.maximum(step, -0.5), 1.0 if self.mesher.positive else 0.5) * units

    def _moved(self, free: Directions, step: Array, *, bounded: bool = True) -> tuple[Layout, dict[str, Array]]:
        iterate, (low, high) = free.iterate, self.task.problem.state.limits
        assert iterate.layout is not None
        scalars = dict(iterate.scalars)
        for name, places in free.scalars.items():
            scalars[name] = scalars[name] + step[places].reshape(scalars[name].shape)
        for share in (1.0, 0.5, 0.25, 0.1, 0.01):
            positions = {}
            for index, edge, move in zip(free.indices, free.edges, step.tolist(), strict=False):
                position = min(max(edge.position + share * move, (edge.position + low) / 2), (edge.position + high) / 2)
                forced = self._covenant(edge)
                positions[index] = forced if bounded and edge.facing * (position - forced) < 0 else position
            layout = iterate.layout.moved(positions)
            if (crossed := layout.disorder()) is None:
                return layout, scalars
        assert crossed is not None
        raise SolveError(f"two boundaries meet at {self.task.problem.describe(crossed.regime, crossed.position)}")

    def _finish(
        self,
        free: Directions,
        shifts: dict[str, Array] | None,
        step: Array,
        layout: Layout,
        scalars: dict[str, Array],
        left_over: float,
    ) -> Iterate:
        """Take the last step. A small one needs no new solve: the responses carry the values along."""
        last, plan = free.iterate, self.task.plan
        iterate = self._prepare(layout, scalars, last, last.mesh)
        iterate.unsettled, remaining = left_over, plan.blocks
        if shifts and plan.direct and not last.history and np.array_equal(iterate.mesh.sides, last.mesh.sides):
            moves = (iterate.grid.x - last.grid.x)[:, None]
            for name, values in last.values.items():
                iterate.values[name] = values + shifts[name] @ step + last.grid.derivative(values, 1) * moves
            remaining = [block for block in plan.blocks if block not in plan.feeding]
        if remaining:
            settle(iterate, remaining, self.accuracy)
            iterate.workings.clear()
        return iterate

    def _name(self, free: Directions, place: int) -> str:
        for name, places in free.scalars.items():
            if places.start <= place < places.stop:
                last = free.iterate.scalars[name]
                return f"the unknown {name!r} (last at {last}); check that a solution exists, or change its guess"
        problem, edge = self.task.problem, free.edges[place]
        where = problem.describe(edge.regime, edge.position)
        if edge.side == CONTINUE:
            return f"the switch of {edge.control!r} near {where}"
        owner = chooser(problem.boundaries[edge.side])
        return f"the {SIDES[edge.side]} boundary{f' of {owner!r}' if owner else ''} near {where}"
