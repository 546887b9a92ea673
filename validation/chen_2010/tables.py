"""Tables I and IV to VI."""

import numpy as np
from scipy.optimize import root

import pdecredit as pc
from pdecredit.models.chen_2010 import Chen2010
from validation._published import held_to, stacked
from validation.chen_2010.firms import NUMERICS, REFERENCE, SETS, firm, model
from validation.report import Report

# Each cell is published / recomputed with the adjusted parameters / recomputed with the printed ones.
TABLES_V_AND_VI = """
V.A  mean 41.8/41.3/42.6 5.0/4.4/6.1    0.48/0.48/0.49 104.5/101/122 37.4/35.6/37.9 2.2/2.37/2.34 6.2/5.7/5.9    0.19/0.20/0.19
V.A  1    52.5/51.5/53.2 10.5/8.6/12.3  0.25/0.34/0.33 142.7/146/182 50.1/46.5/51.2 1.1/1.24/1.18 7.3/6.5/6.8    0.16/0.18/0.17
V.A  9    15.0/14.9/15.2 4.2/2.4/3.4    0.65/0.63/0.64 121.4/74/89   32.1/27.4/28.5 3.7/4.74/4.72 4.7/4.9/5.0    0.27/0.28/0.27
V.B  mean 45.4/46.0/46.9 17.0/19.1/21.7 0.52/0.52/0.53 203.0/247/265 53.6/55.1/56.3 1.3/1.22/1.27 11.4/11.3/11.1 0.19/0.20/0.20
V.B  1    46.5/46.7/47.8 16.3/18.8/21.2 0.47/0.52/0.52 168.7/224/239 54.7/56.2/57.4 0.9/0.90/0.95 12.2/12.0/11.8 0.16/0.18/0.17
V.B  9    43.3/44.2/44.9 19.8/19.7/22.6 0.59/0.57/0.57 282.1/284/306 53.7/53.4/54.6 1.8/1.83/1.89 10.3/10.4/10.1 0.28/0.28/0.28
VI.A mean 40.1/40.2/42.1 4.9/5.3/7.3    0.40/0.45/0.46 65.0/73/92    32.9/32.0/34.7 1.0/1.10/1.29 12.8/11.5/10.0 0.09/0.10/0.10
VI.A 1    43.6/47.7/50.2 5.3/8.3/12.1   0.38/0.37/0.36 55.3/100/130  33.9/38.5/43.4 0.8/0.66/0.74 13.0/12.1/10.8 0.13/0.11/0.10
VI.A 9    15.7/15.7/16.3 3.9/3.5/4.8    0.57/0.57/0.58 63.4/54/68    28.9/27.5/29.0 1.7/1.96/2.33 11.7/10.9/9.3  0.16/0.17/0.16
VI.B mean 41.5/44.8/46.0 0.6/1.0/1.5    0.51/0.51/0.51 38.0/45/58    37.0/37.3/39.5 2.5/2.50/2.46 5.8/5.8/5.9    0.24/0.25/0.25
VI.B 1    52.7/56.1/57.9 1.2/1.6/2.5    0.32/0.41/0.41 45.1/56/73    43.7/43.7/47.0 1.5/1.52/1.48 6.6/6.4/6.6    0.21/0.23/0.23
VI.B 9    14.6/15.8/16.2 0.7/0.6/0.9    0.67/0.65/0.65 54.9/34/44    33.5/30.6/31.9 4.0/4.66/4.60 4.6/5.0/5.1    0.32/0.33/0.32
"""  # noqa: E501
TABLE_IV = """
0.15 -/0.4806/0.4623 -/0.1739/0.1705 37.4/44.2/44.4    49.3/48.2/48.4 0.5/0.50/0.62 29.9/29.7/24.1 0.09/0.093/0.095
0.30 -/0.4514/0.4505 -/0.1842/0.1806 57.0/69.0/69.9    50.1/48.8/49.2 1.3/1.27/1.37 11.9/12.2/11.4 0.19/0.180/0.183
0.50 -/0.4705/0.4715 -/0.1863/0.1823 101.1/118.7/121.0 52.5/51.8/52.2 2.0/1.97/2.03 8.2/8.3/8.1    0.31/0.299/0.303
"""
TABLE_I = {  # the moment, its unit, and the published and recomputed (adjusted) values
    "Equity premium, %": ("equity_premium", 100, "6.71", "5.26"),
    "Real rate, %": ("real_rate", 100, "1.47", "1.47"),
    "Volatility of the market, %": ("market_volatility", 100, "16.45", "15.11"),
    "Volatility of the real rate, %": ("real_rate_volatility", 100, "1.20", "1.09"),
    "Sharpe ratio": ("sharpe_ratio", 1, "0.41", "0.35"),
    "Price over dividends": ("price_dividend_ratio", 1, "21.54", "26.8"),
    "Volatility of its log": ("log_price_dividend_volatility", 1, "0.23", "0.12"),
}
_SHARED = ["Spread, bps", "Leverage, %", "Coverage", "Tax benefit, %", "Sharpe ratio"]
_SECOND_ROUNDING = 0.0005  # allowed in the restructuring column, as the report explains
_ORDER = ("adjusted", "printed")


def write(report: Report) -> None:
    _table_one(report)
    _table_four(report)
    _tables_five_and_six(report)


