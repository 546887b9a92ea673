"""The local search for the best policy, which also settles the par, the default boundaries and the firm's value."""

import math
from collections.abc import Callable

import numpy as np

from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.mesh.mesh import Mesh
from pdecredit.problem.boundaries import LOWER, UPPER
from pdecredit.restructuring.ascent import Ascent
from pdecredit.restructuring.differenced import differenced_issue
from pdecredit.restructuring.issue import Issue, Jets
from pdecredit.restructuring.linear_model import LinearModel, linearise
from pdecredit.restructuring.terms import DEBT, EQUITY, Setting, Terms
from pdecredit.solver.warm_start import Equilibrium

_MAX_STEPS = 60
_RADIUS = 0.3  # in logs: small enough not to stride over the dip between the peak and the corner
_LOCAL = 0.03  # after a shorter step the grids are kept, and the Jacobian is corrected
_PATIENCE = 6  # steps allowed for the values to settle at one policy before its debt is cut
_CORNER = 0.01  # in logs, between the state at issue and the default boundary
_NO_DEBT = 1e6  # the state at issue over the default boundary
_NEVER = 1e4  # a restructuring boundary this many times the state at issue, and still rising, goes to infinity
_UNBOUNDED = 1e3  # the firm's value over that of the first trial
_ROUNDING = 1e-6  # steps this short that no longer shrink are noise
_TOO_HIGH = "This happens when debt recovers more than the firm is worth after tax; lower the recovery"


