"""Nodes, stencils, interpolation and the generator as rows. Knows nothing of claims."""
