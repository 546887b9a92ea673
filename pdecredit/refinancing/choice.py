"""Reading one equilibrium at any state: the best bond, the borrowing limit, the threshold, a given bond."""

import math
from collections.abc import Callable

import numpy as np

from pdecredit.arrays import Array
from pdecredit.refinancing.axes import along, lowest_between, stencil
from pdecredit.refinancing.bonds import Bonds
from pdecredit.refinancing.equilibrium import Equilibrium, Shortlist, borrowing_starts
from pdecredit.refinancing.market import FACE_WIDTH, between_faces, offers, peaks, same_branch
from pdecredit.refinancing.samples import Samples

POLICIES = ("maturity", "principal", "coupon", "yield_spread", "strategic_spread")
_OTHERS = tuple(f"other_{name}" for name in POLICIES)
_ZOOM = np.linspace(-1, 1, 17)
_ZOOMS = 5


def _zoom(terms: Array, step: float, ends: tuple[float, float], cost: Callable[[Array], Array]) -> Array:
    """Narrow each of `terms` down to the least cost within `step` of it. Costs may jump, so this only compares."""
    for _ in range(_ZOOMS if step else 0):
        tried = np.clip(terms + step * _ZOOM, *ends)
        terms, step = np.take_along_axis(tried, cost(tried).argmin(axis=-1)[..., None], -1), step * 2 / (len(_ZOOM) - 1)
    return terms


