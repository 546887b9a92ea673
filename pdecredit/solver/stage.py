"""The meshes and edges of one block of claims as its time passes."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import InputError, SolveError
from pdecredit.mesh.layout import Edge, Layout, in_order, moving_edges
from pdecredit.mesh.mesh import Mesh
from pdecredit.mesh.mesher import Mesher
from pdecredit.mesh.task import Task
from pdecredit.mesh.unlisted import kinks_around
from pdecredit.problem.boundaries import CALLED, PUT, ChosenBy, SetBy
from pdecredit.problem.calendar import INSTANT, dates_of, right_holds
from pdecredit.problem.plan import Block
from pdecredit.problem.probe import kinks_at
from pdecredit.problem.view import State, evaluate

_SPREAD = math.sqrt(14)  # a kink spreads over this many of the layers that are meant for its age


class Lost(SolveError):
    """An exercise boundary cannot be followed with a knot."""


class Stage:
    """A block has meshes of its own, unless the shared one is monotone or in two states, or has pinned nodes and no
    boundary that moves.

    `outer` holds everything else, on the shared mesh. `free_sides` are those whose edges are found at each time: the
    boundaries that move, and for a claim that is alone in its block, the regions in which it is put or called.
    """

    def __init__(self, outer: Candidate, block: Block) -> None:
        self.outer, self.block, problem = outer, block, outer.problem
        self.maturity = float(problem.claims[block.names[0]].maturity or 0.0)
        self.dates = dates_of([problem.claims[name] for name in block.names])
        for later, sooner in pairwise(self.dates):
            if sooner - later < 3 * INSTANT:
                raise InputError(
                    f"{block.names[0]!r} has two dates in year {self.maturity - later:g} that are {sooner - later:.1g} "
                    "years apart; make them the same"
                )
        self.has_meshes = not (outer.grid.monotone or outer.mesh.sheet) and bool(
            outer.task.plan.moving or not outer.task.pinned
        )
        given = problem.boundaries
        self._fixed = [
            edge._replace(free=False) for edge in outer.mesh.layout.edges if not callable(given.get(edge.side))
        ]
        pinned = outer.task.pinned or outer.grid.monotone
        self.task = self._own_task() if self.has_meshes else replace(outer.task, pinned=pinned)
        moving, rules = outer.task.plan.moving, self.task.problem.boundaries
        self.free_sides = [
            side
            for side in sorted(rules, reverse=True)
            if self.has_meshes and (side in moving or side >= PUT) and isinstance(rules[side], ChosenBy | SetBy)
        ]
        self._mesher = Mesher(self.task, outer.mesh.length, outer.mesh.centre)
        self._first_time, self._born = outer.task.times(block.names[0])[0], dict[float, float]()
        self._last: tuple[object, Mesh] | None = None
        self._last_layer = math.nan, math.nan

    def layout(self, time_left: float | None, free: Sequence[Edge] = ()) -> Layout:
        """The edges that are fixed, those that are given for this time, and some `free` ones."""
        given = [] if time_left is None else self.given_edges(time_left)
        return Layout(in_order([*self._fixed, *given, *free]), self.outer.mesh.layout.choices, tuple(self._born))

    def given_edges(self, time_left: float) -> list[Edge]:
        if not self.outer.task.plan.moving:
            return []
        return moving_edges(self.outer.problem, self.outer.scalars, (round(self.maturity - time_left, 12), time_left))

    def mesh(self, layout: Layout, age: float, like: Mesh | None = None) -> Mesh:
        """A mesh whose layers resolve a kink that has been spreading for `age` years."""
        scales = self.outer.mesh.scales
        if not self.has_meshes or scales is None:
            return self.outer.mesh
        key = layout.edges, layout.knots, (share := float(f"{self._layer_share(age):.6e}"))
        if self._last is None or self._last[0] != key:
            thinner = scales._replace(above=scales.above * share, below=scales.below * share)
            self._last = key, self._mesher.fitted(layout, self.outer.scalars, thinner, self.outer.mesh.resolution, like)
        return self._last[1]

    def layers(self, positions: Array, age: float) -> Array:
        """The width, in the state's own unit, of the layer that such a mesh has at each state."""
        scales, in_logs = self.outer.mesh.scales, self.outer.grid.logarithmic
        assert scales is not None
        widths = scales.thinner_layer(np.log(positions) if in_logs else positions) * self._layer_share(age)
        return widths * positions if in_logs else widths

    def layer(self, position: float, age: float) -> float:
        """The same at one state, which a step asks about several times."""
        if position != self._last_layer[0]:
            self._last_layer = position, float(self.layers(np.array(position), self._first_time))
        return self._last_layer[1] * self._layer_share(age)

    def spread(self, position: float, age: float) -> float:
        """About how far a kink at some state has spread after `age` years."""
        spread = _SPREAD * self.layer(position, self._first_time) * math.sqrt(age / self._first_time)
        return min(spread, self.outer.mesh.length * (position if self.outer.grid.logarithmic else 1.0))

    def _layer_share(self, age: float) -> float:
        return min(math.sqrt(age / self._first_time), 1.0)

    def on(self, mesh: Mesh, time_left: float, last: Candidate | None = None) -> Candidate:
        """A candidate on one of these meshes, with no values yet, and with the policies of the `last` one."""
        outer = self.outer
        if last is not None and last.mesh is mesh:
            return last._replace(time_left=time_left, frame=None, history={})
        policy = (
            outer.policy
            if mesh is outer.mesh and mesh.sheet is not None
            else {
                name: (last if last and name in outer.task.plan.timed else outer).at(name, mesh.points)
                for name in outer.policy
            }
        )
        return Candidate(
            self.task, mesh, outer.scalars, {}, policy, time_left=time_left, maturity=self.maturity, outer=outer
        )

    def add_knots(self, positions: Sequence[float], time_left: float) -> None:
        """Keep knots where values have just been given a kink."""
        self._born |= dict.fromkeys((x for x in positions if self._mesher.is_knot(x)), time_left)

    def forget_knots(self, time_left: float) -> None:
        """Drop each knot whose kink has spread as far as a newer or a lasting knot."""
        if not self._born:
            return
        lasting = [*kinks_at(self.task.problem, self.outer.scalars), *(edge.position for edge in self._fixed)]
        for position, born in sorted(self._born.items(), key=lambda item: -item[1]):
            reach = self.spread(position, time_left - born)
            if any(abs(position - other) < reach for other in lasting):
                del self._born[position]
            else:
                lasting.append(position)

    def _own_task(self) -> Task:
        """The task with a lone claim's lasting rights as boundaries, and with the kinks found in its payoffs."""
        problem, (name, *others) = copy.copy(self.outer.problem), self.block.names
        claim, rights = problem.claims[name], {}
        for side, right in ((PUT, "put"), (CALLED, "call")):
            if not (others or self.outer.task.pinned) and right_holds(claim, right, None):
                rights[side] = ChosenBy(name, minimise=side == CALLED)
        if len(rights) == 2:  # a holder who is called may still put
            problem.claims = problem.claims | {
                name: replace(claim, call_price=partial(_dearer, claim.put_price, claim.call_price))
            }
        problem.boundaries = problem.boundaries | rights
        problem.kinks = kinks_at(problem, self.outer.scalars)
        problem.kinks += self._unlisted_kinks(problem.kinks)
        return replace(self.outer.task, problem=problem, rights=name if rights else "", straight_edges=set())

    def _unlisted_kinks(self, listed: list[float]) -> list[float]:
        between, found = [(start + end) / 2 for start, end in pairwise(self.dates)], list[float]()
        for time_left in sorted({INSTANT, *between[:2], between[-1]}):
            found += self.kinks_of(("put_price", "call_price"), time_left, [*listed, *found])
        return found + self.kinks_of(("at_maturity",), 0.0, [*listed, *found])

    def kinks_of(self, fields: Sequence[str], time_left: float, known: Sequence[float] = ()) -> list[float]:
        """Where these payoffs of the block's claims kink at one time, other than at the states `known`."""
        mesh, problem, found = self.outer.mesh, self.outer.problem, list[float]()
        then = self.outer._replace(time_left=time_left, maturity=self.maturity)
        for name in self.block.names:
            for payoff in filter(callable, (getattr(problem.claims[name], field) for field in fields)):
                found += kinks_around(payoff, problem.state, then.state_at, mesh.span, mesh.length, [*known, *found])
        return found


def _dearer(put: object, call: object, state: State) -> Array:
    return np.maximum(evaluate(put, state, "the put_price"), evaluate(call, state, "the call_price"))
