"""What `simulate` and `compare_with_simulation` do with a `RefinancingSolution`."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.limits import MAX_HORIZON
from pdecredit.refinancing.choice import Reader
from pdecredit.refinancing.rollovers import Accounts, Rollovers
from pdecredit.refinancing.solution import RefinancingSolution, reader_at
from pdecredit.simulation.compare import Check, Wanted, check_of
from pdecredit.simulation.paths import Start, Walks, walks_of
from pdecredit.simulation.setting import Setting
from pdecredit.simulation.table import Table
from pdecredit.solution.solution import Solution

_STILL_OPEN, _LONGEST = 0.1, 20.0  # by default, refinancing is followed while this share goes on, up to so many years


@walks_of.register
def _walks(solution: RefinancingSolution, start: Start) -> Walks:
    reader, x = reader_at(solution, start.at, start.regime)
    return partial(_rollovers(solution, reader, x, start.measure), bridged=start.bridged)


@check_of.register
def _check(solution: RefinancingSolution, wanted: Wanted) -> Check:
    """The chooser's value after the best issue, and the price of that bond."""
    reader, x = reader_at(solution, wanted.at, wanted.regime)
    issuer, equity = reader.market.issuer, solution.choice(x)["equity"]
    if x < reader.threshold(solution.debt_due):
        raise InputError(f"at: the debt is not refinanced at {x:g}, so there is nothing to compare")
    price = Estimate(reader.choose(np.array([x]), solution.debt_due)["price"][0], 0.0)
    solved = {issuer.equity: equity[reader.regime] if issuer.has_regime_axis else equity, issuer.debt: price}
    for name in set(wanted.claims or ()) - solved.keys():
        raise unknown_name("claim", name, solved)
    run = partial(_Run, _rollovers(solution, reader, x, "q"), tuple(solved))
    return Check({name: solved[name] for name in wanted.claims or solved}, [run], x)


def _rollovers(solution: RefinancingSolution, reader: Reader, x: float, measure: str) -> Callable[..., Rollovers]:
    issuer = reader.market.issuer
    setting = Setting(Solution(issuer.without_debt), x, issuer.refinancing[reader.regime], measure)
    return partial(Rollovers, Table(setting, (), None), reader.equilibrium, solution.debt_due)


class _Run:
    """Paths go on past the horizon, until the bond that they then have matures."""

    def __init__(self, walks: Callable[..., Rollovers], names: tuple[str, ...], step: float, horizon: float | None):
        self._walks, self.names, self.step, self.horizon = walks, names, step, horizon

    def pay(self, count: int, random: np.random.Generator) -> tuple[Array, Array]:
        walk = self._walks(count, random)
        walk.begin(accounts := Accounts(walk, self.horizon or math.inf))
        while len(walk.live):
            if walk.time > MAX_HORIZON:
                raise InputError(f"some bonds are still outstanding after {MAX_HORIZON:g} years; narrow maturity_range")
            walk.advance_to(walk.time + self.step)
            going_on = np.isin(walk.regime[walk.live], walk.issuer.open).sum()
            if self.horizon is None and (going_on < _STILL_OPEN * count or walk.time >= _LONGEST):
                self.horizon = accounts.horizon = float(math.ceil(walk.time - 1e-9))
        return accounts.paid, accounts.tail
