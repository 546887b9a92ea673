"""The conditions that place free edges and unknown scalars, and their Jacobian."""

from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.advantage import of_chooser, offer
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.directions import Directions
from pdecredit.equations.hamiltonian import Hamiltonian
from pdecredit.equations.linearise import change
from pdecredit.problem.boundaries import CONTINUE, SIDES, ChosenBy, Reflecting, choosers_in
from pdecredit.problem.claims import Unknown
from pdecredit.problem.reads import unknown_condition
from pdecredit.problem.view import State, evaluate, reads_of


def free_directions(candidate: Candidate) -> Directions:
    """The edges that a condition places, and the unknown scalars."""
    edges = [index for index in candidate.mesh.edge_nodes if candidate.mesh.layout.edges[index].free]
    return Directions(
        candidate, edges, [name for name, rule in candidate.problem.scalars.items() if isinstance(rule, Unknown)]
    )


def conditions(candidate: Candidate, free: Directions, shifts: dict[str, Array] | None = None) -> tuple[Array, Array]:
    """Each condition's residual and, given the claims' `shifts`, its change in each of their directions.

    The free directions must come first among those of `shifts`. With none, each edge's change is that at fixed values.
    """
    width = next(iter(shifts.values())).shape[-1] if shifts else 0
    residual, jacobian = np.empty(free.count), np.zeros((free.count, width or free.count))
    offsets = free.offsets
    for side, listed in free.by_side.items():
        places = slice(listed[0], listed[-1] + 1)  # a layout keeps each side's edges together
        rule = candidate.problem.boundaries.get(side)
        if side == CONTINUE:
            for place in listed:
                table = _indifference(candidate, free.indices[place])
                residual[place] = (free.derivative(table, 0) + free.derivative(table, 1, roughly=True) * offsets)[place]
                if _is_stiller_below(candidate, node := free.nodes[place], regime := free.edges[place].regime):
                    residual[place] = table[node - 1, regime]
            continue
        if isinstance(rule, Reflecting):  # super contact
            assert rule.chosen_by is not None
            bend = candidate.local(rule.chosen_by, 2)
            if callable(rule.slopes.get(rule.chosen_by)):
                bend = bend - candidate.grid.derivative(offer(candidate, side, candidate.state()), 1)
            bend = bend - curvature_error(candidate, rule.chosen_by)
            value, along = free.derivative(bend, 0), free.derivative(bend, 1, roughly=True)
            moved = free.derivative(shifts[rule.chosen_by], 2, roughly=True) if shifts else None
            residual[places] = (value + along * offsets)[places]
        else:
            bent = candidate.task.plan.bent
            is_bent = bool(bent) and any((each.claim, side) in bent for each in choosers_in(rule))
            order, shift = 1, None
            if shifts or not is_bent or free.unreached:
                table, order, shift = _boundary_condition(candidate, side, shifts)
            if is_bent:
                held = free.with_next(of_chooser(rule, candidate.values.__getitem__), 1)
                value, along = held - free.locally(partial(offer, candidate, side))
            else:
                value, along = free.with_next(table, order)
            moved = None if shift is None else free.derivative(shift, order)
            residual[places] = (value + along * offsets)[places]
            slope = value
            if order == 1 and candidate.grid.logarithmic:
                along = along + value / free.positions  # x times the slope is nearly linear in the boundary
            for place in free.unreached.intersection(listed) if order == 1 else ():  # the values need only meet
                way = free.edges[place].facing
                residual[place], along[place] = way * free.derivative(table, 0)[place], way * slope[place]
                if moved is not None and shift is not None:
                    moved[place] = way * free.derivative(shift, 0)[place]
        if moved is not None:
            jacobian[places] = moved[places]
        for place in listed:
            jacobian[place, place] += along[place]
    for name, rows in free.scalars.items():
        condition, state = partial(unknown_condition, candidate.problem, name), candidate.state()
        residual[rows] = condition(state)
        if shifts:
            jacobian[rows] = change(candidate, condition, shifts, (state, residual[rows]))
    return residual, jacobian


def _boundary_condition(
    candidate: Candidate, side: int, shifts: dict[str, Array] | None
) -> tuple[Array, int, Array | None]:
    """A table, the order of its derivative that vanishes at the boundary, and the table's shifts."""
    rule = candidate.problem.boundaries[side]

    def function(state: State) -> Array:
        if isinstance(rule, ChosenBy):
            return offer(candidate, side, state)
        return evaluate(rule.condition, state, f"the {SIDES[side]} condition")

    state = candidate.state()
    table = function(state)
    shift = change(candidate, function, shifts, (state, table)) if shifts and reads_of(state) else 0.0
    if isinstance(rule, ChosenBy):  # smooth pasting
        held = of_chooser(rule, candidate.values.__getitem__)
        return held - table, 1, of_chooser(rule, shifts.__getitem__) - shift if shifts else None
    return table, 0, shift + np.zeros((*candidate.shape, next(iter(shifts.values())).shape[-1])) if shifts else None


def curvature_error(candidate: Candidate, name: str) -> Array:
    """The stencil's curvature less the one that the claim's equation implies, which is far less prone to rounding."""
    diffusion = candidate.motion().diffusion
    return np.where(diffusion > 0, Hamiltonian(candidate, name)() / diffusion, 0.0)


def _is_stiller_below(candidate: Candidate, node: int, regime: int) -> bool:
    """With no volatility, the slope jumps at a misplaced switch. The owner's gain on one side is then that jump times
    the drift on the other, so it is read on the side with the smaller drift."""
    if candidate.task.always_diffuses or not node:
        return False
    drift, diffusion = (table[node - 1 : node + 1, regime] for table in candidate.motion()[:2])
    return not diffusion.any() and abs(drift[0]) < abs(drift[1])


def _indifference(candidate: Candidate, index: int) -> Array:
    """At a switch of policy, the owner gains as much from the choice below as from the one above."""
    layout = candidate.mesh.layout
    regime, control = layout.edges[index].regime, layout.edges[index].control
    place, owner = layout.switches(control, regime).index(index), candidate.problem.controls[control].chosen_by
    gain, error, gains = Hamiltonian(candidate, owner), curvature_error(candidate, owner), []
    for choice in layout.choices[control, regime][place : place + 2]:
        chosen = candidate.with_policy({control: np.full(candidate.shape, choice)})
        gains.append(gain(chosen.state()) - chosen.motion().diffusion * error)
    return gains[0] - gains[1]
