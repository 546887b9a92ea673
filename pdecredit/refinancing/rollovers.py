"""Paths of a firm that refinances each bond as it matures, and what they pay."""

from typing import ClassVar

import numpy as np

from pdecredit.arrays import Array
from pdecredit.problem.boundaries import CONTINUE, LOWER, STOP
from pdecredit.problem.menu import COUPON, FACE, MATURITY
from pdecredit.refinancing.axes import along
from pdecredit.refinancing.choice import best_bonds
from pdecredit.refinancing.equilibrium import Equilibrium
from pdecredit.simulation.ledger import accrue
from pdecredit.simulation.table import Table
from pdecredit.simulation.walk import Observer, Walk

_PRECISION = 5e-3


class Rollovers(Walk):
    """Each path has a bond of its own. The first, of the face `debt_due`, matures at once."""

    endings: ClassVar[dict[int, str]] = {CONTINUE: "none", LOWER: "lower", STOP: "repaid"}

    def __init__(
        self,
        table: Table,
        equilibrium: Equilibrium,
        debt_due: float,
        count: int,
        random: np.random.Generator,
        *,
        bridged: bool = True,
    ) -> None:
        super().__init__(table, count, random, bridged=bridged)
        self._equilibrium, self._market, self.issuer = equilibrium, equilibrium.market, equilibrium.market.issuer
        first = {FACE: debt_due, MATURITY: self.issuer.menu.maturity_range[1], COUPON: self.issuer.menu.coupons[0]}
        self.terms = {name: np.full(count, term, dtype=float) for name, term in first.items()}
        self.issues = np.zeros(count, dtype=np.int32)
        self.accounts: Accounts | None = None
        self._eventful, self._facings = True, [1] if (self._market.bonds.boundaries >= 0).any() else []

    def begin(self, observer: Observer | None = None) -> None:
        assert observer is None or isinstance(observer, Accounts)
        self.accounts = self.observer = observer
        self._mature(self.live, np.zeros(len(self.live)))
        self.live = self.live[self.side[self.live] == CONTINUE]

    def record(self) -> dict[str, Array]:
        bond = {"principal": self.terms[FACE], MATURITY: self.terms[MATURITY], COUPON: self.terms[COUPON]}
        known = {name: np.where(self.issues > 0, term, np.nan) for name, term in bond.items()}
        return super().record() | known | {"issues": self.issues}

    def read(self, claim: str, field: str, paths: Array, x: Array | None = None, **known: Array | float) -> Array:
        """A coefficient of the bond or its chooser, on each path."""
        terms = {name: term[paths] for name, term in self.terms.items()}
        table = self.issuer.read(claim, field, self.points(paths) if x is None else x, **terms, **known)
        whole = np.broadcast_to(table, (len(paths), len(self._leaving)))
        return whole[np.arange(len(paths)), self.regime[paths]]

    def _next_events(
        self, paths: Array, begin: Array, regime: Array, jump_rate: Array, remaining: Array
    ) -> tuple[Array, Array]:
        return super()._next_events(paths, begin, regime, jump_rate + 1 / self.terms[MATURITY][paths], remaining)

    def _switch_or_jump(self, paths: Array, jump_rate: Array, time: Array) -> None:
        others = self._switching(self.places(paths), self.regime[paths]).sum(axis=1) + jump_rate
        due = self._random.random(len(paths)) * (1 + others * self.terms[MATURITY][paths]) < 1
        if not due.all():
            super()._switch_or_jump(paths[~due], jump_rate[~due], time[~due])
        if due.any():
            self._mature(paths[due], time[due])

    def _mature(self, paths: Array, time: Array) -> None:
        """Each bond is refinanced, or else repaid for good, or else defaults."""
        issuer, count = self.issuer, len(paths)
        bonds = {name: np.zeros(count) for name in ("equity", "price", "shortfall", "principal", MATURITY, COUPON)}
        needs, rolled = np.zeros(count), np.isin(self.regime[paths], issuer.refinancing)
        for place, regime in enumerate(issuer.refinancing):
            if len(rows := np.flatnonzero(self.regime[paths] == regime)):
                needs[rows] = issuer.needs(self.terms[FACE][paths[rows]])[place]
                at = self._market.grid.position(self.points(paths[rows]))
                chosen = best_bonds(self._equilibrium, place, at, needs[rows], _PRECISION)
                for name, column in bonds.items():
                    column[rows] = chosen[name]
        repaid = self.read(issuer.equity, "at_repayment", paths, refinanced=bonds["equity"])
        pays = (bonds["shortfall"] == 0) & (repaid >= self.read(issuer.equity, "at_lower", paths))
        if self.accounts is not None and pays.any():
            surplus = (bonds["price"] - needs)[pays]
            self.accounts.repaid(paths[pays], rolled[pays], bonds["equity"][pays], surplus, time[pays])
        if not pays.all():
            self._stop(paths[~pays], np.full(count, LOWER)[~pays], time[~pays], by_diffusion=False)
        if self.accounts is not None:
            rolled &= self.accounts.factor[:, paths].any(axis=0)
        self.side[paths[pays & ~rolled]], self.stop_time[paths[pays & ~rolled]] = STOP, time[pays & ~rolled]
        if (rolled := rolled & pays).any():
            for name, term in self.terms.items():
                term[paths[rolled]] = bonds["principal" if name == FACE else name][rolled]
            self.issues[paths[rolled]] += 1
            self._restart(paths[rolled], self.points(paths[rolled]), time[rolled])

    def _land(self, paths: Array, x: Array, time: Array) -> None:
        """Once it never has to refinance again, a firm has its own bond's boundary of default."""
        super()._land(paths, x, time)
        market, closed = self._market, self.issuer.closed
        for place, regime in enumerate(closed if self._facings else ()):
            if len(rows := np.flatnonzero(self.regime[paths] == regime)):
                own, known = paths[rows], market.bonds.boundaries[place]
                levels = (market.grid.level(known) * (known >= 0))[market.coupons.searchsorted(self.terms[COUPON][own])]
                by_face = np.einsum("pm,pmf->pf", market.term_weights(np.log(self.terms[MATURITY][own])), levels)
                boundary = np.maximum(along(by_face, market.ladder.position(self.terms[FACE][own])), 0.0)
                self._walls[1][own], self._wall_sides[1][own] = self.setting.position(boundary), LOWER
                if (past := x[rows] <= boundary).any():
                    self._stop(own[past], np.full(past.sum(), LOWER), time[rows[past]], by_diffusion=False)


