"""Value iteration with Anderson's acceleration."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError, SolveError


class FixedPoint(NamedTuple):
    """The last iterate, and the largest scaled change that the map made at each iteration."""

    value: Array
    history: Array


def fixed_point(
    update: Callable[[Array], ArrayLike],
    start: ArrayLike,
    *,
    tol: float = 1e-8,
    scale: ArrayLike = 1.0,
    memory: int = 8,
    patience: int = 40,
    max_iterations: int = 1000,
    name: str = "the value iteration",
) -> FixedPoint:
    """Iterate `update` from `start` until it changes no entry by more than `tol * scale`.

    Each step mixes the last `memory` ones (Anderson 1965); 0 gives plain iteration. If `update` contracts at the
    rate c, the result is within `history[-1] * scale * c / (1 - c)` of the fixed point. Raises SolveError if an
    iterate is not finite, or `patience` iterations pass with no gain.
    """
    current = np.array(start, dtype=float)
    if not (current.size and np.isfinite(current).all()):
        raise InputError("start must hold finite numbers")
    if not (tol > 0 and np.all(as_floats(scale) > 0) and memory >= 0 and patience > 0 and max_iterations > 0):
        raise InputError("tol, scale, patience and max_iterations must be positive, and memory not negative")
    history: list[float] = []
    images: list[Array] = []
    changes: list[Array] = []
    best, best_at = math.inf, 0
    while True:
        image = np.array(update(current.copy()), dtype=float)
        if image.shape != current.shape:
            raise InputError(f"update returned shape {image.shape} for an iterate of shape {current.shape}")
        if not np.isfinite(image).all():
            raise SolveError(f"{name} gave a value that is not finite at iteration {len(history) + 1}")
        change = ((image - current) / scale).ravel()
        history.append(float(np.abs(change).max()))
        if history[-1] <= tol:
            return FixedPoint(image, np.array(history))
        if history[-1] < best:
            best, best_at = history[-1], len(history)
        if len(history) - best_at >= patience or len(history) >= max_iterations:
            raise SolveError(
                f"{name} stalled: after {len(history)} iterations its smallest change was {best:.2g}, not {tol:.2g}"
            )
        if len(history) > 1 and history[-1] > 2 * history[-2]:
            images, changes = [], []  # the map has kinks, and the steps before one mislead
        images, changes = [*images, image.ravel()][-memory - 1 :], [*changes, change][-memory - 1 :]
        current = image
        if len(changes) > 1:
            mix = np.linalg.lstsq(np.diff(changes, axis=0).T, change, rcond=1e-10)[0]
            current = image - (mix @ np.diff(images, axis=0)).reshape(image.shape)
