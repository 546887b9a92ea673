"""The firm that refinances, as claims on a menu of bonds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import pdecredit as pc
from pdecredit.arrays import checked_number
from pdecredit.models.manuelli_sanchez.phases import doubled, doubled_regimes, doubled_state

Recovery = ArrayLike | Callable[[pc.State], Any]


@dataclass(frozen=True, eq=False)
class Refinancing:
    """A firm that can repay a bond only by issuing another, until it turns liquid (Manuelli and Sanchez 2018).

    It earns `safe_income` while illiquid, turns liquid for good at `switch_rate`, and then earns the state of
    `earnings` plus `retained_share` of the safe income. A new bond has a coupon from `coupons`, an expected maturity
    in `maturity_range` and any face value. It must raise the debt due plus `issue_cost`; shareholders bear
    `equity_cost`, and default if the refinanced firm is worth less than that to them.

    `recovery` is what bondholders get from a liquid firm in default, and `illiquid_recovery` from an illiquid one.
    Each is a share of that firm's value without debt, or a function of `s.x`, `s.assets` (the liquid firm without
    debt) and `s.unlevered` (the illiquid one) that gives the amount. With `regimes` of the economy, the earnings, the
    two rates and the recoveries may differ by those.
    """

    earnings: pc.Diffusion
    _: KW_ONLY
    rate: ArrayLike
    switch_rate: ArrayLike
    recovery: Recovery
    illiquid_recovery: Recovery = 0.0
    safe_income: float = 0.0
    retained_share: float = 0.0
    issue_cost: float = 0.0
    equity_cost: float = 0.0
    maturity_range: Sequence[float] = (1 / 12, 10.0)
    coupons: Sequence[float] = (0.0,)
    regimes: pc.Regimes | None = None

    def problem(self) -> pc.Problem:
        """Eqs. 1 and 2 once the firm is liquid, and eqs. 4 and 6 to 8 until then."""
        economy = pc.Problem(self.earnings, self.regimes)
        rate, switch_rate = (np.tile(self._by_regime(name), 2) for name in ("rate", "switch_rate"))
        regimes = doubled_regimes(self.regimes, self._by_regime("switch_rate"))
        liquid = np.arange(len(regimes)) >= len(economy.regimes)
        retained = self.retained_share * self.safe_income
        recovered = doubled(self._recovered("recovery", "assets"), economy.regimes)
        salvaged = doubled(self._recovered("illiquid_recovery", "unlevered"), economy.regimes)

        def income(s: pc.State) -> pc.Array:
            return np.where(liquid, s.x + retained, self.safe_income)

        def largest_face(s: pc.State) -> pc.Array:  # eq. 8, at the rates of the current regime
            worth = s.assets * (rate + switch_rate) + self.safe_income - retained
            return ((worth - s.coupon) / switch_rate * (rate + 1 / s.maturity) - s.coupon) * s.maturity

        claims = {
            "assets": pc.Claim(discount=rate, flow=lambda s: s.x + retained),
            "unlevered": pc.Claim(discount=rate, flow=income),
            "debt": pc.Claim(
                discount=rate,
                flow=lambda s: s.coupon,
                at_repayment=lambda s: s.face,
                at_lower=lambda s: np.where(liquid, recovered(s), np.minimum(salvaged(s), s.face)),
            ),
            "equity": pc.Claim(
                discount=rate,
                flow=lambda s: income(s) - s.coupon,
                at_repayment=lambda s: np.where(liquid, s.assets - s.face, s.refinanced - self.equity_cost),
            ),
        }
        menu = pc.BondMenu(
            price="debt",
            chosen_by="equity",
            maturity_range=self.maturity_range,
            coupons=self.coupons,
            regimes="illiquid" if self.regimes is None else self.regimes.names,
            need=lambda s: s.face + self.issue_cost,
            largest_face=largest_face,
        )
        state = doubled_state(self.earnings, economy.regimes)
        return pc.Problem(state, regimes, claims=claims, lower=pc.ChosenBy("equity"), menu=menu)

    def __post_init__(self) -> None:
        earnings = self.earnings
        if not (isinstance(earnings, pc.Diffusion) and earnings.positive and earnings.limits == (0, math.inf)):
            raise pc.InputError("earnings must be a Diffusion with positive=True and no limits")
        for name in ("rate", "switch_rate"):
            if not self._by_regime(name).min() > 0:
                raise pc.InputError(f"{name} must be above 0")
        for name in ("safe_income", "issue_cost", "equity_cost"):
            checked_number(name, getattr(self, name), 0, math.inf)
        checked_number("retained_share", self.retained_share, 0, 1)
        menu = self.problem().menu
        assert menu is not None
        object.__setattr__(self, "coupons", menu.coupons)
        if (highest := max(menu.coupons)) > self.safe_income:
            raise pc.InputError(
                f"coupons: {highest:g} is above safe_income ({self.safe_income:g}), all that an illiquid firm can pay"
            )

    def _by_regime(self, name: str) -> pc.Array:
        return pc.Problem(self.earnings, self.regimes).per_regime(getattr(self, name), name)

    def _recovered(self, name: str, firm: str) -> Callable[[pc.State], pc.Array]:
        """The amount that a recovery comes to, out of the claim `firm`."""
        if not callable(rule := getattr(self, name)):
            shares = np.array([checked_number(name, share, 0, 1) for share in self._by_regime(name).tolist()])
            return lambda s: shares * s.value(firm)

        def amount(s: pc.State) -> pc.Array:
            paid, whole, x = np.broadcast_arrays(rule(s), s.value(firm), s.x)
            if (wrong := ~((paid >= 0) & (paid <= whole * (1 + 1e-6)))).any():
                raise pc.InputError(
                    f"{name} is {paid[wrong][0]:.3g} at {self.earnings.name} = {x[wrong][0]:.3g}; it must be between 0 "
                    f"and the firm's value without debt, {whole[wrong][0]:.3g}"
                )
            return paid

        return amount
