"""Figures 1 to 8. The paper prints no numbers behind them, so the comparison is with its text."""

import numpy as np

from validation.manuelli_sanchez.economy import COUPONS, CURVE_TOL, MEDIAN, best, solved, unlevered

YEARS = "expected maturity (years)"


def _compare(report, rows):
    """Rows of: the quantity, the paper's words, ours, the recomputed value and its tolerance."""
    for label, _, ours, recomputed, tolerance in rows:
        report.require(label, ours, recomputed, tolerance)

    def listed(values):
        return ", ".join(f"{value:.3g}" for value in np.ravel(values))

    table = [[label, paper, listed(ours), listed(recomputed)] for label, paper, ours, recomputed, _ in rows]
    report.table(["", "Published", "Ours", "Recomputed"], table)


def given_maturity(report):
    report.heading("Figures 1 and 2: a given maturity")
    maturities = np.geomspace(1 / 12, 10, 36).clip(1 / 12, 10)
    figure, axes = report.panels(2, 2)
    for label, changes, panels in [
        ("base case", {}, [0, 1]),
        ("C = 0.01", {"refinancing_cost": 0.01}, [0]),
        ("C = 0.001", {"refinancing_cost": 0.001}, [0]),
        ("volatility 0.25", {"volatility": 0.25}, [1]),
    ]:
        found = [solved(**changes).choice(MEDIAN, maturity=maturity) for maturity in maturities]
        equity, face, spread = (
            [float(each[name]) for each in found] for name in ("equity", "principal", "yield_spread")
        )
        for panel in panels:
            (line,) = axes[0, panel].plot(maturities, equity, label=label)
            axes[0, panel].plot(best("maturity", **changes), best("equity", **changes), "o", color=line.get_color())
        if 1 in panels:
            axes[1, 0].plot(maturities, face, label=label)
            axes[1, 1].plot(maturities, 1e4 * np.array(spread), label=label)
        if not changes:
            faces, spreads = [face[0], face[-1]], [1e4 * spread[0], 1e4 * spread[-1]]
    for panel, title in zip(axes.flat, ["equity M", "equity M", "face value", "spread (basis points)"], strict=True):
        panel.set(title=title, xlabel=YEARS)
        panel.legend(frameon=False)
    report.figure(figure, "manuelli_sanchez_1_2", "The median firm's equity and bond at each maturity of today's issue")
    volatile = solved(volatility=0.25).choice(MEDIAN)
    _compare(
        report,
        [
            ("Best maturity", "close to 5", best("maturity"), 4.794, 0.02),
            ("At C = 0.01", "under 3: a near miss", best("maturity", refinancing_cost=0.01), 3.13, 0.02),
            ("At C = 0.001", "under 1 as C nears 0", best("maturity", refinancing_cost=0.001), 1.65, 0.02),
            ("At volatility 0.25", "just over 3.5", volatile["maturity"], 3.65, 0.02),
            ("Its spread (basis points)", "higher", 1e4 * volatile["yield_spread"], 11.0, 0.15),
            ("Face at 1 month and 10 years", "rises", faces, [1.74, 2.63], 0.01),
            ("Spread at 1 month and 10 years", "rises", np.round(spreads, 1) + 0.0, [0, 18], 0.6),
        ],
    )
    free = solved(refinancing_cost=0.0)
    found = free.choice(MEDIAN)
    report.require("M at C = 0", found["equity"], 10.555, 5e-4)
    report.text(
        f"At C = 0 our best maturity is {found['maturity']:.3f} years, the shortest allowed, in line with the paper's "
        "conjecture in Appendix F. The recomputed value is 0.40 years, which by our solution gives "
        f"{found['equity'] - free.choice(MEDIAN, maturity=0.4)['equity']:.0e} less equity: about the accuracy of that "
        "recomputation."
    )


