"""Matrices whose band is wide enough to be factorised by blocks, against dense solves."""

import numpy as np
import pytest

from pdecredit.linear.block_lu import BlockLU
from pdecredit.linear.matrix import LU, Matrix

SIZE = 900


def uneven_band(seed):
    """Most rows reach 50 places, and a few stretches of them 150."""
    generator, rows = np.random.default_rng(seed), np.arange(SIZE).repeat(12)
    reach = np.where(rows % 300 < 40, 150, 50)
    columns = np.clip(rows + generator.integers(-reach, reach + 1), 0, SIZE - 1)
    return rows, columns, generator.normal(size=len(rows))


def dense(rows, columns, entries, diagonal):
    square = np.diag(diagonal)
    np.add.at(square, (rows, columns), entries)
    return square


@pytest.mark.parametrize("shift", [9.0, 6 + 5j])
@pytest.mark.parametrize("pinning", [False, True])
def test_blocks_solve_as_a_dense_matrix_does(shift, pinning):
    triplets, diagonal, pinned = uneven_band(1), np.full(SIZE, shift), np.arange(SIZE) % 7 == 0
    square, right = dense(*triplets, diagonal), np.random.default_rng(2).normal(size=(SIZE, 3))
    if pinning:
        square[pinned] = np.eye(SIZE)[pinned]
    factors = Matrix(*triplets, SIZE).factorise(diagonal, pinned if pinning else None)
    assert isinstance(factors, BlockLU)
    assert factors.solve(right) == pytest.approx(np.linalg.solve(square, right), abs=1e-13)
    assert factors.solve(right[:, 0]) == pytest.approx(np.linalg.solve(square, right[:, 0]), abs=1e-13)


def test_a_matrix_that_needs_pivoting_between_blocks_gets_it():
    rows = np.arange(SIZE)
    columns = np.where(rows % 300 < 150, rows + 150, rows - 150)  # it swaps stretches, so no block has a pivot
    factors = Matrix(rows, columns, np.ones(SIZE), SIZE).factorise(np.full(SIZE, 1e-15))
    assert isinstance(factors, LU)
    assert factors.solve(rows * 1.0) == pytest.approx(columns, abs=1e-10)
