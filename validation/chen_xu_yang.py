"""Chen, Xu and Yang (2012): Tables 1 and 2, and Figures 3 to 6."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import brentq

import pdecredit as pc
from pdecredit.models.chen_xu_yang import ChenXuYang
from validation._published import HEADERS, gap, held_to, row, run, stacked
from validation.report import Report

BPS = 1e4
COVERAGES = [2.6, 1.3]  # the coupon is 1 throughout, so these are also cash flows
HORIZONS = [*np.arange(0.25, 3, 0.25), *np.arange(3, 10, 0.5), *range(10, 21)]
PEAKS_OVER = np.isin(
    HORIZONS, [0.5, 1, 1.5, 2, 2.5, *range(3, 11), 12, 15, 20]
)  # where the recomputed maxima were taken
BASELINE = ChenXuYang()
TIME_SHARES = np.array([5 / 6, 1 / 6])
ROUNDED = "rounded inputs"
SIMULATED = "likely simulation"

# By average systematic volatility, coverage and maturity: the published and the recomputed default rates, in %.
TABLE_2 = {
    (0.189, 1.3, 7): ("23.27, 30.92", "23.31, 31.17"),
    (0.189, 1.3, 3): ("36.30, 47.33", "36.40, 47.65"),
    (0.089, 1.3, 7): ("2.29, 3.66", "2.33, 3.70"),
    (0.089, 1.3, 3): ("4.25, 6.47", "4.25, 6.49"),
    (0.189, 2.6, 7): ("1.89, 3.05", "1.86, 3.04"),
    (0.189, 2.6, 3): ("3.84, 5.90", "3.78, 5.92"),
    (0.089, 2.6, 7): ("0.06, 0.13", "0.065, 0.134"),
    (0.089, 2.6, 3): ("0.14, 0.29", "0.151, 0.298"),
}


def _firm(model: str = "chen-xu-yang", **settings: Any) -> pc.Result:
    return run(model, **{"principal": 20, "cash_flow": 2.6} | settings)


def _risk(average: float | None, keep_total: bool = True) -> dict[str, list[float]]:
    """Systematic volatility scaled to this average, and perhaps the idiosyncratic part reset to keep each total."""
    if average is None:
        return {}
    systematic = BASELINE.systematic_volatility * average / (TIME_SHARES @ BASELINE.systematic_volatility)
    own = BASELINE.idiosyncratic_volatility**2 + keep_total * (BASELINE.systematic_volatility**2 - systematic**2)
    return {"systematic_volatility": systematic.tolist(), "idiosyncratic_volatility": np.sqrt(own).tolist()}


@cache
def _optimum(average: float | None, keep_total: bool, principal: float | str) -> pc.Result:
    return _firm(tol=1e-6, maturity="optimal", principal=principal, **_risk(average, keep_total))


def _coverage(firm: pc.Result) -> pc.Estimate:
    return 2.6 / (firm.values.get("coupon_rate", 0.05) * firm["principal"])


def _spreads(model: str = "chen-xu-yang", **parameters: Any) -> pc.Estimate:
    """In basis points, by regime, coverage and horizon."""
    return BPS * _firm(model, tol=1e-6, at=COVERAGES, horizons=HORIZONS, **parameters)["credit_spread"]


def _peak(curves: pc.Estimate, fine: bool = False) -> pc.Estimate:
    return pc.Estimate(curves.value[..., PEAKS_OVER | fine].max(axis=-1), curves.error.max(axis=-1))


def write(report: Report) -> None:
    report.heading("Chen, Xu and Yang (2012)", 2)
    shifted = [_firm(maturity="optimal", principal="optimal", risk_price=[price, 0.24]) for price in (0.145, 0.155)]
    span = held_to(report, "Coverage within rounding", stacked(list(map(_coverage, shifted))), "2.54, 2.60")
    report.text(f"""
