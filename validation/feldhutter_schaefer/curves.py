"""Default curves against closed forms and simulation, and Figure 12."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

import pdecredit as pc
from pdecredit import closed_form
from pdecredit.models import model_class
from validation._published import run
from validation.feldhutter_schaefer.simulation import Firm, default_probability
from validation.report import Report

HORIZONS = [0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30]
LEVERAGES = [0.1, 0.3, 0.5, 0.7, 0.9]
ONE_STATE = {
    "BC-0G": ("black-cox", {"debt_growth": 0.0, "default_ratio": 0.8614}),
    "BC": ("black-cox", {}),
    "CDG": ("collin-dufresne-goldstein", {}),
    "SD": ("stochastic-debt", {}),
}
TABLE_9_SVJ = {
    "variance_reversion": 3.925,
    "long_run_variance": 0.022,
    "variance_volatility": 0.062,
    "variance_correlation": -0.23,
    "jump_mean": -0.827,
    "jump_volatility": 0.064,
    "mean_reversion": 0.0,
    "debt_volatility": 0.0,
    "debt_correlation": 0.0,
}


def _figure_12(mean: float, **parameters: float) -> dict[str, float]:
    """The caption's values are the risk-neutral means of log leverage before jumps, not the targets of debt."""
    return {"sharpe_ratio": 0.0, "bond_recovery": 0.3338, "target": mean - 0.24**2 / 2 / 0.1814, **parameters}


DIFFUSION = _figure_12(-0.6593)
JUMPS = _figure_12(
    -2.0017,
    default_ratio=0.675,
    debt_volatility=0.1353,
    debt_jump_rate=1.0,
    debt_jump_mean=0.2435,
    debt_jump_volatility=0.088,
)


def write(report: Report) -> None:
    _closed_forms(report)
    _simulation(report)
    _jumps_in_debt(report)


def _closed_forms(report: Report) -> None:
    report.heading("Default curves against independent solutions")
    report.text("""
Each row covers 11 horizons from 0.5 to 30 years at five leverages from 0.1 to 0.9. Black-Cox is compared with eq. 35,
and the mean-reverting models with the Ornstein-Uhlenbeck first passage of `pdecredit.closed_form`. The last row is the
two-state solver with no jumps and a variance that starts at its long-run level and has no shocks, which makes it SD.
""")
    rows = []
    for label, (model, parameters) in ONE_STATE.items():
        result = run(model, tol=1e-8, at=LEVERAGES, horizons=HORIZONS, **parameters)
        formula = closed_form.black_cox_values if model == "black-cox" else closed_form.stochastic_debt_values
        given = {name: value for name, value in result.parameters.items() if value is not None and "jump" not in name}
        exact = formula(**given, at=LEVERAGES, horizons=HORIZONS)
        names = ["default_probability_p", "default_probability_q", "credit_spread"]
        rows.append([label, "1e-8", *_compared(report, label, result, exact, names, 1e-9)])
    debt = {"rate": 0.05, "payout": 0.05, "default_ratio": 0.85, "mean_reversion": 0.249, "target": -1.557}
    debt |= {"debt_volatility": 0.23, "debt_correlation": -0.116}
    result = run("svj", tol=1e-6, at=LEVERAGES, horizons=HORIZONS, variance_volatility=0, jump_rate=0, **debt)
    exact = closed_form.stochastic_debt_values(
        **debt, volatility=0.023**0.5, sharpe_ratio=0, at=LEVERAGES, horizons=HORIZONS
    )
    rows.append(["SVJ-SD reduced to SD", "1e-6", *_compared(report, "SVJ-SD", result, exact, names[1:], 1e-9)])
    report.table(["Model", "`tol`", "Largest error", "Largest estimate"], rows)


def _compared(report: Report, label: str, result: pc.Result, exact: Any, names: list[str], slack: float) -> list[str]:
    """`slack` is the independent solution's own error."""
    gaps = [
        report.require(f"{label} {name}", result[name].value, getattr(exact, name), 3 * result[name].error + slack)
        for name in names
    ]
    return [f"{max(gaps):.0e}", f"{max(result[name].error.max() for name in names):.0e}"]


