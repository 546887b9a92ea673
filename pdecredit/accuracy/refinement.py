"""The refinement loop: solve at finer and wider resolutions until the estimated error is within the tolerance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic

from pdecredit.accuracy import patience, tape
from pdecredit.accuracy.formula import (
    ROUNDING,
    Change,
    Comparison,
    Gap,
    Level,
    Refined,
    Share,
    expected_error,
    observed_contraction,
    share_of_finest,
    share_of_fixed,
)
from pdecredit.accuracy.numerics import Numerics
from pdecredit.accuracy.resolution import Resolution, Scheme, coarser_check, finer, finer_check, steps_to_reach
from pdecredit.errors import SolveError, TooLarge

_MAX_LEVELS = 12  # for each axis
_LEAST_GAIN = 1.3  # a refinement that shrinks the gap by less has stalled
_FIRST_STRIDE = 2.0  # in space: one gap is too little to aim further by
# A gap this many times what was foreseen may come from the far edges, and not from the spacing.
_SURPRISE = {True: 2.0, False: 1.2}  # by whether the scheme is steady


class Unreached(SolveError):
    """A solution was found, but not to the tolerance. `best` is the last one that has an error estimate."""

    def __init__(self, message: str, best: Refined[Any] | None = None) -> None:
        super().__init__(message)
        self.best = best

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return SolveError, (str(self),)  # the levels stay in the process that made them


class TooCoarse(SolveError):
    """A level is useless, as when its march is unstable, until `axis` is finer."""

    def __init__(self, message: str, axis: int = 0) -> None:
        super().__init__(message)
        self.axis = axis


class Levels(ABC, Generic[Level]):
    """Anything that can be solved at a resolution for each of its axes."""

    max_stalls = 2
    replayable = False  # whether its solves go on a tape

    @abstractmethod
    def solve(self, resolutions: Sequence[Resolution], start: Level | None) -> Level:
        """The solution at these resolutions. `start` is the last level, if there is one. May raise TooLarge."""

    @abstractmethod
    def scheme(self, level: Level) -> Scheme:
        """How the error can be expected to fall, now that a first level is known."""

    @abstractmethod
    def compare(self, fine: Level, coarse: Level) -> Gap:
        """The largest difference in whatever `tol` applies to."""

    def unsettled(self, level: Level) -> float:
        """The relative error that the level's iterations left, and that no comparison would show."""
        return 0.0

    def verify(self, level: Level, gap: float) -> None:
        """Raise SolveError if the level is plainly not a solution, given that it is good to about `gap`."""

    def audit(self, refined: Refined[Level]) -> Gap:
        """A last check before an answer is returned: the least error that it can have. May raise."""
        return Gap(0.0)

    def affords(self, level: Level, resolutions: Sequence[Resolution]) -> bool:
        """Whether a solve at these resolutions is likely to be within the limits, judging by `level`."""
        return True

    def remedy(self, scheme: Scheme) -> str:
        """What to try when the tolerance is out of reach."""
        return "Loosen tol"


def refine(
    levels: Levels[Level], numerics: Numerics, first: Sequence[Resolution], first_error: float | None = None
) -> Refined[Level]:
    """Refine from the resolutions `first` until `tol` is met; or, if `numerics` fixes them, just estimate the error.

    `first_error` is the error foreseen at `first`, which by default was chosen to give about `tol`. Each refinement
    is along the one axis with the most error, so its change measures that axis alone. Raises Unreached.
    """
    if not levels.replayable:
        tape.spoil()
    if not numerics.adaptive:
        return _at_fixed_resolution(levels, first)
    tol = numerics.tol
    axes = [_Axis[Level](resolution) for resolution in first]
    level = _first_level(levels, axes)
    scheme, best = levels.scheme(level), None
    foreseen = math.inf if not scheme.steady else tol if first_error is None else first_error
    obstacle = "refining no longer helps"
    for _ in range(_MAX_LEVELS * len(axes)):
        axis = max(axes, key=lambda axis: axis.share.total)
        steps = axis.advance(scheme, foreseen, tol)
        try:
            coarse, level = level, levels.solve([axis.resolution for axis in axes], level)
        except TooCoarse as error:
            axes = [_Axis[Level](axis.resolution) for axis in axes]
            axes[error.axis].outgrow(error)
            level = _first_level(levels, axes)
            continue
        except (TooLarge, patience.Exhausted) as error:
            obstacle = str(error)
            break
        axis.record(level, coarse, Change(levels.compare(level, coarse), steps), scheme, foreseen)
        levels.verify(level, axis.changes[-1].gap.size)
        if all(axis.comparison for axis in axes):
            best = _refined(levels, level, axes, scheme)
            if best.error <= tol:
                best, axis.doubt = _audited(levels, best)
            if best.error <= tol:
                return best
        if axis.stalls > levels.max_stalls:
            break
        patience.renew(hopeful=_within_reach(levels, level, axes, scheme, tol))
    shortfall = _shortfall(axes, levels.unsettled(level), best.error if best else 0.0)
    raise Unreached(f"tol = {tol:g} was not reached: {shortfall}, and {obstacle}. {levels.remedy(scheme)}", best)


