"""Feldhütter and Schaefer (2023): debt dynamics and credit risk."""

from pdecredit.models.feldhutter_schaefer.diffusions import BlackCox, CollinDufresneGoldstein, StochasticDebt
from pdecredit.models.feldhutter_schaefer.firm import asset_volatility
from pdecredit.models.feldhutter_schaefer.stochastic_volatility import StochasticVolatilityJumps

__all__ = ["BlackCox", "CollinDufresneGoldstein", "StochasticDebt", "StochasticVolatilityJumps", "asset_volatility"]
