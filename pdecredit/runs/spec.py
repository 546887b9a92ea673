"""A spec, checked: which model, with which parameters, numerics and report."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.io.names import normal_key
from pdecredit.io.source import FilePath
from pdecredit.io.spec import normalise, read_toml
from pdecredit.limits import MAX_STATES
from pdecredit.modelling.functions import model_of
from pdecredit.modelling.model import Model, parameter_rules
from pdecredit.models import model_class
from pdecredit.problem.problem import Problem
from pdecredit.problem.queries import check_report_size, checked_horizons, checked_numbers
from pdecredit.solution.presentation import Presented

STUDY_TABLES = ("sweep", "ladder", "calibrate")
_TABLES = ("parameters", "numerics", "report", *STUDY_TABLES)

SpecLike: TypeAlias = (
    "Spec | FilePath | Mapping[str, Any] | Model | type[Model] | Problem | Callable[..., Problem | Presented]"
)


@dataclass(frozen=True)
class Spec:
    """`parameters` and `numerics` hold only what was given. `studies` holds the tables that studies read."""

    model: type[Model]
    parameters: dict[str, Any] = field(default_factory=dict)
    numerics: dict[str, Any] = field(default_factory=dict)
    at: Array | None = None
    horizons: Array = field(default_factory=lambda: np.empty(0))
    studies: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def model_name(self) -> str:
        return self.model.name or self.model.__name__

    def build(self) -> Model:
        return self.model(**self.parameters)

    def build_numerics(self) -> Numerics:
        return Numerics.from_dict({"tol": self.model.default_tol, **self.numerics})

    def with_parameters(self, changes: Mapping[str, Any]) -> "Spec":
        return replace(self, parameters=self.parameters | _spelt_as_declared(self.model, changes))

    def with_numerics(self, changes: Mapping[str, Any]) -> "Spec":
        return replace(self, numerics=self.numerics | dict(changes))

    def with_file(self, path: FilePath) -> "Spec":
        """Apply a spec that names no model, as the spec of a user's own code does not."""
        tables = _overrides_in(path)
        if "model" in tables:
            raise InputError(f"{path}: the model is the one on the command line, so remove the line that names one")
        return _with_tables(self, tables)

    def with_study(self, study: str, key: str, value: Any) -> "Spec":
        """Set one entry of `[sweep]`, `[ladder]` or `[calibrate]`. A dotted key names a table inside the table."""
        return replace(self, studies=_with_entry(self.studies, [study, *key.split(".")], value))

    def with_grid(self, path: FilePath) -> "Spec":
        """Apply a grid file, which holds `[numerics]`, a refinement `[ladder]`, or both."""
        tables = _overrides_in(path)
        for key, table in tables.items():
            if key not in ("numerics", "ladder") or not isinstance(table, dict):
                raise InputError(f"{path}: a grid file holds only [numerics] and [ladder], not {key!r}")
        ladder = {"ladder": tables["ladder"]} if "ladder" in tables else {}
        return replace(self, numerics=self.numerics | tables.get("numerics", {}), studies=self.studies | ladder)

    def with_report(self, report: Mapping[str, Any]) -> "Spec":
        for key in report.keys() - {"at", "horizons"}:
            raise unknown_name("report key", key, ("at", "horizons"))
        at, horizons = self.at, self.horizons
        if report.get("at") is not None:
            at = checked_numbers(report["at"], "at", MAX_STATES).ravel()
            if not len(at):
                raise InputError("at is empty; leave it out to report at the model's current state")
        if report.get("horizons") is not None:
            horizons = checked_horizons(report["horizons"]).ravel()
        check_report_size(1, 1 if at is None else len(at), len(horizons))
        return replace(self, at=at, horizons=horizons)

    def to_dict(self) -> dict[str, Any]:
        """The complete spec, with every default written out."""
        report = {} if self.at is None else {"at": self.at.tolist()}
        report |= {"horizons": self.horizons.tolist()} if len(self.horizons) else {}
        parameters, numerics = self.build().parameters(), self.build_numerics().to_dict()
        return {"model": self.model_name, "parameters": parameters, "numerics": numerics, "report": report}


def _overrides_in(path: FilePath) -> dict[str, Any]:
    if not (tables := read_toml(path)):
        warnings.warn(f"{path} is empty, so it changes nothing", stacklevel=1)
    return tables


