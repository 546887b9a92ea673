"""What a firm can raise with a bond, when maturity and face value are continuous."""

import math
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.refinancing.axes import Axis, cell_polynomials, lowest_between, rising_root, stencil, value_and_slope
from pdecredit.refinancing.bonds import Bonds
from pdecredit.refinancing.ground import Ground

FACE_WIDTH = 6  # nodes behind an interpolation in the face value
_CHUNK = 400_000  # table entries worked on at once


class Ladder(NamedTuple):
    """Face values, graded in log(face + shift). The first `solved` are solved for, and the rest scaled from them."""

    axis: Axis
    shift: float
    solved: int
    typical: float

    def face(self, position: Array) -> Array:
        return np.maximum(np.exp(self.axis.coordinate(position)) - self.shift, 0.0)

    def position(self, face: Array) -> Array:
        return self.axis.position(np.log(np.maximum(face + self.shift, 1e-300)))


class Market:
    """Bonds on a ladder of faces and on Chebyshev nodes in the log of maturity, and interpolation between them.

    A `place` is a position on the shared grid. `terms` are logs of maturities: one list for all places, or one for
    each place and coupon. A `regime` is counted among those that refinance. Results are ordered (place, coupon, term).
    """

    def __init__(self, ground: Ground, ladder: Ladder, maturities: int, scanned: int) -> None:
        self.ground, self.issuer, self.grid, self.ladder = ground, ground.issuer, ground.grid, ladder
        self.shortest, self.longest = map(math.log, ground.issuer.menu.maturity_range)
        if self.longest - self.shortest < 1e-9:
            maturities = scanned = 1
        self.scan = np.linspace(self.shortest, self.longest, scanned)
        angles = np.linspace(0, np.pi, maturities)
        self._nodes = self.shortest + (self.longest - self.shortest) * (1 - np.cos(angles)) / 2
        self._barycentric = (-1.0) ** np.arange(maturities)
        self._barycentric[[0, -1]] /= 2
        self.coupons, self.faces = np.array(ground.issuer.menu.coupons), ladder.face(np.arange(ladder.axis.count))
        self.bonds = Bonds(ground, self.coupons, np.exp(self._nodes), self.faces)

    def term_weights(self, terms: Array) -> Array:
        gaps = terms[..., None] - self._nodes
        weights = self._barycentric / np.where(gaps == 0, 1e-100, gaps)
        return weights / weights.sum(axis=-1, keepdims=True)

    def at_places(self, table: Array, places: Array) -> Array:
        first, weights = stencil(places, len(table))
        rows = table.reshape(len(table), -1)[first[:, None] + np.arange(len(weights))]
        return (weights.T[:, None] @ rows).reshape(len(places), *table.shape[1:])

    def states(self, places: Array) -> Array:
        return np.clip(self.grid.level(places), self.grid.x[0], self.grid.x[-1])

    def unlevered_at(self, regime: int, places: Array) -> Array:
        """The firm without debt. It grows with the state, which `at_places` follows poorly in wide cells."""
        return self.grid.stencils.interpolate(self.ground.unlevered[:, regime], self.states(places))

    def chunks(self, count: int, terms: int) -> list[slice]:
        size = max(_CHUNK // (len(self.coupons) * max(terms, 17) * len(self.faces)), 1)
        return [slice(start, start + size) for start in range(0, count, size)]

    def caps(self, regime: int, places: Array, terms: Array) -> Array:
        """The highest position on the ladder that the menu allows; negative if it allows none."""
        x, coupons = self.states(places)[:, None, None], self.coupons[:, None]
        face = self.issuer.largest_face(x, self.issuer.refinancing[regime], coupon=coupons, maturity=np.exp(terms))
        highest = np.minimum(self.ladder.position(np.asarray(face)), len(self.faces) - 1)
        return np.broadcast_to(highest, (len(places), len(coupons), terms.shape[-1]))

    def limits(self, regime: int, prices: Array) -> Array:
        """The most that can be raised at each node."""
        places, weights, found = np.arange(len(prices), dtype=float), self.term_weights(self.scan), []
        for part in self.chunks(len(places), len(self.scan)):
            _, most = peaks(weights @ prices[part], self.caps(regime, places[part], self.scan))
            some = most > 0
            smooth = some[..., :-2] & some[..., 1:-1] & some[..., 2:]
            found.append(-lowest_between(-most, smooth).min(axis=(1, 2)))
        return np.concatenate(found)


def peaks(curves: Array, caps: Array) -> tuple[Array, Array]:
    """The position and height of each price curve's highest point, up to its cap; 0 if no face is allowed."""
    count, cap = curves.shape[-1], np.maximum(caps.ravel(), 0.0)
    table = curves.reshape(-1, count)
    rows, node = np.arange(len(table)), np.where(np.arange(count) <= cap[:, None], table, -np.inf).argmax(axis=1)
    cells = np.clip([node - 1, node, cap.astype(np.intp)], 0, count - 2)
    polynomials = cell_polynomials(table, np.tile(rows, 3), cells.ravel(), FACE_WIDTH)
    room = np.clip(cap - cells, 0.0, 1.0).ravel()
    falls = polynomials[1:] * -np.arange(1, FACE_WIDTH)[:, None]
    inside = np.flatnonzero((falls[0] < 0) & (value_and_slope(falls, room)[0] > 0))
    offset = room.copy()
    offset[inside] = rising_root(falls[:, inside], room[inside])
    heights = value_and_slope(polynomials, offset)[0]
    offset = np.where(polynomials[0] > heights, 0.0, offset).reshape(cells.shape)
    heights = np.maximum(polynomials[0], heights).reshape(cells.shape)
    best = heights.argmax(axis=0), rows
    return (cells + offset)[best].reshape(caps.shape), np.where(caps < 0, 0.0, heights[best].reshape(caps.shape))


def offers(curves: Array, caps: Array, needs: Array) -> tuple[Array, Array]:
    """The position of the smallest face that raises each place's need, and the shortfall where none does.

    The price is not monotone in the face. A bond that falls short is given the face that raises the most.
    """
    table, cap = curves.reshape(-1, curves.shape[-1]), caps.ravel()
    need = np.broadcast_to(needs[:, None, None], caps.shape).ravel()
    node = (table >= need[:, None]).argmax(axis=1)
    position, shortfall, room = np.zeros(len(table)), np.zeros(len(table)), np.ones(len(table))
    cell = node - 1
    missed = np.flatnonzero((table[np.arange(len(table)), node] < need) | (node > cap))
    position[missed], most = peaks(table[missed], cap[missed])
    shortfall[missed] = np.maximum(need[missed] - most, 0.0)
    cell[missed] = np.where(shortfall[missed] > 0, -1, np.ceil(position[missed]) - 1)
    room[missed] = position[missed] - cell[missed]
    rows = np.flatnonzero(cell >= 0)
    polynomials = cell_polynomials(table, rows, cell[rows], FACE_WIDTH)
    polynomials[0] -= need[rows]
    position[rows] = cell[rows] + rising_root(polynomials, room[rows])
    return position.reshape(caps.shape), shortfall.reshape(caps.shape)


def same_branch(market: Market, position: Array, shortfall: Array) -> Array:
    """Whether each inner term and both its neighbours raise the need with faces on one smooth curve."""
    enough, size = shortfall == 0, market.ladder.axis.coordinate(position)
    bend = np.abs(size[..., :-2] + size[..., 2:] - 2 * size[..., 1:-1])
    return enough[..., :-2] & enough[..., 1:-1] & enough[..., 2:] & (bend < 0.05)


def between_faces(window: Array, weights: Array, position: Array, first: Array) -> Array:
    """Interpolate losses, kept between those of the two nearest faces.

    Short bonds lose much in a narrow range of faces, and a search for the best bond would find any overshoot.
    """
    left = np.minimum(position.astype(np.intp) - first, FACE_WIDTH - 2)[None]
    below, above = np.take_along_axis(window, left, 0)[0], np.take_along_axis(window, left + 1, 0)[0]
    return np.clip(np.einsum("i...,i...->...", window, weights), np.minimum(below, above), np.maximum(below, above))
