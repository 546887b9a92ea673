"""What a model is asked for, and what it answers with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.estimate import Estimate
from pdecredit.limits import MIN_TOL
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import At
from pdecredit.solution.solution import Solution, process_of, solve

if TYPE_CHECKING:
    import xarray as xr


class Value(NamedTuple):
    """A reported estimate whose error must be within `tol` of its own size, or of `size` if that is larger.

    An optimal choice on a flat objective, and what depends on it, cannot promise that: give it `size=inf`,
    and the result lists it in `missed` if it falls short.
    """

    estimate: Estimate
    size: float | Array


Values = Mapping[str, Estimate | Value]


@dataclass(eq=False)
class Request:
    """The states `at`, the `horizons` (perhaps none) and the `numerics` that a spec asks for.

    The last problem solved supplies the surfaces that are plotted and saved, unless the model sets `surfaces`
    to a function that returns its own dataset, on any grid that it takes as `at` and `time_left`. `labels` names
    the points of any axis of the model's own.
    """

    at: Array
    horizons: Array
    numerics: Numerics
    solution: Solution | None = None
    surfaces: "Callable[..., xr.Dataset] | None" = None
    labels: dict[str, Sequence[Any]] = field(default_factory=dict)
    _second_at: dict[str, float] = field(default_factory=dict, init=False, repr=False)

    def solve(self, problem: Problem, *, at: At | None = None, tighter: float = 1.0) -> Solution:
        """Solve with the spec's numerics, starting from the last solution.

        Ask for a tolerance `tighter` by some factor if reported values magnify the solution's error.
        """
        numerics = self.numerics
        if tighter != 1 and numerics.adaptive:
            numerics = replace(numerics, tol=max(numerics.tol / tighter, MIN_TOL))
        found = solve(problem, numerics, at=self.at if at is None else at, guess=self.solution)
        # Curves on it need only the spec's own tolerance.
        self.solution = Solution(type(process := process_of(found))(problem, self.numerics, process.solved))
        return self.solution
