"""Small tools for reference values that owe nothing to the package: roots, power functions and collocation."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import expm
from scipy.optimize import root


def exponents(drift, volatility, discount):
    """The two k, lower first, for which exp(k x) solves the homogeneous equation of a Brownian motion."""
    return np.sort(np.roots([volatility**2 / 2, drift, -discount]))


def powers(growth, volatility, discount):
    """The same for x**k and a geometric Brownian motion."""
    return exponents(growth - volatility**2 / 2, volatility, discount)


def zero_of(equations, guess):
    found = root(equations, guess, tol=1e-12)
    assert np.abs(found.fun).max() < 1e-10, found
    return found.x


def integrate(derivatives, start, end, values):
    """The solution of an ordinary differential equation, as a function."""
    return solve_ivp(derivatives, (start, end), values, "DOP853", dense_output=True, rtol=1e-13, atol=1e-14).sol


class Between:
    """A claim on a geometric Brownian motion with the flow `fixed + share * x`, and given values at two `ends`."""

    def __init__(self, growth, volatility, rate, fixed, share, ends, values):
        self._powers, self._ends = powers(growth, volatility, rate), np.array(ends)
        self._level, self._multiple = fixed / rate, share / (rate - growth)
        excess = np.array(values) - self._level - self._multiple * self._ends
        self._weights = np.linalg.solve(self._terms(ends), excess)

    def _terms(self, x):
        return (np.asarray(x)[..., None] / self._ends) ** self._powers

    def __call__(self, x):
        return self._level + self._multiple * np.asarray(x) + self._terms(x) @ self._weights

    def slope(self, x):
        return self._multiple + self._terms(x) @ (self._powers * self._weights) / x


class Chebyshev:
    """Nodes `x` on an interval, in increasing order, and the matrices that differentiate values on them."""

    def __init__(self, low, high, count=48):
        self.x = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        weights = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
        slopes = weights / weights[:, None] / (self.x[:, None] - self.x + np.eye(count))
        self.first = slopes - np.diag(slopes.sum(axis=1))
        self.second, self.same = self.first @ self.first, np.eye(count)

    def reading(self, at):
        """The rows that interpolate at these states."""
        return BarycentricInterpolator(self.x, self.same)(at)

    def generator(self, drift, volatility):
        return np.reshape(drift, (-1, 1)) * self.first + np.reshape(volatility, (-1, 1)) ** 2 / 2 * self.second


def marched(generator, edges, conditions, edge_values, horizon):
    """u at the `horizon`, from 0, where u' = generator u off the `edges` and conditions u = edge_values on them."""
    inner = np.setdiff1d(np.arange(len(generator)), edges)
    whole = np.zeros((len(generator), len(inner) + 1))  # u from its inner values and a 1
    whole[inner, :-1] = np.eye(len(inner))
    whole[edges] = np.linalg.solve(conditions[:, edges], np.column_stack([-conditions[:, inner], edge_values]))
    return whole @ expm(horizon * np.vstack([generator[inner] @ whole, np.zeros(len(inner) + 1)]))[:, -1]
