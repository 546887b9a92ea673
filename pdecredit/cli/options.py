"""The arguments that every command which takes a spec shares."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from pdecredit.cli.output import check_outputs, keep_stdout_for_results
from pdecredit.errors import InputError, SolveError, unknown_name

if TYPE_CHECKING:
    from pdecredit.runs.spec import Spec

out_option = click.option("--out", metavar="F.h5", help="Save the result as HDF5, or as a .csv, .tsv or .xlsx table.")
plot_option = click.option("--plot", metavar="F.png", help="Draw the result to this file (needs the plot extra).")
same_style_option = click.option(
    "--same-style", is_flag=True, help="Write a batch's text with its input's delimiter, decimal mark and encoding."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")


def takes_spec(command: Callable[..., None]) -> Callable[..., None]:
    """Add SPEC and its overrides, check where its output is to go, and pass the command the checked spec."""

    @click.argument("source", metavar="SPEC")
    @click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set a parameter, at, horizons, or any TABLE.KEY of the spec.",
    )
    @click.option("--spec", "tables", metavar="FILE", help="A spec with no model line, for a SPEC that is your code.")
    @click.option("--tol", type=float, help="The tolerance on every reported value.")
    @click.option("--grid", metavar="FILE", help="A grid file, whose [numerics] and [ladder] override the spec's.")
    @wraps(command)
    def with_spec(
        source: str, assignments: tuple[str, ...], tables: str | None, tol: float | None, grid: str | None, **rest: Any
    ) -> None:
        from pdecredit.io.user_code import Reference, fault_in, place_of

        spec = named_spec(source)
        spec = spec if tables is None else spec.with_file(tables)
        spec = _overridden(spec if grid is None else spec.with_grid(grid), assignments, tol)
        code = Reference.parse(source)
        inputs = [code.path if code else source, tables, grid, rest.get("firms")]
        check_outputs(rest.get("out"), rest.get("plot"), inputs)
        try:
            command(spec, **rest)
        except (InputError, SolveError, MemoryError, BrokenPipeError):
            raise
        except Exception as error:
            if code is None or place_of(error) is None:
                raise
            raise InputError(f"{source} failed: {fault_in(error)}") from error

    return with_spec


def named_spec(source: str) -> "Spec":
    """The spec of a TOML file, a shipped model, or a user's code. Only here does a name ever lead to code."""
    from pdecredit.io.user_code import Reference
    from pdecredit.runs.spec import own_spec, read_spec

    code = Reference.parse(source)
    if code is None:
        return read_spec(source)
    keep_stdout_for_results()
    return own_spec(code.load())


def _overridden(spec: "Spec", assignments: tuple[str, ...], tol: float | None) -> "Spec":
    from pdecredit.io.spec import parse_assignment
    from pdecredit.modelling.model import parameter_rules
    from pdecredit.runs.spec import STUDY_TABLES
    from pdecredit.studies.addresses import assigned, find_address

    for assignment in assignments:
        name, value = parse_assignment(assignment)
        table, _, key = name.rpartition(".")
        head, _, rest = name.partition(".")
        if table == "report" or name in ("at", "horizons"):
            spec = spec.with_report({key: value})
        elif table == "numerics" or name == "tol":
            spec = spec.with_numerics({key: value})
        elif table in ("", "parameters"):
            spec = spec.with_parameters({key: value})
        elif address := find_address(spec.model, name.removeprefix("parameters.")):
            spec = assigned(spec, [address], [value])
        elif head in STUDY_TABLES:
            spec = spec.with_study(head, rest, value)
        else:
            tables = ("parameters", "numerics", "report", *STUDY_TABLES)
            raise unknown_name("table or parameter", head, (*tables, *parameter_rules(spec.model)))
    return spec if tol is None else spec.with_numerics({"tol": tol})
