"""The grids on which policies, curves and distributions are refined."""

import math
from typing import NamedTuple

from pdecredit.solvers.numerics import DECAY_TO_FAR_EDGE, Numerics, Resolution

MAX_RUNGS = 8
_RATIOS = {2: 2.0, 4: 1.6, 6: 1.45, 8: 1.35}  # each cuts the error at least fourfold
_SPACE = {2: 0.05, 4: 0.13, 6: 0.18, 8: 0.2}


class Rung(NamedTuple):
    numerics: Numerics
    resolution: Resolution

    @classmethod
    def first(cls, numerics: Numerics) -> "Rung":
        """The rung asked for, or one whose error is likely to be about the tolerance."""
        tol = numerics.tol
        space = max(_SPACE[numerics.order] * tol ** (-1 / numerics.order), 1.0)
        time, reach = max(0.4 * tol ** (-1 / 7), 1.0), (math.log(1 / tol) + 2) / DECAY_TO_FAR_EDGE
        given = numerics.space or space, numerics.time or time, numerics.reach or reach
        return cls(numerics, Resolution(*given, domain_share=0.8 if numerics.adaptive else 1.0))

    def finer(self, widen: float = 1.0) -> "Rung":
        """The next rung. `widen` moves the far edges out faster."""
        numerics, now = self
        if numerics.adaptive:
            finer, share = now.finer(_RATIOS[numerics.order], 1.5), (1 + now.domain_share) / 2
        else:
            finer, share = now.finer(max(_RATIOS[numerics.order], 1 / now.space + 0.35), 2.0), 1.25
        return Rung(numerics, finer._replace(domain_share=share, reach=min(finer.reach * widen, 25.0)))
