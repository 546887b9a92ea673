"""Expected payoffs up to a horizon for a firm that carries on through its restructurings.

A call in regime k restarts the firm as a fresh issue in k, which couples all the issues. Holding complex factors
for each of them at each step length would be slow, so the equations are projected on a Krylov space of one real
resolvent, and the engine's Padé steps are taken there (van den Eshof and Hochbruck 2006).
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.problem.boundaries import UPPER
from pdecredit.restructuring.cycles import Discretised
from pdecredit.solvers.march import POLES, WEIGHTS
from pdecredit.solvers.numerics import STEPS_PER_HORIZON

_SPAN = 20.0  # the longest horizon over the shortest that one resolvent serves
_SHIFT = 8.0  # the resolvent's rate, times the horizon
_MAX_VECTORS = 160
_CHECK_EVERY = 4
_MAX_ENTRIES = 250_000  # in one vector for all the payoffs that are projected together

Sources = Callable[[int, Discretised], Array]
"""For an issue, by (node, regime, payoff): the flow where the firm runs, and the payment where it has stopped."""


class _Resolvent:
    """Solves every issue at once, with the value at a call equal to that of the issue that follows it."""

    def __init__(self, issues: Sequence[Discretised], shift: float, carry_on: bool) -> None:
        count = len(issues)
        self.issues = issues
        self.factors = [issue.operator.factorise(issue.discount + shift) for issue in issues]
        self.mass = np.concatenate([issue.operator.equation.ravel() for issue in issues])
        self.cuts = np.cumsum([issue.operator.size for issue in issues])[:-1]
        self.calls: list[Array] = []
        if carry_on and any(issue.stopped(UPPER).any() for issue in issues):
            paid = [issue.stopped(UPPER)[..., None] * np.eye(count) for issue in issues]
            self.calls = [factors.solve(right) for factors, right in zip(self.factors, paid, strict=True)]
            self.renewal = np.linalg.inv(np.eye(count) - self._at_issue(self.calls))

    def _at_issue(self, tables: Sequence[Array]) -> Array:
        return np.array([issue.at_start(tables[regime], regime) for regime, issue in enumerate(self.issues)])

    def solve(self, right: Array) -> tuple[Array, Array]:
        """The solutions by (payoff, unknown), and their values at issue by (payoff, regime)."""
        shape = -1, len(self.issues), len(right)
        parts = np.split(right.T, self.cuts)
        tables = [factors.solve(part.reshape(shape)) for factors, part in zip(self.factors, parts, strict=True)]
        at_issue = self._at_issue(tables)
        if self.calls:
            at_issue = self.renewal @ at_issue
            tables = [table + call @ at_issue for table, call in zip(tables, self.calls, strict=True)]
        return np.concatenate([table.reshape(-1, len(right)) for table in tables]).T.copy(), at_issue.T


def expected(issues: Sequence[Discretised], sources: Sources, times: Array, *, carry_on: bool = True) -> Array:
    """By (payoff, regime at issue, time)."""
    first = issues[0].iterate
    tables = [sources(regime, issue) for regime, issue in enumerate(issues)]
    right = np.concatenate([table.reshape(-1, table.shape[-1]) for table in tables]).T
    steps, accuracy = math.ceil(STEPS_PER_HORIZON * first.resolution.time), first.task.numerics.tol / 30
    accuracy = max(accuracy if first.task.numerics.adaptive else 0.0, 1e-12)
    found, together = np.zeros((len(right), len(issues), len(times))), max(_MAX_ENTRIES // right.shape[1], 1)
    for group in _groups(times):
        shift = _SHIFT / math.sqrt(times[group[0]] * times[group[-1]]) + max(-issues[0].discount.min(), 0.0)
        resolvent = _Resolvent(issues, shift, carry_on)
        for payoffs in (slice(start, start + together) for start in range(0, len(right), together)):
            found[payoffs, :, group] = _projected(resolvent, right[payoffs], shift, times[group], steps, accuracy)
    return found


def _groups(times: Array) -> Iterator[Array]:
    """The places of the positive times, in increasing runs that each span at most `_SPAN`."""
    left = times.argsort()[np.count_nonzero(times == 0) :]
    while len(left):
        near = times[left] <= _SPAN * times[left[0]]
        yield left[near]
        left = left[~near]


def _projected(resolvent: _Resolvent, right: Array, shift: float, times: Array, steps: int, accuracy: float) -> Array:
    """Arnoldi's process for each payoff, until more vectors no longer change the first and last times."""
    count, size = right.shape
    basis = np.empty((_MAX_VECTORS + 1, count, size))  # only the pages that are written take up memory
    readings = np.zeros((count, _MAX_VECTORS + 1, len(resolvent.issues)))
    # Column 0 holds the first vector's length; the rest is the Hessenberg matrix.
    overlaps, earlier, last_change = np.zeros((count, _MAX_VECTORS + 1, _MAX_VECTORS + 1)), np.array(math.inf), math.inf
    for used in range(_MAX_VECTORS + 1):
        vector, reading = resolvent.solve(basis[used - 1] * resolvent.mass if used else right)
        known = basis[:used].swapaxes(0, 1)
        for _ in range(2):  # once more restores orthogonality
            overlap = (known @ vector[..., None]).swapaxes(1, 2)
            vector -= (overlap @ known)[:, 0]
            reading = reading - (overlap @ readings[:, :used])[:, 0]
            overlaps[:, :used, used] += overlap[:, 0]
        overlaps[:, used, used] = length = np.linalg.norm(vector, axis=1)
        length = np.maximum(length, 1e-200)[:, None]
        basis[used], readings[:, used] = vector / length, reading / length
        if used >= 2 * _CHECK_EVERY and used % _CHECK_EVERY == 0:
            reduced = overlaps[:, :used, : used + 1], readings[:, :used], shift, steps
            ends = np.stack([_march(*reduced, time) for time in {times[0], times[-1]}])
            change = float((np.abs(ends - earlier) / np.maximum(np.abs(ends), min(times[0], 1.0))).max())
            if change <= accuracy or (last_change / 2 < change < 1e-10):
                return np.stack([_march(*reduced, time) for time in times], axis=-1)
            earlier, last_change = ends, change
    raise SolveError(
        f"the curve does not settle by {times[-1]:g} years: the drift is very large against the volatility. Loosen tol"
    )


def _march(overlaps: Array, readings: Array, shift: float, steps: int, time: float) -> Array:
    """Solve H y' = source - (1 - shift H) y from y = 0, and read the values at issue."""
    source, resolvent = overlaps[..., :1], overlaps[..., 1:]
    stiffness = np.eye(resolvent.shape[1]) - shift * resolvent
    stages = [np.linalg.inv(stiffness + pole * steps / time * resolvent) for pole in POLES]
    advance, state = (WEIGHTS[0] * stages[0] + WEIGHTS[1] * stages[1]).real, np.zeros(source.shape)
    for _ in range(steps):
        state += advance @ (source - stiffness @ state)
    return np.asarray((state * readings).sum(axis=1))
