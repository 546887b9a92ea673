"""`solve` and `show`."""

from typing import TYPE_CHECKING, Any

import click

from pdecredit.cli.options import json_option, out_option, plot_option, same_style_option, takes_spec
from pdecredit.cli.output import check_outputs, deliver
from pdecredit.errors import InputError

if TYPE_CHECKING:
    from pdecredit.runs.spec import Spec


@click.command()
@takes_spec
@json_option
@out_option
@plot_option
@click.option(
    "--states",
    multiple=True,
    metavar="[NAME=]GRID",
    help="The states that --out saves: [50,75,100], or START:STOP:COUNT. With two, repeat it with each one's name.",
)
@click.option("--times", metavar="GRID", help="The times to maturity that --out saves, likewise.")
def solve(
    spec: "Spec", as_json: bool, out: str | None, plot: str | None, states: tuple[str, ...], times: str | None
) -> None:
    """Solve SPEC: a TOML file, a model's name for its baseline, or your own FILE.py:NAME."""
    from pdecredit.runs.result import check_grid_applies
    from pdecredit.runs.run import run
    from pdecredit.runs.spec import checked_grid

    grid = checked_grid(_states(states), _points("--times", times))
    if out is not None:
        check_grid_applies(out, bool(grid))
    elif grid:
        raise InputError("--states and --times choose what --out saves; to print other points, set at or horizons")
    deliver(run(spec), as_json, out, plot, **grid)


def _states(texts: tuple[str, ...]) -> Any:
    """Bare levels, which are those of the first state; or the levels of each state by its name."""
    given = {name.strip(): _points("--states", grid) for name, _, grid in (text.rpartition("=") for text in texts)}
    if "" in given and len(given) > 1:
        raise InputError("name each state or none, as in --states assets=50:150:101 --states variance=[0.02,0.04]")
    return given.get("", given or None)


def _points(option: str, text: str | None) -> list[Any] | None:
    from pdecredit.io.spec import parse_assignment
    from pdecredit.studies.cases import axis_points

    if text is None:
        return None
    parts = [parse_assignment(f"points={part}")[1] if part.strip() else None for part in text.split(":")]
    if len(parts) == 3 and all(isinstance(part, int | float) for part in parts):
        points = axis_points(option, dict(zip(("start", "stop", "count"), parts, strict=True)))
        return [points[place] for place in range(len(points))]
    if len(parts) == 1 and isinstance(parts[0], list | int | float):
        return parts[0] if isinstance(parts[0], list) else parts
    raise InputError(f"{option} must be a list such as [50,75,100], or a range such as 50:150:101, not {text!r}")


@click.command()
@click.argument("path", metavar="F.h5")
@json_option
@plot_option
@out_option
@same_style_option
def show(path: str, as_json: bool, plot: str | None, out: str | None, same_style: bool) -> None:
    """Summarise or plot a saved result, or save it again as a table."""
    from pdecredit.loading import load

    check_outputs(out, plot, [path])
    saved = load(path)
    if same_style and (out is None or getattr(saved, "kind", None) != "batch"):
        raise InputError("--same-style applies only to a batch, with --out")
    deliver(saved, as_json, out, plot, **({"same_style": True} if same_style else {}))