class Accounts:
    """What the chooser and the first new bond are `paid`, by (claim, path) and discounted by `factor`.

    At the first refinancing past the `horizon`, the chooser is given its solved value as the `tail`.
    """

    def __init__(self, walk: Rollovers, horizon: float) -> None:
        self._walk, self._names, self.horizon = walk, (walk.issuer.equity, walk.issuer.debt), horizon
        self.paid, self.tail = np.zeros((2, 2, len(walk.live)))
        self.factor = np.ones(self.paid.shape)

    def moved(self, paths: Array, regime: Array, begin: Array, end: Array, years: Array) -> None:
        walk = self._walk
        ends = [walk.setting.level(position) for position in (begin, end)]
        for row, name in enumerate(self._names):
            flow, rate = (np.add(*(walk.read(name, part, paths, x) for x in ends)) / 2 for part in ("flow", "discount"))
            accrue(self.paid[row], self.factor[row], paths, flow, rate, years)

    def pushed(self, paths: Array, regime: Array, side: int, excess: Array, by_diffusion: bool) -> None:
        raise AssertionError("a firm that refinances has no barrier")

    def stopped(self, paths: Array, side: int, by_diffusion: bool) -> None:
        for row, name in enumerate(self._names):
            self.paid[row, paths] += self.factor[row, paths] * self._walk.read(name, "at_lower", paths)
        self.factor[:, paths] = 0.0

    def repaid(self, paths: Array, rolled: Array, solved: Array, surplus: Array, time: Array) -> None:
        """Where the debt is `rolled` over, the chooser keeps a share of the refinanced firm, worth `solved` in all."""
        walk, (equity, debt), later = self._walk, self._names, self._walk.issues[paths] > 0
        if later.any():  # the debt that is due at the start is no part of either claim
            old, factor = paths[later], self.factor[:, paths[later]]
            paid, more = (walk.read(equity, "at_repayment", old, refinanced=value) for value in (0.0, 1.0))
            self.paid[:, old] += factor * [paid, walk.read(debt, "at_repayment", old)]
            self.factor[:, old] = factor * [(more - paid) * rolled[later], 0 * paid]
        last = later & (time >= self.horizon)
        self.paid[0, paths] += self.factor[0, paths] * surplus * ~last
        self.tail[0, paths] += self.factor[0, paths] * solved * last
        self.factor[0, paths[last]] = 0.0
