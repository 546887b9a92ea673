"""What a claim earns a year by continuing, beyond its required return."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.grid.operator import Motion
from pdecredit.grid.product import ProductGrid
from pdecredit.linear.matrix import mixed
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.view import State, evaluate

_STILL = 1e-9  # a drift under this many cells a year is rounding
_PLUNGING = 20.0  # a year: a positive state that falls this fast at the bottom of the grid is about to pass 0


class Hamiltonian:
    """flow - discount u + drift u' + diffusion u'' + switches + jumps, by (node, regime), with u held as it is.

    It is zero where the claim's equation holds, and a control's owner maximises it.
    """

    def __init__(self, candidate: Candidate, name: str) -> None:
        self.candidate, self._name, self._claim = candidate, name, candidate.problem.claims[name]
        grid, after_jump = candidate.grid, candidate.mesh.jump_matrix
        self._values = values = candidate.table(name)
        self._derivatives = grid.derivatives(values)
        self._jump = None if after_jump is None else mixed(after_jump, values) - values

    def __call__(self, state: State | None = None) -> Array:
        """Its value when the coefficients read `state`; by default, the candidate itself."""
        state = state or self.candidate.state()
        return np.add.reduce(self._terms(state, self.candidate.task.motion(state)))

    def under(self, policy: Mapping[str, Array | float], *, within_limits: bool = True) -> Array:
        """Its value with some controls changed; -inf where it is undefined, or the state would leave its limits."""
        zeros = np.zeros(self._values.shape)
        state = self.candidate.with_policy({name: choice + zeros for name, choice in policy.items()}).state()
        motion = self.candidate.task.motion(state)
        total = np.add.reduce(self._terms(state, motion))
        if within_limits:
            total[leaves_limits(self.candidate, motion)] = np.nan
        return np.where(np.isfinite(total), total, -np.inf)

    @cached_property
    def size(self) -> Array:
        """The sum of the sizes of its terms, of which rounding takes a share."""
        state = self.candidate.state()
        terms = self._terms(state, self.candidate.task.motion(state))
        return np.nan_to_num(np.abs(terms), posinf=0.0).sum(axis=0)

    @cached_property
    def noise(self) -> Array:
        """Gains smaller than this may come from rounding in the values, which differences magnify."""
        moves, spacing = self.candidate.motion(), self.candidate.grid.spacing
        rates = 1 + np.abs(moves.drift) / spacing + moves.diffusion / spacing**2
        if isinstance(grid := self.candidate.grid, ProductGrid):
            spacing = np.tile(grid.across.spacing, (len(grid.table), 1))
            rates += np.abs(moves.second[0]) / spacing + moves.second[1] / spacing**2
        return 1e-14 * np.nan_to_num(rates) * (np.abs(self._values) + self.candidate.scale(self._name))

    def _terms(self, state: State, motion: Motion) -> list[Array]:
        name, grid, derivatives = self._name, self.candidate.grid, self._derivatives
        terms = [
            evaluate(self._claim.flow, state, f"the flow of {name!r}"),
            -evaluate(self._claim.discount, state, f"the discount of {name!r}") * self._values,
            motion.drift * derivatives[:, 0],
            motion.diffusion * derivatives[:, 1],
            motion.switches(self._values),
        ]
        if isinstance(grid, ProductGrid):
            factors = (
                *motion.second,
                *(grid.dampings(grid.on_the_lines(motion.coefficients)) if grid.monotone else ()),
            )
            terms += [factor * derivatives[:, kind] for kind, factor in enumerate(factors, 2)]
        elif grid.monotone:
            terms.append(grid.upwinding(motion.drift, motion.diffusion) * derivatives[:, 2])
        return terms if self._jump is None else [*terms, motion.jump_rate * self._jump]


def outward_drift(candidate: Candidate, motion: Motion) -> Array:
    """The drift out of the state's limits, at an end node where nothing stops or reflects it; elsewhere 0."""
    grid, outward, live = candidate.grid, np.zeros(candidate.shape), candidate.mesh.sides == CONTINUE
    bottom, top = slice(grid.stride), slice(-grid.stride, None)
    for end, limit, sign in zip((bottom, top), candidate.problem.state.limits, (-1, 1), strict=True):
        if grid.x[end][0] == limit:
            outward[end] = sign * motion.drift[end] * live[end]
    if grid.logarithmic and candidate.problem.state.limits[0] == 0:
        plunging = (motion.drift[bottom] < -_PLUNGING * grid.x[bottom, None]) & live[bottom]
        outward[bottom] = -motion.drift[bottom] * plunging
    return outward


def leaves_limits(candidate: Candidate, motion: Motion) -> Array:
    return outward_drift(candidate, motion) > _STILL * candidate.grid.spacing