def checked_grid(at: Any, time_left: Any) -> dict[str, Any]:
    """Those of the states and the times of a surface that were given, by name. `at` may map states to their levels."""
    by_state = at if isinstance(at, Mapping) else {} if at is None else {"at": at}
    states = {name: _distinct(checked_numbers(given, name, MAX_STATES), "states") for name, given in by_state.items()}
    times = {} if time_left is None else {"time_left": _distinct(checked_horizons(time_left, "time_left"), "times")}
    check_report_size(1, math.prod(map(len, states.values())), len(times.get("time_left", [])))
    return ({"at": states} if isinstance(at, Mapping) and at else states) | times


def _distinct(points: Array, what: str) -> Array:
    if not points.size or len(np.unique(points)) < points.size:
        raise InputError(f"the {what} of a surface must be one or more different numbers")
    return points.ravel()


def _with_entry(table: Any, keys: list[str], value: Any) -> Any:
    if not keys:
        return value
    entries = table if isinstance(table, dict) else {}
    return entries | {keys[0]: _with_entry(entries.get(keys[0]), keys[1:], value)}


def read_spec(source: SpecLike) -> Spec:
    """A spec from a TOML file, a shipped model's name, a mapping, or a user's own model in any of its forms."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        tables = normalise(source)
        return _from_tables(tables.pop("model", None), tables)
    if not isinstance(source, str | os.PathLike):
        return own_spec(source)
    text = os.fspath(source)
    looks_like_a_path = "." in text or os.sep in text
    if not looks_like_a_path and len(text) < 100 and not Path(text).is_file():
        return read_spec(model_class(normalise({"model": text})["model"]))
    tables = read_toml(source)
    return _from_tables(tables.pop("model", None), tables)


def own_spec(source: object) -> Spec:
    """The baseline of a `Model` or its class, a `Problem`, or a function that returns a problem or a solution."""
    spec = _own_model(source)
    return replace(spec, parameters=example_parameters(spec.model) | spec.parameters)


def example_parameters(model: type[Model]) -> dict[str, Any]:
    """Working values for the parameters that have no baseline."""
    return {
        name: rule.baseline
        for name, rule in parameter_rules(model).items()
        if rule.required and rule.baseline is not None
    }


def _own_model(source: object) -> Spec:
    if isinstance(source, Model):
        return Spec(type(source), source.parameters())
    if isinstance(source, type) and issubclass(source, Model):
        return Spec(source)
    if isinstance(source, Problem) or (callable(source) and not isinstance(source, type)):
        return Spec(model_of(source))
    found = f"the class {source.__name__}" if isinstance(source, type) else f"a {type(source).__name__}"
    raise InputError(
        f"a model of your own is a Problem, a function that returns a Problem or a solution, or a Model, not {found}"
    )


def _from_tables(model: Any, tables: dict[str, Any]) -> Spec:
    if model is None:
        raise InputError('the spec names no model; start it with a line such as model = "leland"')
    if isinstance(model, str) and (model.endswith("()") or ":" in model):
        raise InputError(
            f"a spec never names code, as model = {model!r} would: in Python put the function itself under 'model', "
            "and on the command line write FILE.py:NAME --spec SPEC"
        )
    is_a_name = isinstance(model, str | int | float | list | dict)
    return _with_tables(Spec(model_class(model)) if is_a_name else _own_model(model), tables)


def _with_tables(spec: Spec, tables: dict[str, Any]) -> Spec:
    for key, table in tables.items():
        if key in parameter_rules(spec.model) and not (key in _TABLES and isinstance(table, dict)):
            raise InputError(f"{key} is a parameter, so it belongs under [parameters]")
        if key not in _TABLES:
            raise unknown_name("spec key", key, ("model", *_TABLES))
        if not isinstance(table, dict):
            raise InputError(f"{key} must be a table, as in [{key}]")
    spec = Spec(
        spec.model,
        spec.parameters | _spelt_as_declared(spec.model, tables.get("parameters", {})),
        spec.numerics | tables.get("numerics", {}),
        spec.at,
        spec.horizons,
        spec.studies | {key: tables[key] for key in STUDY_TABLES if key in tables},
    )
    return spec.with_report(tables["report"]) if "report" in tables else spec


def _spelt_as_declared(model: type[Model], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Keys are read in lower case, but a user's model may declare capitals."""
    rules = parameter_rules(model)
    if parameters.keys() <= rules.keys():
        return dict(parameters)
    declared = {normal_key(name): name for name in rules}
    return {key if key in rules else declared.get(normal_key(key), key): value for key, value in parameters.items()}
