"""Two states at any resolution, by the fitted or the monotone scheme, for the refinement loop."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pdecredit.accuracy.formula import Gap, Refined
from pdecredit.accuracy.refinement import Levels, TooCoarse, refine
from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, TIME_ORDER, Resolution, Scheme, first_resolution
from pdecredit.arrays import Array
from pdecredit.audit.controls import check_controls
from pdecredit.audit.product import check_finite, check_limits, check_thresholds
from pdecredit.audit.product_steps import least_error_of_steps
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.curve_conditions import product_of
from pdecredit.errors import SolveError
from pdecredit.marching.backward import ORDER
from pdecredit.mesh.curves import CurvedLayout, curved, curves_of
from pdecredit.mesh.layout import given_edges
from pdecredit.mesh.product_mesher import ProductMesher
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.jumps import cliffs
from pdecredit.solver.blocks import solve_values
from pdecredit.solver.free_curves import FreeCurves, Unfitted
from pdecredit.solver.levels import slack_for
from pdecredit.solver.locating import on_monotone_product
from pdecredit.solver.march import Unstable
from pdecredit.solver.product_compare import compare_products

_TYPICAL_SPACE = {2: 0.03, 4: 0.1, 6: 0.14, 8: 0.19}  # by order: the error is about (this / space) ** order
_SPACE_RATIO_AT_ORDER_8 = 1.35
_RATIO_PINNED = 1.7
_LEAST_SPACE, _LEAST_DECAY, MONOTONE_SPACE = 0.4, 4.0, 1.5
# Over a root of tol. Those for backward differences start two levels short, as three levels are compared.
_MARCHED_TIME, _STEPPED_TIME, _PINNED_SPACE, _PINNED_ACROSS, _PINNED_TIME = 0.25, 0.02, 0.012, 0.0035, 0.012
ROUNDING = 1e-12
_MAX_UNFITTED = 2
_MAX_CYCLING = 3  # nodes on a line

Scalars = Mapping[str, Array]


class _TwoStates(Levels[Candidate]):
    """What the fitted and the monotone scheme share. The time steps shorten with the first axis."""

    def __init__(
        self, mesher: ProductMesher, layout: CurvedLayout, scalars: Scalars, start: Candidate | None, why: str = ""
    ) -> None:
        self._mesher, self._task, self._layout, self._scalars, self._start, self._why = (
            mesher,
            mesher.task,
            layout,
            scalars,
            start,
            why,
        )
        self._coarsest: Candidate | None = None

    def refined(self) -> Refined[Candidate]:
        numerics, plan = self._task.numerics, self._task.plan
        tol, (space, across, time) = numerics.tol, self._first_spaces()
        if plan.stepped:
            time = _PINNED_TIME / math.sqrt(tol) if self._task.pinned else _STEPPED_TIME * tol ** (-1 / ORDER)
        reach = max(math.log(1 / tol) - 2, _LEAST_DECAY) / DECAY_TO_FAR_EDGE
        first, second = (first_resolution(numerics, each, max(time, 0.6), reach) for each in (space, across))
        second = second._replace(space=numerics.second_space or second.space)
        # A kink that a policy or a nonlinear flow makes cannot be foreseen, so two levels might agree by luck.
        return refine(self, numerics, [first, second], tol if plan.direct else math.inf)

    def _first_spaces(self) -> tuple[float, float, float]:
        """The `space` of each axis and the `time` at which the error is likely to be about `tol`."""
        tol, order = self._task.numerics.tol, self._task.numerics.order
        space, time = (
            max(_TYPICAL_SPACE[order] * tol ** (-1 / order), _LEAST_SPACE),
            max(_MARCHED_TIME * tol ** (-1 / TIME_ORDER), 1.0),
        )
        return (
            (max(_PINNED_SPACE / math.sqrt(tol), 1.0), max(_PINNED_ACROSS / math.sqrt(tol), _LEAST_SPACE / 2), time)
            if self._task.pinned
            else (space, space, time)
        )

    def compare(self, fine: Candidate, coarse: Candidate) -> Gap:
        return compare_products(fine, coarse, fine.mesh.span, product_of(fine)[1].span)

    def unsettled(self, level: Candidate) -> float:
        return level.unsettled + ROUNDING

    def verify(self, level: Candidate, gap: float) -> None:
        check_limits(level)
        if self._coarsest is not None:
            check_finite(self._coarsest)
            self._coarsest = None

    def audit(self, refined: Refined[Candidate]) -> Gap:
        check_thresholds(refined.level, slack_for(refined.error))
        check_controls(refined.level, slack_for(refined.error), switching_only=False)
        return least_error_of_steps(refined.level)

    def affords(self, level: Candidate, resolutions: Sequence[Resolution]) -> bool:
        growth = math.prod(
            new.space / old.space for new, old in zip(resolutions, product_of(level)[1].frame.resolutions, strict=True)
        )
        return len(level.grid) * growth <= self._task.numerics.max_nodes

    def remedy(self, scheme: Scheme) -> str:
        return f"Loosen tol.{self._why}".rstrip(".")


class FittedProduct(_TwoStates):
    """High-order lines with a knot on every curve."""

    def __init__(self, mesher: ProductMesher, layout: CurvedLayout, scalars: Scalars, start: Candidate | None) -> None:
        super().__init__(mesher, layout, scalars, start)
        self._newton, self._unstable, self._unfitted = FreeCurves(mesher), 0, 0

    def solve(self, resolutions: Sequence[Resolution], start: Candidate | None) -> Candidate:
        layout, scalars = (
            (self._layout, self._scalars) if start is None else (curved(*curves_of(start.mesh.layout)), start.scalars)
        )
        try:
            level = self._newton.solve(layout, scalars, resolutions, start or self._start)
        except Unstable as error:
            # Mostly the second axis is too coarse for the finest waves on the first; now and then, the reverse.
            self._unstable += 1
            raise TooCoarse(str(error), axis=int(self._unstable % 3 != 0)) from None
        except Unfitted as error:
            self._unfitted += 1
            if self._unfitted > _MAX_UNFITTED or not self._task.numerics.adaptive:
                raise
            raise TooCoarse(str(error), axis=1) from None
        self._coarsest = level if start is None else self._coarsest
        return level

    def scheme(self, level: Candidate) -> Scheme:
        if self._task.pinned:
            return Scheme(2, _RATIO_PINNED, _RATIO_PINNED, _RATIO_PINNED**-2, steady=False)
        order = 2 if _is_rough(level) else self._task.order
        if any(history.differenced for history in level.history.values()):
            ratio = 4 ** (1 / min(order, 6))
            return Scheme(min(order, ORDER), ratio, 4 ** (1 / ORDER), 1 / 4, order > 2, ratio)
        scheme = Scheme.of_order(
            order, steady=not _is_rough(level), space_ratio=_SPACE_RATIO_AT_ORDER_8 if order == 8 else None
        )
        # A stride too far, or far edges wider than they need be, would cost a great deal.
        return scheme._replace(longest_stride=scheme.space_ratio, lingering=0.5)


def _is_rough(level: Candidate) -> bool:
    """Whether the solution kinks where the grid has no knot: in the data, or as a policy or a curve meets a bound."""
    (grid, sheet), problem = product_of(level), level.problem
    live = level.mesh.sides[sheet.inner] == CONTINUE
    for name, control in problem.controls.items():
        policy = level.policy[name][sheet.inner][live]
        if np.isin(policy, control.among if control.among is not None else control.between or ()).any() and np.ptp(
            policy
        ):
            return True
    for curve in (curve for curve in curves_of(level.mesh.layout) if curve.free):
        for edge in (
            edge
            for edge in given_edges(problem)
            if (edge.side, edge.regime, edge.free) == (curve.side, curve.regimes[0], False)
        ):
            binds = np.isclose(curve.at(grid.across.x), edge.position, rtol=1e-12, atol=0)[
                np.unique(sheet.inner % grid.stride)
            ]
            if binds.any() != binds.all():
                return True
    return sheet.frame.rough or bool(problem.state.jumps and cliffs(problem.state.jumps.size))


class MonotoneProduct(_TwoStates):
    """Three-point lines, graded towards where the curves were located, whose nodes each stop or continue."""

    def _first_spaces(self) -> tuple[float, float, float]:
        return MONOTONE_SPACE / 2, MONOTONE_SPACE / 2, super()._first_spaces()[2]

    def scheme(self, level: Candidate) -> Scheme:
        return Scheme.of_order(1, steady=False)._replace(time_ratio=2.0 if self._task.plan.stepped else 1.35)

    def solve(self, resolutions: Sequence[Resolution], start: Candidate | None) -> Candidate:
        plan, accuracy = self._task.plan, self._task.numerics.tol / 100
        level, revision = on_monotone_product(
            self._mesher, self._layout, self._scalars, resolutions, start or self._start, plan.feeding, accuracy
        )
        if level.grid.by_line(revision.cycling).sum(axis=0).max() > _MAX_CYCLING:
            raise SolveError(f"the stopping region cycles around {level.where(*np.argwhere(revision.cycling)[0])}")
        level = solve_values(level, plan.blocks, accuracy).candidate
        self._coarsest = level if start is None else self._coarsest
        return level
