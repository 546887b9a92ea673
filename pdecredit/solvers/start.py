"""Starting points for the high-order solve, from the cheapest to the most thorough."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from pdecredit.arrays import Array
from pdecredit.problem.boundaries import STOP, chooser
from pdecredit.solvers.affine import break_even
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.layout import Edge, Layout, given_edges, in_order, threshold_edges
from pdecredit.solvers.locate import StoppingRevision, after_waiting, first_guess, read_layout
from pdecredit.solvers.meshing import Mesher
from pdecredit.solvers.numerics import Resolution
from pdecredit.solvers.scales import Scales, foresee, measure
from pdecredit.solvers.settle import settle

_ZOOMS = 6
_LOCATING_ACCURACY = 1e-6


class Start(NamedTuple):
    layout: Layout
    scalars: dict[str, Array]
    scales: Scales
    iterate: Iterate | None
    lenders: tuple[Iterate, ...] = ()  # whose grids may be slid into place for a rung of their resolution


class Starter:
    """`scalars` may be replaced between starts, when a failed attempt has improved on their guesses."""

    def __init__(self, mesher: Mesher, scalars: dict[str, Array]) -> None:
        self.mesher, self.task, self.problem, self.scalars = mesher, mesher.task, mesher.task.problem, scalars
        self.chosen = {side: rule for side, rule in self.problem.boundaries.items() if chooser(rule)}
        self.given = given_edges(self.problem)
        # Whether the scales can be known before any claim or policy is.
        self.foreseeable = self.task.plan.direct or not any(self.task.plan.varying_operator.values())
        self.choosing = bool(self.chosen) or any(
            not self.problem.claims[control.chosen_by].maturity for control in self.problem.controls.values()
        )

    def survey(self) -> Iterate:
        mesh = self.mesher.survey(Layout(in_order(self.given)), self.scalars)
        iterate = Iterate(self.task, mesh, None, self.scalars, Resolution(1, 0.5, 1))
        if not self.foreseeable:
            plan = self.task.plan
            settle(iterate, plan.feeding if self.choosing else plan.blocks, _LOCATING_ACCURACY, self._revision(iterate))
        return iterate

    def foreseen_scales(self) -> Scales:
        knots = [edge.position for edge in self.given if self.mesher.is_knot(edge.position)]
        return foresee(self.task, self.scalars, self.mesher.length, self.mesher.centre, knots)

    def starts(self) -> Iterator[Start]:
        scales = self.foreseen_scales() if self.foreseeable else None
        if scales is not None:
            for edges in self._guesses(scales):
                yield Start(Layout(in_order(edges)), self.scalars, scales, None)
            if not self.choosing:
                return
        iterate = self.survey()
        scales = scales or measure(iterate)
        if not self.choosing:
            yield Start(Layout(in_order(self.given)), self.scalars, scales, iterate)
            return
        if not self.problem.controls and not iterate.values:
            settle(iterate, self.task.plan.feeding, _LOCATING_ACCURACY)
            iterate.workings.clear()
            if (layout := first_guess(iterate, scales)) is not None:
                yield Start(layout, self.scalars, scales, iterate)
        for space in (1.5, 6.0):
            iterate, scales = self.zoom(iterate, scales, Resolution(space, 1, 1.2))
            located = read_layout(iterate, switches=True)
            yield Start(located, self.scalars, scales, iterate)
        if located.choices:
            yield Start(read_layout(iterate, switches=False), self.scalars, scales, iterate)

    def _guesses(self, scales: Scales) -> Iterator[list[Edge]]:
        """Edges that cost no solve: those given, the user's guesses, and those of a firm with straight flows."""
        problem = self.problem
        if not self.choosing:
            yield self.given
        elif not problem.controls:
            if all(rule.guess is not None and side != STOP for side, rule in self.chosen.items()):
                guesses = [threshold_edges(problem, side, rule.guess, True) for side, rule in self.chosen.items()]
                yield [*(edge for edge in self.given if edge.side not in self.chosen), *chain(*guesses)]
            states = break_even(self.task, self.scalars, self.mesher.centre)
            if states is not None and (edges := after_waiting(problem, states, scales)):
                yield edges

    def zoom(self, iterate: Iterate, scales: Scales, resolution: Resolution) -> tuple[Iterate, Scales]:
        """Regrid around the edges found so far, until they stay within the fine part of the grid."""
        feeding = self.task.plan.feeding
        settle(iterate, feeding, _LOCATING_ACCURACY, self._revision(iterate))
        layout = read_layout(iterate, switches=True)
        for _ in range(_ZOOMS):
            earlier, centres = iterate, layout
            iterate = self.on_monotone_mesh(layout, scales, resolution, earlier)
            settle(iterate, feeding, _LOCATING_ACCURACY, self._revision(iterate))
            layout = read_layout(iterate, switches=True)
            if self._close(centres, layout):
                break
        return iterate, scales if self.foreseeable else measure(iterate)

    def on_monotone_mesh(self, layout: Layout, scales: Scales, resolution: Resolution, earlier: Iterate) -> Iterate:
        forced = [edge for edge in given_edges(self.problem) if edge.side in self.chosen]
        mesh = self.mesher.monotone(Layout(in_order([*layout.edges, *forced])), self.scalars, scales, resolution)
        iterate = Iterate(self.task, mesh, None, self.scalars, resolution)
        if not self.task.plan.direct:
            iterate.start_from(earlier)
        return iterate

    def _revision(self, iterate: Iterate) -> StoppingRevision | None:
        return StoppingRevision(iterate) if self.chosen else None

    def _close(self, before: Layout, after: Layout) -> bool:
        mesher = self.mesher
        return len(before.edges) == len(after.edges) and all(
            old.position == new.position
            or (
                mesher.is_knot(old.position)
                and mesher.is_knot(new.position)
                and abs(mesher.distance(old.position, new.position)) < mesher.length / 3
            )
            for old, new in zip(before.edges, after.edges, strict=True)
        )
