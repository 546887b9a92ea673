"""The refinancing fixed point at one resolution: thresholds first, then values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.refinancing.axes import first_zero, lowest_between, stencil
from pdecredit.refinancing.grid import SharedGrid
from pdecredit.refinancing.iteration import FixedPoint, fixed_point
from pdecredit.refinancing.market import FACE_WIDTH, Market, between_faces, offers, same_branch
from pdecredit.refinancing.samples import Samples

_HALVINGS = 9
_MAX_ITERATIONS = 400
_FREE_HOPS = 2  # any more, and a threshold's steps stay short
_SETUP_WORK, _OFFER_WORK = 6, 4  # the work of building a bond, and of reading an offer, in entries updated
_ROUGHLY = 1e-3  # values this near their fixed point show where more samples are needed
_ROUGHNESS = 0.3  # over the cube of the number of even samples: the error allowed between two, relative to the debt


def borrowing_starts(grid: SharedGrid, limits: Array, needs: Array) -> Array:
    """The lowest position at which each need can be raised."""
    margin = limits - needs[:, None]
    starts = first_zero(margin)
    # Fade a threshold out past the edge, as a sudden move there could keep the iteration from settling
    least_rise = 1e-12 * needs.max()
    below = -margin[:, 0] / max(limits[1] - limits[0], least_rise)
    above = len(limits) - 1 - margin[:, -1] / max(limits[-1] - limits[-2], least_rise)
    return grid.clipped(np.where(starts == -np.inf, below, np.where(starts == np.inf, above, starts)))


class Shortlist:
    """For each sample, coupon and scanned maturity, the face that raises the need. Only the losses then change."""

    def __init__(self, market: Market, regime: int, prices: Array, places: Array, needs: Array) -> None:
        self._weights = weights = market.term_weights(market.scan)
        found = [
            offers(
                weights @ market.at_places(prices, places[part]),
                market.caps(regime, places[part], market.scan),
                needs[part],
            )
            for part in market.chunks(len(places), len(market.scan))
        ]
        self._position, shortfall = (np.concatenate(parts) for parts in zip(*found, strict=True))
        self._smooth = same_branch(market, self._position, shortfall)
        # At a threshold the one bond that is enough lies between the scanned ones; the nearest stands in for it
        self._barred = shortfall > shortfall.min(axis=(1, 2), keepdims=True)
        faces, self._bonds = len(market.faces), shortfall[0].size * len(market.faces)
        self._first, self._face_weights = stencil(self._position, faces, FACE_WIDTH)
        node, weights = stencil(places, len(prices))
        self._node_weights = weights[:, :, None, None]
        row = np.arange(shortfall[0].size).reshape(shortfall.shape[1:])
        self._index = node[:, None, None] * self._bonds + row * faces + self._first

    def least_loss(self, losses: Array) -> Array:
        table = (self._weights @ losses).ravel()
        window = np.zeros(self._face_weights.shape)
        for node, weight in enumerate(self._node_weights):
            for face in range(FACE_WIDTH):
                window[face] += weight * table[node * self._bonds + face :].take(self._index)
        lowest = lowest_between(between_faces(window, self._face_weights, self._position, self._first), self._smooth)
        return np.where(self._barred, np.inf, lowest).min(axis=(1, 2))


class Equilibrium:
    """The `prices` and `losses` of every bond in the market when each is refinanced optimally, and the `limits` on what
    can be raised, all by refinancing regime. A face is refinanced above the position `repaid`.

    `error` bounds what the iterations leave in the losses, relative to the debt. `rollovers` is 1 / (1 - c), if they
    contract at the rate c.
    """

    def __init__(
        self,
        market: Market,
        samples: int,
        rollovers: float,
        tol: float,
        optimistic: bool,
        spend: Callable[[float], None],
    ) -> None:
        self.market, self.count, self._rollovers, self._tol, self._spend = market, samples, rollovers, tol, spend
        self._entries, self._scanned = market.bonds.size, len(market.coupons) * len(market.scan)
        spend(_SETUP_WORK * self._entries)
        self._needs, self._sizes = market.bonds.needs[:, : market.ladder.solved], market.faces + market.ladder.shift
        self.growth = np.maximum(self._sizes / self._sizes[market.ladder.solved - 1], 1.0)
        self._regimes = range(len(self._needs))
        self._repaid = np.full(
            self._needs.shape, -market.grid.outside if optimistic else market.grid.top + market.grid.outside
        )
        never = np.full(self._needs.shape, -market.grid.outside)
        if market.bonds.may_walk_away:
            name = "the iteration on where shareholders walk away"
            fixed_point(self._solve, never, tol=1e3 * tol, memory=0, patience=5, max_iterations=40, name=name)
        else:
            self._solve(never)

    def _extended(self, repaid: Array) -> Array:
        """A face beyond those solved for is refinanced where the firm without debt is as much larger."""
        beyond = [self.market.ground.grown(k, repaid[k, -1], self.growth[repaid.shape[1] :]) for k in self._regimes]
        return np.hstack([repaid, beyond])

    def _thresholds(self, walk_away: Array) -> FixedPoint:
        market, damping, last_move = self.market, np.ones(walk_away.shape), np.zeros(walk_away.shape)
        ceiling = np.full(walk_away.shape, 2.0**_FREE_HOPS)

        def update(repaid: Array) -> Array:
            self._spend(self._entries + len(repaid) * len(market.grid.x) * self._scanned * len(market.faces) / 2)
            self.prices = market.bonds.prices(self._extended(repaid))
            self.limits = np.array([market.limits(k, self.prices[k]) for k in self._regimes])
            self._starts = np.array(
                [borrowing_starts(market.grid, self.limits[k], self._needs[k]) for k in self._regimes]
            )
            move = np.maximum(self._starts, walk_away) - repaid
            # Interpolation between faces can make one threshold hop to and fro; shorter steps then bisect it
            hops = (move * last_move < 0) & (np.abs(move) > 0.5 * np.abs(last_move))
            ceiling[hops] /= 2
            damping[:] = np.minimum(np.where(hops, damping / 2, np.minimum(1.2 * damping, 1.0)), ceiling)
            last_move[:] = move
            return repaid + damping * move

        # Plain steps are monotone, so they stop at the equilibrium nearest to the start
        name = "the iteration on the refinancing thresholds"
        ratio = np.maximum(self._needs / market.ladder.typical, 0.03)
        scale = np.maximum(ratio, 1 / ratio) ** 2  # faces far from the debt due have little effect on it
        return fixed_point(
            update, self._repaid, tol=5 * self._tol, scale=scale, memory=0, max_iterations=_MAX_ITERATIONS, name=name
        )

    def _solve(self, walk_away: Array) -> Array:
        """Solve with shareholders defaulting below `walk_away`, and return where they would then choose to."""
        market = self.market
        self._repaid, threshold_history = self._thresholds(walk_away)
        self.repaid = self._extended(self._repaid)
        first = market.bonds.first_losses(self.repaid, market.bonds.prices(self.repaid))
        self.issues = [Issues(self, k, self._starts[k], self._needs[k]) for k in self._regimes]
        self._spend(sum(len(issues.least) for issues in self.issues) * self._scanned * len(market.faces))
        # Given the thresholds the values have one fixed point, and no loss is the start nearest to it
        early = self._iterate(first, _ROUGHLY)
        for issues in self.issues:
            issues.sharpen()
        late = self._iterate(first, self._tol / self._rollovers)
        self.history = {"thresholds": threshold_history, "values": np.concatenate([early, late])}
        self.error = late[-1] * self._rollovers + threshold_history[-1] / 10  # a cell is under a tenth of a log
        return np.array([issues.walking_away() for issues in self.issues]) if market.bonds.may_walk_away else walk_away

    def _iterate(self, first: Array, tol: float) -> Array:
        """Iterate on the least loss at every sample, and return the history."""
        flows = [issues.flows(self.repaid[k], self.growth) for k, issues in enumerate(self.issues)]
        cuts, shape = np.cumsum([len(issues.least) for issues in self.issues])[:-1], (-1, len(self.growth))
        whole = np.concatenate([self.market.unlevered_at(k, each.samples.places) for k, each in enumerate(self.issues)])

        def update(least: Array) -> Array:
            self._spend(self._entries + _OFFER_WORK * len(least) * self._scanned)
            later = [(flow @ own).reshape(shape) for flow, own in zip(flows, np.split(least, cuts), strict=True)]
            self.losses = first + self.market.bonds.later_losses(np.stack(later, axis=1))
            return np.clip(np.concatenate([issues.least_loss() for issues in self.issues]), floor, np.abs(whole))

        floor = min(first[:, 2:-3].min(), 0.0) * self._rollovers
        start = np.concatenate([issues.least for issues in self.issues])
        scale = np.concatenate([self._sizes[issues.samples.face] for issues in self.issues])
        found = fixed_point(update, start, tol=tol, scale=scale, memory=12, max_iterations=_MAX_ITERATIONS)
        for issues, least in zip(self.issues, np.split(found.value, cuts), strict=True):
            issues.least = least
        return found.history


class Issues:
    """In one regime, the `least` loss at which each of some `needs` can be raised, at `samples` of the state."""

    def __init__(self, equilibrium: Equilibrium, regime: int, starts: Array, needs: Array) -> None:
        self._equilibrium, self._market, self._regime, self.needs = equilibrium, equilibrium.market, regime, needs
        self.samples = Samples.even(self._market.grid, starts, equilibrium.count)
        self.least = np.zeros(len(self.samples.face))
        self._shortlists = [(np.arange(len(self.least)), self._shortlist(slice(None)))]

    def least_loss(self) -> Array:
        """At each sample, under the equilibrium's latest losses."""
        found = np.empty(len(self.least))
        for rows, shortlist in self._shortlists:
            found[rows] = shortlist.least_loss(self._equilibrium.losses[self._regime])
        return found

    def flows(self, repaid: Array, growth: Array, *, scaled: bool = True) -> Any:
        """The sparse map from numbers at the samples to flows by node and face. Amounts are `scaled` with the face."""
        grown = partial(self._market.ground.grown, self._regime)
        return self.samples.flows(repaid, growth, grown, growth if scaled else np.ones(len(growth)))

    def sharpen(self) -> None:
        """Add samples where the best bond changes branch, and equity kinks or jumps."""
        ladder, count, added = self._market.ladder, self._equilibrium.count, np.zeros(len(self.least), dtype=bool)
        # Large faces are reached only after many refinancings, and so count for less
        allowed = (
            _ROUGHNESS / count**3 * (self.needs + ladder.shift) * np.maximum(self.needs / ladder.typical, 1.0) ** 2
        )
        for _ in range(_HALVINGS):
            if not len(left := self.samples.rough(self.least, allowed, most=count * len(self.needs) // 4)):
                break
            self.samples, new = self.samples.split(left)
            losses = self._shortlist(new).least_loss(self._equilibrium.losses[self._regime])
            self.least, added = np.insert(self.least, left + 1, losses), np.insert(added, left + 1, True)
        if added.any():
            earlier = np.flatnonzero(~added), self._shortlists[0][1]
            self._shortlists = [earlier, (np.flatnonzero(added), self._shortlist(added))]

    def walking_away(self) -> Array:
        """For each face, the position below which the chooser would rather default than refinance."""
        market, samples = self._market, self.samples
        worth = market.unlevered_at(self._regime, samples.places) - self.needs[samples.face] - self.least
        at = market.states(samples.places), market.issuer.refinancing[self._regime]
        return samples.first_above_zero(market.issuer.gain_from_repaying(*at, market.faces[samples.face], worth))

    def _shortlist(self, rows: Any) -> Shortlist:
        places, needs = self.samples.places[rows], self.needs[self.samples.face[rows]]
        return Shortlist(self._market, self._regime, self._equilibrium.prices[self._regime], places, needs)
