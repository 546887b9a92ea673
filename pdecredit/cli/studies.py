"""`converge`, `sweep`, `batch`, `sensitivity` and `calibrate`."""

from typing import TYPE_CHECKING, Any

import click

from pdecredit.cli.options import json_option, out_option, plot_option, same_style_option, takes_spec
from pdecredit.cli.output import deliver
from pdecredit.errors import InputError, SolveError

if TYPE_CHECKING:
    from pdecredit.runs.spec import Spec

_workers_option = click.option("--workers", type=int, metavar="N", help="Processes to use; by default, all cores.")
_scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler (needs the cluster extra)."
)


@click.command()
@takes_spec
@click.option("--order", type=int, metavar="N", help="The order of the scheme to study: 2, 4, 6 or 8.")
@click.option("--compare", is_flag=True, help="Also run the monotone scheme and the other orders, as --plot does.")
@json_option
@out_option
@plot_option
def converge(spec: "Spec", order: int | None, compare: bool, as_json: bool, out: str | None, plot: str | None) -> None:
    """Refine the grid along the [ladder], and measure the order of convergence."""
    from pdecredit import studies

    deliver(studies.converge(spec, order=order, compare=compare or plot is not None), as_json, out, plot)


@click.command()
@takes_spec
@click.option("--out", metavar="F.h5", required=True, help="The results: HDF5, or a .csv, .tsv or .xlsx table.")
@click.option("--resume", is_flag=True, help="Keep the cases that an interrupted run finished.")
@_workers_option
@_scheduler_option
@json_option
@plot_option
def sweep(
    spec: "Spec", out: str, resume: bool, workers: int | None, scheduler: str | None, as_json: bool, plot: str | None
) -> None:
    """Solve every combination of the values in [sweep]."""
    from pdecredit import studies

    try:
        study = studies.sweep(spec, out=out, resume=resume, workers=workers, scheduler=scheduler)
    except (KeyboardInterrupt, SolveError):
        click.echo("finished cases are kept; run the same command with --resume to carry on", err=True)
        raise
    click.echo(f"wrote {out}", err=True)
    failures = study["failure"].values.ravel()
    failed = failures[failures != ""]
    deliver(study, as_json, None, plot if len(failed) < len(failures) else None)
    if len(failed) == len(failures):
        raise SolveError(f"every case failed; the first: {failed[0]}")
    if len(failed):
        click.echo(f"note: {len(failed):,} of {len(failures):,} cases failed; `failure` has the reasons", err=True)


@click.command()
@takes_spec
@click.argument("firms", metavar="FIRMS.csv")
@click.option("--out", metavar="F.csv", required=True, help="The results: a .csv, .tsv or .xlsx table, or .h5.")
@same_style_option
@_workers_option
@_scheduler_option
@plot_option
def batch(
    spec: "Spec", firms: str, out: str, same_style: bool, workers: int | None, scheduler: str | None, plot: str | None
) -> None:
    """Price each row of a table. Columns override parameters; the others pass through."""
    from pdecredit import studies

    study = studies.batch(spec, firms, workers=workers, scheduler=scheduler)
    failed = study["error"].values != ""
    deliver(study, False, out, None if failed.all() else plot, same_style=same_style)
    if not same_style and (offer := _offer_of_style(study, out)):
        click.echo(f"note: {firms} has {offer}; with --same-style, so would {out}", err=True)
    if failed.any():
        kind = InputError if study["bad_input"].values.any() else SolveError
        raise kind(f"{failed.sum():,} of {len(failed):,} rows failed; the `error` column of {out} has the reasons")


def _offer_of_style(study: Any, out: str) -> str:
    """What a spreadsheet that saved the input would need in the output, and plain CSV lacks."""
    from pdecredit.io.formats import format_of, suffix_of

    if (style := study._style) is None or format_of(out, "table") != "table" or suffix_of(out) == ".xlsx":
        return ""
    return " and ".join(["semicolons"] * (style.delimiter == ";") + ["decimal commas"] * (style.decimal_mark == ","))


@click.command()
@takes_spec
@click.argument("parameters", nargs=-1, metavar="[PARAMETER]...")
@json_option
@out_option
@plot_option
def sensitivity(spec: "Spec", parameters: tuple[str, ...], as_json: bool, out: str | None, plot: str | None) -> None:
    """Differentiate every value by each PARAMETER; by default, by all of them."""
    from pdecredit import studies

    deliver(studies.sensitivity(spec, parameters or None), as_json, out, plot)


@click.command()
@takes_spec
@json_option
@out_option
@plot_option
def calibrate(spec: "Spec", as_json: bool, out: str | None, plot: str | None) -> None:
    """Fit the parameters of [calibrate] to its targets."""
    from pdecredit import studies

    deliver(studies.calibrate(spec), as_json, out, plot)
