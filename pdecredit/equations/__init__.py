"""A problem on a mesh as a residual, and that residual's derivatives. Solves nothing."""
