"""Running a shipped model, and checking its results against numbers known to some printed digit."""

import numpy as np

import pdecredit as pc
from validation.report import Report


def run(
    model: str, *, tol: float = 1e-7, at: object = None, horizons: object = None, **parameters: object
) -> pc.Result:
    report = {"at": at, "horizons": horizons}
    asked = {key: np.atleast_1d(np.asarray(value)).tolist() for key, value in report.items() if value is not None}
    return pc.run({"model": model, "parameters": parameters, "numerics": {"tol": tol}, "report": asked})


def stacked(estimates: list[pc.Estimate]) -> pc.Estimate:
    """One flat estimate from several."""
    values, errors = ([getattr(part, field).ravel() for part in estimates] for field in ("value", "error"))
    return pc.Estimate(np.concatenate(values), np.concatenate(errors))


def _decimals(printed: str) -> list[int]:
    return [len(number.partition(".")[2]) for number in printed.split(",")]


def _numbers(printed: str) -> pc.Array:
    return np.array([float(number) for number in printed.split(",")])


def held_to(report: Report, label: str, ours: pc.Estimate, recomputed: str) -> str:
    """Require `ours` to round to `recomputed`, such as "0.702, 1.245", give or take three times its own error.

    Returns `ours` to the same digits.
    """
    ours, decimals = stacked([ours]), _decimals(recomputed)
    report.require(label, ours.value, _numbers(recomputed), 0.5 * 10.0 ** -np.array(decimals) + 3 * ours.error)
    return ", ".join(f"{value:.{digits}f}" for value, digits in zip(ours.value, decimals, strict=True))


def gap(ours: pc.Estimate, published: str) -> str:
    """Ours less the published numbers, to one more digit than they have."""
    gaps = ours.value.ravel() - _numbers(published)
    return ", ".join(f"{gap:+z.{digits + 1}f}" for gap, digits in zip(gaps, _decimals(published), strict=True))


def row(report: Report, label: str, published: str, ours: pc.Estimate, recomputed: str, cause: str = "") -> list[str]:
    """A checked row under `HEADERS`. With no `cause`, ours must also round to the published numbers."""
    if not cause:
        held_to(report, f"{label}, as published", ours, published)
    return [label, published, held_to(report, label, ours, recomputed), gap(ours, published), cause or "rounding"]


HEADERS = ["Item", "Published", "Ours", "Gap", "Cause"]
