"""Problems that are homogeneous in a cash flow and a lognormal unit, and their twins in the ratio of the two.

With u(x, y) = y v(x / y), v is a claim on the ratio, whose growth and discount are each less the unit's growth.
"""

import numpy as np

import pdecredit as pc


class Economy:
    """Random dynamics, and the means to state one problem in both ways."""

    def __init__(self, seed, *, regimes=False, jumps=None):
        self.random = random = np.random.default_rng(seed)
        count = 2 if regimes else None
        self.rate, self.unit_growth = random.uniform(0.05, 0.08), random.uniform(-0.01, 0.015)
        self.growth, self.volatility = random.uniform(-0.02, 0.02, count), random.uniform(0.18, 0.35, count)
        self.unit_volatility, self.correlation = random.uniform(0.05, 0.15), random.uniform(-0.6, 0.6)
        leaving = random.uniform(0.1, 0.6, 2)
        self.regimes = pc.Regimes(generator=leaving[:, None] * [[-1, 1], [1, -1]]) if regimes else None
        self.jumps, self.unit = jumps, random.uniform(0.5, 2.0)

    def solutions(self, state_it, tol, *, extra_growth=None, **asked):
        """`state_it(two)` gives a problem's arguments, from a `Terms` for two states or for one."""
        found = []
        for terms in (Terms(self, two=True), Terms(self, two=False)):
            growth = self.growth - terms.shift

            def drifting(s, growth=growth):
                return growth + extra_growth(s)

            covariance = 2 * self.correlation * self.volatility * self.unit_volatility
            combined = np.sqrt(self.volatility**2 - covariance + self.unit_volatility**2)
            cash = pc.GeometricBrownian(
                drifting if extra_growth else growth,
                self.volatility if terms.two else combined,
                jumps=self.jumps,
                start=self.unit if terms.two else 1.0,
            )
            unit = pc.GeometricBrownian(self.unit_growth, self.unit_volatility, start=self.unit, name="unit")
            states, more = ([cash, unit], {"correlation": self.correlation}) if terms.two else (cash, {})
            problem = pc.Problem(states, self.regimes, **more, **state_it(terms))
            found.append(pc.solve(problem, tol=tol if terms.two else tol / 30, **asked))
        return Twins(*found, self.unit, tol)


class Terms:
    def __init__(self, economy, *, two):
        self.two, self.shift = two, 0.0 if two else economy.unit_growth
        self.rate, self.start = economy.rate - self.shift, economy.unit if two else 1.0

    def unit(self, s):
        return s.unit if self.two else 1.0

    def level(self, ratio):
        return (lambda s: ratio * s.unit) if self.two else ratio


class Twins:
    def __init__(self, two, one, unit, tol):
        self.two, self.one, self.unit, self.tol = two, one, unit, tol

    def check(self, name, ratios=(0.8, 1.0, 1.3), *, degree=1, slack=20, **time):
        for unit in (self.unit, 1.1 * self.unit):
            found = self.two[name](x=np.multiply(ratios, unit), unit=unit, **time)
            self.agree(found, self.one[name](ratios, **time) * unit**degree, slack)

    def check_boundary(self, side):
        units = self.unit * np.array([0.9, 1.0, 1.15])
        found = self.two.boundary(side, unit=units)
        exact = self.one.boundary(side)
        self.agree(found, pc.Estimate(exact.value[..., None], exact.error[..., None]) * units, 20)

    def agree(self, found, exact, slack):
        """Within three times the estimates, and those within `slack` times the tolerance."""
        assert (np.abs(found.value - exact.value) <= 3 * (found.error + exact.error)).all()
        assert found.error.max() <= slack * self.tol * np.abs(exact.value).max()
