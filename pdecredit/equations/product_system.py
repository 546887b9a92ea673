"""The residual on a product of two axes: what differs from one state is at the ends of the lines."""

from typing import Any

import numpy as np

from pdecredit.arrays import Array, all_finite
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.product_edges import far_laws
from pdecredit.equations.rows import plain_kinds
from pdecredit.equations.system import System, finite
from pdecredit.errors import InputError
from pdecredit.grid.operator import Law, Laws, Motion, Operator, Row
from pdecredit.grid.product import ProductGrid
from pdecredit.grid.product_operator import ProductOperator
from pdecredit.mesh.curves import curves_of
from pdecredit.problem.boundaries import LOWER
from pdecredit.problem.problem import states_of

_CLOSE = 1e-3  # a year: growth this near the discount rate makes the straight far edge ill-conditioned


def system_of(candidate: Candidate) -> System:
    """The system for a candidate in one state or two."""
    return (System if candidate.mesh.sheet is None else ProductSystem)(candidate)


class ProductSystem(System):
    def _prepare(self, candidate: Candidate) -> tuple[Motion, Array]:
        grid, sheet, (first, second) = self.mesh.grid, self.mesh.sheet, states_of(self.problem)
        assert isinstance(grid, ProductGrid) and sheet is not None
        self._grid, self._lag = (
            grid,
            max(candidate.task.numerics.tol * 1e-4, 1e-13) if candidate.task.numerics.adaptive else 1e-13,
        )
        self._pinned = candidate.task.pinned
        kinds = plain_kinds(grid.pattern.counts, self.live.tobytes()).reshape(*grid.table.shape, -1).copy()
        sides = self.mesh.sides.reshape(kinds.shape)
        for side in self.problem.reflecting:
            kinds[sides == side] = Row.STEP_UP if side == LOWER else Row.STEP_DOWN
        for index, place in sheet.places.items():
            if (curve := curves_of(self.mesh.layout)[index]).side in self.problem.reflecting:
                kinds[place][:, curve.regimes] = Row.SLOPE
        for end in (0, -1):
            if grid.table[end, 0] in first.limits:  # the state cannot leave, so the equation needs no condition
                kinds[end][kinds[end] == Row.STRAIGHT] = Row.EQUATION
        for end in (0, -1):
            if not (grid.across.x[end] in second.limits or grid.monotone):
                kinds[:, end][kinds[:, end] == Row.EQUATION] = Row.ACROSS
        kinds = kinds.reshape(self.live.shape)
        return self._both_checked(candidate, kinds == Row.EQUATION), kinds

    def _both_checked(self, candidate: Candidate, matters: Array) -> Motion:
        motion, names = candidate.motion(), [state.name for state in states_of(self.problem)]
        labels = [*(f"the {what} of {name}" for name in names for what in ("drift", "volatility")), "the correlation"]
        drift, diffusion, *second = (
            table if all_finite(table) else finite(candidate, table, matters, what)
            for table, what in zip(motion.coefficients, labels, strict=True)
        )
        if (excess := matters & (second[2] ** 2 > 4 * (1 + 1e-9) * diffusion * second[1])).any():
            node, regime = np.argwhere(excess)[0]
            raise InputError(f"the correlation is not between -1 and 1 at {candidate.where(node, regime)}")
        for end, way in ((0, -1), (-1, 1)) if self._grid.monotone else ():  # the second state is held in at its ends
            edge = second[0].reshape(*self._grid.table.shape, -1)[:, end]
            edge *= way * edge < 0
            second[2].reshape(*self._grid.table.shape, -1)[:, end] = 0.0
        return self._with_rates(candidate, motion._replace(drift=drift, diffusion=diffusion, second=tuple(second)))

    def _assembled(self, kinds: Array, laws: Laws, wind: Motion | None = None) -> Operator:
        return ProductOperator(self._grid, kinds, self.motion, laws, self._lag, wind, pinned=self._pinned)

    def _far_edges(
        self, candidate: Candidate, name: str, decay: Array, flow: Array
    ) -> tuple[Any, Laws, tuple[int, ...]]:
        """At the top a value has its far_slope, or follows its law. It is level if its flow is, and the state grows
        as fast as it is discounted."""
        claim, grid, top = self.problem.claims[name], self._grid, slice(-self._grid.stride, None)
        laws = far_laws(candidate, name, self.motion, decay, flow)
        if claim.far_slope is not None:
            return self.problem.per_regime(claim.far_slope, f"the far_slope of {name!r}"), laws, ()
        if claim.maturity is not None or not grid.logarithmic or laws[1] != Law():
            return None, laws, ()
        growth = self.motion.drift[top] / grid.x[top, None]
        if self.problem.state.jumps is not None and self.motion.jump_rate is not None:
            growth = growth + self.motion.jump_rate[top] * self.problem.state.jumps.size.mean_growth
        table, x = grid.by_line(flow), grid.table[:, 0]
        rise = np.abs(table[-1] - table[max(x.searchsorted(x[-1] / 2, side="right") - 1, 0)]).max()
        level = (growth > decay[top] - _CLOSE).any() and rise <= 0.4 * np.abs(table[-1]).max()
        return np.zeros(candidate.shape[1]) if level else None, laws, ()