class Search:
    """`terms` is the next trial. `issues` were solved at the last one, `tried`. A `tied` search moves the policies of
    all regimes in proportion."""

    def __init__(self, setting: Setting, terms: Terms, advance: Callable[[], None], *, tied: bool = False) -> None:
        self._tied = tied
        self.setting, self.terms, self.tried, self._advance = setting, terms, terms, advance
        self.issues: list[Jets] = []
        self._warm: dict[int | None, Equilibrium] = {}
        self.rate = 0.2  # by which the last steps shrank
        self._ascent, self._ceiling = Ascent(), _UNBOUNDED * terms.firm_value.max()
        self._growth, self._waited = 0.0, 0
        self._trust, self._last_move = 1.0, np.zeros(2 * setting.count)

    def settle(
        self, numerics: Numerics, resolution: Resolution, accuracy: float, *, shared: bool = False, again: bool = False
    ) -> None:
        """Step until what is left is likely to be under `accuracy`. `again` continues on the same grids."""
        size = self.terms.distance(self.tried) if again else math.inf
        for count in range(_MAX_STEPS):
            earlier, size = size, self.step(numerics, resolution, shared=shared, again=again or count > 0)
            if earlier < _LOCAL:
                self.rate = min(max(size / max(earlier, 1e-300), self.rate / 3, 0.01), 0.9)
            left = size * self.rate / (1 - self.rate)
            if (left < accuracy and size < _LOCAL / 3) or (earlier / 2 < size < _ROUNDING and count > 1):
                return
        self._check_interior(corner=5 * _CORNER)
        self._check_default_at_once()
        names = ("the coupon", "the par", "the firm's value", "the default boundary", "the restructuring boundary")
        worst = max(zip((gap.max() for gap in self.terms.gaps(self.tried)), names, strict=True))[1]
        raise SolveError(
            f"the search for a financing policy does not settle: {worst} still moves by {min(size, 1):.1g} of its "
            "size. There may be no equilibrium, as when debt recovers more than its par, or growth nears the rate"
        )

    def step(self, numerics: Numerics, resolution: Resolution, *, shared: bool = False, again: bool = False) -> float:
        """Solve every issue, or one for all, and move the terms. Returns the largest relative move."""
        setting, terms = self.setting, self.terms
        last_size = terms.distance(self.tried)
        close = again and last_size < _LOCAL
        likes = [issue.candidate.mesh for issue in self.issues] if close else [None] * setting.count
        try:
            self.issues = [
                self._issue(None if shared else regime, numerics, resolution, like)
                for regime, like in enumerate(likes[:1] if shared else likes)
            ]
        except SolveError:
            self._check_default_at_once()
            raise
        self.issues *= setting.count // len(self.issues)
        if last_size > _LOCAL:
            self._ascent = Ascent()
        try:
            model = linearise(setting, terms, self.issues)
            moved = self._moved(model, self._choose(model, close))
        except np.linalg.LinAlgError:
            raise SolveError("the conditions do not determine a financing policy") from None
        self.tried, self.terms, self._growth = terms, moved, model.growth
        self._check_interior(_CORNER)
        return moved.distance(terms)

    def _issue(self, regime: int | None, numerics: Numerics, resolution: Resolution, like: Mesh | None) -> Jets:
        self._advance()
        if self.setting.direct:
            return Issue(self.setting, self.terms, regime, numerics, resolution, like).jets
        warm = self._warm.get(regime) or next(iter(self._warm.values()), None)
        jets, self._warm[regime] = differenced_issue(self.setting, self.terms, regime, numerics, resolution, warm)
        return jets

    def verify(self) -> None:
        setting = self.setting
        if self._growth >= 1:
            raise SolveError("the firm's value is infinite: it grows faster between issues than it is discounted")
        if self._chosen().any() and not self._ascent.peaked:
            raise SolveError("the first-order conditions hold at a policy that is not a local maximum")
        candidate, never = (
            self.issues[setting.reference].candidate,
            np.isinf(self.terms.upper[0]) & setting.chooses_upper,
        )
        if never.any():
            far = candidate.grid.x[-1:]
            waiting = sum(candidate.values[name][-1] for name in (DEBT, EQUITY))
            calling = sum(candidate.payoff_at(name, UPPER, far)[0] for name in (DEBT, EQUITY))
            if (eager := never & (calling > waiting * (1 + 1 / _NEVER))).any():
                raise SolveError(f"the search did not find the restructuring boundary{setting.name(eager.argmax())}")

    def _chosen(self) -> Array:
        setting = self.setting
        finite = np.isfinite(self.terms.upper[0])
        return np.append(finite & setting.chooses_upper, np.full(setting.count, setting.chooses_coupon))

    def _choose(self, model: LinearModel, close: bool) -> Array:
        """The change in the log of each upper boundary, then of each state at issue."""
        setting, terms, chosen, count = self.setting, self.terms, self._chosen(), self.setting.count
        move = np.zeros(2 * count)
        unsettled = self._moved(model, move).distance(terms)
        self._waited = self._waited + 1 if unsettled > self._trust * _RADIUS / 2 or model.growth >= 1 else 0
        if self._waited or not chosen.any():  # the gains mean little until the values are nearly right
            self._ascent = Ascent()
            if setting.chooses_coupon and (self._waited > _PATIENCE or model.growth >= 1):
                room = np.log(terms.upper.diagonal() / terms.start).min()
                move[chosen], self._waited = _RADIUS if setting.chooses_upper else min(_RADIUS, room / 3), 0
            return move
        # No step may close more than about half of the gap from the state at issue to a boundary.
        below, above = np.log([terms.start / terms.lower.diagonal(), terms.upper.diagonal() / terms.start])
        far = np.clip(above - 3, _RADIUS, 1.0)  # far out, the firm's value is all but level
        radii, measures = np.append(np.minimum(above / 2.5, far), np.minimum(below / 2, _RADIUS)), np.eye(2 * count)
        if setting.chooses_upper:
            measures -= np.eye(2 * count, k=count)
        else:
            radii[count:] = np.minimum(radii[count:], above / 2.5)
        gain, block = model.gain[chosen, 0], np.ix_(chosen, chosen)
        learn = close and unsettled < 3 * terms.distance(self.tried)
        jacobian, radii = model.gain[:, 1:][block], self._trust * radii[chosen]
        block_step = self._tied_step if self._tied else self._ascent.step
        move[chosen] = block_step(gain, jacobian, measures[block], radii, learn=learn)
        overshot = move @ self._last_move < -0.3 * (self._last_move @ self._last_move) and not close
        self._trust, self._last_move = max(self._trust / 2.5, 0.05) if overshot else min(1.2 * self._trust, 1.0), move
        return move

    def _tied_step(self, gain: Array, jacobian: Array, measures: Array, radii: Array, *, learn: bool) -> Array:
        """One move for all upper boundaries and one for all states at issue, each led by the most cautious regime."""
        spread = np.eye(2).repeat(self.setting.count, axis=0)[self._chosen()]
        spread = spread[:, spread.any(axis=0)]
        leaders = np.where(spread.T, gain, -math.inf).argmax(axis=1)
        common = gain[leaders], jacobian[leaders] @ spread, measures[leaders] @ spread, radii[leaders]
        return spread @ self._ascent.step(*common, learn=learn)

    def _moved(self, model: LinearModel, move: Array) -> Terms:
        terms, count, direction = self.terms, self.setting.count, np.append(1.0, move)
        found = [model.par @ direction, model.firm_value @ direction, model.lower @ direction]
        if not all(np.isfinite(part).all() for part in found):
            raise SolveError("the conditions do not determine a financing policy")
        par, value, lower = (np.clip(new, old / 1.6, old * 1.6) for new, old in zip(found, terms[1:4], strict=True))
        start, upper = terms.start * np.exp(move[count:]), terms.upper * np.exp(move[:count])
        rising = (move[:count] > 0.01) & (model.gain[:count, 0] > 0)
        upper[:, rising & (upper.diagonal() > _NEVER * start)] = math.inf
        np.fill_diagonal(lower, np.minimum(lower.diagonal(), np.sqrt(terms.lower.diagonal() * start)))
        return Terms(start, par, value, np.minimum(lower, np.sqrt(terms.lower * np.minimum(upper, 1e200))), upper)

    def _check_default_at_once(self) -> None:
        """A search that fails may have been drawn to the corner at which debt defaults as it is sold."""
        if not (self.issues and self.setting.chooses_coupon):
            return
        candidate, at = self.issues[self.setting.reference].candidate, self.tried.start
        debt, equity = (candidate.payoff_at(name, LOWER, at).diagonal() / at for name in (DEBT, EQUITY))
        corner = (1 - self.setting.issuance_cost) * debt + equity
        if (gain := corner / self.tried.firm_value).max() > 1:
            regime = int(gain.argmax())
            raise SolveError(
                f"there is no interior optimum: issuing debt and defaulting at once{self.setting.name(regime)} is "
                f"worth {corner[regime]:.4g}, against {self.tried.firm_value[regime]:.4g} where the search ended. "
                f"{_TOO_HIGH}"
            )

    def _check_interior(self, corner: float) -> None:
        setting, terms = self.setting, self.terms
        below, above = np.log([terms.start / terms.lower.diagonal(), terms.upper.diagonal() / terms.start])
        if below.min() < (corner if setting.chooses_coupon else 1e-6):
            where = setting.name(int(below.argmin()))
            raise SolveError(
                f"there is no interior optimum: the search runs to issuing debt and defaulting at once{where}. "
                f"{_TOO_HIGH}"
                if setting.chooses_coupon
                else f"the coupon is so large that the firm defaults as it issues{where}"
            )
        if terms.firm_value.max() > self._ceiling:
            raise SolveError(
                "the firm's value is infinite: growth is so near the rate that ever larger issues pay for themselves"
            )
        if setting.chooses_coupon and (terms.start > _NO_DEBT * max(terms.lower.max(), 1.0)).any():
            raise SolveError(
                f"there is no interior optimum: the firm's value keeps rising as its debt vanishes"
                f"{setting.name(int(terms.start.argmax()))}. Either its tax advantage is under issuance_cost, or "
                "the firm would rather wait for another regime; give the coupon"
            )
        if self._chosen().any() and above.min() < 1e-4:
            where = setting.name(int(above.argmin()))
            raise SolveError(f"there is no interior optimum: the search runs to restructuring at once{where}")
