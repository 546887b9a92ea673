"""Checking an answer against the problem as it was stated, not as it was discretised."""
