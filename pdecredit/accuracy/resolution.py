"""How fine a solve is, and how a scheme's error falls as it gets finer."""

import math
from typing import NamedTuple

from pdecredit.accuracy.numerics import Numerics

INTERVALS_PER_LAYER = 4
STEPS_PER_HORIZON = 4
DECAY_TO_FAR_EDGE = 10.0

# By order: the least step in `space` that cuts the error at least fourfold, or halves it at order 1.
_SPACE_RATIOS = {1: 2.0, 2: 2.0, 4: 1.6, 6: 1.45, 8: 1.28}
TIME_ORDER = 7  # of the Padé steps
_TIME_RATIOS = (1.35, 3.0)  # a smaller ratio may not add a step, and a larger one is never needed
_WIDENING, _FAST_WIDENING, _LEAST_WIDENING = 1.15, 1.8, 0.1
_MAX_REACH = 25.0
# With `domain` given, early levels stop short of it, and a fixed resolution's check goes beyond, so the cut is seen.
_FIRST_SHARE, _CHECKING_SHARE = 0.8, 1.25


class Resolution(NamedTuple):
    """One axis at one level, in the units of `Numerics`. `refinements` counts the levels before it."""

    space: float
    time: float
    reach: float
    refinements: int = 0
    domain_share: float = 1.0


class Scheme(NamedTuple):
    """How the error falls: one step multiplies `space` and `time` by their ratios, and the error by `contraction`.

    It is `steady` if the solution is smooth between knots, so that the error keeps closely to that rate. Several
    steps may then be taken at once, up to a factor of `longest_stride` in space. A gap that is larger than foreseen
    is blamed on the far edges only if it is also above `lingering` times the one before.
    """

    order: int
    space_ratio: float
    time_ratio: float
    contraction: float
    steady: bool
    longest_stride: float = 4.0
    lingering: float = 0.0

    @classmethod
    def of_order(cls, order: int, *, steady: bool = True, space_ratio: float | None = None) -> "Scheme":
        """Stencils of this order in space, with Padé steps in time."""
        ratio = space_ratio or _SPACE_RATIOS[order]
        return cls(order, ratio, max(ratio ** (order / TIME_ORDER), _TIME_RATIOS[0]), ratio**-order, steady)


def first_resolution(numerics: Numerics, space: float, time: float, reach: float) -> Resolution:
    """The resolution that the user fixed, with the given one in place of whatever was left out."""
    given = numerics.space or space, numerics.time or time, numerics.reach or reach
    return Resolution(*given, domain_share=_FIRST_SHARE if numerics.adaptive else 1.0)


def finer(resolution: Resolution, scheme: Scheme, steps: float = 1.0, *, widen: bool = False) -> Resolution:
    """So many steps finer. The far edges move out too, and faster with `widen`."""
    return Resolution(
        resolution.space * scheme.space_ratio**steps,
        resolution.time * min(scheme.time_ratio**steps, _TIME_RATIOS[1]),
        min(resolution.reach * (_FAST_WIDENING if widen else _WIDENING) + _LEAST_WIDENING, _MAX_REACH),
        resolution.refinements + 1,
        (1 + resolution.domain_share) / 2,
    )


def finer_check(resolution: Resolution, scheme: Scheme) -> Resolution:
    """The resolution against which a fixed one is checked. Below `space` 1 a segment has its fewest nodes, so a
    small step might add none."""
    space = max(resolution.space * scheme.space_ratio, 1 + 0.35 * resolution.space)
    return finer(resolution, scheme)._replace(space=space, time=2 * resolution.time, domain_share=_CHECKING_SHARE)


def coarser_check(resolution: Resolution, scheme: Scheme) -> Resolution:
    """The same, where a finer one would be too large."""
    space, time, reach = resolution.space / scheme.space_ratio, resolution.time / 2, resolution.reach / _WIDENING
    return Resolution(space, time, reach, domain_share=_FIRST_SHARE)


def steps_to_reach(error: float, tol: float, contraction: float) -> float:
    """How many steps cut `error` to `tol`, if each multiplies it by `contraction`."""
    return max(math.log(max(error, tol) / tol) / -math.log(contraction), 0.0)
