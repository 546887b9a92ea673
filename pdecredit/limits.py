"""Bounds on what is accepted. They sit well above real use, so that a slip is refused before it exhausts a machine."""

MAX_REGIMES = 200
"""Regimes in one problem."""

MAX_NODES = 200_000
"""Nodes in one grid."""

MAX_HORIZONS = 2_000
"""Horizons in one report."""

MAX_HORIZON = 1_000.0
"""The longest horizon, in years."""

MAX_STATES = 1_000_000
"""Values of the state in one report."""

MAX_REPORTED = 30_000_000
"""Regimes times states times horizons in one value."""

MAX_MATRIX_ENTRIES = 60_000_000
"""Entries in one factorised matrix: about half a gigabyte."""

MAX_DENSE_UNKNOWNS = 4_000
"""Nodes times regimes, when jumps or reads at other states couple them all."""

MAX_SWEEP_CASES = 5_000_000
"""Combinations in one sweep."""

MIN_TOL = 1e-12
"""The tightest `tol`."""

MAX_TOL = 0.1
"""The loosest `tol`."""

MAX_SPEC_BYTES = 16 * 2**20
"""The size of a spec file."""

MAX_TABLE_BYTES = 256 * 2**20
"""The size of a table file; a workbook may unpack to four times as much."""

MAX_TABLE_ROWS = 1_000_000
"""Rows in a table, below its header."""

MAX_TABLE_CELLS = 30_000_000
"""Rows times columns in a table."""

MAX_RESULT_BYTES = 8 * 2**30
"""The size of a saved result, on disk and once loaded."""
