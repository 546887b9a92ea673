"""How the state moves."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError
from pdecredit.problem.jumps import Jumps
from pdecredit.problem.regimes import Regimes, growth_rate
from pdecredit.problem.view import Coefficient, State, constant, evaluate, levels_of


class Diffusion:
    """dx = drift dt + volatility dW, plus any `jumps`.

    `positive` says that x stays above 0 and is best measured in logs. Otherwise x ranges over `limits`. A
    finite limit needs a boundary unless the volatility vanishes there; it then constrains the controls.
    `start` is a typical or current state, and `name` labels the state's axis.
    """

    def __init__(
        self,
        drift: Coefficient,
        volatility: Coefficient,
        *,
        positive: bool = False,
        limits: tuple[float, float] | None = None,
        jumps: Jumps | None = None,
        start: float | None = None,
        name: str = "x",
    ) -> None:
        self.drift, self.volatility, self.jumps = drift, volatility, jumps
        self.positive, self.name = positive, name
        if positive and jumps is not None and not math.isfinite(jumps.size.mean_growth):
            raise InputError(f"the mean of {name} is infinite after a jump")
        self.start = None if start is None else float(start)
        floor = 0.0 if positive else -math.inf
        self.limits = (floor, math.inf) if limits is None else (float(limits[0]), float(limits[1]))
        if not floor <= self.limits[0] < self.limits[1]:
            raise InputError(f"limits must be increasing{' and not negative' if positive else ''}, not {limits}")
        if self.start is not None and not (
            self.limits[0] <= self.start <= self.limits[1] and floor < self.start < 1e300
        ):
            hint = "; to start at 0, make it a Diffusion with limits=(0, np.inf) and without positive=True"
            raise InputError(f"start is {start}, outside the range of {name}{hint * (self.start == floor == 0)}")

    def coefficients(self, state: State) -> tuple[Array, Array]:
        """The drift and volatility of x itself, at every state and regime."""
        return evaluate(self.drift, state, "the drift"), evaluate(self.volatility, state, "the volatility")

    @property
    def inputs(self) -> dict[str, Any]:
        """The coefficients as they were given, by name."""
        return {"drift": self.drift, "volatility": self.volatility}


class GeometricBrownian(Diffusion):
    """dx / x = growth dt + volatility dW, plus any `jumps` in logs. Both may depend on the state."""

    def __init__(
        self,
        growth: Coefficient,
        volatility: Coefficient,
        *,
        jumps: Jumps | None = None,
        start: float | None = None,
        name: str = "x",
    ) -> None:
        super().__init__(growth, volatility, positive=True, jumps=jumps, start=start, name=name)
        self.growth = growth

    def coefficients(self, state: State) -> tuple[Array, Array]:
        growth, level = evaluate(self.growth, state, "the growth"), levels_of(state, self.name)
        return growth * level, evaluate(self.volatility, state, "the volatility") * level

    @property
    def inputs(self) -> dict[str, Any]:
        return {"growth": self.growth, "volatility": self.volatility}


@dataclass(frozen=True, eq=False)
class Physical:
    """The physical measure. Whatever is left out is the same as under the risk-neutral one.

    With two states, `state` is one of them or both, each under the name that it has in the problem.
    """

    state: Diffusion | Sequence[Diffusion] | None = None
    _: KW_ONLY
    generator: ArrayLike | None = None


def perpetuity(state: GeometricBrownian, regimes: Regimes | None = None, *, discount: ArrayLike) -> Array:
    """The value of receiving x for ever, per unit of x, in each regime (Chen, Xu and Yang 2012, eq. 5)."""
    generator = np.zeros((1, 1)) if regimes is None else regimes.generator
    count = len(generator)
    if not isinstance(state, GeometricBrownian) or callable(state.growth):
        raise InputError("perpetuity needs a GeometricBrownian with constant growth; for any other, add a Claim")
    margin = constant(discount, count, "discount") - constant(state.growth, count, "growth")
    if state.jumps is not None:
        margin = margin - constant(state.jumps.rate, count, "the jump rate") * state.jumps.size.mean_growth
    if margin.min() <= 1e-12 and (excess := growth_rate(generator, -margin)) > -1e-12:
        raise InputError(
            f"growth outruns the discount rate by {max(excess, 0):.4g} a year in the long run, so the value is infinite"
        )
    return as_floats(lapack.dgesv(np.diag(margin) - generator, np.ones(count))[2])
