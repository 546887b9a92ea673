"""He and Xiong (2012): Tables I and II, and Figures 2 to 5."""

from functools import cache
from typing import Any

import numpy as np

import pdecredit as pc
from pdecredit.models.he_xiong import HeXiong
from validation._published import HEADERS, gap, held_to, row, run, stacked
from validation.report import Report

BPS = 1e4
INTENSITIES = np.linspace(0, 2, 9).tolist()
RATINGS = {"BB": ({}, 330), "A": ({"volatility": 0.21, "trading_cost": 0.005}, 100)}

# By rating and maturity: the published spreads at intensities 2 and 4; then, recomputed from the closed form, the
# coupon and principal, the same two spreads, and the starting spread that the published ones imply.
TABLE_II = {
    ("BB", 1): ("499.6, 853.0", "6.3925, 61.6718", "499.35, 852.67", 330.20),
    ("BB", 3): ("474.6, 752.1", "7.1658, 66.4460", "473.51, 750.81", 330.94),
    ("BB", 6): ("458.9, 699.8", "8.0241, 71.9384", "458.66, 699.52", 330.21),
    ("BB", 10): ("450.3, 671.9", "8.7555, 76.7259", "449.83, 671.39", 330.43),
    ("A", 1): ("161.7, 290.7", "4.9747, 57.0782", "161.91, 290.99", 99.83),
    ("A", 3): ("157.2, 274.3", "4.9850, 56.8254", "157.99, 275.25", 99.30),
    ("A", 6): ("156.4, 266.9", "5.1030, 57.7768", "155.32, 265.65", 100.99),
    ("A", 10): ("153.7, 259.7", "5.3134, 59.7537", "153.45, 259.42", 100.24),
}


@cache
def _firm(**parameters: Any) -> pc.Result:
    return run("he-xiong", **parameters)


def _spread(**parameters: Any) -> pc.Estimate:
    return BPS * _firm(**parameters)["yield_spread"]


def write(report: Report) -> None:
    report.heading("He and Xiong (2012)", 2)
    report.text("""
"At par" means that total debt is worth its face value, and the spread is that of a new bond; see
[the model](models/he-xiong.md). Every number under "Ours" is also held, to the digits shown, to a value recomputed from
the closed form. Spreads are in basis points.
""")
    _table_one(report)
    _table_two(report)
    _figures_two_and_three(report)
    _figure_four(report)
    _figure_five(report)


def _table_one(report: Report) -> None:
    report.heading("Table I")
    calibrated, printed = _firm(coupon="target", principal="par", target_spread=0.033), _firm(tol=1e-11)
    loose = "the paper's terms give 330.35, not 330"
    rows = [
        row(report, "Coupon for par and 330", "6.39", calibrated["coupon"], "6.3925"),
        row(report, "Principal for par and 330", "61.68", calibrated["principal"], "61.6718", loose),
        row(report, "Total debt at the paper's terms", "61.68", printed["debt"], "61.6776"),
        row(report, "Spread at the paper's terms", "330", BPS * printed["yield_spread"], "330.35"),
    ]
    report.table(HEADERS, rows)
    liquid = _firm(tol=1e-11, trading_cost=0.0)
    reverting = run("he-xiong", tol=1e-9, shock_intensity=[1, 2], generator=[[0, 0], [1.5, -1.5]])
    unpublished = [
        ("Boundary, equity", [printed["default_boundary"], printed["equity"]], "67.4415153906, 36.8460885538"),
        ("New bond, total debt", [printed["new_bond"], printed["debt"]], "61.1296791804, 61.6776096498"),
        ("Boundary, equity at k = 0", [liquid["default_boundary"], liquid["equity"]], "65.0484029360, 43.1137348784"),
        ("Boundary at ξ = 2 for good", [_firm(shock_intensity=2.0)["default_boundary"]], "69.8181"),
        (
            "Boundary, spread at ξ = 2, reverting to 1 at rate 1.5 (footnote 10)",
            [reverting["default_boundary"][1], BPS * reverting["yield_spread"][1]],
            "67.518342, 382.9665",
        ),
        ("Boundary at m = 0.25, 0.004", [_firm(maturity=m)["default_boundary"] for m in (0.25, 0.004)], "80.73, 99.29"),
        (
            "Firm value at par with C = 3.006, 8, 40",
            [(firm := _firm(coupon=coupon, principal="par"))["debt"] + firm["equity"] for coupon in (3.006, 8, 40)],
            "104.26, 97.76, 112.45",
        ),
    ]
    rows = [[label, held_to(report, label, stacked(ours), exact), exact] for label, ours, exact in unpublished]
    report.table(["Not in the paper", "Ours", "Recomputed"], rows)


