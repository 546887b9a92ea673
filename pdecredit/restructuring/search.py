"""Climbing to the best policy: Newton steps that are kept short and uphill, with secant corrections."""

import math
from collections.abc import Callable

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.restructuring.issue import Issue
from pdecredit.restructuring.linear_model import LinearModel, linearise
from pdecredit.restructuring.rungs import Rung
from pdecredit.restructuring.terms import Setting, Terms

_MAX_STEPS = 80
_RADIUS = 0.3  # in logs: small enough not to stride over the dip between the peak and the corner
_LOCAL = 0.03  # steps shorter than this teach the secant correction
_CORNER = 0.01  # in logs, between the state at issue and the default boundary
_NO_DEBT = 1e6  # the state at issue over the default boundary
_ROUNDING = 1e-6  # steps this short that no longer shrink are noise


class NoInteriorPolicy(SolveError):
    """The search has left the policies that make sense."""


class Search:
    """`terms` is the next trial. `issues` were solved at the last one, `tried`."""

    def __init__(self, setting: Setting, terms: Terms, advance: Callable[[], None]) -> None:
        self.setting, self.terms, self.tried, self._advance = setting, terms, terms, advance
        self.issues: list[Issue] = []
        self.rate = 0.2  # by which the last steps shrank
        self._chosen = np.repeat([setting.chooses_upper, setting.chooses_coupon], setting.count)
        self._correction = np.zeros((self._chosen.sum(),) * 2)
        self._last: tuple[Array, Array, Array] | None = None
        self._peaked, self._growth = False, 0.0

    def settle(self, rung: Rung, accuracy: float, *, shared: bool = False, again: bool = False) -> float:
        """Step until what is left is likely to be under `accuracy`, and return that. `again` continues on a rung."""
        size = self.terms.distance(self.tried) if again else math.inf
        for count in range(_MAX_STEPS):
            earlier, size = size, self.step(rung, shared=shared, again=again or count > 0)
            if earlier < _LOCAL:
                self.rate = min(max(size / max(earlier, 1e-300), self.rate / 3, 0.01), 0.9)
            left = size * self.rate / (1 - self.rate)
            if (left < accuracy and size < _LOCAL) or (earlier / 2 < size < _ROUNDING and count > 1):
                return left
        names = ("the coupon", "the par", "the firm's value", "the default boundary", "the restructuring boundary")
        worst = max(zip((gap.max() for gap in self.terms.gaps(self.tried)), names, strict=True))[1]
        raise SolveError(f"the search for a financing policy does not settle: {worst} still moves by {size:.1g}")

    def step(self, rung: Rung, *, shared: bool = False, again: bool = False) -> float:
        """Solve every issue, or one for all, and move the terms. Returns the largest relative move."""
        setting, terms = self.setting, self.terms
        close = again and terms.distance(self.tried) < _LOCAL
        likes = [issue.iterate.mesh for issue in self.issues] if close else [None] * setting.count
        self.issues = []
        for regime, like in enumerate(likes):
            reuse = shared and regime > 0
            self.issues.append(
                self.issues[0] if reuse else Issue(setting, terms, None if shared else regime, rung, like)
            )
            self._advance()
        try:
            model = linearise(setting, terms, self.issues)
            move = self._choose(model, close)
        except np.linalg.LinAlgError:
            raise SolveError("the conditions do not determine a financing policy") from None
        self.tried, self.terms, self._growth = terms, self._moved(model, move), model.growth
        self._check_interior()
        return self.terms.distance(terms)

    def verify(self) -> None:
        if self._growth >= 1:
            raise SolveError("the firm's value is infinite: it grows faster between issues than it is discounted")
        if not self._peaked:
            raise SolveError("the first-order conditions hold at a policy that is not a local maximum")

    def _choose(self, model: LinearModel, close: bool) -> Array:
        """The change in the log of each choice."""
        chosen, terms, move = self._chosen, self.terms, np.zeros(len(self._chosen))
        self._peaked = not chosen.any()
        unsettled = self._moved(model, move).distance(terms)
        if not chosen.any() or unsettled > _RADIUS / 2:  # the gains mean little until the values are near right
            self._last = None
            return move
        gain, jacobian = model.gain[chosen, 0], model.gain[chosen, 1:][:, chosen]
        if not close:
            self._correction *= terms.distance(self.tried) < _LOCAL
        elif self._last is not None:
            last_move, last_gain, last_jacobian = self._last
            length = last_move @ last_move
            if length > 1e-15 and self.terms.distance(self.tried) ** 2 < 9 * length:  # Broyden's update
                miss = gain - last_gain - ((jacobian + last_jacobian) / 2 + self._correction) @ last_move
                self._correction += np.outer(miss, last_move) / length
        curvature = jacobian + self._correction
        highest = np.linalg.eigvals(curvature).real.max()
        if highest >= 0:
            self._correction[:], curvature = 0.0, jacobian
            highest = np.linalg.eigvals(curvature).real.max()
        damping, radius = max(1.5 * highest, 0.0), self._radius()
        while np.abs(step := np.linalg.solve(damping * np.eye(len(gain)) - curvature, gain)).max() > radius:
            damping = max(1.5 * damping, 0.05 * np.abs(gain).max() / radius)
        move[chosen] = step
        self._last, self._peaked = (step, gain, jacobian), damping == 0
        return move

    def _radius(self) -> float:
        """No step may close more than about two thirds of the gap from the state at issue to a boundary."""
        terms = self.terms
        below, above = terms.start / terms.lower.diagonal(), terms.upper.diagonal() / terms.start
        return min(_RADIUS, math.log(below.min()) / 2, math.log(above.min()) / 3)

    def _moved(self, model: LinearModel, move: Array) -> Terms:
        terms, count, direction = self.terms, self.setting.count, np.append(1.0, move)
        found = [model.par @ direction, model.firm_value @ direction, model.lower @ direction]
        if not all(np.isfinite(part).all() for part in found):
            raise SolveError("the conditions do not determine a financing policy")
        par, value, lower = (np.clip(new, old / 1.6, old * 1.6) for new, old in zip(found, terms[1:4], strict=True))
        start, upper = terms.start * np.exp(move[count:]), terms.upper * np.exp(move[:count])
        own = np.minimum(lower.diagonal(), np.sqrt(terms.lower.diagonal() * start))
        np.fill_diagonal(lower, own)
        return Terms(start, par, value, np.minimum(lower, np.sqrt(terms.lower * np.minimum(upper, 1e300))), upper)

    def _check_interior(self) -> None:
        setting, terms = self.setting, self.terms
        room = np.log(terms.start / terms.lower.diagonal())
        if room.min() < (_CORNER if setting.chooses_coupon else 1e-6):
            where = setting.name(int(room.argmin()))
            raise NoInteriorPolicy(
                f"there is no interior optimum: the search runs to issuing debt and defaulting at once{where}. This "
                "happens when debt recovers more than the firm is worth after tax; lower the recovery"
                if setting.chooses_coupon
                else f"the coupon is so large that the firm defaults as it issues{where}"
            )
        if setting.chooses_coupon and (terms.start > _NO_DEBT * max(terms.lower.max(), 1.0)).any():
            raise NoInteriorPolicy(
                f"there is no interior optimum: the firm's value keeps rising as its debt vanishes"
                f"{setting.name(int(terms.start.argmax()))}. Debt needs a tax advantage that exceeds issuance_cost"
            )
        spread = np.log(terms.upper.diagonal() / terms.start)
        if self._chosen.any() and spread.min() < 1e-4:
            where = setting.name(int(spread.argmin()))
            raise NoInteriorPolicy(f"there is no interior optimum: the search runs to restructuring at once{where}")
        if setting.chooses_upper and spread.max() > math.log(_NO_DEBT):
            raise NoInteriorPolicy(
                f"there is no interior optimum: the search puts off restructuring for ever"
                f"{setting.name(int(spread.argmax()))}; solve without restructuring"
            )
