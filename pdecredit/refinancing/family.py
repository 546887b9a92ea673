"""Many perpetual claims on one diffusion, solved together."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError, SolveError, unknown_name
from pdecredit.grid.grid import Grid, MonotoneGrid
from pdecredit.grid.operator import Motion, Operator, Row
from pdecredit.grid.stencils import pattern
from pdecredit.limits import MAX_NODES
from pdecredit.linear.matrix import Factors
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.regimes import Regimes
from pdecredit.problem.view import State
from pdecredit.refinancing.axes import Axis

OUTSIDE = 2.0  # cells past an edge, from where a jump no longer reaches any node
_KEPT_FACTORS = 256


class _Columns:
    """Named columns, for a `State` to read."""

    regimes = Regimes(generator=[[0.0]])

    def __init__(self, columns: Mapping[str, Array]) -> None:
        self._columns = columns

    def local(self, name: str, derivative: int) -> Any:
        if name not in self._columns or derivative:
            raise unknown_name("value", name + "'" * derivative, ["x", *self._columns])
        return self._columns[name][:, None]

    def remote(self, name: str, derivative: int, points: Array, columns: Array) -> Array:
        raise InputError(f"{name!r} can be read only at the current state here")


def state_at(x: Array, **columns: Array) -> State:
    return State(_Columns(columns), x[:, None])


class Family:
    """Claims that share a diffusion and a grid `x`. Each discount rate is factorised once, for any number of flows.

    The nodes cover `domain` and are `spacing` apart, in logs for a positive state. Given a `centre`, they have that
    spacing there and spread out beyond `width` from it. Values are straight at both edges. `order` is 4, or 2 for
    the monotone scheme. A family has one resolution, so it gives plain arrays and no error estimate.
    """

    def __init__(
        self,
        state: Diffusion,
        domain: tuple[float, float],
        spacing: float,
        *,
        centre: float | None = None,
        width: float = 1.0,
        order: int = 4,
    ) -> None:
        if not isinstance(state, Diffusion) or state.jumps is not None:
            raise InputError("the state of a family must be a Diffusion without jumps")
        low, high = state.limits
        if not (len(domain) == 2 and low < domain[0] < domain[1] < high):
            raise InputError(f"domain must be two increasing numbers between {low:g} and {high:g}, not {domain}")
        if not (0 < spacing < math.inf and 0 < width < math.inf):
            raise InputError(f"spacing and width must be positive, not {spacing} and {width}")
        if centre is not None and not low < centre < high:
            raise InputError(f"centre is {centre}, outside the range of {state.name}")
        if order not in (2, 4):
            raise InputError(f"the order of a family must be 2 or 4, not {order!r}")
        self._positive, self._order = state.positive, order
        low, high = self._coordinate(domain)
        if centre is None:
            self._axis = Axis(low, high, (low + high) / 2, 1e4 * (high - low), spacing)
        else:
            self._axis = Axis(low, high, float(self._coordinate(centre)), width, spacing)
        count = self._axis.count
        if count > MAX_NODES:
            raise InputError(f"spacing {spacing:g} needs {count:,} nodes; the most is {MAX_NODES:,}")
        self.x = self._level(np.arange(count))
        self.x[[0, -1]] = domain
        self._grid = (
            MonotoneGrid(self.x, state.positive)
            if order == 2
            else Grid(self.x, pattern((count - 1,), order), state.positive)
        )
        drift, volatility = state.coefficients(state_at(self.x))
        if not (np.isfinite(drift).all() and np.isfinite(volatility).all()):
            raise InputError(f"the drift and volatility must be finite from {domain[0]:.3g} to {domain[1]:.3g}")
        self._motion = Motion(drift, volatility**2 / 2, np.zeros((1, 1)))
        self._kinds = np.full((count, 1), Row.EQUATION, dtype=np.int8)
        self._kinds[[0, -1]] = Row.STRAIGHT
        self._operator = Operator(self._grid, self._kinds, self._motion)
        self._factors: dict[float, Factors] = {}

    def solve(self, discount: float, flow: ArrayLike) -> Array:
        """The values u with discount * u = flow + (the expected change in u a year).

        The first axis of `flow` runs over `x`, and any others over the members of the family.
        """
        right = np.array(flow, dtype=float)
        if right.shape[:1] != self.x.shape:
            raise InputError(f"the flow has shape {right.shape}; its first axis must have the {len(self.x)} nodes")
        if not np.isfinite(right).all():
            raise InputError("the flow must be finite at every node")
        if not 0 < discount < math.inf:
            raise InputError(f"discount must be a positive number, not {discount}")
        if discount not in self._factors:
            if len(self._factors) == _KEPT_FACTORS:
                self._factors.clear()
            self._factors[discount] = self._operator.matrix.factorise(self._operator.diagonal(discount))
        right[[0, -1]] = 0.0
        return self._factors[discount].solve(right)

    def step(self, at: ArrayLike) -> Array:
        """A flow of 1 above `at` and 0 below it, by node and then by the axes of `at`.

        The nodes around the jump get weights that keep the scheme's order wherever it falls between them. For a
        flow that jumps or kinks use `step * above + (1 - step) * below`, with both parts smooth across the point.
        """
        points = as_floats(at)
        if np.isnan(points).any():
            raise InputError("a step cannot be at NaN")
        return self._step(self._position(points))

    def read(self, values: ArrayLike, at: ArrayLike) -> Array:
        """Values on the nodes, interpolated to states inside the domain: by the axes of `at`, then by member."""
        table, points = as_floats(values), as_floats(at)
        if table.shape[:1] != self.x.shape:
            raise InputError(f"the values have shape {table.shape}; their first axis must have the {len(self.x)} nodes")
        if not np.all((points >= self.x[0]) & (points <= self.x[-1])):
            raise InputError(f"at must lie in the domain, from {self.x[0]:.6g} to {self.x[-1]:.6g}")
        return self._grid.interpolate(table, points.ravel()).reshape(points.shape + table.shape[1:])

    def _coordinate(self, x: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0.0)) if self._positive else as_floats(x)

    def _position(self, x: ArrayLike) -> Array:
        return self._clipped(self._axis.position(self._coordinate(x)))

    def _clipped(self, position: Array) -> Array:
        return np.clip(position, -OUTSIDE, self._axis.count - 1 + OUTSIDE)

    def _level(self, position: ArrayLike) -> Array:
        coordinate = self._axis.coordinate(position)
        return np.exp(coordinate) if self._positive else coordinate

    def _step(self, position: Array) -> Array:
        """The part above the jump of each node's interpolating function, which is linear or cubic."""
        distance = np.subtract.outer(np.arange(len(self.x)), position)
        weights = (distance > 0).astype(float)
        near = np.abs(distance) < self._order / 2
        gap = np.abs(distance[near])
        if self._order == 2:
            tail = (1 - gap) ** 2 / 2
        else:
            inner = 0.5 - gap * (1 - gap * (1 / 4 + gap * (1 / 3 - gap / 8)))
            tail = np.where(gap < 1, inner, (2 - gap) ** 2 * ((2 - gap) ** 2 - 2) / 24)
        weights[near] = np.where(distance[near] > 0, 1 - tail, tail)
        return weights

    def _passage(self, discount: float) -> tuple[Array, Array]:
        """The slope and level of log(f), where f(x) / f(b) is the price at x of 1 paid on first falling to b.

        f spans too many powers of ten for the grid, but its elasticity is smooth and solves a Riccati equation.
        """
        x, grid = self.x[:, None], self._grid
        diffusion = self._motion.diffusion / x**2
        drift = self._motion.drift / x - diffusion
        elasticity = -(drift + np.sqrt(drift**2 + 4 * diffusion * discount)) / (2 * diffusion)
        if np.ptp(elasticity) > 1e-12 * np.abs(elasticity).max():
            operator = Operator(grid, self._kinds, Motion(diffusion * x, 0 * x, np.zeros((1, 1))))
            for _ in range(30):
                right = -discount - diffusion * elasticity**2
                right[[0, -1]] = 0.0
                previous, elasticity = elasticity, operator.factorise(-2 * diffusion * elasticity - drift).solve(right)
                if np.all(np.abs(elasticity - previous) <= 1e-9 * (1 + np.abs(elasticity))):
                    break
            else:
                raise SolveError("the price of reaching a default boundary did not settle: is the diffusion smooth?")
        gaps, bend = np.diff(np.log(x), axis=0), x * grid.derivative(elasticity, 1)
        rises = gaps * (elasticity[1:] + elasticity[:-1]) / 2 - gaps**2 * np.diff(bend, axis=0) / 12
        return (elasticity / x)[:, 0], np.concatenate([[0.0], np.cumsum(rises)])
