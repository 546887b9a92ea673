"""Work-precision curves for pdecredit and each peer, against an exact answer."""

from functools import partial

import numpy as np

import pdecredit as pc
from benchmarks import curve_peers, rollover_peers
from benchmarks.timing import point
from pdecredit.closed_form import black_cox_values, regime_rollover_values

OURS = "pdecredit"


def spec(model, tol, parameters=None, horizons=None):
    report = {} if horizons is None else {"horizons": horizons}
    return {"model": model, "parameters": parameters or {}, "numerics": {"tol": tol}, "report": report}


def _ours(make_spec, tols, names, error_of):
    def read(result):
        return error_of([result[name].value.ravel() for name in names])

    return [point(f"tol {tol:g}", partial(pc.run, make_spec(tol)), read, 1.0) for tol in tols]


def two_regimes():
    """The largest relative error in both boundaries, and in debt and equity in both regimes."""
    names, exact = ("default_boundary", "debt", "equity"), regime_rollover_values(**rollover_peers.PARAMETERS)
    wanted = np.concatenate([getattr(exact, name).ravel() for name in names])

    def error_of(found):
        return np.abs(np.concatenate(found) / wanted - 1).max()

    settings = [(tol, nodes) for tol in (1e-2, 1e-3, 3e-4, 1e-4, 1e-5) for nodes in (40, 60, 80, 100, 130)]
    return {
        OURS: _ours(
            partial(spec, "regime-rollover", parameters=rollover_peers.PARAMETERS),
            (1e-4, 1e-6, 1e-8, 1e-10),
            names,
            error_of,
        ),
        "solve_bvp": [
            point(f"tol {tol:g}, {nodes} nodes", partial(rollover_peers.boundary_value_solver, tol, nodes), error_of)
            for tol, nodes in settings
        ],
        "fixed grid": [
            point(f"{nodes:,} nodes", partial(rollover_peers.fixed_grid_solver, nodes), error_of)
            for nodes in (500, 2000, 8000)
        ],
    }


def black_cox():
    """The largest absolute error in 11 default probabilities under each measure."""
    names = "default_probability_q", "default_probability_p"
    exact = black_cox_values(**curve_peers.BLACK_COX, horizons=curve_peers.HORIZONS)
    wanted = np.concatenate([getattr(exact, name) for name in names])

    def error_of(found):
        return np.abs(np.array(found) - wanted).max()

    def quantlib(settings, graded):
        return [
            point(
                f"{nodes} nodes, {steps:,} steps",
                partial(curve_peers.quantlib_black_cox, nodes, steps, graded),
                error_of,
            )
            for nodes, steps in settings
        ]

    make_spec = partial(spec, "black-cox", parameters=curve_peers.BLACK_COX, horizons=curve_peers.HORIZONS)
    return {
        OURS: _ours(make_spec, (1e-4, 1e-6, 1e-8), names, error_of),
        "QuantLib": quantlib(
            [(100, 1000), (200, 3000), (400, 8000), (500, 7500), (400, 10000), (450, 9000), (600, 12000)], False
        ),
        "QuantLib, graded steps": quantlib(
            [(100, 200), (200, 500), (400, 1100), (400, 1400), (450, 1200), (500, 1600)], True
        ),
    }


def stochastic_volatility():
    """The largest absolute gap in 11 default probabilities from our own solution at 1e-7: there is no formula."""
    make_spec = partial(spec, "svj", horizons=curve_peers.HORIZONS)
    finest = pc.run(make_spec(1e-7))
    wanted = finest["default_probability_q"].value.ravel()

    def error_of(found):
        return np.abs(np.ravel(found) - wanted).max()

    simulate = partial(curve_peers.monthly_simulation, finest.parameters)
    return {
        OURS: _ours(make_spec, (1e-4, 1e-5, 1e-6), ["default_probability_q"], error_of),
        "monthly simulation": [
            point(f"{paths:,} paths", partial(simulate, paths), error_of) for paths in (10_000, 100_000)
        ],
    }
