"""The public names. Modules listed here import xarray, h5py and matplotlib only when they need them."""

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
from pdecredit.problem.boundaries import ChosenBy, Reflecting, SetBy
from pdecredit.problem.claims import Claim, Control, Unknown
from pdecredit.problem.dynamics import Diffusion, GeometricBrownian, Physical, perpetuity
from pdecredit.problem.jumps import DoubleExponential, Jumps, Normal
from pdecredit.problem.problem import Problem
from pdecredit.problem.regimes import Regimes
from pdecredit.problem.view import State
from pdecredit.runs.result import Result
from pdecredit.runs.run import run
from pdecredit.solution.solution import Solution, solve
from pdecredit.solvers.numerics import Numerics

__all__ = [
    "Array",
    "ChosenBy",
    "Claim",
    "Control",
    "Diffusion",
    "DoubleExponential",
    "Estimate",
    "Generator",
    "GeometricBrownian",
    "InputError",
    "Jumps",
    "Model",
    "Normal",
    "Numerics",
    "Optimum",
    "PerRegime",
    "Physical",
    "Problem",
    "Reflecting",
    "Regimes",
    "Request",
    "Result",
    "SetBy",
    "Solution",
    "SolveError",
    "State",
    "Unknown",
    "Value",
    "Values",
    "bond_yield",
    "cds_premium",
    "derivative",
    "load",
    "maximise",
    "parameter",
    "perpetuity",
    "progress",
    "propagate",
    "run",
    "solve",
]
