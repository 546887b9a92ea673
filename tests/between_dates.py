"""Claims on which nothing happens between dates, by cosine series (Fang and Oosterlee 2009).

The coordinate z has independent increments in each regime. Values are arrays of (point, regime).
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

TERMS = 300
NODES, WEIGHTS = np.polynomial.legendre.leggauss(600)


class Series:
    def __init__(self, exponent, generator, ends):
        """`exponent(w)` is the log of the mean of exp(i w z) after a year, less the discount rate, by regime."""
        self.ends, self.waves = ends, np.arange(TERMS) * np.pi / (ends[1] - ends[0])
        self.growth = np.array([np.diag(exponent(wave) * np.ones(len(generator))) + generator for wave in self.waves])

    def before(self, value, breaks, years):
        """The value so many `years` before `value(z)` is paid, which is smooth between the `breaks`."""
        terms = 0
        for low, high in pairwise(np.unique([*self.ends, *breaks])):
            z = low + (high - low) * (NODES + 1) / 2
            paid = value(z) * np.ones(self.growth.shape[1])
            terms = terms + np.cos(np.outer(self.waves, z - self.ends[0])) * WEIGHTS * (high - low) @ paid
        terms[0] /= 2
        terms = np.einsum("kij,kj->ki", expm(self.growth * years), terms) / np.ptp(self.ends)
        return lambda z: (np.exp(1j * np.outer(np.subtract(z, self.ends[0]), self.waves)) @ terms).real


def roots(gap, low, high):
    """Where `gap(z)` is zero in each regime."""
    return np.array([brentq(lambda z, i=i: gap(np.array([z]))[0, i], low, high) for i in range(gap(NODES).shape[1])])
