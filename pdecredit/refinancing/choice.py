"""Reading one equilibrium at any state: the best bond, the borrowing limit, the threshold, a given bond."""

import math
from collections.abc import Callable

import numpy as np

from pdecredit.arrays import Array
from pdecredit.refinancing.axes import along, lowest_between, stencil
from pdecredit.refinancing.bonds import Bonds
from pdecredit.refinancing.equilibrium import Equilibrium, Shortlist, borrowing_starts
from pdecredit.refinancing.market import FACE_WIDTH, Market, between_faces, offers, peaks, same_branch
from pdecredit.refinancing.samples import Samples

POLICIES = ("maturity", "principal", "coupon", "yield_spread", "strategic_spread")
_OTHERS = tuple(f"other_{name}" for name in POLICIES)
PRECISION = 1e-5  # in the log of the best maturity, unless less is asked for
_ZOOM = np.linspace(-1, 1, 9)


def _zoom(terms: Array, market: Market, cost: Callable[[Array], Array], precision: float = PRECISION) -> Array:
    """Narrow each of `terms` down to the least cost between its scanned neighbours.

    Costs may jump, so this only compares them.
    """
    step = np.diff(market.scan).max(initial=0.0)
    while step > precision:
        tried = np.clip(terms + step * _ZOOM, market.shortest, market.longest)
        terms, step = np.take_along_axis(tried, cost(tried).argmin(axis=-1)[..., None], -1), step * 2 / (len(_ZOOM) - 1)
    return terms


class _Firms:
    """Firms at some places that must each raise `need`, and the bonds open to them."""

    def __init__(self, equilibrium: Equilibrium, places: Array, need: float) -> None:
        self._equilibrium, self._market, self._places, self._need = equilibrium, equilibrium.market, places, need
        self._prices = self._market.at_places(equilibrium.prices, places)
        self._losses = self._market.at_places(equilibrium.losses, places)
        self._unlevered = self._market.unlevered_at(places)[:, None, None]

    def _priced(self, terms: Array) -> tuple[Array, Array, Array, Array]:
        """Each bond's position on the ladder, shortfall, loss, and the cost by which it is ranked."""
        market, needs = self._market, np.full(len(self._places), self._need)
        weights = market.term_weights(terms)
        position, shortfall = offers(weights @ self._prices, market.caps(self._places, terms), needs)
        first, face_weights = stencil(position, len(market.faces), FACE_WIDTH)
        window = np.take_along_axis(weights @ self._losses, first[..., None] + np.arange(FACE_WIDTH), -1)
        loss = between_faces(np.moveaxis(window, -1, 0), face_weights, position, first)
        # Ranking bonds that fall short by how far they do leads the search to a narrow range that does not
        return position, shortfall, loss, np.where(shortfall > 0, 10 * (self._unlevered + self._need) + shortfall, loss)

    def _zoomed(self, nodes: Array, precision: float) -> Array:
        return _zoom(self._market.scan[nodes], self._market, lambda terms: self._priced(terms)[-1], precision)

    def best_terms(self, precision: float) -> Array:
        """For each coupon, the best term on each of two branches."""
        position, shortfall, _, cost = self._priced(self._market.scan)
        best, second = _two_best(lowest_between(cost, same_branch(self._market, position, shortfall)))
        terms = self._zoomed(best, precision).repeat(2, axis=-1)
        if (rows := (second != best).any(axis=(1, 2))).any():
            terms[rows, :, 1:] = _Firms(self._equilibrium, self._places[rows], self._need)._zoomed(
                second[rows], precision
            )
        return terms

    def best_of(self, terms: Array, coupon: float | None = None) -> dict[str, Array]:
        """The best bond with these terms. `runner_up` is how much less the next gives, and `other_*` describe it."""
        market, firm = self._market, self._market.firm
        position, shortfall, loss, cost = self._priced(terms)
        if coupon is not None:
            cost = np.where(market.coupons[:, None] == coupon, cost, np.inf)
        weights, due_rate, face = market.term_weights(terms), np.exp(-terms), market.ladder.face(position)
        # A coupon alone may raise more than the need; the surplus goes to shareholders
        price = np.maximum(self._need, np.where(position == 0, (weights @ self._prices)[..., 0], 0.0))
        liquid = along(weights @ market.at_places(market.bonds.liquid_price, self._places), position, FACE_WIDTH)
        always_repaid = liquid + due_rate * face / (firm.rate + due_rate + firm.switch_rate)
        promise = market.coupons[:, None] + due_rate * face
        bonds = {
            "maturity": np.clip(np.exp(terms), firm.maturity_range[0], firm.maturity_range[1]),
            "principal": face,
            "coupon": market.coupons[:, None] + 0 * face,
            "yield_spread": promise / price - due_rate - firm.rate,
            "strategic_spread": promise / np.maximum(always_repaid, price) - due_rate - firm.rate,
            "equity": np.maximum(self._unlevered - self._need - loss, 0.0),
            "shortfall": shortfall,
        }
        rows, flat = np.arange(len(cost)), cost.reshape(len(cost), -1)
        best, second = flat.argsort(axis=1, kind="stable")[:, :2].T
        found = {name: table.reshape(flat.shape)[rows, best] for name, table in bonds.items()}
        found |= {f"other_{name}": bonds[name].reshape(flat.shape)[rows, second] for name in POLICIES}
        return found | {"runner_up": flat[rows, second] - flat[rows, best]}


