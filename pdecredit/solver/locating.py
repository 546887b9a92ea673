"""Finding curves with no guess: policy iteration on a coarse monotone product, read off as smooth functions."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial

from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.curve_conditions import product_of
from pdecredit.errors import SolveError
from pdecredit.mesh.curves import Curve, CurvedLayout, curved, given_curves
from pdecredit.mesh.journey import Coordinate
from pdecredit.mesh.layout import facing, threshold_edges
from pdecredit.mesh.product_mesher import ProductMesher
from pdecredit.mesh.terrain import Extent
from pdecredit.problem.boundaries import CONTINUE, SIDES, STOP, chooser
from pdecredit.problem.plan import Block
from pdecredit.solver.blocks import solve_values
from pdecredit.solver.free_curves import Unfitted
from pdecredit.solver.product_compare import cell_thresholds
from pdecredit.solver.stopping import StoppingRevision
from pdecredit.solver.transfer import starting_from

_SURVEY, _CLOSER = Resolution(1.0, 1, 0.7), Resolution(2.0, 1, 0.7)
_ACROSS = Resolution(0.8, 1, 0.8)
_MAX_REGRIDS, _DEGREE = 5, 3
_ACCURACY = 1e-5
_NEAR = 0.25  # in layers
_EARLY = 0.04  # in layers: from the side of stopping too soon, Newton's method moves steadily, as Howard's does

Scalars = Mapping[str, Array]


def on_monotone_product(
    mesher: ProductMesher,
    layout: CurvedLayout,
    scalars: Scalars,
    resolutions: Sequence[Resolution],
    earlier: Candidate | None,
    blocks: Sequence[Block],
    accuracy: float | None,
) -> tuple[Candidate, StoppingRevision]:
    """The solution on a monotone mesh that is graded towards the curves of `layout`, and what chose its regions.

    With no `accuracy` it only has to locate them, and leaves out the cross difference, which is not monotone.
    """
    guess = layout
    if mesher.terrain.second.coordinate.kind != "log":  # lines that tilt have a larger cross difference
        layout = curved(*(_levelled(mesher, curve) if curve.free else curve for curve in layout.curves))
    frame = mesher.frame(layout, scalars, resolutions, monotone=True)._replace(uncrossed=accuracy is None)
    candidate = Candidate.blank(mesher.task, mesher.mesh(frame, layout, scalars), scalars)
    revision, forced = StoppingRevision(candidate), candidate.mesh.sides
    if earlier is None:
        guessed = guess.sides_at(candidate.grid.points, candidate.shape[1])
        candidate = candidate._replace(mesh=candidate.mesh._replace(sides=np.where(forced, forced, guessed)))
    else:
        nodes, weights = earlier.grid.interpolation(candidate.grid.points, extrapolate=False)
        before = earlier.mesh.sides[nodes[np.arange(len(nodes)), weights.argmax(axis=1)]]
        chosen = np.isin(before, [side for side, rule in candidate.problem.boundaries.items() if chooser(rule)])
        candidate = candidate._replace(mesh=candidate.mesh._replace(sides=np.where(forced, forced, before * chosen)))
        candidate = candidate if mesher.task.plan.direct else starting_from(candidate, earlier)
    return solve_values(candidate, blocks, accuracy or _ACCURACY, lambda _: revision).candidate, revision


def _levelled(mesher: ProductMesher, curve: Curve) -> Curve:
    return curve._replace(at=partial(np.full_like, fill_value=curve.at(mesher.terrain.samples[1][1:2])[0]))


def locate(mesher: ProductMesher, scalars: Scalars) -> tuple[Candidate, CurvedLayout]:
    """A coarse solution and smooth curves near its thresholds. It is regridded until they lie in its finest part."""
    problem, feeding = mesher.task.problem, mesher.task.plan.feeding
    given = [curve for curve in given_curves(problem, scalars) if not chooser(problem.boundaries[curve.side])]
    guessed = [
        Curve(side, (regime,), partial(np.full_like, fill_value=level), True)
        for side, rule in problem.boundaries.items()
        if chooser(rule) and side != STOP and rule.guess is not None
        for regime, _, _, level, *_ in threshold_edges(problem, side, rule.guess, True)
    ]
    layout, candidate, levels = curved(*given, *guessed), None, mesher.terrain.samples[1]
    for resolution in (_SURVEY, *[_CLOSER] * _MAX_REGRIDS):
        candidate = on_monotone_product(mesher, layout, scalars, (resolution, _ACROSS), candidate, feeding, None)[0]
        before, layout = layout, curved(*given, *_smoothed(candidate))
        if len(before.curves) == len(layout.curves) and all(
            np.abs(mesher.along.of(old.at(levels)) - mesher.along.of(new.at(levels))).max()
            < _NEAR * _layer(mesher, new)
            for old, new in zip(before.curves, layout.curves, strict=True)
        ):
            break
    assert candidate is not None
    return candidate, layout


def _layer(mesher: ProductMesher, curve: Curve) -> float:
    return mesher.terrain.layer(float(curve.at(mesher.terrain.samples[1][1:2])[0]))


def as_a_start(mesher: ProductMesher, located: Candidate, layout: CurvedLayout) -> CurvedLayout:
    """Located curves, each a little early; those of regimes that cannot yet be told apart are one. Raises Unfitted."""
    if (located.mesh.sides == STOP).any():
        raise Unfitted("a stop region is not a curve")
    levels, rules, curves = product_of(located)[0].across.x, located.problem.boundaries, list[Curve]()
    for curve in layout.curves:
        if not chooser(rule := rules[curve.side]):
            curves.append(curve)
            continue
        early = facing(curve.side) * _EARLY * _layer(mesher, curve)
        curve = curve._replace(at=partial(_shifted, mesher.along, curve.at, early))
        covenants = located.problem.per_regime(getattr(rule, "covenant", None) or 0.0, "covenant", infinite=True)
        for place, other in enumerate(curves):
            gaps = mesher.along.of(curve.at(levels)) - mesher.along.of(other.at(levels))
            alike = other.side == curve.side and np.ptp(covenants[[other.regimes[0], curve.regimes[0]]]) == 0
            if alike and not (gaps.min() > abs(early) / 2 or gaps.max() < -abs(early) / 2):
                curves[place] = other._replace(regimes=other.regimes + curve.regimes)
                break
        else:
            curves.append(curve)
    return curved(*curves)


def _shifted(along: Coordinate, at: Callable[[Array], Array], distance: float, levels: Array) -> Array:
    return along.shifted(at(levels), distance)


def _smoothed(candidate: Candidate) -> list[Curve]:
    """For each chosen threshold in each regime, a polynomial in the states' coordinates that passes near it."""
    (grid, sheet), problem, curves = product_of(candidate), candidate.problem, []
    along, across = sheet.terrain.along, partial(_measure, sheet.terrain.second)
    owner = next(filter(None, map(chooser, problem.boundaries.values())), None)
    if (candidate.mesh.sides != CONTINUE).all():
        raise SolveError(f"{owner!r} stops at every {problem.state.name} from {grid.x.min():.3g} to {grid.x.max():.3g}")
    for side in (side for side, rule in problem.boundaries.items() if chooser(rule) and side != STOP):
        for regime, (levels, cells) in enumerate(
            zip(*(table.T for table in cell_thresholds(candidate, side)), strict=True)
        ):
            kept = np.isfinite(levels)
            kept[[0, -1]] = False  # the second state is held in there
            if kept.any():
                at, weights = (
                    across(grid.across.x[kept]),
                    1 / (along.of(levels + cells / 2) - along.of(levels))[kept],
                )
                fit = Polynomial.fit(
                    at,
                    along.of(levels[kept]),
                    min(_DEGREE, int(kept.sum()) // 4),
                    w=weights,
                    domain=[at[0], at[-1] + (len(at) < 2)],
                )
                curves.append(Curve(side, (regime,), partial(_polynomial, fit, along, across), True))
            elif (candidate.mesh.sides[:, regime] == side).reshape(grid.table.shape).all(axis=0).any():
                raise Unfitted(
                    f"{owner!r} stops at every {problem.state.name} at the {SIDES[side]} boundary of one regime"
                )
    return curves


def _polynomial(fit: Polynomial, along: Coordinate, across: Callable[[Array], Array], levels: Array) -> Array:
    """Beyond the range that was fitted, it goes on straight."""
    inside = np.clip(at := across(levels), *fit.domain)
    return along.level(fit(inside) + fit.deriv()(inside) * (at - inside))


def _measure(extent: Extent, levels: Array) -> Array:
    """The second state's coordinate; but a curve is level in a root at 0, so for that, a function of its square."""
    position = extent.coordinate.of(levels)
    return np.log1p((position / extent.centre) ** 2) if extent.coordinate.kind == "root" else position
