"""The values of a set of bonds, given where each is refinanced and at what loss."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.refinancing.axes import first_zero
from pdecredit.refinancing.ground import Ground

_SLIGHT = 1e-7  # of a bond's size: a smaller loss from not defaulting is the grid's own error


class _Terms(NamedTuple):
    """One claim's coefficients, by (node, regime, coupon, maturity, face). `repaid` leaves out any refinanced value."""

    discount: Array
    flow: Array
    repaid: Array
    defaulted: Array


class Bonds:
    """Every mix of coupon, maturity and face. Results are by (refinancing regime, node, coupon, maturity, face).

    Whatever does not depend on later choices is solved once. `solvent` holds the position above which each bond is
    repaid with no refinancing, by (regime, face); `boundaries` that of default before maturity, by (closed regime,
    coupon, maturity, face).
    """

    def __init__(self, ground: Ground, coupons: Array, maturities: Array, faces: Array) -> None:
        self.ground, self.coupons, self.faces, self.due_rates = ground, coupons, faces, 1 / maturities
        issuer, grid = self._issuer, self._grid = ground.issuer, ground.grid
        self._terms = {"coupon": coupons[:, None, None], "maturity": maturities[:, None], "face": faces}
        self._debt, self._equity = self._coefficients(issuer.debt), self._coefficients(issuer.equity, refinanced=0.0)
        self.needs, self._renewal = issuer.needs(faces), self._renewed()
        gains = self._by_face(self._equity.repaid - self._equity.defaulted)
        self.may_walk_away = bool(min(gains[:, issuer.refinancing].min(), self._equity.flow.min()) < 0)
        self.solvent = self._solvent(gains)
        self._check_it_can_pay()
        self.boundaries = np.full((len(issuer.closed), len(coupons), len(maturities), len(faces)), -self._grid.outside)
        self._unpaid_debt, self._unpaid_equity = self._never_refinanced(grid.step(self.solvent)[:, :, None, None])

    @property
    def size(self) -> int:
        return self._unpaid_debt.size

    def prices(self, repaid: Array) -> Array:
        """When each face is refinanced above the positions `repaid`, by (refinancing regime, face)."""
        gain = _of(self._debt.repaid - self._debt.defaulted, self._issuer.refinancing)
        return self._unpaid_debt + self._at_maturity(self._debt, self._grid.step(repaid)[:, :, None, None] * gain)

    def first_losses(self, repaid: Array, prices: Array) -> Array:
        """The losses if the next bond had none."""
        unlevered, regimes = self.ground.unlevered, self._issuer.refinancing
        renewed = self._renewal * (unlevered[:, :, None] - self.needs)[:, :, None, None]
        gain = _of(self._equity.repaid - self._equity.defaulted, regimes) + renewed
        equity = self._unpaid_equity + self._at_maturity(self._equity, self._grid.step(repaid)[:, :, None, None] * gain)
        return unlevered.T[:, :, None, None, None] - prices - equity

    def later_losses(self, flows: Array) -> Array:
        """What the next bond's loss adds to those, given it as flows by (node, refinancing regime, face)."""
        return self._at_maturity(self._equity, self._renewal * flows[:, :, None, None])

    @cached_property
    def always_repaid(self) -> Array:
        """The prices if every bond could be refinanced."""
        return self.prices(np.full(self.needs.shape, -self._grid.outside))

    @cached_property
    def riskless_yields(self) -> Array:
        """Those of bonds that never default, at the chooser's discount rate, with one coupon and one face."""
        (opened, closed), found = (self.ground.chains.open, self.ground.chains.closed), []
        for place, due in enumerate(self.due_rates):
            flow = np.ones((1, 1))
            if closed is not None:
                flow = flow + opened.inflow(
                    closed, closed.solve(self._discount(self._equity, closed.regimes, place), flow)
                )
            found.append(1 / opened.solve(self._discount(self._equity, opened.regimes, place), flow) - due)
        return np.stack(found, axis=-1).swapaxes(0, 1)[: len(self.needs), :, None, :, None]

    def _coefficients(self, name: str, **known: float) -> _Terms:
        found = _Terms(
            self._read(name, "discount"),
            self._read(name, "flow"),
            self._read(name, "at_repayment", **known),
            self._read(name, "at_lower"),
        )
        if found.discount.shape[2] > 1 or found.discount.shape[4] > 1:
            raise InputError(f"the discount of {name!r} may read s.maturity, but not s.face or s.coupon")
        if not (found.discount + self.due_rates[:, None] > 0).all():
            raise InputError(f"the discount of {name!r} must be above minus the rate at which a bond matures")
        return found

    def _read(self, name: str, field: str, **known: float) -> Array:
        table = self._issuer.read(name, field, self._grid.x[:, None, None, None], **self._terms, **known)
        return np.ascontiguousarray(np.moveaxis(table, -1, 1))

    def _renewed(self) -> Array:
        """The share of its refinanced value that the chooser gets at a repayment, in the refinancing regimes."""
        issuer, unit = self._issuer, float(np.abs(self._equity.repaid).max() + self.faces.max()) or 1.0
        shares = [
            (self._read(issuer.equity, "at_repayment", refinanced=value) - self._equity.repaid) / value
            for value in (unit, 1e-3 * unit)
        ]
        share, elsewhere = self._by_face(shares[0]), [*issuer.open[len(issuer.refinancing) :], *issuer.closed]
        if np.abs(shares[0] - shares[1]).max() > 1e-9 or not (share[:, issuer.refinancing] > 0).all():
            raise InputError(
                f"the at_repayment of {issuer.equity!r} must rise in a straight line with s.refinanced, in each regime "
                "of the menu. Leave out any maximum with 0: it defaults if that is better"
            )
        if share[:, elsewhere].any():
            raise InputError(f"the at_repayment of {issuer.equity!r} reads s.refinanced outside the menu's regimes")
        return share[:, issuer.refinancing, None, None]

    def _by_face(self, table: Array) -> Array:
        """One of the chooser's payoffs at maturity, by (node, regime, face)."""
        if np.ptp(table, axis=(2, 3)).any():
            raise InputError(f"the payoffs of {self._issuer.equity!r} may read s.face, but not s.maturity or s.coupon")
        return np.broadcast_to(
            table[:, :, 0, 0], (len(self._grid.x), len(self._issuer.problem.regimes), len(self.faces))
        )

    def _solvent(self, gains: Array) -> Array:
        solvent = self._grid.clipped(first_zero(np.moveaxis(gains, 0, -1)))
        tied = (gains == 0) & (self.faces > 0)
        if np.delete(tied[1:] & tied[:-1], self._issuer.refinancing, axis=1).any():
            raise InputError(
                f"{self._issuer.equity!r} gains as much by repaying as by defaulting over a range of states. Leave out "
                "any maximum with 0 from its at_repayment: it defaults if that is better"
            )
        solvent[self._issuer.refinancing] = self._grid.top + self._grid.outside
        if ((gains < -_SLIGHT * self.faces) & (np.arange(len(gains))[:, None, None] > solvent + 1)).any():
            raise InputError(f"{self._issuer.equity!r} must prefer repayment to default at all states above some level")
        return solvent

    def _check_it_can_pay(self) -> None:
        issuer = self._issuer
        if issuer.problem.lower is None:
            return
        flow, defaulted = (_of(table, issuer.open) for table in (self._equity.flow, self._equity.defaulted))
        if flow.min() < -1e-12 * self.coupons.max() or defaulted.any():
            raise InputError(
                f"{issuer.equity!r} might default early while it still has to refinance, which is not handled. In "
                "those regimes its at_lower must be 0 and its flow not negative: is a coupon more than it can pay?"
            )

    def _never_refinanced(self, solvent: Array) -> tuple[Array, Array]:
        """Debt and equity if every bond that has to be refinanced defaults."""
        opened, closed, claims = self.ground.chains.open, self.ground.chains.closed, (self._debt, self._equity)
        paid = [claim.defaulted + solvent * (claim.repaid - claim.defaulted) for claim in claims]
        found = np.empty((2, len(self.needs), len(self._grid.x), *self.boundaries.shape[1:]))

        def flow(k: int, regimes: Sequence[int], place: int) -> Array:
            return _of(claims[k].flow, regimes, place) + self.due_rates[place] * _of(paid[k], regimes, place)

        for place in range(len(self.due_rates)):
            inflows: list[Array | float] = [0.0, 0.0]
            if closed is not None:
                discounts = [self._discount(claim, closed.regimes, place) for claim in claims]
                values = [closed.solve(discounts[k], flow(k, closed.regimes, place)) for k in range(2)]
                inflows = [opened.inflow(closed, each) for each in self._defaulting(values, discounts, place)]
            for k, claim in enumerate(claims):
                solved = opened.solve(
                    self._discount(claim, opened.regimes, place), flow(k, opened.regimes, place) + inflows[k]
                )
                found[k, :, :, :, place] = solved.swapaxes(0, 1)[: len(self.needs)]
        return found[0], found[1]

    def _defaulting(self, values: list[Array], discounts: list[Array], place: int) -> list[Array]:
        """Debt and equity in the closed regimes, once the chooser may default before maturity."""
        closed, shape = self.ground.chains.closed, (*values[0].shape[:2], len(self.coupons), len(self.faces))
        assert closed is not None
        payoffs = [np.broadcast_to(_of(c.defaulted, closed.regimes, place), shape) for c in (self._debt, self._equity)]
        if self._issuer.problem.lower is None or not (
            _of(self._equity.flow, closed.regimes, place).min() < 0 or payoffs[1].any()
        ):
            return values
        risky = (values[1] - payoffs[1] < -_SLIGHT * (self.faces + self.coupons.max())).any(axis=(0, 1, 3))
        values, boundary = [np.array(np.broadcast_to(each, shape)) for each in values], None
        for k in (1, 0) if risky.any() else ():
            values[k][:, :, risky], boundary = closed.stopped(
                discounts[k], values[k][:, :, risky], payoffs[k][:, :, risky], boundary
            )
            self.boundaries[:, risky, place] = boundary
        return values

    def _discount(self, claim: _Terms, regimes: Sequence[int], place: int) -> Array:
        return _of(claim.discount, regimes, place)[:, :, 0, 0] + self.due_rates[place]

    def _at_maturity(self, claim: _Terms, payoff: Array) -> Array:
        """The value of a payoff that is made if the bond matures in a refinancing regime."""
        opened, count = self.ground.chains.open, len(self.needs)
        if len(opened.regimes) > count:
            payoff = np.pad(payoff, [(0, 0), (0, len(opened.regimes) - count), *[(0, 0)] * 3])
        found = np.empty((count, len(payoff), payoff.shape[2], len(self.due_rates), len(self.faces)))
        for place, due in enumerate(self.due_rates):
            solved = opened.solve(
                self._discount(claim, opened.regimes, place), payoff[:, :, :, place % payoff.shape[3]]
            )
            np.multiply(solved.swapaxes(0, 1)[:count], due, out=found[:, :, :, place])
        return found


def _of(table: Array, regimes: Sequence[int], place: int | None = None) -> Array:
    """A table in some regimes, and perhaps at one maturity."""
    table = table if place is None else table[:, :, :, place % table.shape[3]]
    return table if table.shape[1] == 1 else table[:, regimes]
