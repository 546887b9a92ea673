"""`solve` and its result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.numerics import Numerics, given_numerics
from pdecredit.arrays import Array, checked_number
from pdecredit.credit import premia
from pdecredit.credit.process import Process
from pdecredit.credit.product_process import ProductProcess
from pdecredit.equations.markov_chain import markov_generator, stencil_generator
from pdecredit.errors import InputError, SolveError, Undefined, unknown_name
from pdecredit.estimate import Estimate, propagate
from pdecredit.problem.boundaries import CALLED, CONTINUE, LOWER, PUT, SIDES, STOP, UPPER
from pdecredit.problem.claims import Mean
from pdecredit.problem.problem import Problem
from pdecredit.problem.queries import Pairs, checked_horizons, checked_states, shaped
from pdecredit.problem.view import At
from pdecredit.solution.fixed_points import refuse_a_menu, warn_of_a_call_that_never_comes
from pdecredit.solution.functions import SolvedFunction
from pdecredit.solution.overview import overview
from pdecredit.solution.presentation import Overview, Presented, dataset
from pdecredit.solution.pricing import Pricing
from pdecredit.solution.product_surfaces import product_overview, product_surfaces
from pdecredit.solution.surfaces import surfaces
from pdecredit.solver.product_solved import ProductSolved, solve_any
from pdecredit.solver.solved import Solved

if TYPE_CHECKING:
    import xarray as xr
    from scipy.sparse import csr_array


def solve(
    problem: Problem,
    numerics: Numerics | None = None,
    *,
    tol: float | None = None,
    at: At = (),
    time_left: ArrayLike = (),
    guess: "Solution | None" = None,
) -> "Solution":
    """Solve a problem, verify that the answer is an equilibrium, and refine until its error is below `tol`.

    `at` and `time_left` say where values will be wanted, which saves solving again. `guess` is the solution
    of a similar problem to start from. Raises InputError for a bad problem, and SolveError if no verified
    answer is reached.
    """
    if not isinstance(problem, Problem):
        hint = "a model or a spec goes to run, and a TwoStateProblem has its own solve method"
        raise InputError(f"solve takes a Problem, not a {type(problem).__name__}; {hint}")
    refuse_a_menu(problem)
    numerics, kind = given_numerics(numerics, tol), Process if problem.second is None else ProductProcess
    if problem.second is None and numerics.second_space is not None:
        raise InputError("second_space is for a second state, and this problem has one state")
    warn_of_a_call_that_never_comes(problem)
    means = [repr(name) for name, rule in problem.scalars.items() if isinstance(rule, Mean)]
    if not (problem.claims or means):
        if problem.has_conditions:
            raise InputError("with no claims there is nothing to solve, so give each SetBy and Unknown as a number")
        return Solution(kind(problem, numerics, None))
    try:
        solved = solve_any(problem, numerics, at, time_left, process_of(guess).solved if guess else None)
    except (SolveError, Undefined) as error:
        if means:
            error.args = (f"{error}. The state may have no long-run law, or the Mean {means[0]} may be infinite",)
        raise
    return Solution(kind(problem, numerics, solved))


class Solution(Pricing, Presented):
    """A verified solution. `solution["equity"](x)` evaluates a claim or a policy; every number is an `Estimate`."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self.problem, self.numerics = process.stated, process.numerics

    @property
    def _solved(self) -> Solved:
        if self._process.solved is None:
            raise InputError("the problem has no claims, so it has only credit curves")
        return self._process.solved

    def __getitem__(self, name: str) -> SolvedFunction:
        if name in self._process.problem.scalars:
            raise InputError(f"{name!r} is a scalar; read it with solution.scalar({name!r})")
        if name not in self.problem.claims and name not in self.problem.controls:
            raise unknown_name("claim or control", name, [*self.problem.claims, *self.problem.controls])
        return SolvedFunction(self._solved, name)

    def scalar(self, name: str) -> Estimate:
        """The value of an unknown or given scalar."""
        return self._solved.scalar(name)

    @property
    def lower(self) -> Estimate:
        """The lower boundary in each regime; the bottom of the state's range where there is none."""
        return self._process.thresholds(LOWER)

    @property
    def upper(self) -> Estimate:
        """The upper boundary in each regime; the top of the state's range where there is none."""
        return self._process.thresholds(UPPER)

    def boundary(self, side: str, *, time_left: ArrayLike | None = None, **second: ArrayLike) -> Estimate:
        """The "lower" or "upper" boundary today, or by (regime, time left). On a date, that just before it.

        With two states it is by (regime, second, time left), at levels of the second that are given by its name.
        """
        sides = {SIDES[each]: each for each in (LOWER, UPPER)}
        if side not in sides:
            raise unknown_name("boundary", side, sides)
        if self._process.second_levels(second) is not None and isinstance(self._process, ProductProcess):
            return self._process.boundary(sides[side], second, time_left)
        if time_left is None:
            return self._process.thresholds(sides[side])
        times = checked_horizons(time_left, "time_left")
        found = [self._process.thresholds_then(sides[side], time) for time in times.ravel().tolist()]
        value, error = (
            np.reshape([getattr(each, part) for each in found], (times.size, len(self.problem.regimes))).T
            for part in ("value", "error")
        )
        index = tuple(slice(None) if kept else 0 for kept in (self.problem.has_regimes, times.ndim))
        return Estimate(value, error, ("regime", "horizon"))[index]

    def stopping_intervals(
        self, regime: str | int = 0, *, claim: str | None = None, time_left: float | None = None, **second: float
    ) -> Estimate:
        """The region `stop` in one regime, or else where one `claim` is put or called, as rows of (bottom, top).

        It is today's, unless a `time_left` is given. With two states, it is at one level of the second, by its name.
        """
        place, level = self.problem.regimes.index(regime), self._process.second_levels(second)
        if level is None and claim is None and STOP not in self._process.moving:
            ends = self._process.positions(STOP, place)
            return Estimate(ends.value.reshape(-1, 2), ends.error.reshape(-1, 2))
        if claim is not None and not self.problem.claims[self._names(claim)[0]].has_rights:
            raise InputError(f"{claim!r} has no put_price or call_price; leave out claim for the region stop")
        name = claim or next(iter(self.problem.claims))
        maturity = self.problem.claims[name].maturity or 0.0
        time = maturity if time_left is None else checked_number("time_left", time_left, 0, maturity)
        if isinstance(solved := self._solved, ProductSolved) and level is not None:
            return solved.intervals_along(claim, time, place, level)
        return solved.intervals_at(name, time, (PUT, CALLED) if claim else (STOP,), place)

    def switches(self, control: str, regime: str | int = 0) -> Estimate:
        """The states at which a bang-bang policy switches in one regime."""
        self._refuse_two_states("switches")
        if control not in self.problem.controls:
            raise unknown_name("control", control, self.problem.controls)
        if (control, self.problem.regimes.index(regime)) not in self._process.layout.choices:
            raise InputError(
                f"no switches of {control!r} were fitted; evaluate the policy with solution[{control!r}](x)"
            )
        return self._process.positions(CONTINUE, self.problem.regimes.index(regime), control)

    @property
    def error(self) -> float:
        """The largest estimated error in any claim, boundary or unknown, relative to its size."""
        return self._solved.refined.error

    @property
    def order(self) -> int:
        """The order of convergence: lower than asked if the solution kinks where the grid has no knot."""
        return self._solved.refined.scheme.order

    @property
    def nodes(self) -> Array:
        """The grid. Each knot appears twice, once for the segment on each side. With two states, a row is a pair."""
        return self._solved.main.grid.points.copy()

    def generator_matrix(self, *, markov: bool = False) -> "csr_array":
        """The risk-neutral generator under the solved policy. Row `node * regimes + regime` is zero where stopped.

        By default it holds the solver's own stencils, which have negative rates: it applies the generator to a
        smooth function, and gives no probabilities. With `markov`, it is a true Markov chain on the same nodes.
        """
        self._refuse_two_states("generator_matrix")
        with np.errstate(all="ignore"):
            return (markov_generator if markov else stencil_generator)(self._solved.main.today())

    def leverage(self, at: At | None = None, *, debt: str = "debt", equity: str = "equity") -> Estimate:
        """Market leverage, debt / (debt + equity). Debt that matures, under equity that does not, is a ladder."""
        states = self._process.states(at)
        owed = self[debt].average(states) if self._matures(debt) and not self._matures(equity) else self[debt](states)
        return propagate(lambda owed, owned: owed / (owed + owned), owed, self[equity](states))

    def _refuse_two_states(self, what: str) -> None:
        if self.problem.second is not None:
            raise InputError(f"{what} takes one state variable, and this problem has two")

    def _matures(self, name: str) -> bool:
        return name in self.problem.claims and self.problem.claims[name].maturity is not None

    def sharpe_ratio(self, claim: str | Sequence[str] = "equity", at: ArrayLike | None = None) -> Estimate:
        """The instantaneous Sharpe ratio of a claim or a sum of claims, with the risk of switches and jumps."""
        self._refuse_two_states("sharpe_ratio")
        points = checked_states(self.problem.state, self._process.states(at))
        return shaped(
            self.problem, premia.sharpe_ratio(self._process, self._solved, self._names(claim), points.ravel()), points
        )

    def beta(
        self,
        claim: str | Sequence[str] = "equity",
        at: ArrayLike | None = None,
        *,
        market_volatility: ArrayLike,
        correlation: ArrayLike,
        market_level: ArrayLike = 1.0,
    ) -> Estimate:
        """The instantaneous beta of a claim or a sum of claims under the physical measure.

        `correlation` is between the Brownian shocks of the market and the state. On a switch, the market's price
        moves in proportion to `market_level`, its price-dividend ratio in each regime.
        """
        self._refuse_two_states("beta")
        given = {"market_volatility": market_volatility, "correlation": correlation, "market_level": market_level}
        market = [self.problem.per_regime(value, name) for name, value in given.items()]
        points = checked_states(self.problem.state, self._process.states(at))
        return shaped(
            self.problem, premia.beta(self._process, self._solved, self._names(claim), points.ravel(), *market), points
        )

    def _names(self, claim: str | Sequence[str]) -> tuple[str, ...]:
        names = (claim,) if isinstance(claim, str) else tuple(claim)
        for name in set(names) - self.problem.claims.keys():
            raise unknown_name("claim", name, self.problem.claims)
        return names

    def to_xarray(self, at: At | None = None, time_left: ArrayLike | None = None) -> "xr.Dataset":
        """Every claim, policy, boundary and scalar on labelled axes, each beside its `<name>_error`."""
        if isinstance(self._process, ProductProcess):
            return product_surfaces(self._process, self._solved, at, time_left)
        return surfaces(self._process, self._solved, at, time_left)

    def _has_claims(self) -> bool:
        return bool(self.problem.claims)

    def _curves(self, times: Array, at: At | None, rate: ArrayLike | None, recovery: ArrayLike) -> "xr.Dataset":
        states = self._process.states(at)
        if isinstance(states, Pairs) and states.second.size != 1:
            raise InputError("at: curves are drawn at one level of the second state")
        first = (states.first if isinstance(states, Pairs) else states).ravel()
        states = Pairs(first, states.second.reshape(())) if isinstance(states, Pairs) else first
        found = {"default_probability": self.default_probability(times, states)}
        if rate is not None:
            found["par_spread"] = self.par_spread(times, states, rate=rate, recovery=recovery)
        return dataset(found, {"regime": list(self.problem.regimes.names), "at": first, "horizon": times}, {})

    def _overview(self) -> Overview:
        return product_overview(self._process) if isinstance(self._process, ProductProcess) else overview(self._process)


def process_of(solution: Solution) -> Process:
    """What stands behind a solution, for the package's other layers."""
    return solution._process
