"""The dynamics of debt: Tables A1, A2 and 10, eq. 11, and Figures 1, 5, 6 and 11."""

# ruff: noqa: RUF001  (the page uses the paper's Greek symbols)

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

import pdecredit as pc
from pdecredit.models import feldhutter_schaefer as paper
from validation.feldhutter_schaefer import printed
from validation.report import Report

YEARS = np.arange(1.0, 11.0)
TEXT = {"rate": 0.0468, "payout": 0.044}  # mu = 0.0996, as in Section 3.2
CAPTION = {"rate": 0.05, "payout": 0.05}  # mu = 0.1028, as under Figure 1 and Table 10
MODELS = {"BC": paper.BlackCox, "CDG": paper.CollinDufresneGoldstein, "SD": paper.StochasticDebt}
DATA = paper.DebtGrowthTable.published()


def write(report: Report) -> None:
    _leverage_volatility(report)
    _growth(report)
    _estimates(report)
    _correlations(report)
    _sharpe_ratios(report)


def _leverage_volatility(report: Report) -> None:
    report.heading("Figure 1: the volatility of leverage")
    report.text("""
The standard deviation of the change in log leverage over T years, in a long history, is σ_l √((1 − e^(−λT)) / λ). The
dots are a simulated million years, as in the paper. Both take σ_l and λ from the model's problem.
""")
    figure, axes = report.panels(1, 3)
    years = np.arange(1, 21)
    for panel, (label, model) in zip(axes[0], MODELS.items(), strict=True):
        firm = model()
        volatility, reversion = firm.problem().state.volatility, getattr(firm, "mean_reversion", 1e-12)
        exact = volatility * np.sqrt(-np.expm1(-reversion * years) / reversion)
        shocks = np.random.default_rng(0).standard_normal(10**6) * np.sqrt(-np.expm1(-2 * reversion) / 2 / reversion)
        history = lfilter([volatility], [1, -np.exp(-reversion)], shocks)
        simulated = [np.std(history[lag:] - history[:-lag]) for lag in years]
        report.require(f"Figure 1, {label}", simulated, exact, 0.015 * exact)
        report.require(f"omega, {label}", volatility / 0.24, 1.6409 if label == "SD" else 1.0, 1e-4)
        panel.plot(years, exact, "k", label="leverage")
        panel.plot(years, simulated, "k.")
        panel.plot(years, 0.24 * np.sqrt(years), "C3", linewidth=0.8, label="assets")
        panel.set(title=label, xlabel="horizon (years)", ylim=(0, 1.15))
    axes[0, 0].set(ylabel="standard deviation of the log change")
    axes[0, 0].legend(frameon=False)
    report.figure(figure, "feldhutter_schaefer_1", "Figure 1: shocks to debt make leverage more volatile than assets")


def _growth(report: Report) -> None:
    report.heading("Tables A1 and A2, Figures 5 and 6: the growth of debt")

    def growth(label: str, assets: dict[str, float]) -> pc.Array:
        return paper.expected_debt_growth(MODELS[label](**assets), YEARS, DATA.leverage)

    def gap(label: str) -> pc.Array:
        return paper.debt_growth_gap(MODELS[label](), YEARS)

    reverting = [printed.A1_CDG, printed.A1_SD]
    cases = [  # each with its recomputed largest gap, and the number of cells that do not round to the printed ones
        ("A1, BC", growth("BC", TEXT)[0] - printed.A1_BC, None),
        (
            "A1, CDG and SD, with the text's μ = 0.0996 and δ = 0.044",
            np.subtract([growth("CDG", TEXT), growth("SD", TEXT)], reverting),
            (0.021, 54),
        ),
        (
            "A1, CDG and SD, with Table 10's μ = 0.1028 and δ = 0.05",
            np.subtract([growth("CDG", CAPTION), growth("SD", CAPTION)], reverting),
            (0.0059, 5),
        ),
        ("A2, CDG and SD", np.subtract([gap("CDG"), gap("SD")], [printed.A2_CDG, printed.A2_SD]), None),
    ]
    rows = []
    for label, gaps, recomputed in cases:
        largest, missed = np.abs(gaps).max(), int((np.abs(gaps) > 0.005 + 1e-9).sum())
        report.require(
            f"Table {label}", [largest, missed], recomputed or (0, 0), [5e-4 if recomputed else 0.005 + 1e-9, 0]
        )
        rows.append([label, f"{largest:.4f}", f"{missed} of {gaps.size}"])
    report.table(["Table", "Largest gap", "Cells that do not round to the printed ones"], rows)
    report.text(
        "Table A1 is not reproduced with the asset parameters that the text gives, and nearly is with Table 10's."
    )
    rows = []
    for band, leverage in enumerate(np.asarray(DATA.leverage)):
        for label, table in zip(("CDG", "SD"), reverting, strict=True):
            pairs = zip(growth(label, CAPTION)[band], table[band], strict=True)
            rows.append(
                [f"A1, {label}, L = {leverage}", *[f"{ours:z.3f} ({theirs:z.2f})" for ours, theirs in pairs][::3]]
            )
    for label, row in (("CDG", printed.A2_CDG), ("SD", printed.A2_SD)):
        rows.append(
            [
                f"A2, {label}",
                *[f"{ours:z.3f} ({theirs:z.2f})" for ours, theirs in zip(gap(label), row, strict=True)][::3],
            ]
        )
    report.table(["Ours, with Table 10's μ and δ (printed)", "1 year", "4 years", "7 years", "10 years"], rows)
    for number, data, caption in (
        (5, DATA.growth, "Figure 5: the average growth of log debt"),
        (6, DATA.gap, "Figure 6: the growth of log debt after high less that after low three-year returns"),
    ):
        figure, axes = report.panels(2, 3)
        for band, (panel, observed) in enumerate(zip(axes.flat, np.asarray(data), strict=False)):
            panel.plot(YEARS, observed, "ko", markersize=4, label="Data")
            panel.axhline(0, color="grey", linestyle=":", label="BC-0G")
            for label, style in zip(MODELS, ("-.", "--", "-"), strict=True):
                panel.plot(YEARS, growth(label, TEXT)[band] if number == 5 else gap(label), style, label=label)
            panel.set(title=f"Leverage {0.2 * band:.1f} to {0.2 * band + 0.2:.1f}", xlabel="horizon (years)")
        axes[1, 2].axis("off")
        axes[1, 2].legend(*axes[0, 0].get_legend_handles_labels(), frameon=False, loc="center")
        report.figure(figure, f"feldhutter_schaefer_{number}", caption)


