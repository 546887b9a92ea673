"""What every kind of solution does with its numbers: summarise, plot and save them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.io.console import printable
from pdecredit.io.source import FilePath
from pdecredit.problem.claims import NO_PAYOFF
from pdecredit.problem.queries import checked_horizons
from pdecredit.problem.view import At
from pdecredit.solution.tables import shortfall, table, table_rows

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Overview(NamedTuple):
    """The few numbers that describe a solution, with `labels` for their axes and the name of the `state`.

    `missed` holds the relative error of each of them that does not meet `tol`.
    """

    headline: str
    values: Mapping[str, Estimate]
    labels: Mapping[str, Sequence[Any]]
    state: str
    notes: Sequence[str] = ()
    missed: Mapping[str, float] = {}


class Presented(ABC):
    """A solution says what its surfaces, curves and overview are, and gets the rest from here."""

    @abstractmethod
    def to_xarray(self) -> "xr.Dataset":
        """The surfaces, as `dataset` makes them."""

    @abstractmethod
    def _overview(self) -> Overview: ...

    @abstractmethod
    def _curves(self, times: Array, at: At | None, rate: ArrayLike | None, recovery: ArrayLike) -> "xr.Dataset":
        """What `plot` draws over horizons, as `dataset` makes it."""

    def summary(self) -> str:
        """The main numbers with their errors, as text."""
        headline, values, labels, state, notes, missed = self._overview()
        return "\n".join(filter(None, [headline, table(values, labels, state), *notes, shortfall(missed)]))

    def save(self, path: FilePath, *grid: Any, **named: Any) -> None:
        """Write `to_xarray(...)` to HDF5. The file holds no code: `pdecredit.load` reads it, but cannot solve it."""
        from pdecredit.io import hdf5

        hdf5.write(path, self.to_xarray(*grid, **named), kind="solution")

    def plot(
        self,
        path: FilePath | None = None,
        *,
        horizons: ArrayLike | None = None,
        at: At | None = None,
        rate: ArrayLike | None = None,
        recovery: ArrayLike = NO_PAYOFF,
    ) -> "Figure":
        """Draw each claim and policy with the boundaries, and save the figure if a path is given.

        With `horizons` it adds the risk-neutral default curve from the states `at`, and with a `rate` too, the par
        spread, by default with no `recovery`. What this solution's `default_probability` or `par_spread` does not take
        is refused.
        """
        from pdecredit.solution.plots import plot

        curves = None if horizons is None else self._curves(checked_horizons(horizons).ravel(), at, rate, recovery)
        return plot(self.to_xarray() if self._has_claims() else None, curves, path)

    def _has_claims(self) -> bool:
        return True

    def __repr__(self) -> str:
        return printable(self.summary())

    def _repr_html_(self) -> str:
        headline, values, labels, state, notes, missed = self._overview()
        rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in table_rows(values, labels, state))
        body = "".join(f'<tr style="white-space: nowrap">{row}</tr>' for row in rows)
        below = "".join(f"<p>{escape(line)}</p>" for line in (*notes, shortfall(missed)) if line)
        return f"<div><p><b>{escape(headline)}</b></p><table>{body}</table>{below}</div>"


def refuse_a_spread(solution: Presented, rate: ArrayLike | None, recovery: ArrayLike) -> None:
    if rate is not None or recovery is not NO_PAYOFF:
        raise InputError(f"a {type(solution).__name__} has no par spread to draw; leave out rate and recovery")


def dataset(
    estimates: Mapping[str, Estimate],
    coordinates: Mapping[str, Any],
    attributes: Mapping[str, Any],
    renamed: Mapping[str, str] | None = None,
) -> "xr.Dataset":
    """Each estimate on its own axes, beside its `<name>_error`. `renamed` gives some axes other names."""
    import xarray as xr

    variables = {}
    for name, estimate in estimates.items():
        axes = [(renamed or {}).get(axis, axis) for axis in estimate.axes or ()]
        variables[name], variables[f"{name}_error"] = (axes, estimate.value), (axes, estimate.error)
    return xr.Dataset(variables, dict(coordinates), dict(attributes))
