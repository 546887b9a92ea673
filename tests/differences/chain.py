"""A problem as a Markov chain on one grid (Kushner and Dupuis 2001, ch. 5), with its boundaries and scalars given.

It reads a `Problem`'s public attributes and shares no numerics with the package. Arrays are (node, regime).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import ndtr

import pdecredit as pc


class Unsettled(Exception):
    """The reference has no answer that it can vouch for."""


class Edge(NamedTuple):
    """One end of a region where claims stop or are pushed back. They continue towards `inward`, which is 1 or -1."""

    side: str
    regime: int
    inward: int
    level: float
    free: bool = False


class View:
    """The `s` of a user's function. Controls on trial have a leading axis of candidates."""

    def __init__(self, chain, **trial):
        self.chain, self.x, self.regime = chain, chain.x, np.arange(chain.shape[1])
        self.__dict__.update(chain.scalars | chain.policies | trial)

    def __getattr__(self, name):
        return getattr(self.chain, name) if name in ("time", "time_left") else self.value(name)

    def value(self, claim, at=None, regime=None):
        if claim not in self.chain.values:
            self.chain.mature()
        table = self.chain.values[claim]
        if at is not None:
            table = np.array([np.interp(at, self.x[:, 0], column) for column in table.T])
        return table if regime is None else table[..., self.chain.problem.regimes.index(regime)]

    def __call__(self, coefficient):
        return np.asarray(coefficient(self) if callable(coefficient) else coefficient, dtype=float)


