"""The solved values, policy and exercise regions of claims that mature together, at any time left."""

from copy import copy
from dataclasses import replace

import numpy as np

from pdecredit.arrays import Array
from pdecredit.problem.view import State, evaluate
from pdecredit.solvers.controls import improve_policy
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.stepping import step_through

PRICES = {1: "put_price", -1: "call_price"}
AFTER, BEFORE = 1 - 1e-13, 1 + 1e-13  # multiples of a date's time left that fall on each side of it
_MAX_KEPT = 250


class Timeline:
    """A solution keeps its claims at issue only, so their steps are replayed on its grid and kept in between."""

    def __init__(self, solved: Iterate, names: tuple[str, ...], times_left: Array) -> None:
        claims = solved.problem.claims
        self.names, self.maturity = names, float(claims[names[0]].maturity or 0.0)
        self.controls = [name for name, control in solved.problem.controls.items() if control.chosen_by in names]
        self.changing = {"time_left", *names, *self.controls}
        self.dates = {date for name in names for date in claims[name].dates if 0 < date < self.maturity}
        kept = np.sort(times_left[times_left > 0])[:: 1 + len(times_left) // _MAX_KEPT].tolist()
        horizons = sorted(self.dates.union(time for time in kept if time < self.maturity))
        self._now = now = copy(solved)
        now.values, now.policy, now.history, now.workings = dict(now.values), dict(now.policy), {}, {}
        now.task = replace(now.task, horizons=tuple(horizons))
        step_through(now, names)
        self._times = np.array(now.history[names[0]].times)

    def state_at(self, x: Array, time_left: float) -> State:
        self._move_to(time_left)
        return self._now.state_at(x)

    def final_state_at(self, x: Array) -> State:
        """What `at_maturity` sees: no time left, and every claim as if newly issued."""
        self._move_to(self.maturity)
        self._now.time_left = 0.0
        return self._now.state_at(x)

    def exercised(self, name: str, sign: int, side: float, time_left: float, x: Array, regime: Array) -> Array:
        """Whether the solution has the claim put (sign 1) or called (-1), going by the nearest node."""
        kept = self._times[min(int(self._times.searchsorted(time_left * (1 - 1e-9))), len(self._times) - 1)]
        self._move_to(kept * side)
        now, field = self._now, PRICES[sign]
        price = evaluate(getattr(now.problem.claims[name], field), now.state(), f"the {field} of {name!r}")
        region = sign * (price - now.values[name]) >= -1e-10 * now.scale(name)
        if not region.any():
            return np.zeros(len(x), dtype=bool)
        changes = np.flatnonzero((region[1:] != region[:-1]).any(axis=1))
        borders = (now.grid.x[changes] + now.grid.x[changes + 1]) / 2
        return region[np.append(changes, -1)][borders.searchsorted(x), regime]

    def _move_to(self, time_left: float) -> None:
        now = self._now
        place = float(np.interp(time_left, self._times, np.arange(len(self._times))))
        below = int(place)
        above, share = min(below + 1, len(self._times) - 1), place - below
        now.time_left = time_left
        for name in self.names:
            values = now.history[name].value
            now.values[name] = (1 - share) * values[..., below] + share * values[..., above]
        for control in self.controls:
            improve_policy(now, control)
