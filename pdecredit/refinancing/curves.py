"""The probability that a firm has defaulted by a horizon, on this bond or on any that refinances it.

That of every bond in the market is marched at once. Each implicit step iterates on its value at the samples, as the
losses do, but under the choices that have been made.
"""

from typing import Any

import numpy as np

from pdecredit.accuracy.resolution import STEPS_PER_HORIZON
from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError
from pdecredit.marching.krylov import Goal, krylov_steps
from pdecredit.marching.pade import Resolvent
from pdecredit.refinancing.axes import stencil
from pdecredit.refinancing.choice import Reader, best_bonds
from pdecredit.refinancing.equilibrium import Equilibrium
from pdecredit.refinancing.ground import Chains
from pdecredit.refinancing.iteration import fixed_point
from pdecredit.refinancing.market import FACE_WIDTH, Market

_ROUGHEST = 1e-2
_ACCURACY = 5e-5  # of a probability: well inside what the flat choice of maturity leaves
_SOLVED_TO = _ACCURACY / 20
_PRECISION = 2e-3
_MAX_VECTORS = 40


def default_probabilities(
    readers: list[Reader], debt_due: float, x: Array, times: Array, measure: str
) -> dict[str, Array]:
    """The `curve` by (refinancing regime, state, time), for increasing times above 0; and what is `unsettled` in it."""
    system, grid = _Defaults(readers[0].equilibrium, measure), readers[0].grid
    refinanced = np.array([x >= reader.threshold(debt_due) for reader in readers])
    found, unsettled = np.ones((*refinanced.shape, len(times))), np.zeros((*refinanced.shape, 1))
    if refinanced.any():
        places = [grid.position(x[served]) for served in refinanced]
        reading = system.reading(
            places, [reader.need(debt_due) + 0 * at for reader, at in zip(readers, places, strict=True)]
        )
        goal = Goal(_ACCURACY, lambda vectors: reading @ vectors[: reading.shape[1]], 1.0, 1.0, _MAX_VECTORS)
        goal = goal._replace(only_roughly_stable=True)
        marched = krylov_steps(system, np.zeros(len(system.mass)), times, STEPS_PER_HORIZON, goal)
        if not marched.unsettled <= _ROUGHEST:
            raise SolveError(f"the default curve does not settle by {times[-1]:g} years; tighten tol, for finer grids")
        found[refinanced], unsettled[refinanced] = goal.read(marched.part("value")), marched.unsettled + _ACCURACY
    return {"curve": found, "unsettled": unsettled}


