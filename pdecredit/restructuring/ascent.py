"""Newton steps on first-order conditions, kept short and uphill, with Broyden's correction to a rough Jacobian."""

import numpy as np

from pdecredit.arrays import Array

_MAX_DAMPINGS = 200


class Ascent:
    """`peaked` says that the last step was a full Newton step towards a maximum."""

    def __init__(self) -> None:
        self.peaked = False
        self._correction: Array | float = 0.0
        self._last: tuple[Array, Array, Array] | None = None

    def step(self, gain: Array, jacobian: Array, measures: Array, radii: Array, *, learn: bool) -> Array:
        """A step with `measures @ step` within `radii`. `learn` says that the last one alone has changed the gain."""
        if learn and self._last is not None:
            last_step, last_gain, last_jacobian = self._last
            if (length := last_step @ last_step) > 1e-15:
                miss = gain - last_gain - ((jacobian + last_jacobian) / 2 + self._correction) @ last_step
                self._correction = self._correction + np.outer(miss, last_step) / length
        if _highest(jacobian + self._correction) >= 0:
            self._correction = 0.0
        curvature = (jacobian + self._correction) @ np.linalg.inv(measures)
        damping = np.zeros(len(gain))
        if _highest(jacobian + self._correction) >= 0:
            damping += 1.5 * np.maximum(curvature.diagonal(), 0.0)
            damping += 1.5 * max(_highest(curvature - np.diag(damping)), 0.0) + 1e-12
        for _ in range(_MAX_DAMPINGS):
            moves = np.linalg.solve(np.diag(damping) - curvature, gain)
            if not (long := np.abs(moves) > radii).any():
                break
            damping = np.where(long, np.maximum(1.4 * damping, 0.05 * np.abs(gain) / radii + 1e-9), damping)
        step = np.linalg.solve(measures, np.clip(moves, -radii, radii))
        self._last, self.peaked = (step, gain, jacobian), not damping.any()
        return step


def _highest(matrix: Array) -> float:
    return float(np.linalg.eigvals(matrix).real.max())