def _shocked_spreads(firm: dict[str, float], start: float) -> tuple[pc.Estimate, pc.Estimate]:
    """The terms that give par and a spread of `start`, and with them the spreads at intensities 2 and 4."""
    calibrated = _firm(**firm, coupon="target", principal="par", target_spread=start / BPS)
    terms = {name: calibrated[name] for name in ("coupon", "principal")}
    fixed = {name: float(value) for name, value in terms.items()}
    return stacked(list(terms.values())), stacked([_spread(**firm, **fixed, shock_intensity=xi) for xi in (2, 4)])


def _table_two(report: Report) -> None:
    report.heading("Table II")
    rows, worst, worst_implied = [], 0.0, 0.0
    for (rating, maturity), (published, exact_terms, exact_spreads, implied) in TABLE_II.items():
        label, (firm, start) = f"{rating}, m = {maturity}", RATINGS[rating]
        firm = firm | {"maturity": maturity}
        terms, spreads = _shocked_spreads(firm, start)
        printed, premium = np.array(published.split(","), dtype=float), BPS * firm.get("trading_cost", 0.01)
        parts = [values - start - premium * np.array([1, 3]) for values in (printed, spreads.value)]
        # 0.05 is the paper's rounding; the implied start's own, 0.005, reaches the spreads up to 1.8 times over.
        from_implied = _shocked_spreads(firm, implied)[1].value
        worst_implied = max(worst_implied, report.require(f"{label}, implied start", from_implied, printed, 0.06))
        worst = max(worst, np.abs(spreads.value - printed).max())
        rows.append([
            label,
            held_to(report, f"{label}, terms", terms, exact_terms),
            published,
            held_to(report, f"{label}, spreads", spreads, exact_spreads),
            gap(spreads, published),
            *(f"{part[0]:.1f}, {part[1]:.1f}" for part in parts),
            f"{implied:.2f}",
        ])  # fmt: skip
        if (rating, maturity) == ("A", 6):
            part = spreads[0] - start - premium
            held_to(report, f"{label}, default part", stacked([part, 100 * part / (part + premium)]), "5.32, 9.6")
    report.text(f"""
Pairs of spreads are at ξ = 2 and 4, after calibrating at ξ = 1. They are within {worst:.1f} of the paper, but not to
its printed digit. The cause is a loose calibration in the paper: starting from the spread in the last column instead
of 330 or 100, both published spreads of every row come out within {worst_implied:.2f}. The default part, the rise in
the spread less the rise in ξk, carries the same gap.
""")
    headers = ["Firm", "C, P", "Published", "Ours", "Gap", "Default part, published", "Ours", "Implied start"]
    report.table(headers, rows)


def _along_intensity(name: str, **parameters: Any) -> pc.Array:
    return np.array([float(_firm(**parameters, shock_intensity=xi)[name]) for xi in INTENSITIES])


def _figures_two_and_three(report: Report) -> None:
    report.heading("Figures 2 and 3")
    before, after = (_spread(maturity=6, shock_intensity=xi) for xi in (1.0, 2.0))
    unknown = "not known: the closed form gives ours at Table I's terms"
    rows = [
        row(report, "m = 1, ξ = 2", "500", _spread(maturity=1, shock_intensity=2.0), "499.78"),
        row(report, "m = 6, ξ = 1", "215", before, "217.96", unknown),
        row(report, "m = 6, ξ = 2", "334", after, "333.88"),
        row(report, "m = 6, the rise", "119", after - before, "115.9", "follows from the 215"),
    ]
    report.table(HEADERS, rows)
    figure, axes = report.panels(2, 2)
    loss, boundary, spread, parts = axes.flat
    for maturity in (1, 6):
        label = f"m = {maturity}"
        loss.plot(INTENSITIES, _along_intensity("new_bond", maturity=maturity) - 61.68 / maturity, label=label)
        boundary.plot(INTENSITIES, _along_intensity("default_boundary", maturity=maturity), label=label)
        spread.plot(INTENSITIES, BPS * _along_intensity("yield_spread", maturity=maturity), label=label)
    spread.plot([1, 2, 1, 2], [330, 500, 215, 334], "ko", fillstyle="none", label="published")
    for part in ("liquidity", "default"):
        parts.plot(INTENSITIES, BPS * _along_intensity(f"{part}_spread", maturity=1), label=part)
    titles = ["Rollover gain d(V, m) - p", "Default boundary", "Spread, bps", "Parts of the spread at m = 1, bps"]
    for panel, title in zip(axes.flat, titles, strict=True):
        panel.set(title=title, xlabel="shock intensity ξ")
        panel.legend()
    report.figure(figure, "he_xiong_figures_2_3", "Rollover gain, boundary and spread against the shock intensity")


