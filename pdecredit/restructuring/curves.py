"""Expected payoffs up to a horizon for a firm that carries on through its restructurings.

A call in regime k restarts the firm as a fresh issue in k, which couples all the issues into one linear system.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pdecredit.accuracy.resolution import STEPS_PER_HORIZON
from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.marching.krylov import Goal, krylov_steps
from pdecredit.marching.pade import Resolvent
from pdecredit.problem.boundaries import UPPER
from pdecredit.restructuring.cycles import Discretised

Sources = Callable[[int, Discretised], Array]
"""For an issue, by (node, regime, payoff): the flow where the firm runs, and the payment where it has stopped."""


class _Issues:
    """Every issue's unknowns in one vector. With `carry_on`, the value at a call is that of the issue that follows."""

    def __init__(self, issues: Sequence[Discretised], carry_on: bool) -> None:
        self._issues, self._cuts = issues, np.cumsum([issue.operator.size for issue in issues])[:-1]
        self.mass = np.concatenate([issue.operator.equation.ravel() for issue in issues])
        calls = [issue.stopped(UPPER)[..., None] * np.eye(len(issues)) for issue in issues]
        self._calls = calls if carry_on and any(call.any() for call in calls) else []
        self._resolvents: dict[complex, Resolvent] = {}

    def at_issue(self, vectors: Array) -> Array:
        """By (regime, ...): each issue's value on the day that it is made."""
        tables = (part.reshape(-1, len(self._issues), *vectors.shape[1:]) for part in np.split(vectors, self._cuts))
        return np.array(
            [issue.at_start(table, k) for k, (issue, table) in enumerate(zip(self._issues, tables, strict=True))]
        )

    def resolvent(self, shift: complex) -> Resolvent:
        """Each issue is solved alone, and then given what its calls add."""
        if shift in self._resolvents:
            return self._resolvents[shift]
        factors = [issue.operator.factorise(issue.discount + shift) for issue in self._issues]

        def alone(right: Array, slack: float = 1.0) -> Array:
            return np.concatenate(
                [lu.solve(part) for lu, part in zip(factors, np.split(right, self._cuts), strict=True)]
            )

        def renewed(right: Array, slack: float = 1.0) -> Array:
            values = alone(right)
            return values + calls @ self.at_issue(values)

        if self._calls:
            calls = alone(np.concatenate([call.reshape(-1, len(self._issues)) for call in self._calls]))
            calls = calls @ np.linalg.inv(np.eye(len(self._issues)) - self.at_issue(calls))
        return self._resolvents.setdefault(shift, renewed if self._calls else alone)


class _Paying:
    """The issues with one source, as a linear system that is only ever marched from zero."""

    def __init__(self, issues: _Issues, source: Array) -> None:
        self.mass, self.resolvent, self._source = issues.mass, issues.resolvent, source

    def residual(self, values: Array) -> Array:
        assert not values.any()
        return self._source


def expected(issues: Sequence[Discretised], sources: Sources, times: Array, *, carry_on: bool = True) -> Array:
    """By (payoff, regime at issue, time)."""
    first, system = issues[0].candidate, _Issues(issues, carry_on)
    tables = [sources(regime, issue) for regime, issue in enumerate(issues)]
    right = np.concatenate([table.reshape(-1, table.shape[-1]) for table in tables]).T
    found = np.zeros((len(right), len(issues), len(times)))
    distinct, places = np.unique(times[times > 0], return_inverse=True)
    numerics, steps = first.task.numerics, STEPS_PER_HORIZON * first.mesh.resolution.time
    for payoff, source in enumerate(right if len(distinct) else ()):
        accuracy = max(numerics.tol / 30 if numerics.adaptive else 0.0, 1e-12)
        goal = Goal(accuracy, system.at_issue, least_size=min(distinct[0], 1.0))
        marched = krylov_steps(_Paying(system, source), np.zeros(len(source)), distinct, steps, goal)
        if marched.unsettled > max(accuracy, 1e-10):
            raise SolveError(
                f"the curve does not settle by {distinct[-1]:g} years: the drift is very large against the volatility. "
                "Loosen tol"
            )
        found[payoff][:, times > 0] = system.at_issue(marched.part("value"))[:, places]
    return found
