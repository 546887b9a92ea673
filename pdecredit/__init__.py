"""Finite-difference PDE and HJB solvers for structural credit risk and dynamic capital structure.

Everything public is named here, in `pdecredit.models` or in `pdecredit.closed_form`.
"""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING as _TYPE_CHECKING

from pdecredit._version import __version__ as __version__

if _TYPE_CHECKING:
    from pdecredit._public import *  # noqa: F403
    from pdecredit.plane import *  # noqa: F403
    from pdecredit.refinancing import *  # noqa: F403
    from pdecredit.restructuring import *  # noqa: F403
    from pdecredit.simulation import *  # noqa: F403
    from pdecredit.studies import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # Imported on first use, so that `pdecredit --help` need not load numpy.
        if name.isidentifier() and _find_spec(f"pdecredit.{name}") is not None:
            return _import_module(f"pdecredit.{name}")
        if not name.startswith("_") or name == "__all__":
            for home in ("_public", "simulation", "studies", "restructuring", "refinancing", "plane"):
                module = _import_module(f"pdecredit.{home}")
                if name == "__all__" or name in module.__all__:
                    globals()[name] = getattr(module, name)
                    return globals()[name]
        raise AttributeError(f"module 'pdecredit' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*_import_module("pdecredit._public").__all__, "closed_form", "models"]
