"""`compare_with_simulation`: each claim's solved value beside the mean of what paths pay it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, singledispatch
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.limits import MAX_HORIZON
from pdecredit.problem.calendar import dates_of
from pdecredit.problem.means import own_claims
from pdecredit.problem.plan import Block
from pdecredit.problem.view import At
from pdecredit.simulation.ledger import Ledger
from pdecredit.simulation.product_walk import table_for, walk_on
from pdecredit.simulation.setting import MAX_PATHS, Setting, batches, checked_count, checked_years, schedule
from pdecredit.simulation.timeline import Timeline
from pdecredit.solution.presentation import Presented

if TYPE_CHECKING:
    import xarray as xr

_TAIL_SHARE = 0.25
_TAIL_SAMPLE = 1000
_LEAST_STEPS_TO_MATURITY = 100


class Run(Protocol):
    """Claims that share their paths. `pay` gives what each is paid on a batch, and its tail, by (claim, path)."""

    names: tuple[str, ...]
    step: float

    @property
    def horizon(self) -> float | None: ...

    def pay(self, count: int, random: np.random.Generator) -> tuple[Array, Array]: ...


class Wanted(NamedTuple):
    at: At | None
    regime: str | int
    claims: list[str] | None


class Check(NamedTuple):
    """The `solved` claims, and the `runs` that value them given a step and any horizon. Both are to be scaled."""

    solved: dict[str, Estimate]
    runs: Sequence[Callable[[float, float | None], Run]]
    start: float
    scale: float = 1.0


def compare_with_simulation(
    solution: Presented,
    at: At | None = None,
    *,
    claims: str | Sequence[str] | None = None,
    horizon: float | None = None,
    paths: int = 10_000,
    step: float = 0.02,
    regime: str | int = 0,
    seed: int = 0,
) -> "xr.Dataset":
    """Value each claim at one state and regime by risk-neutral paths, and set that beside the solved value.

    By claim, the result has `solved`, `simulated`, its `standard_error`, and their gap in standard errors, `score`.
    The standard error leaves out the bias of the `step`, except where every path pays the same: it is then an
    estimate of that bias.

    A claim that matures is followed to the end. A perpetual one is followed to the `horizon`, and then given its
    solved value; `tail` is that part of `simulated`, which is not checked independently. By default the horizon is
    the first whole year at which the tail is under a quarter of every claim.

    For a `Restructuring`, the claims are those of an issue at the cash flow `at`, which is followed until it is called.
    For a `RefinancingSolution`, they are equity after the best issue, and that bond.
    """
    import xarray as xr

    step, paths = checked_years(step, "step"), checked_count(paths, "paths", 2, MAX_PATHS)
    horizon = None if horizon is None else checked_years(horizon, "horizon")
    found: dict[str, tuple[float | None, ...]] = {}
    with np.errstate(all="ignore"):
        named = None if claims is None else list(dict.fromkeys([claims] if isinstance(claims, str) else claims))
        check = check_of(solution, Wanted(at, regime, named))
        if named == [] or not check.solved:
            raise InputError("there are no claims to compare; simulate draws paths without any")
        for runs in check.runs:
            moments = _moments(run := runs(step, horizon), paths, seed)
            if (certain := moments[1] <= 1e-12 * np.abs(moments[0])).any():  # the step's error is then the only one
                finer = _moments(runs(run.step / 2, run.horizon), min(paths, 10), seed)
                moments[1, certain] = 2 * np.abs(finer[0] - moments[0])[certain]
            found |= {name: (*moments[:, row] * check.scale, run.horizon) for row, name in enumerate(run.names)}
        wanted = list(check.solved)
        simulated, standard_error, tail, horizons = np.array([found[name] for name in wanted]).T
        solved, error = check.scale * np.array([(e.value.item(), e.error.item()) for e in check.solved.values()]).T
        score = np.where(simulated == solved, 0.0, (simulated - solved) / np.hypot(standard_error, error))
    columns = {"solved": solved, "simulated": simulated, "standard_error": standard_error, "score": score}
    columns |= {"tail": tail, "horizon": horizons}
    return xr.Dataset(
        {label: ("claim", column) for label, column in columns.items()},
        {"claim": wanted},
        {"at": check.start, "paths": paths, "step": step, "seed": seed},
    )


@singledispatch
def check_of(solution: Any, wanted: Wanted) -> Check:
    """Each kind of result says what is compared."""
    setting = Setting(solution, wanted.at, wanted.regime, "q")
    names = wanted.claims or own_claims(setting.problem)
    for name in (name for name in names if name not in setting.problem.claims):
        raise unknown_name("claim", name, setting.problem.claims)
    regime = setting.regime if setting.problem.has_regimes else ()
    runs = [partial(_run, setting, *group) for group in _groups(setting, names)] if names else []
    return Check({name: solution[name](setting.at)[regime] for name in names}, runs, setting.start)


def _groups(setting: Setting, wanted: list[str]) -> Iterator[tuple[tuple[str, ...], Block | None]]:
    """Claims that can share paths, and their block if what they read or choose changes with the time left."""
    assert setting.candidate is not None
    by_maturity: dict[float | None, list[str]] = {}
    for block in setting.candidate.task.plan.blocks:
        chosen = [name for name in block.names if name in wanted]
        if chosen and (block.method == "stepped" or (block.method == "marched" and block.coupled)):
            yield block.names, block
        elif chosen:
            by_maturity.setdefault(setting.problem.claims[chosen[0]].maturity, []).extend(chosen)
    yield from ((tuple(names), None) for names in by_maturity.values())


class _Maturing:
    def __init__(self, setting: Setting, names: tuple[str, ...], step: float, stepped: Block | None) -> None:
        assert setting.candidate is not None
        claims = [setting.problem.claims[name] for name in names]
        self.names, self.horizon = names, float(claims[0].maturity or 0.0)
        self.step = min(step, self.horizon / _LEAST_STEPS_TO_MATURITY)
        self._times_left = schedule(np.array(dates_of(claims)), self.step)[::-1]
        self._timeline = Timeline(setting.candidate, stepped, self._times_left) if stepped else None
        self._table = table_for(setting, names, self._timeline)

    def pay(self, count: int, random: np.random.Generator) -> tuple[Array, Array]:
        walk = walk_on(self._table, count, random)
        ledger = Ledger(walk, self.names, self._timeline)
        walk.begin(ledger)
        for before, after in pairwise(self._times_left.tolist()):
            ledger.pass_time(before)
            ledger.time_left = (before + after) / 2
            self._table.set_time(self.horizon - ledger.time_left)
            walk.advance_to(self.horizon - after)
        ledger.mature()
        return ledger.paid, np.zeros_like(ledger.paid)


class _Perpetual:
    """Without a horizon, the first batch finds one, and the others keep to it."""

    def __init__(self, setting: Setting, names: tuple[str, ...], step: float, horizon: float | None) -> None:
        self.names, self.horizon, self.step = names, horizon, step
        self._table = table_for(setting, names, None)

    def pay(self, count: int, random: np.random.Generator) -> tuple[Array, Array]:
        walk = walk_on(self._table, count, random)
        ledger = Ledger(walk, self.names, None)
        walk.begin(ledger)
        while self.horizon is None or walk.time < self.horizon:
            for time in schedule(np.array([walk.time, self.horizon or walk.time + 1]), self.step)[1:].tolist():
                walk.advance_to(time)
            if self.horizon is None and self._tail_is_small(ledger):
                self.horizon = walk.time
        tail = np.zeros_like(ledger.paid)
        tail[:, walk.live] = ledger.tail(walk.live)
        return ledger.paid, tail

    def _tail_is_small(self, ledger: Ledger) -> bool:
        live = ledger.walk.live
        sample = live[:_TAIL_SAMPLE]
        tail = np.abs(ledger.tail(sample)).sum(axis=1) * len(live) / max(len(sample), 1)
        large = tail > _TAIL_SHARE * (tail + np.abs(ledger.paid).sum(axis=1))
        if large.any() and ledger.walk.time >= MAX_HORIZON:
            raise InputError(
                f"after {MAX_HORIZON:g} years over a quarter of {self.names[large.argmax()]!r} is still to be paid, "
                "so its value may be wrong or unbounded; give a horizon to check the years up to it"
            )
        return not large.any()


def _run(setting: Setting, names: tuple[str, ...], stepped: Block | None, step: float, horizon: float | None) -> Run:
    if setting.problem.claims[names[0]].maturity is None:
        return _Perpetual(setting, names, step, horizon)
    return _Maturing(setting, names, step, stepped)


def _moments(run: Run, paths: int, seed: int) -> Array:
    """The mean, its standard error and the mean tail of each claim."""
    sums, origin = np.zeros((3, len(run.names))), None
    for lot, random in batches(paths, seed):
        paid, tail = run.pay(lot.stop - lot.start, random)
        total = paid + tail
        origin = total.mean(axis=1) if origin is None else origin  # measured from here, the variance keeps its digits
        gaps = total - origin[:, None]
        sums += gaps.sum(axis=1), (gaps**2).sum(axis=1), tail.sum(axis=1)
    mean, square, tail = sums / paths
    if not np.isfinite(square).all():
        name = run.names[np.isfinite(square).argmin()]
        raise InputError(f"the payments to {name!r} overflow on some paths; check its discount, or shorten the horizon")
    return np.array([origin + mean, np.sqrt(np.maximum(square - mean**2, 0.0) / (paths - 1)), tail])
