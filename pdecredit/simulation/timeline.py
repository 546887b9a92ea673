"""The solved values, policy and exercise regions of claims that mature together, at any time left."""

from dataclasses import replace

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.rights import exercise_prices
from pdecredit.problem.plan import Block
from pdecredit.problem.view import TIME_LEFT, State
from pdecredit.solver.march import at_maturity
from pdecredit.solver.policy import improve_policy
from pdecredit.solver.time_steps import step_through

AFTER, BEFORE = 1 - 1e-13, 1 + 1e-13  # multiples of a date's time left that fall on each side of it
_MAX_KEPT = 250


class Timeline:
    """A solution keeps its claims at issue only, so their steps are replayed on its grid and kept in between."""

    def __init__(self, solved: Candidate, block: Block, times_left: Array) -> None:
        claims, names = solved.problem.claims, block.names
        self.names, self.maturity = names, float(claims[names[0]].maturity or 0.0)
        self.controls = [name for name, control in solved.problem.controls.items() if control.chosen_by in names]
        self.changing = {TIME_LEFT, *names, *self.controls}
        self.dates = {date for name in names for date in claims[name].dates if 0 < date < self.maturity}
        kept = np.sort(times_left[times_left > 0])[:: 1 + len(times_left) // _MAX_KEPT].tolist()
        horizons = sorted(self.dates.union(time for time in kept if time < self.maturity))
        self._replayed = step_through(solved._replace(task=replace(solved.task, horizons=tuple(horizons))), block)
        self._times = np.array(self._replayed.history[names[0]].times)

    def state_at(self, x: Array, time_left: float) -> State:
        return self._at(time_left).state_at(x)

    def final_state_at(self, x: Array, name: str) -> State:
        """What a claim's `at_maturity` sees."""
        return at_maturity(self._replayed, self.names).with_values({name: self._replayed.values[name]}).state_at(x)

    def exercised(self, name: str, sign: int, side: float, time_left: float, x: Array, regime: Array) -> Array:
        """Whether the solution has the claim put (sign 1) or called (-1), going by the nearest node."""
        kept = self._times[min(int(self._times.searchsorted(time_left * (1 - 1e-9))), len(self._times) - 1)]
        now = self._at(kept * side)
        region = sign * (exercise_prices(now, name)[sign] - now.values[name]) >= -1e-10 * now.scale(name)
        if not region.any():
            return np.zeros(len(x), dtype=bool)
        changes = np.flatnonzero((region[1:] != region[:-1]).any(axis=1))
        borders = (now.grid.x[changes] + now.grid.x[changes + 1]) / 2
        return region[np.append(changes, -1)][borders.searchsorted(x), regime]

    def _at(self, time_left: float) -> Candidate:
        place = float(np.interp(time_left, self._times, np.arange(len(self._times))))
        below = int(place)
        above, share = min(below + 1, len(self._times) - 1), place - below
        tables = {name: self._replayed.history[name].part("value") for name in self.names}
        values = {name: (1 - share) * table[..., below] + share * table[..., above] for name, table in tables.items()}
        return improve_policy(self._replayed.with_values(values)._replace(time_left=time_left), self.controls)
