"""Write the validation report, and fail if any result has drifted."""

import argparse
import sys
import time
from importlib import import_module
from pathlib import Path

from validation.report import Report

SECTIONS = (
    "closed_forms",
    "he_xiong",
    "chen_xu_yang",
    "chen_2010",
    "manuelli_sanchez",
    "feldhutter_schaefer",
    "leland_stochastic_volatility",
)

INTRODUCTION = """
`python -m validation` writes this page. It fails, and so does CI, if a result drifts from a closed form or from a
value recomputed by an independent method. Published numbers are shown beside ours with the gap and its known cause;
no parameter is tuned to close one unless the text says so.
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; needs --out")
    parser.add_argument("--out", type=Path, help="the folder to write to (default: docs)")
    arguments = parser.parse_args()
    if arguments.sections and (arguments.out is None or set(arguments.sections) - set(SECTIONS)):
        parser.error(f"choose sections from {', '.join(SECTIONS)}, and give --out so that docs/ stays whole")
    report = Report(arguments.out or Path(__file__).parents[1] / "docs")
    report.heading("Validation", 1)
    report.text(INTRODUCTION)
    for name in arguments.sections or SECTIONS:
        started = time.perf_counter()
        import_module(f"validation.{name}").write(report)
        print(f"{name}: {time.perf_counter() - started:.0f} s", file=sys.stderr)
    report.write()
    print(*report.drifted, f"{report.checked - len(report.drifted)} of {report.checked} checks hold", sep="\n")
    return 1 if report.drifted else 0


if __name__ == "__main__":
    sys.exit(main())
