"""Newton's method on the free curves and unknown scalars of a problem in two states."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array, all_finite
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.curve_conditions import (
    CurveDirections,
    curve_condition,
    curve_residual,
    end_rows,
    free_curves,
    on_curve,
    product_of,
    residuals,
    unknowns,
)
from pdecredit.errors import Diverged, SolveError, Undefined
from pdecredit.mesh.curves import CurvedLayout, Through, curved, curves_of, given_curves
from pdecredit.mesh.frame import Crossing, Frame
from pdecredit.mesh.layout import facing
from pdecredit.mesh.product_mesher import ProductMesher
from pdecredit.problem.boundaries import SIDES, ChosenBy, chooser
from pdecredit.problem.probe import first_scalars
from pdecredit.problem.view import CURVATURE, SLOPE
from pdecredit.solver.blocks import solve_values
from pdecredit.solver.newton import Valued
from pdecredit.solver.response import responses
from pdecredit.solver.transfer import starting_from

_MAX_STEPS, _MAX_STALLS = 60, 4
_DIFFERENCE = 1e-7  # in units
_LONGEST = 0.5  # in units
_LEAST_STRIDE = 0.4  # of the typical length: the unit of a long step, where the layer is thinner
_NEAR, _ASTRAY = 0.02, 2.0  # in units
_WARY_SHARE, _HALVINGS, _PROGRESS = 0.7, 3, 0.8
_FIRST_RETREAT, _MAX_RETREATS = 0.02, 8  # in units, doubling each time
_SLOW = 0.25  # a step that is longer than this share of the last calls for a new Jacobian
_FAR_WEIGHT = 1e-2  # of a move on a line that the state seldom reaches

Scalars = Mapping[str, Array]


class Unfitted(SolveError):
    """A boundary cannot be fitted as a smooth curve over the second state."""


class _Tried(NamedTuple):
    """The values and the residual after a `step`, and the `size` of the next."""

    valued: Valued
    residual: Array
    step: Array
    size: float


class FreeCurves:
    """Solves at each resolution in turn. It keeps its Jacobian for as long as the second axis stays the same."""

    def __init__(self, mesher: ProductMesher) -> None:
        self._mesher, self._task, self._along = mesher, mesher.task, mesher.along
        self._accuracy = max(self._task.numerics.tol / 100, 1e-12)
        self._kept: dict[tuple[object, ...], Array] = {}

    def solve(
        self, layout: CurvedLayout, scalars: Scalars, resolutions: Sequence[Resolution], earlier: Candidate | None
    ) -> Candidate:
        """Every claim, with the curves and scalars meeting their conditions. `earlier` lends its values as a guess."""
        self._resolutions, plan = resolutions, self._task.plan
        candidate = self._framed(layout, scalars, earlier)
        if not (free_curves(candidate) or unknowns(candidate)):
            return solve_values(candidate, plan.blocks, self._accuracy).candidate
        cold = earlier is None or earlier.grid.monotone
        while (apart := self._separated(candidate := self._settled(candidate, cold=cold))) is not None:
            candidate = self._framed(apart, candidate.scalars, candidate)
        remaining = [block for block in plan.blocks if block not in plan.feeding or block.method != "perpetual"]
        return solve_values(candidate, remaining, self._accuracy).candidate if remaining else candidate

    def _framed(self, layout: CurvedLayout, scalars: Scalars, earlier: Candidate | None) -> Candidate:
        frame = self._mesher.frame(layout, scalars, self._resolutions)
        blank = self._on(frame, layout, scalars)
        return blank if earlier is None or self._task.plan.direct else starting_from(blank, earlier)

    def _on(self, frame: Frame, layout: CurvedLayout, scalars: Scalars) -> Candidate:
        return Candidate.blank(self._task, self._mesher.mesh(frame, layout, scalars), scalars)

    def _settled(self, candidate: Candidate, *, cold: bool) -> Candidate:
        """From a good start, plain steps; and otherwise wary ones, from the side of stopping too soon."""
        valued = self._valued(candidate)
        if not cold:
            with suppress(Unfitted):
                return self._iterate(valued, wary=False)
        return self._iterate(self._too_soon(valued), wary=True)

    def _too_soon(self, valued: Valued) -> Valued:
        """The values with each chosen curve moved inwards, until its chooser would wait on every line.

        A ripple in a curve changes the slope there in proportion to the gain from waiting, and the more the shorter
        it is. Where that gain is negative some ripple has no net effect, and Newton's method is lost.
        """
        for distance in _FIRST_RETREAT * 2.0 ** np.arange(_MAX_RETREATS):
            candidate, units = valued.candidate, self._units(valued.candidate)
            step, lines, curves = np.zeros(len(units)), candidate.grid.stride, curves_of(candidate.mesh.layout)
            for place, index in enumerate(free_curves(candidate)):
                if isinstance(candidate.problem.boundaries[side := curves[index].side], ChosenBy):
                    waiting = np.delete(
                        facing(side) * curve_residual(candidate, index).mean(axis=1), [*end_rows(candidate, index)]
                    )
                    step[place * lines : (place + 1) * lines] = facing(side) * distance * (waiting.min() < 0)
            if not step.any():
                break
            try:
                valued = self._valued(self._moved(candidate, step * units, reframe=True))
            except Crossing:
                break
        return valued

    def _iterate(self, valued: Valued, *, wary: bool) -> Candidate:
        """Newton's steps, halved where they make things worse, with Broyden's (1965) update while that does well."""
        candidate = valued.candidate
        key = self._resolutions[1], *(curve[:2] for curve in curves_of(candidate.mesh.layout))
        jacobian, units, weights = self._kept.pop(key, None), self._units(candidate), self._weights(candidate)
        strides, on_curves = units.copy(), len(free_curves(candidate)) * candidate.grid.stride
        strides[:on_curves] = np.maximum(units[:on_curves], _LEAST_STRIDE * self._mesher.length)
        least, stalls, residual = math.inf, 0, residuals(candidate)
        for _ in range(_MAX_STEPS):
            fresh, jacobian = jacobian is None, self._jacobian(valued, units) if jacobian is None else jacobian
            step = self._step(valued.candidate, jacobian, residual)
            size, longest = float(np.abs(step / units * weights).max()), float(np.abs(step / strides).max())
            if size < self._accuracy or (stalls > 1 and size < 10 * self._accuracy):  # or rounding has the last word
                self._kept = {key: jacobian}
                return valued.candidate._replace(unsettled=max(valued.candidate.unsettled, size))
            least, stalls = min(least, size), 0 if size < least * _PROGRESS else stalls + 1
            if stalls > _MAX_STALLS * (1 + wary) or (fresh and longest > _ASTRAY and not wary):
                break
            patience.tick("placing the boundaries", headway=not stalls)
            step *= (share := min(_WARY_SHARE if wary and longest > _NEAR else 1.0, _LONGEST / longest))
            found = self._searched(valued.candidate, step, jacobian, weights / units, size, _HALVINGS * fresh)
            if found is None and fresh:
                break
            if found is not None and (fresh or found.size < size):
                scaled = found.step / units**2
                jacobian = jacobian + np.outer(found.residual - residual - jacobian @ found.step, scaled) / (
                    found.step @ scaled
                )
                valued, residual = found.valued, found.residual
            if found is None or found.size > max((1 - share + _SLOW * share) * size, 10 * self._accuracy):
                jacobian = None
        raise Unfitted(f"Newton's method does not settle on {self._name(valued.candidate, step / units * weights)}")

    def _searched(
        self, start: Candidate, step: Array, jacobian: Array, weights: Array, size: float, halvings: int
    ) -> _Tried | None:
        """The first share of a step after which the same Jacobian asks for a shorter one (Deuflhard 2004), or else
        the last that could be solved."""
        found = None
        for share in 0.5 ** np.arange(halvings + 1):
            with suppress(Crossing, Diverged, Undefined):
                valued = self._valued(self._moved(start, share * step, reframe=True))
                residual = residuals(valued.candidate)
                found = _Tried(
                    valued,
                    residual,
                    share * step,
                    float(np.abs(self._step(valued.candidate, jacobian, residual) * weights).max()),
                )
                if found.size < size:
                    break
        return found

    def _valued(self, candidate: Candidate) -> Valued:
        return solve_values(candidate, self._task.plan.feeding, self._accuracy / 10, keep_steps=True)

    def _jacobian(self, valued: Valued, units: Array) -> Array:
        candidate = valued.candidate
        directions = CurveDirections(candidate, lambda step: self._moved(candidate, step), _DIFFERENCE * units)
        return directions.jacobian(responses(valued, directions, self._task.plan.feeding))

    def _step(self, candidate: Candidate, jacobian: Array, residual: Array) -> Array:
        """Newton's step, in which a curve goes on smoothly to the end lines, and rests on any covenant that binds."""
        matrix, right, lines = jacobian.copy(), -residual, candidate.grid.stride
        curves, across = curves_of(candidate.mesh.layout), product_of(candidate)[0].across
        for place, index in enumerate(free_curves(candidate)):
            (side, regimes, at, _), own = curves[index], np.arange(place * lines, (place + 1) * lines)
            position = self._along.of(levels := at(across.x))
            for line, row in end_rows(candidate, index).items():
                matrix[own[line]], right[own[line]] = 0.0, -row @ levels
                matrix[own[line], own] = row * levels if self._along.kind == "log" else row
            if (covenant := getattr(candidate.problem.boundaries[side], "covenant", None)) is not None:
                room = (
                    self._along.of(candidate.problem.per_regime(covenant, "covenant", infinite=True)[regimes[0]])
                    - position
                )
                binds = facing(side) * (right[own] / np.abs(matrix[own, own]) - room) < 0
                matrix[own[binds]], right[own[binds]] = np.eye(len(right))[own[binds]], room[binds]
        scale = np.abs(matrix).max(axis=1)
        try:
            step = np.linalg.solve(matrix / scale[:, None], right / scale)
        except np.linalg.LinAlgError:
            step = np.full(len(right), np.nan)
        if not all_finite(step):
            raise Unfitted(
                f"its condition does not determine {self._name(candidate, -np.nan_to_num(scale) + np.nanmax(scale))}"
            )
        return step

    def _moved(self, candidate: Candidate, step: Array, *, reframe: bool = False) -> Candidate:
        """The candidate with the same values at its nodes, after a step in its curves and scalars."""
        (grid, sheet), scalars, first = product_of(candidate), dict(candidate.scalars), 0
        curves, coordinates = list(curves_of(candidate.mesh.layout)), (self._along, sheet.terrain.second.coordinate)
        for index in free_curves(candidate):
            levels = self._along.shifted(curves[index].at(grid.across.x), step[first : (first := first + grid.stride)])
            curves[index] = curves[index]._replace(at=Through(grid.across, levels, coordinates))
        for name in unknowns(candidate):
            scalars[name] = scalars[name] + step[first : (first := first + scalars[name].size)].reshape(
                scalars[name].shape
            )
        layout = with_scalars(curved(*curves), candidate, scalars)
        try:
            mesh = self._mesher.mesh(sheet.frame, layout, scalars)
        except Crossing:
            if not reframe:
                raise
            return self._framed(layout, scalars, candidate)
        return candidate._replace(mesh=mesh, scalars=scalars, unsettled=0.0)

    def _units(self, candidate: Candidate) -> Array:
        """The size of a large step in each direction: for a curve, its layer."""
        (grid, sheet), parts = product_of(candidate), []
        for index in free_curves(candidate):
            knot = sheet.frame.knots[sheet.frame.places[index]]
            parts.append(np.full(grid.stride, min(knot.above, knot.below)))
        for name in unknowns(candidate):
            guess = np.abs(first_scalars(self._task.problem)[name])
            parts.append(np.maximum(np.abs(candidate.scalars[name]), np.where(guess > 0, guess / 4, 1.0)).ravel())
        return np.concatenate(parts)

    def _weights(self, candidate: Candidate) -> Array:
        lines = candidate.grid.stride
        weights = np.where(np.isin(np.arange(lines), candidate.mesh.inner % lines), 1.0, _FAR_WEIGHT)
        return np.append(
            np.tile(weights, len(free_curves(candidate))),
            [1.0] * sum(candidate.scalars[n].size for n in unknowns(candidate)),
        )

    def _separated(self, candidate: Candidate) -> CurvedLayout | None:
        """The layout with a curve for each regime that would rather not share one; None if all are content."""
        (grid, sheet), curves, found = product_of(candidate), curves_of(candidate.mesh.layout), []
        inner = np.unique(candidate.mesh.inner % grid.stride)
        for index, curve in enumerate(curves):
            if not (curve.free and len(curve.regimes) > 1):
                found.append(curve)
                continue
            function, derivative = curve_condition(candidate, curve.side)
            table, levels = (
                candidate.grid.derivative(function(candidate.state()), derivative // CURVATURE),
                curve.at(grid.across.x),
            )
            residual, steepness = (
                curve_residual(candidate, index),
                on_curve(candidate, index, table, min(derivative + SLOPE, CURVATURE)),
            )
            moves = (
                (residual.mean(axis=1, keepdims=True) - residual)
                / steepness
                / candidate.mesh.unit(levels[:, None])
                * self._mesher.length
            )
            groups: list[list[int]] = []
            for column in range(len(curve.regimes)):
                alike = [
                    each
                    for each in groups
                    if np.abs(moves[inner, column] - moves[inner, each[0]]).max() < self._accuracy
                ]
                alike[0].append(column) if alike else groups.append([column])
            for group in groups:
                apart = self._along.shifted(levels, moves[inner, group[0]].mean() * (len(groups) > 1))
                at = Through(grid.across, apart, (self._along, sheet.terrain.second.coordinate))
                found.append(curve._replace(regimes=tuple(curve.regimes[column] for column in group), at=at))
        return curved(*found) if len(found) > len(curves) else None

    def _name(self, candidate: Candidate, sizes: Array) -> str:
        """The direction with the largest size, for a message."""
        (grid, _), place, free = product_of(candidate), int(np.abs(sizes).argmax()), free_curves(candidate)
        if place >= len(free) * grid.stride:
            names = " and ".join(map(repr, unknowns(candidate)))
            return f"the unknown {names}; check that a solution exists, or change its guess"
        (side, regimes, at, _), level = (
            curves_of(candidate.mesh.layout)[free[place // grid.stride]],
            grid.across.x[[place % grid.stride]],
        )
        owner, where = (
            chooser(candidate.problem.boundaries[side]),
            candidate.problem.describe(regimes[0], np.append(at(level), level)),
        )
        return f"the {SIDES[side]} boundary{f' of {owner!r}' if owner else ''} near {where}"


def with_scalars(layout: CurvedLayout, candidate: Candidate, scalars: Scalars) -> CurvedLayout:
    """The layout with any curve that is given as a function reading these scalars."""
    stated = {
        curve[:2]: curve
        for curve in given_curves(candidate.problem, scalars)
        if callable(candidate.problem.boundaries[curve.side])
    }
    return curved(*(stated.get(curve[:2], curve) for curve in layout.curves))
