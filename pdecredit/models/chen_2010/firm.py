"""The firm of Chen (2010), Section I.C: a consol that is called at par and reissued as the cash flow rises."""

import math
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

import pdecredit as pc
from pdecredit.models._descriptions import DESCRIPTIONS
from pdecredit.models._shared import spread_curve

if TYPE_CHECKING:
    import xarray as xr

_AT_ISSUE = ("coupon", "debt", "equity", "firm_value", "leverage", "default_boundary")


class RestructuringFirm(pc.Model):
    """The taxes, the policy and the reported values that both models share."""

    descriptions = DESCRIPTIONS

    corporate_tax: float = pc.parameter(0.35, "tau_c: the tax on earnings after interest", at_least=0, below=1)
    dividend_tax: float = pc.parameter(0.12, "tau_d: the tax on dividends", at_least=0, below=1)
    interest_tax: float = pc.parameter(0.296, "tau_i: the tax on interest income", at_least=0, below=1)
    issuance_cost: float = pc.parameter(0.01, "q: the share of an issue's proceeds that is lost", at_least=0, below=1)
    restructuring: bool = pc.parameter(True, "false for the static model, in which debt is never called")
    coupon: pc.PerRegime | Literal["optimal"] = pc.parameter(
        "optimal", "C: the coupon a year at a cash flow of 1, by regime at issue", above=0
    )
    restructuring_ratio: pc.PerRegime | Literal["optimal"] = pc.parameter(
        "optimal", "X_U / C: the cash flow over the coupon at which debt is called, by regime", above=0
    )

    @property
    def _kept(self) -> float:
        """The share of earnings that reaches shareholders."""
        return (1 - self.corporate_tax) * (1 - self.dividend_tax)

    def _reference(self) -> int:
        raise NotImplementedError

    def _position(self, regime: str | int) -> int:
        names = list(self.regime_names() or ())
        if str(regime) not in names:
            raise pc.InputError(f"reference_regime must be one of {', '.join(names)}, not {regime!r}")
        return names.index(str(regime))

    def check(self) -> None:
        self._reference()
        if isinstance(self.coupon, str) and (1 - self.issuance_cost) * (1 - self.interest_tax) <= self._kept:
            raise pc.InputError(
                "corporate_tax and dividend_tax leave debt no advantage over interest_tax and issuance_cost, so the "
                "optimal coupon is zero"
            )
        if not (self.restructuring or isinstance(self.restructuring_ratio, str)):
            raise pc.InputError("restructuring_ratio is given, but restructuring is false")

    def _problem(
        self,
        cash_flow: pc.GeometricBrownian,
        regimes: pc.Regimes,
        rate: pc.Array,
        recovery: pc.Array,
        physical: pc.Physical | None = None,
    ) -> pc.Problem:
        """Debt and equity for a coupon of 1. Recovery is a share of the pre-tax unlevered value (eq. 19)."""
        if rate.min() <= 0 and np.linalg.eigvals(regimes.generator - np.diag(rate)).real.max() > -1e-12:
            raise pc.InputError("rate is not positive in the long run, so a consol's value is infinite")
        recovered, kept = recovery * pc.perpetuity(cash_flow, regimes, discount=rate), self._kept
        debt = pc.Claim(
            discount=rate, flow=1 - self.interest_tax, at_lower=lambda s: recovered * s.x, at_upper=lambda s: s.par
        )
        equity = pc.Claim(discount=rate, flow=lambda s: kept * (s.x - 1), at_upper=lambda s: s.firm_value * s.x - s.par)
        claims = {"debt": debt, "equity": equity}
        return pc.Problem(cash_flow, regimes, claims=claims, lower=pc.ChosenBy("equity"), physical=physical)

    def restructure(self, numerics: pc.Numerics | None = None) -> pc.Restructuring:
        """The solved firm, for its other curves and its cross-sections."""
        return pc.restructure(
            self.problem(),
            numerics,
            issuance_cost=self.issuance_cost,
            coupon=self.coupon,
            restructuring_ratio=self.restructuring_ratio if self.restructuring else None,
            reference_regime=self._reference(),
        )

    def _solve(self, request: pc.Request, unlevered: pc.Array) -> tuple[pc.Restructuring, dict[str, pc.Estimate]]:
        if len(request.at):
            raise pc.InputError("at does not apply: values are at issue, and scale with the cash flow")
        firm = self.restructure(request.numerics)
        request.solution = firm.issue(self._reference())
        request.labels["issue_regime"] = firm.problem.regimes.names
        values = {name: getattr(firm, name) for name in _AT_ISSUE}
        if self.restructuring:
            values["restructuring_boundary"] = firm.restructuring_boundary
        values["interest_coverage"] = 1 / firm.coupon
        values["tax_benefit"] = firm.firm_value / (self._kept * unlevered) - 1
        values["debt_recovery"] = firm.recovery[self._reference()]
        return firm, values

    def _report(self, request: pc.Request, firm: pc.Restructuring, values: dict[str, pc.Estimate]) -> pc.Values:
        """`restructure` holds the policy to `tol` where rounding allows; what follows from it may miss."""
        request.surfaces = partial(_surfaces, firm, values)
        return {name: pc.Value(value, math.inf) for name, value in values.items()}


