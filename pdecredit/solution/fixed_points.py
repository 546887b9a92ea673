"""Problems that were written for `refinance` or `restructure`, and so mean another firm, or none, to `solve`."""

from contextlib import suppress

import numpy as np

from pdecredit.errors import InputError
from pdecredit.problem.probe import first_scalars
from pdecredit.problem.problem import Problem
from pdecredit.problem.reads import Inspector

_IN_A_STUDY = "A study or a command takes a function that does so: def firm(numerics): return"


def refuse_a_fixed_point(problem: Problem) -> None:
    if problem.menu is not None:
        raise InputError(
            "a problem with a menu of bonds is solved by refinance(problem, debt_due). "
            f"{_IN_A_STUDY} pc.refinance(problem, debt_due, numerics, at=...)"
        )
    if problem.upper is not None or not any(callable(claim.at_upper) for claim in problem.claims.values()):
        return
    supplied = {name: np.ones(()) for name in {"par", "firm_value"} - {*problem.claims, *problem.scalars}}
    inspector = Inspector(problem, first_scalars(problem) | supplied, problem.state.start or 1.0)
    for name, claim in problem.claims.items():
        reads: list[str] = []
        with suppress(InputError), np.errstate(all="ignore"):
            reads = sorted(inspector.coefficient(claim.at_upper, "at_upper") & supplied.keys())
        if reads:
            raise InputError(
                f"the at_upper of {name!r} reads {reads[0]!r}, which only restructure supplies: solve it by "
                "restructure(problem, issuance_cost=...), with restructuring_ratio=None if the debt is never called. "
                f"{_IN_A_STUDY} pc.restructure(problem, numerics, issuance_cost=...)"
            )
