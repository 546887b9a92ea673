"""The conditions that place free edges and unknown scalars, and their Jacobian."""

from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.problem.boundaries import CONTINUE, SIDES, ChosenBy, Reflecting
from pdecredit.problem.claims import Unknown
from pdecredit.problem.view import State, evaluate
from pdecredit.solvers.equations import gain, motion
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
    for side, listed in free.by_side.items():
        places = np.array(listed)
        rule = iterate.problem.boundaries.get(side)
        if side == CONTINUE:
            for place in listed:
                table = _indifference(iterate, free.indices[place])
                residual[place] = (free.derivative(table, 0) + free.derivative(table, 1, roughly=True) * offsets)[place]
            continue
        if isinstance(rule, Reflecting):  # super contact
            assert rule.chosen_by is not None
            value = free.derivative(iterate.local(rule.chosen_by, 2) - _curvature_error(iterate, rule.chosen_by), 0)
            along = free.derivative(iterate.local(rule.chosen_by, 2), 1, roughly=True)
            moved = free.derivative(shifts[rule.chosen_by], 2, roughly=True) if shifts else None
            residual[places] = (value + along * offsets)[places]
        else:
            table, order, shift = _boundary_condition(iterate, side, shifts)
            value, along = free.derivative(table, order), free.derivative(table, order + 1)
            moved = None if shift is None else free.derivative(shift, order)
            residual[places] = (value + along * offsets)[places]
            if order == 1 and iterate.grid.logarithmic:
                along = along + value / free.positions  # x times the slope is nearly linear in the boundary
        if moved is not None:
            jacobian[places] = moved[places]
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


def _curvature_error(iterate: Iterate, name: str) -> Array:
    """The stencil's curvature less the one that the claim's equation implies, which is far less prone to rounding."""
    diffusion = motion(iterate, iterate.state()).diffusion
    return np.where(diffusion > 0, gain(iterate, name) / diffusion, 0.0)


def _indifference(iterate: Iterate, index: int) -> Array:
    """At a switch of policy, the owner gains as much from the choice below as from the one above."""
    assert iterate.layout is not None
    edge = iterate.layout.edges[index]
    place = iterate.layout.switches(edge.control, edge.regime).index(index)
    owner, held = iterate.problem.controls[edge.control].chosen_by, iterate.policy[edge.control]
    error, gains = _curvature_error(iterate, owner), []
    for choice in iterate.layout.choices[edge.control, edge.regime][place : place + 2]:
        iterate.policy[edge.control] = np.full(iterate.shape, choice)
        gains.append(gain(iterate, owner) - motion(iterate, iterate.state()).diffusion * error)
    iterate.policy[edge.control] = held
    return gains[0] - gains[1]
