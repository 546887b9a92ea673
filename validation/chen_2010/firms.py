"""The firms of Tables V and VI, each solved once."""

from functools import cache

import pdecredit as pc
from pdecredit.models.chen_2010 import Chen2010

NUMERICS = pc.Numerics(tol=1e-5)
SETS = {"printed": {}, "adjusted": {"time_preference": 0.0094, "mean_growth": 0.021}}
PANELS = {
    "V.A": {},
    "V.B": {"recovery": "mean"},
    "VI.A": {"systematic_volatility": 0, "volatility_exposure": 0, "idiosyncratic_volatility": 0.29},
    "VI.B": {"idiosyncratic_volatility": 0.153},
}
REFERENCE = 4


def model(parameters: str, panel: str = "V.A") -> Chen2010:
    return Chen2010(**SETS[parameters], **PANELS[panel])


@cache
def firm(parameters: str, panel: str = "V.A") -> pc.Restructuring:
    return model(parameters, panel).restructure(NUMERICS)


def leverage(s: pc.State) -> pc.Array:
    return s.debt / (s.debt + s.equity)