def earnings(report):
    report.heading("Figure 3: earnings")
    lowest = float(solved().threshold)
    x = lowest + np.concatenate(
        [np.geomspace(1e-5, 0.01, 12), np.linspace(0.012, 0.1, 45), np.linspace(0.11, 1.15, 40)]
    )
    found = {name: estimate.value for name, estimate in solved(CURVE_TOL).choice(x).items()}
    figure, axes = report.panels(2, 2)
    axes[0, 1].semilogy(unlevered(x), 1e4 * found["strategic_spread"], "C1", label="without illiquidity risk")
    curves = [found["maturity"], 1e4 * found["yield_spread"], found["principal"], found["principal"] / found["equity"]]
    titles = [YEARS, "spread (basis points)", "face value", "debt to equity"]
    for panel, title, curve in zip(axes.flat, titles, curves, strict=True):
        panel.plot(unlevered(x), curve, "C0.-", markersize=2, label="the bond")
        panel.set(title=title, xlabel="unlevered value V*")
    axes[0, 1].set_ylim(1, 5000)
    axes[0, 1].legend(frameon=False)
    report.figure(figure, "manuelli_sanchez_3", "The best bond as earnings rise from the threshold")
    drop = np.diff(found["maturity"]).argmin()
    report.text(
        f"There are two branches of bonds, and the paper describes only where the first begins. From the threshold to "
        f"x = {x[drop]:.3f} the firm issues a face of about {found['principal'][drop]:.1f}, which it could not "
        f"refinance at today's earnings, and maturity rises to {found['maturity'][drop]:.1f} years. It then drops to a "
        "short bond that can be refinanced. The steady rise that the paper describes starts there."
    )
    near, limit = solved().choice(0.2132), solved().choice(float(solved().threshold))
    _compare(
        report,
        [
            ("Earnings at the switch of branch", "not mentioned", (x[drop] + x[drop + 1]) / 2, 0.2788, 0.002),
            ("Maturity at the threshold", "3", limit["maturity"], 3.19, 0.02),
            ("Spread there", "a yield over 30%", limit["yield_spread"], 0.283, 0.002),
            ("Debt to equity at x = 0.2132", "3.3", near["principal"] / near["equity"], 3.31, 0.02),
            (
                "Maturity at x = 0.288, 0.5, 1, 1.35",
                "1 to 9",
                best("maturity", [0.288, 0.5, 1, 1.35], tol=CURVE_TOL),
                [1, 3.6, 7.3, 9.1],
                0.1,
            ),
        ],
    )


def technology(report):
    report.heading("Figures 4 and 5: technology")
    figure, axes = report.panels(2, 2)
    rows = []
    for panel, (name, paper, values, recomputed) in zip(
        axes.flat,
        [
            ("growth", "rises", [-0.01, 0.0, 0.01], [3.59, 4.80, 6.85]),
            ("volatility", "falls", [0.15, 0.2, 0.25], [7.21, 4.80, 3.66]),
            ("switch_rate", "falls", [0.25, 0.5, 1.0, 1.25, 2.0, 5.0], [2.97, 4.14, 4.79, 4.93, 4.65, 3.73]),
            ("recovery", "rises", [0.2, 0.4, 0.6], [4.36, 4.80, 5.51]),
        ],
        strict=True,
    ):
        ours = [best("maturity", **{name: value}) for value in values]
        panel.plot(values, ours, "o-")
        panel.locator_params(axis="x", nbins=5)
        panel.set(title=YEARS, xlabel=name.replace("_", " "))
        rows.append((f"Maturity at `{name}` {', '.join(f'{v:g}' for v in values)}", paper, ours, recomputed, 0.03))
    report.figure(figure, "manuelli_sanchez_4_5", "The median firm's best maturity as each parameter changes")
    _compare(report, rows)
    report.text("Maturity falls with the switch rate only above about 1.25. At the calibrated rate of 1 it rises.")


