"""Problems that were written for `refinance` or `restructure`, and so mean another firm, or none, to `solve`."""

from contextlib import suppress

import numpy as np

from pdecredit.errors import InputError, warn
from pdecredit.problem.probe import first_scalars
from pdecredit.problem.problem import Problem
from pdecredit.problem.reads import Inspector

_IN_A_STUDY = "A study or a command takes a function that does so: def firm(numerics): return"


def refuse_a_menu(problem: Problem) -> None:
    if problem.menu is not None:
        raise InputError(
            "a problem with a menu of bonds is solved by refinance(problem, debt_due). "
            f"{_IN_A_STUDY} pc.refinance(problem, debt_due, numerics, at=...)"
        )


def warn_of_a_call_that_never_comes(problem: Problem) -> None:
    if sign := _sign_of_restructuring(problem):
        warn(
            f"{sign}. solve values one issue with a coupon of 1 that is never called; for the firm, use restructure, "
            "or run its model"
        )


def refuse_a_fixed_point(problem: Problem) -> None:
    """For studies, whose tables would show one issue as if it were the firm."""
    refuse_a_menu(problem)
    if sign := _sign_of_restructuring(problem):
        raise InputError(
            f"{sign}: solve it by restructure(problem, issuance_cost=...), with restructuring_ratio=None if the debt "
            f"is never called. {_IN_A_STUDY} pc.restructure(problem, numerics, issuance_cost=...)"
        )


def _sign_of_restructuring(problem: Problem) -> str | None:
    """What shows that a problem was written for `restructure`, in words."""
    if problem.upper is not None or not any(callable(claim.at_upper) for claim in problem.claims.values()):
        return None
    supplied = {name: np.ones(()) for name in {"par", "firm_value"} - {*problem.claims, *problem.scalars}}
    inspector = Inspector(problem, first_scalars(problem) | supplied, problem.state.start or 1.0)
    for name, claim in problem.claims.items():
        with suppress(InputError), np.errstate(all="ignore"):
            if reads := inspector.coefficient(claim.at_upper, "at_upper") & supplied.keys():
                return f"the at_upper of {name!r} reads {min(reads)!r}, which only restructure supplies"
    return None
