"""What `simulate` and `compare_with_simulation` do with a `Restructuring`."""

from functools import partial

import numpy as np

from pdecredit.errors import InputError
from pdecredit.problem.queries import checked_states
from pdecredit.problem.view import At
from pdecredit.restructuring.result import Restructuring, cycles_after_issue, state_at_issue
from pdecredit.simulation.compare import Check, Wanted, check_of
from pdecredit.simulation.paths import Start, Walks, walks_of
from pdecredit.simulation.restarts import Restarting
from pdecredit.simulation.setting import Setting


@walks_of.register
def _walks(firm: Restructuring, start: Start) -> Walks:
    restarts, place = cycles_after_issue(firm).stacked(), firm.problem.regimes.index(start.regime)
    setting = Setting(firm.issue(place), restarts.starts[place], place, start.measure)
    table, level = restarts.table(setting, setting.switching), _cash_flow(firm, start.at)
    return partial(Restarting, table, restarts, level=level, bridged=start.bridged)


@check_of.register
def _check(firm: Restructuring, wanted: Wanted) -> Check:
    """One issue is followed until it is called. If each claim is right given the next issue's value, all are."""
    start, level = state_at_issue(firm, wanted.regime), _cash_flow(firm, wanted.at)
    return check_of(firm.issue(wanted.regime), wanted._replace(at=start))._replace(start=level, scale=level / start)


def _cash_flow(firm: Restructuring, at: At | None) -> float:
    levels = checked_states(firm.problem.state, np.asarray(1.0 if at is None else at))
    if levels.size != 1 or not levels.item() > 0:
        raise InputError("at: paths start from one cash flow, above 0, at which the firm issues")
    return float(levels.item())
