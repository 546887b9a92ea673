"""Feldhütter and Schaefer (2023): default curves against independent methods, and the tables that need no data."""

from validation.feldhutter_schaefer import curves, dynamics
from validation.report import Report


def write(report: Report) -> None:
    report.heading("Feldhütter and Schaefer (2023)", 2)
    report.text("""
The [models](models/feldhutter-schaefer.md) watch the default boundary continuously. Spreads are in basis points.

Tables 1 to 9 and A3 to A7, the data row of Table 10, and Panel D of Figure 1 need licensed data (CRSP/Compustat, bond
quotes and trades, Moody's default database, Markit), so they are not recomputed. Tables 1, 2 and A3 are used as
printed. Table 9 averages yearly fits and omits each date's leverage, variance and rates, so no CDS curve of the paper
can be recomputed from it.
""")
    curves.write(report)
    dynamics.write(report)
