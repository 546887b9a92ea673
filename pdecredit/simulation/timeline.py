"""The solved values, policy and exercise regions of claims that mature together, at any time left."""

from dataclasses import replace

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.rights import SIDE_OF_RIGHT
from pdecredit.errors import InputError
from pdecredit.mesh.layout import Layout
from pdecredit.problem.calendar import dates_of
from pdecredit.problem.plan import Block
from pdecredit.problem.probe import clock_names
from pdecredit.problem.view import State
from pdecredit.solver.march import at_maturity
from pdecredit.solver.policy import improve_policy
from pdecredit.solver.time_steps import step_through

_MAX_KEPT = 250


class Timeline:
    """A solution keeps its claims at few times, so their steps are replayed and kept at many more."""

    def __init__(self, solved: Candidate, block: Block, times_left: Array) -> None:
        claims, names = solved.problem.claims, block.names
        for name in (name for name in names if claims[name].has_rights and solved.problem.second is not None):
            raise InputError(f"{name!r} can be put or called, which a simulation follows in one state variable only")
        self.names, self.maturity = names, float(claims[names[0]].maturity or 0.0)
        self.controls = [name for name, control in solved.problem.controls.items() if control.chosen_by in names]
        self.changing = {*clock_names(solved.problem), *names, *self.controls}
        self.dates = dates_of([claims[name] for name in names])
        kept = np.sort(times_left[times_left > 0])[:: 1 + len(times_left) // _MAX_KEPT].tolist()
        horizons = sorted({*self.dates[1:-1], *(time for time in kept if time < self.maturity)})
        self._replayed = step_through(solved._replace(task=replace(solved.task, horizons=tuple(horizons))), block)
        self._history = self._replayed.history[names[0]]
        self._times = np.array([0.0, *self._history.times])

    def state_at(self, x: Array, time_left: float) -> State:
        """The values are those between the two nearest times, on the mesh of the one with more time left."""
        above = min(max(int(self._times.searchsorted(time_left)), 1), len(self._times) - 1)
        earlier, later = self._history.slices[above], self._history.slices[above - 1]
        # On a date, values hold its payment, which a path has had by the time that it is past it.
        share = 0.0 if earlier.is_on_a_date else (time_left - self._times[above - 1]) / np.diff(self._times)[above - 1]
        nodes = earlier.mesh.points
        values = {name: share * earlier.values[name] + (1 - share) * later.at(name, nodes) for name in self.names}
        return improve_policy(earlier.with_values(values)._replace(time_left=time_left), self.controls).state_at(x)

    def final_state_at(self, x: Array, name: str) -> State:
        """What a claim's `at_maturity` sees."""
        outer = self._replayed._replace(history={})
        return at_maturity(outer, self.names).with_values({name: outer.values[name]}).state_at(x)

    def exercised(self, name: str, sign: int, time_left: float, x: Array, regime: Array) -> Array:
        """Whether the solution has the claim put (sign 1) or called (-1)."""
        assert self._history.path is not None
        edges = [e for e in self._history.path.at(time_left).edges if (e.side, e.claim) == (SIDE_OF_RIGHT[sign], name)]
        return Layout(tuple(edges)).sides_at(x, self._replayed.shape[1])[np.arange(len(x)), regime] > 0
