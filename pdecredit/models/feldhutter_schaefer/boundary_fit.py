"""Estimating the default boundary from historical default rates (Section 4)."""

import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

import pdecredit as pc
from pdecredit.models.feldhutter_schaefer.diffusions import OneStateFirm
from pdecredit.models.feldhutter_schaefer.fit import Fit, numbers
from pdecredit.models.feldhutter_schaefer.moments import require_one_state
from pdecredit.models.feldhutter_schaefer.panel import Columns, rating_class, read_columns, read_default_rates

_SCAN = 7  # trial boundaries, evenly spaced, from which the search starts
_PRECISION = 1e-5


class _Group(NamedTuple):
    """Observations that differ only in leverage, rating and horizon, and so share one march."""

    model: OneStateFirm
    leverage: pc.Array
    rating: pc.Array
    year: pc.Array  # the horizon, from 0 for one year
    weight: pc.Array


def fit_default_boundary(
    model: OneStateFirm,
    panel: Any,
    default_rates: Any = None,
    *,
    between: tuple[float, float] = (0.3, 1.3),
    tol: float = 1e-6,
) -> Fit:
    """Minimise eq. 16 over `default_ratio`: the gap between average physical default probabilities and history.

    `panel` is a table file, a mapping of columns or a data frame, with the columns `rating` and `leverage`. A
    column `maturity`, rounded up to whole years, gives each row's horizon; without one, a row counts at every
    horizon. With a column `year`, averages are taken within years and then across them. Columns named after the
    model's parameters override them. `default_rates` maps each rating to {horizon: cumulative rate}, or is a table
    with a column `rating` and one for each horizon; by default it is Table A3. The fit's `observed` and `fitted`
    have a row for each of those ratings and a column for each year.
    """
    from scipy.optimize import minimize_scalar

    require_one_state(model)
    bounds = numbers(between, "between", above=0)
    if bounds.shape != (2,) or bounds[0] >= bounds[1]:
        raise pc.InputError(f"between must be (low, high), not {between}")
    rates = read_default_rates(default_rates)
    observed = np.array(list(rates.values()))
    columns = read_columns(panel, "panel", {"maturity", "year", *model.parameters()} - {"default_ratio"})
    groups = _groups(model, columns, list(rates), ~np.isnan(observed))
    covered = np.zeros(observed.shape, dtype=bool)
    for group in groups:
        covered[group.rating, group.year] = True
    tried: dict[float, pc.Array] = {}

    with pc.progress("Fitting the default boundary") as advance:

        def objective(ratio: float) -> float:
            fitted = np.where(covered, 0.0, np.nan)
            for group in groups:
                np.add.at(fitted, (group.rating, group.year), group.weight * _probabilities(group, ratio, tol))
                advance()
            tried[float(ratio)] = fitted
            return float(np.nansum(np.abs(fitted - observed) / np.arange(1, observed.shape[1] + 1)))

        scan = np.linspace(bounds[0], bounds[1], _SCAN)
        lowest = int(np.argmin([objective(ratio) for ratio in scan.tolist()]))
        bracket = scan[max(lowest - 1, 0)], scan[min(lowest + 1, _SCAN - 1)]
        best = minimize_scalar(objective, bounds=bracket, method="bounded", options={"xatol": _PRECISION})
    ratio = float(best.x)
    if not best.success or np.abs(ratio - bounds).min() < 10 * _PRECISION:
        raise pc.SolveError(f"eq. 16 is lowest at default_ratio = {ratio:.4g}, the end of the search; widen between")
    return Fit(model.replace(default_ratio=ratio), {"default_ratio": ratio}, float(best.fun), observed, tried[ratio])


def _probabilities(group: _Group, ratio: float, tol: float) -> pc.Array:
    (levels, row), (years, column) = (np.unique(part, return_inverse=True) for part in (group.leverage, group.year))
    solution = pc.solve(group.model.replace(default_ratio=float(ratio)).problem(), tol=tol)
    return solution.default_probability(years + 1.0, levels, measure="p").value[row, column]


def _groups(model: OneStateFirm, panel: Columns, ratings: list[str], known: pc.Array) -> list[_Group]:
    if "leverage" not in panel.numbers:
        raise pc.InputError("panel needs a column named leverage")
    columns = {key: column.tolist() for key, column in panel.numbers.items()}
    parameters = sorted(columns.keys() - {"leverage", "maturity", "year"})
    entries, firms = defaultdict(list), {}
    for row, place in enumerate(panel.places):
        if (rating := rating_class(panel.ratings[row], ratings, place)) is None:
            continue
        cells = {key: column[row] for key, column in columns.items()}
        for key in cells.keys() - parameters:
            if not (-math.inf if key == "year" else 0) < cells[key] < math.inf:
                kind = "a number" if key == "year" else "a number above 0"
                raise pc.InputError(f"{place}: {key} must be {kind}, not {cells[key]:g}")
        changes = {key: cells[key] for key in parameters if not math.isnan(cells[key])}
        unlevers = changes.get("equity_volatility", model.equity_volatility) is not None
        if unlevers and changes.get("unlever_at", model.unlever_at) is None:
            changes["unlever_at"] = cells["leverage"]
        if (firm := tuple(changes.items())) not in firms:
            try:
                firms[firm] = model.replace(**changes)
            except pc.InputError as error:
                raise pc.InputError(f"{place}: {error}") from None
        place_in_table = ratings.index(rating)
        years = [max(math.ceil(cells["maturity"] - 1e-9), 1) - 1] if "maturity" in cells else range(known.shape[1])
        for year in years:
            if year < known.shape[1] and known[place_in_table, year]:
                entries[firm].append((cells["leverage"], place_in_table, year, cells.get("year", 0.0)))
    if not entries:
        raise pc.InputError("no row of the panel has a rating and a maturity that default_rates covers")
    in_calendar_year = Counter(entry[1:] for rows in entries.values() for entry in rows)
    calendar_years = Counter(cell[:2] for cell in in_calendar_year)
    return [
        _Group(
            firms[firm],
            np.array([entry[0] for entry in rows]),
            np.array([entry[1] for entry in rows]),
            np.array([entry[2] for entry in rows]),
            np.array([1 / (in_calendar_year[entry[1:]] * calendar_years[entry[1:3]]) for entry in rows]),
        )
        for firm, rows in entries.items()
    ]