def _estimates(report: Report) -> None:
    report.heading("Eq. 11: the debt parameters from the printed Tables 1 and 2")
    # The published value, and ours recomputed with the unprinted standard errors at 0.004 and at 0.0015.
    expected = {
        ("BC", "γ"): (0.0430, 0.0414, 0.0435),
        ("CDG", "λ"): (0.1732, 0.1752, 0.1749),
        ("CDG", "ν"): (-1.0007, -0.932, -0.9969),
        ("SD", "λ"): (0.1814, 0.1832, 0.1788),
        ("SD", "ν"): (-1.0046, -0.942, -1.0030),
        ("SD", "σ_k ρ"): (-0.0505, -0.0501, -0.0480),
    }
    columns = []
    for smallest in (0.004, 0.0015):
        table = paper.DebtGrowthTable.published(smallest)
        found = [
            value
            for model in MODELS.values()
            for value in paper.fit_debt_dynamics(model(**TEXT), table).parameters.values()
        ]
        columns.append([*found[:5], found[5] * found[6]])
    rows = []
    for ((model, name), (published, *recomputed)), *ours in zip(expected.items(), *columns, strict=True):
        report.require(f"eq. 11, {model} {name}", ours, recomputed, [5e-4 if name == "ν" else 1e-4, 1e-4])
        rows.append([model, name, f"{published:.4f}", *(f"{value:.4f}" for value in ours)])
    report.table(["Model", "Parameter", "Published", "Ours", "Ours, with 0.0015"], rows)
    report.text("""
Table 1 prints three standard errors as 0.00, and the estimator takes them to be 0.004. The target ν is not reproduced,
and depends on those three: the last column uses 0.0015 instead, to show by how much. The printed tables cannot fix the
published digits.
""")


def _correlations(report: Report) -> None:
    report.heading("Table 10: the correlation of debt and assets")
    years, data = YEARS[:3], np.array([-0.034, -0.024, 0.010])

    def exact(correlation: float) -> pc.Array:
        return paper.debt_asset_correlation(paper.StochasticDebt(debt_correlation=correlation), years)

    def as_printed(correlation: float) -> pc.Array:
        ratio, decayed = 0.24 / 0.2706, -np.expm1(-0.1814 * np.array([years, 2 * years])) / 0.1814
        return ((correlation - ratio) * decayed[0] + ratio * years) / np.sqrt(years * decayed[1] / 2)

    rows = [["Published", "-0.104", "-0.016", "0.075", "-0.1878"]]
    for label, formula, recomputed in (
        ("Eq. 58 as printed", as_printed, (-0.1038, -0.0161, 0.0754, -0.1877)),
        ("Ours", exact, (-0.1049, -0.0163, 0.0755, -0.1865)),
    ):
        best = minimize_scalar(
            lambda rho, f=formula: np.sum((f(rho) - data) ** 2), bounds=(-0.9, 0.9), options={"xatol": 1e-8}
        )
        found = [*formula(-0.1868), best.x]
        report.require(f"Table 10, {label}", found, recomputed, 1e-4)
        rows.append([label, *(f"{value:.4f}" for value in found)])
    report.table(["", "1 year", "2 years", "3 years", "ρ fitted to the data row"], rows)
    report.text("Eq. 57 leaves out the response of debt to the assets, which ours includes.")


def _sharpe_ratios(report: Report) -> None:
    report.heading("Figure 11: the bond's Sharpe ratio")
    residual = np.linspace(-0.85, 0.85, 35)
    ratios = paper.bond_sharpe_ratio(
        paper.StochasticDebt(), market_sharpe_ratio=0.44, asset_correlation=0.5, residual_correlation=residual
    )
    # Eq. 60, which works from the correlation of the whole shock to debt with the market.
    debt_correlation = -0.1868 * 0.5 + np.sqrt(1 - 0.1868**2) * residual
    report.require("Figure 11", ratios, 0.44 * (0.5 - 1.1275 * debt_correlation) / 1.6409, 1e-4)
    equal = np.interp(-0.22, -ratios, residual)
    report.text(
        f"The bond's Sharpe ratio equals the assets' 0.22, as the models assume, at a correlation of {equal:.3f}."
    )
    figure, axes = report.panels()
    axes[0, 0].plot(residual, ratios, label="bond")
    axes[0, 0].axhline(0.22, color="C1", linestyle="--", label="assets")
    axes[0, 0].set(xlabel="correlation of the market with debt's own shock", ylabel="Sharpe ratio")
    axes[0, 0].legend(frameon=False)
    report.figure(figure, "feldhutter_schaefer_11", "Figure 11: the Sharpe ratios of the bond and the assets")
