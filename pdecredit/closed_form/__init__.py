"""Exact or independent solutions to check the finite-difference solver against.

They share no code with the solver. Arguments are named like the models' parameters, results like their values, and
arrays are ordered (regime, at, horizon). Bad input raises `ValueError`; an unverified solution raises `RuntimeError`.
"""

from .first_passage import black_cox_values, brownian_passage_probability
from .he_xiong import he_xiong_values
from .jump_diffusion import jump_diffusion_values
from .leland import leland_values
from .manuelli_sanchez import one_bond_values
from .merton import merton_values
from .ornstein_uhlenbeck import ornstein_uhlenbeck_passage_probability, stochastic_debt_values
from .regime_rollover import regime_rollover_values
from .restructuring import goldstein_ju_leland_optimum, restructuring_values

__all__ = [
    "black_cox_values",
    "brownian_passage_probability",
    "goldstein_ju_leland_optimum",
    "he_xiong_values",
    "jump_diffusion_values",
    "leland_values",
    "merton_values",
    "one_bond_values",
    "ornstein_uhlenbeck_passage_probability",
    "regime_rollover_values",
    "restructuring_values",
    "stochastic_debt_values",
]
