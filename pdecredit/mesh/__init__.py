"""Where a problem's nodes go: its boundaries, its scales, and the grid fitted to them."""
