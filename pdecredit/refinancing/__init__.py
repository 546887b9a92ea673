"""Families of claims that share an operator, and the refinancing fixed point built on them."""

from pdecredit.refinancing import simulated as simulated  # it registers with simulation
from pdecredit.refinancing.family import Family
from pdecredit.refinancing.iteration import FixedPoint, fixed_point
from pdecredit.refinancing.solution import RefinancingSolution, refinance

__all__ = ["Family", "FixedPoint", "RefinancingSolution", "fixed_point", "refinance"]
