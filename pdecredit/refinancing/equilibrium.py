"""The refinancing fixed point at one resolution: thresholds first, then values."""

from collections.abc import Callable

import numpy as np

from pdecredit.arrays import Array
from pdecredit.refinancing.axes import first_zero, lowest_between, stencil
from pdecredit.refinancing.family import OUTSIDE, Family
from pdecredit.refinancing.iteration import FixedPoint, fixed_point
from pdecredit.refinancing.market import FACE_WIDTH, Market, between_faces, offers, same_branch
from pdecredit.refinancing.samples import Samples

_HALVINGS = 9
_MAX_ITERATIONS = 400
_SETUP_WORK, _OFFER_WORK = 6, 4  # the work of building a bond, and of reading an offer, in entries updated
_ROUGHLY = 1e-3  # values this near their fixed point show where more samples are needed
_ROUGHNESS = 0.3  # over the cube of the number of even samples: the error allowed between two, relative to the debt


def borrowing_starts(family: Family, limits: Array, needs: Array) -> Array:
    """The lowest position at which each need can be raised."""
    margin = limits - needs[:, None]
    starts = first_zero(margin)
    # Fade a threshold out past the edge, as a sudden move there could keep the iteration from settling
    least_rise = 1e-12 * needs.max()
    below = -margin[:, 0] / max(limits[1] - limits[0], least_rise)
    above = len(limits) - 1 - margin[:, -1] / max(limits[-1] - limits[-2], least_rise)
    return family._clipped(np.where(starts == -np.inf, below, np.where(starts == np.inf, above, starts)))


