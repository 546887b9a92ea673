"""Checks that need no published number."""

import numpy as np
from scipy.optimize import brentq, minimize

import pdecredit as pc
from pdecredit.closed_form import one_bond_values
from pdecredit.models import ManuelliSanchez
from validation.manuelli_sanchez.economy import COUPONS, MEDIAN, best, solved, unlevered

ECONOMY = {"rate": 0.05, "growth": 0.0, "volatility": 0.2, "switch_rate": 1.0, "recovery": 0.4}
BONDS = {
    "I": (0.02, 1.0, 0.8, 0.5),
    "II": (0.02, 0.25, 3.0, 0.5),
    "III": (0.1, 4.0, 0.5, 0.0),
    "IV": (0.1, 4.0, 4.0, 0.0),
}


def one_bond(report):
    report.heading("One bond")
    report.text(
        "`manuelli-sanchez-one-bond` at `tol = 1e-8`, against the closed forms of Appendices B and C with their "
        "constants derived afresh from the matching conditions, since several are misprinted. The safe income is 0.1. "
        "Each entry is the largest gap over earnings from 0.03 to 3."
    )
    at, rows = [0.03, 0.1, 0.2, 0.65, 3.0], []
    names = "liquid_equity", "liquid_debt", "equity", "debt", "illiquidity_risk_price", "strategic_risk_price"
    for case, terms in BONDS.items():
        bond = dict(zip(("coupon", "maturity", "principal", "retained_share"), terms, strict=True))
        parameters = ECONOMY | bond | {"safe_income": 0.1}
        exact = one_bond_values(**parameters, at=at)
        spec = {"parameters": parameters, "numerics": {"tol": 1e-8}, "report": {"at": at}}
        result = pc.run({"model": "manuelli-sanchez-one-bond", **spec})
        gaps = [report.require(f"case {case}: {name}", result[name], getattr(exact, name), 1e-7) for name in names]
        rows.append([exact.case, *(f"{term:g}" for term in terms), *(f"{gap:.0e}" for gap in gaps)])
    report.table(["Case", "b", "1/eta", "K", "theta", "T", "B", "V", "L", "Q", "S"], rows)


def exact_threshold(debt_due, *, coupon=0.0, maturity_range=(1.0, 10.0), cost=0.05, depth=2):
    """The threshold with no grid, for the base economy and a coupon equal to the safe income.

    The bond that raises the most has a face that could not be refinanced today. Its price is the one-bond closed form
    plus one power of x, which needs only the threshold of that larger face: the same problem, at less weight.
    """

    def price(x, maturity, face, threshold_of):
        bond = {"coupon": coupon, "safe_income": coupon, "maturity": maturity, "principal": face}
        discount = 1.05 + 1 / maturity
        root = np.sqrt(0.25 + discount / 0.02)
        refinanced = (root - 0.5) / (2 * root) * (x / threshold_of(face)) ** (root + 0.5) / discount
        return one_bond_values(**ECONOMY, **bond, at=[x]).debt[0] + face / maturity * refinanced

    def threshold(debt, threshold_of):
        def margin(x):
            bounds = [maturity_range, (1.5, 3.0)]
            found = minimize(lambda p: -price(x, p[0], p[1] * debt, threshold_of), [4, 2], bounds=bounds, tol=1e-11)
            return -found.fun - debt - cost

        return brentq(margin, 0.1 * debt, 0.135 * debt, xtol=1e-9)

    line = np.poly1d([0.123, 0.0])
    for level in range(depth, 0, -1):
        faces = debt_due * (1.88 if coupon else 2.1) ** level * np.array([0.98, 1.02])
        line = np.poly1d(np.polyfit(faces, [threshold(face, line) for face in faces], 1))
    return threshold(debt_due, line)


def thresholds(report):
    report.heading("The refinancing threshold without a grid")
    report.text(
        "The bond that raises the most could not itself be refinanced today, so its price is the one-bond closed form "
        "plus one power of x. Maximising that over maturity and face gives the threshold with no finite differences."
    )
    rows = []
    for label, changes, exact in [
        ("Base case", {}, exact_threshold(1.68)),
        ("With coupons (Section 5.3)", COUPONS, exact_threshold(2.8, coupon=0.1, maturity_range=(1.0, 5.0))),
    ]:
        ours = solved(**changes).threshold
        gap = report.require(f"threshold: {label}", ours, exact, min(3 * float(ours.error), 1e-4 * exact))
        rows.append([label, f"{exact:.7f}", f"{ours:.7f}", f"{gap:.0e}", f"{float(ours.error):.0e}"])
    report.table(["", "Exact", "Ours", "Gap", "Our estimate"], rows)


def properties(report):
    report.heading("Properties of the fixed point")
    x = np.array([0.22, 0.25, 0.4, MEDIAN, 1.3])
    free = ManuelliSanchez(refinancing_cost=0.0).firm()
    # Both debts are read from one grid and one ladder, so the scaling is not built in.
    # tol binds only at the debt that is due, so the other debts need a tighter one to be good to 1e-4.
    surfaces = pc.refinance(free, 1.0, tol=1e-5).to_xarray()
    per_unit = surfaces["refinancing_threshold"] / surfaces["debt_due"]
    exact = exact_threshold(1.0, cost=0.0)
    scaling = report.require("homogeneous threshold", per_unit, exact, 1e-4 * exact)
    once = solved(tol=1e-5, refinancing_cost=0.0)
    equity = [once.bond(x[2:] * k, principal=2.0 * k, maturity=4.0)["equity"].value / k for k in (1, 2)]
    doubling = report.require("homogeneous equity", equity[1] / equity[0], 1.0, 1e-4)
    table = solved().to_xarray()
    bound = np.maximum(unlevered(table["earnings"]) - table["debt_due"] - 0.05, 0)
    excess = report.require("the bound on M", np.maximum(table["equity"] - bound, 0), 0.0, 0.0)
    above = pc.refinance(ManuelliSanchez().firm(), 1.68, start="above")
    starts = report.require("from above: equity", above.choice(x)["equity"], best("equity", x), 1e-4)
    same = report.require("from above: threshold", above.threshold, solved().threshold, 1e-7)
    counts = [len(found.history["thresholds"]) for found in (solved(), above)]
    report.table(
        ["Property", "Largest gap"],
        [
            [f"At zero cost the threshold is {exact:.5f} K (no grid), for K from 1 to 3", f"{scaling:.0e}"],
            ["At zero cost, doubling x and the face doubles equity (relative gap)", f"{doubling:.0e}"],
            [f"M is at most max(0, V* - K - C), at {table['equity'].size:,} pairs (x, K)", f"{excess:g}"],
            ["M is the same from below and from above", f"{starts:.0e}"],
            ["So is the threshold", f"{same:.0e}"],
        ],
    )
    report.text(f"The thresholds settle in {counts[0]} iterations from below and {counts[1]} from above.")
