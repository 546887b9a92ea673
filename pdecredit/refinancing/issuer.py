"""A problem with a menu of bonds: checking it, and calling its functions for many bonds at once."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array, all_finite, as_floats
from pdecredit.credit.process import Process
from pdecredit.errors import InputError, unknown_name
from pdecredit.problem.boundaries import ChosenBy
from pdecredit.problem.claims import NO_PAYOFF, Claim
from pdecredit.problem.menu import COUPON, FACE, MATURITY, REFINANCED
from pdecredit.problem.probe import first_scalars
from pdecredit.problem.problem import Problem, restated
from pdecredit.problem.reads import Inspector
from pdecredit.problem.regimes import rate_parts
from pdecredit.problem.view import State, called
from pdecredit.solver.solved import Solved, solve_problem

_PLAIN_TOL = 1e-8
_ROOM = 30.0  # the plain claims are solved this far beyond the states asked for, as each level asks for more


class Issuer:
    """The firm must refinance in the regimes `refinancing`. Those, and then any that lead to them, are `open`: their
    values depend on later choices. The others are `closed`.

    A claim that is neither the bond nor its chooser is plain: it is that of the firm without debt, and never stops.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.menu is not None
        self.problem, self.menu, self.scalars = problem, problem.menu, first_scalars(problem)
        self.debt, self.equity = self.menu.price, self.menu.chosen_by
        _check(problem)
        named = [self.menu.regimes] if isinstance(self.menu.regimes, str) else self.menu.regimes
        self.refinancing = list(dict.fromkeys(map(problem.regimes.index, named or problem.regimes.names)))
        self.has_regime_axis = problem.has_regimes and not isinstance(self.menu.regimes, str)
        self.open = _leading_to(problem, self.refinancing)
        self.closed = [regime for regime in range(len(problem.regimes)) if regime not in self.open]
        self._plain: Solved | None = None

    @property
    def plain_error(self) -> float:
        return 0.0 if self._plain is None else self._plain.refined.error

    @property
    def without_debt(self) -> Process:
        """The state's motion, which may read the plain claims."""
        assert self._plain is not None
        return Process(self._plain.problem, Numerics(tol=_PLAIN_TOL), self._plain)

    def cover(self, x: Array) -> None:
        """Solve the plain claims for these states, if they are not yet."""
        low, high = self._plain.main.mesh.span if self._plain else (math.inf, 0.0)
        if x.min() < low or x.max() > high:
            focus = min(x.min(), low) / _ROOM, max(x.max(), high) * _ROOM
            self._plain = solve_problem(self._plain_problem(), Numerics(tol=_PLAIN_TOL), focus)

    def _plain_problem(self) -> Problem:
        """The chooser is among the claims, so that the engine refuses it if it is infinite."""
        problem, owner = self.problem, self.problem.claims[self.equity]
        claims = {name: claim for name, claim in problem.claims.items() if claim.at_repayment is None}
        claims[self.equity] = Claim(discount=owner.discount, flow=owner.flow)
        terms = {FACE: 0.0, COUPON: 0.0, MATURITY: self.menu.maturity_range[1]}
        inspector = Inspector(problem, self.scalars | {name: np.array(term) for name, term in terms.items()}, 1.0)
        for name, claim in claims.items():
            reads = inspector.coefficient(claim.flow, name) | inspector.coefficient(claim.discount, name)
            for read in reads & {self.debt, self.equity}:
                raise InputError(f"{name!r} reads {read!r}, which depends on the bond, so no function may read it")
        return restated(problem, claims=claims, scalars=problem.scalars | terms, lower=None, menu=None)

    def read(self, claim: str, field: str, x: Array, **terms: ArrayLike) -> Array:
        """A claim's coefficient at states and terms that broadcast together, with a last axis for the regimes.

        It keeps a length of 1 along any axis that it does not depend on.
        """
        return self._table(getattr(self.problem.claims[claim], field), f"the {field} of {claim!r}", x, terms)

    def needs(self, faces: ArrayLike) -> Array:
        """What must be raised to repay each face, by (refinancing regime, ...)."""
        given = as_floats(faces)
        found = self._table(self.menu.need or (lambda s: s.face), "need", np.full((), np.nan), {FACE: given})
        return np.moveaxis(np.broadcast_to(found, (*given.shape, len(self.problem.regimes))), -1, 0)[self.refinancing]

    def largest_face(self, x: Array, regime: int, **terms: ArrayLike) -> Array | float:
        if self.menu.largest_face is None:
            return math.inf
        return of_regime(self._table(self.menu.largest_face, "largest_face", x, terms, finite=False), regime)

    def gain_from_repaying(self, x: Array, regime: int, face: ArrayLike, refinanced: ArrayLike) -> Array:
        """How much the chooser prefers repayment to default, given what it would be worth after refinancing."""
        terms = {FACE: face, COUPON: self.menu.coupons[0], MATURITY: self.menu.maturity_range[1]}
        repaid = self.read(self.equity, "at_repayment", x, **terms, refinanced=refinanced)
        return of_regime(repaid, regime) - of_regime(self.read(self.equity, "at_lower", x, **terms), regime) + 0 * x

    def view(self, x: Array, terms: Mapping[str, ArrayLike]) -> State:
        return State(_Bonds(self, x, terms), x[..., None])

    def plain(self, name: str, derivative: int, x: Array) -> Array:
        if self._plain is None or name == self.equity or name not in self._plain.problem.claims:
            if name in (self.debt, self.equity):
                raise InputError(f"{name!r} depends on the bond, so no function may read it")
            raise unknown_name("term, claim or scalar", name, [FACE, MATURITY, COUPON, *self.problem.claims])
        return self._plain.main.at(name, x.ravel(), derivative).reshape(*x.shape, -1)

    def _table(
        self, coefficient: Any, what: str, x: Array, terms: Mapping[str, ArrayLike], *, finite: bool = True
    ) -> Array:
        shape = (*np.broadcast_shapes(x.shape, *map(np.shape, terms.values())), len(self.problem.regimes))
        with np.errstate(all="ignore"):
            value = called(coefficient, self.view(x, terms), what)
        try:
            table = as_floats(value)
            np.broadcast_to(table, shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{what} has shape {np.shape(value)}; return a number, one for each of the {shape[-1]} regime(s), or "
                "an array built from what s holds"
            ) from None
        if np.isnan(table).any() or (finite and not all_finite(table)):
            hint = "; it may read only s.face and scalars" if np.isnan(x).all() else " for some state and bond"
            raise InputError(f"{what} is not finite{hint}")
        return table.reshape((1,) * (len(shape) - table.ndim) + table.shape)


