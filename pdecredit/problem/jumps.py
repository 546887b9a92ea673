"""Jumps in the state. Sizes are in logs for a positive state, and in levels for any other."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.problem.view import Coefficient

GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
_NEGLIGIBLE = 1e-9


class JumpSize(Protocol):
    """All that the solver, the audit and the simulation ask of a distribution of sizes."""

    @property
    def mean(self) -> float:
        """The mean size."""

    @property
    def mean_square(self) -> float:
        """The mean of the size squared."""

    @property
    def mean_growth(self) -> float:
        """E[exp(size)] - 1: the mean proportional change in a positive state."""

    @property
    def width(self) -> float:
        """A distance over which the density is smooth, such as its standard deviation; 0 for one fixed size.

        The density may jump only at a size of 0 and at the ends of its support.
        """

    def support(self) -> tuple[float, float]:
        """The least and the greatest size, or those beyond which the probability is under about 1e-14."""

    def density(self, size: Array) -> Array:
        """The probability density at each size within the support."""

    def share_below(self, size: Array) -> Array:
        """The probability of a smaller size."""

    def sample(self, generator: np.random.Generator, count: int) -> Array:
        """So many random sizes."""


@dataclass(frozen=True)
class Normal:
    """Normally distributed jump sizes. A volatility of 0 gives jumps of one fixed size."""

    mean: float
    volatility: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.mean) and 0 <= self.volatility < math.inf):
            raise InputError("a normal jump needs a finite mean and a volatility of at least 0")

    @property
    def width(self) -> float:
        """The shortest distance over which the density changes."""
        return self.volatility

    @property
    def mean_square(self) -> float:
        """The mean of the size squared."""
        return self.mean**2 + self.volatility**2

    @property
    def mean_growth(self) -> float:
        """E[exp(size)] - 1: the mean proportional change in a positive state."""
        if (exponent := self.mean + self.volatility**2 / 2) > 700:
            raise InputError("the mean of the state overflows after a jump; a positive state's jumps are in logs")
        return math.expm1(exponent)

    def support(self) -> tuple[float, float]:
        """Sizes beyond these have a probability under 1e-15."""
        return self.mean - 8 * self.volatility, self.mean + (8 + min(self.volatility, 8)) * self.volatility

    def density(self, size: Array) -> Array:
        """The probability density at each size."""
        return np.exp(-0.5 * ((size - self.mean) / self.volatility) ** 2) / (self.volatility * math.sqrt(2 * math.pi))

    def share_below(self, size: Array) -> Array:
        """The probability of a smaller size."""
        from scipy.special import ndtr

        return ndtr((size - self.mean) / (self.volatility or 1e-300))

    def sample(self, generator: np.random.Generator, count: int) -> Array:
        """So many random sizes."""
        return generator.normal(self.mean, self.volatility, count)


@dataclass(frozen=True)
class DoubleExponential:
    """Kou's (2002) jump sizes: up with `up_probability` and mean size `up_mean`, else down by `down_mean`.

    The mean of a side that has no probability is not used, and may be 0.
    """

    up_probability: float
    up_mean: float
    down_mean: float

    def __post_init__(self) -> None:
        if not 0 <= (up := self.up_probability) <= 1:
            raise InputError(f"up_probability must be between 0 and 1, not {up!r}")
        for name, chance in (("up_mean", up), ("down_mean", 1 - up)):
            if not 0 <= (mean := getattr(self, name)) < math.inf:
                raise InputError(f"{name} is a distance, so it must be finite and not negative, not {mean!r}")
            if chance and not mean:
                raise InputError(f"{name} must be above 0, since a jump goes that way with probability {chance:g}")

    @property
    def _means(self) -> tuple[float, float]:
        """Up and down. A side that no jump takes has the other's, so that it neither divides by 0 nor sets a scale."""
        up = self.up_mean if self.up_probability else self.down_mean
        return up, self.down_mean if self.up_probability < 1 else up

    @property
    def width(self) -> float:
        """The shortest distance over which the density changes."""
        return min(self._means)

    @property
    def mean(self) -> float:
        """The mean size."""
        return self.up_probability * self.up_mean - (1 - self.up_probability) * self.down_mean

    @property
    def mean_square(self) -> float:
        """The mean of the size squared."""
        return 2 * (self.up_probability * self.up_mean**2 + (1 - self.up_probability) * self.down_mean**2)

    @property
    def mean_growth(self) -> float:
        """E[exp(size)] - 1: the mean proportional change in a positive state."""
        if self.up_probability and self.up_mean >= 1:
            raise InputError("up_mean must be below 1, or the mean of the state is infinite after a jump")
        up = self.up_probability / (1 - self.up_mean) if self.up_probability else 0.0
        return up + (1 - self.up_probability) / (1 + self.down_mean) - 1

    def support(self) -> tuple[float, float]:
        """Sizes beyond these have a probability under 1e-14, even when weighted by the state they lead to."""
        up = 33 * self.up_mean / max(1 - self.up_mean, 0.1)
        return -33 * self.down_mean * (self.up_probability < 1), up * (self.up_probability > 0)

    def density(self, size: Array) -> Array:
        """The probability density at each size."""
        up, distance = self.up_probability, np.abs(size)
        mean = np.where(size > 0, *self._means)
        return np.where(size > 0, up, 1 - up) / mean * np.exp(-distance / mean)

    def share_below(self, size: Array) -> Array:
        """The probability of a smaller size."""
        beyond = self.density(size) * np.where(size > 0, *self._means)
        return np.where(size > 0, 1 - beyond, beyond)

    def sample(self, generator: np.random.Generator, count: int) -> Array:
        """So many random sizes."""
        means = np.where(generator.random(count) < self.up_probability, self.up_mean, -self.down_mean)
        return means * generator.exponential(size=count)


