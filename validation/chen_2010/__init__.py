"""Chen (2010): the exact checks, Tables I and IV to VI, and Figures 3 to 6."""

from validation.chen_2010 import exact, figures, tables
from validation.report import Report


def write(report: Report) -> None:
    report.heading("Chen (2010)", 2)
    report.text("""
**No table of this paper reproduces to its last digit, and the comparison with Tables V and VI is a fit, not a test.**

- The paper does not print its generator, and its Appendix C does not determine it. Ours is fitted: to the 54% of time
  in regime 5, to the jump premium of 2.5 from regime 5 to 9, and in one parameter to Tables V and VI. The states of
  Table A.I also need one fitted factor, 0.837.
- "Printed" uses the paper's time preference of 0.015 and mean growth of 0.018. "Adjusted" uses two fitted values:
  0.0094, which gives Table I's real rate, and 0.021, which fits Tables IV to VI.
- The inflation parameters are unconfirmed, because that part of Table II is illegible in the copy used.
- Two signs in Table III's recovery rule are reversed; see [the model](models/chen-2010.md).

Ours are held, to the digits shown, to values recomputed independently.
""")
    exact.write(report)
    tables.write(report)
    figures.write(report)