def of_regime(table: Array, regime: Any) -> Array:
    """One entry, or several, of a last axis that may have been left at a length of 1."""
    return table[..., regime if table.shape[-1] > 1 else np.zeros_like(regime)]


class _Bonds:
    """What a function sees of some bonds at some states."""

    def __init__(self, issuer: Issuer, x: Array, terms: Mapping[str, ArrayLike]) -> None:
        self._issuer, self._x, self._terms, self.regimes = issuer, x, terms, issuer.problem.regimes

    def local(self, name: str, derivative: int) -> Any:
        if name in self._terms and not derivative:
            return as_floats(self._terms[name])[..., None]
        if name in self._issuer.scalars and not derivative:
            return self._issuer.scalars[name]
        if name in (FACE, MATURITY, COUPON, REFINANCED):
            raise InputError(f"it cannot read {name!r}" + ", or any slope of a term" * bool(derivative))
        if np.isnan(self._x).all():
            raise InputError("it may read only s.face and scalars")
        return self._issuer.plain(name, derivative, self._x)

    def remote(self, name: str, derivative: int, points: Array, columns: Array) -> Array:
        raise InputError(f"with a menu of bonds, {name!r} can be read only at the current state")


def _leading_to(problem: Problem, regimes: list[int]) -> list[int]:
    """These regimes, and then all from which one of them can be reached."""
    generator, functions = rate_parts(problem.regimes)
    found, pairs = list(regimes), [*zip(*np.nonzero(generator > 0), strict=True), *functions]
    for regime in found:
        found += {int(origin) for origin, destination in pairs if destination == regime} - set(found)
    return found


def _check(problem: Problem) -> None:
    menu, state, lower = problem.menu, problem.state, problem.lower
    assert menu is not None
    for name in {menu.price, menu.chosen_by} - problem.claims.keys():
        raise unknown_name("claim", name, problem.claims)
    members = {name for name, claim in problem.claims.items() if claim.at_repayment is not None}
    claims, plain = problem.claims.values(), (claim for name, claim in problem.claims.items() if name not in members)
    chosen = isinstance(lower, ChosenBy) and vars(lower) == vars(replace(ChosenBy(menu.chosen_by), guess=lower.guess))
    faults = {
        "it takes one state, which is positive and unbounded": problem.second
        or not state.positive
        or state.limits != (0, math.inf),
        f"{menu.price!r} and {menu.chosen_by!r} need an at_repayment, and no other claim may have one": members
        != {menu.price, menu.chosen_by},
        "its claims cannot have a maturity of their own": any(claim.maturity for claim in claims),
        "a claim with no at_repayment never stops, so it can have no at_lower": any(
            claim.at_lower is not NO_PAYOFF for claim in plain
        ),
        "a bond and its chooser cannot have a far_slope": any(
            problem.claims[name].far_slope is not None for name in members
        ),
        f"its only boundary can be lower=ChosenBy({menu.chosen_by!r})": len(problem.boundaries) > chosen,
        "it cannot have controls or unknowns": problem.controls or problem.has_conditions,
        "the names face, maturity, coupon and refinanced are taken": {FACE, MATURITY, COUPON, REFINANCED}
        & {*problem.claims, *problem.scalars},
    }
    for fault in filter(faults.get, faults):
        raise InputError(f"this problem cannot be refinanced: {fault}")
