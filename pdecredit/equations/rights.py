"""The prices at which a claim can be put or called."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import SolveError
from pdecredit.problem.boundaries import CALLED, CONTINUE, PUT
from pdecredit.problem.calendar import payments_at, right_holds
from pdecredit.problem.view import State, evaluate

RIGHTS = {1: "put", -1: "call"}  # by the sign of what using one does to the value
SIDE_OF_RIGHT = {1: PUT, -1: CALLED}


def exercise_prices(candidate: Candidate, name: str, state: State | None = None) -> dict[int, Array]:
    """The price of each right that holds at the candidate's time left, by its sign; at the nodes, or else as `state`
    sees them. A holder who is called may still put."""
    claim, prices = candidate.problem.claims[name], {}
    for sign, right in RIGHTS.items():
        if right_holds(claim, right, candidate.time_left):
            what = f"the {right}_price of {name!r}"
            prices[sign] = evaluate(getattr(claim, f"{right}_price"), state or candidate.state(), what)
            if state is None and np.isnan(prices[sign][candidate.mesh.sides == CONTINUE]).any():
                raise SolveError(f"{what} is nan; use inf where there is no right")
    if len(prices) == 2:
        prices[-1] = np.maximum(prices[-1], prices[1])
    return prices


def within_rights(candidate: Candidate, name: str, points: Array, values: Array) -> Array:
    """Values between pinned nodes, kept from passing the price of a right by interpolation."""
    claim = candidate.problem.claims[name]
    if claim.has_rights and not (candidate.grid.monotone or payments_at(claim, candidate.time_left or 0.0)):
        live = candidate.mesh.layout.sides_at(points, candidate.shape[1]) == CONTINUE
        for sign, price in exercise_prices(candidate, name, candidate.state_at(points, 1)).items():
            values = np.where(live & (sign * (price - values) > 0), price, values)
    return values


def prices_meet(candidate: Candidate, name: str) -> Array | bool:
    """Where a claim can be put for as much as it can be called, and so is worth just that."""
    claim = candidate.problem.claims[name]
    if not (right_holds(claim, "put", None) and right_holds(claim, "call", None)):
        return False
    prices = exercise_prices(candidate, name)
    return prices[1] >= prices[-1] - 1e-13 * np.abs(prices[1])
