"""The main numbers of a solution in one state."""

from collections.abc import Iterator, Sequence
from typing import Any

from pdecredit.credit.process import Process
from pdecredit.problem.boundaries import CONTINUE, LOWER, SIDES, STOP, UPPER
from pdecredit.problem.means import own_claims
from pdecredit.solution.functions import SolvedFunction
from pdecredit.solution.presentation import Overview
from pdecredit.solver.solved import Solved


def overview(process: Process) -> Overview:
    """The boundaries and scalars, and each claim and policy at the states that were asked for."""
    problem, solved = process.problem, process.solved
    sides = sorted(problem.boundaries.keys() & {LOWER, UPPER})
    values = {f"{SIDES[side]} boundary": process.thresholds(side) for side in sides}
    labels: dict[str, Sequence[Any]] = {"regime": problem.regimes.names} if problem.has_regimes else {}
    if solved is None:
        return Overview("A process with no claims", values, labels, problem.state.name)
    values |= {name: solved.scalar(name) for name in problem.scalars}
    labels["at"] = sorted(set(solved.main.task.focus))
    if labels["at"]:
        values |= {
            name: SolvedFunction(solved, name)(labels["at"]) for name in (*own_claims(problem), *problem.controls)
        }
    headline = headline_of(solved, str(len(solved.main.grid)))
    return Overview(headline, values, labels, problem.state.name, list(_regions(process)))


def headline_of(solved: Solved, nodes: str) -> str:
    order, error = solved.refined.scheme.order, solved.refined.error
    names = own_claims(solved.problem) or solved.problem.scalars
    return f"{', '.join(names)} on {nodes} nodes at order {order}; relative error {error:.0e}"


def _regions(process: Process) -> Iterator[str]:
    """Where each regime stops, and where each policy switches."""
    problem = process.problem
    for regime, name in enumerate(problem.regimes.names):
        where = f" in regime {name}" if problem.has_regimes else ""
        if STOP in problem.boundaries:
            spans = [f"[{low:.7g}, {high:.7g}]" for low, high in process.positions(STOP, regime).value.reshape(-1, 2)]
            yield f"stops{where}: {', '.join(spans) or 'nowhere'}"
        for control in problem.controls:
            if (choices := process.layout.choices.get((control, regime))) is not None:
                pairs = zip(process.positions(CONTINUE, regime, control), choices[1:], strict=True)
                yield f"{control}{where}: {choices[0]:g}" + "".join(f", then {to:g} from {at!r}" for at, to in pairs)
