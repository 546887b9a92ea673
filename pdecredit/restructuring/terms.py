"""What stays fixed while a financing policy is sought, and one trial of that policy.

Everything is per unit of coupon: the state is the cash flow over the coupon.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.mesh.scales import Scales
from pdecredit.problem.boundaries import SetBy, choosers_in
from pdecredit.problem.plan import Plan
from pdecredit.problem.problem import Problem

PAR, FIRM_VALUE = "par", "firm_value"
DEBT, EQUITY = "debt", "equity"


class Terms(NamedTuple):
    """By regime at issue: the state at issue, the debt's par, the firm's value per unit of cash flow, and the
    two boundaries in every regime (0 and infinity where they are never reached)."""

    start: Array
    par: Array
    firm_value: Array
    lower: Array
    upper: Array

    def gaps(self, other: "Terms") -> list[Array]:
        """The relative difference in each entry."""
        with np.errstate(all="ignore"):
            return [np.nan_to_num(np.abs(theirs / ours - 1)) for ours, theirs in zip(self, other, strict=True)]

    def distance(self, other: "Terms") -> float:
        return max(float(gap.max()) for gap in self.gaps(other))


@dataclass(frozen=True, eq=False)
class Setting:
    """The user's problem, and which parts of the policy are to be chosen.

    It is `direct` if an issue's claims are linear and perpetual, and its default boundaries given or pasted smoothly.
    """

    problem: Problem
    plan: Plan
    direct: bool
    numerics: Numerics
    scales: Scales
    issuance_cost: float
    reference: int
    chooses_coupon: bool
    chooses_upper: bool

    @property
    def count(self) -> int:
        return len(self.problem.regimes)

    def name(self, regime: int) -> str:
        return f" in regime {self.problem.regimes.names[regime]!r}" if self.problem.has_regimes else ""


def has_given_default(problem: Problem) -> bool:
    """Whether the default boundary is stated as numbers."""
    lower = problem.lower
    return not (callable(lower) or isinstance(lower, SetBy) or choosers_in(lower))


def issued(problem: Problem, par: float, firm_value: Array, upper: Array) -> Problem:
    """The problem of one issue, from the day it is sold until it defaults or is called."""
    return Problem(
        problem.state,
        problem.regimes if problem.has_regimes else None,
        claims=problem.claims,
        lower=problem.lower,
        upper=upper if np.isfinite(upper).any() else None,
        controls=problem.controls,
        scalars={**problem.scalars, PAR: par, FIRM_VALUE: firm_value},
        kinks=problem.kinks,
        physical=problem.physical,
    )