def _simulation(report: Report) -> None:
    report.heading("Jumps and stochastic volatility against simulation")
    report.text("""
Risk-neutral default probabilities, in percent. The simulation follows assets, variance and debt separately, on 200,000
paths in 48 steps a year, with a Brownian-bridge correction for crossings between steps. Ours must lie within four
standard errors of it. The last column is the paper's method (footnote 18): monthly steps and no correction, here on as
many paths. It misses the crossings between month ends.
""")
    variance = {"variance": 0.0324, "leverage": 0.6}
    cases = {
        "SD with jumps in debt (Figure 12), L = 0.7": ("stochastic-debt", JUMPS | {"leverage": 0.7}),
        "SVJ (Table 9), L = 0.6": ("svj", variance | TABLE_9_SVJ),
        "SVJ-SD (Table 9), L = 0.6": ("svj", variance),
        "SVJ-SD with strong correlations, L = 0.6": (
            "svj",
            variance
            | {
                "variance_correlation": -0.7,
                "debt_correlation": 0.5,
                "variance_reversion": 1.5,
                "jump_rate": 0.3,
                "jump_mean": -0.15,
            },
        ),
    }
    rows, horizons = [], [1, 5]
    for label, (model, parameters) in cases.items():
        given = model_class(model)(**parameters).parameters()
        given.setdefault("variance", given.get("volatility", 0.0) ** 2)
        firm = Firm(**{name: given[name] for name in Firm._fields if name in given})
        ours = run(model, tol=1e-5, horizons=horizons, **parameters)["default_probability_q"].value[0]
        simulated, error = default_probability(firm, horizons, paths=200_000, steps_a_year=48)
        monthly, _ = default_probability(firm, horizons, paths=200_000, steps_a_year=12, bridge=False)
        report.require(f"{label} against simulation", ours, simulated, 4 * error)
        rows += [
            [
                label * (place == 0),
                years,
                f"{100 * ours[place]:.3f}",
                f"{100 * simulated[place]:.3f} ± {100 * error[place]:.3f}",
                f"{100 * monthly[place]:.3f}",
            ]
            for place, years in enumerate(horizons)
        ]
    report.table(["Case", "Years", "Ours", "Simulated", "Monthly steps"], rows)


def _spread(parameters: dict[str, float], at: Any = 0.5) -> pc.Array:
    return 1e4 * run("stochastic-debt", tol=1e-8, at=at, horizons=1.5, **parameters)["credit_spread"].value[:, 0]


def _jumps_in_debt(report: Report) -> None:
    report.heading("Figure 12: jumps in debt")
    plain, jumping = float(_spread(DIFFUSION)[0]), float(_spread(JUMPS)[0])
    equal = brentq(lambda ratio: _spread(JUMPS | {"default_ratio": ratio})[0] - plain, 0.66, 0.7, xtol=1e-6)
    report.require("Figure 12 spreads", [plain, jumping], [103.45, 100.83], 0.01)
    report.require("Figure 12 boundary", equal, 0.6785, 1e-4)
    report.text(f"""
The paper sets d = 0.675 in the jump model so that both 18-month spreads are equal at a leverage of 0.5. Ours are
{plain:.2f} without jumps and {jumping:.2f} with them, and are equal at d = {equal:.4f}. The cause of the gap is
not known; the figure may come from a simulation that watches the boundary only at discrete times. The caption's -0.6593
and -2.0017 are read as long-run means of log leverage before jumps, as in eqs. 29 and 38.
""")
    levels = np.linspace(0.25, 0.95, 29)
    figure, axes = report.panels()
    for label, parameters in (("Diffusion", DIFFUSION), ("Diffusion and jumps", JUMPS)):
        axes[0, 0].semilogy(levels, _spread(parameters, levels), label=label)
    axes[0, 0].set(xlabel="leverage", ylabel="18-month spread (basis points)")
    axes[0, 0].legend(frameon=False)
    report.figure(figure, "feldhutter_schaefer_12", "Figure 12: jumps raise safe firms' spreads and lower risky firms'")