@dataclass(frozen=True, eq=False)
class Jumps:
    """Jumps that arrive at `rate` a year. They are not compensated: the state's drift is used as given."""

    rate: Coefficient
    size: JumpSize

    def __post_init__(self) -> None:
        # Reading the members would raise for sizes in a large unit, which have no mean_growth and need none.
        if not all(name in dir(self.size) for name in vars(JumpSize) if not name.startswith("_")):
            raise InputError("the size of jumps must be Normal(...), DoubleExponential(...) or a class like them")
        if not isinstance(self.size, Normal | DoubleExponential):
            _check_moments(self.size)


def quadrature(size: JumpSize, cuts: Array | None = None) -> tuple[Array, Array]:
    """Sizes and their probabilities, by Gauss's rule on panels that also end at any `cuts`."""
    if not size.width:
        return np.array([size.mean]), np.ones(1)
    low, high = size.support()
    even = np.linspace(low, high, 2 + int(2 * (high - low) / size.width))
    ends = np.union1d(even, np.clip(np.append(() if cuts is None else cuts, 0.0), low, high))
    half = np.diff(ends)[:, None] / 2
    sizes = (ends[:-1, None] + half * (1 + GAUSS_POINTS)).ravel()
    return sizes, (half * GAUSS_WEIGHTS).ravel() * size.density(sizes)


def cliffs(size: JumpSize) -> list[float]:
    """The ends of the support, other than 0, at which the density drops abruptly, as a uniform one does."""
    if not size.width:
        return []
    ends = np.array(size.support())
    inside = size.density(ends + size.width * np.array([1e-2, -1e-2]))
    return ends[(inside * size.width > _NEGLIGIBLE) & (ends != 0)].tolist()


def is_abrupt(jumps: Jumps | None) -> bool:
    """Whether jumps carry a boundary's kink to other states without blurring it."""
    return jumps is not None and (not jumps.size.width or bool(cliffs(jumps.size)))


def _check_moments(size: JumpSize) -> None:
    """The solver integrates the density as if it were smooth over `width`, and trusts the moments."""
    (sizes, chances), unit = quadrature(size), math.sqrt(size.mean_square) or 1.0
    stated = {"total probability": 1.0, "mean": size.mean, "mean_square": size.mean_square}
    for power, (what, moment) in enumerate(stated.items()):
        if not abs((found := float(chances @ sizes**power)) - moment) <= _NEGLIGIBLE * unit**power:
            raise InputError(
                f"the {what} of these jumps comes to {found:.10g}, not {moment:.10g}. Their density must be smooth "
                "over their width, except at 0 and at the ends of their support; a width of 0 means one fixed size"
            )
