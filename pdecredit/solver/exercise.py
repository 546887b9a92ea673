"""Where a claim is put or called within one time step: a complementarity problem, solved by Howard's algorithm."""

from collections.abc import Mapping

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.rights import exercise_prices
from pdecredit.equations.system import Equation, System
from pdecredit.grid.operator import Row
from pdecredit.mesh.curves import curves_of

Prices = Mapping[int, Array]


class Rights:
    """The nodes of one system at which rights can be used."""

    def __init__(self, system: System) -> None:
        mesh, kinds = system.mesh, system.kinds
        self._reached = system.live.copy()
        for index, node in mesh.edge_nodes.items():  # a right can still be used an instant before a stop
            self._reached[node, mesh.layout.edges[index].regime] = True
        for index, place in mesh.sheet.places.items() if mesh.sheet else ():
            self._reached.reshape(-1, mesh.grid.stride, kinds.shape[1])[place][
                :, curves_of(mesh.layout)[index].regimes
            ] = True
        # The two copies of a knot have one value, so the row that joins their slopes speaks for both.
        self._joins, self._stride = np.nonzero(kinds == Row.JOIN), mesh.grid.stride
        self._exercisable = (kinds == Row.EQUATION) | (kinds == Row.JOIN) | (self._reached & ~system.live)

    def prices(self, candidate: Candidate, name: str) -> Prices:
        """The prices, with the better of the two sides on offer at a knot."""
        prices, (nodes, regimes) = exercise_prices(candidate, name), self._joins
        for sign, price in prices.items():
            price[nodes, regimes] = sign * np.maximum(
                sign * price[nodes, regimes], sign * price[nodes - self._stride, regimes]
            )
        return prices

    def revise(self, candidate: Candidate, equation: Equation, prices: Prices, regions: Array) -> Array:
        """Release the nodes that would gain by continuing, and exercise at those that have passed a price."""
        values = candidate.values[equation.name]
        revised = np.where(regions * equation.residual(values) > 0, np.int8(0), regions)
        rounding = 1e-13 * (np.abs(values) + candidate.scale(equation.name))
        for sign, price in prices.items():
            revised[(regions == 0) & self._exercisable & (sign * (price - values) > rounding)] = sign
        return revised


def pins(prices: Prices, regions: Array) -> tuple[Array, Array]:
    """The price wherever a claim is exercised and NaN elsewhere; and the regions, less those whose right has lapsed."""
    found = np.full(regions.shape, np.nan)
    for sign, price in prices.items():
        np.copyto(found, price, where=(regions == sign) & np.isfinite(price))
    return found, regions * ~np.isnan(found)