class Chain:
    def __init__(self, problem, nodes, edges, scalars, steps, earlier=None):
        self.problem, self.edges, self.scalars, self.steps = problem, edges, scalars, steps
        self.x, self.shape = nodes[:, None], (len(nodes), len(problem.regimes))
        self.cells = np.diff(self.x, axis=0)
        self.below, self.above = (np.ones(self.shape) for _ in range(2))
        self.below[1:], self.above[:-1] = self.cells, self.cells
        self.stopped, self.barriers, self.paid_at = {}, [], self.x
        for edge in edges:
            self._mark(edge)
        if problem.state.jumps:
            self.crossed = expected_crossings(problem.state, nodes)

        def carried(kind, name, first):
            if earlier is None:
                return np.full(self.shape, float(first))
            table = getattr(earlier, kind)[name]
            return np.column_stack([np.interp(nodes, earlier.x[:, 0], column) for column in table.T])

        self.perpetual = [name for name, claim in problem.claims.items() if claim.maturity is None]
        self.values = {name: carried("values", name, 0) for name in self.perpetual}
        self.policies = {
            name: carried("policies", name, (control.among or control.between)[0])
            for name, control in problem.controls.items()
        }

    def node(self, level):
        return int(np.abs(self.x[:, 0] - level).argmin())

    def _mark(self, edge):
        node, rule = self.node(edge.level), getattr(self.problem, edge.side)
        outside = slice(0, node) if edge.inward > 0 else slice(node + 1, None)
        if isinstance(rule, pc.Reflecting):
            inner, outer = (self.above, self.below)[:: edge.inward]
            outer[node, edge.regime] = inner[node, edge.regime]  # a mirror image of the inner neighbour
            self.barriers.append((edge, node, outside, rule.slopes))
            return
        region = self.stopped.setdefault(edge.side, np.zeros(self.shape, bool))[:, edge.regime]
        if edge.side == "stop" and edge.inward > 0:  # the top of an interval, whose bottom came just before
            region[node + 1 :] = False
        else:
            region[outside] = region[node] = True

    def motion(self, s):
        """The drift and variance of the state."""
        state = self.problem.state
        scale = np.ones(self.shape) * (self.x if isinstance(state, pc.GeometricBrownian) else 1)
        return s(state.drift) * scale, (s(state.volatility) * scale) ** 2

    def rates(self, s):
        """The rates of moving down and up that match the drift and variance, or else the drift and the least more."""
        drift, variance = self.motion(s)
        variance = np.maximum(variance, np.maximum(drift * self.above, -drift * self.below))
        down = (variance - drift * self.above) / (self.below * (self.below + self.above))
        up = (variance + drift * self.below) / (self.above * (self.below + self.above))
        # Values are straight at the ends: these are far away, or are limits where the volatility vanishes.
        down[..., 0, :], up[..., 0, :] = 0, drift[..., 0, :] / self.above[0]
        down[..., -1, :], up[..., -1, :] = -drift[..., -1, :] / self.below[-1], 0
        return down, up

    def terms(self, name, claim, value, s):
        """The equation `down * (u below - u) + up * (u above - u) + switches + income = leaving * u`."""
        down, up = self.rates(s)
        income, leaving = s(claim.flow) + np.zeros(down.shape), s(claim.discount)
        if jumps := self.problem.state.jumps:
            after = value[0] + self.crossed @ (np.diff(value, axis=0) / self.cells)
            income, leaving = income + s(jumps.rate) * after, leaving + s(jumps.rate)
        for edge, node, _, slopes in self.barriers:
            inner, outer = (up, down)[:: edge.inward]
            at = ..., node, edge.regime
            income[at] -= edge.inward * 2 * self.above[at] * outer[at] * slopes.get(name, 0)
            inner[at], outer[at] = inner[at] + outer[at], 0
        return down, up, income, leaving

    def gain(self, name, **trial):
        """What a claim gains a year by continuing for a moment."""
        value = self.values[name]
        down, up, income, leaving = self.terms(name, self.problem.claims[name], value, View(self, **trial))
        moves = down * (np.roll(value, 1, 0) - value) + up * (np.roll(value, -1, 0) - value)
        return moves + value @ self.problem.regimes.generator.T + income - leaving * value

    def payoff(self, claim, side):
        return View(self, x=self.paid_at)(getattr(claim, f"at_{side}")) + np.zeros(self.shape)

    def step(self, name, claim, value, span=np.inf):
        """The value `span` years sooner, by one implicit step. Jumps, and whatever functions read, lag behind."""
        down, up, income, leaving = self.terms(name, claim, value, View(self))
        diagonal, income, live = down + up + leaving + 1 / span, income + value / span, np.ones(self.shape)
        for edge, _, outside, slopes in self.barriers:
            inner, outer = (up, down)[:: edge.inward]
            at = outside, edge.regime
            inner[at], outer[at], diagonal[at], live[at] = 1, 0, 1, 0
            income[at] = (-self.above if edge.inward > 0 else self.below)[at] * slopes.get(name, 0)
        for side, at in self.stopped.items():
            down[at], up[at], diagonal[at], live[at], income[at] = 0, 0, 1, 0, self.payoff(claim, side)[at]
        count = self.shape[1]
        bands = np.zeros((2 * count + 1, value.size))  # each row is divided by its diagonal
        bands[0, count:], bands[-1, :-count] = (-up / diagonal).ravel()[:-count], (-down / diagonal).ravel()[count:]
        bands[count] = 1
        for (i, j), rate in np.ndenumerate(self.problem.regimes.generator):
            bands[count + i - j, j::count] -= rate * live[:, i] / diagonal[:, i]
        return solve_banded((count, count), bands, (income / diagonal).ravel(), check_finite=False).reshape(self.shape)

    def improve(self, names, among=True):
        """Search for the best policies of these claims. A `rule` is never consulted."""
        for key, control in self.problem.controls.items():
            if control.chosen_by not in names or (control.among and not among):
                continue

            def gains(trials, key=key, control=control):
                return self.gain(control.chosen_by, **{key: trials})

            trials = np.reshape(control.among or np.linspace(*control.between, 7), (-1, 1, 1)) + np.zeros(self.shape)
            if control.between:  # also near the policy so far, at every scale
                nudges = np.outer([-1, 1], np.ptp(control.between) * 5.0 ** -np.arange(2, 6)).reshape(-1, 1, 1)
                trials = np.vstack([[self.policies[key]], trials, (self.policies[key] + nudges).clip(*control.between)])
            best = np.take_along_axis(trials, gains(trials).argmax(0)[None], 0)[0]
            if control.between:  # and at the top of a parabola through the best of those
                nudge = 1e-4 * (1 + np.abs(best))
                less, same, more = gains(np.array([best - nudge, best, best + nudge]))
                top = best + nudge * (more - less) / 2 / np.maximum(2 * same - less - more, 1e-30)
                top = top.clip(*control.between)
                best = np.where(gains(top) >= same, top, best)
            self.policies[key] = best

    def sweep(self, among=True):
        self.improve(self.perpetual, among)
        for name in self.perpetual:
            self.values[name] = self.step(name, self.problem.claims[name], self.values[name])

    def settle(self):
        """Policy iteration for the perpetual claims. Anderson's mixing only hastens it: a plain sweep ends it."""
        weight, swept, changes = 1 / (1 + np.abs(self.x)), [], []
        for count in range(200 if self.perpetual else 0):
            before = np.array([self.values[name] for name in self.perpetual])
            self.sweep(among=count < 25)  # a switch that belongs between two nodes may flip for ever
            after = np.array([self.values[name] for name in self.perpetual])
            swept, changes = [*swept[-6:], after], [*changes[-6:], ((after - before) * weight).ravel()]
            if np.abs(changes[-1]).max() <= (1e-10 if count < 25 else 1e-7) * np.abs(after * weight).max():
                return
            if count > 2:
                shares = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-10)[0]
                mixed = after - np.tensordot(shares, np.diff(swept, axis=0), 1)
                self.values.update(zip(self.perpetual, mixed, strict=True))
        if self.perpetual:
            raise Unsettled("policy iteration does not settle")

    def paid(self, claim, value):
        for side, region in self.stopped.items():
            value = np.where(region, self.payoff(claim, side), value)
        return value

    def final(self, claim):
        return self.paid(
            claim, View(self)(0 if claim.at_maturity is None else claim.at_maturity) + np.zeros(self.shape)
        )

    def default_probability(self, side, horizon):
        claim = pc.Claim(discount=0, **{f"at_{side}": 1})
        value = self.final(claim)
        for _ in range(self.steps):
            value = self.step(None, claim, value, horizon / self.steps)
        return value


