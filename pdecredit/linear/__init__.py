"""Matrices and their factors. Knows nothing of grids."""
