"""Finite-difference PDE and HJB solvers for structural credit risk and dynamic capital structure.

Everything public is named here, in `pdecredit.models` or in `pdecredit.closed_form`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from pdecredit._version import __version__ as __version__

if _TYPE_CHECKING:
    from pdecredit._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # Imported on first use, so that `pdecredit --help` need not load numpy.
        if name.startswith("_") and name != "__all__":
            raise AttributeError(f"module 'pdecredit' has no attribute {name!r}")
        if name in ("models", "closed_form"):
            return _import_module(f"pdecredit.{name}")
        try:
            found = getattr(_import_module("pdecredit._public"), name)
        except AttributeError:
            raise AttributeError(f"module 'pdecredit' has no attribute {name!r}") from None
        globals()[name] = found
        return found

    def __dir__() -> list[str]:
        return [*_import_module("pdecredit._public").__all__, "closed_form", "models"]
