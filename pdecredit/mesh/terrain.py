"""Where two states typically go, and how thin the layers beside their knots are."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, TooLarge
from pdecredit.mesh.journey import Coordinate, Journey, Times
from pdecredit.mesh.task import Task
from pdecredit.problem.problem import states_of
from pdecredit.problem.queries import Pairs
from pdecredit.problem.view import State, evaluate

_TYPICAL_COST = 1.5  # states that cost less than this to reach set the scales
_NEAR_COST = 6.0
_THINNEST = 0.02  # of the typical layer
_SAMPLED = np.array([0.15, 0.5, 0.95])  # shares of the typical range
_LEAST_WIDTH = 0.02  # of a state's size
_SLOWEST = 1e-3  # a year: stands in for a discount that is lower at some states
_WIDEST_LOG_LAYER = 0.5


class Extent(NamedTuple):
    """One state's journeys down and up from where values are wanted, and its typical range, in its coordinate."""

    coordinate: Coordinate
    journeys: tuple[Journey, Journey]
    centre: float
    width: float

    def levels(self, cost: float) -> Array:
        """The lowest and the highest level that cost so much to reach."""
        return self.coordinate.level(np.array([journey.end(cost) for journey in self.journeys]))


class Terrain:
    """`view` gives what a function sees at rows of (first, second). `landmarks` are levels of the first state."""

    def __init__(self, task: Task, view: Callable[[Array], State], landmarks: Sequence[float], *, solved: bool) -> None:
        """If the view is of a `solved` problem, the drifts include any that a flow implies."""
        self._task, self._view, self._solved, self._states = task, view, solved, states_of(task.problem)
        self.focus = np.array(task.focus or (min(landmarks), max(landmarks))), np.array(task.second_focus)
        self.samples = [np.unique([*self.focus[0], *landmarks]), np.unique(self.focus[1])]
        self.times, self._pulled = self._times(), False
        self._trips: dict[tuple[float, int], Journey] = {}
        self._layers: dict[float, float] = {}
        self.second = self._sampled(1)
        self.first = self._extent(0)
        if self._pull(self.first.levels(_TYPICAL_COST)).any():  # the second state goes where the first takes it
            self._pulled = True
            self.first = self._sampled(0)
            self.second = self._extent(1)
        self.along = Coordinate("log" if self._states[0].positive else "level", self._states[0].limits)

    def _times(self) -> Times:
        task, state = self._task, self._view(Pairs(*self.samples).ravel())
        switching = float(np.nan_to_num(task.motion(state).leaving).max())
        shortest, longest, slowest = math.inf, 0.0, math.inf
        for name, claim in task.problem.claims.items():
            if claim.maturity is not None:
                shortest, longest = min(shortest, task.times(name)[0]), max(longest, claim.maturity)
                continue
            discount = np.nan_to_num(evaluate(claim.discount, state, f"the discount of {name!r}"))
            if not (discount.max() > 0 or name in task.plan.equation_inputs[name]):
                raise InputError(f"{name!r} never matures, so with two states its discount must be above 0")
            shortest = min(shortest, 0.5 / (max(float(discount.max()), _SLOWEST) + switching))
            slowest = min(slowest, max(float(discount.min()), _SLOWEST) / 2)
        return Times(shortest, longest, slowest)

    def _sampled(self, axis: int) -> Extent:
        """A state's extent, whose typical levels become its samples."""
        extent = self._extent(axis)
        low, high = (journey.end(_TYPICAL_COST) for journey in extent.journeys)
        self.samples[axis] = extent.coordinate.level(low + (high - low) * _SAMPLED)
        return extent

    def _pull(self, first: Array) -> Array:
        """How far the level to which the second state reverts moves, as the first goes from its focus to these."""
        ends, first = self.samples[1][[0, -1]], np.append(first, self.focus[0].mean())
        low, high = self._task.motion(self._view(Pairs(first, ends).ravel())).second[0].mean(axis=1).reshape(-1, 2).T
        reversion, push = (low[-1] - high[-1]) / np.ptp(ends), (low - low[-1] + high - high[-1])[:-1] / 2
        return np.nan_to_num(push / reversion * (reversion > 0), posinf=0.0, neginf=0.0)

    def _extent(self, axis: int) -> Extent:
        coordinate = self._coordinate(axis)
        low, high = coordinate.of(self.focus[axis][[0, -1]]).tolist()
        journeys = self.journey(axis, coordinate, low, -1), self.journey(axis, coordinate, high, 1)
        low, high = (journey.end(_TYPICAL_COST) for journey in journeys)
        least = _LEAST_WIDTH * (1.0 if coordinate.kind == "log" else abs(high) or 1.0)
        return Extent(coordinate, journeys, (low + high) / 2, max((high - low) / 2, least))

    def _coordinate(self, axis: int) -> Coordinate:
        """A volatility that vanishes like a root at the lower limit, as Heston's does, calls for the root."""
        state = self._states[axis]
        low, high = state.limits
        if state.jumps is not None:
            return Coordinate("log" if state.positive else "level", state.limits)
        if not math.isfinite(low) or math.isfinite(high):
            return Coordinate("level", state.limits)
        logarithmic = state.positive and low == 0 and self._vanishing_power(axis, low) > 0.75
        return Coordinate("log" if logarithmic else "root", state.limits)

    def _vanishing_power(self, axis: int, limit: float) -> float:
        """The p for which a state's volatility near `limit` goes as the distance to the power p."""
        distance = max((self.samples[axis] - limit).tolist(), key=abs)
        distance = distance or (1.0 if limit == self._states[axis].limits[0] else -1.0)
        nearer, further = self._moments(axis, limit + distance * np.array([1e-8, 2e-8]))[1].max(axis=1)
        return 0.5 if further == 0 else float(np.log2(further / nearer)) / 2

    def _moments(self, axis: int, levels: Array) -> tuple[Array, Array, Array]:
        """A state's drift, variance and rate of jumps, with a column for each sample of the other and each regime."""
        points = Pairs(levels, self.samples[1 - axis]).ravel()[:, :: -1 if axis else 1]
        if self._pulled and not axis:
            lowest, highest = (np.array(self._states[1].limits) + self.samples[1][[0, -1]]) / 2
            points[:, 1] = np.clip(points[:, 1] + self._pull(levels).repeat(len(self.samples[1])), lowest, highest)
        state = self._view(points)
        motion = self._task.motion(state)
        for name in sorted(self._task.plan.steering)[: self._solved]:
            motion = self._task.steered(name, state, motion)
        drift, diffusion = motion.second[:2] if axis else motion[:2]
        rate = 0 * drift if axis or motion.jump_rate is None else np.abs(motion.jump_rate)
        return drift.reshape(len(levels), -1), 2 * diffusion.reshape(len(levels), -1), rate.reshape(len(levels), -1)

    def journey(
        self, axis: int, coordinate: Coordinate, start: float, way: int, *, round_trip: bool = False
    ) -> Journey:
        def motion_at(positions: Array) -> tuple[Array, Array]:
            *of_level, rate = self._moments(axis, coordinate.level(positions))
            drift, variance = coordinate.motion(positions[:, None], *of_level)
            if (jumps := self._states[axis].jumps) is None:
                return drift, variance
            return drift + rate * jumps.size.mean, variance + rate * jumps.size.mean_square

        return Journey(coordinate, start, way, motion_at, self.times, round_trip=round_trip)

    def round_trip(self, start: float, way: int) -> Journey:
        """The first state's journey out from `start` and back. Each level of a solve asks for the same ones."""
        if (start, way) not in self._trips:
            self._trips[start, way] = self.journey(0, self.along, start, way, round_trip=True)
        return self._trips[start, way]

    def end(self, axis: int, journey: Journey, cost: float) -> float:
        """Where a journey has cost this much, or meets a limit that holds the state in.

        Towards 0 in logs it need go no further than the cost, as values are straight there.
        """
        state, start, way = self._states[axis], journey.positions[0], journey.direction
        towards_zero = way < 0 and state.limits[0] == 0 and not journey.bounded
        if journey.falls_short(cost):
            if not (journey.bounded or towards_zero):
                raise TooLarge(f"{state.name} spreads too far to fit on a grid; shorten the horizon or check its drift")
            self._check_limit(axis, way)
        return max(journey.end(cost), start - 1.5 * cost) if towards_zero else journey.end(cost)

    def _check_limit(self, axis: int, way: int) -> None:
        state = self._states[axis]
        limit, typical = state.limits[way > 0], float(np.median(self.samples[axis]))
        drift = way * self._moments(axis, np.array([limit + 1e-12 * (typical - limit), typical]))[0]
        held = self._task.problem.controls or not (drift[0] > 1e-9 * np.abs(drift).max()).any()
        if not (held and self._vanishing_power(axis, limit) > 0.25):
            raise InputError(
                f"{state.name} can cross its limit of {limit:g}: its volatility must vanish there, and its drift "
                "must not point out" + ("" if axis else "; or give it a boundary there")
            )

    def slant_peclet(self, points: Array, spacing: Array) -> Array:
        """By (point, regime): the cell Péclet number of the first state less what it shares with the second.

        It is 0 where the two are independent.
        """
        drift, diffusion, second_drift, second_diffusion, covariance = self._task.motion(
            self._view(points)
        ).coefficients
        shared = covariance / (2 * second_diffusion)
        wind = np.abs(drift) + np.abs(shared * second_drift)
        return np.where(covariance != 0, wind * spacing[:, None] / np.abs(diffusion - shared * covariance / 2), 0.0)

    def jump_rate(self, level: float) -> float:
        return float(self._moments(0, np.array([level]))[2].max())

    def layer(self, level: float) -> float:
        """The width of the thinnest layer that forms beside a knot of the first state, in logs if it is positive."""
        if level not in self._layers:
            self._layers[level] = self._layer(level)
        return self._layers[level]

    def _layer(self, level: float) -> float:
        at = np.array([level])
        drift, variance = self.along.motion(self.along.of(at), *self._moments(0, at)[:2])
        layers = np.fmin(np.sqrt(variance * self.times.shortest), variance / np.abs(drift))
        if not (layers > 0).any():
            name = self._states[0].name
            raise InputError(
                f"with two states, the volatility of {name} must be above 0 at each boundary and kink, "
                f"but is {math.sqrt(variance.max()):g} at {name} = {level:.6g}"
            )
        return min(float(layers[layers > 0].min()), _WIDEST_LOG_LAYER if self.along.kind == "log" else math.inf)

    def layer_beside(self, curve: Callable[[Array], Array]) -> float:
        """The same beside a boundary. The layer thins if the first state's volatility falls towards a limit of the
        second, where the second's drift sweeps the boundary along. That matters as far as the state goes there."""
        typical = self.layer(float(curve(self.samples[1][1:2])[0]))
        if self.second.coordinate.kind != "root":
            return typical
        second = self.second.coordinate.level(np.array([0.0, self.second.centre / 2]))
        motion = self._task.motion(self._view(np.column_stack([levels := curve(second), second])))
        positions = self.along.of(levels)
        drift, variance = self.along.motion(positions[0], motion.drift[0], 2 * motion.diffusion[0])
        swept = np.abs(drift) + np.abs(motion.second[0][0] * np.diff(positions) / np.diff(second))
        nearest = self.second.journeys[0].end(_NEAR_COST) / self.second.centre
        return float(
            np.clip(np.nan_to_num(variance / swept).min() + typical * nearest**2, _THINNEST * typical, typical)
        )
