"""The prices at which a claim can be put or called."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import SolveError
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.view import evaluate

PUT, CALL = 1, -1
PRICES = {PUT: "put_price", CALL: "call_price"}


def exercise_prices(candidate: Candidate, name: str) -> dict[int, Array]:
    """Each right's price by (node, regime), at the candidate's time left. A holder who is called may still put."""
    claim, state, prices = candidate.problem.claims[name], candidate.state(), {}
    for sign, field in PRICES.items():
        if getattr(claim, field) is not None:
            prices[sign] = evaluate(getattr(claim, field), state, f"the {field} of {name!r}")
            if np.isnan(prices[sign][candidate.mesh.sides == CONTINUE]).any():
                raise SolveError(f"the {field} of {name!r} is nan; use inf where there is no right")
    if len(prices) == 2:
        prices[CALL] = np.maximum(prices[CALL], prices[PUT])
    return prices
