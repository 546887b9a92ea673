"""The values of a set of bonds, given where each is refinanced and at what loss.

Equity is carried as a loss: the firm without debt, less equity and debt. It is small and bounded where equity is
large, so the flat choice between bonds is not swamped by errors in their common part.
"""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.refinancing.axes import along, first_zero
from pdecredit.refinancing.family import Family
from pdecredit.refinancing.firm import Refinancing, Unlevered, recoveries


class Bonds:
    """Every combination of coupon, maturity and face value. Tables are ordered (node, coupon, maturity, face)."""

    def __init__(
        self, firm: Refinancing, family: Family, unlevered: Unlevered, coupons: Array, maturities: Array, faces: Array
    ) -> None:
        self.firm, self.family, self.unlevered = firm, family, unlevered
        self.coupons, self.faces, self._due_rates = coupons, faces, 1 / maturities
        self._recovery, salvage = recoveries(firm, family.x, unlevered)
        self._salvage = np.minimum(salvage[:, None], faces)
        self._surplus = unlevered.assets[:, None] - faces
        self._solvent = family._step(family._clipped(first_zero(self._surplus.T)))
        # What each bond is worth, and loses, through its coupons and the firm's turning liquid
        shape = len(family.x), len(coupons), len(maturities), len(faces)
        self.liquid_price, self._liquid_loss = np.empty(shape), np.empty(shape)
        for place, due_rate in enumerate(self._due_rates):
            debt, loss = self._liquid(due_rate)
            discount = firm.rate + due_rate + firm.switch_rate
            self.liquid_price[:, :, place] = family.solve(discount, coupons[:, None] + firm.switch_rate * debt)
            self._liquid_loss[:, :, place] = family.solve(discount, firm.switch_rate * loss)

    def _liquid(self, due_rate: float) -> tuple[Array, Array]:
        """Debt and loss in the liquid regime, by node, coupon and face, weighted for use as flows."""
        family, discount = self.family, self.firm.rate + due_rate
        assets, recovery = self.unlevered.assets[:, None], self._recovery[:, None]
        debt = family.solve(discount, due_rate * (recovery + self._solvent * (self.faces - recovery)))
        loss = family.solve(discount, due_rate * (1 - self._solvent) * (assets - recovery))
        debts = debt[:, None] + self.coupons[:, None] / discount
        losses = np.repeat(loss[:, None], len(self.coupons), axis=1)
        if (risky := self.coupons > self.firm.retained_share * self.firm.safe_income).any():
            debts[:, risky], losses[:, risky] = self._default_early(discount, debts[:, risky], losses[:, risky])
        return debts, losses

    def _default_early(self, discount: float, debt: Array, loss: Array) -> tuple[Array, Array]:
        """Add equity's option to stop paying the coupon, so that every boundary shares one factorisation.

        Stopping at b adds (payoff - value)(b) * f(x) / f(b) to a claim that never stops. Equity takes the best b.
        """
        family = self.family
        assets, recovery = self.unlevered.assets[:, None, None], self._recovery[:, None, None]
        equity = assets - debt - loss
        log_slope, log_price = family._passage(discount)
        pasting = family._grid.derivative(equity, 1) - log_slope[:, None, None] * equity
        boundary = family._clipped(first_zero(np.moveaxis(pasting * family.x[:, None, None], 0, -1)))
        continuing = family._step(boundary)

        def at_boundary(values: Array) -> Array:
            return along(np.moveaxis(np.broadcast_to(values, debt.shape), 0, -1), boundary)

        exponent = log_price[:, None, None] - at_boundary(log_price[:, None, None])
        # The continuation is needed for two nodes past the boundary; where the grid is too coarse for that, cap it
        reaching = np.exp(np.minimum(exponent, 4.0)) * (boundary >= 0)
        debt, loss = (
            stopped + continuing * (value + at_boundary(stopped - value) * reaching - stopped)
            for value, stopped in ((debt, recovery), (loss, assets - recovery))
        )
        return debt, loss

    def _at_maturity(self, payoff: Array) -> Array:
        """The value of a payoff made if the bond matures while the firm is illiquid. No coupon affects it."""
        rate = self.firm.rate + self.firm.switch_rate
        return np.stack([self.family.solve(rate + due, due * payoff) for due in self._due_rates], axis=1)[:, None]

    def prices(self, repaid: Array) -> Array:
        """L of eq. 6, when each face is repaid above the position `repaid` on the grid."""
        payoff = self._salvage + self.family._step(repaid) * (self.faces - self._salvage)
        return self.liquid_price + self._at_maturity(payoff)

    def default_losses(self, repaid: Array) -> Array:
        """The loss at maturity by node and face, from default below `repaid` and refinancing costs above it."""
        step, cost = self.family._step(repaid), self.firm.issue_cost + self.firm.equity_cost
        return step * cost + (1 - step) * (self.unlevered.illiquid[:, None] - self._salvage)

    def losses(self, at_maturity: Array) -> Array:
        return self._liquid_loss + self._at_maturity(at_maturity)
