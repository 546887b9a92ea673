"""The firm whose debt is refinanced, checked once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from pdecredit.arrays import Array, checked_number
from pdecredit.errors import InputError
from pdecredit.limits import MAX_HORIZON
from pdecredit.problem.claims import Claim
from pdecredit.problem.dynamics import Diffusion, GeometricBrownian, perpetuity
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import State, evaluate
from pdecredit.refinancing.family import state_at
from pdecredit.solution.solution import solve

MAX_COUPONS = 20
SHORTEST_MATURITY = 1e-3


@dataclass(frozen=True, eq=False)
class Refinancing:
    """A firm that can repay a bond only by issuing another, until it turns liquid (Manuelli and Sanchez 2018).

    It earns `safe_income` while illiquid, turns liquid for good at `switch_rate`, and then earns the state of
    `earnings` plus `retained_share` of the safe income. A new bond has a coupon from `coupons`, an expected maturity
    in `maturity_range` and any face value. It must raise the debt due plus `issue_cost`; shareholders bear
    `equity_cost`, and default if the refinanced firm is worth less than that to them.

    `recovery` is what bondholders get from a liquid firm in default, and `illiquid_recovery` from an illiquid one.
    Each is a share of that firm's value without debt, or a function of `s.x`, `s.assets` (the liquid firm without
    debt) and `s.unlevered` (the illiquid one) that gives the amount.
    """

    earnings: Diffusion
    _: KW_ONLY
    rate: float
    switch_rate: float
    recovery: float | Callable[[State], Any]
    illiquid_recovery: float | Callable[[State], Any] = 0.0
    safe_income: float = 0.0
    retained_share: float = 0.0
    issue_cost: float = 0.0
    equity_cost: float = 0.0
    maturity_range: Sequence[float] = (1 / 12, 10.0)
    coupons: Sequence[float] = (0.0,)

    def __post_init__(self) -> None:
        earnings = self.earnings
        if not (isinstance(earnings, Diffusion) and earnings.positive and earnings.limits == (0, math.inf)):
            raise InputError("earnings must be a Diffusion with positive=True and no limits")
        if earnings.jumps is not None:
            raise InputError("earnings cannot have jumps in a refinancing problem")
        for name in ("rate", "switch_rate"):
            if not checked_number(name, getattr(self, name), 0, math.inf):
                raise InputError(f"{name} must be above 0")
        for name in ("safe_income", "issue_cost", "equity_cost"):
            checked_number(name, getattr(self, name), 0, math.inf)
        checked_number("retained_share", self.retained_share, 0, 1)
        for name in ("recovery", "illiquid_recovery"):
            if not callable(getattr(self, name)):
                checked_number(name, getattr(self, name), 0, 1)
        if np.shape(self.maturity_range) != (2,):
            raise InputError(f"maturity_range must be (shortest, longest), not {self.maturity_range}")
        shortest = checked_number("maturity_range", self.maturity_range[0], SHORTEST_MATURITY, MAX_HORIZON)
        checked_number("the end of maturity_range", self.maturity_range[1], shortest, MAX_HORIZON)
        if np.ndim(self.coupons) != 1 or not 0 < len(self.coupons) <= MAX_COUPONS:
            raise InputError(f"coupons must list from 1 to {MAX_COUPONS} numbers")
        object.__setattr__(self, "coupons", tuple(sorted({checked_coupon(self, c, "coupons") for c in self.coupons})))


def checked_coupon(firm: Refinancing, coupon: Any, name: str = "coupon") -> float:
    if checked_number(name, coupon, 0, math.inf) > firm.safe_income:
        raise InputError(
            f"{name}: {coupon:g} is above safe_income ({firm.safe_income:g}), all that an illiquid firm can pay"
        )
    return float(coupon)


class Unlevered(NamedTuple):
    """The firm without debt, liquid (`assets`) and illiquid, with a bound on the relative error of both."""

    assets: Array
    illiquid: Array
    error: float


def unlevered_values(firm: Refinancing, x: Array) -> Unlevered:
    earnings, rate, switch_rate = firm.earnings, firm.rate, firm.switch_rate
    retained = firm.retained_share * firm.safe_income
    safe = (firm.safe_income + switch_rate * retained / rate) / (rate + switch_rate)
    if isinstance(earnings, GeometricBrownian) and not callable(earnings.growth):
        liquid = x * perpetuity(earnings, discount=rate)
        illiquid = switch_rate * liquid * perpetuity(earnings, discount=rate + switch_rate)
        return Unlevered(liquid + retained / rate, illiquid + safe, 0.0)
    claims = {
        "assets": Claim(discount=rate, flow=lambda s: s.x),
        "unlevered": Claim(discount=rate + switch_rate, flow=lambda s: switch_rate * s.assets),
    }
    solution = solve(Problem(earnings, claims=claims), tol=1e-7, at=x)
    assets, unlevered = solution["assets"](x) + retained / rate, solution["unlevered"](x) + safe
    return Unlevered(assets.value, unlevered.value, solution.error)


def recoveries(firm: Refinancing, x: Array, unlevered: Unlevered) -> tuple[Array, Array]:
    """What bondholders get in default, from a liquid and from an illiquid firm."""
    state, found = state_at(x, assets=unlevered.assets, unlevered=unlevered.illiquid), []
    for name, whole in (("recovery", unlevered.assets), ("illiquid_recovery", unlevered.illiquid)):
        rule = getattr(firm, name)
        amount = evaluate(rule, state, name)[:, 0] if callable(rule) else rule * whole
        if (wrong := ~((amount >= 0) & (amount <= whole * (1 + 1e-6)))).any():
            node = wrong.argmax()
            raise InputError(
                f"{name} is {amount[node]:.3g} at {firm.earnings.name} = {x[node]:.3g}; it must be between 0 and the "
                f"firm's value without debt, {whole[node]:.3g}"
            )
        found.append(amount)
    return found[0], found[1]
