"""Printing and saving what a command found, so that no failure to do the one loses the other."""

import sys
import tempfile
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import click

from pdecredit.errors import InputError, SolveError
from pdecredit.io.console import is_unicode, printable

_RESULTS_STREAM = "pdecredit.results_stream"


def keep_stdout_for_results() -> None:
    """Send what a user's code prints to standard error until the command ends: the results may be a program's JSON."""
    context = click.get_current_context()
    context.meta[_RESULTS_STREAM] = sys.stdout
    context.with_resource(redirect_stdout(sys.stderr))


def show_result(text: str, *, is_a_spec: bool = False) -> None:
    """Print to standard output. A spec is there to be read back, so it is ASCII rather than in a code page."""
    with redirect_stdout(click.get_current_context().meta.get(_RESULTS_STREAM, sys.stdout)):
        click.echo(text if is_unicode() else printable(text.replace("±", "+-"), "ascii" if is_a_spec else None))


def check_outputs(out: str | None, plot: str | None, inputs: list[str | None]) -> None:
    """Refuse an unusable path before the solve, not after it."""
    from pdecredit.io.atomic import check_writable
    from pdecredit.io.figures import check_figure_path
    from pdecredit.io.formats import format_of
    from pdecredit.studies.study import check_distinct

    check_distinct([out, plot], inputs)
    if out is not None:
        format_of(out)
        check_writable(out)
    if plot is not None:
        check_figure_path(plot)


def deliver(result: Any, as_json: bool, out: str | None, plot: str | None, **saving: Any) -> None:
    """Print first, so that a failure to write loses nothing. `saving` holds the options of `result.save`."""
    from pdecredit.io import json_text

    text = json_text.as_json(result.to_dict(), standard=True) if as_json else result.summary()
    try:
        show_result(text)
    finally:  # nor does a closed pipe
        if out is not None:
            _save(result, out, saving)
            click.echo(f"wrote {out}", err=True)
        if plot is not None:
            result.plot(plot)
            click.echo(f"wrote {plot}", err=True)


def _save(result: Any, out: str, saving: dict[str, Any]) -> None:
    """The command is about to end, so a result that cannot go to `out` goes to the folder for temporary files."""
    from pdecredit.io.atomic import KeptElsewhereError

    try:
        result.save(out, **saving)
    except KeptElsewhereError:
        raise
    except (InputError, SolveError) as error:
        if (kept := _rescued(result)) is None:
            raise
        raise type(error)(f"{error}; the result is kept in {kept}, which `pdecredit show --out` converts") from None


def _rescued(result: Any) -> Path | None:
    with suppress(OSError):
        path = Path(tempfile.mkdtemp(prefix="pdecredit-"), "result.h5")
        with suppress(InputError, SolveError):
            result.save(path)
            return path
        path.parent.rmdir()
    return None
