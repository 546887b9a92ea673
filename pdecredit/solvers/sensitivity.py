"""Derivatives of a solution with respect to a given scalar or a fixed boundary, from the factors of its solve."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.problem.boundaries import SIDES
from pdecredit.problem.claims import Unknown
from pdecredit.solvers.conditions import conditions, free_directions
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.response import Directions, responses
from pdecredit.solvers.settle import sweep


def total_responses(iterate: Iterate, to: str) -> dict[str, Array]:
    """The change in every claim and unknown, with a last axis for the entries of `to`.

    Chosen boundaries and unknowns move too, so that their conditions keep holding.
    """
    problem, plan = iterate.problem, iterate.task.plan
    given = [name for name, value in problem.scalars.items() if not isinstance(value, Unknown)]
    if to not in (*given, "lower", "upper"):
        raise unknown_name("given scalar or fixed boundary", to, (*given, "lower", "upper"))
    if iterate.grid.monotone or not (plan.differentiable and _plain(iterate)):
        raise InputError(
            "there is no direct sensitivity with controls, early exercise, moving kinks, the monotone scheme, "
            "or a claim that matures and whose discount or motion reads a scalar; use pdecredit.derivative"
        )
    if len(iterate.workings) < len(problem.claims):
        sweep(iterate, plan.blocks, keep_steps=True)
    free = free_directions(iterate)
    assert iterate.layout is not None
    edges = iterate.layout.edges
    fixed = [i for i in iterate.mesh.edge_nodes if not edges[i].free and SIDES.get(edges[i].side) == to]
    if to not in given and not fixed:
        raise InputError(f"the problem has no fixed {to} boundary")
    every = Directions(iterate, [*free.indices, *fixed], [*free.scalars, *([to] if to in given else [])])
    # Put the free directions first, as the conditions expect.
    moved = list(range(len(free.indices), len(every.indices))) or list(range(free.count, every.count))
    order = [*(place for place in range(every.count) if place not in moved), *moved]
    shifts = {name: shift[..., order] for name, shift in responses(every, plan.blocks).items()}
    total = np.eye(every.count)[:, free.count :]
    if free.count:
        jacobian = conditions(free, shifts)[1]
        total[: free.count] = -np.linalg.solve(jacobian[:, : free.count], jacobian[:, free.count :])
    if fixed:
        total = total @ np.eye(iterate.shape[1])[[edges[index].regime for index in fixed]]
    return {name: shift @ total for name, shift in shifts.items()}


def _plain(iterate: Iterate) -> bool:
    plan = iterate.task.plan
    return all(
        block.method != "stepped" and not (block.method == "marched" and plan.varying_operator[block.names[0]])
        for block in plan.blocks
    )
