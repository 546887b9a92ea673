"""The base case, Table 2, and the other readings of the paper."""

import numpy as np

from validation.manuelli_sanchez.economy import MEDIAN, best, solved, unlevered

STATES = [0.22, 0.25, 0.3, 0.4, MEDIAN, 1.3]
RECOMPUTED = {  # name: values, tolerance, format, unit
    "equity": ([1.45785, 2.26600, 3.56106, 5.77724, 10.48481, 23.02384], 3e-4, ".5f", 1),
    "maturity": ([4.639, 7.402, 2.049, 2.926, 4.794, 8.839], 0.02, ".3f", 1),
    "principal": ([3.3986, 3.4190, 2.0004, 1.9940, 2.1482, 2.4984], 0.003, ".4f", 1),
    "yield_spread": ([1579.2, 819.1, 262.8, 21.6, 4.25, 2.50], [1, 1, 1, 0.2, 0.05, 0.05], ".2f", 1e4),
}


def base_case(report):
    report.heading("The base case")
    report.text(
        "At `tol = 1e-4`, each above the value recomputed by an independent method. Spreads are in basis points."
    )
    rows = []
    for name, (recomputed, tolerance, style, unit) in RECOMPUTED.items():
        ours = unit * best(name, STATES)
        report.require(f"base case: {name}", ours, recomputed, np.array(tolerance))
        rows += [[f"`{name}`", *(format(value, style) for value in ours)], ["recomputed", *recomputed]]
    report.table(["x", *STATES], rows)


def table_2(report):
    report.heading("Table 2")
    report.text(
        "The paper does not print the median firm's x. The value 0.6425 is fitted to the first row, so only the others "
        'are tests. "Debt" is the new face value.'
    )
    face, maturity = best("principal"), best("maturity")
    rows = [
        ("Debt to equity", 0.205, 0.2049, face / best("equity")),
        ("Debt to assets", 0.176, 0.1755, face / unlevered(MEDIAN)),
        ("Share of debt under 3 years", 0.465, 0.4652, -np.expm1(-3 / maturity)),
        ("Share of debt under 5 years", 0.647, 0.6476, -np.expm1(-5 / maturity)),
    ]
    for label, _, recomputed, ours in rows:
        report.require(f"Table 2: {label}", ours, recomputed, 5e-4)
    report.table(["", "Published", "Ours"], [[label, paper, f"{ours:.4f}"] for label, paper, _, ours in rows])


def readings(report):
    report.heading("Other readings of the paper")
    report.text(
        "The text counts the refinancing cost twice and calls the loss in default the recovery. Each row has x fitted "
        "to the published debt-to-equity ratio. The published shares of short debt imply a maturity of 4.80 years, "
        "which only the first two rows come near."
    )
    rows = []
    for label, changes, x, recomputed in [
        ("The baseline: cost in eq. 7, recovery 0.4", {}, MEDIAN, 4.79),
        ("Cost in eq. 4, as in Appendix E", {"cost_counted_in": "equity"}, 0.626, 4.89),
        ("Cost in both, as printed", {"cost_counted_in": "both"}, 0.676, 6.26),
        ("Recovery 0.6", {"recovery": 0.6}, 0.662, 5.67),
        ("Recovery 0.4 in the illiquid regime too", {"illiquid_recovery": 0.4}, 0.659, 5.56),
    ]:
        found = solved(**changes).choice(x)
        report.require(f"reading: {label}", found["maturity"], recomputed, 0.03)
        rows.append([label, x, f"{found['principal'] / found['equity']:.3f}", f"{found['maturity']:.2f}", recomputed])
    report.table(["Reading", "x", "Debt to equity", "Maturity", "Recomputed"], rows)
