"""Choosing the grid, the ladder of faces and the maturities for one resolution."""

import copy
import math
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.errors import InputError, TooLarge
from pdecredit.limits import MAX_DENSE_UNKNOWNS
from pdecredit.refinancing.axes import Axis
from pdecredit.refinancing.equilibrium import borrowing_starts
from pdecredit.refinancing.grid import SharedGrid
from pdecredit.refinancing.ground import Ground, motion_at
from pdecredit.refinancing.issuer import Issuer, of_regime
from pdecredit.refinancing.market import Ladder, Market

SERVED = 3.0  # debts up to this multiple of the one asked for are read from the same solution
_BASE_LAYER = 0.04  # in logs: the thinnest layer of the paper's base case, for which the spacings below are set
_STATE_SPACING, _FACE_SPACING, _SAMPLES = 0.02, 0.025, 28
_STATE_WIDTH = 1.2
_FARTHEST = 1e8
_SLOWEST = 1e-3  # a year: stands in for a discount rate that is lower
_MAX_ENTRIES = 25_000_000  # of the largest table; the solve then holds about a gigabyte
_FACE_MARGIN = 4.0


class Rung(NamedTuple):
    space: float
    reach: float


class Layout:
    """The scales of one problem, found from a coarse market in which nothing is refinanced."""

    def __init__(self, issuer: Issuer, debt_due: float, numerics: Numerics) -> None:
        self.issuer, self._menu, self._debt_due, self._max_nodes = issuer, issuer.menu, debt_due, numerics.max_nodes
        self.order = 2 if numerics.scheme == "monotone" else numerics.order
        self._fixed_need, self._need = issuer.needs([0.0, debt_due]).max(axis=0).tolist()
        if not (self._fixed_need >= 0 and self._need >= 1e-100):
            raise InputError("debt_due must be above 0 unless there is an issue cost to raise")
        self._centre = issuer.problem.state.start or 0.1 * self._need
        self._measure()
        self._centre = issuer.problem.state.start or 2.5 * self._rate * self.size
        for _ in range(3):
            self._measure()
            market = self.market(Rung(0.35, 1.0))
            prices, logs = market.bonds.prices(np.full(market.bonds.needs.shape, np.inf)), []
            for regime, unlevered in enumerate(market.ground.unlevered.T):
                starts = borrowing_starts(
                    market.grid, market.limits(regime, prices[regime]), np.array([1, 1.7]) * self.size
                )
                # With ample safe income there is no threshold, and the risk of default sets the scale
                risky = np.interp(0.2 * self.size, unlevered - unlevered[0], market.grid.x)
                logs.append(np.log(np.maximum(market.grid.level(starts), risky)))
            guess, self._centre = self._centre, math.exp(np.mean(logs))
            if 0.2 < self._centre / guess < 5:
                break
        self._measure()

    @property
    def rollovers(self) -> float:
        """1 / (1 - c), if values contract at the rate c at which the shortest bond has to be refinanced."""
        return 1 + 1 / (self._menu.maturity_range[0] * (self._rate + self._leaving))

    def shown(self) -> tuple[float, float]:
        """A range of states that shows the thresholds of all the debts served."""
        return self._centre / 2, self._centre * 8

    def state_size(self, x: float) -> float:
        """What an error in the state `x` is relative to: a threshold may be 0."""
        return max(x, self._rate * self.size)

    def covers(self, x: Array) -> bool:
        return bool(np.all((x >= self._span[0]) & (x <= self._span[1])))

    def widened(self, x: Array) -> "Layout":
        if len(far := x[np.abs(np.log(x) - math.log(self._centre)) > math.log(_FARTHEST)]):
            raise InputError(
                f"{self.issuer.problem.state.name} = {far[0]:g} is not within a factor of {_FARTHEST:g} of "
                f"{self._centre:.3g}, about where debt_due can just be refinanced; are both in the same unit?"
            )
        wider = copy.copy(self)
        wider._span = float(x.min(initial=self._span[0])), float(x.max(initial=self._span[1]))
        return wider

    def _measure(self) -> None:
        """Read the scales off the problem's functions, around the centre."""
        issuer, x, regimes = self.issuer, self._centre * np.exp(np.linspace(-1, 1, 5)), self.issuer.refinancing
        issuer.cover(self._centre * np.array([1e-3, 1e3]))
        motion, (shortest, longest) = (
            motion_at(issuer, x, issuer.problem.state, issuer.problem.regimes),
            self._menu.maturity_range,
        )
        no_debt = {"face": 0.0, "coupon": 0.0, "maturity": longest}
        self._rate = max(float(issuer.read(issuer.equity, "discount", x, **no_debt).mean()), _SLOWEST)
        self._lenders_rate = float(issuer.read(issuer.debt, "discount", x, **no_debt).min())
        exits = motion.generator[..., regimes, :][..., issuer.closed].sum(axis=-1)  # at which refinancing ends for good
        self._leaving = max(float(exits.mean()), self._rate / 5)
        self._safe_income = float(of_regime(issuer.read(issuer.equity, "flow", 1e-3 * x[:1], **no_debt), regimes).max())
        costs = [-issuer.gain_from_repaying(x[2:3], regime, self._debt_due, 0.0) for regime in regimes]
        self.size, self._span = self._need + max(float(np.max(costs)), 0.0), (self._centre / 5, self._centre * 20)
        diffusion = motion.diffusion / x[:, None] ** 2
        drift = motion.drift / x[:, None] - diffusion
        fastest, slowest = self._rate + motion.leaving + 1 / shortest, self._rate + 1 / longest
        layer = float((2 * diffusion / (np.abs(drift) + np.sqrt(drift**2 + 4 * diffusion * fastest))).min())
        # The shortest bonds are seldom chosen, so the spacing follows their layer only part of the way
        self._fineness = min(max(math.sqrt(layer / _BASE_LAYER), 0.5), 1.3)
        if (jumps := issuer.problem.state.jumps) is not None and motion.jump_rate is not None:
            drift, diffusion = (
                drift + motion.jump_rate * jumps.size.mean,
                diffusion + motion.jump_rate * jumps.size.mean_square / 2,
            )
        self._decay = max(float((np.sqrt(drift**2 + 4 * diffusion * slowest) / diffusion).min()), 1.0)

    def market(self, rung: Rung) -> Market:
        menu, space = self._menu, rung.space
        ladder = self._ladder(rung)
        margin = rung.reach * (1.5 + 8 / self._decay)
        growth = float(ladder.axis.coordinate(ladder.solved - 1)) - math.log(self._debt_due + ladder.shift)
        low = self._span[0] * math.exp(-margin)
        high = max(self._centre * math.exp(growth + 1), self._span[1]) * math.exp(margin)
        distance = math.log(max(self._centre / low, high / self._centre))
        # The stencils need the outermost cells to stay under a log wide
        spacing = min(_STATE_SPACING * self._fineness / space, 0.8 * _STATE_WIDTH / distance)
        span = math.log(menu.maturity_range[1] / menu.maturity_range[0])
        maturities, scanned = 3 + math.ceil(2 * span * space**0.4), 3 + math.ceil(6 * span * space**0.7)
        axis = Axis(math.log(low), math.log(high), math.log(self._centre), _STATE_WIDTH, spacing)
        nodes, problem = axis.count, self.issuer.problem
        entries = nodes * len(self.issuer.refinancing) * len(menu.coupons) * scanned * ladder.axis.count
        dense = problem.state.jumps is not None and nodes * len(problem.regimes) > MAX_DENSE_UNKNOWNS
        if nodes > self._max_nodes or entries > _MAX_ENTRIES or dense:
            raise TooLarge(
                f"{nodes:,} states, {ladder.axis.count:,} faces, {scanned} maturities and {len(menu.coupons)} "
                "coupon(s) are too many; lower space, raise max_nodes, or narrow maturity_range or coupons"
            )
        return Market(Ground(self.issuer, SharedGrid(axis, True, self.order)), ladder, maturities, scanned)

    def samples(self, rung: Rung) -> int:
        return 4 + round(_SAMPLES * rung.space)

    def _ladder(self, rung: Rung) -> Ladder:
        debt_due, rate, cost, coupon = self._debt_due, self._rate, self._fixed_need, max(self._menu.coupons)
        spacing = _FACE_SPACING * self._fineness / rung.space
        # Debt grows at each refinancing unless a coupon pays more than its interest, or less than it must be raised
        interest = min(rate, self._lenders_rate) * (0.8 * debt_due + cost)
        shrinks = interest < coupon or self.issuer.needs(debt_due).min() < debt_due
        shift = cost + (0.3 * max(self.size, coupon / rate) if shrinks else 0.0)
        origin = math.log(debt_due + shift)
        lowest = 0.0 if shrinks else max((debt_due + shift) * math.exp(-min(2 * spacing, 0.2)) - shift, 0.0)
        # For as long as the firm has to refinance its debt compounds, so slow switching needs a longer ladder
        solved_to = math.log(max(self.size + cost, self._safe_income / rate) + shift)
        solved_to += rung.reach * (2.0 + 4 * rate / (rate + self._leaving))
        # A firm at its threshold issues a face that is paid only if it switches first, and so far above its debt
        due_rate = 1 / np.geomspace(self._menu.maturity_range[0], self._menu.maturity_range[1], 9)
        markup = (1 + (rate + due_rate) / self._leaving) * (1 + rate / due_rate)
        highest = solved_to + math.log(_FACE_MARGIN * max(markup.min(), 1.8))
        axis = Axis(math.log(lowest + shift), highest, math.log(self._need + shift), 0.35, spacing)
        solved = math.ceil(axis.position(max(solved_to, origin + math.log(SERVED)))) + 1
        return Ladder(axis, shift, min(solved, axis.count - 1), self._need)
