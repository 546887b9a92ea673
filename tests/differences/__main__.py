"""Try a range of seeds, print every fault and refusal, and exit with 1 if there is a fault.

To look at one seed: python -i -m tests.differences --show 7
"""

import argparse
import sys
from collections import Counter

import pdecredit as pc
from tests.differences.cases import Case
from tests.differences.compare import reference_readings, restatements, trial


def seeds(text):
    ranges = [[int(end) for end in part.split(":")] for part in text.split(",")]
    return [seed for ends in ranges for seed in (range(*ends) if len(ends) > 1 else ends)]


def report(options):
    tally, times = Counter(), []
    settings = {key: getattr(options, key) for key in ("restate", "cap", "cache", "finer")}
    for seed in options.seeds:
        result = trial(seed, **settings)
        lines = [("FAULT", fault) for fault in result.faults]
        refused = "refused" if result.no_reference else "refused but solvable"
        lines += [(refused, f"{name}: {message}") for name, message in result.refusals.items()]
        lines += [("out of time", name) for name in result.timeouts]
        lines += [("no reference", result.no_reference)] * bool(result.no_reference)
        for kind, text in lines:
            print(f"{kind} {seed} [{result.case}] {' '.join(text.split())}", flush=True)
        outcomes = {
            "with a fault": result.faults,
            "refused by name": result.refused_by_name,
            "refused": "plain" in result.refusals,
            "out of time": "plain" in result.timeouts,
            "with no reference": result.no_reference,
            "agreed": True,
        }
        tally[next(outcome for outcome, holds in outcomes.items() if holds)] += 1
        times += [(seconds, seed, name) for name, seconds in result.seconds.items()]
    print("slowest:", ", ".join(f"{seed} {name} {seconds:.1f} s" for seconds, seed, name in sorted(times)[:-9:-1]))
    in_reference = sum(seconds for seconds, _, name in times if name == "reference")
    in_package = sum(seconds for seconds, _, name in times if name != "reference")
    print(f"CPU: {in_package:.0f} s in the package, {in_reference:.0f} s in the reference")
    print(f"{len(options.seeds)} seeds:", ", ".join(f"{count} {outcome}" for outcome, count in tally.most_common()))
    return tally["with a fault"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.differences", description=__doc__)
    parser.add_argument("--seeds", type=seeds, default="0:2530", help="such as 0:400 or 7,12,30:40")
    parser.add_argument("--restate", type=int, default=1, help="how many restatements to try for each seed, up to 8")
    parser.add_argument("--cap", type=float, default=10, help="seconds of CPU for each solve by the package")
    parser.add_argument("--cache", default=".differences_cache", help="the folder that keeps the reference's answers")
    parser.add_argument("--finer", type=int, default=0, help="halve the reference's cells this many times")
    parser.add_argument("--show", type=int, help="set case, problem, known, wordings and solution for this seed")
    options = parser.parse_args()
    if options.show is None:
        sys.exit(bool(report(options)))
    case = Case(options.show)
    problem, wordings, known = case.problem, restatements(case), reference_readings(case, options.cache, options.finer)
    print(case, solution := pc.solve(problem, case.numerics, at=case.at), sep="\n")