class Reader:
    def __init__(self, equilibrium: Equilibrium) -> None:
        self.equilibrium, self.market = equilibrium, equilibrium.market
        self.firm, self.family = self.market.firm, self.market.family
        self._thresholds: dict[float, float] = {}
        self._last_choice: tuple[object, dict[str, Array]] = None, {}

    def borrowing_limit(self, x: Array) -> Array:
        places, parts = self.family._position(x), self.market.chunks(len(x), len(self.market.scan))
        return np.concatenate([x[:0], *(self._limit(places[part]) for part in parts)])

    def _limit(self, places: Array) -> Array:
        market = self.market
        prices = market.at_places(self.equilibrium.prices, places)

        def cost(terms: Array) -> Array:
            return -peaks(market.term_weights(terms) @ prices, market.caps(places, terms))[1]

        best = _zoom(market.scan[cost(market.scan).argmin(axis=-1)[..., None]], market, cost, precision=1e-3)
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
            firms = _Firms(self.equilibrium, np.array([at]), need)
            return float(firms.best_of(firms.best_terms(PRECISION))["equity"][0]) - self.firm.equity_cost

        if self.firm.equity_cost and net_equity(lowest) < 0:
            from scipy.optimize import brentq

            if net_equity(top) < 0:
                return math.inf
            lowest = brentq(net_equity, lowest, top, xtol=1e-5)
        if lowest > 0:
            return float(family._level(lowest))
        # Below the grid the limit is straight in the state
        slope = max((limits[1] - limits[0]) / (family.x[1] - family.x[0]), 1e-300)
        return float(np.clip(family.x[0] - (limits[0] - need) / slope, 0.0, family.x[0]))

    def choose(
        self,
        x: Array,
        debt_due: float,
        maturity: float | None = None,
        coupon: float | None = None,
        precision: float = PRECISION,
    ) -> dict[str, Array]:
        """Equity and the best bond. Near the threshold, `if_refinanced` is equity on its upper side."""
        if (asked := (x.tobytes(), debt_due, maturity, coupon, precision)) == self._last_choice[0]:
            return self._last_choice[1]
        need, threshold = debt_due + self.firm.issue_cost, self.threshold(debt_due)
        found = {name: np.zeros(len(x)) for name in ("equity", "shortfall", "runner_up", *POLICIES, *_OTHERS)}
        wanted = np.flatnonzero(x >= 0.9 * threshold)
        for part in self.market.chunks(len(wanted), len(self.market.scan)):
            firms = _Firms(self.equilibrium, self.family._position(x[wanted[part]]), need)
            shape = len(wanted[part]), len(self.market.coupons), 2
            terms = firms.best_terms(precision) if maturity is None else np.full(shape, math.log(maturity))
            for name, values in firms.best_of(terms, coupon).items():
                found[name][wanted[part]] = values
        refinanced = x >= threshold
        if maturity is not None or coupon is not None:
            refinanced &= (found["shortfall"] == 0) & (found["equity"] >= self.firm.equity_cost)
        found["if_refinanced"] = found["equity"]
        for name in ("equity", *POLICIES):
            found[name] = np.where(refinanced, found[name], 0.0 if name == "equity" else np.nan)
        self._last_choice = asked, found
        return found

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
