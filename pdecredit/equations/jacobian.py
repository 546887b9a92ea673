"""The derivative of a block's residual with respect to its own values."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.linearise import SMALL_STEP, Partial, partials, stencil
from pdecredit.equations.system import Equation
from pdecredit.linear.matrix import Factors, Matrix
from pdecredit.problem.reads import ruled
from pdecredit.problem.view import Read


class Jacobian:
    """Minus that derivative. Unknowns are by (node, regime, claim), an order that keeps the band narrow.

    If the claims are `coupled`, their functions are differenced in what they read, with a relative `step`.
    """

    def __init__(
        self, candidate: Candidate, equations: Sequence[Equation], coupled: bool, step: float = SMALL_STEP
    ) -> None:
        self.equations, self.shape = equations, (*candidate.shape, len(equations))
        self._cross = _cross_terms(candidate, equations, step) if coupled else None
        if self._cross is None and len(equations) == 1:
            self._matrix = equations[0].operator.matrix
            return
        count, operators = len(equations), [equation.operator for equation in equations]
        triplets = [(op.rows * count + k, op.columns * count + k, op.entries) for k, op in enumerate(operators)]
        rows, columns, entries = map(np.concatenate, zip(*triplets, *filter(None, [self._cross]), strict=True))
        jumps = [operator.jumps for operator in operators if operator.jumps is not None]
        coupling = jumps[0]._replace(rate=np.stack([part.rate for part in jumps], axis=-1)) if jumps else None
        growth = candidate.grid.growth.repeat(self.shape[1] * count)
        self._matrix = Matrix(rows, columns, entries, len(growth), growth=growth, coupling=coupling)

    def factorise(self, shift: complex = 0.0, pinned: Array | None = None, lag: float | None = None) -> Factors:
        """The factors with `shift` added to every discount rate. `Matrix.factorise` explains the rest."""
        if self._cross is None and len(self.equations) == 1 and pinned is None and lag is None:
            return self.equations[0].operator.factorise(self.equations[0].discount + shift)
        diagonals = [equation.operator.diagonal(equation.discount + shift) for equation in self.equations]
        return self._matrix.factorise(side_by_side(diagonals).ravel(), pinned, lag)

    def apply(self, values: Array, shift: complex = 0.0) -> Array:
        """The product with values by (node, regime, claim), taken from their differences so as to round less."""
        found = side_by_side(
            [eq.operator.apply(values[..., k], eq.discount + shift) for k, eq in enumerate(self.equations)]
        )
        if self._cross is not None:
            rows, columns, entries = self._cross
            np.add.at(found.reshape(-1), rows, entries * values.take(columns))
        return found


def side_by_side(tables: Sequence[Array]) -> Array:
    """The tables along a new last axis."""
    return tables[0][..., None] if len(tables) == 1 else np.stack(tables, axis=-1)


def _terms(candidate: Candidate, equation: Equation, names: Collection[str], step: float) -> Iterator[Partial]:
    """The derivatives of an equation by its reads of the claims `names`, direct or through a rival's rule.

    Its own policy is at a maximum, and so has no first-order effect. A rival's has, and to take it as given until the
    next sweep is unstable wherever it moves the claim faster than the state drifts.
    """
    controls, rules = candidate.problem.controls, () if candidate.grid.monotone else candidate.task.plan.contested
    rivals = [name for name in rules if controls[name].chosen_by != equation.name]
    for term in partials(
        candidate, partial(equation.system.imbalance, candidate, equation), {*names, *rivals}, step=step
    ):
        if term.read.name not in rivals:
            yield term
        elif term.read == Read(term.read.name):
            for inner in partials(candidate, partial(ruled, candidate.problem, term.read.name), names, step=step):
                yield inner._replace(derivative=np.nan_to_num(term.derivative * inner.derivative, posinf=0, neginf=0))


def _cross_terms(candidate: Candidate, equations: Sequence[Equation], step: float) -> tuple[Array, Array, Array] | None:
    """The triplets that come from the claims' reads of each other."""
    count, places = len(equations), {equation.name: place for place, equation in enumerate(equations)}
    index, found = np.arange(candidate.mesh.sides.size).reshape(candidate.shape), []
    for place, equation in enumerate(equations):
        system = equation.system
        for term in _terms(candidate, equation, places, step):
            nodes, regimes, weights = stencil(candidate, term)
            derivative = term.derivative * (equation.operator.kinds == system.kinds)
            row, column, entry = np.broadcast_arrays(
                index[..., None], index[nodes, regimes], -derivative[..., None] * weights
            )
            kept = entry != 0
            found.append((row[kept] * count + place, column[kept] * count + places[term.read.name], entry[kept]))
    if not found:
        return None
    rows, columns, entries = map(np.concatenate, zip(*found, strict=True))
    return rows, columns, entries
