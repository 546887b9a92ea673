"""How the claims respond when edges or scalars move: extra right-hand sides for factors already made."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate, History
from pdecredit.equations.curve_conditions import CurveDirections
from pdecredit.equations.directions import Directions
from pdecredit.equations.jacobian import side_by_side
from pdecredit.equations.linearise import change
from pdecredit.equations.system import Equation, terminal_value
from pdecredit.marching.pade import differentiate_steps
from pdecredit.problem.plan import Block
from pdecredit.problem.view import AVERAGE
from pdecredit.solver.newton import Valued, Working

_RATE = ".rate"


def responses(valued: Valued, directions: Directions | CurveDirections, blocks: Sequence[Block]) -> dict[str, Array]:
    """The change in each claim at fixed states, and in each moving scalar, with a last axis of directions.

    As curves move, it is at fixed nodes.
    """
    candidate = valued.candidate
    shifts = {name: np.eye(directions.count)[places] for name, places in directions.scalars.items()}
    for block in blocks:
        working = valued.workings[block.names]
        sources = [_source_change(candidate, equation, shifts) for equation in working.equations]
        right_side = partial(_right_side, directions, working.equations, sources)
        if working.factors is not None:
            found = {"": working.factors.solve(right_side(list(map(candidate.values.__getitem__, block.names))))}
        else:
            found = _marched_changes(candidate, block, working, right_side, shifts, directions)
        for kind, changes in found.items():
            for k, name in enumerate(block.names):
                shifts[name + kind] = changes[:, :, k]
    return shifts


def _right_side(
    directions: Directions | CurveDirections,
    equations: Sequence[Equation],
    sources: Sequence[Array | float],
    values: Sequence[Array],
) -> Array:
    """By (node, regime, claim, direction), for a block whose claims have these values."""
    terms = list(map(directions.edge_terms, equations, values))
    for term, source in zip(terms, sources, strict=True):
        if not isinstance(source, float):
            term += source
    return terms[0][:, :, None] if len(terms) == 1 else np.stack(terms, axis=2)


def _marched_changes(
    candidate: Candidate,
    block: Block,
    working: Working,
    right_side: Callable[[Sequence[Array]], Array],
    shifts: Mapping[str, Array],
    directions: Directions | CurveDirections,
) -> dict[str, Array]:
    """Those in a maturing block's values, in their averages over time and in their rates, by the suffix of each."""
    shape = (*candidate.shape, len(block.names))
    mass = side_by_side([equation.operator.equation for equation in working.equations]).ravel()
    changes = differentiate_steps(
        working.steps,
        mass,
        _final_change(candidate, block, shifts, directions).reshape(len(mass), -1),
        lambda stage: right_side(list(stage.reshape(shape).transpose(2, 0, 1))).reshape(len(stage), -1),
    )
    return {kind: each.reshape(*shape, -1) for kind, each in zip(("", AVERAGE, _RATE), changes, strict=True)}


def carried(candidate: Candidate, last: Candidate, shifts: Mapping[str, Array], step: Array) -> Candidate:
    """The candidate with the values of `last`, to first order after a small `step` that has also moved the nodes.

    A claim that matures must be wanted only at issue.
    """
    tables = dict(last.values)
    for name, (times, part, *_) in last.history.items():
        tables |= {name + AVERAGE: part("integral")[..., -1] / times[-1], name + _RATE: part("rate")[..., -1]}
    stacked = np.concatenate(list(tables.values()), axis=1)
    stacked += last.grid.derivative(stacked, 1) * (candidate.grid.x - last.grid.x)[:, None]
    width = candidate.shape[1]
    found = {name: stacked[:, k * width : (k + 1) * width] + shifts[name] @ step for k, name in enumerate(tables)}
    history = {}
    for name, (times, *_) in last.history.items():
        parts = {"value": found[name], "integral": found[name + AVERAGE] * times[-1], "rate": found[name + _RATE]}
        history[name] = History(times, {which: part[..., None] for which, part in parts.items()}.__getitem__)
    return candidate._replace(values={name: found[name] for name in last.values}, history=history)


def _source_change(candidate: Candidate, equation: Equation, shifts: Mapping[str, Array]) -> Array | float:
    plan, name = candidate.task.plan, equation.name
    if plan.equation_inputs[name].isdisjoint(shifts):
        return 0.0
    current = name not in plan.varying_operator and plan.direct
    known = (equation.state, equation.source) if current else None
    return change(candidate, partial(equation.system.imbalance, candidate, equation), shifts, known)


def _final_change(
    candidate: Candidate, block: Block, shifts: Mapping[str, Array], directions: Directions | CurveDirections
) -> Array:
    """The change in the payoffs at maturity, by (node, regime, claim, direction)."""
    final = candidate._replace(time_left=0.0, maturity=candidate.problem.claims[block.names[0]].maturity)
    found = np.zeros((*candidate.shape, len(block.names), directions.count))
    for place, name in enumerate(block.names):
        if not candidate.task.plan.final_inputs[name].isdisjoint(shifts):
            found[:, :, place] = change(final, partial(terminal_value, final, name), shifts)
        if isinstance(directions, CurveDirections):
            found[:, :, place] += directions.final_terms(name)
    return found
