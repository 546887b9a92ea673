"""`refinance` and its result."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.numerics import Numerics, given_numerics
from pdecredit.arrays import Array, checked_number
from pdecredit.errors import InputError, SolveError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.io.progress import progress
from pdecredit.limits import MAX_HORIZON, MAX_STATES
from pdecredit.problem.queries import checked_numbers
from pdecredit.refinancing.choice import POLICIES, PRECISION, Reader
from pdecredit.refinancing.equilibrium import Equilibrium
from pdecredit.refinancing.firm import SHORTEST_MATURITY, Refinancing, checked_coupon
from pdecredit.refinancing.layout import SERVED, Layout, Rung
from pdecredit.refinancing.work import TooLargeError, Work

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_TOL = 1e-4
_STEP = math.sqrt(2)
_FINEST, _BEST_ORDER = 3.999, 4  # the most `space` that refining goes to, and the fastest that errors could fall
_MATURITY_SLACK = 100
_MAX_LADDERS = 20
_STEEP = 0.1  # a change in equity, relative to its size, within 1% either side of a state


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
    numerics = given_numerics(numerics, tol, _DEFAULT_TOL)
    if numerics.domain is not None:
        raise InputError("a refinancing problem sets its own domain; widen it with reach")
    return RefinancingSolution(problem, float(debt_due), numerics, _states(at), start)


class RefinancingSolution:
    """The refinancing fixed point. Every number is an `Estimate`, from the last three resolutions."""

    def __init__(
        self, firm: Refinancing, debt_due: float, numerics: Numerics, at: Array, start: Literal["below", "above"]
    ) -> None:
        self.problem, self.debt_due, self.numerics, self._start = firm, debt_due, numerics, start
        self._layout = Layout(firm, debt_due, numerics)
        self._readers: list[Reader] = []  # the reported resolution comes first
        self._chosen: tuple[bytes, dict[str, Estimate]] | None = None
        self.choice(at)

    @property
    def threshold(self) -> Estimate:
        """The lowest state at which the debt can be refinanced: 0 if it always can, and inf if it never can."""
        return self._threshold(self.debt_due)

    @property
    def history(self) -> dict[str, Array]:
        """The largest change at each iteration: on "thresholds" in cells, and on "values" relative to the debt."""
        return dict(self._readers[0].equilibrium.history)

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
        if self._chosen is None or self._chosen[0] != x.tobytes():
            found = self._refined(x)
            self._chosen = x.tobytes(), found
        return _shaped(self._chosen[1], points)

    def borrowing_limit(self, at: ArrayLike) -> Estimate:
        """The most that any bond raises, before the issue cost."""
        points = _states(at)
        x = points.ravel()
        found, pending, served = Estimate(np.zeros(len(x))), np.arange(len(x)), self
        # A ladder of faces serves only amounts near its own debt, so other amounts get a solution of their own
        for _ in range(_MAX_LADDERS):
            served._cover(x[pending])
            limits = served._estimate([reader.borrowing_limit(x[pending]) for reader in served._readers], 0.0)
            found.value[pending], found.error[pending] = limits.value, limits.error
            missed = (limits.value < 0.95 * served.debt_due) | (limits.value > SERVED * served._layout.size)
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
        found = [reader.bond(x, *terms, principal) for reader in served._readers]
        values = {name: served._estimate([each[name] for each in found], principal) for name in found[0]}
        return _shaped(values, points)

    def to_xarray(self) -> "xr.Dataset":
        """Equity and the policies over the state and the debt due, each beside its `<name>_error`."""
        import xarray as xr

        name, low, high = self.problem.earnings.name, *self._layout.shown()
        x = np.geomspace(low, high, 100)
        debts = np.linspace(self.debt_due, SERVED * (self.debt_due or self.problem.issue_cost / SERVED), 9)
        choices = [self._choice(x, debt, precision=1e-3) for debt in debts]
        thresholds = [self._threshold(debt) for debt in debts]
        variables = {}
        for part, suffix in (("value", ""), ("error", "_error")):
            for key in choices[0]:
                variables[key + suffix] = ["debt_due", name], np.array([getattr(each[key], part) for each in choices])
            variables["refinancing_threshold" + suffix] = ["debt_due"], np.array([getattr(t, part) for t in thresholds])
        return xr.Dataset(variables, {name: x, "debt_due": debts}, {"state": name, "tol": self.numerics.tol})

    def __repr__(self) -> str:
        return f"<a debt of {self.debt_due:g}, refinanced from {self.problem.earnings.name} = {self.threshold!r}>"

    def _for_debt(self, debt_due: float) -> "RefinancingSolution":
        return RefinancingSolution(self.problem, float(debt_due), self.numerics, np.empty(0), self._start)

    def _cover(self, x: Array) -> None:
        """Solve afresh if there is no solution yet, or the states are too near its edges."""
        if self._readers and self._layout.covers(x):
            return
        layout, space, reach = self._layout.widened(x), self.numerics.space or 1.0, self.numerics.reach or 1.0
        step = 1 / _STEP if space >= 0.7 else _STEP  # coarser grids than this say little, so compare with finer ones
        rungs = [Rung(space * step**n, reach * step ** (0.3 * n)) for n in range(3)]
        work = Work(limited=self.numerics.space is None)
        with progress("Refinancing") as advance:
            readers = [self._solve(layout, rung, work.meter(advance)) for rung in rungs]
        self._layout, self._readers, self._rung, self._work, self._chosen = layout, readers, rungs[0], work, None

    def _solve(self, layout: Layout, rung: Rung, spend: Callable[[float], None]) -> Reader:
        tol = min(self.numerics.tol, _DEFAULT_TOL) / (20 * max(rung.space, 1.0) ** 2)
        return Reader(Equilibrium(layout.market(rung), layout.samples(rung), tol, self._start == "above", spend))

    def _refined(self, x: Array) -> dict[str, Estimate]:
        with progress("Refining") as advance:
            while True:
                found = self._choice(x, self.debt_due)
                excess, what = self._excess(x, found["equity"]) if self.numerics.adaptive else (0.0, "")
                # The objective is flat, so an unsure maturity is worth one finer grid but no more
                unsure = np.any(found["maturity"].error > _MATURITY_SLACK * self.numerics.tol * found["maturity"].value)
                if excess <= 1 and not (unsure and self.numerics.adaptive and self._rung.space == 1):
                    return found
                if not self._refine(excess, advance):
                    if excess <= 1:
                        return found
                    raise SolveError(
                        f"tol = {self.numerics.tol:g} is out of reach of the finest grid allowed: the relative error "
                        f"in {what} is {excess * self.numerics.tol:.2g}. Loosen tol, or fix the resolution with the "
                        "numerics' space"
                    )

    def _refine(self, excess: float, advance: Callable[[], None]) -> bool:
        """Add a finer resolution, unless those that could cut the error by `excess` are too fine or too dear."""
        needed = math.log(max(excess, 1.0)) / math.log(_STEP**_BEST_ORDER)
        # Rounding down leaves room for an error that falls unevenly
        if self._rung.space * _STEP**needed > _FINEST or not self._work.affords(max(int(needed), 1)):
            return False
        rung = Rung(self._rung.space * _STEP, self._rung.reach * _STEP**0.3)
        try:
            reader = self._solve(self._layout, rung, self._work.meter(advance))
        except TooLargeError:
            return False
        self._readers, self._rung = [reader, *self._readers[:2]], rung
        return True

    def _excess(self, x: Array, equity: Estimate) -> tuple[float, str]:
        """The largest error over what `tol` allows. Where equity all but jumps, no grid could promise `tol`."""
        threshold, tol, size = self.threshold, self.numerics.tol, np.maximum(equity.value, self._layout.size)
        scale = max(float(threshold), self.problem.rate * self._layout.size)
        worst = float(threshold.error) / (tol * scale), "the refinancing threshold"
        excess = equity.error / (tol * size)
        if len(missed := np.flatnonzero(excess > 1)):
            low, high = (self._readers[0].choose(x[missed] * side, self.debt_due)["equity"] for side in (0.99, 1.01))
            excess[missed[high - low > _STEEP * size[missed]]] = 0.0
            worst = max(worst, (excess.max(), f"equity at {self.problem.earnings.name} = {x[excess.argmax()]:.6g}"))
        return worst

    def _estimate(self, values: list[Array], size: float, *, flat: bool = False) -> Estimate:
        """Kinks make convergence uneven, so two resolutions may agree by chance; the step before counts too.

        A choice on a `flat` objective magnifies that unevenness, and there the step before counts in full.
        """
        reported, reader = values[0], self._readers[0]
        with np.errstate(invalid="ignore"):
            gaps = np.abs(np.diff(values, axis=0))
        last, before = np.where(np.isnan(gaps), np.abs(reported), gaps)  # a bond that one resolution lacks
        finer_next = self._readers[1].equilibrium.samples > reader.equilibrium.samples
        error = 2 * (last + before) if finer_next else last + before if flat else np.maximum(last, before / 3)
        relative = reader.market.unlevered.error + 1e-9
        error = error + reader.equilibrium.error * size + relative * np.abs(reported)
        return Estimate(reported, np.where(np.isinf(reported), 0.0, error))

    def _threshold(self, debt_due: float) -> Estimate:
        levels = [np.array(reader.threshold(debt_due)) for reader in self._readers]
        return self._estimate(levels, float(np.nan_to_num(levels[0], posinf=0.0)))

    def _choice(
        self,
        x: Array,
        debt_due: float,
        maturity: float | None = None,
        coupon: float | None = None,
        precision: float = PRECISION,
    ) -> dict[str, Estimate]:
        found = [reader.choose(x, debt_due, maturity, coupon, precision) for reader in self._readers]
        best, threshold = found[0], self._threshold(debt_due)
        equity = self._estimate([each["equity"] for each in found], self._layout.size)
        undecided = np.abs(x - threshold.value) < 3 * threshold.error
        error = np.where(undecided, np.maximum(equity.error, best["if_refinanced"]), equity.error)
        values = {"equity": Estimate(equity.value, np.where((equity.value == 0) & ~undecided, 0.0, error))}
        tied = best["runner_up"] <= equity.error
        for name in POLICIES:
            policy = self._estimate([each[name] for each in found], 0.0, flat=True)
            floor = 0.0 if name == "coupon" else precision * np.abs(policy.value) + 1e-8 * ("spread" in name)
            values[name] = Estimate(policy.value, policy.error + floor + tied * abs(best[f"other_{name}"] - best[name]))
        return values


def _states(at: ArrayLike) -> Array:
    points = checked_numbers(at, "at", MAX_STATES)
    if (bad := ~((points > 0) & np.isfinite(points))).any():
        raise InputError(f"at must be a positive number or a list of them, not {points[bad].flat[0]:g}")
    return points


def _shaped(values: Mapping[str, Estimate], points: Array) -> dict[str, Estimate]:
    return {name: found.labelled("at") if points.ndim else found[0] for name, found in values.items()}
