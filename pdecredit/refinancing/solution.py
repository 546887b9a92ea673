"""`refinance` and its result."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.formula import Refined
from pdecredit.accuracy.numerics import Numerics, given_numerics
from pdecredit.accuracy.refinement import Unreached
from pdecredit.arrays import Array, checked_number
from pdecredit.errors import InputError, SolveError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.limits import MAX_HORIZON, MAX_STATES
from pdecredit.problem.queries import checked_numbers
from pdecredit.refinancing.choice import POLICIES, PRECISION, Reader
from pdecredit.refinancing.firm import SHORTEST_MATURITY, Refinancing, checked_coupon
from pdecredit.refinancing.layout import SERVED, Layout
from pdecredit.refinancing.levels import DEFAULT_TOL, Equilibria
from pdecredit.solution.presentation import Overview, Presented, dataset
from pdecredit.solution.tables import relative_error

if TYPE_CHECKING:
    import xarray as xr

_MATURITY_SLACK = 100
_MAX_LADDERS = 20
_WITH_TWO_LEVELS = 3.0  # the coarsest fixed resolutions have only one change to go by
_THRESHOLD = "refinancing_threshold"


def refinance(
    problem: Refinancing,
    debt_due: float,
    numerics: Numerics | None = None,
    *,
    tol: float | None = None,
    at: ArrayLike = (),
    start: Literal["below", "above"] = "below",
) -> "RefinancingSolution":
    """Find the value of refinancing `debt_due`, when every later bond is also refinanced optimally.

    The grids are refined until the threshold, and equity at the states `at`, meet `tol` (1e-4 by default). The
    iteration starts from "below", where nothing is refinanced, or from "above", where everything is. Raises
    InputError for a bad problem, and SolveError if no verified answer is reached.
    """
    if not isinstance(problem, Refinancing):
        raise InputError(f"refinance takes a Refinancing, not a {type(problem).__name__}")
    if start not in ("below", "above"):
        raise unknown_name("start", start, ("below", "above"))
    if checked_number("debt_due", debt_due, 0, math.inf) + problem.issue_cost < 1e-100:
        raise InputError("debt_due must be above 0 unless there is an issue cost to raise")
    numerics = given_numerics(numerics, tol, DEFAULT_TOL)
    if numerics.domain is not None:
        raise InputError("a refinancing problem sets its own domain; widen it with reach")
    if numerics.second_space is not None:
        raise InputError("second_space is for a second state, and a refinancing problem has one state")
    return _solved(problem, float(debt_due), numerics, _states(at), start == "above")


def _solved(
    firm: Refinancing, debt_due: float, numerics: Numerics, at: Array, optimistic: bool
) -> "RefinancingSolution":
    levels = Equilibria(Layout(firm, debt_due, numerics).widened(at.ravel()), debt_due, numerics, optimistic)
    solution = RefinancingSolution(firm, levels, levels.refined(at.ravel()))
    solution.choice(at)
    return solution


class RefinancingSolution(Presented):
    """The refinancing fixed point. Every number is an `Estimate`, from the last three resolutions."""

    def __init__(self, firm: Refinancing, levels: Equilibria, refined: Refined[Reader]) -> None:
        self.problem, self.debt_due, self.numerics = firm, levels.debt_due, levels.numerics
        self._levels, self._refined = levels, refined
        self._chosen: tuple[Array, dict[str, Estimate]] | None = None

    @property
    def threshold(self) -> Estimate:
        """The lowest state at which the debt can be refinanced: 0 if it always can, and inf if it never can."""
        return self._threshold(self.debt_due)

    @property
    def history(self) -> dict[str, Array]:
        """The largest change at each iteration: on "thresholds" in cells, and on "values" relative to the debt."""
        return dict(self._refined.level.equilibrium.history)

    def choice(
        self, at: ArrayLike, *, maturity: float | None = None, coupon: float | None = None
    ) -> dict[str, Estimate]:
        """`equity` after the best issue, and that bond's `maturity`, `principal`, `coupon` and `yield_spread`.

        `strategic_spread` is the bond's spread if it were always repaid while the firm is illiquid. Where the debt
        is not refinanced, equity is 0 and the rest are NaN. A `maturity` or `coupon` restricts today's bond only.
        """
        if maturity is not None:
            checked_number("maturity", maturity, *self.problem.maturity_range)
        if coupon is not None and coupon not in self.problem.coupons:
            raise InputError(f"coupon must be one of {list(self.problem.coupons)}, not {coupon!r}")
        points = _states(at)
        x = points.ravel()
        self._cover(x)
        if maturity is not None or coupon is not None:
            return _shaped(self._choice(x, self.debt_due, maturity, coupon), points)
        if self._chosen is None or not np.array_equal(self._chosen[0], x):
            self._chosen = x, self._within_tol(x)
        return _shaped(self._chosen[1], points)

    def borrowing_limit(self, at: ArrayLike) -> Estimate:
        """The most that any bond raises, before the issue cost."""
        points = _states(at)
        x = points.ravel()
        found, pending, served = Estimate(np.zeros(len(x))), np.arange(len(x)), self
        # A ladder of faces serves only amounts near its own debt, so other amounts get a solution of their own
        for _ in range(_MAX_LADDERS):
            served._cover(x[pending])
            limits = served._estimate(partial(Reader.borrowing_limit, x=x[pending]), 0.0)
            found.value[pending], found.error[pending] = limits.value, limits.error
            missed = (limits.value < 0.95 * served.debt_due) | (limits.value > SERVED * served._levels.layout.size)
            if not len(pending := pending[missed]):
                return _shaped({"limit": found}, points)["limit"]
            served = self._for_debt(max(0.8 * limits.value[missed].min(), served.debt_due / 100))
        raise SolveError("the borrowing limits at these states differ too widely; ask for a narrower range of states")

    def bond(self, at: ArrayLike, *, principal: float, maturity: float, coupon: float = 0.0) -> dict[str, Estimate]:
        """`equity` and `debt` of the illiquid firm with this bond outstanding, which it will have to refinance."""
        terms = (
            checked_coupon(self.problem, coupon),
            checked_number("maturity", maturity, SHORTEST_MATURITY, MAX_HORIZON),
        )
        if not checked_number("principal", principal, 0, math.inf):
            raise InputError("principal must be above 0")
        points = _states(at)
        x = points.ravel()
        served = self if self.debt_due <= principal <= SERVED * self.debt_due else self._for_debt(principal)
        served._cover(x)
        found = cache(lambda reader: reader.bond(x, *terms, principal))
        values = {name: served._estimate(_entry(found, name), principal) for name in found(served._refined.level)}
        return _shaped(values, points)

    def to_xarray(self) -> "xr.Dataset":
        """Equity and the policies over the state and the debt due, each beside its `<name>_error`."""
        name, low, high = self.problem.earnings.name, *self._levels.layout.shown()
        x = np.geomspace(low, high, 100)
        debts = np.linspace(self.debt_due, SERVED * (self.debt_due or self.problem.issue_cost / SERVED), 9)
        rows = [self._choice(x, debt, precision=1e-3) | {_THRESHOLD: self._threshold(debt)} for debt in debts]
        found = {
            key: Estimate(
                [row[key].value for row in rows],
                [row[key].error for row in rows],
                ("debt_due",) if key == _THRESHOLD else ("debt_due", name),
            )
            for key in rows[0]
        }
        return dataset(found, {name: x, "debt_due": debts}, {"state": name, "tol": self.numerics.tol})

    def _overview(self) -> Overview:
        """The threshold, and the choice at the states last asked for."""
        x, chosen = self._chosen or (np.empty(0), {})
        values = {_THRESHOLD: self.threshold} | (_shaped(chosen, x) if len(x) else {})
        sizes = {_THRESHOLD: self._levels.layout.state_size(0.0), "equity": self._levels.layout.size}
        errors = {name: relative_error(found, sizes.get(name)) for name, found in values.items()}
        missed = {name: error for name, error in errors.items() if error > self.numerics.tol and self.numerics.adaptive}
        headline = f"A debt of {self.debt_due:g} to refinance, with equity after the best issue"
        return Overview(headline, values, {"at": x.tolist()}, self.problem.earnings.name, missed=missed)

    def _for_debt(self, debt_due: float) -> "RefinancingSolution":
        return _solved(self.problem, float(debt_due), self.numerics, np.empty(0), self._levels.optimistic)

    def _cover(self, x: Array) -> None:
        """Solve afresh if the states are too near the edges of the grid."""
        if not self._levels.layout.covers(x):
            levels = Equilibria(self._levels.layout.widened(x), self.debt_due, self.numerics, self._levels.optimistic)
            self._levels, self._refined, self._chosen = levels, levels.refined(np.empty(0)), None

    def _within_tol(self, x: Array) -> dict[str, Estimate]:
        self._refined = self._levels.refined(x)
        found = self._choice(x, self.debt_due)
        # The objective is flat, so an unsure maturity is worth one finer grid but no more.
        unsure = np.any(found["maturity"].error > _MATURITY_SLACK * self.numerics.tol * found["maturity"].value)
        if unsure and self.numerics.adaptive and math.isclose(self._levels.finest, 1):
            with suppress(Unreached):
                self._refined = self._levels.refined(x, finer=True)
                return self._choice(x, self.debt_due)
        return found

    def _estimate(self, read: Callable[[Reader], Array], size: float, *, flat: bool = False) -> Estimate:
        """Two levels may agree by chance, so the change before counts too: in full, on a `flat` objective."""
        refined, level = self._refined, self._refined.level
        with np.errstate(invalid="ignore"):
            value, change = refined.read(read, earlier=1.0 if flat else refined.scheme.contraction)
        change = np.where(np.isnan(change), np.abs(value), change)  # a bond that one level lacks
        error = change * (1 if refined.earlier else _WITH_TWO_LEVELS) + level.equilibrium.error * size
        return Estimate(
            value, np.where(np.isinf(value), 0.0, error + (level.market.unlevered.error + 1e-9) * np.abs(value))
        )

    def _threshold(self, debt_due: float) -> Estimate:
        size = float(np.nan_to_num(self._refined.level.threshold(debt_due), posinf=0.0))
        return self._estimate(lambda reader: np.array(reader.threshold(debt_due)), size)

    def _choice(
        self,
        x: Array,
        debt_due: float,
        maturity: float | None = None,
        coupon: float | None = None,
        precision: float = PRECISION,
    ) -> dict[str, Estimate]:
        found = cache(lambda reader: reader.choose(x, debt_due, maturity, coupon, precision))
        best, threshold = found(self._refined.level), self._threshold(debt_due)
        equity = self._estimate(_entry(found, "equity"), self._levels.layout.size)
        undecided = np.abs(x - threshold.value) < 3 * threshold.error
        error = np.where(undecided, np.maximum(equity.error, best["if_refinanced"]), equity.error)
        values = {"equity": Estimate(equity.value, np.where((equity.value == 0) & ~undecided, 0.0, error))}
        tied = best["runner_up"] <= equity.error
        for name in POLICIES:
            policy = self._estimate(_entry(found, name), 0.0, flat=True)
            floor = 0.0 if name == "coupon" else precision * np.abs(policy.value) + 1e-8 * ("spread" in name)
            values[name] = Estimate(policy.value, policy.error + floor + tied * abs(best[f"other_{name}"] - best[name]))
        return values


def _entry(read: Callable[[Reader], Mapping[str, Array]], name: str) -> Callable[[Reader], Array]:
    return lambda reader: read(reader)[name]


def _states(at: ArrayLike) -> Array:
    points = checked_numbers(at, "at", MAX_STATES)
    if (bad := ~((points > 0) & np.isfinite(points))).any():
        raise InputError(f"at must be a positive number or a list of them, not {points[bad].flat[0]:g}")
    return points


def _shaped(values: Mapping[str, Estimate], points: Array) -> dict[str, Estimate]:
    return {name: found.labelled("at") if points.ndim else found[0] for name, found in values.items()}
