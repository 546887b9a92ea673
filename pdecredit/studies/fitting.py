"""Bounded least squares on residuals that carry errors, and the checks that its answer is a fit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError
from pdecredit.estimate import Estimate

_MAX_TRIALS = 200
_SMALLEST_STEP, _LARGEST_STEP = 3e-4, 3e-2  # of the differences, as shares of a parameter's size
_ACCURATE = ({1: 0.5, -1: -0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})
_ROUGH = ({0: -1.0, 1: 1.0}, {0: 1.0, -1: -1.0})
_TRUNCATION, _LONG = 10.0, 10.0  # times the square of the step, and times the step
_AT_BOUND = 1e-6
_MET = 1e-6  # a residual, relative to its target
_SETTLED = 1e-3  # of a standard error
_SHARE_OF_FLAT_DIRECTION = 0.02


class Fit(NamedTuple):
    """`error` is numerical. `standard_error` is statistical, and NaN at a bound or with no targets to spare."""

    point: Array
    error: Array
    standard_error: Array
    at_bound: Array


class LeastSquares:
    """`residuals` raises InputError or SolveError where the model has no answer; the search steps back from there."""

    def __init__(
        self,
        residuals: Callable[[Array], Estimate],
        weights: Array,
        names: Sequence[str],
        start: Array,
        low: Array,
        high: Array,
    ) -> None:
        self.names, self.start, self.low, self.high = names, start, low, high
        self._residuals, self._known = residuals, dict[bytes, Estimate | None]()
        self._factors, self._obstacle = np.sqrt(weights / weights.max()), ""
        self.scale = np.where(start != 0, np.abs(start), np.minimum(high - low, 1.0))
        self._least_size = np.where((low <= 0) & (high >= 0), 0.1 * self.scale, 0.0)
        self._step, self._is_far = _SMALLEST_STEP, True
        self._visited: Array | None = None
        self._slopes: tuple[Array, Estimate] | None = None

    def solve(self) -> Fit:
        from scipy.optimize import least_squares

        first = self._at(self.start)
        if first is None:
            raise SolveError(f"the fit cannot start at {self._describe(self.start)}: {self._obstacle}")
        self._step = float(np.clip(np.cbrt((first.error / self._factors).max()), _SMALLEST_STEP, _LARGEST_STEP))

        # The optimiser's first trust region is as large as its start, so the start is put at 1.
        def point(scaled: Array) -> Array:
            return np.clip(self.start + (scaled - 1) * self.scale, self.low, self.high)

        def residuals(scaled: Array) -> Array:
            found = self._at(point(scaled))
            return np.full(first.shape, np.inf) if found is None else found.value

        def search(scaled: Array) -> Array:
            found = least_squares(
                residuals,
                scaled,
                jac=lambda scaled: self._for_the_search(point(scaled)) * self.scale,
                bounds=[1 + (bound - self.start) / self.scale for bound in (self.low, self.high)],
                xtol=1e-10,
                ftol=1e-9,
                gtol=1e-15,
                max_nfev=_MAX_TRIALS,
            )
            return np.asarray(found.x)

        found = search(np.ones(len(self.start)))
        if self._is_far:  # it stopped on rough derivatives
            self._is_far = False
            found = search(found)
        return self._verified(point(found))

    def _for_the_search(self, point: Array) -> Array:
        """While the steps are long, first-order differences serve, for half the solves."""
        self._is_far &= self._visited is None or self._distance(point, self._visited) > _LONG * self._step
        self._visited = point
        if self._is_far:
            return np.array([self._column(point, place, _ROUGH).value for place in range(len(point))]).T
        return self._jacobian(point).value

    def _distance(self, point: Array, other: Array) -> float:
        return float((np.abs(point - other) / self._sizes(point)).max())

    def _at(self, point: Array) -> Estimate | None:
        key = point.tobytes()
        if key not in self._known:
            try:
                self._known[key] = self._residuals(point) * self._factors
            except (InputError, SolveError) as error:
                self._known[key], self._obstacle = None, str(error)
        return self._known[key]

    def _sizes(self, point: Array) -> Array:
        return np.maximum(np.abs(point), self._least_size)

    def _jacobian(self, point: Array) -> Estimate:
        """The last one serves at a point so near that it differs by less than its own error."""
        if self._slopes is None or (moved := self._distance(point, self._slopes[0])) > _TRUNCATION * self._step**2:
            columns = [self._column(point, place, _ACCURATE) for place in range(len(point))]
            slopes = Estimate(np.array([c.value for c in columns]).T, np.array([c.error for c in columns]).T)
            self._slopes, moved = (point, slopes), 0.0
        slopes = self._slopes[1]
        return Estimate(slopes.value, slopes.error + moved * np.abs(slopes.value))

    def _column(self, point: Array, place: int, rules: Sequence[dict[int, float]]) -> Estimate:
        """By the first of the `rules` that stays within the bounds, and where the model has an answer."""
        step = min(self._step * self._sizes(point)[place], (self.high[place] - self.low[place]) / 4)

        def shifted(count: int) -> Estimate | None:
            moved = point.copy()
            moved[place] += count * step
            return self._at(moved) if self.low[place] <= moved[place] <= self.high[place] else None

        for weights in rules:
            terms = [
                weight / step * found for count, weight in weights.items() if (found := shifted(count)) is not None
            ]
            if len(terms) == len(weights):
                slope = sum(term.value for term in terms)
                return Estimate(slope, sum(term.error for term in terms) + _TRUNCATION * self._step**2 * np.abs(slope))
        raise SolveError(f"the fit failed: the model has no answer around {self._describe(point)}: {self._obstacle}")

    def _verified(self, point: Array) -> Fit:
        """The optimiser's own verdict is not enough: it also stops on a plateau, and where solves fail."""
        residuals, jacobian, sizes = self._at(point), self._jacobian(point), self._sizes(point)
        assert residuals is not None
        misfit, where = residuals.value, self._describe(point)
        met = (np.abs(misfit) <= 3 * residuals.error + _MET * self._factors).all()
        downhill = -jacobian.value.T @ misfit
        margin = _AT_BOUND * np.maximum(sizes, self.scale)
        at_bound = ((point - self.low <= margin) & (downhill < 0)) | ((self.high - point <= margin) & (downhill > 0))
        at_bound &= not met
        free = ~at_bound
        if not met and (len(misfit) == len(point) or not free.any()):
            cause = f"{self._listed(at_bound)} reached a bound" if at_bound.any() else "try another start"
            raise SolveError(
                f"the fit failed: the targets cannot be met near {where}, where the largest relative residual "
                f"is {np.abs(misfit / self._factors).max():.2g}; {cause}{self._no_effect(jacobian)}"
            )
        slopes = jacobian[:, free]
        if (flat := _unidentified(slopes)).any():
            free[free] = flat
            raise SolveError(
                f"not identified: {self._listed(free)}. Near {where} the targets do not respond to "
                f"{'them separately' if flat.sum() > 1 else 'it'}; "
                "fit fewer parameters, add targets, or start elsewhere"
            )
        lengths = np.linalg.norm(slopes.value, axis=0)
        inverse = np.linalg.pinv(slopes.value / lengths) / lengths[:, None]
        covariance, spare = inverse @ inverse.T, len(misfit) - free.sum()
        spread = np.sqrt(covariance.diagonal() * (misfit @ misfit) / spare) if spare else np.nan
        noise = np.abs(inverse) @ residuals.error + np.abs(covariance) @ (slopes.error.T @ np.abs(misfit))
        remaining = np.abs(inverse @ misfit)
        if (remaining > 3 * noise + np.fmax(_SETTLED * spread, _MET * sizes[free])).any() and not met:
            obstacle = f"; the last solve to fail said: {self._obstacle}" if self._obstacle else ""
            raise SolveError(f"the fit failed: the search stopped at {where}, which is not a minimum{obstacle}")
        error, standard_error = np.minimum(point - self.low, self.high - point), np.full(len(point), np.nan)
        error[free], standard_error[free] = noise + remaining, spread
        return Fit(point, error, standard_error, at_bound)

    def _no_effect(self, jacobian: Estimate) -> str:
        flat = _unidentified(jacobian)
        return f" (not identified there: {self._listed(flat)})" if flat.any() else ""

    def _listed(self, chosen: Array) -> str:
        return " and ".join(name for name, keep in zip(self.names, chosen, strict=True) if keep)

    def _describe(self, point: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.names, point, strict=True))


def _unidentified(jacobian: Estimate) -> Array:
    """The parameters that take part in a direction along which the residuals move by less than their error."""
    lengths, noise = np.linalg.norm(jacobian.value, axis=0), np.linalg.norm(jacobian.error, axis=0)
    flat = lengths <= noise
    if (live := ~flat).any():
        _, strengths, directions = np.linalg.svd(jacobian.value[:, live] / lengths[live], full_matrices=False)
        weak = strengths <= np.abs(directions) @ (noise[live] / lengths[live])
        flat[live] = (np.abs(directions[weak]) > _SHARE_OF_FLAT_DIRECTION).any(axis=0)
    return flat
