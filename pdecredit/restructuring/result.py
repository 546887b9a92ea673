"""`restructure` and its result."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.formula import Comparison, Refined
from pdecredit.accuracy.numerics import Numerics, given_numerics
from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.credit.curves import as_probability, positive_horizons
from pdecredit.credit.process import Measure, Process
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate, propagate
from pdecredit.io.progress import progress
from pdecredit.problem.boundaries import LOWER, UPPER
from pdecredit.problem.claims import NO_PAYOFF
from pdecredit.problem.problem import Problem
from pdecredit.problem.queries import checked_horizons
from pdecredit.problem.view import At
from pdecredit.restructuring.curves import Sources, expected
from pdecredit.restructuring.cycles import Cycles, Discretised
from pdecredit.restructuring.levels import Policy, find_policy
from pdecredit.restructuring.start import prepare
from pdecredit.restructuring.terms import DEBT, EQUITY, Setting, has_given_default
from pdecredit.solution.presentation import Overview, Presented, dataset
from pdecredit.solution.solution import Solution
from pdecredit.solution.tables import missing
from pdecredit.solver.solved import Solved
from pdecredit.solver.warm_start import Equilibrium

if TYPE_CHECKING:
    import xarray as xr

_BY_ISSUE = ("issue_regime", "regime")
_POLICY = ("coupon", "leverage", "firm_value")
_STATES = 200


def restructure(
    problem: Problem,
    numerics: Numerics | None = None,
    *,
    tol: float | None = None,
    issuance_cost: float,
    coupon: ArrayLike | Literal["optimal"] = "optimal",
    restructuring_ratio: ArrayLike | Literal["optimal"] | None = "optimal",
    reference_regime: str | int = 0,
) -> "Restructuring":
    """Solve a firm that calls its debt when its cash flow has risen, and issues more (Chen 2010, Section II).

    `problem` holds claims named "debt" and "equity" for a coupon of 1; all other coupons follow by scaling. It may have
    controls, covenants and claims that mature. Its functions may read `s.par`, the debt's value at issue, and
    `s.firm_value`, the value in each regime of a firm about to issue, per unit of cash flow. `at_upper` is what a claim
    gets at a call.

    `coupon` is by regime at issue, for a cash flow of 1. The debt is called once the cash flow is
    `restructuring_ratio` times the coupon: one for each regime, a table by (regime at issue, regime), or None for
    never. Optimal ratios are shared by all issues, and maximise the firm's value in `reference_regime`.
    """
    numerics = given_numerics(numerics, tol)
    with np.errstate(all="ignore"), progress("financing policy") as advance:
        setting, start = prepare(problem, numerics, issuance_cost, coupon, restructuring_ratio, reference_regime)
        return Restructuring(setting, find_policy(setting, start, advance))


class Restructuring(Presented):
    """A verified financing policy. Values are at a cash flow of 1, by regime at issue; `firm_value` is net of the
    issuance cost. The boundaries, and the `recovery` of par on the default boundary, are by (regime at issue,
    regime). Curves start at issue, carry on through restructurings, and are by (regime at issue, horizon).
    """

    def __init__(self, setting: Setting, found: Refined[Policy]) -> None:
        self._setting, self._found = setting, found
        self.problem, self.numerics, self.error = setting.problem, setting.numerics, found.error
        terms, chosen = (
            found.level.terms,
            (setting.chooses_coupon, True, True, not has_given_default(self.problem)),
        )
        start, par, value, lower, upper = (
            _term(found, place) if free else Estimate(terms[place])
            for place, free in enumerate((*chosen, setting.chooses_upper))
        )
        debt = par / start
        equity = value - (1 - setting.issuance_cost) * debt
        self.coupon, self.debt = self._shaped(1 / start, "regime"), self._shaped(debt, "regime")
        self.equity, self.firm_value = self._shaped(equity, "regime"), self._shaped(value, "regime")
        self.leverage = propagate(lambda owed, owned: owed / (owed + owned), self.debt, self.equity)
        self.default_boundary = self._shaped(lower / start[:, None], *_BY_ISSUE)
        self.restructuring_boundary = self._shaped(upper / start[:, None], *_BY_ISSUE)
        self.recovery = self._shaped(propagate(self._paid_on_boundary, lower) / par[:, None], *_BY_ISSUE)
        processes = [self._process(regime, found.error) for regime in range(setting.count)]
        self._cycles = Cycles(processes, np.arange(setting.count), terms.start, terms.lower, terms.upper, found.error)

    def _process(self, regime: int, floor: float) -> Process:
        """One issue as a solution. It was solved a step short of the final terms, so its whole change counts."""
        found = self._found
        main, other = found.level.issues[regime], found.other.issues[regime]
        comparison = Comparison(max(found.comparisons[0].weight, 1.0), main, other)
        refined = Refined(main, (comparison,), floor, self.error, found.scheme)
        return Process(main.problem, self.numerics, Solved(Equilibrium(refined, self._setting.scales)))

    def _paid_on_boundary(self, lower: Array) -> Array:
        points = np.where(lower > 0, lower, 1.0)
        paid = [
            main.payoff_at(DEBT, LOWER, row).diagonal()
            for main, row in zip(self._found.level.issues, points, strict=True)
        ]
        return np.where(lower > 0, paid, np.nan)

    def _shaped(self, estimate: Estimate, *axes: str) -> Estimate:
        index = tuple(0 if axis in _BY_ISSUE and not self.problem.has_regimes else slice(None) for axis in axes)
        return estimate.labelled(*axes)[index]

    def issue(self, regime: str | int = 0) -> Solution:
        """The claims of the issue made in one regime, for a coupon of 1, until it defaults or is called."""
        return Solution(self._cycles.processes[self.problem.regimes.index(regime)])

    def sharpe_ratio(self, claim: str = EQUITY) -> Estimate:
        """A claim's instantaneous Sharpe ratio at issue, with the risk of switches and jumps."""
        # The claims' own floor is a share of their size at the far boundary, which says nothing of this ratio.
        ratios = [
            Solution(self._process(regime, 0.0)).sharpe_ratio(claim, start)
            for regime, start in enumerate(self._cycles.starts)
        ]
        value, error = np.array([[ratio.value.ravel(), ratio.error.ravel()] for ratio in ratios]).diagonal(0, 0, 2)
        return self._shaped(Estimate(value, error + 2 * self.error * np.abs(value).max()), "regime")

    def default_probability(self, horizons: ArrayLike, *, measure: Measure = "q") -> Estimate:
        """The probability that the firm has defaulted, on this issue or a later one, by each horizon."""
        times = checked_horizons(horizons)
        return as_probability(self._curve(_paying(LOWER), times, measure, "the default probability"), times)

    def default_probability_by_regime(self, horizons: ArrayLike, *, measure: Measure = "q") -> Estimate:
        """The same, split by the regime in which default falls: by (regime at issue, regime, horizon)."""
        times, each = checked_horizons(horizons), np.eye(self._setting.count)
        found = self._expected(
            lambda _, issue: issue.stopped(LOWER)[..., None] * each,
            times,
            measure,
            "the default probability",
            lambda curves: curves.swapaxes(0, 1),
        )
        found = self._shaped(found, *_BY_ISSUE, "horizon") if times.ndim else self._shaped(found[..., 0], *_BY_ISSUE)
        return as_probability(found, times)

    def restructuring_probability(self, horizons: ArrayLike, *, measure: Measure = "q") -> Estimate:
        """The probability of at least one restructuring by each horizon."""
        times = checked_horizons(horizons)
        curve = self._curve(_paying(UPPER), times, measure, "the restructuring probability", carry_on=False)
        return as_probability(curve, times)

    def restructuring_count(self, horizons: ArrayLike, *, measure: Measure = "q") -> Estimate:
        """The expected number of restructurings by each horizon."""
        count = self._curve(_paying(UPPER), checked_horizons(horizons), measure, "the number of restructurings")
        return Estimate(np.maximum(count.value, 0.0), count.error, count.axes)

    def par_spread(self, horizons: ArrayLike, *, rate: ArrayLike) -> Estimate:
        """The par coupon of an untaxed bond less the riskless one. The bond outlives restructurings, and at
        default recovers the same share of its face as the debt then outstanding does of its par."""
        times, rates = positive_horizons(horizons, "a spread"), self.problem.per_regime(rate, "rate")
        zero, annuity = self.problem.regimes.riskless_legs(rates, times.ravel())

        def sources(regime: int, issue: Discretised) -> Array:
            paid = self._found.level.issues[regime].payoff_at(DEBT, LOWER, issue.candidate.mesh.x[:, 0])
            running, lost = issue.operator.equation, 1 - paid / self._found.level.terms.par[regime]
            return np.stack([np.where(issue.stopped(LOWER), lost, running * rates), running], axis=-1)

        def spread(legs: Array) -> Array:
            return np.asarray(legs[0] / legs[1] - (1 - zero) / annuity)

        return self._by_horizon(self._expected(sources, times, "q", "the spread", spread, rates), times)

    def _curve(self, sources: Sources, times: Array, measure: str, what: str, *, carry_on: bool = True) -> Estimate:
        return self._by_horizon(self._expected(sources, times, measure, what, lambda c: c[0], 0.0, carry_on), times)

    def _by_horizon(self, curve: Estimate, times: Array) -> Estimate:
        return self._shaped(curve, "regime", "horizon") if times.ndim else self._shaped(curve[:, 0], "regime")

    def _expected(
        self,
        sources: Sources,
        times: Array,
        measure: str,
        what: str,
        combine: Callable[[Array], Array],
        discount: Array | float = 0.0,
        carry_on: bool = True,
    ) -> Estimate:
        horizons = np.unique(times[times > 0]).tolist() or [1.0]

        def compute(cycles: Cycles, resolution: Resolution) -> Array:
            issues = cycles.discretise(measure, resolution, horizons, discount)
            return combine(expected(issues, sources, times.ravel(), carry_on=carry_on))

        return cycles_after_issue(self).refined(compute, what)

    def to_xarray(self, regime: str | int | None = None) -> "xr.Dataset":
        """Each claim against the cash flow, and the boundaries, for the issue made at a cash flow of 1 in one
        regime: by default the reference regime. Beside them is the policy, by regime at issue."""
        place = self._setting.reference if regime is None else self.problem.regimes.index(regime)
        terms, state, solution = self._found.level.terms, self.problem.state.name, self.issue(place)
        marks = np.concatenate([terms.lower[place], terms.upper[place]]) / terms.start[place]
        marks = np.append(marks[(marks > 0) & np.isfinite(marks)], 1.0)
        points = np.union1d(np.geomspace(marks.min() / 2, max(1.2 * marks.max(), 3.0), _STATES), marks)
        found = {name: solution[name](points * terms.start[place]) / terms.start[place] for name in self.problem.claims}
        for name, boundary in (("lower", self.default_boundary), ("upper", self.restructuring_boundary)):
            found[name] = boundary[place] if self.problem.has_regimes else boundary
        for name in _POLICY:
            found[f"{name}_at_issue" if name in (state, *found) else name] = getattr(self, name)
        attributes = {"state": state, "issue_regime": self.problem.regimes.names[place]}
        return dataset(found, {state: points, **self._regime_axis()}, attributes, {"at": state})

    def _regime_axis(self) -> dict[str, Array]:
        return {"regime": np.array(self.problem.regimes.names)} if self.problem.has_regimes else {}

    def _curves(self, times: Array, at: At | None, rate: ArrayLike | None, recovery: ArrayLike) -> "xr.Dataset":
        if at is not None:
            raise InputError("at does not apply: the curves of a firm that restructures start at issue")
        if recovery is not NO_PAYOFF:
            raise InputError("recovery does not apply: in a restructuring, the bond recovers what the debt does")
        found = {"default_probability": self.default_probability(times)}
        if rate is not None:
            found["par_spread"] = self.par_spread(times, rate=rate)
        curves = dataset(found, {"horizon": times, **self._regime_axis()}, {})
        for name in found if self.problem.has_regimes else ():
            curves[name].attrs["long_name"] = f"{name.replace('_', ' ')} by regime at issue"
        return curves

    def _overview(self) -> Overview:
        shown = ("coupon", "debt", "equity", "firm_value", "leverage", "default_boundary", "restructuring_boundary")
        values = {name: getattr(self, name) for name in shown}
        labels = dict.fromkeys(_BY_ISSUE, self.problem.regimes.names) if self.problem.has_regimes else {}
        headline = f"A financing policy, at issue; relative error {self.error:.0e}"
        missed = missing(self.numerics.tol, values) if self.numerics.adaptive else {}
        return Overview(headline, values, labels, self.problem.state.name, missed=missed)


def state_at_issue(firm: Restructuring, regime: str | int) -> float:
    """The cash flow over the coupon."""
    return float(firm._cycles.starts[firm.problem.regimes.index(regime)])


def cycles_after_issue(firm: Restructuring) -> Cycles:
    """The processes that the firm follows from each issue to the next."""
    if firm.problem.claims[EQUITY].maturity is not None:
        raise InputError("equity matures, and nothing says what the firm does then; firm.issue() has curves up to that")
    return firm._cycles


def _term(found: Refined[Policy], place: int) -> Estimate:
    """One of the terms. A boundary that is never reached has no error."""
    with np.errstate(invalid="ignore"):
        estimate = found.estimate(lambda level: level.terms[place], 0.0)
    return Estimate(estimate.value, np.nan_to_num(estimate.error, posinf=0.0))


def _paying(side: int) -> Sources:
    return lambda _, issue: issue.stopped(side)[..., None].astype(float)
