"""The reference's pages, and a Sphinx extension that warns if they leave out a promised name."""

import ast
import inspect
import re
import textwrap
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any

import click

import pdecredit as pc
from pdecredit import closed_form, models
from pdecredit.cli import main
from pdecredit.modelling.model import parameter_rules
from pdecredit.models import feldhutter_schaefer
from pdecredit.solution import functions
from tests.public_surface import ONLY_RETURNED, members, surface

if TYPE_CHECKING:
    from sphinx.application import Sphinx
    from sphinx.environment import BuildEnvironment

# By the package that defines a name.
_SECTIONS = {
    "Stating a problem": ("problem",),
    "Solving it": ("solution", "accuracy", "estimate", "errors"),
    "Credit quantities and optimal choices": ("credit",),
    "Models and results": ("modelling", "runs", "loading"),
    "Studies": ("studies",),
    "Restructuring and refinancing": ("restructuring", "refinancing"),
    "Simulation": ("simulation",),
}
_THE_REST = "Helpers"


def pages() -> dict[str, str]:
    """The reStructuredText of each page, by its name."""
    estimators = sorted(set(feldhutter_schaefer.__all__) - set(dir(models)))
    parts: dict[str, Iterable[str]] = {
        "pdecredit": _core(),
        "models": [*_module(models, dir(models), "="), *_module(feldhutter_schaefer, estimators, "-")],
        "closed-form": _module(closed_form, closed_form.__all__, "="),
        "commands": _commands(),
    }
    return {name: "\n\n".join(blocks) + "\n" for name, blocks in parts.items()}


def missing_from(documented: Collection[str]) -> list[str]:
    """The promised names, with their members and parameters, that are not among these."""
    promised = (re.match(r"pdecredit(\.\w+)+", line.replace("[", ".")) for line in surface())
    return [found[0] for found in promised if found and found[0] not in documented]


def setup(app: "Sphinx") -> None:
    app.connect("autodoc-process-signature", _signature_as_written)
    app.connect("env-check-consistency", _warn_of_missing_names)


def _warn_of_missing_names(_: "Sphinx", environment: "BuildEnvironment") -> None:
    from sphinx.util import logging

    for name in missing_from(environment.domains["py"].objects):
        logging.getLogger(__name__).warning("%s is public, but is not in the reference", name)


def _signature_as_written(_: "Sphinx", what: str, __: str, thing: Any, *___: Any) -> tuple[str, str] | None:
    if what not in ("function", "method"):
        return None
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(thing))).body
    arguments = re.sub(r"^(self|cls)(, /)?(, )?", "", ast.unparse(definition.args))
    return f"({arguments})", ast.unparse(definition.returns).strip("'") if definition.returns else ""


def _heading(title: str, underline: str) -> str:
    return f"{title}\n{underline * len(title)}"


def _indented(blocks: Iterable[str]) -> Iterator[str]:
    return (textwrap.indent(block, "   ") for block in blocks)


def _module(home: ModuleType, names: Iterable[str], underline: str) -> Iterator[str]:
    yield _heading(home.__name__, underline)
    yield f".. automodule:: {home.__name__}"
    for name in names:
        yield from _entry(name, getattr(home, name))


def _core() -> Iterator[str]:
    yield _heading("The pdecredit package", "=")
    yield ".. module:: pdecredit\n\nEvery name here is read as `pc.NAME`, after `import pdecredit as pc`."
    titles = {package: title for title, packages in _SECTIONS.items() for package in packages}
    section = {
        name: titles.get(home.partition(".")[0], _THE_REST)
        for home, names in pc._HOMES.items()
        for name in names.split()
    }
    for title in (*_SECTIONS, _THE_REST):
        yield _heading(title, "-")
        for name in (name for name in pc.__all__ if section[name] == title):
            yield from _entry(name, getattr(pc, name))
    yield _heading("What solution[name] gives", "-")
    yield f".. currentmodule:: {functions.__name__}\n\n.. autoclass:: SolvedFunction()"
    yield from _indented([".. automethod:: __call__", *_members(functions.SolvedFunction)])


def _entry(name: str, thing: Any) -> Iterator[str]:
    if inspect.isfunction(thing):
        yield f".. autofunction:: {name}"
    elif not (inspect.isclass(thing) and thing.__module__.startswith("pdecredit")):
        yield f".. py:data:: {name}"
    elif issubclass(thing, pc.Model):
        yield f".. autoclass:: {name}(**parameters)"
        inherited = () if thing is pc.Model else dir(pc.Model)
        yield from _indented([*_parameters(thing), *_members(thing, exclude=inherited)])
    else:
        yield f".. autoclass:: {name}" + "()" * (name in ONLY_RETURNED)
        yield from _indented(_members(thing))


def _members(kind: type, exclude: Collection[str] = ()) -> Iterator[str]:
    """Plain attributes, which the class's docstring describes, and then properties and methods."""
    names = [line[1:].partition("(")[0] for line in members("", kind, exclude)]
    described = {}
    for name in names:
        member = inspect.getattr_static(kind, name, None)
        if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            described[name] = "automethod"
        elif isinstance(member, property | cached_property):
            described[name] = "autoproperty"
    yield from (f".. py:attribute:: {name}\n   :no-contents-entry:" for name in names if name not in described)
    yield from (f".. {directive}:: {name}" for name, directive in described.items())


def _parameters(model: type[pc.Model]) -> Iterator[str]:
    for name, rule in parameter_rules(model).items():
        baseline = "" if rule.required else f"\n   :value: {rule.baseline!r}"
        words = re.sub(r"([*|_])", r"\\\1", f"{rule.description} ({rule.expected()})")
        yield f".. py:attribute:: {name}\n   :no-contents-entry:{baseline}\n\n   {words}"


def _commands() -> Iterator[str]:
    yield _heading("Commands", "=")
    yield "What `--help` prints. :doc:`../command-line` has examples."
    root = click.Context(main, info_name="pdecredit", terminal_width=96)
    for name, command in main.commands.items():
        yield _heading(name, "-")
        yield ".. code-block:: text"
        yield from _indented([click.Context(command, root, name).get_help()])
