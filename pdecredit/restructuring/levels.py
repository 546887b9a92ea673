"""From a cold start to a verified financing policy, refined to the tolerance."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from pdecredit.accuracy.formula import Gap, Refined
from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.refinement import Levels, Unreached, refine
from pdecredit.accuracy.resolution import Resolution, Scheme
from pdecredit.audit.stopping import check_stopping
from pdecredit.equations.candidate import Candidate
from pdecredit.errors import SolveError
from pdecredit.restructuring.cycles import cycle_scheme, first_cycle_resolution
from pdecredit.restructuring.search import Search
from pdecredit.restructuring.terms import PAR, Setting, Terms
from pdecredit.solver.scheme import scheme_of

_ROUNDING = 2e-11  # in a choice, which the first-order conditions magnify
_LOCATING = 1e-4
_FLAT = 1e-4  # the largest error accepted in a choice that rounding keeps from meeting `tol`


class Policy(NamedTuple):
    """The terms found at one resolution, and each regime's issue, solved at terms within `unsettled` of those."""

    terms: Terms
    issues: list[Candidate]
    unsettled: float


def find_policy(setting: Setting, start: Terms, advance: Callable[[], None]) -> Refined[Policy]:
    """The policy, whose `error` exceeds `tol` only if the firm's value meets it and the objective is too flat."""
    one_call = bool((start.upper == start.upper[0]).all())
    alike = one_call and setting.direct and not any(PAR in inputs for inputs in setting.plan.inputs.values())
    levels, numerics = _Policies(_located(setting, start, advance, one_call, alike), alike), setting.numerics
    try:
        found = refine(levels, replace(numerics, tol=levels.target), [first_cycle_resolution(numerics)])
    except Unreached as error:
        if (found := error.best) is None or not levels.is_merely_flat(found):  # type: ignore[assignment]
            raise SolveError(str(error)) from None
    levels.search.verify()
    for issue in {id(issue): issue for issue in found.level.issues}.values():
        check_stopping(issue, 10 * (found.error + numerics.tol))
    return found


def _located(setting: Setting, start: Terms, advance: Callable[[], None], one_call: bool, alike: bool) -> Search:
    """A rough policy from coarse grids. Issues with one call policy differ only through their par, so at first
    one solve stands in for them all."""
    domain = setting.numerics.domain
    if one_call:
        search = Search(setting, start, advance)
        with suppress(SolveError):
            search.settle(
                Numerics(tol=_LOCATING, order=4, domain=domain), Resolution(1.0, 1, 1.2), _LOCATING, shared=True
            )
            return search

    def settled(terms: Terms, *, tied: bool = False) -> Search:
        search = Search(setting, terms, advance, tied=tied)
        search.settle(Numerics(tol=_LOCATING, order=6, domain=domain), Resolution(1.2, 1, 1.2), 1e-3, shared=alike)
        return search

    try:
        return settled(start)
    except SolveError as failure:
        # If one regime's policy runs ahead, it calls another's debt for more than the firm is worth, and no default
        # boundary is then best for equity
        if setting.count > 1:
            with suppress(SolveError):
                return settled(settled(start, tied=True).terms)
        raise failure from None


class _Policies(Levels[Policy]):
    max_stalls = 0

    def __init__(self, search: Search, alike: bool) -> None:
        self.search, self._alike, self._numerics = search, alike, search.setting.numerics
        self.target = max(self._numerics.tol, 10 * _ROUNDING)

    def solve(self, resolutions: Sequence[Resolution], start: Policy | None) -> Policy:
        """After the first level, one Newton step is usually enough."""
        search, grid = self.search, (self._numerics, resolutions[0])
        if start is None:
            search.settle(*grid, self.target / 2 if self._numerics.adaptive else 1e-12, shared=self._alike)
        elif search.step(*grid, shared=self._alike) * search.rate > self.target / 4 and self._numerics.adaptive:
            search.settle(*grid, self.target / 4, shared=self._alike, again=True)
        last_move = search.terms.distance(search.tried)
        return Policy(search.terms, [issue.candidate for issue in search.issues], last_move)

    def scheme(self, level: Policy) -> Scheme:
        """That of an issue, if its policy kinks or it takes time steps."""
        own = scheme_of(level.issues[0])
        return cycle_scheme(self._numerics) if own.steady and own.order == self._numerics.order else own

    def compare(self, fine: Policy, coarse: Policy) -> Gap:
        return Gap(fine.terms.distance(coarse.terms), "the policy")

    def unsettled(self, level: Policy) -> float:
        within = 0.0 if self.search.setting.direct else max(issue.unsettled for issue in level.issues)
        return level.unsettled * self.search.rate / (1 - self.search.rate) + within + _ROUNDING

    def is_merely_flat(self, found: Refined[Policy]) -> bool:
        gaps = found.level.terms.gaps(found.other.terms)
        return found.error < _FLAT and gaps[2][self.search.setting.reference] <= self.target
