"""The valuation equation in a set of regimes, solved for many flows on one factorisation.

Tables are by (node, regime, ...), and may have a length of 1 along any axis that they do not depend on.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.grid.operator import Motion, Operator, Row
from pdecredit.linear.matrix import Factors, mixed
from pdecredit.refinancing.axes import along, first_zero
from pdecredit.refinancing.grid import SharedGrid
from pdecredit.refinancing.iteration import fixed_point

_KEPT_FACTORS = 256
_SETTLED = 1e-8
_MAX_SWEEPS = 30
_MOST_GROWTH = 4.0  # in logs: a value is carried on for two nodes past its boundary, however coarse the grid


class Chain:
    """To leave these `regimes` is to stop, and so is to jump unless the chain is `jumping`. Values are straight at both
    edges."""

    def __init__(self, grid: SharedGrid, motion: Motion, regimes: Sequence[int], *, jumping: bool = True) -> None:
        self._grid, self._motion, self.regimes = grid, motion, list(regimes)
        self._rates = motion.generator.reshape(-1, *motion.generator.shape[-2:])[:, self.regimes]
        own, jump_rate = self._rates[..., self.regimes], motion.jump_rate
        self._leaving = -own.sum(axis=2) + (0.0 if jumping or jump_rate is None else jump_rate[:, self.regimes])
        jumps = (jump_rate[:, self.regimes], motion.jump_matrix) if jumping and jump_rate is not None else (None, None)
        self._own = Motion(motion.drift[:, self.regimes], motion.diffusion[:, self.regimes], own, *jumps)
        self._kinds = np.full(self._own.drift.shape, Row.EQUATION, dtype=np.int8)
        self._kinds[[0, -1]] = Row.STRAIGHT
        self._operator = Operator(grid.stencils, self._kinds, self._own)
        self._factors: dict[bytes, Factors] = {}
        self._passages: dict[bytes, tuple[Array, Array]] = {}

    def solve(self, discount: Array, flow: Array) -> Array:
        """The u with discount * u = flow + (the expected change in u a year), for a discount by (node, regime)."""
        if (key := discount.tobytes()) not in self._factors:
            if len(self._factors) == _KEPT_FACTORS:
                self._factors.clear()
            self._factors[key] = self._operator.matrix.factorise(self._operator.diagonal(discount + self._leaving))
        right = np.empty(self._kinds.shape + flow.shape[2:])
        right[:] = flow
        right[0] = right[-1] = 0.0
        return self._factors[key].solve(right)

    def inflow(self, other: "Chain", values: Array) -> Array:
        """The flow from switches into another chain's regimes, which have these values."""
        moved = self._rates[..., other.regimes] @ values.reshape(*values.shape[:2], -1)
        return moved.reshape(len(values), -1, *values.shape[2:])

    def stopped(
        self, discount: Array, never: Array, payoff: Array, boundary: Array | None = None
    ) -> tuple[Array, Array]:
        """The values, as flows, of claims that would be worth `never` but get `payoff` below a boundary; and its
        position by (regime, ...). With none given, each takes the one that is best for it.

        Stopping adds a solution with no flow of its own, so every boundary shares one factorisation. Regimes are taken
        one at a time, each with what the last sweep brings in by switches and jumps.
        """
        discounts = np.broadcast_to(discount, self._kinds.shape)
        found = np.zeros(never.shape[1:]) if boundary is None else boundary.copy()

        def sweep(added: Array) -> Array:
            values = np.empty(never.shape)
            for place, alone in enumerate(self._alone):
                own, paid = discounts[:, place : place + 1], np.broadcast_to(payoff, never.shape)[:, place]
                gap = never[:, place] - paid
                if added.any():
                    gap = gap + alone.solve(own, self._brought(added, place))[:, 0]
                if boundary is None:
                    found[place] = alone._pasted(own, gap)
                values[:, place] = paid + alone._cut(own, gap, found[place])
            return values - never

        added = np.zeros(never.shape)
        if len(self.regimes) == 1 and self._own.jump_rate is None:
            return never + sweep(added), found
        scale = np.abs(never) + np.abs(never - payoff)[: len(never) // 2].max(axis=(0, 1)) + 1e-300
        return never + fixed_point(
            sweep, added, tol=_SETTLED, scale=scale, name="the iteration on default"
        ).value, found

    @cached_property
    def _alone(self) -> list["Chain"]:
        return [Chain(self._grid, self._motion, [regime], jumping=False) for regime in self.regimes]

    def _brought(self, values: Array, place: int) -> Array:
        """The flow into one regime from switches and jumps."""
        flat = values.reshape(*values.shape[:2], -1)
        flow = (self._own.generator[:, place] * (np.arange(flat.shape[1]) != place))[:, None] @ flat
        if self._own.jump_rate is not None and self._own.jump_matrix is not None:
            flow += self._own.jump_rate[:, place, None, None] * mixed(self._own.jump_matrix, flat[:, place : place + 1])
        return flow.reshape(len(values), 1, *values.shape[2:])

    def _pasted(self, discount: Array, gap: Array) -> Array:
        """Where a claim that is worth `gap` above its payoff, if it never stops, would paste smoothly onto that."""
        curves, x = np.moveaxis(gap, 0, -1), self._grid.x
        slopes = np.moveaxis(self._grid.stencils.derivative(gap, 1), 0, -1)
        return self._grid.clipped(first_zero(x * slopes - self.decaying(discount)[0] * curves))

    def _cut(self, discount: Array, gap: Array, boundary: Array) -> Array:
        """What is left of that gap if the claim stops at a boundary."""
        logs = self.decaying(discount)[1]
        exponent = np.subtract.outer(logs, along(np.broadcast_to(logs, (*boundary.shape, len(logs))), boundary))
        lost = along(np.moveaxis(gap, 0, -1), boundary) * np.exp(np.minimum(exponent, _MOST_GROWTH)) * (boundary >= 0)
        return self._grid.step(boundary) * (gap - lost)

    def decaying(self, discount: Array) -> tuple[Array, Array]:
        """The elasticity and the log of the solution with no flow that dies away upwards, in one regime with no jumps.

        It spans too many powers of ten for the grid, but its elasticity is smooth. That solves a Riccati equation, by
        Newton's method (the sweep method; Meyer 1973).
        """
        if (key := discount.tobytes()) in self._passages:
            return self._passages[key]
        x, grid, rate = self._grid.x[:, None], self._grid.stencils, discount + self._leaving
        diffusion = self._own.diffusion / x**2
        drift = self._own.drift / x - diffusion
        elasticity = -(np.abs(drift) / diffusion + np.sqrt(rate / diffusion))  # below the root, so no step passes it
        operator = Operator(grid, self._kinds, Motion(diffusion * x, 0 * x, np.zeros((1, 1))))
        for _ in range(_MAX_SWEEPS):
            right = (-rate - diffusion * elasticity**2) * operator.equation
            previous, elasticity = elasticity, operator.factorise(-2 * diffusion * elasticity - drift).solve(right)
            if np.all(np.abs(elasticity - previous) <= 1e-6 * (1 + np.abs(elasticity))):
                break
        else:
            raise SolveError("the price of reaching a default boundary did not settle: is the diffusion smooth?")
        gaps, bend = np.diff(np.log(x), axis=0), x * grid.derivative(elasticity, 1)
        rises = gaps * (elasticity[1:] + elasticity[:-1]) / 2 - gaps**2 * np.diff(bend, axis=0) / 12
        return self._passages.setdefault(key, (elasticity[:, 0], np.concatenate([[0.0], np.cumsum(rises)])))
