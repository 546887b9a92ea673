"""Merton (1974)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

import pdecredit as pc
from pdecredit.models._descriptions import DESCRIPTIONS
from pdecredit.models._shared import sized

_LEAST_EQUITY = 1e-4  # of the face value
_STARTING_VOLATILITIES = (0.01, 2.0)  # well inside the range in which a solve is quick


class Merton(pc.Model):
    """Merton (1974): one zero-coupon bond, with default only at its maturity.

    Equity is the call on the assets; it does not include the payouts made before maturity.
    """

    name = "merton"
    state = "asset_value"
    descriptions = DESCRIPTIONS

    asset_value: float = pc.parameter(100.0, "V: the value of the assets", above=0)
    rate: float = pc.parameter(0.05, "r: the riskless rate", at_least=-0.2, at_most=1)
    payout: float = pc.parameter(0.0, "delta: the share of the assets paid out a year", at_least=0, at_most=1)
    volatility: float = pc.parameter(0.2, "sigma: the volatility of the assets", above=0, at_most=3)
    principal: float = pc.parameter(60.0, "B: the face value of the bond", above=0)
    maturity: float = pc.parameter(5.0, "T: years to maturity", at_least=1e-4, at_most=200)

    def problem(self) -> pc.Problem:
        assets = pc.GeometricBrownian(self.rate - self.payout, self.volatility, name="asset_value")
        face, rate, maturity = self.principal, self.rate, self.maturity
        debt = pc.Claim(discount=rate, maturity=maturity, at_maturity=lambda s: np.minimum(s.x, face))
        equity = pc.Claim(discount=rate, maturity=maturity, at_maturity=lambda s: np.maximum(s.x - face, 0))
        return pc.Problem(assets, claims={"debt": debt, "equity": equity}, kinks=[face])

    def calibration_start(self, fit: Sequence[str], targets: Mapping[str, float]) -> Mapping[str, float]:
        """The firm that meets the targets if its debt is riskless: V = E + B exp(-rT), and sigma V = sigma_E E."""
        equity, debt = (max(targets.get(name, 0.0), 0.0) for name in ("equity", "debt"))
        discount, retained = (math.exp(-rate * self.maturity) for rate in (self.rate, self.payout))
        assets, face = self.asset_value, self.principal
        if "principal" in fit:
            if debt:
                face = debt / discount
            elif "asset_value" in fit:
                face = equity or face
            else:
                face = (retained * assets - equity) / discount if 0 < equity < retained * assets else assets / 2
        if "asset_value" in fit:
            assets = (equity + (debt or discount * face)) / retained if equity else 2 * face
        start = {"asset_value": assets, "principal": face}
        if equity and (levered := targets.get("equity_volatility")):
            start["volatility"] = float(np.clip(levered * equity / (retained * assets), *_STARTING_VOLATILITIES))
        return start

    def values(self, request: pc.Request) -> pc.Values:
        solution = request.solve(self.problem())
        debt = solution["debt"](request.at)
        spread = pc.bond_yield(debt / self.principal, maturity=self.maturity) - self.rate
        spread = pc.Estimate(np.maximum(spread.value, 0.0), spread.error, spread.axes)  # rounding can take it below 0
        equity = solution["equity"](request.at)
        # Equity's error is relative to the face value, so dividing by next to no equity gives only noise.
        known = np.where(equity.value > _LEAST_EQUITY * self.principal, 1.0, np.nan)
        volatility = self.volatility * request.at * solution["equity"].slope(request.at) / (equity * known)
        values = {"debt": debt, "equity": equity, "credit_spread": spread, "equity_volatility": volatility}
        return sized(values, self.principal)
