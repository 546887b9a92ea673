"""The nine regimes of growth and volatility."""

import math

import numpy as np

import pdecredit as pc

# Bansal and Yaron's (2004) monthly process: the mean, persistence and shock of growth, then of its variance.
_GROWTH, _GROWTH_PERSISTENCE, _GROWTH_SHOCK = 0.0015, 0.979, 0.044
_VARIANCE, _VARIANCE_PERSISTENCE, _VARIANCE_SHOCK = 0.0078**2, 0.987, 2.3e-6
# Fitted, since Chen (2010) prints the nine states (Table A.I) but neither this factor nor the generator.
_GROWTH_SPREAD, _GROWTH_REVERSION, _GROWTH_MIDDLE_SHARE, _VARIANCE_MIDDLE_SHARE = 0.837, 0.07, 2 / 3, 0.8


def long_run_risk_chain() -> tuple[pc.Array, pc.Array, pc.Array]:
    """The generator, growth and volatility of nine regimes: growth falls by threes, and volatility rises in each."""
    nodes = math.sqrt(3) * np.array([-1.0, 0.0, 1.0])
    variance = _VARIANCE + nodes * _VARIANCE_SHOCK / math.sqrt(1 - _VARIANCE_PERSISTENCE**2)
    surprise = -nodes[:, None] * _GROWTH_SPREAD * _GROWTH_SHOCK * np.sqrt(variance / (1 - _GROWTH_PERSISTENCE**2))
    quarterly = np.kron(
        _three_states(_GROWTH_REVERSION, _GROWTH_MIDDLE_SHARE),
        _three_states(1 - _VARIANCE_PERSISTENCE**3, _VARIANCE_MIDDLE_SHARE),
    )
    growth = 12 * (_GROWTH + surprise + variance / 2)
    return pc.generator_from_transitions(quarterly, years=0.25), growth.ravel(), np.tile(np.sqrt(12 * variance), 3)


def _three_states(reversion: float, middle_share: float) -> pc.Array:
    """Transitions that return to the middle state with probability `reversion`, and spend that share of time there."""
    outward = reversion * (1 - middle_share) / (2 * middle_share)
    return np.array([[1 - reversion, reversion, 0], [outward, 1 - 2 * outward, outward], [0, reversion, 1 - reversion]])
