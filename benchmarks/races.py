"""Work-precision curves for pdecredit and each peer, against an exact answer."""

from functools import partial
from itertools import product

import numpy as np

import pdecredit as pc
from benchmarks import curve_peers, rollover_peers
from benchmarks.timing import point
from pdecredit.closed_form import brownian_passage_probability, regime_rollover_values

OURS = "pdecredit"
BVP_BOUNDARIES, BVP_TUNED, BVP_ALL = (
    "solve_bvp, boundaries alone",
    "the same, tuned",
    "tuned, all values",
)
ROLLOVER_VALUES = "default_boundary", "debt", "equity"


def spec(model, tol, parameters=None, horizons=None):
    report = {} if horizons is None else {"horizons": horizons}
    return {"model": model, "parameters": parameters or {}, "numerics": {"tol": tol}, "report": report}


def _ours(job, tols, error_of):
    return [point(f"tol {tol:g}", partial(job, tol), error_of) for tol in tols]


def rollover_spec(tol=1e-8):
    return spec("chen-xu-yang", tol, {"principal": rollover_peers.PRINCIPAL})


def exact_rollover(**changes):
    """Boundaries, debt and equity, each by regime."""
    exact = regime_rollover_values(**rollover_peers.risk_neutral(**changes))
    return np.array([getattr(exact, name).ravel() for name in ROLLOVER_VALUES])


def relative_error(found, wanted):
    return float(np.abs(np.asarray(found) / wanted - 1).max())


def two_regimes():
    """The largest relative error in boundaries, debt and equity; for one curve, in the boundaries alone."""
    wanted = exact_rollover()

    def solve(tol):
        result = pc.run(rollover_spec(tol))
        return [result[name].value.ravel() for name in ROLLOVER_VALUES]

    def peer(solver, settings, error_of):
        return [
            point(
                f"tol {tol:g}, {nodes} nodes",
                partial(solver, tol, nodes, far_edge),
                error_of,
            )
            for tol, nodes, far_edge in settings
        ]

    error_of = partial(relative_error, wanted=wanted)
    tuned = rollover_peers.boundary_value_solver
    coarse = [(0.1, 15, 8), (0.03, 15, 8), (1e-3, 30, 8), (1e-4, 40, 10)]

    def error_in_boundaries(found):
        return relative_error(found[0], wanted[0])

    return {
        OURS: _ours(solve, (1e-4, 1e-6, 1e-8, 1e-10), error_of),
        BVP_BOUNDARIES: peer(rollover_peers.yardstick, coarse, error_in_boundaries),
        BVP_TUNED: peer(tuned, coarse, error_in_boundaries),
        BVP_ALL: peer(tuned, product((1e-3, 1e-4, 1e-5), (60, 90, 150, 200), (9,)), error_of),
    }


def black_cox():
    """The largest absolute error in 11 risk-neutral default probabilities."""
    horizons, volatility = curve_peers.DAY_COUNT_HORIZONS, curve_peers.BLACK_COX["volatility"]
    wanted = brownian_passage_probability(
        distance=curve_peers.DISTANCE,
        horizons=horizons,
        drift=curve_peers.GROWTH - volatility**2 / 2,
        volatility=volatility,
    )

    def solve(tol):
        cover = pc.GeometricBrownian(curve_peers.GROWTH, volatility, start=np.exp(curve_peers.DISTANCE))
        return pc.solve(pc.Problem(cover, lower=1.0), tol=tol).default_probability(horizons).value

    def error_of(found):
        return np.abs(np.ravel(found) - wanted).max()

    settings = [(100, 200), (200, 500), (400, 1200), *product((600, 700, 800), (1300, 1600, 1900, 2200))]
    return {
        OURS: _ours(solve, (1e-4, 1e-6, 1e-8), error_of),
        "QuantLib": [
            point(f"{nodes} nodes, {steps:,} steps", partial(curve_peers.quantlib_black_cox, nodes, steps), error_of)
            for nodes, steps in settings
        ],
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
        OURS: _ours(lambda tol: pc.run(make_spec(tol))["default_probability_q"].value, (1e-4, 1e-5, 1e-6), error_of),
        "monthly simulation": [
            point(f"{paths:,} paths", partial(simulate, paths), error_of) for paths in (10_000, 100_000)
        ],
    }
