"""Resolutions, the refinement loop and the error formula. Knows nothing of what is being solved."""
