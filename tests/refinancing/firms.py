"""Firms that the refinancing tests share, written out as a user would."""

from functools import cache

import numpy as np

import pdecredit as pc

RATE, SWITCH_RATE, RECOVERY, ISSUE_COST = 0.05, 1.0, 0.4, 0.01
DUE, AT, TOL = 1.0, 0.15, 1e-3
MATURITIES = (2.0, 4.0)
EARNINGS = pc.GeometricBrownian(0.0, 0.3)
PHASES = pc.Regimes(["illiquid", "liquid"], rates={("illiquid", "liquid"): SWITCH_RATE})
CYCLE = pc.Regimes(["boom", "bust"], generator=[[-0.3, 0.3], [0.6, -0.6]])


def paper_firm(earnings=EARNINGS, **changes):
    terms = {"rate": RATE, "switch_rate": SWITCH_RATE, "recovery": RECOVERY, "issue_cost": ISSUE_COST}
    return pc.Refinancing(earnings, **terms | {"maturity_range": MATURITIES} | changes)


def own_firm(
    state=EARNINGS,
    regimes=PHASES,
    *,
    tax=0.0,
    safe_income=0.0,
    debt=None,
    equity=None,
    claims=None,
    menu=None,
    **fields,
):
    """The firm of Manuelli and Sanchez (2018), with a tax on its income net of the coupon."""
    liquid = np.array([name == "liquid" for name in regimes.names])
    paid = {
        "flow": lambda s: s.coupon,
        "at_repayment": lambda s: s.face,
        "at_lower": lambda s: np.where(liquid, RECOVERY * s.assets, 0.0),
    }
    owned = {
        "flow": lambda s: (1 - tax) * (np.where(liquid, s.x, safe_income) - s.coupon),
        "at_repayment": lambda s: np.where(liquid, s.assets - s.face, s.refinanced),
    }
    stated = {
        "assets": pc.Claim(discount=RATE, flow=lambda s: (1 - tax) * s.x),
        "debt": pc.Claim(**{"discount": RATE} | paid | (debt or {})),
        "equity": pc.Claim(**{"discount": RATE} | owned | (equity or {})),
    }

    def largest_face(s):  # eq. 8
        worth = s.assets * (RATE + SWITCH_RATE) + safe_income
        return ((worth - s.coupon) / SWITCH_RATE * (RATE + 1 / s.maturity) - s.coupon) * s.maturity

    offered = {"price": "debt", "chosen_by": "equity", "maturity_range": MATURITIES, "regimes": "illiquid"}
    offered |= {"need": lambda s: s.face + ISSUE_COST, "largest_face": largest_face}
    fields = {"lower": pc.ChosenBy("equity"), "menu": pc.BondMenu(**offered | (menu or {}))} | fields
    return pc.Problem(state, regimes, claims=stated | (claims or {}), **fields)


def solved(firm, at=AT):
    return pc.refinance(firm, DUE, tol=TOL, at=at)


@cache
def paper_solution():
    return solved(paper_firm())


def frozen_market_firm():
    """In a third regime no bond can be sold, so one that matures there defaults."""
    rates = {("illiquid", "liquid"): SWITCH_RATE, ("illiquid", "frozen"): 0.3, ("frozen", "illiquid"): 1.0}
    regimes = pc.Regimes(["illiquid", "frozen", "liquid"], rates=rates)
    selling, liquid = np.array([1.0, 0, 0]), np.array([0, 0, 1.0])

    def at_repayment(s):
        return selling * s.refinanced + liquid * s.assets - (1 - selling) * s.face

    return own_firm(regimes=regimes, equity={"at_repayment": at_repayment})


def cyclical_firm(**changes):
    earnings = pc.GeometricBrownian([0.02, -0.04], [0.25, 0.35])
    return paper_firm(earnings, regimes=CYCLE, switch_rate=[1.2, 0.7], recovery=[0.5, 0.3], **changes)


def jumping_firm(**changes):
    return paper_firm(pc.GeometricBrownian(0.04, 0.25, jumps=pc.Jumps(0.2, pc.Normal(-0.3, 0.2))), **changes)


def never_liquid_firm():
    claims = {
        "assets": pc.Claim(discount=RATE, flow=lambda s: s.x),
        "debt": pc.Claim(
            discount=RATE, at_repayment=lambda s: s.face, at_lower=lambda s: np.minimum(RECOVERY * s.assets, s.face)
        ),
        "equity": pc.Claim(discount=RATE, flow=lambda s: s.x, at_repayment=lambda s: s.refinanced),
    }
    menu = pc.BondMenu(
        price="debt",
        chosen_by="equity",
        maturity_range=MATURITIES,
        need=lambda s: s.face + ISSUE_COST,
        largest_face=lambda s: s.assets,
    )
    return pc.Problem(EARNINGS, claims=claims, menu=menu)
