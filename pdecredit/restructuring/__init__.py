"""Firms that restart: dynamic capital structure and its cross-sections."""

from pdecredit.restructuring import simulated as simulated  # it registers with simulation
from pdecredit.restructuring.cohort import simulate_cohort
from pdecredit.restructuring.distribution import cross_section
from pdecredit.restructuring.result import Restructuring, restructure

__all__ = [
    "Restructuring",
    "cross_section",
    "restructure",
    "simulate_cohort",
]
