"""Derivatives of a user's function with respect to whatever it reads."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.problem.view import Read, State, reads_of

SMALL_STEP = 2.0**-22


class Partial(NamedTuple):
    """The derivative with respect to a read: pointwise for a table, else for its one entry `component`."""

    read: Read
    points: Array | None
    component: int | None
    derivative: Array


def partials(
    candidate: Candidate,
    function: Callable[[State], Array],
    names: Collection[str],
    known: tuple[State, Array] | None = None,
    *,
    step: float = SMALL_STEP,
) -> Iterator[Partial]:
    """Differences of `function` in each read of `names`, by a relative `step`.

    `known` is a call already made, and its result.
    """
    if known is None:
        state = candidate.state()
        known = state, function(state)
    state, base = known
    for read, (value, points) in list(reads_of(state).items()):
        if read.name not in names:
            continue
        size = np.abs(value)
        if size.ndim == 2:
            typical = np.maximum.reduce(size[candidate.mesh.core] if len(size) == len(candidate.grid) else size, None)
            bump = step * (size + (typical or np.abs(base) + 1))
            if read.name in candidate.task.plan.choosing:  # a power of the value may span many orders of magnitude
                bump = np.where(size > 0, np.copysign(np.minimum(bump, 1e3 * step * size), value), bump)
            yield Partial(read, points, None, (function(candidate.state({read: bump})) - base) / bump)
            continue
        largest = candidate.size_of(read.name) if read.name in candidate.scalars else size.max()
        for component in range(size.size):
            bump = np.zeros(size.shape)
            bump.flat[component] = length = step * (largest or 1.0)
            yield Partial(read, points, component, (function(candidate.state({read: bump})) - base) / length)


def stencil(candidate: Candidate, partial: Partial) -> tuple[Array, Array, Array]:
    """The nodes, regimes and weights, along a last axis, of the values that make up a read."""
    grid, read = candidate.grid, partial.read
    columns = np.arange(candidate.shape[1]) if read.regime is None else np.array(read.regime)
    if partial.points is None:
        nodes, weights = np.arange(len(grid))[:, None, None], np.ones((len(grid), 1, 1))
    else:
        nodes, weights = grid.interpolation(partial.points, extrapolate=read.derivative == 0)
    if read.derivative:
        shape = (*nodes.shape[:-1], -1)
        weights = (weights[..., None] * grid.weights(read.derivative)[nodes]).reshape(shape)
        nodes = grid.window[nodes].reshape(shape)
    nodes, columns, weights = np.broadcast_arrays(nodes, columns[..., None], weights)
    if partial.component is None:
        return nodes, columns, weights
    width, row = nodes.shape[-1], partial.component
    return nodes.reshape(-1, width)[row], columns.reshape(-1, width)[row], weights.reshape(-1, width)[row]


def change(
    candidate: Candidate,
    function: Callable[[State], Array],
    shifts: Mapping[str, Array],
    known: tuple[State, Array] | None = None,
) -> Array | float:
    """The first-order change in `function` when its inputs move by `shifts`, whose last axis lists directions."""
    total = None
    for partial in partials(candidate, function, shifts, known):
        read, shift = partial.read, shifts[partial.read.name]
        if read.name in candidate.scalars:
            moved = shift[partial.component]
        elif partial.points is None and read.regime is None:
            moved = candidate.grid.derivative(shift, read.derivative)
        else:
            nodes, columns, weights = stencil(candidate, partial)
            moved = (weights[..., None] * shift[nodes, columns]).sum(axis=-2)
        effect = partial.derivative[..., None] * moved
        total = effect if total is None else total + effect
    return 0.0 if total is None else total
