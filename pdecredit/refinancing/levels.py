"""The refinancing fixed point at any resolution, for the refinement loop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pdecredit.accuracy.formula import Gap, Refined
from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.refinement import Levels, Unreached, refine
from pdecredit.accuracy.resolution import Resolution, Scheme
from pdecredit.arrays import Array
from pdecredit.errors import TooLarge
from pdecredit.io.progress import progress
from pdecredit.limits import MIN_TOL
from pdecredit.refinancing.choice import Reader
from pdecredit.refinancing.equilibrium import Equilibrium
from pdecredit.refinancing.layout import Layout, Rung
from pdecredit.refinancing.work import Work

DEFAULT_TOL = 1e-4
_STEP = math.sqrt(2)
# Whatever the stencils, choices are interpolated by cubics
_SCHEME = Scheme.of_order(4, space_ratio=_STEP)._replace(longest_stride=_STEP)
_COARSEST, _FINEST = 0.35, 4.01  # in `space`: a coarser level says little
_WIDENING = 0.3  # the reach grows as this power of the space
_STEEP = 0.1  # a change in equity, relative to its size, within 1% either side of a state

Level = list[Reader]
"""An equilibrium, in each regime that refinances."""


class Equilibria(Levels[Level]):
    """Levels are compared on the threshold, and on equity at the `states` where it does not all but jump.

    Each is solved once, and kept for any later states.
    """

    max_stalls = 3

    def __init__(self, layout: Layout, debt_due: float, numerics: Numerics, optimistic: bool) -> None:
        self.layout, self.debt_due, self.numerics, self.optimistic = layout, debt_due, numerics, optimistic
        self._space, self._reach = numerics.space or 1.0, numerics.reach or 1.0
        self._work, self._readers = Work(limited=numerics.space is None), dict[float, Level]()
        self._states, self._cap = np.empty(0), _FINEST
        self._advance: Callable[[], None] = lambda: None

    def refined(self, states: Array, *, finer: bool = False) -> Refined[Level]:
        """Three levels or more that meet `tol` at these states. They reach the finest so far, or one `finer`."""
        self._states, numerics = states, self.numerics
        first = (self.finest if numerics.adaptive else self._space) / _STEP ** (2 - finer)
        with progress("Refinancing") as self._advance:
            if numerics.adaptive:
                return self._from(first, numerics.tol, _FINEST)
            if first < _COARSEST:
                return refine(self, numerics, [Resolution(self._space, 1, 1)])
            try:  # a fixed resolution is checked on coarser ones, as a finer one costs several times as much
                return self._from(first, MIN_TOL, 1.01 * self._space)
            except Unreached as error:
                if error.best is None or not error.best.earlier:
                    raise
                return error.best

    @property
    def finest(self) -> float:
        return max([self._space, *self._readers])

    def _from(self, space: float, tol: float, cap: float) -> Refined[Level]:
        self._cap, adaptive = cap, replace(self.numerics, tol=tol, space=None, time=None, reach=None)
        return refine(self, adaptive, [Resolution(space, 1, 1)], math.inf)

    def solve(self, resolutions: Sequence[Resolution], start: Level | None) -> Level:
        space = next((s for s in self._readers if math.isclose(s, resolutions[0].space)), resolutions[0].space)
        if space not in self._readers:
            if space > self._cap:
                raise TooLarge("no finer grid is allowed")
            if len(self._readers) > 2 and self.numerics.adaptive and not self._work.affords(1):
                raise TooLarge("a finer grid needs more work than is allowed")
            layout, rung = self.layout, Rung(space, self._reach * (space / self._space) ** _WIDENING)
            accuracy = min(self.numerics.tol, DEFAULT_TOL) / (20 * max(space, 1.0) ** 2)
            spend = self._work.meter(self._advance)
            found = Equilibrium(
                layout.market(rung), layout.samples(rung), layout.rollovers, accuracy, self.optimistic, spend
            )
            self._readers[space] = [Reader(found, regime) for regime in range(len(found.prices))]
        return self._readers[space]

    def scheme(self, level: Level) -> Scheme:
        return _SCHEME

    def compare(self, fine: Level, coarse: Level) -> Gap:
        return max(map(self._gap, fine, coarse))

    def _gap(self, fine: Reader, coarse: Reader) -> Gap:
        ours, theirs = (reader.threshold(self.debt_due) for reader in (fine, coarse))
        change = 0.0 if ours == theirs else min(abs(ours - theirs) / self.layout.state_size(min(ours, theirs)), 1.0)
        gap, x = Gap(change, "the refinancing threshold"), self._states
        if not len(x):
            return gap
        equity, earlier = (reader.choose(x, self.debt_due)["equity"] for reader in (fine, coarse))
        size = np.maximum(equity, self.layout.size)
        changes = np.abs(equity - earlier) / size
        if len(large := np.flatnonzero(changes > self.numerics.tol / 4)):
            low, high = (fine.choose(x[large] * side, self.debt_due)["equity"] for side in (0.99, 1.01))
            changes[large[high - low > _STEEP * size[large]]] = 0.0
        issuer = self.layout.issuer
        where = issuer.problem.describe(issuer.refinancing[fine.regime], x[changes.argmax()])
        return max(gap, Gap(float(changes.max()), f"equity at {where}"))

    def unsettled(self, level: Level) -> float:
        return float(level[0].equilibrium.error + self.layout.issuer.plain_error) + 1e-9

    def remedy(self, scheme: Scheme) -> str:
        return "Loosen tol, or fix the resolution with the numerics' space"
