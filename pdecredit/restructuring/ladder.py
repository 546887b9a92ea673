"""From a cold start to a verified policy on two rungs of the refinement ladder."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pdecredit.errors import SolveError
from pdecredit.restructuring.issue import Rung
from pdecredit.restructuring.search import NoInteriorPolicy, Search
from pdecredit.restructuring.terms import PAR, Setting, Terms
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.numerics import DECAY_TO_FAR_EDGE, Numerics, Resolution
from pdecredit.solvers.verify import verify

MAX_RUNGS = 8
RATIOS = {2: 2.0, 4: 1.6, 6: 1.45, 8: 1.35}  # each cuts the error at least fourfold
_SPACE = {2: 0.1, 4: 0.2, 6: 0.24, 8: 0.27}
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


def first_resolution(numerics: Numerics) -> Resolution:
    """A rung whose error is likely to be about the tolerance, so that the next one ends the ladder."""
    tol = numerics.tol
    space = max(_SPACE[numerics.order] * tol ** (-1 / numerics.order), 0.6)
    time, reach = max(0.3 * tol ** (-1 / 7), 1.0), (math.log(1 / tol) + 2) / DECAY_TO_FAR_EDGE
    return Resolution(numerics.space or space, numerics.time or time, numerics.reach or reach, 0, 0.8)


def finer(numerics: Numerics, resolution: Resolution) -> Resolution:
    ratio = RATIOS[numerics.order]
    if numerics.adaptive:
        return resolution.finer(ratio, 1.5)._replace(domain_share=(1 + resolution.domain_share) / 2)
    return resolution.finer(max(ratio, 1 / resolution.space + 0.35), 2.0)._replace(domain_share=1.25)


def find_policy(setting: Setting, start: Terms, advance: Callable[[], None]) -> Found:
    numerics, resolution = setting.numerics, first_resolution(setting.numerics)
    one_call = bool((start.upper == start.upper[0]).all())
    alike = one_call and not any(PAR in inputs for inputs in setting.plan.inputs.values())
    search = Search(setting, start, advance)
    if one_call:  # issues differ only through their par, so one cheap solve stands in for them all at first
        try:
            search.settle(Rung(Numerics(order=4, domain=numerics.domain), Resolution(2.0, 1, 1.2)), 1e-4, shared=True)
        except SolveError as error:
            if isinstance(error, NoInteriorPolicy) and alike:
                raise
            search = Search(setting, start, advance)
    if not numerics.adaptive:
        return _fixed(search, resolution._replace(domain_share=1.0), alike)
    target, earlier = max(numerics.tol, 10 * _ROUNDING), math.inf
    search.settle(Rung(numerics, resolution), target / 2, shared=alike)
    for _ in range(MAX_RUNGS):
        coarse, resolution = [issue.iterate for issue in search.issues], finer(numerics, resolution)
        gap = search.step(Rung(numerics, resolution), shared=alike)
        weight = max(0.5, search.rate / (1 - search.rate))
        error = (weight + 0.3) * gap + _ROUNDING
        value_gap = float(search.terms.gaps(search.tried)[2][setting.reference])
        if error <= target or (earlier / 2 < gap < _FLAT and value_gap <= target):
            return _verified(search, search.terms, search.tried, weight, coarse)
        if gap * search.rate > target / 4:
            search.settle(Rung(numerics, resolution), target / 4, shared=alike, again=True)
        earlier = gap
    raise SolveError(f"tol = {numerics.tol:g} was not reached: the policy's error is still {error:.1g}. Loosen tol")


def _fixed(search: Search, resolution: Resolution, alike: bool) -> Found:
    numerics = search.setting.numerics
    search.settle(Rung(numerics, resolution), 1e-12, shared=alike)
    search.verify()
    terms, main = search.terms, [issue.iterate for issue in search.issues]
    search.step(Rung(numerics, finer(numerics, resolution)), shared=alike)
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
