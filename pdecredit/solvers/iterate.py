"""The values of every claim on one grid, and reading them at any state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np

from pdecredit.arrays import Array
from pdecredit.grid.grid import Grid
from pdecredit.grid.jumps import jump_matrix
from pdecredit.problem.boundaries import SIDES
from pdecredit.problem.regimes import Regimes
from pdecredit.problem.view import AVERAGE, Read, State, evaluate
from pdecredit.solvers.layout import Layout
from pdecredit.solvers.numerics import Resolution
from pdecredit.solvers.slide import Slider
from pdecredit.solvers.task import Task

_PAYOFF_DEPTH = 3  # payoffs that read payoffs fall back on the grid beyond this


Part = Literal["value", "integral", "rate"]


class History:
    """A maturing claim by (node, regime, time left): its value, its integral over time, and its rate of change."""

    def __init__(self, times: list[float], find: Callable[[Part], Array]) -> None:
        """`find` is asked for each part once, and only if it is wanted."""
        self.times, self.part = times, cache(find)

    @property
    def value(self) -> Array:
        return self.part("value")


@dataclass(eq=False)
class Mesh:
    """A grid with the boundaries placed on it.

    `sides` says which boundary each node is at or past, by regime. `edge_nodes` gives each edge's node, and
    `probe_nodes` the nearest ones on its continuing side whose first, and higher, derivatives are not mere rounding.
    `core` spans the nodes around the knots, which set the scale of each claim.
    """

    grid: Grid
    sides: Array
    x: Array
    core: slice
    length: float
    span: tuple[float, float]
    edge_nodes: dict[int, int] = field(default_factory=dict)
    probe_nodes: dict[int, tuple[int, int]] = field(default_factory=dict)
    slider: Slider | None = None
    kinds: Array | None = None  # the kind of each row, once known, if it does not depend on the drift


class Iterate:
    """A candidate solution on one mesh. It is the source of the numbers that a user's function reads."""

    def __init__(
        self, task: Task, mesh: Mesh, layout: Layout | None, scalars: dict[str, Array], resolution: Resolution
    ) -> None:
        self.task, self.problem, self.mesh, self.grid = task, task.problem, mesh, mesh.grid
        self.layout, self.scalars, self.resolution = layout, scalars, resolution
        self.shape = mesh.sides.shape
        self.values: dict[str, Array] = {}
        self.policy = {name: np.full(self.shape, rule.first_policy) for name, rule in self.problem.controls.items()}
        self.history: dict[str, History] = {}
        self.time_left = 0.0
        self.unsettled = 0.0  # what the iterations left undone, relative to each claim's size
        self.workings: dict[str, Any] = {}  # each claim's equations and factors, kept for its responses

    @property
    def regimes(self) -> Regimes:
        return self.problem.regimes

    @cached_property
    def jump_matrix(self) -> Array | None:
        jumps = self.problem.state.jumps
        return None if jumps is None else jump_matrix(self.grid, jumps.size)

    def state(self, bumps: Mapping[Read, Any] | None = None) -> State:
        return State(self, self.mesh.x, bumps)

    def state_at(self, points: Array, depth: int = 0) -> State:
        return State(_Points(self, points, depth), points[:, None])

    def table(self, name: str) -> Array:
        if name in self.policy:
            return self.policy[name]
        if name in self.values:
            return self.values[name]
        if (history := self.history.get(name.removesuffix(AVERAGE))) is not None:
            return history.part("integral")[..., -1] / history.times[-1]
        return np.zeros(self.shape)

    def scale(self, name: str) -> float:
        """The size of a claim around the boundaries, against which its errors are measured where it is small."""
        return float(np.abs(self.table(name)[self.mesh.core]).max()) or 1e-300

    def local(self, name: str, derivative: int) -> Any:
        if name in self.scalars:
            return self.scalars[name]
        return self.time_left if name == "time_left" else self.grid.derivative(self.table(name), derivative)

    def remote(self, name: str, derivative: int, points: Array, columns: Array) -> Array:
        found = self.at(name, points.ravel(), derivative)
        return found[np.arange(points.size).reshape(points.shape), columns]

    def at(self, name: str, points: Array, derivative: int = 0, depth: int = 0) -> Array:
        """A claim or a policy by point and regime. Past a boundary a claim is its payoff, exactly."""
        if name in self.policy:
            return self._policy_at(name, points)
        found = self.grid.interpolate(self.local(name, derivative), points, extrapolate=derivative == 0)
        return self.with_payoffs(found, name.removesuffix(AVERAGE), points, derivative, depth)

    def with_payoffs(self, found: Array, claim: str, points: Array, derivative: int = 0, depth: int = 0) -> Array:
        if self.layout is None or depth >= _PAYOFF_DEPTH or self.layout.is_clear(points):
            return found
        sides = self.layout.sides_at(points, self.shape[1], inclusive=derivative == 0)
        for side in self.problem.boundaries:
            stopped = sides == side
            if side not in self.task.reflecting and stopped.any():
                payoff = self.payoff_at(claim, side, points, derivative, depth)
                found[stopped] = payoff[stopped].reshape(-1, *[1] * (found.ndim - 2))
        return found

    def payoff_at(self, claim: str, side: int, points: Array, derivative: int = 0, depth: int = 0) -> Array:
        field = f"at_{SIDES[side]}"
        payoff = getattr(self.problem.claims[claim], field)
        if derivative == 0:
            return evaluate(payoff, self.state_at(points, depth + 1), f"the {field} of {claim!r}")
        step = 10.0 ** (derivative - 6) * (points if self.grid.logarithmic else np.full(len(points), self.mesh.length))
        below, here, above = (self.payoff_at(claim, side, points + shift * step, 0, depth) for shift in (-1, 0, 1))
        return ((above - below) / 2 if derivative == 1 else above - 2 * here + below) / step[:, None] ** derivative

    def _policy_at(self, name: str, points: Array) -> Array:
        control, table = self.problem.controls[name], self.policy[name]
        if control.among is not None:
            found = table[np.minimum(self.grid.x.searchsorted(points), len(table) - 1)]
        else:
            found = np.clip(
                self.grid.interpolate(table, points, extrapolate=False), *(control.between or (-np.inf, np.inf))
            )
        for regime in range(self.shape[1]):
            if self.layout is not None and (name, regime) in self.layout.choices:
                found[:, regime] = self.layout.policy_at(name, regime, points)
        return found

    def start_from(self, earlier: "Iterate") -> None:
        """Take an iterate on another grid as the first guess."""
        x = self.mesh.x[:, 0]
        self.values = {name: earlier.grid.interpolate(table, x) for name, table in earlier.values.items()}
        self.policy = {name: earlier._policy_at(name, x) for name in self.policy}


class _Points:
    """An iterate as seen from states that are not its nodes."""

    def __init__(self, iterate: Iterate, points: Array, depth: int) -> None:
        self._iterate, self._points, self._depth = iterate, points, depth
        self.regimes = iterate.regimes

    def local(self, name: str, derivative: int) -> Any:
        if name in self._iterate.scalars or name == "time_left":
            return self._iterate.local(name, derivative)
        return self._iterate.at(name, self._points, derivative, self._depth)

    def remote(self, name: str, derivative: int, points: Array, columns: Array) -> Array:
        found = self._iterate.at(name, points.ravel(), derivative, self._depth)
        return found[np.arange(points.size).reshape(points.shape), columns]
