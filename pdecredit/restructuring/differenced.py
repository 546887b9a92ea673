"""An issue with any of the engine's features: controls, covenants, claims that mature or that read themselves.

The engine solves it whole. Its factors do not say how a policy responds, so its jets come from solving again at nearby
terms, on the same grid.
"""

import math
from dataclasses import replace

import numpy as np

from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.problem.boundaries import LOWER, UPPER
from pdecredit.restructuring.issue import Columns, Jets
from pdecredit.restructuring.terms import DEBT, EQUITY, FIRM_VALUE, PAR, Setting, Terms, issued
from pdecredit.solver.boundary_step import Trial
from pdecredit.solver.equilibrium import Wanted, find_equilibrium
from pdecredit.solver.free_boundary import solved_nearby
from pdecredit.solver.warm_start import Equilibrium

_TIGHTER, _TIGHTEST = 100.0, 1e-9  # the iterations' tolerance: a difference magnifies what they leave
# Steps in logs, and the weight of each. First-order conditions need the longer stencils.
_ONE_SIDED = {1e-4: 1e4, 0.0: -1e4}
_CENTRAL = {2e-3: 250.0, -2e-3: -250.0}
_FOURTH_ORDER = {4e-3: 2000 / 12, -4e-3: -2000 / 12, 8e-3: -250 / 12, -8e-3: 250 / 12}
_CENTRAL_ERROR = 1e-4  # a tighter tol than this needs fourth-order differences


def differenced_issue(
    setting: Setting,
    terms: Terms,
    regime: int | None,
    numerics: Numerics,
    resolution: Resolution,
    warm: Equilibrium | None,
) -> tuple[Jets, Equilibrium]:
    """The issue of one regime or, with `regime` None, an average one; and what the next can start from."""
    rows = slice(None) if regime is None else slice(regime, regime + 1)
    par, upper = float(terms.par[rows].mean()), terms.upper[regime or 0]
    space, time, reach, *_ = resolution
    fixed = replace(numerics, tol=max(numerics.tol / _TIGHTER, _TIGHTEST), space=space, time=time, reach=reach)
    focus = float(terms.start.min()), float(max([4 * terms.start.max(), *upper[np.isfinite(upper)]]))
    found = find_equilibrium(issued(setting.problem, par, terms.firm_value, upper), fixed, Wanted(focus), warm)
    level, columns, chooses = (
        found.refined.level,
        Columns(setting.count),
        setting.chooses_coupon or setting.chooses_upper,
    )
    stencil = _ONE_SIDED if not chooses else _CENTRAL if numerics.tol >= _CENTRAL_ERROR else _FOURTH_ORDER
    table = np.zeros((*(here := _readings(level, terms.start)).shape, columns.width))
    table[..., 0] = here
    for column in range(1 if chooses else columns.firm_value.start, columns.par + 1):
        for step, weight in stencil.items() if _moves_anything(columns, column, upper) else ():
            nearby = solved_nearby(level, _moved(level, columns, column, math.exp(step))) if step else level
            table[..., column] += weight * _readings(nearby, terms.start)
    table[..., columns.firm_value] /= terms.firm_value
    table[..., columns.par] /= par
    return _jets(level, table, terms.start, upper, par), found


def _moves_anything(columns: Columns, column: int, upper: Array) -> bool:
    return column >= columns.upper.stop or math.isfinite(upper[column - columns.upper.start])


def _moved(level: Candidate, columns: Columns, column: int, factor: float) -> Trial:
    """The level's edges and scalars, with the term of one column multiplied by a factor."""
    layout, scalars = level.mesh.layout, dict(level.scalars)
    if column == columns.par:
        scalars[PAR] = scalars[PAR] * factor
    elif column >= columns.firm_value.start:
        own = np.arange(level.shape[1]) == column - columns.firm_value.start
        scalars[FIRM_VALUE] = scalars[FIRM_VALUE] * np.where(own, factor, 1.0)
    else:
        call = column - columns.upper.start, UPPER
        layout = layout.moved({i: edge.position * factor for i, edge in enumerate(layout.edges) if edge[:2] == call})
    return Trial(layout, scalars)


def _readings(level: Candidate, starts: Array) -> Array:
    """By (what, regime): for debt and then equity, the value and slope at issue and the payoff's slope at the call less
    its own; and last the default boundary."""
    layout, count, found = level.front.mesh.layout, len(starts), []
    upper = layout.levels(UPPER, count, math.inf)
    called = np.isfinite(upper)
    for name in (DEBT, EQUITY):
        at_issue, mismatch = [level.at(name, starts, order).diagonal() for order in (0, 1)], np.zeros(count)
        if called.any():
            at = np.where(called, upper, starts)
            mismatch = called * (level.payoff_at(name, UPPER, at, 1) - level.at(name, at, 1)).diagonal()
        found += [*at_issue, mismatch]
    return np.array([*found, layout.levels(LOWER, count, 0.0)])


def _jets(level: Candidate, table: Array, starts: Array, upper: Array, par: float) -> Jets:
    """A unit paid at a call is worth about what a rise in the firm's value adds to equity. Only the speed of the search
    rests on that."""
    columns, names = Columns(len(starts)), (DEBT, EQUITY)
    value, slope, mismatch = (dict(zip(names, table[first:6:3], strict=True)) for first in range(3))
    for jets in (value, slope):
        for name in names:
            jets[name][:, columns.paid[EQUITY]] = jets[name][:, columns.firm_value] / upper
        jets[DEBT][:, columns.paid[DEBT]] = jets[EQUITY][:, columns.paid[EQUITY]]
    for name in names:
        mismatch[name][:, 0] = 0.0
    curvature = {name: level.at(name, starts, 2).diagonal() for name in names}
    return Jets(level, par, value, slope, curvature, mismatch, value[EQUITY][:, columns.paid[EQUITY]], table[6])
