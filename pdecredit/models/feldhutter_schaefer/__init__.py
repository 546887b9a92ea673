"""Feldhütter and Schaefer (2023): debt dynamics and credit risk."""

from pdecredit.models.feldhutter_schaefer.diffusions import BlackCox, CollinDufresneGoldstein, StochasticDebt
from pdecredit.models.feldhutter_schaefer.firm import asset_volatility

__all__ = ["BlackCox", "CollinDufresneGoldstein", "StochasticDebt", "asset_volatility"]
