"""Marching a small linear system to many horizons, by squaring the matrix of one step.

If E(T) carries a solution over the time T, then u(T + t) = u(T) + E(T) u(t) for one that starts from 0, and
E(2 T) = E(T) E(T). So a dozen products of small matrices give thousands of Padé steps. Each doubling of the time keeps
the same number of evenly spaced samples, and horizons are interpolated among those, however they are spaced.
"""

import math
from functools import cache

import numpy as np

from pdecredit.arrays import Array
from pdecredit.marching.pade import POLES, WEIGHTS, LinearSystem, Marched, Part, combine

_POINTS = 8  # samples that a horizon is interpolated from, so that this is of one order more than the steps
_OFFSETS = np.arange(_POINTS) - (_POINTS // 2 - 1)
_LAGRANGE = np.linalg.inv(np.vander(_OFFSETS - 0.5, increasing=True))
_ROUNDING = 2e-16  # what a step's matrix adds to the solution, relative to that


def doubled_steps(
    system: LinearSystem, start: Array, times: Array, steps: int, weights: Array | float = 1.0
) -> Marched:
    """March from `start` at time 0 to increasing `times`, with at least so many `steps` to the first.

    The result's `unsettled` is the rounding, which is vast if the system is unstable. `weights` make the unknowns alike
    in size. The mass may be a full matrix.
    """
    fewest = max(steps, _POINTS)
    length = times[0] / fewest
    mass = system.mass if system.mass.ndim == 2 else np.diag(system.mass)
    right = np.column_stack([mass, system.residual(start)])
    solved = [system.resolvent(pole / length)(right) for pole in POLES]
    step, moves = combine(WEIGHTS * POLES / length, solved), [each[:, -1] for each in solved]
    first = {
        "value": combine(WEIGHTS, moves),
        "integral": length * combine(WEIGHTS / POLES, moves),
        "rate": step[:, -1],
    }

    width = 1 << math.ceil(math.log2(2 * fewest + _POINTS // 2))
    octaves = np.log2(times / times[0]).astype(int)
    carriers = [step[:, :-1].T.copy()]  # over 1, 2, 4, ... steps; they multiply rows from the right
    for _ in range(width.bit_length() - 2 + octaves[-1]):
        carriers.append(carriers[-1] @ carriers[-1])
    places = times / (length * 2.0**octaves)
    rows = (octaves * width + places.astype(int) - 1)[:, None] + _OFFSETS
    shares = np.vander(places % 1 - 0.5, _POINTS, increasing=True) @ _LAGRANGE

    @cache
    def samples(which: Part) -> Array:
        """By (octave, sample, unknown): in octave k, after 1, 2, ... times 2**k steps."""
        table, known, octave = np.empty((octaves[-1] + 1, width, len(start))), 1, 0
        table[0, 0] = first[which]
        for carrier in carriers:
            if known == width:
                known, octave = width // 2, octave + 1
                table[octave, :known] = table[octave - 1, 1::2]
            later = np.matmul(table[octave, :known], carrier, out=table[octave, known : 2 * known])
            if which != "rate":
                later += table[octave, known - 1]
            if which == "integral":
                later += np.outer(np.arange(1, known + 1) * length * 2**octave, samples("value")[octave, known - 1])
            known *= 2
        return table

    @cache
    def part(which: Part) -> Array:
        moved = (shares[:, None] @ samples(which).reshape(-1, len(start)).take(rows, axis=0))[:, 0].T
        return moved if which == "rate" else moved + start[:, None] * (times if which == "integral" else 1.0)

    growth = float(np.abs(carriers[-1] * weights / np.reshape(weights, (-1, 1))).max())
    return Marched(part, _ROUNDING * times[-1] / length * max(growth, 1.0) if growth < math.inf else math.inf)
