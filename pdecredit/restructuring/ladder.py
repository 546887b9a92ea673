"""From a cold start to a verified policy on two rungs of the refinement ladder."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from pdecredit.errors import SolveError
from pdecredit.restructuring.rungs import MAX_RUNGS, Rung
from pdecredit.restructuring.search import Search
from pdecredit.restructuring.terms import PAR, Setting, Terms
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.numerics import Numerics, Resolution
from pdecredit.solvers.verify import verify

_ROUNDING = 2e-11
_FLAT = 1e-4  # the largest error accepted in a choice that rounding keeps from meeting `tol`


class Found(NamedTuple):
    """The policy, the relative error of each entry, and each issue solved on the two rungs.

    `main` was solved at terms that are off by at most `error`, the largest of the relative errors.
    """

    terms: Terms
    errors: Terms
    error: float
    main: list[Iterate]
    other: list[Iterate]


def find_policy(setting: Setting, start: Terms, advance: Callable[[], None]) -> Found:
    numerics, rung = setting.numerics, Rung.first(setting.numerics)
    one_call = bool((start.upper == start.upper[0]).all())
    alike = one_call and not any(PAR in inputs for inputs in setting.plan.inputs.values())
    search = _located(setting, start, advance, one_call, alike)
    if not numerics.adaptive:
        return _fixed(search, rung, alike)
    target, earlier = max(numerics.tol, 10 * _ROUNDING), math.inf
    search.settle(rung, target / 2, shared=alike)
    for _ in range(MAX_RUNGS):
        coarse, rung = [issue.iterate for issue in search.issues], rung.finer()
        gap = search.step(rung, shared=alike)
        weight = max(0.5, search.rate / (1 - search.rate))
        error = (weight + 0.3) * gap + _ROUNDING
        value_gap = float(search.terms.gaps(search.tried)[2][setting.reference])
        if error <= target or (earlier / 2 < gap < _FLAT and value_gap <= target):
            return _verified(search, search.terms, search.tried, weight, coarse)
        if gap * search.rate > target / 4:
            search.settle(rung, target / 4, shared=alike, again=True)
        earlier = gap
    raise SolveError(f"tol = {numerics.tol:g} was not reached: the policy's error is still {error:.1g}. Loosen tol")


def _located(setting: Setting, start: Terms, advance: Callable[[], None], one_call: bool, alike: bool) -> Search:
    """A rough policy from coarse grids. Issues with one call policy differ only through their par, so at first
    one solve stands in for them all."""
    domain = setting.numerics.domain
    if one_call:
        search = Search(setting, start, advance)
        with suppress(SolveError):
            search.settle(Rung(Numerics(order=4, domain=domain), Resolution(1.0, 1, 1.2)), 1e-4, shared=True)
            return search
    search = Search(setting, start, advance)
    search.settle(Rung(Numerics(order=6, domain=domain), Resolution(1.2, 1, 1.2)), 1e-3, shared=alike)
    return search


def _fixed(search: Search, rung: Rung, alike: bool) -> Found:
    search.settle(rung, 1e-12, shared=alike)
    search.verify()
    terms, main = search.terms, [issue.iterate for issue in search.issues]
    search.step(rung.finer(), shared=alike)
    found = _verified(search, terms, search.terms, 1.5, main)
    return found._replace(main=main, other=found.main)


def _verified(search: Search, terms: Terms, rival: Terms, weight: float, other: list[Iterate]) -> Found:
    search.verify()
    gap, main = terms.distance(rival), [issue.iterate for issue in search.issues]
    for iterate in dict.fromkeys(main):
        verify(iterate, 10 * gap + 10 * search.setting.numerics.tol)
    # The floor covers the entries in which the two rungs happen to agree.
    errors = Terms(*(weight * part + 0.3 * gap + _ROUNDING for part in terms.gaps(rival)))
    return Found(terms, errors, (weight + 0.3) * gap + _ROUNDING, main, other)