def expected_crossings(state, nodes):
    """How much of each cell (column) lies below the state after a jump from each node (row), on average.

    The end cells go on for ever, so the mean of a broken line is its first value plus these times its slopes.
    """
    size, x, level = state.jumps.size, nodes[:, None], nodes[None, 1:-1]
    gap = np.log(level / x) if state.positive else level - x
    if isinstance(size, pc.Normal):
        mean, spread = size.mean, size.volatility
        depth = (mean - gap) / spread
        if state.positive:
            expected = x * np.exp(mean + spread**2 / 2)
            excess = expected * ndtr(depth + spread) - level * ndtr(depth)
        else:
            expected = x + mean
            excess = spread * (depth * ndtr(depth) + np.exp(-(depth**2) / 2) / np.sqrt(2 * np.pi))
    else:
        chance, up, down = size.up_probability, size.up_mean, size.down_mean
        rise, fall = chance * up * np.exp(-np.abs(gap) / up), (1 - chance) * down * np.exp(-np.abs(gap) / down)
        if state.positive:
            expected = x * (chance / (1 - up) + (1 - chance) / (1 + down))
            rise, fall = rise * level / (1 - up), fall * level / (1 + down)
        else:
            expected = x + chance * up - (1 - chance) * down
        excess = np.where(gap > 0, rise, fall + expected - level)
    return -np.diff(np.hstack([expected - nodes[0], excess, 0 * x]), axis=1)
