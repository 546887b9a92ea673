"""Everything that stays the same during one solve."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import Reflecting
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import State
from pdecredit.solvers.numerics import Numerics
from pdecredit.solvers.plan import Plan, Probe


@dataclass(frozen=True, eq=False)
class Task:
    """`focus` is the range of states at which the user wants `tol` met; `horizons` are the times left to keep."""

    problem: Problem
    plan: Plan
    numerics: Numerics
    focus: tuple[float, ...]
    horizons: tuple[float, ...]
    straight_edges: set[tuple[str, bytes, bytes]] = field(default_factory=set)

    def times(self, name: str) -> list[float]:
        """The positive times left at which a maturing claim is kept."""
        maturity = self.problem.claims[name].maturity
        assert maturity is not None
        return [*self.horizons[bisect_right(self.horizons, 0.0) : bisect_left(self.horizons, maturity)], maturity]

    def kinks(self, scalars: dict[str, Array]) -> list[float]:
        kinks = self.problem.kinks
        if callable(kinks):
            nowhere = np.full((1, 1), np.nan)
            kinks = kinks(State(Probe(self.problem, scalars, nowhere), nowhere))
        points = as_floats(kinks).ravel().tolist()
        if any(point != point for point in points):
            raise InputError("kinks must be numbers; as a function it may read scalars, but not the state")
        low, high = self.problem.state.limits
        return [point for point in points if low < point < high]

    @cached_property
    def reflecting(self) -> tuple[int, ...]:
        return tuple(side for side, rule in self.problem.boundaries.items() if isinstance(rule, Reflecting))

    @cached_property
    def switching(self) -> Array:
        """The generator without its diagonal."""
        generator = self.problem.regimes.generator
        return generator - np.diag(generator.diagonal())
