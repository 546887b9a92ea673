"""Everything that users may rely on, one line each. Run this module to rewrite the list after adding to it."""

import ast
import dataclasses
import inspect
import textwrap
from pathlib import Path

import pdecredit as pc
from pdecredit import closed_form, models
from pdecredit.cli import main
from pdecredit.models import feldhutter_schaefer
from pdecredit.runs.spec import STUDY_TABLES

LIST = Path(__file__).with_suffix(".txt")
ONLY_RETURNED = "RefinancingSolution Request Restructuring Result Solution State Study TwoStateSolution".split()  # noqa: SIM905


def arguments(function):
    """The signature without its annotations, whose printed form differs between versions of Python and numpy."""
    found = inspect.signature(function)
    bare = [part.replace(annotation=part.empty) for part in found.parameters.values() if part.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def describe(label, thing):
    if inspect.isfunction(thing):
        yield label + arguments(thing)
    elif not (inspect.isclass(thing) and thing.__module__.startswith("pdecredit")):
        yield label
    elif issubclass(thing, pc.Model) and thing is not pc.Model:
        yield f"{label}: {thing.name}"
        yield from (f"{label}[{name}]" for name in thing.model_fields)
        yield from members(label, thing, exclude=dir(pc.Model))
    else:
        built_by_users = inspect.isfunction(thing.__init__) and thing.__name__ not in ONLY_RETURNED
        yield label + (arguments(thing.__init__) if built_by_users else "")
        yield from members(label, thing)


def members(label, kind, exclude=()):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("pdecredit")]
    names = {name for base in ours for name in vars(base)} | set(getattr(kind, "_fields", ()))
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for base in ours:
        if inspect.isfunction(start := vars(base).get("__init__")) and not dataclasses.is_dataclass(base):
            nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(start))))
            names |= {
                node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            }
    for name in sorted(names - set(exclude)):
        if not name.startswith(("_", "model_")):
            member = inspect.getattr_static(kind, name, None)
            yield f"{label}.{name}" + (arguments(member) if inspect.isfunction(member) else "")


def surface():
    homes = {pc: pc.__all__, models: dir(models), closed_form: closed_form.__all__}
    homes[feldhutter_schaefer] = sorted(set(feldhutter_schaefer.__all__) - set(dir(models)))
    for home, names in homes.items():
        for name in names:
            yield from describe(f"{home.__name__}.{name}", getattr(home, name))
    for name, command in sorted(main.commands.items()):
        yield f"pdecredit {name} " + " ".join("/".join(part.opts) for part in command.params)
    yield "spec tables: parameters numerics report " + " ".join(STUDY_TABLES)


if __name__ == "__main__":
    LIST.write_text("\n".join(surface()) + "\n", encoding="utf-8")