def _surfaces(firm: pc.Restructuring, values: dict[str, pc.Estimate]) -> "xr.Dataset":
    """The reference regime's issue and the policy, beside the loss that Figure 4 also draws against the regime."""
    surfaces = firm.to_xarray()
    if (loss := values.get("default_loss")) is not None:
        surfaces["default_loss"], surfaces["default_loss_error"] = (loss.axes, loss.value), (loss.axes, loss.error)
    return surfaces


class RegimeRestructuring(RestructuringFirm):
    """Chen (2010) on risk-neutral inputs: optimal debt with upward restructuring, in any number of regimes."""

    name = "regime-restructuring"

    generator: pc.Generator = pc.parameter(..., "switching rates; rows sum to 0", example=[[-0.25, 0.25], [0.2, -0.2]])
    regimes: tuple[str, ...] | None = pc.parameter(None, "names for the regimes")
    rate: pc.PerRegime = pc.parameter(..., "r: the riskless rate", at_least=-0.2, at_most=1, example=[0.056, 0.04])
    growth: pc.PerRegime = pc.parameter(
        ..., "theta: growth of the cash flow", at_least=-1, at_most=1, example=[0.03, -0.02]
    )
    volatility: pc.PerRegime = pc.parameter(..., "sigma: its volatility", above=0, at_most=3, example=[0.24, 0.3])
    recovery: pc.PerRegime = pc.parameter(
        ..., "alpha: debt's share of the pre-tax unlevered value", at_least=0, at_most=1, example=[0.5, 0.3]
    )
    reference_regime: str | int | None = pc.parameter(
        None, "the name of the regime whose value the restructuring ratios maximise; by default the first"
    )

    def _reference(self) -> int:
        return 0 if self.reference_regime is None else self._position(self.reference_regime)

    def problem(self) -> pc.Problem:
        cash_flow = pc.GeometricBrownian(self.growth, self.volatility, name="cash_flow")
        regimes = pc.Regimes(self.regime_names(), generator=self.generator)
        return self._problem(cash_flow, regimes, self.rate, self.recovery)

    def values(self, request: pc.Request) -> pc.Values:
        cash_flow, regimes = pc.GeometricBrownian(self.growth, self.volatility), pc.Regimes(generator=self.generator)
        firm, values = self._solve(request, pc.perpetuity(cash_flow, regimes, discount=self.rate))
        if len(request.horizons):
            values["default_probability_q"] = firm.default_probability(request.horizons)
            values["credit_spread"] = spread_curve(partial(firm.par_spread, rate=self.rate), request.horizons)
        return self._report(request, firm, values)
