"""What every estimator returns."""

from dataclasses import dataclass, field

import numpy as np

import pdecredit as pc


@dataclass(frozen=True, eq=False)
class Fit:
    """`model` has the estimated `parameters` put in. `objective` is what was minimised.

    `observed` and `fitted` are the data and the model's counterpart, which is NaN where it has none.
    """

    model: pc.Model = field(repr=False)
    parameters: dict[str, float]
    objective: float
    observed: pc.Array = field(repr=False)
    fitted: pc.Array = field(repr=False)

    @property
    def rmse(self) -> float:
        """The root mean square of fitted less observed, unweighted."""
        return float(np.sqrt(np.nanmean((self.fitted - self.observed) ** 2)))


def numbers(given: object, what: str, *, above: float = -np.inf) -> pc.Array:
    """Finite numbers above a bound, or an error that names `what`."""
    try:
        found = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise pc.InputError(f"{what} must hold only numbers, not {repr(given)[:60]}") from None
    if (bad := ~((found > above) & (found < np.inf))).any():
        bound = f" and above {above:g}" if above > -np.inf else ""
        raise pc.InputError(f"{what} must be finite{bound}, not {found[bad].flat[0]:g}")
    return found
