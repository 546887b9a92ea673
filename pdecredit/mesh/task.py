"""Everything that stays the same during one solve."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.grid.operator import Motion
from pdecredit.problem.plan import Plan
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import SECOND_SLOPE, SLOPE, Read, State, bumped, derivative_of, evaluate, generator_at


@dataclass(frozen=True, eq=False)
class Task:
    """`focus` is the range of states at which the user wants `tol` met, and `second_focus` that of any second state;
    `horizons` are the times left to keep.

    With `averaged`, time steps also integrate the values. With `pinned`, a claim is exercised at nodes, and not
    beyond a knot that moves. `rights` names any claim whose regions of exercise are among the problem's boundaries.
    With `narrow`, `tol` is met only at the focus, and not also around the knots.
    `unreached` are limits that the state is taken never to arrive at, so that a far edge stops short of each.
    `searched` is the span in which the problem's kinks are not only those listed, but also those found in its terms.
    `straight_edges` remembers which claims' far edges have been found to need nothing special.
    """

    problem: Problem
    plan: Plan
    numerics: Numerics
    focus: tuple[float, ...]
    horizons: tuple[float, ...]
    averaged: bool = False
    pinned: bool = False
    rights: str = ""
    straight_edges: set[tuple[str, bytes, bytes]] = field(default_factory=set)
    second_focus: tuple[float, ...] = ()
    narrow: bool = False
    unreached: tuple[float, ...] = ()
    searched: tuple[float, float] | None = None

    @cached_property
    def order(self) -> int:
        """The order of the stencils. Wider ones have weights of both signs, so that pinned nodes could stick where
        they do not belong. Two states need the accuracy of five, in which a node's own weight is still negative."""
        return min(2 if self.problem.second is None else 4, self.numerics.order) if self.pinned else self.numerics.order

    @cached_property
    def always_diffuses(self) -> bool:
        """Whether the volatility is given as numbers, all above 0."""
        volatility = self.problem.state.volatility
        return not callable(volatility) and bool(np.all(volatility))

    def times(self, name: str) -> list[float]:
        """The positive times left at which a maturing claim is kept."""
        maturity = self.problem.claims[name].maturity
        assert maturity is not None
        return [*self.horizons[bisect_right(self.horizons, 0.0) : bisect_left(self.horizons, maturity)], maturity]

    def motion(self, state: State) -> Motion:
        """The generator's coefficients at the states that `state` holds."""
        dynamics = self.problem.state
        drift, volatility = dynamics.coefficients(state)
        rate = None if dynamics.jumps is None else evaluate(dynamics.jumps.rate, state, "the jump rate")
        generator = generator_at(self.problem.regimes, state)
        if self.problem.second is None:
            return Motion(drift, volatility * volatility / 2, generator, rate)
        other_drift, other_volatility = self.problem.second.coefficients(state)
        covariance = evaluate(self.problem.correlation, state, "the correlation") * volatility * other_volatility
        covariance[volatility * other_volatility == 0] = 0.0  # where a correlation need not be defined
        return Motion(
            drift, volatility**2 / 2, generator, rate, second=(other_drift, other_volatility**2 / 2, covariance)
        )

    def steered(self, name: str, state: State, motion: Motion) -> Motion:
        """The motion with the drifts that a claim's flow implies, by reading its own slopes."""

        def implied(derivative: int) -> Array:
            return np.nan_to_num(self.own_effect(name, state, derivative), posinf=0.0, neginf=0.0)

        second = (motion.second[0] + implied(SECOND_SLOPE), *motion.second[1:]) if motion.second else ()
        return motion._replace(drift=motion.drift + implied(SLOPE), second=second)

    def own_effect(self, name: str, state: State, derivative: int) -> Array:
        """The derivative of a claim's flow by its own value, which acts as a negative discount; or by its own slope,
        which acts as a drift."""
        read, flow = derivative_of(state, name, derivative), self.problem.claims[name].flow
        step = -1e-6 * np.where(read != 0, read, 1e-3 * (np.abs(read).max() or 1.0))
        views = state, bumped(state, {Read(name, derivative): step})
        before, after = (evaluate(flow, view, f"the flow of {name!r}") for view in views)
        return (after - before) / step
