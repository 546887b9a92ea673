"""Run every benchmark on one thread, and write docs/performance.md."""

import os
import platform
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import pdecredit as pc
from benchmarks import curve_peers, growth, races, reach, scaling, tails
from benchmarks.cells import duration, table
from benchmarks.races import BVP_BOUNDARIES, spec
from benchmarks.timing import cheapest, linear_algebra_share, megabytes, seconds, shell_seconds
from pdecredit.io.figures import new_figure

DOCS = Path(__file__).parents[1] / "docs"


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


def job_rows():
    horizons = curve_peers.HORIZONS
    jobs = {
        "`chen-xu-yang-lumpy`, 1e-8": spec("chen-xu-yang-lumpy", 1e-8),
        "`he-xiong`, 1e-8": spec("he-xiong", 1e-8),
        "`black-cox`: curves, spreads and CDS premiums at 11 horizons, 1e-6": spec(
            "black-cox", 1e-6, horizons=horizons
        ),
        "`stochastic-debt`, the same": spec("stochastic-debt", 1e-6, horizons=horizons),
    }
    for name, case in jobs.items():
        job = partial(pc.run, case)
        yield name, duration(seconds(job)), f"{megabytes(job):.1f}", f"{linear_algebra_share(job):.0%}"


def shell_rows():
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
    yardstick = cheapest(curves["Two regimes"][BVP_BOUNDARIES], 1e-8)
    draw(curves)
    tail_rows, slowest_firms = tails.random_firm_tables()
    page = (
        (Path(__file__).parent / "performance.md")
        .read_text(encoding="utf-8")
        .format(
            machine=machine(),
            peers=table(
                ["Job", "Our time, error", "Peer", "Its time, error", "Ratio", "Reach"],
                reach.rows(yardstick, *curves.values()),
            ),
            tails=table(["Firms", "Median", "Slowest", "Refused", "Measure", "Aim"], tail_rows),
            slowest=table(["Firms", "Inputs of the slowest, to four digits"], slowest_firms),
            regimes=table(["Regimes", *map(str, tails.REGIME_COUNTS), "Fitted power", "Aim"], [tails.regime_row()]),
            jobs=table(["Job", "Time", "MB", "Linear algebra"], job_rows()),
            growth=table(["", "Usual", "Ten times"], growth.rows()),
            others=table(["", "Measured", "Aim"], shell_rows()),
        )
    )
    (DOCS / "performance.md").write_text(page, encoding="utf-8")
    print(page)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
