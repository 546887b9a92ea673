"""The exact values that a convergence study measures its true errors against."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.modelling.model import parameter_rules
from pdecredit.models import model_class
from pdecredit.runs.spec import Spec

_CLOSED_FORMS = {
    "merton": "merton_values",
    "leland": "leland_values",
    "leland-toft": "he_xiong_values",
    "he-xiong": "he_xiong_values",
    "regime-rollover": "regime_rollover_values",
    "black-cox": "black_cox_values",
    "manuelli-sanchez-one-bond": "one_bond_values",
}


def exact_values(spec: Spec, given: Any, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
    """From `given`, a mapping or an object with the values as attributes; or else from the model's closed form."""
    if isinstance(given, Mapping):
        for name in given.keys() - shapes.keys():
            raise unknown_name("exact value", name, shapes)
        known = dict(given)
    else:
        source = _closed_form(spec) if given is None else given
        known = {name: getattr(source, name) for name in shapes if hasattr(source, name)}
    if given is not None and not known:
        raise InputError(f"exact holds none of the values: {', '.join(shapes)}")
    found = {}
    for name, value in known.items():
        try:
            found[name] = np.asarray(value, dtype=float).reshape(shapes[name])
        except (TypeError, ValueError):
            raise InputError(f"the exact {name} must be numbers of shape {shapes[name]}") from None
    return found


def _closed_form(spec: Spec) -> Any:
    """None unless the formula covers the spec: whatever it does not take must be at its baseline."""
    from pdecredit import closed_form

    if spec.model.name not in _CLOSED_FORMS or spec.model is not model_class(spec.model.name):
        return None
    formula = getattr(closed_form, _CLOSED_FORMS[spec.model.name])
    taken, rules = inspect.signature(formula).parameters, parameter_rules(spec.model)
    parameters = spec.build().parameters()
    for name, value in parameters.items():
        if isinstance(value, str) if name in taken else name != "regimes" and value != rules[name].baseline:
            return None
    arguments = parameters | {"at": spec.at, "horizons": spec.horizons}
    try:
        return formula(**{name: value for name, value in arguments.items() if name in taken})
    except (TypeError, ValueError, RuntimeError):  # outside the range in which the formula holds
        return None
