"""A function that returns a `Problem` or a solution, or a bare `Problem`, as a `Model`: so every study takes it."""

import inspect
import keyword
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from pydantic import ConfigDict, PrivateAttr, create_model

from pdecredit.errors import InputError, SolveError, warn
from pdecredit.io.descriptions import UNSTATED
from pdecredit.io.names import normal_key
from pdecredit.io.user_code import fault_in
from pdecredit.modelling.model import Model, parameter_rules
from pdecredit.modelling.parameters import parameter
from pdecredit.modelling.request import Request, Values
from pdecredit.modelling.signatures import declarations
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.problem import Problem, states_of
from pdecredit.solution.fixed_points import refuse_a_fixed_point
from pdecredit.solution.presentation import Presented
from pdecredit.solution.solution import Solution

_DATA = (int, float, str, type(None), list)
_NUMERICS = "numerics"

Kind = TypeVar("Kind", bound="FunctionModel")


class FunctionModel(Model):
    """The parameters are the function's keyword `arguments`."""

    model_config = ConfigDict(protected_namespaces=())

    _function: ClassVar[Callable[..., Any]]
    _arguments: ClassVar[tuple[str, ...]] = ()

    def check(self) -> None:
        for name in self.model_fields_set:
            if isinstance(self.__dict__[name], Mapping):
                raise InputError(f"{name} is a mapping, whose keys a spec would respell; set it with functools.partial")

    def _called(self, **more: Any) -> Any:
        try:
            return type(self)._function(**{name: self.__dict__[name] for name in self._arguments}, **more)
        except (InputError, SolveError, MemoryError):
            raise
        except Exception as error:  # a user's function may fail in any way
            raise InputError(f"{self.name} failed: {fault_in(error)}") from error

    def entries_per_list(self) -> int:
        """The regimes are not known until the function has been called, so the longest list decides."""
        rules = parameter_rules(type(self))
        return max((np.size(value) for name, value in self.__dict__.items() if rules[name].per_regime), default=1)

    def parameters(self) -> dict[str, Any]:
        """What was not given is left out if a spec could not give it back: an object, or the problem's own start."""
        return {
            name: value
            for name, value in super().parameters().items()
            if name in self.model_fields_set or (name in self._arguments and _is_data(value))
        }


class ProblemFunction(FunctionModel):
    """Of a function that returns a `Problem`. The level of each state is a parameter too, if no argument is."""

    _second: ClassVar[str | None] = None
    _problem: Problem = PrivateAttr()

    def check(self) -> None:
        """The parameters are valid if the function makes a problem of them."""
        super().check()
        if not isinstance(problem := self._called(), Problem):
            hint = "; to solve for itself, it must take numerics" * isinstance(problem, Presented)
            raise InputError(f"{self.name} must return a Problem, but returned {_described(problem)}{hint}")
        self._problem = problem
        for key, state in zip((self.state, self._second), states_of(problem), strict=False):
            if key is not None and self.__dict__[key] is None:
                self.__dict__[key] = state.start
        if problem.second is None and self._second in self.model_fields_set - {*self._arguments}:
            raise InputError(f"{self._second} is a second state, and with these parameters {self.name} has one state")

    def problem(self) -> Problem:
        return self._problem

    def values(self, request: Request) -> Values:
        if len(request.at):
            return super().values(request)
        state = self._problem.state.name
        remedy = f"give {state} a start, or list its values as at under [report]"
        if len(request.horizons):
            raise InputError(f"a default curve needs a current state: {remedy}")
        if not (found := super().values(request)):
            raise InputError(f"there is nothing to report without a current state: {remedy}")
        if self._problem.claims:
            warn(f"no current state, so no claim is reported; {remedy}")
        return found

    def regime_names(self) -> Sequence[str] | None:
        return self._problem.regimes.names if self._problem.has_regimes else None

    def _current_state(self) -> float | None:
        return self._problem.state.start if self.state is None else super()._current_state()

    def _second_level(self, second: Diffusion) -> dict[str, float]:
        level = self.__dict__[self._second] if self._second else None
        return super()._second_level(second) if level is None else {second.name: level}


class SolvableFunction(ProblemFunction):
    """A problem for `restructure` or `refinance` is refused before a study starts, and not once for each case."""

    def check(self) -> None:
        super().check()
        refuse_a_fixed_point(self._problem)


