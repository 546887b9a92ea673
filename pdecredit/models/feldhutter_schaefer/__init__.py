"""Feldhütter and Schaefer (2023): debt dynamics and credit risk. The models, their moments and their estimators."""

from pdecredit.models.feldhutter_schaefer.boundary_fit import fit_default_boundary
from pdecredit.models.feldhutter_schaefer.cds_fit import fit_cds_curve
from pdecredit.models.feldhutter_schaefer.debt_fit import DebtGrowthTable, fit_debt_dynamics
from pdecredit.models.feldhutter_schaefer.diffusions import BlackCox, CollinDufresneGoldstein, StochasticDebt
from pdecredit.models.feldhutter_schaefer.firm import asset_volatility
from pdecredit.models.feldhutter_schaefer.fit import Fit
from pdecredit.models.feldhutter_schaefer.moments import (
    bond_sharpe_ratio,
    debt_asset_correlation,
    debt_growth_gap,
    expected_debt_growth,
)
from pdecredit.models.feldhutter_schaefer.stochastic_volatility import StochasticVolatilityJumps

__all__ = [
    "BlackCox",
    "CollinDufresneGoldstein",
    "DebtGrowthTable",
    "Fit",
    "StochasticDebt",
    "StochasticVolatilityJumps",
    "asset_volatility",
    "bond_sharpe_ratio",
    "debt_asset_correlation",
    "debt_growth_gap",
    "expected_debt_growth",
    "fit_cds_curve",
    "fit_debt_dynamics",
    "fit_default_boundary",
]
