"""The conditions that place free edges and unknown scalars, and their Jacobian."""

from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.problem.boundaries import CONTINUE, SIDES, ChosenBy, Reflecting
from pdecredit.problem.claims import Unknown
from pdecredit.problem.view import State, evaluate
from pdecredit.solvers.controls import hamiltonian
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.linearise import change
from pdecredit.solvers.plan import unknown_condition
from pdecredit.solvers.response import Directions


def free_directions(iterate: Iterate) -> Directions:
    assert iterate.layout is not None
    edges = [index for index in iterate.mesh.edge_nodes if iterate.layout.edges[index].free]
    return Directions(
        iterate, edges, [name for name, rule in iterate.problem.scalars.items() if isinstance(rule, Unknown)]
    )


def conditions(free: Directions, shifts: dict[str, Array] | None = None) -> tuple[Array, Array]:
    """Each condition's residual and, given the claims' `shifts`, its change in each of their directions.

    The free directions must come first among those of `shifts`.
    """
    iterate = free.iterate
    width = 0 if shifts is None else next(iter(shifts.values())).shape[-1]
    residual, jacobian = np.empty(free.count), np.zeros((free.count, width))
    offsets = free.positions - iterate.grid.x[free.probes]
    for side, places in free.by_side.items():
        if side == CONTINUE:
            residual[places] = [_indifference(iterate, free.indices[place], free.probes[place]) for place in places]
            continue
        table, order, shift = _boundary_condition(iterate, side, shifts)
        value = free.derivative(table, order)
        along = (
            free.derivative(table, order + 1) if order < 2 else free.derivative(iterate.grid.derivative(table, 2), 1)
        )
        residual[places] = (value + along * offsets)[places]
        if shift is not None:
            if order == 1 and iterate.grid.logarithmic:
                along = along + value / free.positions  # x times the slope is nearly linear in the boundary
            jacobian[places] = free.derivative(shift, order)[places]
            jacobian[places, places] += along[places]
    for name, rows in free.scalars.items():
        condition, state = partial(unknown_condition, iterate.problem, name), iterate.state()
        residual[rows] = condition(state)
        if shifts is not None:
            jacobian[rows] = change(iterate, condition, shifts, (state, residual[rows]))
    return residual, jacobian


def _boundary_condition(
    iterate: Iterate, side: int, shifts: dict[str, Array] | None
) -> tuple[Array, int, Array | None]:
    """A table, the order of its derivative that vanishes at the boundary, and the table's shifts."""
    rule = iterate.problem.boundaries[side]
    if isinstance(rule, Reflecting):  # super contact
        assert rule.chosen_by is not None
        return iterate.values[rule.chosen_by], 2, shifts[rule.chosen_by] if shifts else None
    chosen, field = isinstance(rule, ChosenBy), f"at_{SIDES[side]}"
    coefficient = getattr(iterate.problem.claims[rule.claim], field) if chosen else rule.condition

    def function(state: State) -> Array:
        return evaluate(
            coefficient, state, f"the {field} of {rule.claim!r}" if chosen else f"the {SIDES[side]} condition"
        )

    state = iterate.state()
    table = function(state)
    shift = change(iterate, function, shifts, (state, table)) if shifts else 0.0
    if chosen:  # smooth pasting
        return iterate.values[rule.claim] - table, 1, shifts[rule.claim] - shift if shifts else None
    return table, 0, shift + np.zeros((*iterate.shape, next(iter(shifts.values())).shape[-1])) if shifts else None


def _indifference(iterate: Iterate, index: int, node: int) -> float:
    """At a switch of policy, the owner gains as much from the choice below as from the one above."""
    assert iterate.layout is not None
    edge = iterate.layout.edges[index]
    place = iterate.layout.switches(edge.control, edge.regime).index(index)
    below, above = iterate.layout.choices[edge.control, edge.regime][place : place + 2]
    difference = hamiltonian(iterate, edge.control, below) - hamiltonian(iterate, edge.control, above)
    return float(difference[node, edge.regime])
