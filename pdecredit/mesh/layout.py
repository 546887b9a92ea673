"""Where each regime stops and where each policy switches."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array, lazy
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import CONTINUE, LOWER, SIDES, STOP, UPPER, ChosenBy, Reflecting, SetBy, Within
from pdecredit.problem.probe import Clock, Probe, first_scalars, today
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import evaluate


class Edge(NamedTuple):
    """One boundary in one regime. `facing` is +1 if the state continues above it and -1 if below.

    STOP edges come in pairs, the bottom and top of an interval. A switch of the control named `control` has
    the side CONTINUE.
    """

    regime: int
    side: int
    facing: int
    position: float
    free: bool
    control: str = ""
    claim: str = ""  # the one that is put or called there
    label: int = 0  # tells it from others of its kind as time passes

    def at(self, position: float) -> "Edge":
        """The same edge at another position."""
        return Edge(self.regime, self.side, self.facing, position, self.free, self.control, self.claim, self.label)


@dataclass(frozen=True)
class Layout:
    """`choices` holds, for a control that only switches, its value before, between and after a regime's switches.

    `knots` are further states at which values kink.
    """

    edges: tuple[Edge, ...]
    choices: Mapping[tuple[str, int], tuple[float, ...]] = field(default_factory=dict)
    knots: tuple[float, ...] = ()

    def moved(self, positions: Mapping[int, float]) -> "Layout":
        edges = list(self.edges)
        for index, position in positions.items():
            edges[index] = edges[index].at(position)
        return Layout(tuple(edges), self.choices, self.knots)

    def sides_at(self, points: Array, regimes: int, *, inclusive: bool = True) -> Array:
        """Which boundary, if any, each point is past in each regime; `inclusive` counts the boundary itself."""
        sides = np.zeros((len(points), regimes), dtype=np.int8)
        before = np.less_equal if inclusive else np.less
        for index in reversed(range(len(self.edges))):  # so that the lower boundary has the last word
            edge = self.edges[index]
            if edge.side == LOWER:
                sides[:, edge.regime][before(points, edge.position)] = LOWER
            elif edge.side == UPPER:
                sides[:, edge.regime][before(edge.position, points)] = UPPER
            elif edge.side >= STOP and edge.facing < 0:
                inside = before(edge.position, points) & before(points, self.edges[index + 1].position)
                sides[inside, edge.regime] = edge.side
        return sides

    @lazy
    def clear(self) -> tuple[float, float]:
        """A range of states that is past no boundary in any regime."""
        if any(edge.side >= STOP for edge in self.edges):
            return math.inf, -math.inf
        low = max((edge.position for edge in self.edges if edge.side == LOWER), default=-math.inf)
        return low, min((edge.position for edge in self.edges if edge.side == UPPER), default=math.inf)

    def is_clear(self, points: Array) -> bool:
        """A quick test, for a few points, that none is at or past a boundary."""
        return len(points) < 20 and all(self.clear[0] < point < self.clear[1] for point in points.tolist())

    def levels(self, side: int, regimes: int, never: float) -> Array:
        """The lower or upper boundary in each regime, and `never` where there is none; of two, the inner one."""
        levels = np.full(regimes, never)
        for edge in self.edges:
            if edge.side == side:
                levels[edge.regime] = (max if side == LOWER else min)(edge.position, levels[edge.regime])
        return levels

    def switches(self, control: str, regime: int) -> list[int]:
        return [index for index, edge in enumerate(self.edges) if edge.control == control and edge.regime == regime]

    def policy_at(self, control: str, regime: int, points: Array) -> Array:
        positions = [self.edges[index].position for index in self.switches(control, regime)]
        return np.array(self.choices[control, regime])[np.searchsorted(positions, points)]

    def disorder(self) -> Edge | None:
        """An edge that has passed the one that should lie above it, if there is one."""
        previous: dict[tuple[int, str, int], Edge] = {}
        for edge in self.edges:
            key = edge.regime, edge.control, edge.side * (edge.side >= STOP)
            if key in previous and previous[key].position >= edge.position and math.isfinite(edge.position):
                return edge
            previous[key] = edge
        return None


def facing(side: int) -> int:
    return 1 if side == LOWER else -1


def threshold_edges(problem: Problem, side: int, levels: object, free: bool) -> list[Edge]:
    """An edge for each regime, less those that are never reached."""
    positions = problem.per_regime(levels, SIDES[side], infinite=True).tolist()
    never = (0.0 if problem.state.positive else -math.inf) if side == LOWER else math.inf
    return [Edge(regime, side, facing(side), at, free) for regime, at in enumerate(positions) if at != never]


def given_edges(problem: Problem) -> list[Edge]:
    """The edges that hold whatever the claims choose: fixed levels, covenants, and guesses for conditions."""
    edges = []
    for side, rule in problem.boundaries.items():
        if isinstance(rule, Within):
            if len(rule.intervals) != len(problem.regimes):
                raise InputError("stop needs one list of intervals for each regime")
            for regime, intervals in enumerate(rule.intervals):
                for low, high in sorted(intervals):
                    edges += [Edge(regime, STOP, -1, float(low), False), Edge(regime, STOP, 1, float(high), False)]
        elif callable(rule):
            edges += _level_edges(problem, side, first_scalars(problem), today(problem))
        elif isinstance(rule, SetBy):
            guess = rule.guess
            if callable(guess):  # of a second state
                guess = evaluate(
                    guess, Probe(problem, first_scalars(problem), np.full((1, 1), np.nan)).state(), "a guess"
                )[0]
            edges += threshold_edges(problem, side, guess, True)
        else:
            level = (
                rule.covenant if isinstance(rule, ChosenBy) else rule.level if isinstance(rule, Reflecting) else rule
            )
            edges += [] if level is None else threshold_edges(problem, side, level, False)
    if crossed := Layout(tuple(edges)).disorder():
        raise InputError(f"the boundaries are out of order at {problem.describe(crossed.regime, crossed.position)}")
    return edges


def moving_edges(problem: Problem, scalars: Mapping[str, Array], clock: Clock) -> list[Edge]:
    """The edges whose levels are given as functions, at one time."""
    sides = [side for side, rule in problem.boundaries.items() if callable(rule)]
    edges = [edge for side in sides for edge in _level_edges(problem, side, scalars, clock)]
    if crossed := Layout(tuple(edges)).disorder():
        raise InputError(
            f"the boundaries meet in year {clock[0]:g}, at {problem.describe(crossed.regime, crossed.position)}"
        )
    return edges


def _level_edges(problem: Problem, side: int, scalars: Mapping[str, Array], clock: Clock) -> list[Edge]:
    state = Probe(problem, scalars, np.full((1, 1), np.nan), clock=clock).state()
    levels, (low, high) = (
        evaluate(problem.boundaries[side], state, f"the {SIDES[side]} boundary")[0],
        problem.state.limits,
    )
    never = -facing(side) * math.inf
    for level in levels.tolist():
        if not (low <= level <= high or level == never) or level == -never:
            hint = "; a level may not read the state" if level != level and not clock[0] else ""
            hint = f", outside the range of {problem.state.name}" if level == level else hint
            raise InputError(f"the {SIDES[side]} boundary is {level:g} in year {clock[0]:.4g}{hint}")
    return [edge for edge in threshold_edges(problem, side, levels, False) if edge.position != never]


def in_order(edges: list[Edge]) -> tuple[Edge, ...]:
    """Lower edges first, then upper ones, stopping intervals and switches, as `Layout` needs them."""
    return tuple(sorted(edges, key=lambda edge: (edge.side == CONTINUE, edge.side)))
