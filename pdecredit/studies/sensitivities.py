"""`sensitivity`: the derivative of every reported value with respect to parameters, with its error."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.credit.optimise import derivative
from pdecredit.errors import InputError, SolveError
from pdecredit.estimate import Estimate
from pdecredit.io.progress import progress
from pdecredit.modelling.functions import FunctionModel
from pdecredit.modelling.model import Model, parameter_rules
from pdecredit.runs.frames import Frame
from pdecredit.runs.spec import Spec, SpecLike, read_spec
from pdecredit.solution.tables import table
from pdecredit.studies.accurate import Centre, run_from, tightened
from pdecredit.studies.addresses import Address, assigned, distinct_labels, read_addresses
from pdecredit.studies.outcomes import Collector, Outcome, outcome_of
from pdecredit.studies.replays import TINY_STEP, Replays, shapes_of
from pdecredit.studies.study import Study, labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEPS = (1e-2, 1e-2 / 8, 1e-2 / 64)  # as shares of the parameter's size
_GOLDEN = (5**0.5 - 1) / 2
_SMALLEST_SIZE = 0.05  # of a parameter that may be zero: a rate, a share or a correlation
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1])
_ONE_SIDED_FIFTH = np.array([-137, 300, -300, 200, -75, 12]) / 60
_ONE_SIDED_FOURTH = np.array([-25, 48, -36, 16, -3, 0]) / 12
_OWN_NAMES = ("parameter", "point")
_DESCRIPTIONS = {"point": ("value of the parameter", "unit of the parameter")}


def sensitivity(spec: SpecLike, parameters: str | Sequence[str] | None = None) -> Study:
    """Differentiate every value, boundaries included, by each parameter; by default, by all that are real numbers.

    Whatever the model solves for moves with the parameter. One that is given by regime shifts in every regime
    at once; name an entry, as in "growth.B", to move one.
    """
    checked = read_spec(spec)
    model = checked.build()
    named = [parameters] if isinstance(parameters, str) else parameters
    addresses = _smooth_parameters(model) if named is None else read_addresses(checked.model, named)
    if not addresses:
        raise InputError("there is no parameter to differentiate by")
    labels = distinct_labels(addresses, model)
    points = [address.numbers(model).mean() for address in addresses]
    solved = tightened(checked)
    base, slopes = Collector(1), Collector(len(addresses))
    base.add([0], centre := outcome_of(solved.result))
    with progress("sensitivity", len(addresses)) as advance:
        lines = [_Line(solved, model, address) for address in addresses]
        roughness = _joint_roughness(solved, [line for line in lines if line.has_room])
        for place, line in enumerate(lines):
            slope = line.slope(roughness)
            slopes.add([place], Outcome(centre.layout, np.array([[slope.value, slope.error]])))
            advance()
    data, names = base.dataset((), (), _OWN_NAMES), base.names(_OWN_NAMES)
    found = slopes.dataset(["parameter"], [len(addresses)], _OWN_NAMES)
    data = data.assign({f"{name}_derivative{end}": found[name + end] for name in names for end in ("", "_error")})
    data = data.assign_coords(parameter=labels, point=("parameter", points))
    return Sensitivity(labelled(data, checked.model, checked.to_dict(), names, _DESCRIPTIONS), [spec])


def _joint_roughness(centre: Centre, lines: list["_Line"]) -> Array | None:
    """One line that moves every parameter, each at its own pace, crosses any kink that one of them would."""
    paces = 1 + np.arange(len(lines)) * _GOLDEN % 1

    def shifted(count: int) -> Spec:
        values = [line.moved(count * TINY_STEP * line.size * pace) for line, pace in zip(lines, paces, strict=True)]
        return assigned(centre.spec, [line.address for line in lines], values)

    return Replays(centre, shifted).roughness() if centre.tape else None


def _smooth_parameters(model: Model) -> list[Address]:
    found = []
    for address in (entry for name in parameter_rules(type(model)) for entry in _by_default(model, name)):
        with suppress(InputError):
            address.numbers(model)
            low, high = address.limits(model)
            found += [address] * (low < high)
    return found


def _by_default(model: Model, name: str) -> list[Address]:
    """A function's whole number may be a count, so it is varied only by name. Its lists are varied entry by entry."""
    value = getattr(model, name)
    if not isinstance(model, FunctionModel):
        return [Address(name)]
    if isinstance(value, tuple | list):
        return [Address(name, (str(place),)) for place, entry in enumerate(value, 1) if isinstance(entry, float)]
    return [] if isinstance(value, int) else [Address(name)]


