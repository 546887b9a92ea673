"""Each regime of the economy twice over: first for an illiquid firm, and then for a liquid one."""

from collections.abc import Callable
from typing import Any

import numpy as np

import pdecredit as pc


def doubled_regimes(economy: pc.Regimes | None, switch_rate: pc.Array) -> pc.Regimes:
    """The economy goes on switching once the firm is liquid."""
    generator = np.zeros((1, 1)) if economy is None else economy.generator
    names = ["illiquid", "liquid"] if economy is None else [*economy.names, *(f"{n}, liquid" for n in economy.names)]
    leaving = np.diag(switch_rate)
    return pc.Regimes(names, generator=np.block([[generator - leaving, leaving], [0 * leaving, generator]]))


def doubled(coefficient: Any, economy: pc.Regimes) -> Any:
    """A coefficient that was given for the economy's regimes. A function sees those, and the illiquid firm's claims."""
    if not callable(coefficient):
        return _twice(coefficient, len(economy))
    return lambda s: _twice(coefficient(pc.State(_Illiquid(s, economy), s.x)), len(economy))


def doubled_state(state: pc.Diffusion, economy: pc.Regimes) -> pc.Diffusion:
    jumps = state.jumps and pc.Jumps(doubled(state.jumps.rate, economy), state.jumps.size)
    coefficients = (doubled(coefficient, economy) for coefficient in state.inputs.values())
    kind: Callable[..., pc.Diffusion] = (
        pc.GeometricBrownian if isinstance(state, pc.GeometricBrownian) else pc.Diffusion
    )
    options = {"positive": True} if kind is pc.Diffusion else {}
    return kind(*coefficients, jumps=jumps, start=state.start, name=state.name, **options)


def _twice(value: Any, count: int) -> Any:
    return np.concatenate([value, value], axis=-1) if np.shape(value)[-1:] == (count,) != (1,) else value


class _Illiquid:
    def __init__(self, state: pc.State, economy: pc.Regimes) -> None:
        self._state, self.regimes = state, economy

    def local(self, name: str, derivative: int) -> Any:
        read = (self._state.value, self._state.slope, self._state.curvature)[derivative]
        return read(name)[..., : len(self.regimes)]

    def remote(self, name: str, derivative: int, points: pc.Array, columns: pc.Array) -> pc.Array:
        raise pc.InputError(f"{name!r} can be read only at the current state here")
