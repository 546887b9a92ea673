"""Stochastic volatility and jumps in the assets, with or without stochastic debt (Section 5.3)."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

import pdecredit as pc
from pdecredit.models.feldhutter_schaefer.firm import DefaultCurve, LeveredFirm

if TYPE_CHECKING:
    import xarray as xr

_SAVED_VARIANCES = np.array([0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0])  # multiples of the long-run variance


class StochasticVolatilityJumps(LeveredFirm):
    """Feldhütter and Schaefer (2023), eqs. 21 to 24: stochastic variance, jumps in assets and stochastic debt.

    Every parameter is risk-neutral. The baseline is Table 9's SVJ-SD; its SVJ has mean_reversion = 0 and
    debt_volatility = 0.
    """

    name = "svj"
    default_tol = 1e-5

    variance: float = pc.parameter(0.023, "A: the current variance of the assets", at_least=0, at_most=9)
    variance_reversion: float = pc.parameter(4.052, "lambda_A: the variance's mean reversion", at_least=0, at_most=50)
    long_run_variance: float = pc.parameter(0.023, "nu_A: the level to which it reverts", at_least=0, at_most=9)
    variance_volatility: float = pc.parameter(0.315, "sigma_A: dA has sigma_A sqrt(A) dW", at_least=0, at_most=5)
    variance_correlation: float = pc.parameter(-0.179, "rho_V: of variance and assets", at_least=-1, at_most=1)
    jump_rate: float = pc.parameter(0.01, "xi: jumps in the assets a year", at_least=0, at_most=50)
    jump_mean: float = pc.parameter(-0.722, "eta-bar: the mean proportional change at a jump", above=-1, at_most=10)
    jump_volatility: float = pc.parameter(0.043, "gamma: the standard deviation of a log jump", at_least=0, at_most=3)
    mean_reversion: float = pc.parameter(0.249, "lambda: the debt's speed of adjustment", at_least=0, at_most=20)
    target: float = pc.parameter(-1.557, "nu: the log leverage at which debt is level", at_least=-50, at_most=50)
    debt_volatility: float = pc.parameter(0.23, "sigma_k: the volatility of log debt", at_least=0, at_most=3)
    debt_correlation: float = pc.parameter(-0.116, "rho_k: between shocks to debt and assets", at_least=-1, at_most=1)

    def check(self) -> None:
        shocks = self.variance_volatility > 0 and self.debt_volatility > 0
        if shocks and math.hypot(self.variance_correlation, self.debt_correlation) > 1:
            raise pc.InputError(
                "the squares of variance_correlation and debt_correlation must sum to at most 1, "
                "as shocks to variance and debt are uncorrelated (eq. 24)"
            )
        if not (self.variance or self.variance_reversion * self.long_run_variance or self.debt_volatility):
            raise pc.InputError("variance is 0 and stays there, and debt_volatility is 0, so leverage has no risk")

    def problem(self) -> pc.TwoStateProblem:  # type: ignore[override]
        debt = self.debt_volatility

        def volatility(s: pc.State) -> pc.Array:
            assets = np.sqrt(s.variance)
            return np.sqrt((assets - debt) ** 2 + 2 * (1 - self.debt_correlation) * debt * assets)

        def growth(s: pc.State) -> pc.Array:
            assets = self.rate - self.payout - self.jump_rate * self.jump_mean - s.variance / 2
            return self.mean_reversion * (self.target - np.log(s.leverage)) - assets + volatility(s) ** 2 / 2

        def correlation(s: pc.State) -> pc.Array:
            return np.clip(-self.variance_correlation * np.sqrt(s.variance) / np.maximum(volatility(s), 1e-300), -1, 1)

        # Leverage jumps by minus the log jump in the assets.
        size = pc.Normal(self.jump_volatility**2 / 2 - math.log1p(self.jump_mean), self.jump_volatility)
        jumps = pc.Jumps(self.jump_rate, size) if self.jump_rate and size.mean_square else None
        variance = pc.Diffusion(
            lambda s: self.variance_reversion * (self.long_run_variance - s.variance),
            lambda s: self.variance_volatility * np.sqrt(s.variance),
            limits=(0, math.inf),
            start=self.variance,
            name="variance",
        )
        leverage = pc.GeometricBrownian(growth, volatility, jumps=jumps, start=self.leverage, name="leverage")
        return pc.TwoStateProblem(leverage, variance, correlation=correlation, upper=1 / self.default_ratio)

    def _process(self) -> pc.Problem:
        stated = self.problem()
        leverage = copy.copy(stated.first)
        leverage.start = None  # the grid then serves only the leverages that are asked for
        return pc.Problem(
            [leverage, stated.second],
            correlation=stated.correlation,
            lower=stated.lower,
            upper=stated.upper,
            kinks=stated.kinks,
        )

    def values(self, request: pc.Request) -> pc.Values:
        process, numerics = self._process(), request.numerics
        # A spread magnifies the error in a probability by about the loss over the horizon.
        shortest = request.horizons[request.horizons > 0].min(initial=math.inf)
        tol = numerics.tol / min(max(1.0, (1 - self.bond_recovery) / shortest), 5.0)
        tighter = pc.solve(process, replace(numerics, tol=max(tol, 1e-12)) if numerics.adaptive else numerics)
        values = self._curves({"q": tighter.default_probability}, request.at, request.horizons)
        return self._report(request, values, {"q": pc.solve(process, numerics).default_probability})

    def _surfaces(
        self,
        curves: Mapping[str, DefaultCurve],
        request: pc.Request,
        at: pc.Array | None = None,
        time_left: pc.Array | None = None,
    ) -> "xr.Dataset":
        """The surface at today's variance, as the paper's other models have it, and one along the variance."""
        surfaces = super()._surfaces(curves, request, at, time_left)
        typical = self.long_run_variance if self.variance_reversion and self.long_run_variance else self.variance
        variances = np.union1d(typical * _SAVED_VARIANCES, [self.variance])
        found = pc.solve(self._process(), request.numerics).default_probability(
            surfaces["time_to_maturity"].values, {"leverage": surfaces["leverage"].values, "variance": variances}
        )
        name, axes = "default_probability_q_by_variance", ("leverage", "variance", "time_to_maturity")
        surfaces = surfaces.assign({name: (axes, found.value), f"{name}_error": (axes, found.error)})
        return surfaces.assign_coords(variance=variances).assign_attrs(second_state="variance")
