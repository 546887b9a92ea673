"""Stencils and interpolation on stretched grids."""

import numpy as np
import pytest

from pdecredit.grid.grid import Grid
from pdecredit.grid.spacing import place_nodes, segment
from pdecredit.grid.stencils import pattern


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_stencils_and_interpolation_are_exact_for_lines_on_any_stretching(order):
    nodes = pattern((11, 30), order)
    parts = [segment(0.5, 0.9, 0.01, 0.2, True), segment(0.9, 1e4, 0.05, np.inf, True)]
    grid = Grid(place_nodes(parts, nodes, True), nodes, True)
    line, points = 3 - 2 * grid.x, np.geomspace(0.1, 1e5, 50)
    assert grid.derivative(line, 1) == pytest.approx(-2, abs=1e-10)
    assert grid.derivative(line, 2) * grid.x == pytest.approx(0, abs=1e-7)
    assert grid.interpolate(line, points) == pytest.approx(3 - 2 * points, rel=1e-11)
