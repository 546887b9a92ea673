"""The conditions on every issue, linearised together and reduced to the choices.

The par, the default boundaries and the firm's values are eliminated, so what is left is a function of the
choices alone: the log of each upper boundary, then the log of each state at issue. Its first-order conditions
are exact. Their Jacobian is not, as it holds fixed the weights that the conditions put on each boundary.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.restructuring.issue import Columns, Jets
from pdecredit.restructuring.terms import DEBT, EQUITY, Setting, Terms


class LinearModel(NamedTuple):
    """Jets in the choices. `gain` is the firm's marginal gain from each choice, scaled so that all are alike.

    `growth` is the factor by which the firm's discounted value is renewed from one issue to the next.
    """

    gain: Array
    par: Array
    firm_value: Array
    lower: Array
    growth: float


class _IssueJets(NamedTuple):
    """Jets in (upper boundaries, firm's values, this issue's state), but for `reach`."""

    par: Array
    firm_value: Array
    lower: Array
    coupon_gain: Array
    upper_gain: Array
    reach: Array


def linearise(setting: Setting, terms: Terms, issues: Sequence[Jets]) -> LinearModel:
    count, columns = setting.count, Columns(setting.count)
    parts = [_issue_jets(setting, terms, issues[regime], regime) for regime in range(count)]
    par, value, lower, coupon_gain, upper_gain, reach = (np.array(part) for part in zip(*parts, strict=True))
    every = np.arange(count)

    def in_choices(jets: Array, value_change: Array | None = None) -> Array:
        found = np.zeros((*jets.shape[:-1], 1 + 2 * count))
        found[..., : 1 + count] = jets[..., : 1 + count]
        found[every, ..., 1 + count + every] = jets[..., -1]
        return found if value_change is None else found + jets[..., columns.firm_value] @ value_change

    renewal = value[:, columns.firm_value]
    inverse, excess = np.linalg.inv(np.eye(count) - renewal), in_choices(value)
    excess[:, 0] -= terms.firm_value
    value_change = inverse @ excess
    weights = inverse[setting.reference]  # how much each issue's value counts in the reference regime's
    upper = np.tensordot(weights, in_choices(upper_gain, value_change), 1)
    upper /= (np.abs(weights) @ np.abs(reach) * terms.firm_value + 1e-300)[:, None]
    gain = np.vstack([upper, in_choices(coupon_gain, value_change) / terms.firm_value[:, None]])
    par, lower = in_choices(par, value_change), in_choices(lower, value_change)
    value_change[:, 0] += terms.firm_value
    return LinearModel(gain, par, value_change, lower, float(np.linalg.eigvals(renewal).real.max()))


def _issue_jets(setting: Setting, terms: Terms, issue: Jets, regime: int) -> _IssueJets:
    columns, start, kept = Columns(setting.count), terms.start[regime], 1 - setting.issuance_cost
    at_par = columns.par

    def with_state(jet: Array, slope: Array | float = 0.0) -> Array:
        """Add a last column for the log of the state at issue."""
        return np.concatenate([jet, np.broadcast_to(start * slope, jet.shape[:-1])[..., None]], axis=-1)

    debt_slope = with_state(issue.slope[DEBT][regime], issue.curvature[DEBT][regime])
    firm_slope = kept * debt_slope + with_state(issue.slope[EQUITY][regime], issue.curvature[EQUITY][regime])
    debt = with_state(issue.value[DEBT][regime], debt_slope[0])
    firm = kept * debt + with_state(issue.value[EQUITY][regime], firm_slope[0] - kept * debt_slope[0])
    # Debt sells at par, so whatever adds to its value adds to the price at which it is called.
    feedback = 1 / (1 - debt[at_par])
    par_change, weight = feedback * debt, feedback * firm[at_par]
    par_change[0], par_change[at_par] = feedback * (debt[0] - issue.par), -1.0

    def sold_at_par(jet: Array) -> Array:
        return jet + jet[..., at_par, None] * par_change

    value, value_slope = sold_at_par(firm) / start, firm_slope + weight * debt_slope
    value[-1] -= value[0]
    weight_slope = feedback * value_slope[at_par]
    coupon_gain = sold_at_par(value_slope) - value
    coupon_gain[-1] += start * weight_slope * debt_slope[0]
    upper = np.where(np.isfinite(terms.upper[regime]), terms.upper[regime], 0.0)
    upper_gain = np.zeros((setting.count, len(value)))
    for name, paid in columns.paid.items():
        upper_gain += (value[paid] * upper)[:, None] * with_state(issue.mismatch[name])
    coupon_gain[columns.upper] += debt_slope[0] * feedback * start * upper_gain[:, at_par]
    coupon_gain[columns.upper] += start * weight_slope * debt[columns.upper]
    upper_gain = sold_at_par(upper_gain)
    upper_gain[:, 0] += value[columns.upper]
    par = par_change.copy()
    par[0] += issue.par
    lower = sold_at_par(with_state(issue.lower))
    return _IssueJets(par, value, lower, coupon_gain, upper_gain, issue.reach[regime] * upper / start)
