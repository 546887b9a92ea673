"""Nodes, stencils, interpolation and banded matrices. Knows nothing of claims."""
