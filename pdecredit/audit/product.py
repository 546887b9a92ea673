"""Checking a solution in two states: that its values are finite, its states in range, and its stops optimal."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.advantage import advantage, gain_from_waiting, of_chooser
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.curve_conditions import product_of
from pdecredit.equations.product_system import system_of
from pdecredit.errors import InputError, SolveError
from pdecredit.mesh.curves import curves_of, given_layout
from pdecredit.problem.boundaries import CONTINUE, SIDES, STOP, chooser
from pdecredit.problem.problem import states_of
from pdecredit.problem.view import evaluate

_FAR_SLACK = 1e-3  # beyond the states at which the tolerance holds
_STILL = 1e-7  # a drift under this many cells a year is rounding


def check_finite(candidate: Candidate) -> None:
    """Where a flow outgrows its discount, the far edges still give a finite number, but one of the wrong sign."""
    plan, system = candidate.task.plan, None
    for name, claim in candidate.problem.claims.items():
        if claim.maturity is not None or name in plan.flow_reads_itself:
            continue
        system = system or system_of(candidate)
        equation = system.equation(candidate, name)
        flow = np.nan_to_num(evaluate(claim.flow, candidate.state(), f"the flow of {name!r}"), posinf=0.0, neginf=0.0)
        worth = equation.operator.factorise(equation.discount).solve(np.abs(flow) * equation.operator.equation)[
            candidate.mesh.core
        ]
        if worth.min() < -0.01 * np.abs(worth).max():
            raise SolveError(f"the value of {name!r} is infinite: its flow grows faster than it is discounted")


def check_limits(candidate: Candidate) -> None:
    """Raise if a state drifts or diffuses through a limit at which nothing is stated."""
    grid, problem = product_of(candidate)[0], candidate.problem
    ends = [
        (axis, end, way)
        for axis, state in enumerate(states_of(problem))
        for end, way in ((0, -1), (-1, 1))
        if grid.points[end, axis] == state.limits[end]
    ]
    for axis, end, way in ends:
        motion, line = candidate.today().motion(), (grid.lines[0], grid.across)[axis]
        drift, diffusion, live = (
            np.moveaxis(table.reshape(*grid.table.shape, -1), axis, 0)
            for table in (*(motion.second[:2] if axis else motion[:2]), candidate.mesh.sides == CONTINUE)
        )
        leaves = (way * drift[end] > _STILL * line.spacing[end]) | (diffusion[end] > 1e-9 * diffusion[end - way])
        if (leaves & live[end])[1:-1].any():
            state = states_of(problem)[axis]
            raise (SolveError if problem.controls else InputError)(
                f"{state.name} can cross its limit of {state.limits[end]:g}: its volatility must vanish there, and its "
                "drift must not point out"
            )


def check_thresholds(candidate: Candidate, slack: float) -> None:
    """Raise unless every chooser does at least as well as by deviating, to within `slack` of its size."""
    (grid, sheet), mesh, problem = product_of(candidate), candidate.mesh, candidate.problem
    allowed = np.full((len(grid), 1), np.inf)
    allowed[np.isin(np.arange(len(grid)) % grid.stride, sheet.inner % grid.stride)] = max(slack, _FAR_SLACK)
    allowed[: 2 * grid.stride] = allowed[-2 * grid.stride :] = np.inf
    allowed[sheet.asked] = slack
    for side, rule in problem.boundaries.items():
        if chooser(rule) is None:
            continue
        size = np.abs(of_chooser(rule, lambda name: np.abs(candidate.values[name]) + candidate.scale(name)))
        ahead, rounding = advantage(candidate, side)
        _refuse(candidate, (-ahead - allowed * size - rounding) * (mesh.sides == CONTINUE), side, "stop than continue")
        if grid.monotone:  # its boundary is known only to within a cell
            continue
        chosen = (mesh.sides == side) & (
            given_layout(problem, candidate.scalars).sides_at(grid.points, size.shape[1]) == CONTINUE
        )
        for index, place in sheet.places.items():  # a curve's own node belongs to the continuing side
            chosen.reshape(*grid.table.shape, -1)[place][:, curves_of(mesh.layout)[index].regimes] = False
        chosen &= grid.spacing > 1e-4 * mesh.unit(mesh.x)
        waiting = gain_from_waiting(candidate, side) - np.maximum(allowed, _FAR_SLACK) * size
        _refuse(candidate, waiting * chosen, side, "continue than stop")


def _refuse(candidate: Candidate, excess: Array, side: int, preference: str) -> None:
    if (faulty := excess > 0).any():
        where = candidate.where(*divmod(int(np.where(faulty, excess, 0.0).argmax()), excess.shape[1]))
        cause = f", so a single {SIDES[side]} curve is not an equilibrium; try stop=ChosenBy(...)" * (side < STOP)
        raise SolveError(f"{chooser(candidate.problem.boundaries[side])!r} would rather {preference} at {where}{cause}")
