"""Schemes for stepping in time. Knows nothing of claims or grids."""
