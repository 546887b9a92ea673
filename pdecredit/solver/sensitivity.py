"""Derivatives of a solution with respect to a given scalar or a fixed boundary, from the factors of its solve."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.conditions import conditions, free_directions
from pdecredit.equations.directions import Directions
from pdecredit.errors import InputError, unknown_name
from pdecredit.problem.boundaries import SIDES
from pdecredit.problem.claims import Unknown
from pdecredit.solver.blocks import sweep
from pdecredit.solver.response import responses


def has_direct_responses(candidate: Candidate) -> bool:
    return candidate.task.plan.all_differentiable and not candidate.grid.monotone


def total_responses(candidate: Candidate, to: str) -> dict[str, Array]:
    """The change in every claim and unknown, with a last axis for the entries of `to`.

    Chosen boundaries and unknowns move too, so that their conditions keep holding.
    """
    problem, plan = candidate.problem, candidate.task.plan
    given = [name for name, value in problem.scalars.items() if not isinstance(value, Unknown)]
    if to not in (*given, "lower", "upper"):
        raise unknown_name("given scalar or fixed boundary", to, (*given, "lower", "upper"))
    if not has_direct_responses(candidate):
        raise InputError(
            "there is no direct sensitivity to a boundary with controls, early exercise, moving kinks, the monotone "
            "scheme, or a maturing claim whose discount or motion reads a scalar; use pdecredit.derivative"
        )
    valued = sweep(candidate, plan.blocks, keep_steps=True)
    free = free_directions(candidate)
    edges = candidate.mesh.layout.edges
    fixed = [i for i in candidate.mesh.edge_nodes if not edges[i].free and SIDES.get(edges[i].side) == to]
    if to not in given and not fixed:
        raise InputError(f"the problem has no fixed {to} boundary")
    every = Directions(candidate, [*free.indices, *fixed], [*free.scalars, *([to] if to in given else [])])
    # Put the free directions first, as the conditions expect.
    moved = list(range(len(free.indices), len(every.indices))) or list(range(free.count, every.count))
    order = [*(place for place in range(every.count) if place not in moved), *moved]
    shifts = {name: shift[..., order] for name, shift in responses(valued, every, plan.blocks).items()}
    total = np.eye(every.count)[:, free.count :]
    if free.count:
        jacobian = conditions(valued.candidate, free, shifts)[1]
        total[: free.count] = -np.linalg.solve(jacobian[:, : free.count], jacobian[:, free.count :])
    if fixed:
        total = total @ np.eye(candidate.shape[1])[[edges[index].regime for index in fixed]]
    return {name: shift @ total for name, shift in shifts.items()}
