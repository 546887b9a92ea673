"""A family of bonds indexed by their terms, among which a firm chooses each time that it refinances."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdecredit.arrays import checked_number
from pdecredit.errors import InputError
from pdecredit.limits import MAX_HORIZON
from pdecredit.problem.view import State

MAX_COUPONS = 20
SHORTEST_MATURITY = 1e-3
FACE, MATURITY, COUPON, REFINANCED = "face", "maturity", "coupon", "refinanced"


@dataclass(frozen=True, eq=False, kw_only=True)
class BondMenu:
    """Bonds of any face value, with an expected maturity in `maturity_range` and one of the `coupons`.

    Two claims depend on the bond that is outstanding, and read its terms as `s.face`, `s.maturity` and `s.coupon`:
    its `price`, and the claim that it is `chosen_by`. It matures at the rate 1 / maturity. Each claim then gets its
    `at_repayment` if the chooser prefers that to default, and otherwise its `at_lower`.

    In the `regimes` named (by default, all) a bond can be repaid only by selling another whose price is its `need`: by
    default the face, or else a function of `s.face`. There the chooser's `at_repayment` reads `s.refinanced`, its value
    once it has sold the best such bond. No face may exceed `largest_face`, a function of the state and the other terms.
    """

    price: str
    chosen_by: str
    maturity_range: Sequence[float]
    coupons: Sequence[float] = (0.0,)
    regimes: str | Sequence[str] | None = None
    need: Callable[[State], Any] | None = None
    largest_face: Callable[[State], Any] | None = None

    def __post_init__(self) -> None:
        if np.shape(self.maturity_range) != (2,):
            raise InputError(f"maturity_range must be (shortest, longest), not {self.maturity_range}")
        shortest = checked_number("maturity_range", self.maturity_range[0], SHORTEST_MATURITY, MAX_HORIZON)
        checked_number("the end of maturity_range", self.maturity_range[1], shortest, MAX_HORIZON)
        if np.ndim(self.coupons) != 1 or not 0 < len(self.coupons) <= MAX_COUPONS:
            raise InputError(f"coupons must list from 1 to {MAX_COUPONS} numbers")
        coupons = {checked_number("coupons", coupon, 0, math.inf) for coupon in self.coupons}
        object.__setattr__(self, "coupons", tuple(sorted(coupons)))
        if self.price == self.chosen_by:
            raise InputError("a BondMenu's price and chosen_by must be two different claims")
        for name in ("need", "largest_face"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise InputError(f"{name} must be a function of s, as in lambda s: 1.02 * s.face")
        if not (self.regimes is None or len(self.regimes)):
            raise InputError("regimes must name at least one regime in which bonds are refinanced")
