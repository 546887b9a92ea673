"""Firms that restart: dynamic capital structure, its economy, and its cross-sections."""

from pdecredit.restructuring.chains import generator_from_transitions
from pdecredit.restructuring.cohort import simulate_cohort
from pdecredit.restructuring.distribution import cross_section
from pdecredit.restructuring.economy import Economy, EpsteinZinEconomy
from pdecredit.restructuring.result import Restructuring, restructure

__all__ = [
    "Economy",
    "EpsteinZinEconomy",
    "Restructuring",
    "cross_section",
    "generator_from_transitions",
    "restructure",
    "simulate_cohort",
]