Inputs are Table 1's as printed, under the conventions of [the model](models/chen-xu-yang.md). Pairs are (G, B), and
spreads are in basis points. The benchmark has a coverage y/C of 2.6 and maturities (5.5, 5.0). Every number under
"Ours" is also held, to the digits shown, to a value recomputed by an independent method. The largest value of a curve
is taken over bonds of 0.5, 1, ..., 3, 4, ..., 10, 12, 15 and 20 years; a peak between them is up to 2% higher.
Figures 4C, 4D and 5 use every quarter up to 3 years, every half year up to 10 and every year up to 20.

Two causes of gaps recur. *Rounded inputs*: moving the price of risk in G within its rounding moves the optimal coverage
from {span.replace(", ", " to ")}, and 1% of coverage is about 5% of a five-year default rate. *Likely simulation*: the
paper simulates its default rates and spreads, and gives neither the step nor the number of paths. The gaps are of the
size that this and the rounding would leave, but that cause is not proven.
""")
    for part in (_table_one, _calibration, _table_two, _figure_three, _figure_four, _figure_five, _figure_six):
        part(report)


def _table_one(report: Report) -> None:
    report.heading("Table 1")
    benchmark, optimum = _firm(horizons=[5, 10]), _firm(horizons=[5, 10], maturity="optimal", principal="optimal")
    rows = [
        row(report, "Optimal coverage", "2.6", _coverage(optimum), "2.569"),
        row(report, "Optimal maturity", "5.5, 5.0", optimum["maturity"], "5.522, 4.967"),
        row(report, "Sharpe ratio", "0.12, 0.22", benchmark["sharpe_ratio"], "0.121, 0.222"),
    ]
    rows = [[*cells[:4], "", cells[4]] for cells in rows]
    physical, spread = "default_probability_p", "credit_spread"
    for label, name, column, published, at_benchmark, at_optimum, cause in (
        ("Leverage, %", "leverage", 0, "29.2, 32.4", "29.05, 32.25", "29.38, 32.62", ROUNDED),
        ("5-year default rate, %", physical, 0, "0.7, 1.2", "0.702, 1.245", "0.745, 1.317", ""),
        ("10-year default rate, %", physical, 1, "4.6, 6.0", "4.67, 6.16", "4.83, 6.36", SIMULATED),
        ("5-year spread", spread, 0, "31.7, 58.8", "31.2, 59.2", "32.9, 62.1", SIMULATED),
        ("10-year spread", spread, 1, "102.6, 141.1", "98.9, 137.1", "101.7, 140.9", SIMULATED),
    ):
        ours, chosen = ((BPS if name == spread else 100) * firm[name][..., column] for firm in (benchmark, optimum))
        cells = row(report, label, published, ours, at_benchmark, cause)
        rows.append([*cells[:4], held_to(report, f"{label} at the optimum", chosen, at_optimum), cells[4]])
    report.table([*HEADERS[:4], "Ours at the exact optimum", "Cause"], rows)

    par, exact = _firm(maturity="optimal", principal="optimal", coupon_rate="par"), _firm(tol=1e-11)
    at_par = [_coverage(par), par["maturity"], 100 * par["leverage"][0]]
    after_tax = _firm(maturity="optimal", principal="optimal", recovery=(0.8 * BASELINE.recovery).tolist())
    taxed = [_coverage(after_tax), 100 * after_tax["leverage"][0]]
    unpublished = [
        ("Boundaries", exact["default_boundary"], "0.540345257, 0.615207349"),
        ("Debt", exact["debt"], "19.981071242, 20.653209138"),
        ("Equity", exact["equity"], "48.809714223, 43.385353734"),
        (
            "Unlevered value over cash flow",
            _firm(at=0.1)["debt"][:, 0] / (0.1 * BASELINE.recovery),
            "32.252844039, 30.110607856",
        ),
        ("5-year risk-neutral default rate, %", 100 * benchmark["default_probability_q"][..., 0], "2.1, 3.9"),
        ("Optimum at par: coverage, maturities, leverage in %", stacked(at_par), "1.51, 6.62, 6.27, 43.8"),
        ("Optimum at par: coupon rate, %", 100 * par["coupon_rate"], "5.70"),
        ("Optimum at a 5% coupon: debt over face", optimum["debt"][0] / optimum["principal"], "0.9986"),
        ("Optimum with recovery after tax: coverage, leverage in %", stacked(taxed), "4.40, 17.5"),
    ]
    for buyback, boundaries in (
        ("market", "0.395369815, 0.629744988, 0.432539829, 0.786204882"),
        ("printed", "0.400795791, 0.637012600, 0.439360390, 0.826465330"),
    ):
        lumpy = _firm("chen-xu-yang-lumpy", tol=1e-11, buyback=buyback)
        unpublished.append((f'Lumpy boundaries, buy-back "{buyback}"', lumpy["default_boundary"], boundaries))
    rows = [[label, held_to(report, label, ours, recomputed), recomputed] for label, ours, recomputed in unpublished]
    report.table(["Not in the paper (P = 20, C = 1, y = 2.6)", "Ours", "Recomputed"], rows)


def _calibration(report: Report) -> None:
    report.heading("Numbers in the text")
    mean_growth = TIME_SHARES @ BASELINE.growth
    growth, volatility = mean_growth + 1.25 * (BASELINE.growth - mean_growth), 1.25 * BASELINE.systematic_volatility
    dividends = pc.GeometricBrownian(growth - volatility * BASELINE.risk_price, volatility)
    market = pc.perpetuity(dividends, BASELINE.problem().regimes, discount=BASELINE.rate)

    def asset_beta(average: float | None) -> pc.Estimate:
        firm = _optimum(average, True, "optimal")
        systematic, own = (np.array(firm.parameters[f"{part}_volatility"]) for part in ("systematic", "idiosyncratic"))
        correlation = systematic / np.hypot(systematic, own)
        assert firm.solution is not None
        return TIME_SHARES @ firm.solution.beta(
            ["debt", "equity"], 2.6, market_volatility=volatility, correlation=correlation, market_level=market
        )

    def non_default_spread(maturity: float) -> pc.Estimate:
        discount = BASELINE.replace(maturity=maturity).problem().claims["debt"].discount
        return pc.Estimate(BPS * (discount - BASELINE.rate - 1 / maturity))

    issued = stacked([1 / _firm(maturity=[5.5, bad])["issue_maturity"][1] for bad in (5, 1)])
    betas = stacked([asset_beta(average) for average in (None, 0.189, 0.089)])
    eq_7 = "the paper's do not follow from eq. 7 and Table 1"
    rows = [
        row(report, "Rollover rate of new debt in B (eq. 6), at m_B = 0.2, 1", "0.31, 5.7", issued, "0.3054, 5.745"),
        row(report, "Non-default spread at 3 years", "0.3, 13", non_default_spread(3), "0.30, 13.0"),
        row(report, "Non-default spread at 8 years", "8, 45", non_default_spread(8), "6.9, 46.2", eq_7),
        row(report, "Dividend growth, %", "6.36, 0.67", pc.Estimate(100 * growth), "6.39, 0.64", ROUNDED),
        row(report, "Dividend volatility, %", "17.0, 19.4", pc.Estimate(100 * volatility), "17.0, 19.5", ROUNDED),
        row(report, "Asset beta: benchmark, high, low", "0.8, 1.08, 0.52", betas, "0.798, 1.075, 0.516", ROUNDED),
    ]
    report.table(HEADERS, rows)


def _table_two(report: Report) -> None:
    report.heading("Table 2")
    report.text(f"Five-year default rates in %. The gaps are put down to {ROUNDED} and, likely, simulation.")
    rows, rates = [], {}
    for (average, coverage, maturity), (published, recomputed) in TABLE_2.items():
        firm = _firm(at=coverage, horizons=5, maturity=maturity, **_risk(average))
        ours = rates[average, coverage, maturity] = 100 * firm["default_probability_p"][:, 0, 0]
        label = f"{'High' if average > 0.1 else 'Low'} beta, coverage {coverage}, maturity {maturity}"
        rows.append([label, published, held_to(report, f"Table 2: {label}", ours, recomputed), gap(ours, published)])
    shortening = [rates[risk, cover, 3] - rates[risk, cover, 7] for cover in (1.3, 2.6) for risk in (0.189, 0.089)]
    ours, label = stacked([bad - good for good, bad in shortening]), "Short less long, of B less G, in the above order"
    rows.append(row(report, label, "3.39, 0.84, 0.89, 0.09", ours, "3.39, 0.87, 0.95, 0.08", SIMULATED)[:4])
    report.table(["Firm", *HEADERS[1:4]], rows)


def _figure_three(report: Report) -> None:
    report.heading("Figure 3")
    averages = [0.07, 0.105, 0.14, 0.175, 0.21]
    free, fixed = ([_optimum(risk, False, debt)["maturity"] for risk in averages] for debt in ("optimal", 20))
    rows = [
        row(report, "A: maturity at systematic volatility 0.07", "5.16, 4.23", free[0], "5.166, 4.222", ROUNDED),
        row(report, "A: at 0.21", "5.96, 5.86", free[-1], "5.970, 5.863", ROUNDED),
        ["B: at 0.21", "longer in B", held_to(report, "Figure 3B", fixed[-1], "6.67, 7.50"), "", "holds"],
    ]
    report.table(HEADERS, rows)
    figure, axes = report.panels(1, 2)
    for panel, found, title in zip(axes.flat, (free, fixed), ("A: optimal leverage", "B: fixed leverage"), strict=True):
        panel.plot(averages, [maturity.value for maturity in found], ".-", label=["G", "B"])
        panel.set(title=title, xlabel="average systematic volatility", ylabel="optimal maturity, years")
    axes[0, 0].plot([0.07, 0.07, 0.21, 0.21], [5.16, 4.23, 5.96, 5.86], "ko", fillstyle="none", label="published")
    for panel in axes.flat:
        panel.legend()
    report.figure(figure, "chen_xu_yang_figure_3", "Optimal maturity against systematic volatility")


def _draw(panel: Any, title: str, curves: pc.Estimate, labels: list[str]) -> None:
    panel.plot(HORIZONS, curves.value.T, label=labels)
    panel.set(title=title, xlabel="maturity of the bond, years", ylabel="bps")
    panel.legend()


def _figure_four(report: Report) -> None:
    report.heading("Figure 4")
    report.text("""
