"""The base class of every model, shipped or not."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from pdecredit.errors import InputError, unknown_name
from pdecredit.io.descriptions import UNSTATED
from pdecredit.modelling.parameters import ANYTHING, Rules
from pdecredit.modelling.request import Request, Value, Values
from pdecredit.problem.boundaries import LOWER, SIDES, UPPER
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import At
from pdecredit.solution.solution import process_of


class Model(BaseModel):
    """Subclass it, declare each parameter with `parameter`, and write `problem`. Sweeps, batches, convergence
    studies and calibration then work on it.

    `name` is its name in results. `state` names the parameter that holds the current state, which is where
    values are reported by default. `descriptions` gives values and parameters a long name and units in saved
    files. Override `values` to report more than the boundaries and claims, `regime_names` if the regimes do not
    come from a `generator` parameter, and `check` to refuse combinations.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, arbitrary_types_allowed=True, validate_default=True, defer_build=True
    )

    name: ClassVar[str] = ""
    state: ClassVar[str | None] = None
    default_tol: ClassVar[float] = 1e-6
    descriptions: ClassVar[Mapping[str, tuple[str, str]]] = {}

    def __init__(self, /, **parameters: Any) -> None:
        rules = parameter_rules(type(self))
        try:
            super().__init__(**parameters)
        except ValidationError as failure:
            raise _one_line(failure, rules, parameters) from None
        count = self.entries_per_list()
        for name, rule in rules.items():
            value = self.__dict__[name]
            if rule.per_regime and isinstance(value, np.ndarray) and len(value) != count:
                if len(value) != 1:
                    wanted = f"one number, or {count} (one for each regime)" if count > 1 else "one number"
                    raise InputError(f"{name} has {len(value)} entries; give {wanted}")
                self.__dict__[name] = value.repeat(count)
        self.check()

    @field_validator("*", mode="wrap")
    @classmethod
    def _within_rules(cls, value: Any, validate: Callable[[Any], Any], info: ValidationInfo) -> Any:
        rule = parameter_rules(cls)[info.field_name or ""]
        if isinstance(value, str) and value.lower() in rule.words:
            return value.lower()
        if isinstance(value, bool) and rule.kind not in ("true or false", ANYTHING):
            raise ValueError
        value = validate(value)
        rule.check_bounds(value)
        return value

    def problem(self) -> Problem:
        """The problem that these parameters give."""
        raise InputError(f"{type(self).__name__} must define problem() or values()")

    def values(self, request: Request) -> Values:
        """What to report: by default the boundaries, the scalars, each claim and policy, and the default curves.

        A second state is at its start.
        """
        problem = self.problem()
        second = request._second_at = {} if problem.second is None else self._second_level(problem.second)
        at: At = {problem.state.name: request.at, **second} if second else request.at
        solution = request.solve(problem, at=at)
        found: dict[str, Any] = {
            f"{SIDES[side]}_boundary": solution.boundary(SIDES[side], **second)
            for side in (LOWER, UPPER)
            if side in problem.boundaries
        }
        found |= {name: solution.scalar(name) for name in process_of(solution).problem.scalars}
        if len(request.at) and (solved := process_of(solution).solved):
            found |= {name: Value(solution[name](at), solved.main.scale(name)) for name in problem.claims}
            found |= {name: Value(solution[name](at), np.inf) for name in problem.controls}
        if process_of(solution).stopping_sides and len(request.at) and len(request.horizons):
            for measure in ("q", "p") if problem.physical else ("q",):
                curve = solution.default_probability(request.horizons, at, measure=measure)
                found[f"default_probability_{measure}"] = Value(curve, 1.0)
        elif len(request.horizons):
            cause = "no boundary stops the state" if len(request.at) else "no state is given to start from"
            warnings.warn(f"the horizons are not used: there is no default curve, as {cause}", stacklevel=2)
        return found

    def check(self) -> None:
        """Raise InputError for a combination of parameters that makes no sense."""

    def calibration_start(self, fit: Sequence[str], targets: Mapping[str, float]) -> Mapping[str, float]:
        """Where `calibrate` should start any of the parameters `fit` that the user left at their baselines.

        `targets` holds the target of each value that has just one. By default the search starts at the baselines.
        """
        return {}

    def _current_state(self) -> float | None:
        """Where values are reported if a spec gives no `at`."""
        return getattr(self, self.state) if self.state else None

    def _second_level(self, second: Diffusion) -> dict[str, float]:
        """The level of a second state at which values are reported, by its name."""
        if second.start is None:
            raise InputError(f"give {second.name} a start, which is where values are reported")
        return {second.name: second.start}

    def regime_names(self) -> Sequence[str] | None:
        """The labels of the regime axis, or None if there is no such axis."""
        generator, names = self.__dict__.get("generator"), self.__dict__.get("regimes")
        if generator is None:
            return None
        if names is not None and (len(names) != len(generator) or len(set(names)) != len(names)):
            raise InputError(f"regimes needs {len(generator)} different names, one for each row of the generator")
        return names or [str(number + 1) for number in range(len(generator))]

    def entries_per_list(self) -> int:
        """How many numbers a `PerRegime` parameter has: by default the number of regimes, or else of the longest."""
        if (names := self.regime_names()) is not None:
            return len(names)
        rules = parameter_rules(type(self))
        lists = [
            value for name, value in self.__dict__.items() if rules[name].per_regime and isinstance(value, np.ndarray)
        ]
        return 1 if "generator" in rules else max(map(len, lists), default=1)

    def parameters(self) -> dict[str, Any]:
        """Every parameter, as plain numbers, lists and text."""
        rules, single = parameter_rules(type(self)), self.regime_names() is None and self.entries_per_list() == 1
        plain = {}
        for name, value in self.__dict__.items():
            if isinstance(value, np.ndarray):
                value = value.item() if single and rules[name].per_regime else value.tolist()
            plain[name] = list(value) if isinstance(value, tuple) else value
        return plain

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed, validated afresh."""
        return type(self)(**{**self.parameters(), **changes})

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and isinstance(other, Model) and self.parameters() == other.parameters()

    def __hash__(self) -> int:
        return hash(repr(self.parameters()))


@lru_cache(maxsize=256)  # bounded, since each function that is run makes a class
def parameter_rules(model: type[Model]) -> dict[str, Rules]:
    return {name: Rules.of(name, field) for name, field in model.model_fields.items()}


@lru_cache(maxsize=256)
def descriptions_of(model: type[Model]) -> Mapping[str, tuple[str, str]]:
    """The long name and units of each value and parameter that the model describes."""
    rules = parameter_rules(model)
    return {name: (rule.description, UNSTATED) for name, rule in rules.items() if rule.description} | dict(
        model.descriptions
    )


def _one_line(failure: ValidationError, rules: dict[str, Rules], given: dict[str, Any]) -> InputError:
    for name in given:
        if name not in rules:
            return unknown_name("parameter", name, rules)
    errors = failure.errors()
    missing = [str(error["loc"][0]) for error in errors if error["type"] == "missing" and len(error["loc"]) == 1]
    for error in errors:
        if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
            return cause
    if missing:
        return InputError(f"{', '.join(missing)} must be given: there is no baseline")
    name = str(errors[0]["loc"][0])
    return InputError(f"{name} must be {rules[name].expected()}, not {repr(given.get(name))[:60]}")
