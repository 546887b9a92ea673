"""Finite-difference PDE and HJB solvers for structural credit risk and dynamic capital structure.

Everything public is named here, in `pdecredit.models` or in `pdecredit.closed_form`. Each name is imported on
first use, so that `pdecredit --help` need not load numpy.
"""

import importlib as _importlib
import typing as _typing

from pdecredit._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from pdecredit import closed_form as closed_form
    from pdecredit import models as models
    from pdecredit.accuracy.numerics import Numerics
    from pdecredit.arrays import Array
    from pdecredit.credit.bonds import bond_yield, cds_premium
    from pdecredit.credit.optimise import Optimum, derivative, maximise
    from pdecredit.errors import InputError, SolveError
    from pdecredit.estimate import Estimate, propagate
    from pdecredit.io.progress import progress
    from pdecredit.loading import load
    from pdecredit.modelling.model import Model
    from pdecredit.modelling.parameters import Generator, PerRegime, parameter
    from pdecredit.modelling.request import Request, Value, Values
    from pdecredit.models.chen_2010.economy import Economy, EpsteinZinEconomy
    from pdecredit.models.manuelli_sanchez.firm import Refinancing
    from pdecredit.problem.boundaries import ChosenBy, Impulse, Reflecting, SetBy
    from pdecredit.problem.claims import Claim, Control, Mean, Unknown
    from pdecredit.problem.dynamics import Diffusion, GeometricBrownian, Physical, perpetuity
    from pdecredit.problem.jumps import DoubleExponential, Jumps, Normal
    from pdecredit.problem.menu import BondMenu
    from pdecredit.problem.problem import Problem
    from pdecredit.problem.regimes import Regimes
    from pdecredit.problem.transitions import generator_from_transitions
    from pdecredit.problem.view import State
    from pdecredit.refinancing import Family, FixedPoint, RefinancingSolution, fixed_point, refinance
    from pdecredit.restructuring import Restructuring, cross_section, restructure, simulate_cohort
    from pdecredit.runs.result import Result
    from pdecredit.runs.run import run
    from pdecredit.simulation import compare_with_simulation, simulate
    from pdecredit.solution.solution import Solution, solve
    from pdecredit.solution.two_state_problem import TwoStateProblem
    from pdecredit.solution.two_state_solution import TwoStateSolution
    from pdecredit.studies import Study, batch, calibrate, converge, sensitivity, sweep

_HOMES = {
    "arrays": "Array",
    "credit.bonds": "bond_yield cds_premium",
    "credit.optimise": "Optimum derivative maximise",
    "errors": "InputError SolveError",
    "estimate": "Estimate propagate",
    "io.progress": "progress",
    "loading": "load",
    "modelling.model": "Model",
    "modelling.parameters": "Generator PerRegime parameter",
    "modelling.request": "Request Value Values",
    "solution.two_state_problem": "TwoStateProblem",
    "solution.two_state_solution": "TwoStateSolution",
    "problem.boundaries": "ChosenBy Impulse Reflecting SetBy",
    "problem.claims": "Claim Control Mean Unknown",
    "problem.dynamics": "Diffusion GeometricBrownian Physical perpetuity",
    "problem.jumps": "DoubleExponential Jumps Normal",
    "models.manuelli_sanchez.firm": "Refinancing",
    "problem.menu": "BondMenu",
    "problem.problem": "Problem",
    "problem.regimes": "Regimes",
    "problem.view": "State",
    "refinancing": "Family FixedPoint RefinancingSolution fixed_point refinance",
    "models.chen_2010.economy": "Economy EpsteinZinEconomy",
    "problem.transitions": "generator_from_transitions",
    "restructuring": "Restructuring cross_section restructure simulate_cohort",
    "runs.result": "Result",
    "runs.run": "run",
    "simulation": "compare_with_simulation simulate",
    "solution.solution": "Solution solve",
    "accuracy.numerics": "Numerics",
    "studies": "Study batch calibrate converge sensitivity sweep",
}

__all__ = [
    "Array",
    "BondMenu",
    "ChosenBy",
    "Claim",
    "Control",
    "Diffusion",
    "DoubleExponential",
    "Economy",
    "EpsteinZinEconomy",
    "Estimate",
    "Family",
    "FixedPoint",
    "Generator",
    "GeometricBrownian",
    "Impulse",
    "InputError",
    "Jumps",
    "Mean",
    "Model",
    "Normal",
    "Numerics",
    "Optimum",
    "PerRegime",
    "Physical",
    "Problem",
    "Refinancing",
    "RefinancingSolution",
    "Reflecting",
    "Regimes",
    "Request",
    "Restructuring",
    "Result",
    "SetBy",
    "Solution",
    "SolveError",
    "State",
    "Study",
    "TwoStateProblem",
    "TwoStateSolution",
    "Unknown",
    "Value",
    "Values",
    "batch",
    "bond_yield",
    "calibrate",
    "cds_premium",
    "compare_with_simulation",
    "converge",
    "cross_section",
    "derivative",
    "fixed_point",
    "generator_from_transitions",
    "load",
    "maximise",
    "parameter",
    "perpetuity",
    "progress",
    "propagate",
    "refinance",
    "restructure",
    "run",
    "sensitivity",
    "simulate",
    "simulate_cohort",
    "solve",
    "sweep",
]


def __dir__() -> list[str]:
    return [*__all__, "closed_form", "models"]


if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("closed_form", "models"):
            return _importlib.import_module(f"pdecredit.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(_importlib.import_module(f"pdecredit.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'pdecredit' has no attribute {name!r}")