class Shortlist:
    """For each sample, coupon and scanned maturity, the face that raises the need. Only the losses then change."""

    def __init__(self, market: Market, prices: Array, places: Array, needs: Array) -> None:
        self._weights = weights = market.term_weights(market.scan)
        found = [
            offers(
                weights @ market.at_places(prices, places[part]), market.caps(places[part], market.scan), needs[part]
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
    """`prices` and `losses` of every bond in the market when each is refinanced optimally.

    `error` bounds what the iterations leave in the losses, relative to the debt.
    """

    def __init__(
        self, market: Market, samples: int, tol: float, optimistic: bool, spend: Callable[[float], None]
    ) -> None:
        firm, family, solved = market.firm, market.family, market.ladder.solved
        self.market, self.samples, self._tol, self._spend = market, samples, tol, spend
        self._entries, self._scanned = market.bonds.liquid_price.size, len(market.coupons) * len(market.scan)
        spend(_SETUP_WORK * self._entries)
        self._needs = market.faces[:solved] + firm.issue_cost
        self._sizes = market.faces + market.ladder.shift
        self._growth = np.maximum(self._sizes / self._sizes[solved - 1], 1.0)
        self._repaid = np.full(solved, -OUTSIDE if optimistic else len(family.x) - 1 + OUTSIDE)
        self._typical_need = market.ladder.typical + firm.issue_cost
        # 1 / (1 - c), where values contract at the rate c at which the shortest bond matures while the firm is illiquid
        self._rollovers = 1 + 1 / (firm.maturity_range[0] * (firm.rate + firm.switch_rate))
        never = np.full(solved, -OUTSIDE)
        if firm.equity_cost:
            name = "the iteration on where shareholders walk away"
            fixed_point(self._solve, never, tol=1e3 * tol, memory=0, patience=5, max_iterations=40, name=name)
        else:
            self._solve(never)

    def _extended(self, repaid: Array) -> Array:
        family = self.market.family
        scaled = family._position(family._level(repaid[-1]) * self._growth[len(repaid) :])
        return np.concatenate([repaid, scaled])

    def _thresholds(self, walk_away: Array) -> FixedPoint:
        market, damping, last_move = self.market, np.ones(len(walk_away)), np.zeros(len(walk_away))

        def update(repaid: Array) -> Array:
            self._spend(self._entries + len(market.family.x) * self._scanned * len(market.faces) / 2)
            self.prices = market.bonds.prices(self._extended(repaid))
            self.limits = market.limits(self.prices)
            self._starts = borrowing_starts(market.family, self.limits, self._needs)
            move = np.maximum(self._starts, walk_away) - repaid
            # Interpolation between faces can make one threshold hop to and fro; shorter steps then bisect it
            hops = (move * last_move < 0) & (np.abs(move) > 0.5 * np.abs(last_move))
            damping[:], last_move[:] = np.where(hops, damping / 2, np.minimum(1.2 * damping, 1.0)), move
            return repaid + damping * move

        # Plain steps are monotone, so they stop at the equilibrium nearest to the start
        name = "the iteration on the refinancing thresholds"
        ratio = np.maximum(self._needs / self._typical_need, 0.03)
        scale = np.maximum(ratio, 1 / ratio) ** 2  # faces far from the debt due have little effect on it
        return fixed_point(
            update, self._repaid, tol=5 * self._tol, scale=scale, memory=0, max_iterations=_MAX_ITERATIONS, name=name
        )

    def _solve(self, walk_away: Array) -> Array:
        """Solve with shareholders defaulting below `walk_away`, and return where they would then choose to."""
        market, firm = self.market, self.market.firm
        self._repaid, threshold_history = self._thresholds(walk_away)
        repaid, samples = self._extended(self._repaid), Samples.even(market.family, self._starts, self.samples)
        defaults, needs = market.bonds.default_losses(repaid), self._needs[samples.face]
        self._spend(len(needs) * self._scanned * len(market.faces))
        shortlists = [(np.arange(len(needs)), Shortlist(market, self.prices, samples.places, needs))]

        def surplus() -> Array:
            return market.unlevered_at(samples.places) - self._needs[samples.face]

        def iterate(start: Array, tol: float) -> FixedPoint:
            flows, whole = samples.flows(repaid, self._growth), surplus() + self._needs[samples.face]

            def update(least: Array) -> Array:
                self._spend(self._entries + _OFFER_WORK * len(least) * self._scanned)
                self.losses = market.bonds.losses(defaults + (flows @ least).reshape(defaults.shape))
                for rows, shortlist in shortlists:
                    least[rows] = shortlist.least_loss(self.losses)
                return np.clip(least, 0.0, whole)

            return fixed_point(
                update, start, tol=tol, scale=self._sizes[samples.face], memory=12, max_iterations=_MAX_ITERATIONS
            )

        # Given the thresholds the values have one fixed point, and no loss is the start nearest to it
        least, early = iterate(np.zeros(len(needs)), _ROUGHLY)
        samples, least, added = self.sharpened(samples, least, self._needs)
        if added.any():
            extra = Shortlist(market, self.prices, samples.places[added], self._needs[samples.face[added]])
            shortlists = [(np.flatnonzero(~added), shortlists[0][1]), (np.flatnonzero(added), extra)]
        least, late = iterate(least, self._tol / self._rollovers)
        self.history = {"thresholds": threshold_history, "values": np.concatenate([early, late])}
        self.error = late[-1] * self._rollovers + threshold_history[-1] / 10  # a cell is under a tenth of a log
        return samples.first_above_zero(surplus() - least - firm.equity_cost)

    def sharpened(self, samples: Samples, least: Array, needs: Array) -> tuple[Samples, Array, Array]:
        """Add samples where the best bond changes branch, and equity kinks or jumps. Also says which are new."""
        sizes, added = needs + self.market.ladder.shift, np.zeros(len(least), dtype=bool)
        # Large faces are reached only after many refinancings, and so count for less
        allowed = _ROUGHNESS / self.samples**3 * sizes * np.maximum(needs / self._typical_need, 1.0) ** 2
        for _ in range(_HALVINGS):
            if not len(left := samples.rough(least, allowed, most=self.samples * len(needs) // 4)):
                break
            samples, new = samples.split(left)
            shortlist = Shortlist(self.market, self.prices, samples.places[new], needs[samples.face[new]])
            least = np.insert(least, left + 1, shortlist.least_loss(self.losses))
            added = np.insert(added, left + 1, True)
        return samples, least, added
