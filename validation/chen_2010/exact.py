"""The solver against the closed forms, and the forward equation against a simulation."""

import numpy as np

import pdecredit as pc
from validation.chen_2010.firms import firm, leverage, model
from validation.report import Report

_ONE = {"rate": 0.05, "growth": 0.01, "volatility": 0.25, "recovery": 0.4}
_COUNT, _YEARS, _BATCHES = 40, 12_300, 40


def write(report: Report) -> None:
    report.heading("Exact checks")
    numerics, rows = pc.Numerics(tol=1e-8), []

    def compare(label: str, ours: pc.Restructuring, exact: object, names: tuple[str, ...]) -> None:
        for name in names:
            found = getattr(ours, name)
            miss = report.require(f"{label}: {name}", found.value, getattr(exact, name), 3 * found.error)
            rows.append([label, name.replace("_", " "), f"{miss:.0e}", f"{found.error.max():.0e}"])

    for label, calls in (("One regime", True), ("One regime, static", False)):
        ours = pc.models.RegimeRestructuring(generator=[[0.0]], **_ONE, restructuring=calls).restructure(numerics)
        exact = pc.closed_form.goldstein_ju_leland_optimum(**_ONE, restructuring=calls)
        compare(label, ours, exact, ("firm_value", "coupon", "default_boundary") + ("restructuring_boundary",) * calls)
    nine = model("printed").replace(coupon=np.linspace(0.7, 0.2, 9), restructuring_ratio=np.linspace(4, 9, 9))
    ours, given = nine.restructure(numerics), nine.fundamentals()
    exact = pc.closed_form.restructuring_values(
        generator=given.economy.risk_neutral.generator,
        rate=given.economy.rate,
        growth=given.cash_flow.growth,
        volatility=given.cash_flow.volatility,
        recovery=given.recovery,
        coupon=ours.coupon.value,
        default_boundary=ours.default_boundary.value,
        restructuring_boundary=ours.restructuring_boundary.value,
    )
    compare("Nine regimes, a given policy", ours, exact, ("firm_value", "debt"))
    report.require("smooth pasting in Proposition 2", exact.equity_slope_at_default, 0.0, 1e-5)
    report.text("The optimum in one regime is Goldstein, Ju and Leland's (2001). A given policy is Proposition 2.")
    report.table(["Case, at tol = 1e-8", "Value", "Largest error", "Largest estimate"], rows)
    _time_averages(report)


def _time_averages(report: Report) -> None:
    firms, correlation = firm("adjusted"), model("adjusted").fundamentals().correlation
    section = pc.cross_section(firms)
    cohort = pc.simulate_cohort(firms, count=_COUNT, horizon=_YEARS, steps_per_year=1, correlation=correlation, seed=1)
    pairs = {
        "Defaults a year, %": (section.default_rate, cohort.defaults / _COUNT),
        "Restructurings a year, %": (section.restructuring_rate, cohort.restructurings / _COUNT),
        "Mean leverage, %": (section.mean(leverage), cohort.values(leverage).mean(axis=1)),
    }
    rows = []
    for label, (by_regime, series) in pairs.items():
        forward = 100 * float(by_regime @ section.regime_share)
        batches = 100 * series.reshape(_BATCHES + 1, -1)[1:].mean(axis=1)
        error = batches.std(ddof=1) / np.sqrt(_BATCHES)
        report.require(f"forward equation: {label}", batches.mean(), forward, 3 * error)
        rows.append([label, f"{forward:.3f}", f"{batches.mean():.3f}", f"{error:.3f}"])
    report.text(f"""
The forward equation for the adjusted benchmark firm must be within three standard errors of the time averages of
{_COUNT} firms over {_YEARS:,} years, under common shocks. The errors come from
{_BATCHES} batch means, after one is dropped.
""")
    report.table(["Long-run mean", "Forward equation", "Simulation", "Standard error"], rows)