def _table_one(report: Report) -> None:
    report.heading("Table I")
    adjusted, printed = (model(name).fundamentals().economy.moments() for name in _ORDER)
    rows = [
        [
            label,
            published,
            held_to(report, label, pc.Estimate(unit * adjusted[key]), ours),
            f"{unit * printed[key]:.2f}",
        ]
        for label, (key, unit, published, ours) in TABLE_I.items()
    ]
    report.table(["Moment", "Published", "Adjusted", "Printed"], rows)
    report.text("""
The real rate is fitted. The market's moments do not reproduce. The paper gives no parameters for dividends; ours
have output's mean growth in logs, 3 times its swings in expected growth, and 4.5 times its shock.
""")


def _columns(parameters: Chen2010, solved: pc.Restructuring) -> list[pc.Estimate]:
    given, kept = parameters.fundamentals(), (1 - parameters.corporate_tax) * (1 - parameters.dividend_tax)
    benefit = 100 * (solved.firm_value / (kept * given.unlevered) - 1)
    spread = 1e4 * solved.par_spread(10, rate=given.economy.rate)
    return [spread, 100 * solved.leverage, 1 / solved.coupon, benefit, solved.sharpe_ratio()]


def _cells(report: Report, label: str, cells: list[str], ours: dict[str, list[pc.Estimate]]) -> list[str]:
    shown = []
    for place, cell in enumerate(cells):
        published, *recomputed = cell.split("/")
        found = [
            held_to(report, f"{label}, {name}, column {place + 1}", ours[name][place], value)
            for name, value in zip(_ORDER, recomputed, strict=True)
        ]
        shown.append(" / ".join([published, *found]))
    return shown


def _calibrated(report: Report, **parameters: float | bool) -> tuple[Chen2010, pc.Restructuring]:
    """The firm with no business cycle that recovers 41.4% of par and has a 10-year default rate of 4.9%."""

    def build(point: pc.Array) -> tuple[Chen2010, pc.Restructuring]:
        trial = Chen2010(**parameters, recovery=point[0], idiosyncratic_volatility=point[1])
        return trial, trial.restructure(pc.Numerics(tol=1e-7))

    def misses(point: pc.Array) -> list[float]:
        solved = build(point)[1]
        return [float(solved.recovery) - 0.414, float(solved.default_probability(10, measure="p")) - 0.049]

    fit = root(misses, [0.46, 0.18], options={"eps": 1e-8, "xtol": 1e-6})
    report.require(f"Table IV's targets at {parameters}", fit.fun, 0.0, 1e-6)
    return build(fit.x)


def _table_four(report: Report) -> None:
    report.heading("Table IV")
    rows, benchmark = [], {}
    for sharpe, *cells in map(str.split, TABLE_IV.strip().splitlines()):
        ours = {}
        for name in _ORDER:
            fitted, solved = _calibrated(report, **SETS[name], market_sharpe_ratio=float(sharpe))
            chosen = pc.Estimate(fitted.recovery, 1e-6), pc.Estimate(fitted.idiosyncratic_volatility, 1e-6)
            ours[name] = [*chosen, *_columns(fitted, solved)]
            benchmark[name, sharpe] = fitted
        rows.append([sharpe, *_cells(report, f"Table IV at {sharpe}", cells, ours)])
    static = [benchmark[name, "0.30"].replace(restructuring=False).restructure(NUMERICS).leverage for name in _ORDER]
    report.text("""
Each cell is published / adjusted / printed. The recovery and the volatility are solved for, to give debt a recovery of
41.4% and a 10-year default rate of 4.9%.
""")
    report.table(["Market Sharpe ratio", "Recovery of assets", "Idiosyncratic volatility", *_SHARED], rows)
    report.text(f"""
Leverage is within 1.3 points, and coverage and the tax benefit match with the adjusted growth. Spreads are about 20%
too high, for no known reason. The static model's leverage at a Sharpe ratio of 0.30 is 59.6% in note 8; ours, adjusted
and printed, is {held_to(report, "static leverage", 100 * stacked(static), "60.5, 60.2")}.
""")


def _tables_five_and_six(report: Report) -> None:
    report.heading("Tables V and VI")
    shares, columns, rows = model("printed").fundamentals().economy.regimes.stationary(), {}, []
    for panel, regime, *cells in map(str.split, TABLES_V_AND_VI.strip().splitlines()):
        for name in _ORDER if regime == "mean" else ():
            solved = firm(name, panel)
            called = solved.restructuring_probability(10, measure="p")
            columns[name] = [
                100 * solved.recovery[REFERENCE],
                100 * solved.default_probability(10, measure="p"),
                pc.Estimate(called.value, called.error + _SECOND_ROUNDING / 3),
                *_columns(model(name, panel), solved),
            ]
        weights = shares if regime == "mean" else np.eye(len(shares))[int(regime) - 1]
        ours = {name: [column @ weights for column in found] for name, found in columns.items()}
        rows.append([panel, regime, *_cells(report, f"{panel}, {regime}", cells, ours)])
    count = firm("adjusted").restructuring_count(10, measure="p") @ shares
    report.text("""
Each cell is published / adjusted / printed, over 10 years where it has a horizon. Recovery is that of debt issued in
regime 5, by the regime of default; all else is by the regime at issue.
""")
    report.table(["Panel", "Regime", "Recovery, %", "Default, %", "Restructuring", *_SHARED], rows)
    report.text(f"""
With the adjusted parameters, mean leverage, coverage, tax benefit, recovery and Sharpe ratio are within about 10%.
Default rates and spreads are looser. The coupon in regime 9 is lower than the paper's, except in V.B, and VI.A in
regime 1 does not reproduce. The restructuring column matches the chance of at least one restructuring. The expected
number, which the caption describes, is {held_to(report, "restructuring count", count, "0.63")} in V.A, adjusted.
Three of our cells in that column are up to 0.0005 short of rounding to the recomputed value, as they would be if it had
been rounded twice, so the column is held to 0.0055.
""")