@dataclass
class _Axis(Generic[Level]):
    """The refinement of one axis so far. `doubt` is what the audit found, if that was more than the gaps show."""

    resolution: Resolution
    changes: list[Change] = field(default_factory=list)
    share: Share = Share(1.0, math.inf, math.inf)  # noqa: RUF009
    comparison: Comparison[Level] | None = None
    earlier: Comparison[Level] | None = None
    doubt: Gap = Gap(0.0)  # noqa: RUF009
    stalls: int = 0

    def advance(self, scheme: Scheme, first_error: float, tol: float) -> float:
        """Move to the next resolution, and return the number of steps. A steady scheme aims straight at the
        tolerance, and the level after that confirms it."""
        steps, surprised = 1.0, False
        if self.changes:
            (gap, _), last_steps = self.changes[-1]
            expected = expected_error(self.changes, scheme, first_error)
            surprised = len(self.changes) > 1 and gap > _SURPRISE[scheme.steady] * expected
            if scheme.steady and not surprised:
                stride = min(scheme.longest_stride, math.inf if len(self.changes) > 1 else _FIRST_STRIDE)
                needed = steps_to_reach(gap * scheme.contraction**last_steps, tol, scheme.contraction)
                steps = max(min(needed, math.log(stride, scheme.space_ratio)), 1.0)
            surprised = surprised and gap > scheme.lingering * self.changes[-2].gap.size
        self.resolution = finer(self.resolution, scheme, steps, widen=surprised)
        return steps

    def outgrow(self, error: TooCoarse) -> None:
        """Move on from a resolution that was useless."""
        if self.resolution.refinements >= _MAX_LEVELS:
            raise Unreached(f"{error} however fine the grid. Loosen tol, or lower the order") from None
        self.resolution = finer(self.resolution, Scheme.of_order(6))

    def record(self, fine: Level, coarse: Level, change: Change, scheme: Scheme, first_error: float) -> None:
        stalled = bool(self.changes) and not change.gap.size <= self.changes[-1].gap.size / _LEAST_GAIN
        self.stalls, self.doubt = self.stalls + 1 if stalled else 0, Gap(0.0)
        self.changes.append(change)
        self.share = share_of_finest(self.changes, scheme, first_error)
        self.earlier, self.comparison = self.comparison, Comparison(self.share.weight, fine, coarse)


def _first_level(levels: Levels[Level], axes: list[_Axis[Level]]) -> Level:
    """The solution at the first resolutions that are fine enough to give one."""
    while True:
        try:
            return levels.solve([axis.resolution for axis in axes], None)
        except TooCoarse as error:
            axes[error.axis].outgrow(error)


def _refined(levels: Levels[Level], level: Level, axes: list[_Axis[Level]], scheme: Scheme) -> Refined[Level]:
    left_over = levels.unsettled(level) + ROUNDING
    floor, total = (sum(part) + left_over for part in zip(*(axis.share[1:] for axis in axes), strict=True))
    last, earlier = [axis.comparison for axis in axes], [axis.earlier for axis in axes]
    return Refined(level, tuple(filter(None, last)), floor, total, scheme, tuple(filter(None, earlier)))


def _audited(levels: Levels[Level], refined: Refined[Level]) -> tuple[Refined[Level], Gap]:
    """The same with its error raised to what the audit finds, and that finding if it made a difference."""
    found = levels.audit(refined)
    if found.size <= refined.error:
        return refined, Gap(0.0)
    return replace(refined, floor=refined.floor + found.size - refined.error, error=found.size), found


def _within_reach(levels: Levels[Level], level: Level, axes: list[_Axis[Level]], scheme: Scheme, tol: float) -> bool:
    """Whether the error is falling fast enough to meet the tolerance within the limits on size."""
    needed = []
    for axis in axes:
        error = axis.changes[-1].gap.size if axis.changes else tol
        steps = steps_to_reach(error, tol, max(observed_contraction(axis.changes), scheme.contraction))
        space, time = axis.resolution.space, axis.resolution.time
        grown = space * scheme.space_ratio**steps, time * scheme.time_ratio**steps
        needed.append(Resolution(*grown, axis.resolution.reach))
    return not any(axis.stalls for axis in axes) and levels.affords(level, needed)


def _shortfall(axes: list[_Axis[Level]], unsettled: float, error: float) -> str:
    gaps = [gap for axis in axes if axis.changes for gap in (axis.changes[-1].gap, axis.doubt)]
    if not gaps:
        return "there is no second grid to check the first against"
    worst = max(*gaps, Gap(unsettled, "an iteration that has not settled, or a layer too thin to mesh"))
    return f"the error is still about {max(worst.size, error) if error < math.inf else worst.size:.1g}" + (
        f" in {worst.place}" if worst.place else ""
    )


def _at_fixed_resolution(levels: Levels[Level], resolutions: Sequence[Resolution]) -> Refined[Level]:
    level = levels.solve(resolutions, None)
    scheme = levels.scheme(level)
    try:
        other = levels.solve([finer_check(resolution, scheme) for resolution in resolutions], level)
        gap = levels.compare(other, level)
    except TooLarge:  # a coarser level overstates the error, but does show it
        coarser = [coarser_check(resolution, scheme) for resolution in resolutions]
        if min(resolution.space for resolution in coarser) < 1:
            raise
        other = levels.solve(coarser, level)
        gap = levels.compare(level, other)
    levels.verify(level, gap.size)
    weight, floor, total = share_of_fixed(gap, scheme)
    left_over = levels.unsettled(level) + ROUNDING
    refined = Refined(level, (Comparison(weight, level, other),), floor + left_over, total + left_over, scheme)
    return _audited(levels, refined)[0]