class SolvingFunction(FunctionModel):
    """Of a function that takes `numerics` and solves for itself."""

    default_tol: ClassVar[float] = 1e-4  # a fixed point is costly to refine, and nothing says that it is not one

    def values(self, request: Request) -> Values:
        from pdecredit.modelling import returned  # other models need not load the fixed points

        solution = self._called(**{_NUMERICS: request.numerics})
        if not isinstance(solution, returned.SOLUTIONS):
            raise InputError(f"{self.name} takes numerics, so it must return a solution, not {_described(solution)}")
        if solution.numerics != request.numerics:
            raise InputError(f"{self.name} must pass its numerics on to solve, restructure or refinance, unchanged")
        if not isinstance(solution, Solution):
            return returned.summary_values(solution, request, self.name)
        request.at, request.solution = returned.reported_states(solution, request.at, self.name), solution
        stated = ProblemFunction.model_construct()
        stated._problem = solution.problem
        found = stated.values(answered := returned.Answered(request.at, request.horizons, request.numerics, solution))
        request._second_at = answered._second_at
        return found

    def regime_names(self) -> None:
        """The solution labels its own axes."""


def _described(returned: Any) -> str:
    return "nothing" if returned is None else f"a {type(returned).__name__}"


def _is_data(value: Any) -> bool:
    return all(map(_is_data, value)) if isinstance(value, list | tuple) else isinstance(value, _DATA)


def model_of(source: Callable[..., Any] | Problem) -> type[Model]:
    """The model of a function, or of a problem, which is a function with no arguments."""
    function: Callable[..., Any] = partial(_itself, source) if isinstance(source, Problem) else source
    # The brackets keep a saved spec from naming the shipped model that a function may be called after.
    name = "problem()" if isinstance(source, Problem) else f"{_name(function)}()"
    fields = dict(declarations(function, name))
    numerics = fields.pop(_NUMERICS, None)
    _check_names(list(fields), name)
    if numerics is not None:
        if numerics[1] not in (..., None):
            raise InputError(f"{name} gets its numerics from the spec; remove their default, and set them in the spec")
        return _subclass(SolvingFunction, name, function, fields, list(fields))
    try:
        baseline = _subclass(ProblemFunction, name, function, fields, list(fields))()
    except (InputError, SolveError):  # its state is not known until it is given its parameters
        return _subclass(SolvableFunction, name, function, fields, list(fields))
    arguments, states = list(fields), []
    for state in states_of(baseline.problem()):
        key = normal_key(state.name)
        if own := next((field for field in fields if normal_key(field) == key), None):
            is_the_state = isinstance(value := getattr(baseline, own, None), int | float) and state.start in (
                None,
                value,
            )
            states.append(own if is_the_state else None)
        elif not key.isidentifier() or keyword.iskeyword(key) or _is_taken(key):
            states.append(None)
        else:
            description = "the state at which values are reported; by default its start"
            fields[key] = float | None, parameter(None, description, above=0 if state.positive else None)
            states.append(key)
    model = _subclass(SolvableFunction, name, function, fields, arguments)
    model.state, model._second = (*states, None)[:2]
    return model


def _itself(problem: Problem, /) -> Problem:
    return problem


def _name(function: Callable[..., Any]) -> str:
    return _name(function.func) if isinstance(function, partial) else getattr(function, "__name__", "problem")


def _is_taken(name: str) -> bool:
    return name.startswith("_") or hasattr(ProblemFunction, name)


def _check_names(names: list[str], function: str) -> None:
    keys = [normal_key(name) for name in names]
    for name, key in zip(names, keys, strict=True):
        if _is_taken(name):
            raise InputError(f"{function}: a parameter cannot be called {name!r}, which a model needs; rename it")
        if (first := names[keys.index(key)]) != name:
            raise InputError(f"{function}: specs and tables ignore case, so {first!r} and {name!r} clash; rename one")


def _subclass(
    base: type[Kind], name: str, function: Callable[..., Any], fields: dict[str, Any], arguments: list[str]
) -> type[Kind]:
    model = create_model("Function", __base__=base, __module__=__name__, **fields)
    model.name, model._arguments = name, tuple(arguments)
    added = [key for key in fields if key not in arguments]
    model.descriptions = {key: (key.replace("_", " "), UNSTATED) for key in added}
    model._function = staticmethod(function)
    described = function.func if isinstance(function, partial) else function
    model.__doc__ = inspect.getdoc(described) or name
    return model
