"""What the paper's models share: leverage as the state, a fixed boundary, and the curves priced on it."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

import pdecredit as pc
from pdecredit.models._descriptions import DESCRIPTIONS

if TYPE_CHECKING:
    import xarray as xr

DefaultCurve = Callable[[pc.Array, pc.Array], pc.Estimate]
"""From horizons and leverages to default probabilities, ordered (at, horizon)."""

_LEVERAGE_BANDS = (0.25, 0.35, 0.45, 0.55, 0.75)
_BAND_FACTORS = np.array([1.0, 1.05, 1.10, 1.20, 1.40, 1.80])


def asset_volatility(equity_volatility: ArrayLike, leverage: ArrayLike) -> pc.Array:
    """Unlever equity volatility as in Appendix A1: (1 - L) times it, times a factor that rises with L."""
    volatility, levels = np.asarray(equity_volatility, dtype=float), np.asarray(leverage, dtype=float)
    if (bad := ~((volatility > 0) & (volatility < np.inf))).any():
        raise pc.InputError(f"equity_volatility must be above 0, not {volatility[bad].flat[0]:g}")
    if (bad := ~((levels >= 0) & (levels < 1))).any():
        raise pc.InputError(
            f"leverage must be at least 0 and below 1 to unlever equity_volatility, not {levels[bad].flat[0]:g}"
        )
    return (1 - levels) * volatility * _BAND_FACTORS[np.searchsorted(_LEVERAGE_BANDS, levels)]


class LeveredFirm(pc.Model):
    """A firm that defaults when its assets first fall to `default_ratio` times the face value of its debt."""

    state = "leverage"
    descriptions = DESCRIPTIONS

    leverage: float = pc.parameter(0.33, "L: the face value of the debt over the value of the assets", above=0)
    rate: float = pc.parameter(0.05, "r: the riskless rate", at_least=-0.2, at_most=1)
    payout: float = pc.parameter(0.05, "delta: the share of the assets paid out a year", at_least=-1, at_most=1)
    default_ratio: float = pc.parameter(0.85, "d: assets over debt at default", at_least=0.001, at_most=1000)
    bond_recovery: float = pc.parameter(0.3348, "R: the share of face that a bond recovers", at_least=0, at_most=1)

    def _process(self) -> pc.Problem:
        """`problem()` in the form that `solve` takes."""
        return self.problem()

    def _curves(self, curves: Mapping[str, DefaultCurve], at: pc.Array, horizons: pc.Array) -> dict[str, pc.Estimate]:
        """Every curve, from one march for each measure in `curves`."""
        if not len(horizons):
            return {}
        # At a horizon of 0 there is a probability, but no spread or premium.
        tenors, defined = np.where(horizons > 0, horizons, horizons.max() or 1.0), np.where(horizons > 0, 1.0, np.nan)
        values = {}

        def on_payment_dates(dates: pc.Array) -> pc.Estimate:
            times = np.union1d(dates, horizons)
            curve = curves["q"](times, at)
            values["default_probability_q"] = curve[:, times.searchsorted(horizons)]
            return curve[:, times.searchsorted(dates)].labelled("at", "horizon")

        premium = pc.cds_premium(on_payment_dates, tenors, rate=self.rate, recovery=self.bond_recovery)
        if "p" in curves:
            values["default_probability_p"] = curves["p"](horizons, at)
        values["credit_spread"] = pc.propagate(
            lambda default: -np.log1p((self.bond_recovery - 1) * default) * defined / tenors,  # eq. 17
            values["default_probability_q"],
        )
        values["cds_premium"] = premium * defined
        return {name: value.labelled("at", "horizon") for name, value in values.items()}

    def _report(
        self, request: pc.Request, values: Mapping[str, pc.Estimate], curves: Mapping[str, DefaultCurve]
    ) -> pc.Values:
        if not len(request.horizons):
            warnings.warn(
                "no horizons, so no default probabilities, spreads or CDS premiums; "
                "add horizons = [1, 5, 10] under [report]",
                stacklevel=1,
            )
        request.surfaces = partial(self._surfaces, curves, request)
        values = {"default_boundary": pc.Estimate(1 / self.default_ratio), **values}
        # A premium above 1 a year divides by a tiny annuity, which magnifies any error by the premium's square.
        sizes = {name: np.fmax(value.value**2, 1.0) for name, value in values.items() if name == "cds_premium"}
        return {name: pc.Value(value, sizes.get(name, 1.0)) for name, value in values.items()}

    def _surfaces(
        self,
        curves: Mapping[str, DefaultCurve],
        request: pc.Request,
        at: pc.Array | None = None,
        time_left: pc.Array | None = None,
    ) -> "xr.Dataset":
        import xarray as xr

        boundary = 1 / self.default_ratio
        levels = np.linspace(min(0.05 * boundary, request.at.min(initial=np.inf)), 1.05 * boundary, 101)
        times = np.linspace(0, request.horizons.max(initial=0.0) or 30.0, 31)
        levels, times = levels if at is None else at, times if time_left is None else time_left
        variables: dict[str, tuple[tuple[str, ...], ArrayLike]] = {"upper": ((), boundary), "upper_error": ((), 0.0)}
        for measure, curve in curves.items():
            found = curve(times, levels)
            variables[f"default_probability_{measure}"] = ("leverage", "time_to_maturity"), found.value
            variables[f"default_probability_{measure}_error"] = ("leverage", "time_to_maturity"), found.error
        attributes = {"state": "leverage", "tol": request.numerics.tol}
        return xr.Dataset(variables, {"leverage": levels, "time_to_maturity": times}, attributes)
