"""A long-run mean exists only if the state comes back from far away."""

from pdecredit.equations.candidate import Candidate
from pdecredit.errors import Undefined
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.means import averaging_claims, net_drift


def check_returning(level: Candidate) -> None:
    if not averaging_claims(level.problem):
        return
    x, state = level.grid.x, level.problem.state
    for way, end, node in ((-1, 0, level.mesh.inner.start), (1, -1, level.mesh.inner.stop - 1)):
        is_open = x[end] not in state.limits and (level.mesh.sides[end] == CONTINUE).all()
        if is_open and way * net_drift(level.problem, level.state_at(x[[node]])) >= 0:
            raise Undefined(f"{state.name} does not drift back from {x[node]:.3g}")
