"""How to solve: the scheme, the tolerance and, if the user wants to fix it, the resolution."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from pdecredit.errors import InputError, unknown_name
from pdecredit.grid.stencils import ORDERS
from pdecredit.limits import MAX_NODES, MAX_TOL, MIN_TOL

_MAX_REFINEMENT = {"space": 10_000, "second_space": 1_000, "time": 1_000, "reach": 20}


@dataclass(frozen=True, kw_only=True)
class Numerics:
    """The method. The defaults refine an order-8 grid fitted to the boundaries until `tol` is met.

    Giving `space`, `time` or `reach` fixes the resolution instead: the errors are still estimated, but
    `tol` is not enforced. At 1 they mean 4 intervals a boundary layer, 4 steps to each horizon, and far edges
    whose influence has decayed by exp(-10). `domain` sets the far edges directly. With two states, `space` is that
    of both axes, unless `second_space` is given.
    """

    tol: float = 1e-6
    scheme: Literal["fitted", "monotone"] = "fitted"
    order: int = 8
    space: float | None = None
    time: float | None = None
    reach: float | None = None
    domain: tuple[float, float] | None = None
    max_nodes: int = 20_000
    second_space: float | None = None

    def __post_init__(self) -> None:
        if not (_is_number(self.tol) and MIN_TOL <= self.tol <= MAX_TOL):
            raise InputError(f"tol must be between {MIN_TOL:g} and {MAX_TOL:g}, not {self.tol!r}")
        if self.scheme not in ("fitted", "monotone"):
            raise unknown_name("scheme", self.scheme, ("fitted", "monotone"))
        if self.order not in ORDERS:
            raise InputError(f"order must be 2, 4, 6 or 8, not {self.order!r}")
        for name, limit in _MAX_REFINEMENT.items():
            value = getattr(self, name)
            if value is not None and not (_is_number(value) and 0.1 <= value <= limit):
                raise InputError(f"{name} must be a number between 0.1 and {limit}, not {value!r}")
        if not (_is_number(self.max_nodes) and 10 <= self.max_nodes <= MAX_NODES):
            raise InputError(f"max_nodes must be between 10 and {MAX_NODES:,}, not {self.max_nodes!r}")
        object.__setattr__(self, "order", int(self.order))
        if self.domain is not None:
            ends = tuple(self.domain) if isinstance(self.domain, list | tuple) else ()
            if not (len(ends) == 2 and all(map(_is_number, ends)) and -math.inf < ends[0] < ends[1] < math.inf):
                raise InputError(f"domain must be two finite increasing numbers, not {self.domain!r}")
            object.__setattr__(self, "domain", ends)

    @classmethod
    def from_dict(cls, settings: dict[str, Any]) -> "Numerics":
        """Settings as a spec's `[numerics]` table or a grid file holds them."""
        for key in settings.keys() - _KEYS:
            raise unknown_name("numerics key", key, _KEYS)
        return cls(**settings)

    def to_dict(self) -> dict[str, Any]:
        settings = {key: getattr(self, key) for key in _KEYS}
        return {key: list(value) if key == "domain" else value for key, value in settings.items() if value is not None}

    @property
    def adaptive(self) -> bool:
        return self.space is None and self.time is None and self.reach is None and self.second_space is None


_KEYS = tuple(field.name for field in fields(Numerics))


def given_numerics(numerics: Numerics | None, tol: float | None, default_tol: float = Numerics.tol) -> Numerics:
    """The `numerics` and `tol` arguments that every solver takes, as one."""
    if numerics is None:
        return Numerics(tol=default_tol if tol is None else tol)
    if not isinstance(numerics, Numerics):
        raise InputError(f"numerics must be a Numerics, not {numerics!r}; for a tolerance, write tol=...")
    return numerics if tol is None else replace(numerics, tol=tol)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