class Reader:
    def __init__(self, equilibrium: Equilibrium) -> None:
        self.equilibrium, self.market = equilibrium, equilibrium.market
        self.firm, self.family = self.market.firm, self.market.family
        self._ends = self.market.shortest, self.market.longest
        self._step = float(np.diff(self.market.scan).max(initial=0.0))
        self._thresholds: dict[float, float] = {}

    def borrowing_limit(self, x: Array) -> Array:
        places, parts = self.family._position(x), self.market.chunks(len(x), len(self.market.scan))
        return np.concatenate([x[:0], *(self._limit(places[part]) for part in parts)])

    def _limit(self, places: Array) -> Array:
        market = self.market
        prices = market.at_places(self.equilibrium.prices, places)

        def cost(terms: Array) -> Array:
            return -peaks(market.term_weights(terms) @ prices, market.caps(places, terms))[1]

        best = _zoom(market.scan[cost(market.scan).argmin(axis=-1)[..., None]], self._step, self._ends, cost)
        return -cost(best).min(axis=(1, 2))

    def threshold(self, debt_due: float) -> float:
        """The lowest state at which the debt is refinanced: 0 if all on the grid are, inf if none is."""
        if debt_due not in self._thresholds:
            self._thresholds[debt_due] = self._threshold(debt_due)
        return self._thresholds[debt_due]

    def _threshold(self, debt_due: float) -> float:
        family, need, top = self.family, debt_due + self.firm.issue_cost, len(self.family.x) - 1
        limits = self.equilibrium.limits
        place = borrowing_starts(family, limits, np.array([need]))
        if place[0] >= top:
            return math.inf
        if place[0] > 0:
            slope = limits[int(place[0]) + 1] - limits[int(place[0])]
            for _ in range(2):  # the nodes' limits come from scanned maturities, and are a little low
                place = np.clip(place + np.clip((need - self._limit(place)) / slope, -1, 1), 0, top)
        lowest = float(max(place[0], 0.0))

        def net_equity(at: float) -> float:
            return float(self._choose(np.array([at]), need)["equity"][0]) - self.firm.equity_cost

        if self.firm.equity_cost and net_equity(lowest) < 0:
            from scipy.optimize import brentq

            if net_equity(top) < 0:
                return math.inf
            lowest = brentq(net_equity, lowest, top, xtol=1e-7)
        if lowest > 0:
            return float(family._level(lowest))
        # Below the grid the limit is straight in the state
        slope = max((limits[1] - limits[0]) / (family.x[1] - family.x[0]), 1e-300)
        return float(np.clip(family.x[0] - (limits[0] - need) / slope, 0.0, family.x[0]))

    def choose(
        self, x: Array, debt_due: float, maturity: float | None = None, coupon: float | None = None
    ) -> dict[str, Array]:
        """Equity and the best bond. `runner_up` is how much less the next distinct bond gives, and `other_*` is it."""
        places, need = self.family._position(x), debt_due + self.firm.issue_cost
        if not len(x):
            return dict.fromkeys(["equity", "if_refinanced", "runner_up", *POLICIES, *_OTHERS], x)
        parts = [
            self._choose(places[part], need, maturity, coupon)
            for part in self.market.chunks(len(x), len(self.market.scan))
        ]
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        refinanced = x >= self.threshold(debt_due)
        if maturity is not None or coupon is not None:
            refinanced &= (found["shortfall"] == 0) & (found["equity"] >= self.firm.equity_cost)
        found["equity"] = np.maximum(found["equity"], 0.0)
        found["if_refinanced"] = found["equity"]
        for name in ("equity", *POLICIES):
            found[name] = np.where(refinanced, found[name], 0.0 if name == "equity" else np.nan)
        return found

    def _choose(
        self, places: Array, need: float, maturity: float | None = None, coupon: float | None = None
    ) -> dict[str, Array]:
        market, firm, needs = self.market, self.firm, np.full(len(places), need)
        prices, losses = (
            market.at_places(table, places) for table in (self.equilibrium.prices, self.equilibrium.losses)
        )
        unlevered = market.at_places(market.unlevered.illiquid, places)
        barred = 10 * (unlevered[:, None, None] + need)

        def priced(terms: Array) -> tuple[Array, Array, Array]:
            weights = market.term_weights(terms)
            position, shortfall = offers(weights @ prices, market.caps(places, terms), needs)
            first, face_weights = stencil(position, len(market.faces), FACE_WIDTH)
            window = np.take_along_axis(weights @ losses, first[..., None] + np.arange(FACE_WIDTH), -1)
            return position, shortfall, between_faces(np.moveaxis(window, -1, 0), face_weights, position, first)

        def ranked(shortfall: Array, loss: Array) -> Array:
            return np.where(shortfall > 0, barred + shortfall, loss)  # leads the search to a narrow feasible range

        if maturity is None:
            position, shortfall, loss = priced(market.scan)
            starts = _two_best(lowest_between(ranked(shortfall, loss), same_branch(market, position, shortfall)))
            terms = np.concatenate(
                [
                    _zoom(market.scan[start], self._step, self._ends, lambda tried: ranked(*priced(tried)[1:]))
                    for start in starts
                ],
                axis=-1,
            )
        else:
            terms = np.full((len(places), len(market.coupons), 2), math.log(maturity))
        position, shortfall, loss = priced(terms)
        cost = ranked(shortfall, loss)
        if coupon is not None:
            cost = np.where(market.coupons[:, None] == coupon, cost, np.inf)
        weights, due_rate, face = market.term_weights(terms), np.exp(-terms), market.ladder.face(position)
        # A coupon alone may raise more than the need; the surplus goes to shareholders
        price = np.maximum(need, np.where(position == 0, (weights @ prices)[..., 0], 0.0))
        liquid = along(weights @ market.at_places(market.bonds.liquid_price, places), position, FACE_WIDTH)
        always_repaid = liquid + due_rate * face / (firm.rate + due_rate + firm.switch_rate)
        promise = market.coupons[:, None] + due_rate * face
        bonds = {
            "maturity": np.clip(np.exp(terms), *firm.maturity_range),
            "principal": face,
            "coupon": market.coupons[:, None] + 0 * face,
            "yield_spread": promise / price - due_rate - firm.rate,
            "strategic_spread": promise / np.maximum(always_repaid, price) - due_rate - firm.rate,
            "equity": unlevered[:, None, None] - need - loss,
            "shortfall": shortfall,
        }
        rows, flat = np.arange(len(places)), cost.reshape(len(places), -1)
        best, second = flat.argsort(axis=1, kind="stable")[:, :2].T
        found = {name: table.reshape(flat.shape)[rows, best] for name, table in bonds.items()}
        found |= {f"other_{name}": bonds[name].reshape(flat.shape)[rows, second] for name in POLICIES}
        return found | {"runner_up": flat[rows, second] - flat[rows, best]}

    def bond(self, x: Array, coupon: float, maturity: float, principal: float) -> dict[str, Array]:
        """Equity and debt with a given bond outstanding, which is refinanced optimally when it matures."""
        market, family, equilibrium = self.market, self.family, self.equilibrium
        need = np.array([principal + self.firm.issue_cost])
        samples = Samples.even(family, borrowing_starts(family, equilibrium.limits, need), equilibrium.samples)
        shortlist = Shortlist(market, equilibrium.prices, samples.places, need[samples.face])
        samples, least, _ = equilibrium.sharpened(samples, shortlist.least_loss(equilibrium.losses), need)
        repaid = family._position([self.threshold(principal)])
        later = samples.flows(repaid, np.ones(1)) @ least
        bonds = Bonds(self.firm, family, market.unlevered, *np.array([[coupon], [maturity], [principal]]))
        debt, loss = bonds.prices(repaid).ravel(), bonds.losses(bonds.default_losses(repaid) + later[:, None]).ravel()
        return {"equity": family.read(market.unlevered.illiquid - debt - loss, x), "debt": family.read(debt, x)}


def _two_best(costs: Array) -> list[Array]:
    """The lowest node of the last axis, and the lowest other local minimum (the same node if there is none)."""
    padded = np.pad(costs, [(0, 0), (0, 0), (1, 1)], constant_values=np.inf)
    best = costs.argmin(axis=-1)[..., None]
    others = (costs <= padded[..., :-2]) & (costs <= padded[..., 2:]) & (np.abs(np.arange(costs.shape[-1]) - best) > 1)
    second = np.where(others, costs, np.inf).argmin(axis=-1)[..., None]
    return [best, np.where(others.any(axis=-1, keepdims=True), second, best)]
