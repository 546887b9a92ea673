"""The arguments that every command which takes a spec shares."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from pdecredit.errors import InputError

if TYPE_CHECKING:
    from pdecredit.runs.spec import Spec

out_option = click.option("--out", metavar="F.h5", help="Write the result to this HDF5 file.")
plot_option = click.option("--plot", metavar="F.png", help="Draw the result to this file (needs the plot extra).")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")


def takes_spec(command: Callable[..., None]) -> Callable[..., None]:
    """Add SPEC, --set, --tol and --grid, check where its output is to go, and pass the command the checked spec."""

    @click.argument("source", metavar="SPEC")
    @click.option(
        "--set", "assignments", multiple=True, metavar="NAME=VALUE", help="Override a parameter, at or horizons."
    )
    @click.option("--tol", type=float, help="The tolerance on every reported value.")
    @click.option("--grid", metavar="FILE", help="A grid file, whose [numerics] and [ladder] override the spec's.")
    @wraps(command)
    def with_spec(source: str, assignments: tuple[str, ...], tol: float | None, grid: str | None, **rest: Any) -> None:
        spec = _overridden(source, assignments, tol, grid)
        check_outputs(rest.get("out"), rest.get("plot"), [source, grid, rest.get("firms")])
        command(spec, **rest)

    return with_spec


def _overridden(source: str, assignments: tuple[str, ...], tol: float | None, grid: str | None) -> "Spec":
    from pdecredit.io.spec import parse_assignment
    from pdecredit.runs.spec import read_spec
    from pdecredit.studies.addresses import assigned, find_address

    spec = read_spec(source)
    if grid is not None:
        spec = spec.with_grid(grid)
    for assignment in assignments:
        name, value = parse_assignment(assignment)
        table, _, key = name.rpartition(".")
        if table == "report" or name in ("at", "horizons"):
            spec = spec.with_report({key: value})
        elif table == "numerics" or name == "tol":
            spec = spec.with_numerics({key: value})
        elif table in ("", "parameters"):
            spec = spec.with_parameters({key: value})
        elif address := find_address(spec.model, name.removeprefix("parameters.")):
            spec = assigned(spec, [address], [value])
        else:
            raise InputError(f"--set {name}: only parameters, report and numerics can be set")
    return spec if tol is None else spec.with_numerics({"tol": tol})


def check_outputs(out: str | None, plot: str | None, inputs: list[str | None]) -> None:
    """Refuse an unusable path before the solve, not after it."""
    from pdecredit.io.atomic import check_writable
    from pdecredit.io.figures import check_figure_path
    from pdecredit.studies.study import check_distinct

    check_distinct([out, plot], inputs)
    if out is not None:
        check_writable(out)
    if plot is not None:
        check_figure_path(plot)


def deliver(result: Any, as_json: bool, out: str | None, plot: str | None) -> None:
    """Print first, so that a failure to write loses nothing."""
    import json

    text = json.dumps(result.to_dict(), allow_nan=False) if as_json else result.summary()
    encoding = sys.stdout.encoding or "ascii"
    text = text if "utf" in encoding.lower() else text.replace("±", "+-")
    try:
        click.echo(text.encode(encoding, "replace").decode(encoding))
    finally:  # nor does a closed pipe
        for path, write in ((out, result.save), (plot, result.plot)):
            if path is not None:
                write(path)
                click.echo(f"wrote {path}", err=True)
