"""The solver against closed forms, with each true error beside its estimate."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import pdecredit as pc
from pdecredit import closed_form
from validation._published import run
from validation.report import Report

TOL = 1e-8
HORIZONS = [0.25, 1, 5, 10, 30]
_EXACT_TO = 1e-13  # the closed forms' own rounding, relative to the largest value

Case = tuple[str, Mapping[str, pc.Estimate], Mapping[str, Any]]


def write(report: Report) -> None:
    report.heading("Closed forms", 2)
    report.text(f"""
Each case is solved at `tol = {TOL:g}` and compared with `pdecredit.closed_form`, which shares no code with the solver.
Errors are absolute, and the largest over the states, regimes and horizons of the case. The last column is the largest
ratio of a true error to its own estimate, after allowing {_EXACT_TO:g} of the value for rounding in the closed form.
It must not exceed 3.
""")
    rows = []
    for case, ours, exact in (*_one_regime(), *_he_xiong(), *_appendix_a()):
        for place, name in enumerate(name for name in ours if name in exact):
            found, expected = ours[name], np.reshape(exact[name], ours[name].shape)
            rounding = _EXACT_TO * max(np.abs(expected).max(), 1)
            true_error = report.require(f"{case}: {name}", found.value, expected, 3 * found.error + rounding)
            beyond_rounding = np.maximum(np.abs(found.value - expected) - rounding, 0)
            ratio = (beyond_rounding / np.maximum(found.error, 1e-300)).max()
            errors = [f"{true_error:.0e}", f"{found.error.max():.0e}", f"{ratio:.2f}"]
            rows.append(["" if place else case, f"`{name}`", *errors])
    report.table(["Case", "Value", "True error", "Estimate", "Ratio"], rows)


def _arguments(result: pc.Result, *unused: str) -> dict[str, Any]:
    return {name: value for name, value in result.parameters.items() if name not in unused}


def _one_regime() -> Iterator[Case]:
    at = [30, 60, 100, 300]
    merton = run("merton", tol=TOL, at=at, payout=0.02)
    yield "Merton (1974)", merton.values, vars(closed_form.merton_values(**merton.parameters, at=at))

    barrier = pc.solve(pc.Problem(pc.GeometricBrownian(0.03, 0.25), lower=50.0), tol=TOL)
    passage = closed_form.brownian_passage_probability(
        distance=np.log(np.divide(at, 50)), horizons=HORIZONS, drift=0.03 - 0.25**2 / 2, volatility=0.25
    )
    name = "default_probability"
    yield "First passage to a fixed barrier", {name: barrier.default_probability(HORIZONS, at)}, {name: passage}

    for case, coupon in (("Leland (1994)", 6.5), ("Leland (1994), optimal coupon", "optimal")):
        leland = run("leland", tol=TOL, at=at, horizons=HORIZONS, coupon=coupon)
        yield case, leland.values, vars(closed_form.leland_values(**leland.parameters, at=at, horizons=HORIZONS))

    # With a cash flow of payout * V / (1 - tax), the one-regime rollover model is Leland's on the asset value V.
    terms = {"rate": 0.06, "volatility": 0.2, "tax": 0.35, "rollover": 0.2, "coupon": 4.0, "principal": 60.0}
    payout, recovery = 0.04, 0.5
    cash_flow = payout / (1 - terms["tax"])
    rollover = run(
        "regime-rollover",
        tol=TOL,
        at=np.multiply(at, cash_flow),
        horizons=HORIZONS,
        generator=[[0]],
        growth=terms["rate"] - payout,
        recovery=recovery * (1 - terms["tax"]),
        liquidity_spread=0,
        **terms,
    )
    exact = closed_form.leland_values(**terms, payout=payout, recovery=recovery, at=at, horizons=HORIZONS)
    yield "Leland (1998)", rollover.values | {"default_boundary": rollover["default_boundary"] / cash_flow}, vars(exact)


def _he_xiong() -> Iterator[Case]:
    at = [60, 70, 100, 300]
    for case, model, maturity in (
        ("Leland and Toft (1996), m = 6", "leland-toft", 6),
        ("He and Xiong, eqs. 8, 12 and A7", "he-xiong", 1),
        ("He and Xiong, m = 0.1", "he-xiong", 0.1),
    ):
        result = run(model, tol=TOL, at=at, horizons=HORIZONS, maturity=maturity)
        arguments = _arguments(result, "target_spread", "betas", "generator", "regimes")
        yield case, result.values, vars(closed_form.he_xiong_values(**arguments, at=at, horizons=HORIZONS))


def _appendix_a() -> Iterator[Case]:
    """Chen, Xu and Yang's Table 1, put under the risk-neutral measure here and not by the model."""
    at, slump, recover, ripen = [0.5, 0.58, 0.7, 1.3, 2.6, 50], 0.1 * 2.5, 0.5 / 2.5, 1 / 4.5
    systematic = np.array([0.136, 0.156])

    def exact(economy: list[int], switching: list[list[float]], maturity: list[float], **terms: Any) -> dict[str, Any]:
        level, slope = np.array([6.11e-6, 3.56e-3])[economy], np.array([0.592, 0.104])[economy]
        values = closed_form.regime_rollover_values(
            generator=switching - np.diag(np.sum(switching, axis=1)),
            rate=np.array([0.056, 0.026])[economy],
            growth=([0.062, 0.016] - systematic * [0.15, 0.24])[economy],
            volatility=np.hypot(systematic, 0.23)[economy],
            recovery=np.array([0.72, 0.59])[economy],
            liquidity_spread=level * np.expm1(slope * maturity),
            tax=0.2,
            coupon=1,
            principal=20,
            at=at,
            **terms,
        )
        return vars(values)

    yield (
        "Chen, Xu and Yang, Appendix A",
        run("chen-xu-yang", tol=TOL, at=at, principal=20).values,
        exact([0, 1], [[0, slump], [recover, 0]], [5.5, 5.0], rollover=[1 / 5.5, 1 / 5.0]),
    )
    lumpy = [[0, ripen, slump, 0], [1, 0, 0, slump], [recover, 0, 0, ripen], [recover, 0, 0, 0]]
    for buyback in ("market", "face", "printed"):
        terms = {"rollover": [0, 1, 0, 1], "buyback": buyback, "buyback_switches": [(3, 0)]}
        yield (
            f'Lumpy, `buyback = "{buyback}"`',
            run("chen-xu-yang-lumpy", tol=TOL, at=at, principal=20, buyback=buyback).values,
            exact([0, 0, 1, 1], lumpy, [5.5, 1, 5.5, 1], **terms),
        )
