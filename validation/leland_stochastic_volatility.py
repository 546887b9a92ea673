"""Optimal default with a stochastic variance: against its one-state cases, collocation and simulation."""

import numpy as np

import pdecredit as pc
from pdecredit import closed_form
from validation._published import run
from validation.report import Report

MODEL = "leland-stochastic-volatility"
TOL = 1e-5
PATHS, STEP, YEARS = 20_000, 0.02, 10

_FLOORED = {"tax": 0.25, "idiosyncratic_volatility": 0.15}
_CONSOL = _FLOORED | {"payout": 0.05, "recovery": 8 / 15, "coupon": 0.6, "rollover": 0, "asset_value": 15}
_CONSOL |= {"variance_reversion": 2, "long_run_variance": 0.04, "variance_correlation": -0.5}
_ROLLOVER = _FLOORED | {"payout": 0.045, "recovery": 0.48, "coupon": 0.5, "principal": 8, "asset_value": 50 / 3}
_ROLLOVER |= {"variance_reversion": 1.5, "long_run_variance": 0.05, "variance_volatility": 0.25}
_ROLLOVER |= {"variance_correlation": -0.6}

# By case: its parameters, the variances, and each value's references with their own accuracy. The first two
# firms were computed in a cash flow of 1, so their boundaries are multiplied by the assets.
_COLLOCATION = {
    "Consol": (
        _CONSOL,
        [0.02, 0.04, 0.09],
        {
            "default_boundary": (15 * np.array([0.29233552, 0.28350974, 0.26497119]), 15 * 2e-8),
            "debt": ([8.75195558, 8.72537641, 8.65842693], 5e-8),
            "equity": ([7.62437467, 7.63772543, 7.67148471], 5e-8),
        },
    ),
    "Rollover": (
        _ROLLOVER,
        [0.02, 0.05, 0.1],
        {
            "default_boundary": (50 / 3 * np.array([0.42106595, 0.40349535, 0.37932380]), 50 / 3 * 2e-8),
            "debt": ([7.74904738, 7.70124768, 7.62029806], 5e-8),
            "equity": ([8.76004010, 8.77013286, 8.79136577], 5e-8),
        },
    ),
    "Baseline consol": (
        {"rollover": 0, "asset_value": 60},
        [0.02, 0.0441, 0.09],
        {
            "default_boundary": ([29.6561, 28.5151, 26.8423], 5e-4),
            "debt": ([43.3261, 43.1835, 42.9096], 5e-4),
            "equity": ([17.814436, 17.889876, 18.035199], 5e-5),
        },
    ),
}


def write(report: Report) -> None:
    report.heading("Leland's firm with stochastic volatility", 2)
    report.text(f"""
[The model](models/{MODEL}.md) has no closed form, and no published table is recomputed here.
Parameters that are not stated are at their baselines, and `tol` is {TOL:g}.
Gaps and estimates are absolute, and the largest in their row.
""")
    _nesting(report)
    _collocation(report)
    _simulation(report)


def _nesting(report: Report) -> None:
    report.heading("A constant variance")
    report.text("""
With `variance_volatility = 0` the consol must be `leland`, and rollover debt must have Leland's (1998) closed form, at
assets of 50, 100 and 200 and horizons of 1, 5 and 20 years. Each gap must be within three times its estimate.
""")
    where = {"at": [50, 100, 200], "horizons": [1, 5, 20]}
    consol, rollover = (run(MODEL, tol=TOL, variance_volatility=0, rollover=share, **where) for share in (0, 0.2))
    firm = {name: consol.parameters[name] for name in ("rate", "payout", "tax", "recovery", "coupon")}
    firm["volatility"] = consol.parameters["variance"] ** 0.5
    leland = run("leland", tol=1e-9, **firm, **where)
    exact = closed_form.leland_values(**firm, rollover=0.2, principal=rollover.parameters["principal"], **where)
    rows = []
    for name, expected in leland.values.items():
        rows.append([f"`{name}`"])
        for case, gap in (("leland", consol[name] - expected), ("1998", rollover[name] - getattr(exact, name))):
            largest = report.require(f"constant variance against {case}: {name}", gap.value, 0.0, 3 * gap.error)
            rows[-1] += [f"{largest:.0e}", f"{gap.error.max():.0e}"]
    report.table(["Value", "Gap from `leland`", "Estimate", "Gap from the 1998 form", "Estimate"], rows)

    report.text("""
With no correlation, the gap from `leland` must vanish like the square of `variance_volatility`: halving that must
divide the gap in debt at assets of 100 by 4, give or take 0.2.
""")
    sizes = (0.1, 0.05, 0.025)
    nearly = [run(MODEL, tol=1e-7, variance_volatility=size, variance_correlation=0, rollover=0) for size in sizes]
    gaps = np.array([float(result["debt"] - leland["debt"][1]) for result in nearly])
    report.require("nearly constant variance", gaps[:-1] / gaps[1:], 4.0, 0.2)
    report.table(["`variance_volatility`", *map(str, sizes)], [["Gap in debt", *(f"{gap:.5f}" for gap in gaps)]])


def _collocation(report: Report) -> None:
    report.heading("Against collocation")
    report.text("""
The references are model-computed, by Chebyshev collocation on two or more grids, with no code from the solver. The
first two firms have `idiosyncratic_volatility = 0.15`, and their parameters are in
`validation/leland_stochastic_volatility.py`. The third has none and assets of 60; its reference is the limit as that
volatility goes to 0, and so is less accurate. Each gap must be within three times its estimate, plus the reference's
accuracy.
""")
    rows = []
    for case, (parameters, variances, references) in _COLLOCATION.items():
        results = [run(MODEL, tol=TOL, variance=variance, **parameters) for variance in variances]
        for place, (name, (expected, doubt)) in enumerate(references.items()):
            value, error = np.array([(found[name].value.item(), found[name].error.item()) for found in results]).T
            gap = report.require(f"{case} against collocation: {name}", value, expected, 3 * error + doubt)
            label = "" if place else f"{case}, at variances of {', '.join(map(str, variances))}"
            ours = ", ".join(f"{number:.5f}" for number in value)
            rows.append([label, f"`{name}`", ours, f"{gap:.0e}", f"{error.max():.0e}", f"{doubt:.0e}"])
    report.table(["Case", "Value", "Ours", "Gap", "Estimate", "Reference's accuracy"], rows)


def _simulation(report: Report) -> None:
    report.heading("Against simulation")
    report.text(f"""
`compare_with_simulation` follows {PATHS:,} paths from assets of 60 for {YEARS} years, in steps of {STEP:g},
to the solved boundary. Survivors then get their solved values. Each gap must be within four standard errors.
""")
    rows = []
    for case, changes in (
        ("Baseline", {}),
        ("Consol, correlation -0.7", {"rollover": 0, "variance_correlation": -0.7}),
    ):
        solution = run(MODEL, tol=TOL, asset_value=60, **changes).solution
        found = pc.compare_with_simulation(solution, paths=PATHS, step=STEP, horizon=YEARS)
        report.require(f"{case} against simulation", found["score"], 0.0, 4.0)
        for place, claim in enumerate(found["claim"].values):
            line = {name: float(column[place]) for name, column in found.items()}
            simulated = f"{line['simulated']:.3f} ± {line['standard_error']:.3f}"
            rows.append(
                ["" if place else case, f"`{claim}`", f"{line['solved']:.3f}", simulated, f"{line['score']:+z.1f}"]
            )
    report.table(["Case", "Claim", "Solved", "Simulated", "Standard errors"], rows)
