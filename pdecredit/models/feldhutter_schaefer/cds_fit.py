"""Fitting risk-neutral parameters to a curve of CDS premiums (Section 5.3)."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

import pdecredit as pc
from pdecredit.models.feldhutter_schaefer.diffusions import BlackCox, StochasticDebt
from pdecredit.models.feldhutter_schaefer.firm import LeveredFirm
from pdecredit.models.feldhutter_schaefer.fit import Fit, numbers
from pdecredit.models.feldhutter_schaefer.stochastic_volatility import StochasticVolatilityJumps

# The range searched, and a typical change, for each parameter that can be fitted.
_RANGES = {
    "volatility": (0.01, 2.0, 0.1),
    "default_ratio": (0.05, 5.0, 0.2),
    "debt_growth": (-1.0, 1.0, 0.03),
    "mean_reversion": (0.0, 5.0, 0.1),
    "target": (-20.0, 20.0, 0.5),
    "debt_volatility": (0.0, 2.0, 0.1),
    "debt_correlation": (-0.99, 0.99, 0.3),
    "debt_jump_rate": (0.0, 10.0, 0.1),
    "debt_jump_mean": (-3.0, 3.0, 0.1),
    "debt_jump_volatility": (0.0, 2.0, 0.05),
    "variance": (1e-4, 2.0, 0.01),
    "variance_reversion": (0.05, 20.0, 1.0),
    "long_run_variance": (1e-4, 2.0, 0.01),
    "variance_volatility": (0.0, 2.0, 0.1),
    "variance_correlation": (-0.99, 0.99, 0.3),
    "jump_rate": (0.0, 5.0, 0.01),
    "jump_mean": (-0.99, 1.0, 0.1),
    "jump_volatility": (0.0, 2.0, 0.05),
}
_DEBT = ("mean_reversion", "target", "debt_volatility", "debt_correlation")
_DEBT_SHOCKS = ("debt_volatility", "debt_correlation", "debt_jump_rate", "debt_jump_mean", "debt_jump_volatility")
_ASSETS = (
    "jump_rate",
    "jump_mean",
    "jump_volatility",
    "variance_reversion",
    "long_run_variance",
    "variance_volatility",
    "variance_correlation",
)
_STEP = 2e-3  # of a typical change: large enough that a change of grid does not show in the differences
_STALL_STEPS, _STALL_GAIN = 5, 0.02
_MAX_STEPS = 200

ZeroRates = float | Mapping[float, float] | Callable[[pc.Array], pc.Array]


def fit_cds_curve(
    model: LeveredFirm,
    horizons: ArrayLike,
    premiums: ArrayLike,
    *,
    parameters: Sequence[str] | None = None,
    discount: ZeroRates | None = None,
    tol: float | None = None,
) -> Fit:
    """Minimise the RMSE of the model's CDS premiums over `parameters`, searching from the model's own values.

    By default those are the debt's dynamics and, for `StochasticVolatilityJumps`, the variance's and the jumps'.
    `discount` gives continuously compounded zero rates: one number, {horizon: rate} joined by straight lines and
    level beyond its ends, or a function of the times. It defaults to the model's `rate`, which in any case sets
    the assets' drift. The search is local. It ends when the RMSE is below `tol`, or has all but stopped falling.
    """
    from scipy.optimize import least_squares

    if not isinstance(model, LeveredFirm):
        raise pc.InputError("model must be one of this paper's, such as StochasticDebt(leverage=0.15)")
    times, observed = numbers(horizons, "horizons", above=0), numbers(premiums, "premiums")
    if times.ndim != 1 or times.shape != observed.shape or not times.size:
        raise pc.InputError("horizons and premiums must be lists of the same length")
    if observed.min() < 0:
        raise pc.InputError(f"premiums must not be negative, but one is {observed.min():g}")
    if observed.max() > 1:
        raise pc.InputError(
            f"premiums are decimals: for {observed.max():g} basis points, write {observed.max() / 1e4:g}"
        )
    if model.leverage * model.default_ratio >= 1:
        raise pc.InputError("leverage is at or past the default boundary, so the firm has no CDS premium")
    names = _fitted_names(model, parameters)
    low, high, scale = np.array([_RANGES[name] for name in names]).T
    start = np.array([getattr(model, name) for name in names])
    rate, numerics = (
        _zero_rates(model.rate if discount is None else discount),
        pc.Numerics(tol=model.default_tol if tol is None else tol),
    )
    curves: dict[bytes, pc.Array] = {start.tobytes(): _premiums(model, times, rate, numerics)}
    history: list[tuple[float, pc.Array]] = []

    def curve(point: pc.Array) -> pc.Array:
        if point.tobytes() not in curves:
            try:
                trial = model.replace(**dict(zip(names, point.tolist(), strict=True)))
                curves[point.tobytes()] = _premiums(trial, times, rate, numerics)
            except (pc.InputError, pc.SolveError):  # the search then takes a shorter step
                curves[point.tobytes()] = np.full(times.shape, np.nan)
        return curves[point.tobytes()]

    def slopes(point: pc.Array) -> pc.Array:
        history.append((float(np.sqrt(np.mean((curve(point) - observed) ** 2))), point.copy()))
        stalled = len(history) > _STALL_STEPS and history[-1][0] > (1 - _STALL_GAIN) * history[-1 - _STALL_STEPS][0]
        if history[-1][0] < numerics.tol or stalled:
            raise _Finished
        advance()
        return 1e4 * np.column_stack(
            [_slope(curve, point, step, name) for step, name in zip(np.diag(_STEP * scale), names, strict=True)]
        )

    with pc.progress("Fitting the CDS curve") as advance:
        try:
            search = least_squares(
                lambda point: 1e4 * (curve(point) - observed),
                start,
                slopes,
                bounds=(np.minimum(low, start), np.maximum(high, start)),
                x_scale=scale,
                xtol=1e-7,
                max_nfev=_MAX_STEPS,
            )
            point, ended = search.x, search.success
        except _Finished:
            point, ended = history[-1][1], True
    found = dict(zip(names, point.tolist(), strict=True))
    rmse = float(np.sqrt(np.mean((curve(point) - observed) ** 2)))
    if not ended:
        raise pc.SolveError(
            f"the RMSE, {rmse:.3g}, was still falling after {_MAX_STEPS} steps; start again from {found}"
        )
    return Fit(model.replace(**found), found, rmse, observed, curve(point))


class _Finished(Exception):
    """The search has met its stopping rule."""


def _slope(curve: Callable[[pc.Array], pc.Array], point: pc.Array, step: pc.Array, name: str) -> pc.Array:
    for way in (step, -step):
        if np.isfinite(moved := curve(point + way)).all():
            return (moved - curve(point)) / way.sum()
    raise pc.SolveError(f"the model cannot be solved on either side of {name} = {point[step.argmax()]:g}; loosen tol")


def _premiums(
    model: LeveredFirm, horizons: pc.Array, rate: float | Callable[[pc.Array], pc.Array], numerics: pc.Numerics
) -> pc.Array:
    solution = pc.solve(model._process(), numerics)
    curve = partial(solution.default_probability, at=model.leverage)
    return pc.cds_premium(curve, horizons, rate=rate, recovery=model.bond_recovery).value


def _fitted_names(model: LeveredFirm, parameters: Sequence[str] | None) -> list[str]:
    if parameters is None:
        if isinstance(model, StochasticVolatilityJumps):
            return [*_ASSETS, *(_DEBT if model.mean_reversion or model.debt_volatility else ())]
        # With constant asset volatility, premiums depend on the debt's volatility and correlation only jointly.
        parameters = ["debt_growth"] if isinstance(model, BlackCox) else _DEBT[: 2 + isinstance(model, StochasticDebt)]
    names = [parameters] if isinstance(parameters, str) else list(dict.fromkeys(parameters))
    allowed = [name for name in _RANGES if name in model.parameters()]
    if not isinstance(model, StochasticDebt | StochasticVolatilityJumps):
        allowed = [name for name in allowed if name not in _DEBT_SHOCKS]
    if not names or set(names) - set(allowed):
        raise pc.InputError(f"parameters must be some of {', '.join(allowed)}; not {names}")
    replaced = {
        "volatility": "equity_volatility",
        "target": "average_leverage",
        "debt_volatility": "debt_volatility_ratio",
    }
    for name in names:
        if getattr(model, replaced.get(name, ""), None) is not None:
            raise pc.InputError(f"{name} cannot be fitted while {replaced[name]} replaces it; leave one of them out")
    return names


def _zero_rates(discount: ZeroRates) -> float | Callable[[pc.Array], pc.Array]:
    def checked(rates: object) -> pc.Array:
        found = numbers(rates, "discount")
        if np.abs(found).max() > 1:
            raise pc.InputError("discount holds zero rates as decimals: for 3%, write 0.03")
        return found

    if callable(discount):
        return lambda times: checked(discount(times))
    if not isinstance(discount, Mapping):
        if np.ndim(discount):
            raise pc.InputError("discount must be one rate, a mapping of horizons to zero rates, or a function")
        return float(checked(discount))
    if not discount:
        raise pc.InputError("discount is empty; give {horizon: zero rate}")
    times, rates = numbers(list(discount), "the horizons of discount"), checked(list(discount.values()))
    return lambda dates: np.interp(dates, np.sort(times), rates[times.argsort()])
