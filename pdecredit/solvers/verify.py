"""Checking that a root of the boundary conditions is an equilibrium. Smooth pasting alone is not optimality."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.problem.boundaries import CONTINUE, SIDES, STOP, chooser
from pdecredit.solvers.controls import best_policy, hamiltonian, noise
from pdecredit.solvers.equations import gain
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.layout import Layout, given_edges
from pdecredit.solvers.locate import advantage, sign


def verify(iterate: Iterate, slack: float) -> None:
    """Raise unless every chooser does at least as well as by deviating, to within `slack` of its size."""
    problem, sides, grid = iterate.problem, iterate.mesh.sides, iterate.grid
    if not problem.controls and not any(map(chooser, problem.boundaries.values())):
        return
    assert iterate.layout is not None
    unit = iterate.mesh.length * (iterate.mesh.x if grid.logarithmic else 1.0)
    resolved = grid.spacing > 1e-4 * unit  # second differences are mostly rounding in a narrower segment
    focused = (iterate.mesh.x >= iterate.mesh.span[0]) & (iterate.mesh.x <= iterate.mesh.span[1])
    for side, rule in problem.boundaries.items():
        if (name := chooser(rule)) is None:
            continue
        size = np.abs(iterate.values[name]) + iterate.scale(name)
        allowed = np.where(focused, slack, max(slack, 1e-3)) * size
        ahead, rounding = advantage(iterate, side)
        shortfall = np.where(sides == CONTINUE, -ahead - allowed - rounding, -1.0)
        _refuse(iterate, shortfall, f"{name!r} would rather stop than continue", side)
        if grid.monotone:  # its boundary is known only to within a cell
            continue
        chosen = (sides == side) & resolved
        if getattr(rule, "covenant", None) is not None:
            chosen &= Layout(tuple(given_edges(problem))).sides_at(grid.x, iterate.shape[1]) == CONTINUE
        for index, node in iterate.mesh.edge_nodes.items():  # an edge's own node belongs to the continuing side
            chosen[node, iterate.layout.edges[index].regime] = False
        surplus = np.where(chosen, sign(rule) * gain(iterate, name) - max(slack, 1e-6) * size, -1.0)
        _refuse(iterate, surplus, f"{name!r} would rather continue than stop", side)
    for name in {name for name, _ in iterate.layout.choices}:
        owner = problem.controls[name].chosen_by
        regret = hamiltonian(iterate, name, best_policy(iterate, name)) - hamiltonian(
            iterate, name, iterate.policy[name]
        )
        allowed = 10 * slack * (np.abs(iterate.values[owner]) + iterate.scale(owner)) + 100 * noise(iterate, name)
        regret = np.where((sides == CONTINUE) & resolved & focused, regret - allowed, -1.0)
        _refuse(iterate, regret, f"{owner!r} would rather choose another {name!r}", None)


def _refuse(iterate: Iterate, excess: Array, complaint: str, side: int | None) -> None:
    if not (excess > 0).any():
        return
    node, regime = np.unravel_index(np.nanargmax(excess), excess.shape)
    cause = ""
    if side is not None and side != STOP:
        cause = (
            f", so a single {SIDES[side]} threshold is not an equilibrium. This often means that the other claims "
            "gain from the stop, as when recovery exceeds face value. "
            "If the region is not a threshold, use stop=ChosenBy(...); "
            "if stopping is not allowed there, lower its payoff"
        )
    raise SolveError(f"{complaint} at {iterate.problem.describe(int(regime), iterate.grid.x[node])}{cause}")
