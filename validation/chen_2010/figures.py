"""Figures 3 to 6, under both sets of parameters."""

from typing import Any

import numpy as np

import pdecredit as pc
from validation._published import held_to
from validation.chen_2010.firms import REFERENCE, SETS, firm, model
from validation.report import Report

_REGIMES = np.arange(1, 10)
_RECESSION = 6  # regimes 7 to 9, from 0
_COUNT = 1000


def write(report: Report) -> None:
    report.heading("Figures 3 to 6")
    report.text("Growth is high in regimes 1 to 3 and negative in 7 to 9. Volatility rises within each three.")
    _figure_three(report)
    _figure_four(report)
    _figure_five(report)
    _figure_six(report)


def _bars(report: Report, rows: int, panels: dict[str, dict[str, Any]], name: str, caption: str) -> None:
    figure, grid = report.panels(rows, len(panels["printed"]) // rows)
    for axes, title in zip(grid.flat, panels["printed"], strict=True):
        for shift, (label, found) in zip((-0.2, 0.2), panels.items(), strict=True):
            axes.bar(_REGIMES + shift, np.asarray(found[title]), 0.4, label=label)
        axes.set(title=title, xlabel="regime", xticks=_REGIMES)
    grid.flat[0].legend(frameon=False)
    report.figure(figure, name, caption)


def _figure_three(report: Report) -> None:
    panels = {}
    for name in SETS:
        given = model(name).fundamentals()
        panels[name] = {
            "Long-run share": given.economy.regimes.stationary(),
            "Real rate, %": 100 * given.economy.real_rate,
            "Jump premium from regime 5": given.economy.jump_premium[REFERENCE],
            "Recovery of assets": given.recovery,
        }
    premiums = pc.Estimate([panels[name]["Jump premium from regime 5"][-1] for name in SETS])
    held_to(report, "jump premium from 5 to 9", premiums, "2.46, 2.52")
    _bars(report, 2, panels, "chen-figure-3", "Figure 3: the chain, its prices and the recovery rule")


def _figure_four(report: Report) -> None:
    panels = {}
    for name in SETS:
        solved, given = firm(name), model(name).fundamentals()
        boundary = solved.default_boundary[REFERENCE]
        loss = (solved.firm_value - given.recovery * given.unlevered) * boundary / solved.firm_value[REFERENCE]
        panels[name] = {
            "Coupon at issue": solved.coupon,
            "Leverage at issue": solved.leverage,
            "Default boundary": boundary,
            "Restructuring boundary": solved.restructuring_boundary[REFERENCE],
            "Assets at default": boundary * given.unlevered / given.unlevered[REFERENCE],
            "Default loss, %": 100 * loss,
        }
    _bars(report, 2, panels, "chen-figure-4", "Figure 4: the policy; the last four panels are for an issue in regime 5")
    losses = panels["adjusted"]["Default loss, %"]
    mean = held_to(report, "mean default loss", losses @ given.economy.regimes.stationary(), "2.1")
    report.text(f"""
With the adjusted parameters, default costs {mean}% of the firm's first value on average (published: 2.3%), and
{held_to(report, "default loss in regime 9", losses[-1], "10.7")}% in regime 9 (10%). It costs under 1.7% in
{np.count_nonzero(losses.value < 1.7)} regimes (6).
""")


def _figure_five(report: Report) -> None:
    panels: dict[str, dict[str, Any]] = {name: {} for name in SETS}
    for name in SETS:
        for title, panel in (("Benchmark firm", "V.A"), ("Firm closer to the market", "VI.B")):
            split = firm(name, panel).default_probability_by_regime(10, measure="p").value[REFERENCE]
            panels[name][title] = split / split.sum()
        first, second = (shares[_RECESSION:].sum() for shares in panels[name].values())
        report.require(f"Figure 5, {name}: defaults of the second firm fall more in recessions", second > first, 1, 0)
    _bars(report, 1, panels, "chen-figure-5", "Figure 5: the regime of a default within 10 years of regime 5")


def _figure_six(report: Report) -> None:
    figure, grid = report.panels(3, 2)
    rows = []
    for column, name in zip(grid.T, SETS, strict=True):
        correlation = model(name).fundamentals().correlation
        cohort = pc.simulate_cohort(firm(name), count=_COUNT, correlation=correlation, regime=REFERENCE, seed=1)
        debt, value = (
            (cohort.values(function) * cohort.scale).sum(axis=1)
            for function in (lambda s: s.debt, lambda s: s.debt + s.equity)
        )
        series = {
            "aggregate leverage, %": 100 * debt / value,
            "defaults a month, %": 100 * cohort.defaults / _COUNT,
            "issues at a call a month, %": 100 * cohort.restructurings / _COUNT,
        }
        slump = cohort.regime >= _RECESSION
        for axes, (title, values) in zip(column, series.items(), strict=True):
            axes.fill_between(cohort.years, 0, 1, where=slump, color="0.88", transform=axes.get_xaxis_transform())
            axes.plot(cohort.years, values, linewidth=0.7)
            axes.set(title=f"{name}: {title}", xlabel="years")
            inside, outside = values[slump].mean(), values[~slump].mean()
            report.require(f"Figure 6, {name}: {title} over the cycle", inside > outside, "issues" not in title, 0)
            rows.append([name, title, f"{inside:.2f}", f"{outside:.2f}", f"{values.max():.1f}"])
    report.figure(figure, "chen-figure-6", "Figure 6: 1,000 firms over 200 years; recessions are shaded")
    report.text("""
Leverage is countercyclical although its target is not. Defaults come in waves as a recession starts, and issues as
growth improves. This is one simulated history, so it can match the paper's only in kind.
""")
    report.table(["Parameters", "Series", "Mean in recessions", "Mean otherwise", "Highest"], rows)
