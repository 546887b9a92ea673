"""`refinance` and its result."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from pdecredit.accuracy.formula import Refined
from pdecredit.accuracy.numerics import Numerics, given_numerics
from pdecredit.accuracy.refinement import Unreached
from pdecredit.arrays import Array, checked_number
from pdecredit.credit.curves import as_probability
from pdecredit.credit.process import Measure
from pdecredit.errors import InputError, SolveError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.io.progress import progress
from pdecredit.limits import MAX_HORIZON, MAX_STATES
from pdecredit.problem.menu import SHORTEST_MATURITY
from pdecredit.problem.problem import Problem
from pdecredit.problem.queries import check_report_size, checked_horizons, checked_numbers
from pdecredit.problem.regimes import Regimes
from pdecredit.problem.view import At
from pdecredit.refinancing.choice import POLICIES, PRECISION, Reader, bond_values
from pdecredit.refinancing.curves import default_probabilities
from pdecredit.refinancing.issuer import Issuer
from pdecredit.refinancing.layout import SERVED, Layout
from pdecredit.refinancing.levels import DEFAULT_TOL, Equilibria, Level
from pdecredit.solution.presentation import Overview, Presented, dataset, refuse_a_spread
from pdecredit.solution.tables import relative_error

if TYPE_CHECKING:
    import xarray as xr

_MATURITY_SLACK = 100
_MAX_LADDERS = 20
_RESOLVED = 2.0  # times the debt: further up, the faces are too far apart for the levels to show their error
_NEIGHBOURS = 2
_WITH_TWO_LEVELS = 3.0  # the coarsest fixed resolutions have only one change to go by
_AT_ONCE = 1e-12  # years
_THRESHOLD = "refinancing_threshold"


class Stating(Protocol):
    """Whatever states a problem, as a `Refinancing` does."""

    def problem(self) -> Problem: ...


def refinance(
    problem: "Problem | Stating",
    debt_due: float,
    numerics: Numerics | None = None,
    *,
    tol: float | None = None,
    at: ArrayLike = (),
    start: Literal["below", "above"] = "below",
) -> "RefinancingSolution":
    """Find the value of refinancing `debt_due`, when every later bond is also refinanced optimally.

    `problem` is a `Problem` with a `BondMenu`, or a `Refinancing`. The grids are refined until the threshold, and
    equity at the states `at`, meet `tol` (1e-4 by default). The iteration starts from "below", where nothing is
    refinanced, or from "above", where everything is. Raises InputError for a bad problem, and SolveError if no verified
    answer is reached.
    """
    stated = problem if isinstance(problem, Problem) or not hasattr(problem, "problem") else problem.problem()
    if not (isinstance(stated, Problem) and stated.menu is not None):
        kind = "Problem with no menu" if isinstance(stated, Problem) else type(problem).__name__
        raise InputError(f"refinance takes a Refinancing, or a Problem with a menu of bonds, not a {kind}")
    if start not in ("below", "above"):
        raise unknown_name("start", start, ("below", "above"))
    checked_number("debt_due", debt_due, 0, math.inf)
    numerics = given_numerics(numerics, tol, DEFAULT_TOL)
    if numerics.domain is not None:
        raise InputError("a refinancing problem sets its own domain; widen it with reach")
    if numerics.second_space is not None:
        raise InputError("second_space is for a second state, and a refinancing problem has one state")
    return _solved(problem, Issuer(stated), float(debt_due), numerics, _states(at), start == "above")


def _solved(
    firm: Any, issuer: Issuer, debt_due: float, numerics: Numerics, at: Array, optimistic: bool
) -> "RefinancingSolution":
    levels = Equilibria(Layout(issuer, debt_due, numerics).widened(at.ravel()), debt_due, numerics, optimistic)
    solution = RefinancingSolution(firm, levels, levels.refined(at.ravel()))
    solution.choice(at)
    return solution


class RefinancingSolution(Presented):
    """The refinancing fixed point. Every number is an `Estimate`, from the last three resolutions.

    If the menu lists regimes, results are by those first. `order` is that of the stencils.
    """

    def __init__(self, firm: Any, levels: Equilibria, refined: Refined[Level]) -> None:
        self.problem, self.debt_due, self.numerics = firm, levels.debt_due, levels.numerics
        self.order: int = levels.layout.order
        self._levels, self._refined, self._issuer = levels, refined, levels.layout.issuer
        self._chosen: tuple[Array, dict[str, Estimate]] | None = None

    @property
    def threshold(self) -> Estimate:
        """The lowest state at which the debt can be refinanced: 0 if it always can, and inf if it never can."""
        return self._shaped(self._threshold(self.debt_due))

    @property
    def history(self) -> dict[str, Array]:
        """The largest change at each iteration: on "thresholds" in cells, and on "values" relative to the debt."""
        return dict(self._refined.level[0].equilibrium.history)

    def choice(
        self, at: ArrayLike, *, maturity: float | None = None, coupon: float | None = None
    ) -> dict[str, Estimate]:
        """`equity` after the best issue, and that bond's `maturity`, `principal`, `coupon` and `yield_spread`.

        `strategic_spread` is the bond's spread if it were always repaid while the firm is illiquid. Where the debt
        is not refinanced, equity is 0 and the rest are NaN. A `maturity` or `coupon` restricts today's bond only.
        """
        if maturity is not None:
            checked_number("maturity", maturity, *self._issuer.menu.maturity_range)
        if coupon is not None and coupon not in self._issuer.menu.coupons:
            raise InputError(f"coupon must be one of {list(self._issuer.menu.coupons)}, not {coupon!r}")
        points = _states(at)
        x = points.ravel()
        self._cover(x)
        if maturity is not None or coupon is not None:
            return self._all_shaped(self._choice(x, self.debt_due, maturity, coupon), points)
        if self._chosen is None or not np.array_equal(self._chosen[0], x):
            self._chosen = x, self._within_tol(x)
        return self._all_shaped(self._chosen[1], points)

    def borrowing_limit(self, at: ArrayLike) -> Estimate:
        """The most that any bond raises, before the issue cost."""
        points = _states(at)
        x = points.ravel()
        found, served = Estimate(np.zeros((len(self._issuer.refinancing), len(x)))), self
        pending = np.ones(found.shape, dtype=bool)
        # A ladder of faces serves only amounts near its own debt, so other amounts get a solution of their own
        for _ in range(_MAX_LADDERS):
            served._cover(x[wanted := pending.any(axis=0)])
            limits = served._estimate(_in_each(partial(Reader.borrowing_limit, x=x[wanted])), 0.0)
            found.value[pending], found.error[pending] = (
                limits.value[pending[:, wanted]],
                limits.error[pending[:, wanted]],
            )
            pending &= (found.value < 0.95 * served.debt_due) | (found.value > SERVED * served._levels.layout.size)
            if not pending.any():
                return self._shaped(found, points)
            served = self._for_debt(max(0.8 * found.value[pending].min(), served.debt_due / 100))
        raise SolveError("the borrowing limits at these states differ too widely; ask for a narrower range of states")

    def bond(self, at: ArrayLike, *, principal: float, maturity: float, coupon: float = 0.0) -> dict[str, Estimate]:
        """`equity` and `debt` with this bond outstanding, in the regimes in which it would have to be refinanced."""
        terms = (
            checked_number("coupon", coupon, 0, math.inf),
            checked_number("maturity", maturity, SHORTEST_MATURITY, MAX_HORIZON),
        )
        if not checked_number("principal", principal, 0, math.inf):
            raise InputError("principal must be above 0")
        points = _states(at)
        x = points.ravel()
        served = self if self.debt_due <= principal <= _RESOLVED * self.debt_due else self._for_debt(principal)
        served._cover(x)
        found = _once(lambda level: bond_values(level, x, *terms, principal))
        return {
            name: self._shaped(served._estimate(_entry(found, name), principal), points) for name in ("equity", "debt")
        }

    def default_probability(self, horizons: ArrayLike, at: ArrayLike, *, measure: Measure = "q") -> Estimate:
        """The probability of default by each horizon, on the debt due or on any bond that follows, by (at, horizon).

        It rests on the choice of maturity, so `tol` does not bound its error.
        """
        times, points = checked_horizons(horizons), _states(at)
        x, (later, places) = points.ravel(), np.unique(np.maximum(times.ravel(), _AT_ONCE), return_inverse=True)
        check_report_size(len(self._issuer.refinancing), len(x), len(later))
        self.choice(x)
        found = Estimate(np.zeros((len(self._issuer.refinancing), len(x), len(later))))
        undecided = self._undecided(x, self.debt_due)
        found.value[:] = (x < self._threshold(self.debt_due).value[:, None])[..., None]
        if len(x) and (wanted := later > _AT_ONCE).any():
            curves = _once(lambda level: default_probabilities(level, self.debt_due, x, later[wanted], measure))
            with np.errstate(all="ignore"), progress("The default curve"):
                curve = self._estimate(_entry(curves, "curve"), 1.0, flat=True)
            found.value[..., wanted] = curve.value
            found.error[..., wanted] = curve.error + curves(self._refined.level)["unsettled"]
        found.error[undecided] = 1.0
        return as_probability(self._shaped(found[..., places if times.ndim else 0], points), times)

    def to_xarray(self) -> "xr.Dataset":
        """Equity and the policies over the state and the debt due, each beside its `<name>_error`.

        `tol` does not bound those errors.
        """
        name, low, high = self._issuer.problem.state.name, *self._levels.layout.shown()
        x, size = np.geomspace(low, high, 100), self._levels.layout.size
        debts = np.linspace(self.debt_due, SERVED * self.debt_due or size, 9)
        rows, served = [], self
        for debt in debts.tolist():
            if debt > _RESOLVED * served._levels.layout.size:
                served = self._roughly_for_debt(debt, x)
            rows.append(served._choice(x, debt, precision=1e-3) | {_THRESHOLD: served._threshold(debt)})
            _share_errors(rows[-1]["equity"])
        found = {}
        for key in rows[0]:
            value, error = (np.stack([getattr(row[key], part) for row in rows], axis=1) for part in ("value", "error"))
            whole = Estimate(value, error).labelled("regime", "debt_due", *[name] * (key != _THRESHOLD))
            found[key] = whole if self._issuer.has_regime_axis else whole[0]
        return dataset(found, {name: x, "debt_due": debts, **self._labels()}, {"state": name, "tol": self.numerics.tol})

    def _curves(self, times: Array, at: At | None, rate: ArrayLike | None, recovery: ArrayLike) -> "xr.Dataset":
        """By default from the states last asked for, which the summary shows, or else from the start."""
        refuse_a_spread(self, rate, recovery)
        state = self._issuer.problem.state
        if at is None and (at := self._chosen[0] if self._chosen and len(self._chosen[0]) else state.start) is None:
            raise InputError(f"at: say from which states to draw the default curve, or give {state.name} a start")
        x = _states(at).ravel()
        found = {"default_probability": self.default_probability(times, x)}
        return dataset(found, {"at": x, "horizon": times, **self._labels()}, {})

    def _labels(self) -> dict[str, Any]:
        names = [self._issuer.problem.regimes.names[regime] for regime in self._issuer.refinancing]
        return {"regime": names} if self._issuer.has_regime_axis else {}

    def _overview(self) -> Overview:
        """The threshold, and the choice at the states last asked for."""
        x, chosen = self._chosen or (np.empty(0), {})
        values = {_THRESHOLD: self.threshold} | (self._all_shaped(chosen, x) if len(x) else {})
        sizes = {_THRESHOLD: self._levels.layout.state_size(0.0), "equity": self._levels.layout.size}
        errors = {name: relative_error(found, sizes.get(name)) for name, found in values.items()}
        missed = {name: error for name, error in errors.items() if error > self.numerics.tol and self.numerics.adaptive}
        headline = f"A debt of {self.debt_due:g} to refinance, with equity after the best issue"
        labels = {"at": x.tolist(), **self._labels()}
        return Overview(headline, values, labels, self._issuer.problem.state.name, missed=missed)

    def _shaped(self, found: Estimate, points: Array | None = None) -> Estimate:
        """From (regime[, state, ...]) to the axes that users see."""
        found = found.labelled(*("regime", "at", "horizon")[: found.value.ndim])
        index = (slice(None) if self._issuer.has_regime_axis else 0,)
        return found[index if points is None or points.ndim else (*index, 0)]

    def _all_shaped(self, values: Mapping[str, Estimate], points: Array) -> dict[str, Estimate]:
        return {name: self._shaped(found, points) for name, found in values.items()}

    def _for_debt(self, debt_due: float) -> "RefinancingSolution":
        return _solved(self.problem, self._issuer, float(debt_due), self.numerics, np.empty(0), self._levels.optimistic)

    def _roughly_for_debt(self, debt_due: float, x: Array) -> "RefinancingSolution":
        """The first resolutions alone, which is enough to draw and cannot fail for want of accuracy."""
        numerics = self.numerics if self.numerics.space else replace(self.numerics, space=1.0)
        levels = Equilibria(
            Layout(self._issuer, debt_due, numerics).widened(x), debt_due, numerics, self._levels.optimistic
        )
        return RefinancingSolution(self.problem, levels, levels.refined(np.empty(0)))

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

    def _estimate(self, read: Callable[[Level], Array], size: Array | float, *, flat: bool = False) -> Estimate:
        """Two levels may agree by chance, so the change before counts too: in full, on a `flat` objective."""
        refined, level = self._refined, self._refined.level[0]
        with np.errstate(invalid="ignore"):
            value, change = refined.read(read, earlier=1.0 if flat else refined.scheme.contraction)
        change = np.where(np.isnan(change), np.abs(value), change)  # a bond that one level lacks
        error = change * (1 if refined.earlier else _WITH_TWO_LEVELS) + level.equilibrium.error * size
        return Estimate(
            value, np.where(np.isinf(value), 0.0, error + (self._issuer.plain_error + 1e-9) * np.abs(value))
        )

    def _threshold(self, debt_due: float) -> Estimate:
        read = _in_each(lambda reader: reader.threshold(debt_due))
        return self._estimate(read, np.nan_to_num(read(self._refined.level), posinf=0.0))

    def _undecided(self, x: Array, debt_due: float) -> Array:
        threshold = self._threshold(debt_due)[:, None]
        return np.abs(x - threshold.value) < 3 * threshold.error

    def _choice(
        self,
        x: Array,
        debt_due: float,
        maturity: float | None = None,
        coupon: float | None = None,
        precision: float = PRECISION,
    ) -> dict[str, Estimate]:
        @_once
        def found(level: Level) -> dict[str, Array]:
            each = [reader.choose(x, debt_due, maturity, coupon, precision) for reader in level]
            return {name: np.array([own[name] for own in each]) for name in each[0]}

        best, undecided = found(self._refined.level), self._undecided(x, debt_due)
        equity = self._estimate(_entry(found, "equity"), self._levels.layout.size)
        error = np.where(undecided, np.maximum(equity.error, best["if_refinanced"]), equity.error)
        values = {"equity": Estimate(equity.value, np.where((equity.value == 0) & ~undecided, 0.0, error))}
        tied = best["runner_up"] <= equity.error
        for name in POLICIES:
            policy = self._estimate(_entry(found, name), 0.0, flat=True)
            floor = 0.0 if name == "coupon" else precision * np.abs(policy.value) + 1e-8 * ("spread" in name)
            values[name] = Estimate(policy.value, policy.error + floor + tied * abs(best[f"other_{name}"] - best[name]))
        return values


def reader_at(solution: RefinancingSolution, at: Any, regime: str | int) -> tuple[Reader, float]:
    """The equilibrium in one of the menu's regimes, by its name or its place among those; and the state to start at."""
    problem = solution._issuer.problem
    if (at := problem.state.start if at is None else at) is None or _states(at).size != 1:
        raise InputError(f"at: give one state for the paths to start from, or give {problem.state.name} a start")
    names = [problem.regimes.names[each] for each in solution._issuer.refinancing]
    place = Regimes(names, generator=np.zeros((len(names), len(names)))).index(regime)
    solution.choice(at)
    return solution._refined.level[place], _states(at).item()


def _share_errors(equity: Estimate) -> None:
    """Levels cross at some of many states, so each that refinances takes on the errors of its neighbours."""
    padded = np.pad(equity.error / np.where(equity.value > 0, equity.value, np.inf), ((0, 0), (_NEIGHBOURS,) * 2))
    nearby = sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=1).max(axis=2)
    np.maximum(equity.error, nearby * equity.value, out=equity.error)


def _in_each(read: Callable[[Reader], Any]) -> Callable[[Level], Array]:
    return lambda level: np.array(list(map(read, level)))


def _once(read: Callable[[Level], dict[str, Array]]) -> Callable[[Level], dict[str, Array]]:
    found: dict[int, dict[str, Array]] = {}
    return lambda level: found.get(id(level)) or found.setdefault(id(level), read(level))


def _entry(read: Callable[[Level], Mapping[str, Array]], name: str) -> Callable[[Level], Array]:
    return lambda level: read(level)[name]


def _states(at: Any) -> Array:
    points = checked_numbers(at, "at", MAX_STATES)
    if (bad := ~((points > 0) & np.isfinite(points))).any():
        raise InputError(f"at must be a positive number or a list of them, not {points[bad].flat[0]:g}")
    return points
