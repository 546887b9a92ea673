"""Locate, sharpen, march, verify and refine: from a problem to raw values with their errors."""
