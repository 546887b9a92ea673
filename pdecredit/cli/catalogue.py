"""`models`."""

import inspect
import json
from typing import Any

import click


@click.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the models; with NAME, print a commented spec to edit."""
    from pdecredit.io.spec import normalise
    from pdecredit.models import MODEL_NAMES, model_class

    if name is not None:
        click.echo(_commented_spec(model_class(normalise({"model": name})["model"])))
        return
    width = max(map(len, MODEL_NAMES))
    for known in MODEL_NAMES:
        click.echo(f"{known:{width}}  {inspect.cleandoc(model_class(known).__doc__).splitlines()[0]}")


def _commented_spec(model: Any) -> str:
    from pdecredit.modelling.model import parameter_rules

    lines = [f"# {line}".rstrip() for line in inspect.cleandoc(model.__doc__).splitlines()]
    lines += [f'model = "{model.name}"', "", "[parameters]"]
    rules = parameter_rules(model)
    # JSON writes numbers, text, truth values and lists just as TOML does.
    settings = {
        name: f"# {name} =" if rule.baseline is None else f"{name} = {json.dumps(rule.baseline)}"
        for name, rule in rules.items()
    }
    width = min(max(map(len, settings.values())), 44)
    for name, rule in rules.items():
        notes = [rule.description] + ["by regime"] * rule.per_regime + ["required"] * rule.required
        if rule.words:
            notes.append(("or " if rule.kind else "one of ") + ", ".join(f'"{word}"' for word in rule.words))
        lines.append(f"{settings[name]:{width}}  # {'; '.join(filter(None, notes))}")
    lines += ["", "[numerics]", f"tol = {model.default_tol:g}", "", "[report]"]
    if model.state is not None:
        lines.append(f"# at = [{rules[model.state].baseline}]  # values of {model.state} at which to report")
    lines.append("# horizons = [1, 5, 10]  # years; no curve is computed without them")
    return "\n".join(lines)
