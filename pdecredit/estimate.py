"""Numbers that carry their error."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError

_ROUNDING = 4e-16


class Estimate(NDArrayOperatorsMixin):
    """A number or array with an absolute error estimate of the same shape.

    Arithmetic, indexing and numpy's elementwise functions return estimates. Everything else in numpy sees
    the plain `value`. `axes` names the dimensions, where they are known.
    """

    __slots__ = ("axes", "error", "value")

    def __init__(self, value: ArrayLike, error: ArrayLike = 0.0, axes: tuple[str, ...] | None = None) -> None:
        self.value: Array = as_floats(value)
        self.error: Array = as_floats(error)
        if self.error.shape != self.value.shape:
            self.error = self.error + np.zeros(self.value.shape)
        self.axes = () if self.value.ndim == 0 else axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    def labelled(self, *axes: str) -> "Estimate":
        """The same numbers, with these names for their dimensions."""
        return Estimate(self.value, self.error, axes)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options and any(isinstance(target, Estimate) for target in options["out"]):
            del options["out"]  # `total += estimate` rebinds the name and leaves the estimate as it was
        plain = [item.value if isinstance(item, Estimate) else item for item in inputs]
        if ufunc is np.matmul and not options:
            errors = [item.error if isinstance(item, Estimate) else np.zeros(np.shape(item)) for item in inputs]
            return Estimate(ufunc(*plain), errors[0] @ np.abs(plain[1]) + np.abs(plain[0]) @ errors[1])
        if method != "__call__" or options or ufunc.nout != 1 or not _is_real(ufunc):
            return getattr(ufunc, method)(*plain, **options)
        return propagate(ufunc, *inputs)

    def __getitem__(self, index: Any) -> "Estimate":
        if isinstance(index, str):
            raise InputError(f"an estimate is indexed by position; problem.regimes.index({index!r}) gives a regime's")
        value, axes = self.value[index], None
        parts = index if isinstance(index, tuple) else (index,)
        if self.axes is not None and all(isinstance(part, int | np.integer | slice) for part in parts):
            kept = [axis for axis, part in zip(self.axes, parts, strict=False) if isinstance(part, slice)]
            axes = (*kept, *self.axes[len(parts) :])
        return Estimate(value, self.error[index], axes)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator["Estimate"]:
        return (self[index] for index in range(len(self)))

    def __float__(self) -> float:
        return float(self.value.item())

    def __bool__(self) -> bool:
        return bool(self.value)

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else repr(self)

    def __repr__(self) -> str:
        if self.value.ndim == 0:
            return f"{float(self.value):.10g} ± {float(self.error):.1g}"
        worst = np.max(self.error, initial=0.0, where=~np.isnan(self.error))
        return f"{np.array2string(self.value, precision=9)} ± {worst:.1g}"


@cache
def _is_real(ufunc: np.ufunc) -> bool:
    return "d->d" in "".join(ufunc.types)


def propagate(function: Callable[..., Any], *arguments: Any) -> Estimate:
    """Apply an elementwise function to estimates; each argument's error adds its effect to the result's."""
    plain = [item.value if isinstance(item, Estimate) else item for item in arguments]
    with np.errstate(all="ignore"):
        value = as_floats(function(*plain))
        error, axes = _ROUNDING * np.abs(value), None
        for position, item in enumerate(arguments):
            if not isinstance(item, Estimate):
                continue
            if function is np.add or function is np.subtract:
                error = error + item.error
            elif function is np.multiply:
                error = error + item.error * np.abs(plain[1 - position])
            else:
                before, after = plain[:position], plain[position + 1 :]
                above = np.abs(function(*before, item.value + item.error, *after) - value)
                below = np.abs(function(*before, item.value - item.error, *after) - value)
                error = error + np.fmax(above, below)
            if axes is None and item.value.ndim == value.ndim:
                axes = item.axes
    return Estimate(value, np.where(np.isinf(value), 0.0, error), axes)