The largest rise in the spread when the maturity in B falls from 5.5 years. Panels B to D do not reproduce under the
figure's caption. The last column gives a reading that fits better.
""")
    level, five, one = (_spreads(maturity=[5.5, bad]) for bad in (5.5, 5.0, 1.0))
    good, bad = _optimum(None, True, "optimal")["maturity"].value.tolist()
    unrounded = _spreads(maturity=[good, bad]) - _spreads(maturity=good)
    rises = {"A": (five - level)[:, 0], "B": (one - level)[:, 0], "C": (five - level)[:, 1], "D": (one - level)[:, 1]}
    rows = [["A", "under 5", held_to(report, "Figure 4A", _peak(rises["A"]), "3.2, 4.2"), "", "holds"]]
    for panel, published, recomputed, other, other_recomputed, reading in (
        ("B", "67, 93", "71.8, 98.9", (one - five)[:, 0], "68.6, 94.7", "measured from (5.5, 5.0)"),
        ("C", "13, 31", "12.6, 27.7", unrounded[:, 1], "14.0, 30.8", "with the unrounded optimal maturities"),
        ("D", "290, 870", "310, 915", (one - five)[:, 1], "298, 892", "measured from (5.5, 5.0)"),
    ):
        ours, other = (_peak(curves, fine=panel in "CD") for curves in (rises[panel], other))
        cause = f"{held_to(report, f'Figure 4{panel}, {reading}', other, other_recomputed)} {reading}"
        rows.append(row(report, panel, published, ours, recomputed, cause))
    report.table(["Panel", *HEADERS[1:]], rows)
    figure, axes = report.panels(2, 2)
    for panel, (name, rise), (coverage, years) in zip(
        axes.flat, rises.items(), product(COVERAGES, (5, 1)), strict=True
    ):
        _draw(panel, f"{name}: coverage {coverage}, maturity {years} in B", rise, ["G", "B"])
    report.figure(figure, "chen_xu_yang_figure_4", "The rise in spreads when maturity shortens in B")


def _maturity_with_one_own_volatility(average: float) -> pc.Estimate:
    """Another reading of "the same average total volatility": only the average is kept."""
    systematic = _risk(average)["systematic_volatility"]
    total = TIME_SHARES @ np.hypot(BASELINE.systematic_volatility, BASELINE.idiosyncratic_volatility)
    own = brentq(lambda own: TIME_SHARES @ np.hypot(systematic, own) - total, 0, 1)
    risk = {"systematic_volatility": systematic, "idiosyncratic_volatility": own}
    return _firm(maturity="optimal", principal=float(_optimum(None, True, "optimal")["principal"]), **risk)["maturity"]


def _figure_five(report: Report) -> None:
    report.heading("Figure 5")
    chosen = {average: _optimum(average, True, 20)["maturity"] for average in (0.189, 0.089)}
    firms = {
        "A: given maturity": [{"maturity": years} for years in (6.5, 3.4)],
        "B: chosen maturity": [{"maturity": best.value.tolist(), **_risk(risk)} for risk, best in chosen.items()],
    }
    in_recession, label = stacked([best[1] for best in chosen.values()]), "Maturity in B at volatility 0.189, 0.089"
    other = stacked([_maturity_with_one_own_volatility(average)[1] for average in chosen])
    cause = f"{held_to(report, label, other, '6.48, 3.39')} with one idiosyncratic volatility and the optimal coverage"
    rows = [row(report, label, "6.5, 3.4", in_recession, "6.39, 3.42", cause)]
    figure, axes = report.panels(1, 2)
    claims = (("short is larger", "35, 45"), ("long is larger", "75, 17"))
    for panel, (title, pair), (claim, recomputed) in zip(axes.flat, firms.items(), claims, strict=True):
        long, short = (spreads[1, 0] - spreads[0, 0] for spreads in (_spreads(**firm) for firm in pair))
        rises = pc.Estimate([long.value, short.value], [long.error, short.error])
        label = f"{title}: largest spread in B less G, long and short"
        rows.append([label, claim, held_to(report, label, _peak(rises, fine=True), recomputed), "", "holds"])
        _draw(panel, title, rises, ["long", "short"])
    report.table(HEADERS, rows)
    report.figure(figure, "chen_xu_yang_figure_5", "The rise in spreads from G to B, with given and chosen maturity")


def _figure_six(report: Report) -> None:
    report.heading("Figure 6")
    report.text("""
