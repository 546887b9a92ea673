"""`solve` and `show`."""

from typing import TYPE_CHECKING

import click

from pdecredit.cli.options import check_outputs, deliver, json_option, out_option, plot_option, takes_spec

if TYPE_CHECKING:
    from pdecredit.runs.spec import Spec


@click.command()
@takes_spec
@json_option
@out_option
@plot_option
def solve(spec: "Spec", as_json: bool, out: str | None, plot: str | None) -> None:
    """Solve SPEC: a TOML file, or a model's name for its baseline."""
    from pdecredit.runs.run import run

    deliver(run(spec), as_json, out, plot)


@click.command()
@click.argument("path", metavar="F.h5")
@json_option
@plot_option
def show(path: str, as_json: bool, plot: str | None) -> None:
    """Summarise or plot a saved result."""
    from pdecredit.loading import load

    check_outputs(None, plot, [path])
    deliver(load(path), as_json, None, plot)
