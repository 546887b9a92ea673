"""Claims on two state variables."""

from pdecredit.plane.problem import TwoStateProblem
from pdecredit.plane.solution import TwoStateSolution

__all__ = ["TwoStateProblem", "TwoStateSolution"]
