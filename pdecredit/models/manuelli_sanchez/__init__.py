"""Manuelli and Sanchez (2018): debt maturity, between the risks of illiquidity and of strategic default."""

from pdecredit.models.manuelli_sanchez.models import ManuelliSanchez, ManuelliSanchezOneBond

__all__ = ["ManuelliSanchez", "ManuelliSanchezOneBond"]
