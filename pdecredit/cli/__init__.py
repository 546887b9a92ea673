"""The command line. Commands import the library only when they run, so that --help is instant."""

import warnings
from typing import Any

import click

from pdecredit._version import __version__
from pdecredit.cli.catalogue import models
from pdecredit.cli.solve import show, solve
from pdecredit.cli.studies import batch, calibrate, converge, sensitivity, sweep
from pdecredit.errors import InputError, SolveError
from pdecredit.io.console import forgiving_streams

_BAD_INPUT, _NO_SOLUTION, _INTERRUPTED = 2, 3, 130


def _once_each() -> Any:
    """Show each warning as one plain line, however many solves give it."""
    shown = set()

    def show_warning(message: object, *where: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            click.echo(f"note: {message}", err=True)

    return show_warning


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        with forgiving_streams():
            return super().main(*arguments, **options)

    def invoke(self, context: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _once_each()
                return super().invoke(context)
        except (InputError, SolveError) as error:
            click.echo(f"error: {error}", err=True)
            context.exit(_BAD_INPUT if isinstance(error, InputError) else _NO_SOLUTION)
        except click.UsageError as error:
            command = (error.ctx or context).command_path
            click.echo(f"error: {error.format_message()} See '{command} --help'.", err=True)
            context.exit(_BAD_INPUT)
        except MemoryError:
            click.echo("error: out of memory; loosen tol, or ask for fewer states, horizons or regimes", err=True)
            context.exit(_NO_SOLUTION)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            context.exit(_INTERRUPTED)


@click.group(
    cls=_Commands,
    commands=[solve, models, converge, sweep, batch, sensitivity, calibrate, show],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="pdecredit")
def main() -> None:
    """Solve structural credit models, with an error estimate for every number.

    SPEC is a TOML file, a shipped model's name, or your own function or Model as FILE.py:NAME.

    Exit status: 0 on success, 2 for bad input, 3 if there is no verified solution.
    """
