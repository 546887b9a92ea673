"""Reading one equilibrium at any state: the best bond, the borrowing limit, the threshold, a given bond."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pdecredit.arrays import Array
from pdecredit.refinancing.axes import along, lowest_between, stencil
from pdecredit.refinancing.bonds import Bonds
from pdecredit.refinancing.equilibrium import Equilibrium, Issues, borrowing_starts
from pdecredit.refinancing.market import FACE_WIDTH, Market, between_faces, offers, peaks, same_branch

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


class Firms:
    """Firms in one regime, at some places, that must each raise a need; and the bonds open to them."""

    def __init__(self, equilibrium: Equilibrium, regime: int, places: Array, needs: Array | float) -> None:
        self._equilibrium, self._market, self._regime, self._places = equilibrium, equilibrium.market, regime, places
        self._needs = np.zeros((len(places), 1, 1)) + np.reshape(needs, (-1, 1, 1))
        self._prices = self._market.at_places(equilibrium.prices[regime], places)
        self._losses = self._market.at_places(equilibrium.losses[regime], places)
        self._unlevered = self._market.unlevered_at(regime, places)[:, None, None]

    def _priced(self, terms: Array) -> tuple[Array, Array, Array, Array]:
        """Each bond's position on the ladder, shortfall, loss, and the cost by which it is ranked."""
        market, weights = self._market, self._market.term_weights(terms)
        caps = market.caps(self._regime, self._places, terms)
        position, shortfall = offers(weights @ self._prices, caps, self._needs[:, 0, 0])
        first, face_weights = stencil(position, len(market.faces), FACE_WIDTH)
        window = np.take_along_axis(weights @ self._losses, first[..., None] + np.arange(FACE_WIDTH), -1)
        loss = between_faces(np.moveaxis(window, -1, 0), face_weights, position, first)
        # Ranking bonds that fall short by how far they do leads the search to a narrow range that does not
        barred = 10 * (np.abs(self._unlevered) + self._needs) + shortfall
        return position, shortfall, loss, np.where(shortfall > 0, barred, loss)

    def _zoomed(self, nodes: Array, precision: float) -> Array:
        return _zoom(self._market.scan[nodes], self._market, lambda terms: self._priced(terms)[-1], precision)

    def best_terms(self, precision: float) -> Array:
        """For each coupon, the best term on each of two branches."""
        position, shortfall, _, cost = self._priced(self._market.scan)
        best, second = _two_best(lowest_between(cost, same_branch(self._market, position, shortfall)))
        terms = self._zoomed(best, precision).repeat(2, axis=-1)
        if (rows := (second != best).any(axis=(1, 2))).any():
            others = Firms(self._equilibrium, self._regime, self._places[rows], self._needs[rows])
            terms[rows, :, 1:] = others._zoomed(second[rows], precision)
        return terms

    def best_of(self, terms: Array, coupon: float | None = None) -> dict[str, Array]:
        """The best bond with these terms. `runner_up` is how much less the next gives, and `other_*` describe it."""
        market, regime = self._market, self._regime
        position, shortfall, loss, cost = self._priced(terms)
        if coupon is not None:
            cost = np.where(market.coupons[:, None] == coupon, cost, np.inf)
        weights, due_rate, face = market.term_weights(terms), np.exp(-terms), market.ladder.face(position)
        # A coupon alone may raise more than the need; the surplus goes to shareholders
        price = np.maximum(self._needs, np.where(position == 0, (weights @ self._prices)[..., 0], 0.0))
        always_repaid = weights @ market.at_places(market.bonds.always_repaid[regime], self._places)
        riskless = (weights @ market.at_places(market.bonds.riskless_yields[regime], self._places))[..., 0]
        promise = market.coupons[:, None] + due_rate * face
        bonds = {
            "maturity": np.clip(np.exp(terms), *market.issuer.menu.maturity_range),
            "principal": face,
            "coupon": market.coupons[:, None] + 0 * face,
            "yield_spread": promise / price - due_rate - riskless,
            "strategic_spread": promise / np.maximum(along(always_repaid, position, FACE_WIDTH), price)
            - due_rate
            - riskless,
            "equity": np.maximum(self._unlevered - self._needs - loss, 0.0),
            "price": price,
            "shortfall": shortfall,
        }
        rows, flat = np.arange(len(cost)), cost.reshape(len(cost), -1)
        best, second = flat.argsort(axis=1, kind="stable")[:, :2].T
        found = {name: table.reshape(flat.shape)[rows, best] for name, table in bonds.items()}
        found |= {f"other_{name}": bonds[name].reshape(flat.shape)[rows, second] for name in POLICIES}
        return found | {"runner_up": flat[rows, second] - flat[rows, best]}


def best_bonds(
    equilibrium: Equilibrium, regime: int, places: Array, needs: Array, precision: float
) -> dict[str, Array]:
    """The best bond for each of many firms, some of which may be alike."""
    market, found = equilibrium.market, []
    (places, needs), alike = np.unique([places, needs], axis=1, return_inverse=True)
    for part in market.chunks(len(places), len(market.scan)):
        firms = Firms(equilibrium, regime, places[part], needs[part])
        found.append(firms.best_of(firms.best_terms(precision)))
    return {name: np.concatenate([each[name] for each in found])[alike.ravel()] for name in found[0]}