def leverage(report):
    report.heading("Figure 6: leverage")
    debts = np.array([1.0, 1.68, 2.3, 3.0, 3.6, 4.0, 4.5, 4.9])
    found = [solved(CURVE_TOL, debt_due=debt).choice(MEDIAN) for debt in debts]
    figure, axes = report.panels(1, 3)
    for panel, name, title in zip(
        axes.flat, ("maturity", "yield_spread", "principal"), (YEARS, "spread", "face value"), strict=True
    ):
        panel.plot(debts / unlevered(MEDIAN), [float(each[name]) for each in found], "o-")
        panel.set(title=title, xlabel="debt due / V*")
    report.figure(figure, "manuelli_sanchez_6", "The median firm's best bond as the debt due rises")
    maturities = [float(found[place]["maturity"]) for place in (0, 1, 3, 5, 6)]
    limit = (solved().borrowing_limit(MEDIAN) - 0.05) / unlevered(MEDIAN)
    _compare(
        report,
        [
            ("Maturity at K = 1, 1.68, 3, 4, 4.5", "falls", maturities, [8.8, 4.8, 2.4, 0.17, 7.0], 0.06),
            ("The most K / V* that is refinanced", "about 0.4", limit, 0.422, 0.001),
        ],
    )
    report.text("Maturity falls as published until the firm moves to the second branch of bonds, past K = 4.")


def limits(report):
    report.heading("Figure 7: the borrowing limit")
    values = np.linspace(4.1, 7.5, 8)
    figure, axes = report.panels()
    rows = []
    for label, paper, changes, recomputed in [
        ("Base case", "flat, well under 1", {}, 0.4261),
        ("Recovery 0.6", "higher", {"recovery": 0.6}, 0.462),
        ("Volatility 0.25", "lower", {"volatility": 0.25}, 0.400),
    ]:
        share = solved(**changes).borrowing_limit(values / unlevered(1.0)).value / values
        axes[0, 0].plot(values, share, label=label)
        rows.append((f"{label}: limit / V* at V* = 4.1, 7.5", paper, share[[0, -1]], [recomputed] * 2, 6e-4))
    axes[0, 0].set(title="borrowing limit / V*", xlabel="unlevered value V*", ylim=(0.36, 0.54))
    axes[0, 0].legend(frameon=False)
    report.figure(figure, "manuelli_sanchez_7", "The most that a bond can raise, before the refinancing cost")
    _compare(report, rows)


def coupons(report):
    report.heading("Figure 8: coupons")
    menu, x = (0.0, 0.035, 0.07, 0.1), np.array([0.5, 0.6, 0.75, 0.8, 1.4, 1.8])
    solution = solved(**COUPONS | {"coupons": menu})
    equity = {
        (maturity, coupon): solution.choice(x, maturity=maturity, coupon=coupon)["equity"].value
        for maturity in range(1, 6)
        for coupon in menu
    }
    figure, axes = report.panels(2, 3)
    for place, panel in enumerate(axes.flat):
        for maturity in range(1, 6):
            panel.plot(menu, [equity[maturity, coupon][place] for coupon in menu], ".-", label=f"{maturity}-year")
        panel.set(title=f"equity M at x = {x[place]:g}", xlabel="coupon")
    axes[0, 0].legend(frameon=False, fontsize="small")
    report.figure(figure, "manuelli_sanchez_8", "Equity for each coupon and maturity of today's issue")
    found, low = solution.choice(x), solution.choice([0.35, 0.5, 0.6, 0.75, 0.9])
    gain = equity[2, 0.1][2] - equity[2, 0.0][2]
    lost = found["equity"].value[3:] - [equity[4, 0.07][3], equity[1, 0.1][4], equity[2, 0.0][5]]
    _compare(
        report,
        [
            ("Best coupon at x = 0.35, 0.5, 0.6, 0.75, 0.9", "0.1 up to 0.75", low["coupon"], [0.1] * 5, 0.0),
            ("Best maturity there", "falls, then is 5 at 0.75", low["maturity"], [5.0, 4.2, 4.1, 4.6, 5.0], 0.06),
            ("Gain from a coupon of 0.1 at x = 0.75, 2 years", "negative", gain, 0.0098, 2e-4),
            ("Best coupon at x = 0.8, 1.4, 1.8", "0.07, 0.1, 0", found["coupon"][3:], [0.1] * 3, 0.0),
            ("Best maturity there", "4, 1, 2", found["maturity"][3:], [4.8, 5, 5], 0.06),
            ("What the published bonds lose", "0", lost, [0.004, 0.019, 0.010], 6e-4),
        ],
    )
    report.text(
        "The published choices from x = 0.75 up do not reproduce: here the highest coupon is always best. The gains at "
        "stake are under a thousandth of equity, so a grid of face values could account for the difference."
    )
