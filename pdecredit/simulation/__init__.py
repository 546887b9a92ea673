"""A second opinion on a solution, from Monte Carlo paths that use none of the solver's stencils or time steps."""

from pdecredit.simulation.compare import compare_with_simulation
from pdecredit.simulation.paths import simulate

__all__ = ["compare_with_simulation", "simulate"]
