"""`models`."""

import inspect
import json
import math
from typing import TYPE_CHECKING, Any

import click

from pdecredit.cli.options import named_spec
from pdecredit.cli.output import show_result

if TYPE_CHECKING:
    from pdecredit.runs.spec import Spec


@click.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the models; with NAME, or FILE.py:NAME for your own, print a commented spec to edit."""
    from pdecredit.io.spec import normalise
    from pdecredit.io.user_code import Reference
    from pdecredit.models import MODEL_NAMES, model_class
    from pdecredit.runs.spec import Spec

    if name is None:
        width = max(map(len, MODEL_NAMES))
        lines = [f"{known:{width}}  {_description(model_class(known))[0]}" for known in MODEL_NAMES]
    elif Reference.parse(name):
        lines = _commented_spec(named_spec(name), f"# For: pdecredit solve {name} --spec THIS_FILE")
    else:
        model = model_class(normalise({"model": name})["model"])
        lines = _commented_spec(Spec(model), f'model = "{model.name}"')
    show_result("\n".join(lines), is_a_spec=name is not None)


def _description(model: type) -> list[str]:
    return inspect.cleandoc(model.__doc__ or "").splitlines()


def _commented_spec(spec: "Spec", model_line: str) -> list[str]:
    from pdecredit.modelling.model import parameter_rules

    model, rules = spec.model, parameter_rules(spec.model)
    lines = [*(f"# {line}".rstrip() for line in _description(model)), model_line, "", "[parameters]"]
    values = {name: _as_toml(spec.parameters.get(name, rule.baseline)) for name, rule in rules.items()}
    keys = {name: name if name.isascii() else json.dumps(name) for name in rules}
    settings = {name: f"# {name} =" if text is None else f"{keys[name]} = {text}" for name, text in values.items()}
    width = min(max(map(len, settings.values()), default=0), 44)
    for name, rule in rules.items():
        notes = [" ".join(rule.description.split())] + ["by regime"] * rule.per_regime + ["required"] * rule.required
        if rule.words:
            notes.append(("or " if rule.kind else "one of ") + ", ".join(f'"{word}"' for word in rule.words))
        lines.append(f"{settings[name]:{width}}  # {'; '.join(filter(None, notes))}".rstrip("# "))
    lines += ["", "[numerics]", f"tol = {model.default_tol:g}", "", "[report]"]
    if model.state is not None:
        lines.append(f"# at = [{values[model.state] or '...'}]  # values of {model.state} at which to report")
    lines.append("# horizons = [1, 5, 10]  # years; no curve is computed without them")
    return lines


def _as_toml(value: Any) -> str | None:
    """None for what a spec cannot state, such as a function."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        entries = [text for text in map(_as_toml, value) if text is not None]
        return f"[{', '.join(entries)}]" if len(entries) == len(value) else None
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    # JSON writes finite numbers, text and truth values just as TOML does.
    return json.dumps(value) if isinstance(value, str | int | float) else None
