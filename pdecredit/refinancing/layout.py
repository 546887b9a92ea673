"""Choosing the grid, the ladder of faces and the maturities for one resolution."""

import copy
import math
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.errors import InputError, TooLarge
from pdecredit.refinancing.axes import Axis
from pdecredit.refinancing.equilibrium import borrowing_starts
from pdecredit.refinancing.family import Family, state_at
from pdecredit.refinancing.firm import Refinancing, unlevered_values
from pdecredit.refinancing.market import Ladder, Market

SERVED = 3.0  # debts up to this multiple of the one asked for are read from the same solution
_BASE_LAYER = 0.04  # in logs: the thinnest layer of the paper's base case, for which the spacings below are set
_STATE_SPACING, _FACE_SPACING, _SAMPLES = 0.02, 0.025, 28
_STATE_WIDTH = 1.2
_FARTHEST = 1e8
_MAX_ENTRIES = 25_000_000  # of the largest table; the solve then holds about a gigabyte
_FACE_MARGIN = 4.0


class Rung(NamedTuple):
    space: float
    reach: float


class Layout:
    """The scales of one problem, found from a coarse market in which nothing is refinanced."""

    def __init__(self, firm: Refinancing, debt_due: float, numerics: Numerics) -> None:
        self._firm, self._debt_due, self._max_nodes = firm, debt_due, numerics.max_nodes
        self._order = 2 if numerics.scheme == "monotone" or numerics.order == 2 else 4
        self.size = debt_due + firm.issue_cost + firm.equity_cost
        self._centre = 2.5 * firm.rate * self.size
        unlevered_values(firm, np.array([self._centre]))  # refuses an infinite value before anything is built on it
        for _ in range(3):
            self._measure()
            market = self.market(Rung(0.35, 1.0))
            limits = market.limits(market.bonds.prices(np.full(len(market.faces), np.inf)))
            starts = borrowing_starts(market.family, limits, np.array([1.0, 1.7]) * self.size)
            # With ample safe income there is no threshold, and the risk of default sets the scale
            risky = market.unlevered.assets - firm.retained_share * firm.safe_income / firm.rate
            levels = np.maximum(market.family._level(starts), np.interp(0.2 * self.size, risky, market.family.x))
            guess, self._centre = self._centre, math.exp(np.log(levels).mean())
            if 0.2 < self._centre / guess < 5:
                break
        self._measure()

    def shown(self) -> tuple[float, float]:
        """A range of states that shows the thresholds of all the debts served."""
        return self._centre / 2, self._centre * 8

    def state_size(self, x: float) -> float:
        """What an error in the state `x` is relative to: a threshold may be 0."""
        return max(x, self._firm.rate * self.size)

    def covers(self, x: Array) -> bool:
        return bool(np.all((x >= self._span[0]) & (x <= self._span[1])))

    def widened(self, x: Array) -> "Layout":
        if len(far := x[np.abs(np.log(x) - math.log(self._centre)) > math.log(_FARTHEST)]):
            raise InputError(
                f"{self._firm.earnings.name} = {far[0]:g} is not within a factor of {_FARTHEST:g} of "
                f"{self._centre:.3g}, about where debt_due can just be refinanced; are both in the same unit?"
            )
        wider = copy.copy(self)
        wider._span = float(x.min(initial=self._span[0])), float(x.max(initial=self._span[1]))
        return wider

    def _measure(self) -> None:
        firm, x = self._firm, self._centre * np.exp(np.linspace(-1, 1, 5))
        drift, volatility = (part[:, 0] / x for part in firm.earnings.coefficients(state_at(x)))
        if not (np.isfinite(drift).all() and np.all(np.isfinite(volatility) & (volatility != 0))):
            raise InputError(f"earnings need a finite drift and a volatility above 0 near {self._centre:.3g}")
        self._span = self._centre / 5, self._centre * 20
        diffusion = volatility**2 / 2
        drift = drift - diffusion
        fastest = firm.rate + firm.switch_rate + 1 / firm.maturity_range[0]
        slowest = firm.rate + 1 / firm.maturity_range[1]
        layer = float((2 * diffusion / (np.abs(drift) + np.sqrt(drift**2 + 4 * diffusion * fastest))).min())
        # The shortest bonds are seldom chosen, so the spacing follows their layer only part of the way
        self._fineness = min(max(math.sqrt(layer / _BASE_LAYER), 0.5), 1.3)
        self._decay = max(float((np.sqrt(drift**2 + 4 * diffusion * slowest) / diffusion).min()), 1.0)

    def market(self, rung: Rung) -> Market:
        firm, space = self._firm, rung.space
        ladder = self._ladder(rung)
        margin = rung.reach * (1.5 + 8 / self._decay)
        growth = float(ladder.axis.coordinate(ladder.solved - 1)) - math.log(self._debt_due + ladder.shift)
        low = self._span[0] * math.exp(-margin)
        high = max(self._centre * math.exp(growth + 1), self._span[1]) * math.exp(margin)
        distance = math.log(max(self._centre / low, high / self._centre))
        # The stencils need the outermost cells to stay under a log wide
        spacing = min(_STATE_SPACING * self._fineness / space, 0.8 * _STATE_WIDTH / distance)
        span = math.log(firm.maturity_range[1] / firm.maturity_range[0])
        maturities, scanned = 3 + math.ceil(2 * span * space**0.4), 3 + math.ceil(6 * span * space**0.7)
        nodes = Axis(math.log(low), math.log(high), math.log(self._centre), _STATE_WIDTH, spacing).count
        if nodes > self._max_nodes or nodes * len(firm.coupons) * scanned * ladder.axis.count > _MAX_ENTRIES:
            raise TooLarge(
                f"{nodes:,} states, {ladder.axis.count:,} faces, {scanned} maturities and {len(firm.coupons)} "
                "coupon(s) are too many; lower space, raise max_nodes, or narrow maturity_range or coupons"
            )
        family = Family(firm.earnings, (low, high), spacing, centre=self._centre, width=_STATE_WIDTH, order=self._order)
        return Market(firm, family, ladder, maturities, scanned)

    def samples(self, rung: Rung) -> int:
        return 4 + round(_SAMPLES * rung.space)

    def _ladder(self, rung: Rung) -> Ladder:
        firm, debt_due = self._firm, self._debt_due
        spacing = _FACE_SPACING * self._fineness / rung.space
        # Debt grows at each refinancing unless a coupon pays more than its interest
        shrinks = firm.rate * (0.8 * debt_due + firm.issue_cost) < max(firm.coupons)
        shift = firm.issue_cost + (0.3 * max(self.size, max(firm.coupons) / firm.rate) if shrinks else 0.0)
        origin = math.log(debt_due + shift)
        lowest = 0.0 if shrinks else max((debt_due + shift) * math.exp(-min(2 * spacing, 0.2)) - shift, 0.0)
        # While the firm stays illiquid its debt compounds, so slow switching needs a longer ladder
        solved_to = math.log(max(self.size + firm.issue_cost, firm.safe_income / firm.rate) + shift)
        solved_to += rung.reach * (2.0 + 4 * firm.rate / (firm.rate + firm.switch_rate))
        centre = math.log(debt_due + firm.issue_cost + shift)
        # A firm at its threshold issues a face that is paid only if it turns liquid first, and so far above its debt
        due_rate = 1 / np.geomspace(firm.maturity_range[0], firm.maturity_range[1], 9)
        markup = (1 + (firm.rate + due_rate) / firm.switch_rate) * (1 + firm.rate / due_rate)
        axis = Axis(
            math.log(lowest + shift), solved_to + math.log(_FACE_MARGIN * max(markup.min(), 1.8)), centre, 0.35, spacing
        )
        solved = math.ceil(axis.position(max(solved_to, origin + math.log(SERVED)))) + 1
        return Ladder(axis, shift, min(solved, axis.count - 1), debt_due + firm.issue_cost)
