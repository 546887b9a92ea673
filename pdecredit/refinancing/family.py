"""Many perpetual claims on one diffusion, solved together."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError
from pdecredit.grid.operator import Motion
from pdecredit.grid.stencils import ORDERS
from pdecredit.limits import MAX_NODES
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.probe import Probe
from pdecredit.problem.problem import Problem
from pdecredit.refinancing.axes import Axis
from pdecredit.refinancing.chain import Chain
from pdecredit.refinancing.grid import SharedGrid, coordinate_of


class Family:
    """Claims that share a diffusion and a grid `x`. Each discount rate is factorised once, for any number of flows.

    The nodes cover `domain` and are `spacing` apart, in logs for a positive state. Given a `centre`, they have that
    spacing there and spread out beyond `width` from it. Values are straight at both edges. `order` is 4, 6 or 8, or
    2 for the monotone scheme. A family has one resolution, so it gives plain arrays and no error estimate.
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
        if order not in ORDERS:
            raise InputError(f"the order of a family must be 2, 4, 6 or 8, not {order!r}")
        low, high = coordinate_of(domain, state.positive)
        if centre is None:
            axis = Axis(low, high, (low + high) / 2, 1e4 * (high - low), spacing)
        else:
            axis = Axis(low, high, float(coordinate_of(centre, state.positive)), width, spacing)
        if axis.count > MAX_NODES:
            raise InputError(f"spacing {spacing:g} needs {axis.count:,} nodes; the most is {MAX_NODES:,}")
        self._grid = SharedGrid(axis, state.positive, order)
        self.x = self._grid.x
        self.x[[0, -1]] = domain
        drift, volatility = state.coefficients(Probe(Problem(state), {}, self.x[:, None]).state())
        if not (np.isfinite(drift).all() and np.isfinite(volatility).all()):
            raise InputError(f"the drift and volatility must be finite from {domain[0]:.3g} to {domain[1]:.3g}")
        self._chain = Chain(self._grid, Motion(drift, volatility**2 / 2, np.zeros((1, 1))), [0])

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
        return self._chain.solve(np.full((1, 1), float(discount)), right[:, None])[:, 0]

    def step(self, at: ArrayLike) -> Array:
        """A flow of 1 above `at` and 0 below it, by node and then by the axes of `at`.

        The nodes around the jump get weights that keep the scheme's order wherever it falls between them. For a
        flow that jumps or kinks use `step * above + (1 - step) * below`, with both parts smooth across the point.
        """
        points = as_floats(at)
        if np.isnan(points).any():
            raise InputError("a step cannot be at NaN")
        return self._grid.step(self._grid.position(points))

    def read(self, values: ArrayLike, at: ArrayLike) -> Array:
        """Values on the nodes, interpolated to states inside the domain: by the axes of `at`, then by member."""
        table, points = as_floats(values), as_floats(at)
        if table.shape[:1] != self.x.shape:
            raise InputError(f"the values have shape {table.shape}; their first axis must have the {len(self.x)} nodes")
        if not np.all((points >= self.x[0]) & (points <= self.x[-1])):
            raise InputError(f"at must lie in the domain, from {self.x[0]:.6g} to {self.x[-1]:.6g}")
        return self._grid.stencils.interpolate(table, points.ravel()).reshape(points.shape + table.shape[1:])