The largest differences in spreads between the lumpy model's regimes: B0 - G0, B1 - G1, G1 - G0 and B1 - B0. Only a
buy-back at market value, which drops the buy-back terms of eq. A.3, comes near the paper.
""")
    published, rows = ("51, 71, 7, 35", "260, 760, 110, 680"), []
    figure, axes = report.panels(3, 2)
    for buyback, recomputed, cause in (
        ("market", ("51.1, 72.1, 6.6, 33.9", "266, 791, 117, 699"), SIMULATED),
        ("face", ("54, 79, 7.4, 39", "289, 914, 132, 830"), "does not reproduce"),
        ("printed", ("56, 83, 8.0, 42", "306, 1018, 144, 929"), "does not reproduce"),
    ):
        spreads = _spreads("chen-xu-yang-lumpy", buyback=buyback)
        differences = spreads[[2, 3, 1, 3]] - spreads[[0, 1, 0, 2]]
        for column, coverage in enumerate(COVERAGES):
            label, curves = f'Buy-back "{buyback}", coverage {coverage}', differences[:, column]
            rows.append(row(report, label, published[column], _peak(curves), recomputed[column], cause))
            if buyback == "market":
                _draw(axes[0, column], f"Spreads at coverage {coverage}", spreads[:, column], ["G0", "G1", "B0", "B1"])
                _draw(axes[1, column], "Across the economy's states", curves[:2], ["B0 - G0", "B1 - G1"])
                _draw(axes[2, column], "Across maturity states", curves[2:], ["G1 - G0", "B1 - B0"])
    report.table(HEADERS, rows)
    report.figure(figure, "chen_xu_yang_figure_6", "Spreads with a lumpy maturity structure")
