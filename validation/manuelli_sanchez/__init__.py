"""Manuelli and Sanchez (2018): the solver against exact results, then the paper's table and figures."""

from validation.manuelli_sanchez import exact, figures, tables


def write(report):
    report.heading("Manuelli and Sanchez (2018)", 2)
    for part in (exact.one_bond, exact.thresholds, exact.properties, tables.base_case, tables.table_2):
        part(report)
    for part in (figures.given_maturity, figures.earnings, figures.technology, figures.leverage, figures.limits):
        part(report)
    figures.coupons(report)
    tables.readings(report)
