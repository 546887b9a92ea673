"""A spec, checked: which model, with which parameters, numerics and report."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.io.names import normal_key
from pdecredit.io.source import FilePath
from pdecredit.io.spec import normalise, read_toml
from pdecredit.limits import MAX_STATES
from pdecredit.modelling.model import Model, parameter_rules
from pdecredit.models import model_class
from pdecredit.solvers.numerics import Numerics
from pdecredit.solvers.solved import check_report_size, checked_horizons, checked_numbers

STUDY_TABLES = ("sweep", "ladder", "calibrate")
_TABLES = ("parameters", "numerics", "report", *STUDY_TABLES)

SpecLike: TypeAlias = "Spec | FilePath | Mapping[str, Any] | Model | type[Model]"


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

    def with_grid(self, path: FilePath) -> "Spec":
        """Apply a grid file, which holds `[numerics]`, a refinement `[ladder]`, or both."""
        tables = read_toml(path)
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


def read_spec(source: SpecLike) -> Spec:
    """A spec from a TOML file, a shipped model's name, a mapping, or a model or its class."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Model):
        return Spec(type(source), source.parameters())
    if isinstance(source, type) and issubclass(source, Model):
        return Spec(source, example_parameters(source))
    if isinstance(source, Mapping):
        model = source.get("model")
        if isinstance(model, Model | type):
            return _from_tables(model, normalise({key: value for key, value in source.items() if key != "model"}))
        tables = normalise(source)
        return _from_tables(tables.pop("model", None), tables)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a spec is a path, a mapping or a model, not a {type(source).__name__}; a Problem goes to solve"
        )
    text = os.fspath(source)
    looks_like_a_path = "." in text or os.sep in text
    if not looks_like_a_path and len(text) < 100 and not Path(text).is_file():
        return read_spec(model_class(normalise({"model": text})["model"]))
    tables = read_toml(source)
    return _from_tables(tables.pop("model", None), tables)


def example_parameters(model: type[Model]) -> dict[str, Any]:
    """Working values for the parameters that have no baseline."""
    return {
        name: rule.baseline
        for name, rule in parameter_rules(model).items()
        if rule.required and rule.baseline is not None
    }


def _from_tables(model: Any, tables: dict[str, Any]) -> Spec:
    if model is None:
        raise InputError('the spec names no model; start it with a line such as model = "leland"')
    if isinstance(model, Model):
        spec = Spec(type(model), model.parameters())
    else:
        spec = Spec(model if isinstance(model, type) and issubclass(model, Model) else model_class(model))
    for key, table in tables.items():
        if key in parameter_rules(spec.model):
            raise InputError(f"{key} is a parameter, so it belongs under [parameters]")
        if key not in _TABLES:
            raise unknown_name("spec key", key, ("model", *_TABLES))
        if not isinstance(table, dict):
            raise InputError(f"{key} must be a table, as in [{key}]")
    spec = Spec(
        spec.model,
        spec.parameters | _spelt_as_declared(spec.model, tables.get("parameters", {})),
        tables.get("numerics", {}),
        studies={key: tables[key] for key in STUDY_TABLES if key in tables},
    )
    return spec.with_report(tables["report"]) if "report" in tables else spec


def _spelt_as_declared(model: type[Model], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Keys are read in lower case, but a user's model may declare capitals."""
    rules = parameter_rules(model)
    if parameters.keys() <= rules.keys():
        return dict(parameters)
    declared = {normal_key(name): name for name in rules}
    return {key if key in rules else declared.get(normal_key(key), key): value for key, value in parameters.items()}
