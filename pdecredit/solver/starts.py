"""Starting points for the high-order solve, from the cheapest to the most thorough."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.equations.candidate import ON_GRID, Candidate
from pdecredit.errors import Diverged, TooLarge, Undefined
from pdecredit.mesh.layout import Edge, Layout, given_edges, in_order, threshold_edges
from pdecredit.mesh.mesher import Mesher
from pdecredit.mesh.scales import Scales, foresee, measure
from pdecredit.problem.boundaries import STOP, chooser
from pdecredit.problem.elaboration import targets
from pdecredit.problem.plan import Block
from pdecredit.problem.probe import Probe
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import CURVATURE, SECOND_CURVATURE, evaluate, reads_of
from pdecredit.solver.blocks import solve_values
from pdecredit.solver.boundary_step import Trial
from pdecredit.solver.first_guess import after_waiting, break_even, from_never_stopping
from pdecredit.solver.first_values import guessed, other_starts, rules_are_defined
from pdecredit.solver.stopping import StoppingRevision, read_layout
from pdecredit.solver.transfer import starting_from, with_policy_from_inside

_MAX_REGRIDS, _SMOOTH_STARTS = 6, 4
_SMOOTH_RESOLUTION = Resolution(1.2, 1, 2.0)
_LOCATING_ACCURACY = 1e-6
_LOCATING_RESOLUTIONS = Resolution(1.5, 1, 1.2), Resolution(6.0, 1, 1.2)


class Start(NamedTuple):
    """A first trial, the scales of its mesh, and perhaps a `guess` at the values.

    The grids of `lenders` may be slid into place for a level of their resolution.
    """

    trial: Trial
    scales: Scales
    guess: Candidate | None = None
    lenders: tuple[Candidate, ...] = ()


class Starter:
    """`scalars` may be replaced between starts, when a failed attempt has improved on their guesses."""

    def __init__(self, mesher: Mesher, scalars: Mapping[str, Array]) -> None:
        self.mesher, self.task, self.problem, self.scalars = mesher, mesher.task, mesher.task.problem, scalars
        moving = self.task.plan.moving  # the time steps find those
        self.chosen = {
            side: rule for side, rule in self.problem.boundaries.items() if chooser(rule) and side not in moving
        }
        self.given = [edge for edge in given_edges(self.problem) if not (edge.free and edge.side in moving)]
        # Whether the scales can be known before any claim or policy is.
        self.foreseeable = self.task.plan.direct or not (self.task.plan.varying_operator or self.task.plan.steering)
        self._choosing_policy = bool(self.problem.stationary_controls or targets(self.problem))
        self.choosing = bool(self.chosen) or self._choosing_policy
        self._cornered = False
        self._clear_targets()

    @property
    def fixed_edges(self) -> list[Edge]:
        """Those that no condition or chooser places."""
        return [edge for edge in self.given if not edge.free and edge.side not in self.chosen]

    def _clear_targets(self) -> None:
        """An impulse cannot lead to a state at which it is taken again."""
        for side, name in targets(self.problem).items():
            guess = np.resize(self.scalars[name], len(self.problem.regimes))
            for regime, _, way, position, *_ in (edge for edge in self.given if edge.side == side):
                if way * (guess[regime] - position) <= 0:
                    guess[regime] = self.mesher.shifted(position, way * self.mesher.length / 2)
            self.scalars = {**self.scalars, name: guess.reshape(self.scalars[name].shape)}

    def starts(self) -> Iterator[Start]:
        """Guesses that cost no solve; then one from claims that never stop; then ever finer monotone solutions."""
        scales = self.foreseen_scales() if self.foreseeable else None
        if scales is not None:
            yield from (self._start(Layout(in_order(edges)), scales) for edges in self._guesses(scales))
            if not self.choosing and self.task.plan.direct:
                return
        yield from self._smooth_starts()
        candidate = self.survey()
        scales = scales or measured_scales(candidate)
        if not self.choosing:
            candidate = candidate if candidate.values else self._solve(candidate, self.task.plan.blocks)
            yield self._start(Layout(in_order(self.given)), scales, candidate)
            return
        if not (self.problem.controls or self._choosing_policy or candidate.values):
            with suppress(Diverged):  # with no discount, never stopping may have no value
                candidate = solve_values(candidate, self.task.plan.feeding, _LOCATING_ACCURACY).candidate
            if candidate.values and (layout := from_never_stopping(candidate, scales)) is not None:
                yield self._start(layout, scales, candidate)
        for resolution in _LOCATING_RESOLUTIONS:
            candidate, scales = self.locate(candidate, scales, resolution)
            located = read_layout(candidate, switches=True)
            yield self._start(located, scales, candidate)
        if located.choices:
            yield self._start(read_layout(candidate, switches=False), scales, candidate)
        if self.problem.controls and self.chosen.keys() - {edge.side for edge in located.edges} - {STOP}:
            self._cornered = True  # never stopping may have seemed best only as the state could run away
            candidate, scales = self.locate(self.survey(), scales, _LOCATING_RESOLUTIONS[0])
            yield self._start(read_layout(candidate, switches=True), scales, candidate)

    def _smooth_starts(self) -> Iterator[Start]:
        """Rules that no bound limits, or that divide by a curvature, need true derivatives from the first.

        They start on a high-order grid, from a policy that scales with the state as theirs will.
        """
        controls = [self.problem.controls[name] for name in self.problem.stationary_controls]
        if self.chosen or targets(self.problem) or not controls or any(c.rule is None for c in controls):
            return
        if all(np.isfinite(control.bounds).all() for control in controls) and not rules_read_a_curvature(
            self.problem, self.scalars, self.mesher.centre
        ):
            return
        layout, names = Layout(in_order(self.given)), [name for block in self.task.plan.feeding for name in block.names]
        survey = Candidate.blank(self.task, self.mesher.survey(layout, self.scalars), self.scalars)
        for place, first in enumerate(islice(other_starts(survey, names), _SMOOTH_STARTS)):
            if not rules_are_defined(first):
                continue
            try:
                mesh = self.mesher.fitted(layout, self.scalars, measured_scales(first), _SMOOTH_RESOLUTION)
                blank = Candidate.blank(self.task, mesh, self.scalars)
                start = guessed(blank) if blank.problem.claims[names[0]].guess is not None and not place else None
                start = start or next(islice(other_starts(blank, names), place, None), blank)
                solved = solve_values(start, self.task.plan.feeding, _LOCATING_ACCURACY).candidate
            except (Diverged, Undefined, TooLarge):
                continue
            yield self._start(layout, measured_scales(solved), solved)
            return

    def foreseen_scales(self) -> Scales:
        knots = [edge.position for edge in self.given if self.mesher.is_knot(edge.position)]
        return foresee(self.task, self.scalars, self.mesher.length, self.mesher.centre, knots)

    def survey(self) -> Candidate:
        """A candidate on a wide, coarse mesh; solved there, if the scales depend on the solution."""
        candidate = Candidate.blank(
            self.task, self.mesher.survey(Layout(in_order(self.given)), self.scalars), self.scalars
        )
        plan = self.task.plan
        return candidate if self.foreseeable else self._solve(candidate, plan.feeding if self.choosing else plan.blocks)

    def locate(self, candidate: Candidate, scales: Scales, resolution: Resolution) -> tuple[Candidate, Scales]:
        """Regrid around the edges found so far, until they stay within the fine part of the grid."""
        candidate = self._solve(candidate, self.task.plan.feeding)
        layout = read_layout(candidate, switches=True)
        for _ in range(_MAX_REGRIDS):
            candidate = self._solve(
                self.on_monotone_mesh(layout, scales, resolution, candidate), self.task.plan.feeding
            )
            centres, layout = layout, read_layout(candidate, switches=True)
            if self._close(centres, layout):
                break
        return candidate, scales if self.foreseeable else measured_scales(candidate)

    def on_monotone_mesh(self, layout: Layout, scales: Scales, resolution: Resolution, earlier: Candidate) -> Candidate:
        """An unsolved candidate on a monotone mesh that is graded towards the edges of `layout`."""
        forced = [edge for edge in self.given if edge.side in self.chosen]
        mesh = self.mesher.monotone(Layout(in_order([*layout.edges, *forced])), self.scalars, scales, resolution)
        candidate = Candidate.blank(self.task, mesh, self.scalars)
        return candidate if self.task.plan.direct else starting_from(candidate, earlier)

    def _start(self, layout: Layout, scales: Scales, guess: Candidate | None = None) -> Start:
        return Start(Trial(layout, self.scalars), scales, guess)

    def _solve(self, candidate: Candidate, blocks: list[Block]) -> Candidate:
        solved = solve_values(
            candidate,
            blocks,
            _LOCATING_ACCURACY,
            partial(StoppingRevision, cornered=self._cornered) if self.chosen else None,
        ).candidate
        self.scalars = solved.scalars  # the targets of impulses have moved
        return solved

    def _guesses(self, scales: Scales) -> Iterator[list[Edge]]:
        """Edges that cost no solve: those given, the user's guesses, and those of a firm with straight flows."""
        problem = self.problem
        if not self.choosing:
            yield self.given
        elif not (problem.controls or self._choosing_policy):
            if all(rule.guess is not None and side != STOP for side, rule in self.chosen.items()):
                guesses = [threshold_edges(problem, side, rule.guess, True) for side, rule in self.chosen.items()]
                yield [*(edge for edge in self.given if edge.side not in self.chosen), *chain(*guesses)]
            states = break_even(self.task, self.scalars, self.mesher.centre)
            if states is not None and (edges := after_waiting(problem, states, scales)):
                yield edges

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


def rules_read_a_curvature(problem: Problem, scalars: Mapping[str, Array], near: float) -> bool:
    state = Probe(problem, scalars, np.full((1, 1), near)).state()
    for name, control in problem.controls.items():
        evaluate(control.rule, state, f"the rule of {name!r}")
    return any(read.derivative in (CURVATURE, SECOND_CURVATURE) for read in reads_of(state))


def measured_scales(candidate: Candidate) -> Scales:
    """The scales under a candidate's values and policy."""
    today, x = with_policy_from_inside(candidate).today(), candidate.grid.x
    return measure(
        today.task, lambda at: today.state() if at is x else today.state_at(at, ON_GRID), x, today.mesh.length
    )