def _leverage(volatility: float = 0.23, trading_cost: float = 0.01, maturity: float = 1.0) -> pc.Estimate:
    firm = {"volatility": volatility, "trading_cost": trading_cost, "maturity": maturity}
    return 100 * _firm(**firm, tol=1e-6, coupon="optimal", principal="par")["leverage"]


def _figure_four(report: Report) -> None:
    report.heading("Figure 4")
    rows = [
        row(report, "Optimal leverage, %, k = 0.001", "35.7", _leverage(trading_cost=0.001), "35.722"),
        row(report, "Optimal leverage, %, k = 0.015", "29.2", _leverage(trading_cost=0.015), "29.185"),
        row(report, "Optimal leverage, %, m = 0.25", "25.6", _leverage(maturity=0.25), "25.599"),
        row(report, "Optimal leverage, %, m = 6", "56.4", _leverage(maturity=6), "56.300", "the optimum is flat"),
    ]
    report.table(HEADERS, rows)
    figure, axes = report.panels(1, 2)
    varied = {"trading_cost": ([0.001, 0.005, 0.01, 0.015], [35.7, 29.2]), "maturity": ([0.25, 1, 3, 6], [25.6, 56.4])}
    for panel, (name, (points, published)) in zip(axes.flat, varied.items(), strict=True):
        for volatility in (0.15, 0.23):
            leverage = [float(_leverage(volatility, **{name: point})) for point in points]
            panel.plot(points, leverage, ".-", label=f"volatility {volatility}")
        panel.plot([points[0], points[-1]], published, "ko", fillstyle="none", label="published")
        panel.set(title="Optimal leverage, %", xlabel=name.replace("_", " "))
        panel.locator_params(axis="x", nbins=4)
        panel.legend()
    report.figure(figure, "he_xiong_figure_4", "Optimal leverage against the trading cost and the maturity")


def _betas_with_boundary_held(intensity: float) -> pc.Estimate:
    """The paper's benchmark: the same bond, with default fixed at Table I's boundary."""

    def bonds(shock: float) -> Any:
        firm = HeXiong().model_copy(update={"shock_intensity": np.array([intensity + shock])}).problem()
        held = pc.Problem(firm.state, claims={"bonds": firm.claims["bonds"]}, lower=boundary, scalars=firm.scalars)
        return pc.solve(held, tol=1e-10, at=100)["bonds"]

    boundary = float(_firm(tol=1e-11)["default_boundary"])
    return stacked([bonds(0).slope(100), pc.derivative(lambda shock: bonds(shock)(100), 0, step=0.05)])


def _figure_five(report: Report) -> None:
    report.heading("Figure 5")
    names, baseline = ("fundamental_beta", "liquidity_beta"), _firm(tol=1e-10, betas=True)
    betas = held_to(report, "Betas", stacked([baseline[name] for name in names]), "0.13480386, -0.9593187")
    held = held_to(report, "Liquidity beta, boundary held", _betas_with_boundary_held(1.0)[1], "-0.5727946")
    report.text(f"""
The paper prints no betas. At Table I the fundamental and liquidity betas are {betas}; with the boundary held, the
liquidity beta is {held}. As in the paper, both vary much more with ξ when the boundary moves.
""")
    figure, axes = report.panels(1, 2)
    fixed = np.array([_betas_with_boundary_held(xi).value for xi in INTENSITIES])
    for panel, name, benchmark in zip(axes.flat, names, fixed.T, strict=True):
        moving = _along_intensity(name, betas=True)
        report.require(f"{name} varies more when the boundary moves", np.ptp(moving) > 2 * np.ptp(benchmark), True, 0)
        panel.plot(INTENSITIES, moving, label="boundary chosen by equity")
        panel.plot(INTENSITIES, benchmark, ":", label="boundary held")
        panel.set(title=name.replace("_", " ").capitalize(), xlabel="shock intensity ξ")
        panel.legend()
    report.figure(figure, "he_xiong_figure_5", "The betas of a new bond against the shock intensity")