class _Defaults:
    """A vector holds the open regimes by (node, regime, coupon, maturity, face), then the closed ones, and last what
    is paid on default before maturity. Coupons differ only if there is such a default."""

    def __init__(self, equilibrium: Equilibrium, measure: str) -> None:
        self._equilibrium, market = equilibrium, equilibrium.market
        issuer, bonds = market.issuer, market.bonds
        self._chains = Chains(issuer, market.grid, *issuer.without_debt.stated_dynamics(measure))
        if self._chains.motion.generator[..., issuer.closed, :][..., issuer.open].any():
            raise InputError(
                "the physical generator leads back to refinancing from regimes that the other never leaves"
            )
        self._due_rates, self._early = bonds.due_rates, bool((bonds.boundaries >= 0).any())
        terms = len(market.coupons) if self._early else 1, len(self._due_rates), len(market.faces)
        self._shapes = [(len(market.grid.x), len(regimes), *terms) for regimes in (issuer.open, issuer.closed)]
        self._cuts = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes])
        self.mass = np.append(np.ones(self._cuts[-1]), 0.0)
        issues = equilibrium.issues
        self._chosen = self.reading(
            [each.samples.places for each in issues], [each.needs[each.samples.face] for each in issues]
        )
        self._flows = [
            each.flows(repaid, equilibrium.growth, scaled=False)
            for each, repaid in zip(issues, equilibrium.repaid, strict=True)
        ]

    def reading(self, places: list[Array], needs: list[Array]) -> Any:
        """The sparse map from the open regimes' table to the bonds chosen at some places in each refinancing regime."""
        from scipy.sparse import vstack

        market, rows = self._equilibrium.market, []
        for regime, (at, need) in enumerate(zip(places, needs, strict=True)):
            if len(at):
                chosen = best_bonds(self._equilibrium, regime, at, need, _PRECISION)
                rows.append(_interpolation(market, self._shapes[0], regime, at, chosen))
        return vstack(rows, format="csr")

    def residual(self, values: Array) -> Array:
        """The rate of default at maturity. The system is only ever marched from zero."""
        assert not values.any()
        market = self._equilibrium.market
        paid = market.bonds.solvent.copy()
        paid[market.issuer.refinancing] = self._equilibrium.repaid
        rates = (1 - market.grid.step(paid))[:, :, None, None] * self._due_rates[:, None]
        parts = zip((market.issuer.open, market.issuer.closed), self._shapes, strict=True)
        return np.concatenate([*(np.broadcast_to(rates[:, own], shape).ravel() for own, shape in parts), [1.0]])

    def resolvent(self, shift: complex) -> Resolvent:
        opened, closed, market = self._chains.open, self._chains.closed, self._equilibrium.market
        discounts = [np.full((1, 1), shift.real + due) for due in self._due_rates]
        cuts = np.cumsum([flows.shape[1] for flows in self._flows])[:-1]

        def renewed(chosen: Array) -> Array:
            """What the next bonds' probabilities add."""
            flow = np.zeros((*self._shapes[0][:2], len(market.faces)))
            for regime, (flows, own) in enumerate(zip(self._flows, np.split(chosen, cuts), strict=True)):
                flow[:, regime] = (flows @ own).reshape(len(flow), -1)
            solved = [due * opened.solve(rate, flow) for due, rate in zip(self._due_rates, discounts, strict=True)]
            return np.broadcast_to(np.stack(solved, axis=2)[:, :, None], self._shapes[0])

        def solve(right: Array, slack: float = 1.0) -> Array:
            *parts, paid = np.split(found := right.copy(), self._cuts)
            first, later = (part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True))
            for place, rate in enumerate(discounts):
                if closed is not None:
                    values = later[:, :, :, place] = closed.solve(rate, later[:, :, :, place])
                    if self._early:
                        boundary, payoff = market.bonds.boundaries[:, :, place], np.broadcast_to(paid, values.shape)
                        values = closed.stopped(rate, values, payoff, boundary)[0]
                        later[:, :, :, place] = values - paid * (1 - market.grid.step(boundary))
                    first[:, :, :, place] += opened.inflow(closed, values)
                first[:, :, :, place] = opened.solve(rate, first[:, :, :, place])
            alone = self._chosen @ first.ravel()
            chosen = fixed_point(
                lambda guess: alone + self._chosen @ renewed(guess).ravel(),
                alone,
                tol=_SOLVED_TO,
                scale=np.abs(alone).max() or 1.0,
                memory=20,
                name="the iteration on later defaults",
            )
            first += renewed(chosen.value)
            return found

        return solve


def _interpolation(market: Market, shape: tuple[int, ...], regime: int, places: Array, bonds: dict[str, Array]) -> Any:
    from scipy.sparse import csr_array

    node, by_node = stencil(places, shape[0])
    face, by_face = stencil(market.ladder.position(bonds["principal"]), shape[-1], FACE_WIDTH)
    coupon = market.coupons.searchsorted(bonds["coupon"]) % shape[2]
    weights = np.einsum("np,pm,fp->pnmf", by_node, market.term_weights(np.log(bonds["maturity"])), by_face)
    nodes, terms, faces = np.indices(weights.shape[1:]).reshape(3, -1)
    first = np.ravel_multi_index((node, regime, coupon, 0, face), shape)
    columns = first[:, None] + np.ravel_multi_index((nodes, 0, 0, terms, faces), shape)
    starts = np.arange(len(places) + 1) * len(nodes)
    return csr_array((weights.ravel(), columns.ravel(), starts), (len(places), int(np.prod(shape))))
