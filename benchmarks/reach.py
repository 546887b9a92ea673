"""The main table: each job beside its peer, and whether it reaches the speed we aim for."""

from functools import partial

import numpy as np
from scipy.special import ndtr

import pdecredit as pc
from benchmarks import option_peers, options
from benchmarks.cells import duration, verdict
from benchmarks.races import (
    BVP_ALL,
    BVP_TUNED,
    OURS,
    ROLLOVER_VALUES,
    exact_rollover,
    relative_error,
    rollover_spec,
    spec,
)
from benchmarks.timing import cheapest, race, seconds
from pdecredit.closed_form import merton_values

_HESTON_CALL_VALUE = 9.1549
_SWEPT = {"tax": np.linspace(0.1, 0.3, 20), "idiosyncratic_volatility": np.linspace(0.18, 0.28, 20)}
_DIFFERENTIATED = (
    "principal",
    "coupon_rate",
    "tax",
    "rate",
    "growth",
    "idiosyncratic_volatility",
    "recovery",
    "jump_risk_premium",
)


def _cell(span, error):
    return f"{duration(span)}, {error:.0e}"


def _faster_row(name, peer_name, times, errors, reach):
    ours, theirs = map(_cell, times, errors)
    ratio = times[1] / times[0]
    outcome = "" if reach is None else verdict(reach, ratio >= reach)
    return name, ours, peer_name, theirs, f"{ratio:.3g} times as fast", outcome


def _cost_row(name, unit, times, errors, most):
    ours, theirs = map(_cell, times, errors)
    ratio = times[0] / times[1]
    return name, ours, f"One {unit}", theirs, f"{ratio:.3g} {unit}s", verdict(f"At most {most}", ratio <= most)


def _points_row(name, ours, peer_name, peer, reach):
    return _faster_row(name, f"{peer_name} ({peer.setting})", race(ours.job, peer.job), (ours.error, peer.error), reach)


def _option_row(name, ours, peer_name, peer, value, reach):
    errors = [relative_error(job(), value) for job in (ours, peer)]
    return _faster_row(name, peer_name, race(ours, peer), errors, reach)


def _at(points, setting):
    return next(found for found in points if found.setting == setting)


def _sweep_row(yardstick):
    job = partial(pc.sweep, rollover_spec(), {name: values.tolist() for name, values in _SWEPT.items()}, workers=1)
    study, shape = job(), tuple(map(len, _SWEPT.values()))
    found = np.stack([study[name].values for name in ROLLOVER_VALUES], axis=len(shape))
    errors = [
        relative_error(
            found[case], exact_rollover(**{name: _SWEPT[name][at] for name, at in zip(_SWEPT, case, strict=True)})
        )
        for case in np.ndindex(shape)
    ]
    # The peer runs as many times, since the best of short runs would flatter it.
    times = np.divide(race(job, lambda: [yardstick.job() for _ in errors]), len(errors))
    return _faster_row(
        "A case in a 20 by 20 sweep of it, one core", "The yardstick", times, (np.max(errors), yardstick.error), 4
    )


def _option_rows():
    value = option_peers.put_by_fixed_point(high_precision=True)
    yield _option_row(
        "American put at the default `tol`",
        options.american_put,
        "QuantLib `FdBlackScholesVanillaEngine` (9,000 steps, 2,000 nodes)",
        partial(option_peers.put_on_a_grid, 9000, 2000),
        value,
        8,
    )
    yield _option_row(
        "The same", options.american_put, "QuantLib `QdFpAmericanEngine`", option_peers.put_by_fixed_point, value, None
    )
    yield _option_row(
        "Heston up-and-out call, 1e-4",
        partial(options.heston_barrier_call, 1e-4),
        "QuantLib `FdHestonBarrierEngine` (100 steps, 400 by 100 nodes)",
        partial(option_peers.heston_barrier_call, 100, 400, 100),
        _HESTON_CALL_VALUE,
        2,
    )


def _paper_row(model, tol, names, yardstick, most):
    job = partial(pc.run, spec(model, tol))
    found, finer = job(), pc.run(spec(model, tol / 10))
    error = np.max([relative_error(found[name].value, finer[name].value) for name in names])
    name = f"`{model}`, {np.format_float_scientific(tol, trim='-', exp_digits=1)}"
    return _cost_row(name, "yardstick", race(job, yardstick.job), (error, yardstick.error), most)


def _exact_derivative(name, base, step=1e-4):
    """Fourth-order central differences of the closed form."""
    values = [exact_rollover(**{name: base + shift * step}) for shift in (-2, -1, 1, 2)]
    return np.tensordot([1, -8, 8, -1], values, 1) / (12 * step)


def _sensitivity_row(solve):
    job = partial(pc.sensitivity, rollover_spec(), _DIFFERENTIATED)
    study, base = job(), pc.run(rollover_spec()).parameters
    errors = [
        relative_error(
            [study[f"{value}_derivative"].sel(parameter=name).values.ravel() for value in ROLLOVER_VALUES],
            _exact_derivative(name, np.asarray(base[name])[()]),
        )
        for name in _DIFFERENTIATED
    ]
    name = f"`sensitivity` of that `chen-xu-yang` by {len(_DIFFERENTIATED)} parameters"
    return _cost_row(name, "solve", race(job, solve.job), (np.max(errors), solve.error), 5)


def _calibration_row():
    known, hidden = {"principal": 10.0, "rate": 0.05, "maturity": 1.0}, {"asset_value": 12.3954, "volatility": 0.2123}
    (assets, volatility), years = hidden.values(), known["maturity"]
    equity, deviation = merton_values(**known, **hidden).equity.item(), volatility * np.sqrt(years)
    delta = ndtr((np.log(assets / known["principal"]) + known["rate"] * years) / deviation + deviation / 2)
    targets = {"equity": equity, "equity_volatility": float(volatility * assets * delta / equity)}
    job = partial(pc.calibrate, {"model": "merton", "parameters": known}, list(hidden), targets)
    error, span = relative_error(job()["estimate"].values, list(hidden.values())), seconds(job, 3.0)
    return "`calibrate` Merton's assets and volatility", _cell(span, error), "", "", "", verdict("0.1 s", span <= 0.1)


def rows(yardstick, rollover, black_cox, svj):
    solve = _at(rollover[OURS], "tol 1e-08")
    yield _points_row("`chen-xu-yang`, principal 20, 1e-8", solve, "The yardstick: `solve_bvp`", yardstick, 2.5)
    for peer, name in (
        (BVP_TUNED, "`solve_bvp` tuned by hand"),
        (BVP_ALL, "That, with debt and equity to 1e-8 too"),
    ):
        yield _points_row("The same", solve, name, cheapest(rollover[peer], 1e-8), None)
    yield _sweep_row(yardstick)
    yield _points_row(
        "One default curve, 11 horizons in days, 1e-6",
        _at(black_cox[OURS], "tol 1e-06"),
        "QuantLib, graded steps",
        cheapest(black_cox["QuantLib"], 4e-6),
        4,
    )
    yield from _option_rows()
    yield _points_row(
        "SVJ-SD curve, 1e-5",
        _at(svj[OURS], "tol 1e-05"),
        "Monthly simulation",
        _at(svj["monthly simulation"], "100,000 paths"),
        25,
    )
    yield _paper_row("chen-2010", 1e-7, ("debt", "equity"), yardstick, 80)
    yield _paper_row("manuelli-sanchez", 1e-4, ("equity", "refinancing_threshold"), yardstick, 120)
    yield _sensitivity_row(solve)
    yield _calibration_row()
