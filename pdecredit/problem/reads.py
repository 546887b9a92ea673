"""What each of a user's functions reads, found by calling it."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError
from pdecredit.problem.calendar import dates_of
from pdecredit.problem.claims import Claim, Unknown
from pdecredit.problem.dynamics import Diffusion, GeometricBrownian
from pdecredit.problem.probe import Probe, clock_names
from pdecredit.problem.problem import Problem
from pdecredit.problem.regimes import Regimes, rate_parts
from pdecredit.problem.view import AVERAGE, State, evaluate, levels_of, reads_of

_FAR_AND_NEAR = (-1e6, -2.7, -0.6, 0.45, 3.1, 1e6)  # shifts in what a function reads, to find any kink or bend
_SPREAD = np.array([[0.01], [0.6], [1.7], [100.0]])


class Inspector:
    """Calls functions at the state `near`, with a stand-in for the solution."""

    def __init__(self, problem: Problem, scalars: Mapping[str, Array], near: float) -> None:
        count = len(problem.regimes)
        self._problem, self._scalars, self._x = problem, scalars, np.full((count + 1, 1), near)
        self._probe = Probe(problem, scalars, self._x)  # more rows than regimes, so that shapes show
        self.averaged = False  # whether any average over time has been read
        spread = near * _SPREAD if problem.state.positive else near + (1 + abs(near)) * np.log(_SPREAD)
        self._spread = Probe(problem, scalars, spread)
        self._other_rows = np.array([[0.37]] * count + [[0.0]])
        self.elsewhere: set[int] = set()  # the ids of the coefficients in which each state reads a different other one
        self.differentiated: set[str] = set()  # the claims whose local derivatives have been read

    def function(self, function: Callable[[State], Any]) -> set[str]:
        """The names that a function reads."""
        state = self._probe.state()
        function(state)
        return self._names(state)

    def at_any_time(self, coefficient: Any, what: str, claim: Claim) -> set[str]:
        """The same for one of a claim's coefficients, which may read some things only at some times."""
        found = self.coefficient(coefficient, what)
        if claim.maturity is None or found.isdisjoint(clock_names(self._problem)):
            return found
        dates = dates_of([claim])
        for time_left in {*dates[:: 1 + len(dates) // 8], *(claim.maturity * share for share in (0.1, 0.5, 0.9))}:
            state = Probe(self._problem, self._scalars, self._x, clock=(claim.maturity - time_left, time_left)).state()
            evaluate(coefficient, state, what)
            found |= self._names(state)
        return found

    def _names(self, state: State) -> set[str]:
        names = set()
        for name, derivative, _, remote in reads_of(state):
            names.add(name.removesuffix(AVERAGE))
            self.averaged |= name.endswith(AVERAGE)
            if derivative and remote is None:
                self.differentiated.add(name)
        return names

    def coefficient(self, coefficient: Any, what: str) -> set[str]:
        """The same for a coefficient, which must give each state's row from that row alone."""
        if not callable(coefficient):
            return set()
        state = self._probe.state()
        found, reads = evaluate(coefficient, state, what), reads_of(state)
        if self._problem.second is not None and any(at is not None for _, at in reads.values()):
            raise InputError(f"{what} reads a claim at other states; with two states, only an Unknown's condition may")
        if any(at is not None and at.ndim == 2 for _, at in reads.values()):
            self.elsewhere.add(id(coefficient))
        bumps = {read: self._other_rows for read, (value, at) in reads.items() if at is None and np.ndim(value) == 2}
        bumped = evaluate(coefficient, self._probe.state(bumps), what) if bumps else found
        if any(abs(new - old) > 0 for new, old in zip(bumped[-1].tolist(), found[-1].tolist(), strict=True)):
            raise InputError(
                f"{what} mixes the rows of a claim, and each row is a different state; "
                "reach another regime or state with s.value(claim, regime=..., at=...)"
            )
        return self._names(state)

    def jump_rate(self, dynamics: Diffusion) -> set[str]:
        return self.coefficient(dynamics.jumps and dynamics.jumps.rate, "the jump rate")

    def motion(self, dynamics: Diffusion, regimes: Regimes) -> set[str]:
        """What the drift, the volatility and the rates of jumping and switching read."""
        switching = (self.coefficient(rate, "a rate of switching") for rate in rate_parts(regimes)[1].values())
        varies = type(dynamics) is not GeometricBrownian or any(map(callable, dynamics.inputs.values()))
        return (self.function(dynamics.coefficients) if varies else set()).union(self.jump_rate(dynamics), *switching)

    def second_motion(self, second: Diffusion | None) -> set[str]:
        """What a second state's drift and volatility read, and the correlation."""
        terms = {} if second is None else second.inputs | {"correlation": self._problem.correlation}
        return set().union(*(self.coefficient(term, f"the {what}") for what, term in terms.items()))

    def is_bent(self, coefficient: Any, what: str) -> bool:
        """Whether a function of the state alone, and of values elsewhere, is other than a straight line."""
        if not callable(coefficient):
            return False
        state = self._spread.state()
        table = evaluate(coefficient, state, what)
        if any(at is None and np.ndim(value) == 2 for value, at in reads_of(state).values()):
            return False
        levels = levels_of(state, self._problem.state.name)
        slopes = (table[1:] - table[:-1]) / (levels[1:] - levels[:-1])
        return not (np.abs(slopes - slopes[-1]) <= 1e-9 * np.abs(slopes[-1])).all()

    def seems_affine(self, coefficient: Any, what: str, names: Collection[str]) -> bool:
        """Whether a coefficient follows a straight line as its reads of the claims `names` move along one."""
        state = self._probe.state()
        base = evaluate(coefficient, state, what)
        if any(read.name.removesuffix(AVERAGE) in set(names) - {read.name} for read in reads_of(state)):
            return False
        direction = {read: (-1.3) ** place for place, read in enumerate(reads_of(state)) if read.name in names}
        slopes = []
        for shift in _FAR_AND_NEAR:
            bumps = {read: shift * share for read, share in direction.items()}
            slopes.append((evaluate(coefficient, self._probe.state(bumps), what) - base) / shift)
        return bool((np.ptp(slopes, axis=0) <= 1e-12 * (np.abs(base) + np.abs(slopes[0]))).all())


def ruled(problem: Problem, name: str, state: State) -> Array:
    """The policy that a control's rule gives."""
    control = problem.controls[name]
    return np.clip(evaluate(control.rule, state, f"the rule of {name!r}"), *control.bounds)


def unknown_condition(problem: Problem, name: str, state: State) -> Array:
    """The residual of an unknown scalar's condition, as a flat array."""
    unknown = problem.scalars[name]
    assert isinstance(unknown, Unknown)
    residual = as_floats(unknown.condition(state))
    if residual.size != np.size(unknown.guess) or residual.ndim > 1:
        raise InputError(
            f"the condition of {name!r} has shape {residual.shape}, but its guess has {np.size(unknown.guess)} "
            "number(s); read claims at one state, as in s.value(claim, at=..., regime=...)"
        )
    return residual.ravel()