class _Line:
    """The model's values as one parameter is shifted."""

    def __init__(self, centre: Centre, model: Model, address: Address) -> None:
        self.spec, self.centre, self.address, self.label = centre.spec, centre, address, address.label(model)
        self.start, self.layout = address.numbers(model), shapes_of(outcome_of(centre.result))
        self.is_list = not address.entry and np.ndim(getattr(model, address.name)) > 0
        self.size = float(np.abs(self.start).max())
        low, high = self._limits = address.limits(model)
        if low <= 0 <= high and (self.size == 0 or high <= 10):
            self.size = max(self.size, _SMALLEST_SIZE)
        self.at: Callable[[float], Estimate] = cache(self._solve)

    def slope(self, roughness: Array | None) -> Estimate:
        """`roughness` is that of the values as all the parameters move at once, if they can be replayed."""
        step = TINY_STEP * self.size
        if roughness is not None and self.has_room:
            values = Replays(self.centre, lambda count: self._shifted(count * step))
            found = values.slope(self.size, roughness)
            found = values.slope(self.size, values.roughness()) if found is None else found
            if found is not None:
                return found
        return self._by_whole_solves()

    @cached_property
    def has_room(self) -> bool:
        (low, high), room = self._limits, 5 * TINY_STEP * self.size
        return bool(low < self.start.min() - room and self.start.max() + room < high)

    def moved(self, shift: float) -> Any:
        moved = (self.start + shift).tolist()
        return moved if self.is_list else moved[0]

    def _by_whole_solves(self) -> Estimate:
        """Shorten the step while the curvature, and not the solver's error, limits the accuracy."""
        best, failure = None, None
        for step in (share * self.size for share in _STEPS):
            try:
                found = self._difference(step)
            except (InputError, SolveError) as error:
                failure = error
                continue
            if best is not None:
                keep = ~(found.error < best.error) & np.isfinite(best.value)
                found = Estimate(np.where(keep, best.value, found.value), np.where(keep, best.error, found.error))
            best = found
            if not (best.error > 30 * self.at(0.0).error / step + 1e-9 * np.abs(best.value)).any():
                break
        if best is None:
            assert failure is not None
            raise type(failure)(f"cannot differentiate by {self.label}: {failure}")
        return best

    def _difference(self, step: float) -> Estimate:
        with np.errstate(invalid="ignore"):
            if self._accepts(3 * step) and self._accepts(-3 * step):
                found = derivative(self.at, 0.0, step=step)
                # Central differences pass over a kink. There this term is half the jump in the slope.
                sixth = _SIXTH_DIFFERENCE @ np.array([self.at(count * step).value for count in range(-3, 4)])
                return Estimate(found.value, found.error + np.abs(sixth) / (12 * step))
            step = step if self._accepts(5 * step) else -step
            points = [self.at(count * step) for count in range(6)]
            values, errors = np.array([item.value for item in points]), np.array([item.error for item in points])
            values = values - values[0]
            gap = np.abs((_ONE_SIDED_FIFTH - _ONE_SIDED_FOURTH) @ values)
            return Estimate(_ONE_SIDED_FIFTH @ values / step, (np.abs(_ONE_SIDED_FIFTH) @ errors + 2 * gap) / abs(step))

    def _shifted(self, shift: float) -> Spec:
        return assigned(self.spec, [self.address], [self.moved(shift)])

    def _accepts(self, shift: float) -> bool:
        try:
            self._shifted(shift).build()
        except InputError:
            return False
        return True

    def _solve(self, shift: float) -> Estimate:
        outcome = outcome_of(run_from(self._shifted(shift), self.centre.result) if shift else self.centre.result)
        if shapes_of(outcome) != self.layout:
            raise SolveError("the model reports other values close by")
        value, error = outcome.numbers[0]
        return Estimate(value, error + 4e-16 * np.abs(value))


class Sensitivity(Study):
    kind = "sensitivity"

    def _content(self) -> dict[str, Any]:
        places = list(enumerate(self["parameter"].values.tolist()))
        return {
            "values": self._by_name(),
            "errors": self._by_name("_error"),
            "derivatives": {label: self._by_name("_derivative", parameter=place) for place, label in places},
            "derivative_errors": {
                label: self._by_name("_derivative_error", parameter=place) for place, label in places
            },
        }

    def summary(self) -> str:
        blocks, labels = [f"{self.spec['model']}: derivatives"], self._labels()
        for place, label in enumerate(labels["parameter"]):
            slopes = self._estimates("_derivative", "_derivative_error", parameter=place)
            blocks.append(f"by {label}\n{table(slopes, labels, self._data.attrs['state'])}")
        return "\n\n".join(blocks)

    def _frame(self) -> Frame:
        return self._frame_by_case([(name, self[name].values) for name in _OWN_NAMES], 1, "_derivative")

    def _draw(self) -> "Figure":
        from pdecredit.studies.plots import draw_sensitivity

        return draw_sensitivity(self._data, self._names)
