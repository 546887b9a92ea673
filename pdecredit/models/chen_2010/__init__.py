"""Chen (2010): macroeconomic conditions and the puzzles of credit spreads and capital structure."""

from pdecredit.models.chen_2010.business_cycle import Chen2010
from pdecredit.models.chen_2010.firm import RegimeRestructuring

__all__ = ["Chen2010", "RegimeRestructuring"]
