"""The chain's claims that mature, stepped back to today under boundaries that may move.

The nodes stay put. A boundary between two of them shortens the inner one's cell (Shortley and Weller 1938).
"""

import itertools

import numpy as np

import pdecredit as pc
from tests.differences.chain import Chain, Edge, Unsettled, View

INWARD = {"lower": 1, "upper": -1}
INSTANT = 1e-12  # relative to the time left


def moves(problem, side):
    """Whether a boundary may move, which needs every claim to mature."""
    rule = getattr(problem, side)
    finite = all(claim.maturity is not None for claim in problem.claims.values())
    return finite and (callable(rule) or isinstance(rule, pc.ChosenBy | pc.SetBy))


def share_above_zero(gain):
    """The share of each node's cell in which the broken line through `gain` is positive."""
    halves = []
    for beside in (np.vstack([gain[:1], gain[:-1]]), np.vstack([gain[1:], gain[-1:]])):
        low, high = np.sort([gain, (gain + beside) / 2], axis=0)
        halves.append(np.maximum(high, 0) / np.maximum(high - np.minimum(low, 0), 1e-300))
    return sum(halves) / 2


class March(Chain):
    """The claims that mature must share one maturity."""

    def __init__(self, problem, *terms):
        super().__init__(problem, *terms)
        self.maturing = {name: claim for name, claim in problem.claims.items() if claim.maturity is not None}
        (self.maturity,) = {claim.maturity for claim in self.maturing.values()} or {None}
        self.moving = {side: getattr(problem, side) for side in (*INWARD, "stop") if moves(problem, side)}
        self.choosers = {side: rule for side, rule in self.moving.items() if isinstance(rule, pc.ChosenBy)}
        self.still = dict(self.stopped), self.below, self.above
        self.moved, self.chosen = [], {}

    @property
    def today(self):
        """Every boundary, once the march is done."""
        return [edge for edge in self.edges if edge[:2] not in {moved[:2] for moved in self.moved}] + self.moved

    @property
    def time(self):
        return self.maturity - self.time_left

    def is_on(self, date):
        return abs(self.time - date) < 1e-13

    def mature(self, **more):
        claims = self.maturing | more
        years = (date for claim in claims.values() for date in (*claim.payments, *(claim.put_dates or ())))
        years = {*years, *(date for claim in claims.values() for date in claim.call_dates or ())}
        dates = {0, self.maturity, *(date for claim in claims.values() for date in claim.dates)}
        self.time_left = 0.0
        self.stop_beyond_given_edges()
        self.values |= {name: self.final(claim) for name, claim in claims.items()}
        for begin, end in itertools.pairwise(sorted(dates | {self.maturity - date for date in years})):
            self.cross_date(claims, begin)
            for _ in range(5 if begin == 0 else 1):
                self.improve(claims)
            for time in np.linspace(begin, end, self.steps + 1)[1:]:
                self.time_left = time * (1 - INSTANT)  # the terms that held during the step
                self.step_back(claims, (end - begin) / self.steps)
                self.improve(claims)

    def default_probability(self, side, horizon):
        if horizon != self.maturity:
            return super().default_probability(side, horizon)
        self.mature(default=pc.Claim(discount=0, maturity=horizon, **{f"at_{side}": 1}))
        return self.values["default"]

    def exercised(self, claim, value):
        for right, best in (("call", np.minimum), ("put", np.maximum)):
            price, dates = getattr(claim, f"{right}_price"), getattr(claim, f"{right}_dates")
            if price is not None and (dates is None or any(map(self.is_on, dates))):
                value = best(value, View(self)(price))
        return value

    def cross_date(self, claims, time_left):
        """Back from just after a date: its rights, its payments, and the choice to stop before them."""
        self.time_left = time_left
        self.stop_beyond_given_edges()
        for name, claim in claims.items():
            due = sum(View(self)(amount) for date, amount in claim.payments.items() if self.is_on(date))
            if claim.put_dates or claim.call_dates:
                self.values[name] = self.exercised(claim, self.values[name])
            self.values[name] = self.paid(claim, self.values[name] + due)
        for side, gain in self.gains_from_stopping(self.values).items():
            share = share_above_zero(gain) * self.allowed()
            for name, claim in claims.items():
                is_chooser = any(rule.claim == name for rule in self.choosers.values())
                weight = (gain > 0) & self.allowed() if is_chooser else share  # only the others jump
                self.values[name] = self.values[name] + weight * (self.payoff(claim, side) - self.values[name])
            self.chosen[side] = (gain >= 0) & self.allowed()
        self.time_left = time_left + INSTANT * self.maturity
        for name, claim in claims.items():
            self.values[name] = self.paid(claim, self.exercised(claim, self.values[name]))
        self.push_back(claims)

    def push_back(self, claims):
        """Beyond a reflecting barrier a value is that at the barrier, and what the push pays."""
        for (edge, node, outside, slopes), name in itertools.product(self.barriers, claims):
            value = self.values[name][:, edge.regime]
            value[outside] = value[node] + slopes.get(name, 0) * (self.x[outside, 0] - self.x[node, 0])

    def step_back(self, claims, span):
        edges = self.given_edges()
        self.place(edges)
        if self.choosers:
            edges += self.chosen_edges(span)
            self.place(edges)
        for name, claim in claims.items():
            self.values[name] = self.exercised(claim, self.step(name, claim, self.values[name], span))
        self.push_back({name: claim for name, claim in claims.items() if claim.has_rights})  # before any right is used
        self.restore_cells()
        self.values |= {name: self.paid(claim, self.values[name]) for name, claim in claims.items()}
        self.moved = edges

    def stop_beyond_given_edges(self):
        self.place(self.given_edges())
        self.restore_cells()

    def restore_cells(self):
        self.paid_at, (_, self.below, self.above) = self.x, self.still

    def given_edges(self):
        edges, s = [], View(self)
        for side, rule in self.moving.items():
            if isinstance(rule, pc.SetBy):  # its condition rises with the state
                levels = [np.interp(0, gap, self.x[:, 0]) for gap in (s(rule.condition) + np.zeros(self.shape)).T]
            else:
                levels = np.broadcast_to(s(rule), self.shape[1]) if callable(rule) else []
            edges += [Edge(side, regime, INWARD[side], level) for regime, level in enumerate(levels)]
        return edges

    def place(self, edges):
        """Stop beyond these edges and the still ones. The nearest stopped node stands in for each edge."""
        if not self.moving:
            return
        self.stopped = {side: region.copy() for side, region in self.still[0].items()}
        self.below, self.above = self.still[1].copy(), self.still[2].copy()
        self.paid_at, x = self.x + np.zeros(self.shape), self.x[:, 0]
        for side, regime, inward, level, _ in edges:
            region = self.stopped.setdefault(side, np.zeros(self.shape, bool))[:, regime]
            beyond = inward * (x - level) <= 1e-12 * abs(level)
            if side == "stop" and inward > 0:  # the top of an interval, whose bottom came just before
                region[~beyond] = False
            else:
                region |= beyond
            if beyond.any() and not beyond.all():
                outer = np.flatnonzero(beyond)[-1 if inward > 0 else 0]
                (self.below if inward > 0 else self.above)[outer + inward, regime] = abs(x[outer + inward] - level)
                self.paid_at[outer, regime] = level

    def allowed(self):
        """Where stopping is a choice."""
        free = ~sum(self.stopped.values(), np.zeros(self.shape, bool))
        for edge, _, outside, _ in self.barriers:
            free[outside, edge.regime] = False
        return free

    def gains_from_stopping(self, values):
        return {
            side: (1 - 2 * rule.minimise) * (self.payoff(self.maturing[rule.claim], side) - values[rule.claim])
            for side, rule in self.choosers.items()
        }

    def chosen_edges(self, span):
        """The best regions for this step, by policy iteration on the nodes, and then their ends between nodes."""
        forced, allowed = dict(self.stopped), self.allowed()
        signs = {rule.claim: 1 - 2 * rule.minimise for rule in self.choosers.values()}
        for _ in range(self.shape[0]):
            self.stopped = forced | {
                side: (region & allowed) | forced.get(side, False) for side, region in self.chosen.items()
            }
            values = {name: self.step(name, self.maturing[name], self.values[name], span) for name in signs}
            gains, earlier = self.gains_from_stopping(values), self.chosen
            best, stopped = np.max([*gains.values()], axis=0), sum(earlier.values())
            waits = {name: sign * self.waiting(name, values[name], span) > 0 for name, sign in signs.items()}
            self.chosen = {
                side: allowed & (gains[side] == best) & np.where(stopped, ~waits[rule.claim], best > 1e-12)
                for side, rule in self.choosers.items()
            }
            if all(np.array_equal(self.chosen[side], earlier[side]) for side in earlier):
                return [edge for side in gains for edge in self.ends(side, -gains[side], forced.get(side))]
        raise Unsettled("the regions of a time step do not settle")

    def waiting(self, name, value, span):
        """What a claim gains a year by continuing during a step, with the lags of `step`."""
        later = self.values[name]
        down, up, income, leaving = self.terms(name, self.maturing[name], later, View(self))
        change = down * (np.roll(value, 1, 0) - value) + up * (np.roll(value, -1, 0) - value) + (later - value) / span
        return change + value @ self.problem.regimes.generator.T + income - leaving * value

    def ends(self, side, excess, covenant):
        """Each end of a region is where the parabola through the chooser's `excess` beside it has no slope."""
        x = self.x[:, 0]
        for regime, region in enumerate(self.stopped[side].T):
            runs = np.flatnonzero(np.diff(region, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
            if side != "stop" and len(runs) and (len(runs) > 1 or not region[0 if side == "lower" else -1]):
                raise Unsettled(f"the best {side} boundary is not of the kind found")
            for node, inward in (end for run in runs for end in zip(run, (-1, 1), strict=True)):
                level, near = x[node], node + inward * np.arange(3)
                if inward != INWARD.get(side, inward):
                    continue
                if near.min() > 0 and near.max() < len(x) - 1:
                    slopes = np.diff(excess[near, regime]) / np.abs(np.diff(x[near]))
                    first, second = (x[near[:-1]] + x[near[1:]]) / 2
                    if slopes[1] > slopes[0]:
                        level = first - (second - first) * slopes[0] / (slopes[1] - slopes[0])
                    held = covenant is not None and covenant[node, regime]
                    level = np.clip(level, *sorted((x[node - inward * (not held)], x[node + inward])))
                yield Edge(side, regime, inward, level)