class Reader:
    """One equilibrium in one of the regimes that refinance."""

    def __init__(self, equilibrium: Equilibrium, regime: int) -> None:
        self.equilibrium, self.market, self.regime = equilibrium, equilibrium.market, regime
        self.grid, self._issuer = self.market.grid, self.market.issuer
        self._thresholds: dict[float, float] = {}
        self._last_choice: tuple[object, dict[str, Array]] = None, {}

    def need(self, debt_due: float) -> float:
        return float(self._issuer.needs(debt_due)[self.regime])

    def gain(self, x: Array, debt_due: Array | float, equity: Array) -> Array:
        """How much the chooser prefers refinancing to default, if it would then be worth `equity`."""
        return self._issuer.gain_from_repaying(x, self._issuer.refinancing[self.regime], debt_due, equity)

    def borrowing_limit(self, x: Array) -> Array:
        places, parts = self.grid.position(x), self.market.chunks(len(x), len(self.market.scan))
        return np.concatenate([x[:0], *(self._limit(places[part]) for part in parts)])

    def _limit(self, places: Array) -> Array:
        market = self.market
        prices = market.at_places(self.equilibrium.prices[self.regime], places)

        def cost(terms: Array) -> Array:
            return -peaks(market.term_weights(terms) @ prices, market.caps(self.regime, places, terms))[1]

        best = _zoom(market.scan[cost(market.scan).argmin(axis=-1)[..., None]], market, cost, precision=1e-3)
        return -cost(best).min(axis=(1, 2))

    def threshold(self, debt_due: float) -> float:
        """The lowest state at which the debt is refinanced: 0 if all on the grid are, inf if none is."""
        if debt_due not in self._thresholds:
            self._thresholds[debt_due] = self._threshold(debt_due)
        return self._thresholds[debt_due]

    def _threshold(self, debt_due: float) -> float:
        grid, need, top = self.grid, self.need(debt_due), self.grid.top
        limits = self.equilibrium.limits[self.regime]
        place = borrowing_starts(grid, limits, np.array([need]))
        if place[0] >= top:
            return math.inf
        if place[0] > 0:
            slope = limits[int(place[0]) + 1] - limits[int(place[0])]
            for _ in range(2):  # the nodes' limits come from scanned maturities, and are a little low
                place = np.clip(place + np.clip((need - self._limit(place)) / slope, -1, 1), 0, top)
        lowest = float(max(place[0], 0.0))

        def net_equity(at: float) -> float:
            firms = Firms(self.equilibrium, self.regime, places := np.array([at]), need)
            equity = firms.best_of(firms.best_terms(PRECISION))["equity"]
            return float(self.gain(self.market.states(places), debt_due, equity)[0])

        if self.market.bonds.may_walk_away and net_equity(lowest) < 0:
            from scipy.optimize import brentq

            if net_equity(top) < 0:
                return math.inf
            lowest = brentq(net_equity, lowest, top, xtol=1e-5)
        if lowest > 0:
            return float(grid.level(lowest))
        # Below the grid the limit is straight in the state
        slope = max((limits[1] - limits[0]) / (grid.x[1] - grid.x[0]), 1e-300)
        return float(np.clip(grid.x[0] - (limits[0] - need) / slope, 0.0, grid.x[0]))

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
        need, threshold = self.need(debt_due), self.threshold(debt_due)
        found = {name: np.zeros(len(x)) for name in ("equity", "price", "shortfall", "runner_up", *POLICIES, *_OTHERS)}
        wanted = np.flatnonzero(x >= 0.9 * threshold)
        for part in self.market.chunks(len(wanted), len(self.market.scan)):
            firms = Firms(self.equilibrium, self.regime, self.grid.position(x[wanted[part]]), need)
            shape = len(wanted[part]), len(self.market.coupons), 2
            terms = firms.best_terms(precision) if maturity is None else np.full(shape, math.log(maturity))
            for name, values in firms.best_of(terms, coupon).items():
                found[name][wanted[part]] = values
        refinanced = x >= threshold
        if maturity is not None or coupon is not None:
            refinanced &= (found["shortfall"] == 0) & (self.gain(x, debt_due, found["equity"]) >= 0)
        found["if_refinanced"] = found["equity"]
        for name in ("equity", *POLICIES):
            found[name] = np.where(refinanced, found[name], 0.0 if name == "equity" else np.nan)
        self._last_choice = asked, found
        return found


def bond_values(readers: Sequence[Reader], x: Array, coupon: float, maturity: float, face: float) -> dict[str, Array]:
    """Equity and debt by (regime, state) with a given bond outstanding, which is refinanced optimally at maturity."""
    equilibrium, grid, later = readers[0].equilibrium, readers[0].grid, []
    repaid = grid.position([[reader.threshold(face)] for reader in readers])
    for regime, reader in enumerate(readers):
        need = np.array([reader.need(face)])
        issues = Issues(equilibrium, regime, borrowing_starts(grid, equilibrium.limits[regime], need), need)
        issues.least = issues.least_loss()
        issues.sharpen()
        later.append(issues.flows(repaid[regime], np.ones(1)) @ issues.least)
    bonds = Bonds(ground := equilibrium.market.ground, *np.array([[coupon], [maturity], [face]]))
    debt = bonds.prices(repaid)
    loss = bonds.first_losses(repaid, debt) + bonds.later_losses(np.array(later).T[..., None])
    debt, loss = (table.reshape(len(readers), -1).T for table in (debt, loss))
    found = {"equity": ground.unlevered - debt - loss, "debt": debt}
    return {name: grid.stencils.interpolate(table, x).T for name, table in found.items()}


def _two_best(costs: Array) -> list[Array]:
    """The lowest node of the last axis, and the lowest other local minimum (the same node if there is none)."""
    padded = np.pad(costs, [(0, 0), (0, 0), (1, 1)], constant_values=np.inf)
    best = costs.argmin(axis=-1)[..., None]
    others = (costs <= padded[..., :-2]) & (costs <= padded[..., 2:]) & (np.abs(np.arange(costs.shape[-1]) - best) > 1)
    second = np.where(others, costs, np.inf).argmin(axis=-1)[..., None]
    return [best, np.where(others.any(axis=-1, keepdims=True), second, best)]
