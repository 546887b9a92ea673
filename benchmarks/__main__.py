"""Run every benchmark on one thread, and write docs/performance.md. It takes about ten minutes on an idle machine."""

import os
import platform
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import pdecredit as pc
from benchmarks import curve_peers, growth, races, rollover_peers, scaling
from benchmarks.races import OURS, spec
from benchmarks.timing import cheapest, linear_algebra_share, megabytes, race, seconds, shell_seconds
from pdecredit.io.figures import new_figure

DOCS = Path(__file__).parents[1] / "docs"


def table(headers, rows):
    return "\n".join("| " + " | ".join(line) + " |" for line in [headers, ["---"] * len(headers), *rows])


def duration(span):
    return f"{1e3 * span:.3g} ms" if span < 0.9995 else f"{span:.3g} s"


def machine():
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "QuantLib"))
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"


def draw(curves):
    figure, grid = new_figure(1, 3, size=(13, 3.6))
    for axes, (title, methods) in zip(grid.flat, curves.items(), strict=True):
        for name, points in methods.items():
            best = sorted(found[1:3] for found in points if found == cheapest(points, found.error))
            axes.loglog(*np.transpose(best), marker="o", label=name)
        axes.set(title=title, xlabel="seconds", ylabel="true error")
        axes.legend(frameon=False)
    figure.savefig(DOCS / "figures" / "work_precision.png", dpi=80, metadata={"Software": None})


def at(points, setting):
    return next(found for found in points if found.setting == setting)


def peer_rows(rollover, black_cox, svj):
    two_regimes, curve = at(rollover[OURS], "tol 1e-08"), at(black_cox[OURS], "tol 1e-06")
    contests = [
        ("Two regimes to 1e-8", two_regimes, "`solve_bvp`", cheapest(rollover["solve_bvp"], 1e-8), 2),
        ("The same", two_regimes, "Fixed grid, sparse LU", at(rollover["fixed grid"], "8,000 nodes"), 25),
        ("Black-Cox curves to 1e-6", curve, "QuantLib, one rollback", cheapest(black_cox["QuantLib"], 1e-5), 40),
        ("The same", curve, "QuantLib, graded steps", cheapest(black_cox["QuantLib, graded steps"], 1e-5), None),
        (
            "SVJ-SD curve to 1e-5",
            at(svj[OURS], "tol 1e-05"),
            "Monthly simulation",
            at(svj["monthly simulation"], "100,000 paths"),
            5,
        ),
    ]
    for job, ours, name, peer, aim in contests:
        our_time, its_time = race(ours.job, peer.job)
        verdict = "" if aim is None else f"{aim}: {'met' if its_time >= aim * our_time else '**missed**'}"
        mine, theirs = f"{duration(our_time)}, {ours.error:.0e}", f"{duration(its_time)}, {peer.error:.0e}"
        yield job, mine, f"{name} ({peer.setting})", theirs, f"{its_time / our_time:.3g}", verdict


def job_rows(yardstick):
    horizons = curve_peers.HORIZONS
    jobs = [
        ("`regime-rollover`, two regimes, 1e-8", spec("regime-rollover", 1e-8, rollover_peers.PARAMETERS), None),
        ("`chen-xu-yang`, 1e-8", spec("chen-xu-yang", 1e-8), None),
        ("`chen-xu-yang-lumpy`, 1e-8", spec("chen-xu-yang-lumpy", 1e-8), None),
        ("`he-xiong`, 1e-8", spec("he-xiong", 1e-8), None),
        ("`black-cox`, 11 horizons, 1e-6", spec("black-cox", 1e-6, horizons=horizons), None),
        ("`stochastic-debt`, 11 horizons, 1e-6", spec("stochastic-debt", 1e-6, horizons=horizons), None),
        ("`chen-2010`, the nine-regime optimum, 1e-7", spec("chen-2010", 1e-7), 200),
        ("`manuelli-sanchez`, the base case, 1e-4", spec("manuelli-sanchez", 1e-4), 250),
    ]
    for name, case, aim in jobs:
        job = partial(pc.run, case)
        span, unit = race(job, yardstick, 2.0)
        verdict = "" if aim is None else f"{aim}: {'met' if span <= aim * unit else '**missed**'}"
        yield (
            name,
            duration(span),
            f"{span / unit:.3g}",
            verdict,
            f"{megabytes(job):.1f}",
            f"{linear_algebra_share(job):.0%}",
        )


def other_rows(yardstick):
    case, taxes = spec("regime-rollover", 1e-8, rollover_peers.PARAMETERS), np.linspace(0.1, 0.3, 4000).tolist()
    before, started = seconds(yardstick), time.perf_counter()
    pc.sweep(case, {"tax": taxes}, workers=1)
    each, unit = (time.perf_counter() - started) / len(taxes), (before + seconds(yardstick)) / 2
    yield (
        "A case in a one-core sweep (4,000 cases) of the two-regime model at 1e-8",
        f"{duration(each)}, or {each / unit:.2f} yardsticks",
        "0.2",
    )
    yield "`pdecredit --help`", duration(shell_seconds("--help")), "0.3 s"
    yield (
        "`pdecredit solve chen-xu-yang-lumpy`, from the shell",
        duration(shell_seconds("solve", "chen-xu-yang-lumpy")),
        "2 s",
    )
    sweep, batch = scaling.sweep_scaling(), scaling.batch_cost()
    times = f"{sweep['seconds_on_one_core']:.0f} s on one core, {sweep['seconds_on_two_cores']:.0f} s on two"
    yield (
        "A sweep of 10,000 `chen-xu-yang` cases, from the shell",
        f"{times}: {sweep['speed_up']:.2f} times as fast",
        "1.7",
    )
    yield (
        "Its largest process, beside that of 1,000 cases",
        f"{sweep['megabytes']:.0f} and {sweep['megabytes_for_a_tenth']:.0f} MB",
        "Level",
    )
    yield (
        "A batch of 100,000 rows over 500 firms, on two cores",
        f"{batch.seconds:.0f} s; largest process {batch.megabytes:.0f} MB",
        "60 s, 1 GB",
    )


def main():
    curves = {
        "Two regimes": races.two_regimes(),
        "Black-Cox": races.black_cox(),
        "SVJ-SD": races.stochastic_volatility(),
    }
    yardstick = cheapest(curves["Two regimes"]["solve_bvp"], 1e-8).job
    draw(curves)
    page = (
        (Path(__file__).parent / "performance.md")
        .read_text(encoding="utf-8")
        .format(
            machine=machine(),
            peers=table(
                ["Job", "Our time, error", "Peer", "Its time, error", "Times as fast", "Aim"],
                peer_rows(*curves.values()),
            ),
            jobs=table(["Job", "Time", "Yardsticks", "Aim", "MB", "Linear algebra"], job_rows(yardstick)),
            growth=table(["", "Usual", "Ten times"], growth.rows()),
            others=table(["", "Measured", "Aim"], other_rows(yardstick)),
        )
    )
    (DOCS / "performance.md").write_text(page, encoding="utf-8")
    print(page)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
