"""Solving the equations of one block with the policy and the boundaries held still."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pdecredit.grid.matrix import Factors, Matrix
from pdecredit.solvers.equations import Equation, System
from pdecredit.solvers.linearise import partials, stencil


class Factored(NamedTuple):
    """A solved equation and its block's factors."""

    system: System
    equation: Equation
    factors: Factors


def solve_linear(system: System, equation: Equation, *, share: bool = True) -> None:
    operator, iterate = equation.operator, system.iterate
    factors = operator.shared_factors(equation.discount) if share else operator.factorise(equation.discount)
    values = factors.solve(equation.source)
    if iterate.grid.rounding > iterate.task.numerics.tol / 100:
        values += factors.solve(equation.residual(values))
    iterate.values[equation.name] = values
    iterate.workings[equation.name] = Factored(system, equation, factors)


def newton_step(system: System, equations: Sequence[Equation]) -> None:
    """One Newton step on claims that read each other, with their unknowns interleaved to keep the band."""
    iterate, count = system.iterate, len(equations)
    position = {equation.name: place for place, equation in enumerate(equations)}
    index = np.arange(iterate.mesh.sides.size).reshape(iterate.shape)
    rows, columns, entries = [], [], []
    for place, equation in enumerate(equations):
        rows.append(equation.operator.rows * count + place)
        columns.append(equation.operator.columns * count + place)
        entries.append(equation.operator.entries)
        for term in partials(iterate, partial(system.imbalance, equation), position):
            nodes, regimes, weights = stencil(iterate, term)
            derivative = term.derivative * (equation.operator.kinds == system.operator(False).kinds)
            row, column, entry = np.broadcast_arrays(
                index[..., None], index[nodes, regimes], -derivative[..., None] * weights
            )
            kept = entry != 0
            rows.append(row[kept] * count + place)
            columns.append(column[kept] * count + position[term.read.name])
            entries.append(entry[kept])
    growth = iterate.grid.growth.repeat(iterate.shape[1] * count)
    matrix = Matrix(np.concatenate(rows), np.concatenate(columns), np.concatenate(entries), len(growth), None, growth)
    diagonals = [equation.operator.diagonal(equation.discount) for equation in equations]
    factors = matrix.factorise(np.stack(diagonals, axis=-1).ravel())
    step = factors.solve(np.stack([equation.residual(iterate.table(equation.name)) for equation in equations], -1))
    for place, equation in enumerate(equations):
        iterate.values[equation.name] = iterate.table(equation.name) + step[..., place]
        iterate.workings[equation.name] = Factored(system, equation, factors)
