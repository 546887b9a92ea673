"""Everything unknown at one stage of a solve, and reading it at any state."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pdecredit.arrays import Array, largest
from pdecredit.errors import InputError
from pdecredit.grid.grid import Grid
from pdecredit.grid.operator import Motion
from pdecredit.grid.product import ProductGrid
from pdecredit.marching.pade import Part
from pdecredit.mesh.curves import curves_of
from pdecredit.mesh.layout import facing
from pdecredit.mesh.mesh import Mesh
from pdecredit.mesh.path import Path
from pdecredit.mesh.task import Task
from pdecredit.problem.boundaries import CONTINUE, payoff_field
from pdecredit.problem.claims import Averaging, Target
from pdecredit.problem.probe import Probe, clock_names
from pdecredit.problem.problem import Problem, states_of
from pdecredit.problem.regimes import Regimes
from pdecredit.problem.view import AVERAGE, AXES_OF, TIME, TIME_LEFT, Read, Second, State, evaluate

ON_GRID = 3  # the depth at which reads stop at the grid: payoffs that read payoffs go no further


class History(NamedTuple):
    """A maturing claim by (node, regime, time left): its value, its integral over time, or its rate of change.

    A claim that was stepped keeps only its integral so. For the rest it has `slices`, each on a mesh of its own: one
    at maturity, and one for each of the times. `arrived` is that just after today, before any payment; `path` is that
    of its edges; and it was `differenced` if any stretch could not be marched.
    """

    times: list[float]
    part: Callable[[Part], Array]
    slices: Sequence["Candidate"] = ()
    arrived: "Candidate | None" = None
    path: Path | None = None
    differenced: bool = False


class Candidate(NamedTuple):
    """Values, policies, boundaries (in the mesh) and scalars. It is the source of what a user's function reads.

    A candidate never changes: each step of a solver returns a new one.
    """

    task: Task
    mesh: Mesh
    scalars: Mapping[str, Array]
    values: Mapping[str, Array]  # a claim that matures is at `time_left`
    policy: Mapping[str, Array]
    history: Mapping[str, History] = {}
    exercised: Mapping[str, Array] = {}  # 1 where a claim is put, -1 where it is called
    time_left: float | None = None  # None outside a time step: each claim is then at issue
    maturity: float | None = None  # of the claims that have that time left
    frame: Array | None = None  # the velocity of the nodes in a time step
    outer: "Candidate | None" = None  # for a slice: what holds all other claims
    unsettled: float = 0.0  # what the iterations left undone, relative to each claim's size

    @classmethod
    def blank(cls, task: Task, mesh: Mesh, scalars: Mapping[str, Array]) -> "Candidate":
        """No values yet, and each control at its first policy."""
        if not task.problem.controls:
            return cls(task, mesh, scalars, {}, {})
        probe = Probe(task.problem, scalars, mesh.x, y=mesh.y)
        return cls(task, mesh, scalars, {}, {name: probe.local(name, 0) for name in task.problem.controls})

    def with_values(self, values: Mapping[str, Array]) -> "Candidate":
        return self._replace(values={**self.values, **values})

    def with_policy(self, policy: Mapping[str, Array]) -> "Candidate":
        return self._replace(policy={**self.policy, **policy})

    def today(self) -> "Candidate":
        """The same with the longest maturity as the time left, for reading a motion that depends on it."""
        maturities = [claim.maturity for claim in self.problem.claims.values() if claim.maturity]
        return self.at_issue(max(maturities, default=None))

    def at_issue(self, maturity: float | None) -> "Candidate":
        """The same today, as claims with this maturity see it."""
        return self._replace(time_left=maturity, maturity=maturity)

    def holder(self, name: str) -> "Candidate":
        """The candidate on whose mesh a claim or a policy was solved, as it is just after today."""
        control = self.problem.controls.get(name)
        history = self.history.get(control.chosen_by if control else name)
        return history.arrived if history is not None and history.arrived is not None else self

    @property
    def is_on_a_date(self) -> bool:
        """Whether a slice holds values that have just jumped, and so have no rate of change."""
        return any(np.isnan(history.part("rate")).all() for history in self.history.values())

    @property
    def front(self) -> "Candidate":
        """The candidate whose mesh has today's boundaries."""
        return self.holder(next(iter(self.problem.claims))) if self.task.plan.moving else self

    @property
    def problem(self) -> Problem:
        return self.task.problem

    @property
    def regimes(self) -> Regimes:
        return self.task.problem.regimes

    @property
    def grid(self) -> Grid:
        return self.mesh.grid

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mesh.sides.shape

    def state(self, bumps: Mapping[Read, Any] | None = None) -> State:
        """What a function sees at the nodes, with any `bumps` added to its reads."""
        if self.mesh.sheet is None or (y := self.mesh.y) is None:
            return State(self, self.mesh.x, bumps)
        return State(self, self.mesh.x, bumps, Second(states_of(self.problem), y))

    def state_at(self, points: Array, depth: int = 0) -> State:
        """What a function sees at a flat array of states, or at rows of (first, second)."""
        if points.ndim == 1:
            return State(_Points(self, points, depth), points[:, None])
        return State(_Points(self, points, depth), points[:, :1], None, Second(states_of(self.problem), points[:, 1:]))

    def where(self, node: int, regime: int) -> str:
        """A node, for a message."""
        return self.problem.describe(regime, self.grid.points[node])

    def motion(self) -> Motion:
        return self.task.motion(self.state())

    def motion_at(self, points: Array) -> Motion:
        return self.task.motion(self.state_at(points, ON_GRID))

    def table(self, name: str) -> Array:
        """A claim, its average or a policy at the nodes. A claim that has not been solved for is 0."""
        if name in self.values:
            return self.values[name]
        if name in self.policy:
            return self.policy[name]
        if self.outer is not None:
            return self.outer.table(name) if self.mesh is self.outer.mesh else self.outer.at(name, self.mesh.points)
        if (history := self.history.get(name.removesuffix(AVERAGE))) is not None:
            return history.part("integral")[..., -1] / history.times[-1]
        return np.zeros(self.shape)

    def scale(self, name: str) -> float:
        """The size of a claim around the boundaries, against which its errors are measured where it is small."""
        return largest(self.table(name)[self.mesh.core]) or 1e-300

    def size_of(self, scalar: str) -> float:
        """The same for a scalar. An impulse's target is a level of the state, which may be 0 but for rounding."""
        if isinstance(rule := self.problem.scalars[scalar], Averaging):
            return max(float(np.abs(self.scalars[scalar])), abs(float(np.asarray(rule.guess))))
        is_level = isinstance(self.problem.scalars[scalar], Target) and not self.grid.logarithmic
        return max(float(np.abs(self.scalars[scalar]).max()), is_level * self.mesh.length)

    def local(self, name: str, derivative: int) -> Any:
        if name in self.scalars:
            return self.scalars[name]
        if name in self.values or not self.tells_time(name):
            return self.mesh.grid.derivative(self.table(name), derivative)
        if self.time_left is None:
            raise InputError(f"{name} is read only sometimes, or where no time passes; read it on every call")
        return self.time_left if name == TIME_LEFT else round((self.maturity or 0.0) - self.time_left, 12)

    def tells_time(self, name: str) -> bool:
        return name == TIME_LEFT or (name == TIME and name in clock_names(self.task.problem))

    def remote(self, name: str, derivative: int, points: Array, columns: Array, depth: int = 0) -> Array:
        flat, shape = (
            (points.ravel(), points.shape) if self.mesh.sheet is None else (points.reshape(-1, 2), points.shape[:-1])
        )
        return self.at(name, flat, derivative, depth)[np.arange(len(flat)).reshape(shape), columns]

    def at(self, name: str, points: Array, derivative: int = 0, depth: int = 0) -> Array:
        """A claim or a policy by (point, regime). Past a boundary a claim is its payoff, exactly."""
        if self.outer is not None and name not in self.values and name not in self.policy:
            return self.outer.at(name, points, derivative, depth)
        if self.task.plan.stepped and (holder := self.holder(name)) is not self:
            holder = holder if name in self.policy else self.history[name].slices[-1]
            return holder.at(name, points, derivative, depth)
        if name in self.policy and not derivative:
            return self._policy_at(name, points)
        found = self.interpolate(self.local(name, derivative), points, is_value=derivative == 0)
        if name in self.policy:
            return found
        return self.with_payoffs(found, name.removesuffix(AVERAGE), points, derivative, depth)

    def interpolate(self, table: Array, points: Array, *, is_value: bool) -> Array:
        """A table at any states. What is not a value stays level beyond the grid, and may jump at a boundary."""
        if not is_value and self.mesh.sheet is not None:
            return self.mesh.grid.interpolate(table, self._off_the_curves(points), extrapolate=False)
        found = self.mesh.grid.interpolate(table, points, extrapolate=is_value)
        return found if is_value else self._from_inside(found, table, points)

    def _off_the_curves(self, points: Array) -> Array:
        """The points, with any that is on a boundary just inside the knot that the grid has for it."""
        grid, sheet, (x, y) = self.mesh.grid, self.mesh.sheet, points.T
        assert sheet is not None and isinstance(grid, ProductGrid)
        for index, place in sheet.places.items():
            curve, knot = curves_of(self.mesh.layout)[index], grid.across.interpolate(grid.table[place], y)
            way, hair = facing(curve.side), 1e-12 * self.mesh.unit(knot)
            x = np.where((way * (x - curve.at(y)) >= 0) & (way * (x - knot) < hair), knot + way * hair, x)
        return np.column_stack([x, y])

    def _from_inside(self, found: Array, table: Array, points: Array) -> Array:
        """On a boundary, take the table from the side on which the state continues."""
        mesh = self.mesh
        if not mesh.layout.is_clear(points):
            for index, node in mesh.edge_nodes.items():
                regime, side, _, position, *_ = mesh.layout.edges[index]
                low, high = sorted((position, mesh.grid.x[node]))  # they differ if the edge shares another's knot
                if side != CONTINUE:
                    found[(points >= low) & (points <= high), regime] = table[node, regime]
        return found

    def with_payoffs(self, found: Array, claim: str, points: Array, derivative: int = 0, depth: int = 0) -> Array:
        """Overwrite `found` with the claim's payoff, or its derivative, at the points that are past a boundary."""
        layout = self.mesh.layout
        if depth >= ON_GRID or layout.is_clear(points):
            return found
        sides = layout.sides_at(points, self.shape[1], inclusive=derivative == 0)
        for side in self.problem.boundaries:
            stopped = sides == side
            if side not in self.problem.reflecting and stopped.any():
                payoff = self.payoff_at(claim, side, points, derivative, depth)
                found[stopped] = payoff[stopped].reshape(-1, *[1] * (found.ndim - 2))
        return found

    def payoff_at(self, claim: str, side: int, points: Array, derivative: int = 0, depth: int = 0) -> Array:
        """What a claim would get by stopping at each point, or a derivative of that by central differences."""
        field, terms = payoff_field(side), self.problem.claims[claim]
        if derivative == 0:
            now = self.at_issue(terms.maturity) if terms.maturity and self.time_left is None else self
            return evaluate(getattr(terms, field), now.state_at(points, depth + 1), f"the {field} of {claim!r}")
        if points.ndim == 2:
            return self._payoff_derivative(claim, side, points, derivative, depth)
        step = 10.0 ** (derivative - 6) * (points if self.grid.logarithmic else np.full(len(points), self.mesh.length))
        below, here, above = (self.payoff_at(claim, side, points + shift * step, 0, depth) for shift in (-1, 0, 1))
        return ((above - below) / 2 if derivative == 1 else above - 2 * here + below) / step[:, None] ** derivative

    def _payoff_derivative(self, claim: str, side: int, points: Array, derivative: int, depth: int) -> Array:
        """The same in two states: a central difference along each axis of the derivative in turn."""
        axes, second = AXES_OF[derivative], states_of(self.problem)[1]
        inward = np.minimum(points[:, 1] - second.limits[0], second.limits[1] - points[:, 1])
        sizes = (
            self.mesh.unit(points[:, 0]) + 0 * inward,
            np.minimum(inward, np.abs(points[:, 1]) + np.ptp(self.grid.points[:, 1]) / 10),
        )
        steps = [10.0 ** (len(axes) - 6) * sizes[axis][:, None] for axis in axes]
        total = np.zeros((len(points), self.shape[1]))
        for ways in product((-1, 1), repeat=len(axes)):
            moves = (way * step * np.eye(2)[axis] for way, step, axis in zip(ways, steps, axes, strict=True))
            total += np.prod(ways) * self.payoff_at(claim, side, points + sum(moves), 0, depth)
        return total / np.prod(2 * np.array(steps), axis=0)

    def _policy_at(self, name: str, points: Array) -> Array:
        control, table, layout = self.problem.controls[name], self.policy[name], self.mesh.layout
        if control.among is not None and points.ndim == 2:
            nodes, weights = self.grid.interpolation(self._off_the_curves(points), extrapolate=False)
            found = table[nodes[np.arange(len(points)), weights.argmax(axis=1)]]
        elif control.among is not None:
            nearest = table[np.minimum(self.grid.x.searchsorted(points), len(table) - 1)]
            found = self._from_inside(nearest, table, points)
        else:
            found = np.clip(self.interpolate(table, points, is_value=False), *_bounds_in_effect(table, control.bounds))
        for regime in range(self.shape[1]):
            if (name, regime) in layout.choices:
                found[:, regime] = layout.policy_at(name, regime, points)
        return found


def _bounds_in_effect(policy: Array, stated: tuple[float, float]) -> tuple[float, float]:
    """A policy that is level at its least or its most has a bound there, which interpolation must not pass."""
    low, high = (
        extreme if (policy == extreme).sum() > 2 else bound
        for extreme, bound in zip((policy.min(), policy.max()), stated, strict=True)
    )
    return low, high


class _Points:
    """A candidate as seen from states that are not its nodes."""

    def __init__(self, candidate: Candidate, points: Array, depth: int) -> None:
        self._candidate, self._points, self._depth = candidate, points, depth
        self.regimes, self._found = candidate.regimes, dict[tuple[str, int], Array]()

    def local(self, name: str, derivative: int) -> Any:
        if name in self._candidate.scalars or self._candidate.tells_time(name):
            return self._candidate.local(name, derivative)
        if (name, derivative) not in self._found:
            self._found[name, derivative] = self._candidate.at(name, self._points, derivative, self._depth)
        return self._found[name, derivative].copy()

    def remote(self, name: str, derivative: int, points: Array, columns: Array) -> Array:
        return self._candidate.remote(name, derivative, points, columns, self._depth)
