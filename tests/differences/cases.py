"""A firm with the features of a seed. `Case(7).problem` is the problem of seed 7.

The economics is written in y, which is 1 today and earns about the coupon. A `Wording` says how y and the rest are put
to the package, and cannot change the answer.
"""

import random
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import pdecredit as pc
from tests.differences.features import GIVEN, draw_features

CHOSEN = ("chosen", "minimise", "binding covenant", "slack covenant")
BINDING = 0.8, 0.95  # where a lower covenant usually binds


@dataclass(frozen=True)
class Wording:
    unit: float = 1.0  # the state is unit * y, so a negative unit mirrors it
    money: float = 1.0  # the value of one unit of every claim
    start: float = 1.0
    kinks: tuple = ()  # listed, although nothing kinks there
    split: bool = False  # the last regime is two that are alike
    swap_rule: bool = False  # a rule becomes a search, and the reverse
    order: int | None = None
    tol: float | None = None


def ramp(y, width=0.25):
    """A smooth max(y, 0)."""
    return width * np.logaddexp(0, y / width)


class Case:
    def __init__(self, seed, wording=None, **features):
        """`features` overrides those of the seed, which helps to find the one at fault."""
        self.seed, self.wording = seed, wording or Wording()
        self.features = draw_features(seed) | features
        self.count = {None: 1, "two": 2, "three": 3}[self["regimes"]]
        self.columns = [*range(self.count), *[self.count - 1] * self.wording.split]
        self.rate = self.each("rate", 0.07, 0.11)
        self.top = self.draw("top", 3.5, 5) if self["state"] == "bounded" else np.inf
        self.pull = {  # the drift is pull * (target - y)
            "geometric": self.each("pull", -0.015, 0.03),
            "cev": self.each("pull", -0.015, 0.03),
            "still": self.each("pull", 0.05, 0.1),
            "root reaching 0": self.draw("pull", 0.02, 0.05) * self.each("pulls", 0.9, 1.1),
        }.get(self["state"], self.each("pull", 0.05, 0.15))
        self.multiple = float(np.max(1 / (self.rate + self.pull)))  # about the value of one more unit of y
        self.face = 1 / float(self.rate[0])
        self.strike = self.draw("strike", *((1.2, 1.7) if self["start"] else (0.85, 1.1)))
        self.bend = self.draw("bend", 0.7, 1.6)
        self.maturity = self.draw("maturity", 0.5, 4)
        self.at = [self.draw("near", 0.68, 0.9), 1.0, self.draw("far", 1.1, 1.75)]

    def __getitem__(self, family):
        return self.features[family]

    def __str__(self):
        listed = ", ".join(f"{family}={feature}" for family, feature in self.features.items() if feature)
        return f"{listed}; order {self.numerics.order}, tol {self.numerics.tol:.0e}"

    def draw(self, name, low=0.0, high=1.0):
        """Each number has dice of its own, so a new feature leaves the others as they were."""
        return random.Random(f"{name} {self.seed}").uniform(low, high)

    def each(self, name, low, high):
        return np.array([self.draw(f"{name} {regime}", low, high) for regime in self.columns])

    def y(self, s):
        return s.x / self.wording.unit

    def worth(self, s, claim, **where):
        return s.value(claim, **where) / self.wording.money

    def side(self, side):
        """What the package calls the side that is `side` in y."""
        return side if self.wording.unit > 0 else {"lower": "upper", "upper": "lower", "stop": "stop"}[side]

    @cached_property
    def numerics(self):
        order = self.wording.order or (2, 4, 6, 8, 8)[int(self.draw("order", 0, 5))]
        return pc.Numerics(order=order, tol=self.wording.tol or 10 ** -self.draw("tol", 3, self.digits(order)))

    def digits(self, order):
        """The most that the manual lets one ask for."""
        if self["exercise"] or (
            self["maturity"] == "all claims" and (self["control"] or self["flow"] or self["reads"])
        ):
            return 4
        if self.changes_with_time or self["calendar"]:
            return 4 if self["state"] == "still" or order == 2 or self["control"] else 5
        if self["state"] == "still" or (order == 2 and self["jumps"]):
            return 4
        return 5 if order == 2 or (self["control"] and self.effort_saturates) else 7

    @property
    def changes_with_time(self):
        """Whether the state's motion or a boundary does."""
        chosen = self["stop"] or self["lower"] in CHOSEN or self["upper"] in CHOSEN
        return self["maturity"] == "all claims" and bool(chosen or self["moving"] or self["calendar"] == "motion")

    @property
    def default(self):
        """The side and horizon of the default curve. With no noise it is a step; a moving policy or region has none."""
        if self["state"] == "still" or (self["maturity"] == "all claims" and (self["control"] or self["stop"])):
            return None
        sides = [
            side for side in ("lower", "upper", "stop") if self[side] not in (None, "reflecting", "chosen barrier")
        ]
        horizon = self.maturity if self.changes_with_time else self.draw("horizon", 1, 8)
        return (sides[0], horizon) if sides else None

    @property
    def slopes_at_edges(self):
        smooth = self["state"] != "still" and not (self["exercise"] or self["moving"])
        return [side for side in ("lower", "upper") if smooth and self[side] in ("fixed", "by regime")]

    @cached_property
    def problem(self):
        wording = self.wording
        kinks = [*wording.kinks, *[self.bend] * bool(self["kink"])]
        if self["strike"] == "listed" or (self["maturity"] and not self["exercise"]):
            kinks.append(self.strike)
        return pc.Problem(
            self.state(),
            self.regimes(),
            claims=self.claims(),
            controls=self.controls(),
            scalars=self.scalars(),
            kinks=[wording.unit * kink for kink in kinks],
            stop=pc.ChosenBy("equity") if self["stop"] else None,
            **{self.side(side): self.boundary(side) for side in ("lower", "upper")},
        )

    # The state

    def regimes(self):
        if len(self.columns) == 1:
            return None
        rates = np.array([self.each(f"switch {row}", 0.05, 0.6) for row in self.columns])
        if self.wording.split:
            rates[:, -2:] *= [0.3, 0.7]
        np.fill_diagonal(rates, 0)
        return pc.Regimes(generator=rates - np.diag(rates.sum(axis=1)))

    @property
    def positive(self):
        return self["state"] in ("geometric", "still") or (
            self["state"] == "root above 0" and self["lower"] != "at the limit" and bool(self["jumps"] or self.seed % 2)
        )

    def jumps(self):
        if not self["jumps"]:
            return None
        unit = 1.0 if self.positive else self.wording.unit
        if self["jumps"] == "normal":
            size = pc.Normal(unit * self.draw("jump mean", -0.2, 0.02), abs(unit) * self.draw("jump size", 0.08, 0.25))
        else:
            assert self["jumps"] == "double exponential"
            up = self.draw("jump up", 0.15, 0.5)
            means = abs(unit) * self.draw("up mean", 0.05, 0.15), abs(unit) * self.draw("down mean", 0.1, 0.3)
            size = pc.DoubleExponential(up if unit > 0 else 1 - up, *(means if unit > 0 else means[::-1]))
        return pc.Jumps(self.each("jump rate", 0.05, 0.3), size)

    def room(self, s):
        """How far effort moves the state: not at all at a limit."""
        y = self.y(s)
        return 1 + 0 * y if self["state"] == "line" else y * (1 - y / self.top)

    def state(self):
        kind, unit = self["state"], self.wording.unit
        noise, target = self.each("volatility", 0.18, 0.38), self.draw("target", 0.85, 1.15)
        if kind.startswith("root"):  # 0 is reached if Feller's ratio is below 1
            feller = self.draw("feller", *((0.2, 0.5) if kind == "root reaching 0" else (1.9, 4)))
            noise = np.sqrt(2 * self.pull * target / feller)
        power = self.draw("elasticity", 0.25, 0.75)
        shared = {"jumps": self.jumps(), "start": unit * self.wording.start}

        seasonal = self["calendar"] == "motion"

        def effort(s):
            gain = self.effort_gain(s.effort) if "effort" in self.control_names else 0
            return gain + 0.03 * self.season(s) if seasonal else gain

        def risk(s):
            taken = s.risk if "risk" in self.control_names else 1
            return taken * (1 + 0.2 * self.season(s)) if seasonal and kind in ("geometric", "line", "cev") else taken

        if kind in ("geometric", "still"):
            noise = noise * (kind == "geometric")
            if not (self["control"] or seasonal):
                return pc.GeometricBrownian(-self.pull, noise, **shared)
            return pc.GeometricBrownian(lambda s: effort(s) - self.pull, lambda s: noise * risk(s), **shared)

        def drift(s):
            return unit * (self.pull * (target * (kind != "cev") - self.y(s)) + effort(s) * self.room(s))

        def volatility(s):
            shape = np.maximum(self.room(s), 0) ** (power if kind == "cev" else 0.5)
            return abs(unit) * noise * risk(s) * shape * (1.3 if kind == "cev" else 1)

        if kind == "bounded":  # Feller's ratio is about 0.4 or 2.5 at the bottom
            noise = np.sqrt(2 * self.pull * target / (0.4 if self.draw("reaches") < 0.5 else 2.5))
        if kind == "line" or self.positive:
            return pc.Diffusion(drift, volatility, positive=self.positive, **shared)
        return pc.Diffusion(drift, volatility, limits=sorted((0.0, unit * self.top)), **shared)

    # The calendar

    def season(self, s):
        return np.sin(self.draw("frequency", 0.7, 2) * s.time + self.draw("phase", 0, 6))

    def trend(self, s, side):
        """What a given boundary is multiplied by."""
        return 1 + self.draw(f"{side} trend", -0.2, 0.2) * np.tanh(s.time / 2) if self["moving"] else 1

    @cached_property
    def coupon_dates(self):
        return [self.maturity * self.draw("first date", 0.2, 0.45), self.maturity * self.draw("next date", 0.55, 0.85)]

    def dated_terms(self, terms, sign):
        """The arguments of a claim that matures which name dates or read the time."""
        found, money = {}, sign * self.wording.money
        if self["payments"]:
            found["payments"] = dict.fromkeys(self.coupon_dates, lambda s: money * terms["payment"](s))
            found["payments"][self.maturity] = money * terms["last payment"]
        if self["rights"]:
            rights = [right for right in ("put", "call") if f"{right}_price" in terms]
            found |= {f"{right}_dates": self.coupon_dates for right in rights}
        if self["calendar"] == "terms":
            found["discount"] = lambda s: self.rate * (1 + 0.3 * self.season(s))
            found["flow"] = lambda s: money * terms["flow"](s) * (1 + 0.05 * s.time)
        return found

    # Controls

    @cached_property
    def control_names(self):
        """Risk is taken only where it cannot change whether a limit is reached."""
        risky = self["state"] in ("geometric", "line")
        if self["control"] == "two":
            return "effort", "risk" if risky else "upkeep"
        return (
            ()
            if not self["control"]
            else ("risk",)
            if self["control"] == "among" and risky and self.seed % 2
            else ("effort",)
        )

    @cached_property
    def effort_saturates(self):
        """Effort has falling returns at a linear cost and meets its bound, or else has a quadratic cost."""
        return self.draw("saturates") < 0.5

    def effort_gain(self, effort):
        return 0.02 * effort / (1 + effort) if self.effort_saturates else 0.008 * effort

    @cached_property
    def effort_price(self):
        return self.multiple * self.draw("effort price", 0.7, 1.4) * (0.004 if self.effort_saturates else 0.01)

    def control_costs(self, s):
        cost, y = 0, self.y(s)
        if "effort" in self.control_names:
            cost = self.effort_price * self.room(s) * (s.effort if self.effort_saturates else s.effort**2 / 2)
        if "risk" in self.control_names:
            cost = cost + self.draw("risk price", 0.03, 0.15) * (s.risk - 1) * np.sqrt(0.1 + y**2)
        if "upkeep" in self.control_names:
            cost = cost + 0.02 * (1 / s.upkeep + (4 + np.tanh(y)) * s.upkeep - 4)
        return cost

    def controls(self):
        def rule(s):
            slope = s.slope("equity") * self.wording.unit / self.wording.money
            if self.effort_saturates:
                return np.sqrt(0.02 * np.maximum(slope, 0) / self.effort_price) - 1
            return 0.008 * slope / self.effort_price

        ruled = (self["control"] != "searched") != self.wording.swap_rule
        between = (0, self.draw("widest", 20, 100)) if self.effort_saturates else (-4, 4)
        effort = (
            {"among": (0, 1.3)} if self["control"] == "among" else {"between": between, "rule": rule if ruled else None}
        )
        every = {
            "effort": pc.Control("equity", **effort),
            "risk": pc.Control("equity", among=(1, self.draw("most risk", 1.2, 1.5))),
            "upkeep": pc.Control("equity", between=(0.1, 100)),
        }
        return {name: every[name] for name in self.control_names}

    # Boundaries and scalars

    def boundary(self, side):
        kind, unit, low = self[side], self.wording.unit, side == "lower"
        levels = self.each(f"{side} level", *((0.35, 0.65) if low else (1.9, 2.8)))
        level = float(levels[0])
        if self["moving"] and kind in GIVEN[:2]:
            return lambda s: unit * (level if kind == "fixed" else levels) * self.trend(s, side)
        if kind in (None, "at the limit", "fixed", "by regime"):
            return {None: None, "at the limit": 0.0, "fixed": unit * level, "by regime": unit * levels}[kind]
        if kind in CHOSEN:
            binding, slack = (BINDING, (0.02, 0.1)) if low else ((1.25, 1.5), (3.2, 3.45))
            if self["stop"] and not low:
                binding = (2.15, 2.3)  # past the offer
            covenant = {"binding covenant": binding, "slack covenant": slack}.get(kind)
            covenant = covenant and unit * self.draw(f"{side} covenant", *covenant)
            return pc.ChosenBy(
                "liability" if kind == "minimise" else "equity", covenant=covenant, minimise=kind == "minimise"
            )
        if kind == "set by":
            return pc.SetBy(
                lambda s: self.y(s) - levels * (1.1 - 0.3 * self.debt_price(s)) * self.trend(s, side),
                guess=unit * levels,
            )
        # Pushing up costs more than a unit of y is worth, and paying out brings less.
        slope = self.multiple * (self.draw("injection", 3, 3.5) if low else self.draw("payout", 0.05, 0.2))
        slope *= low or kind == "reflecting" or self["lower"] not in CHOSEN  # or else paying out would beat default
        slope *= self.wording.money / unit
        slopes = {"equity": slope} | ({"liability": -slope} if "minimise" in self.features.values() else {})
        if kind == "reflecting":
            return pc.Reflecting(unit * (levels if self.draw("barriers") < 0.5 else level), slopes=slopes)
        return pc.Reflecting(chosen_by="equity", slopes=slopes)

    def debt_price(self, s, **where):
        """Debt today, over its face and kept within (-1, 1). A barrier does not read debt that matures."""
        if self["maturity"] == "all claims" and not where:
            return 0.6
        return np.tanh(self.worth(s, "debt", at=self.wording.unit, **where) / self.face)

    def scalars(self):
        """A coupon that steps up as the debt's price falls. Unlike a par coupon, it always exists."""
        if not self["unknown"]:
            return {}
        base = self.given_coupon
        return {"coupon": pc.Unknown(lambda s: s.coupon - base - 0.2 * (0.7 - self.debt_price(s, regime=0)), guess=1.0)}

    # Claims

    def coupon(self, s):
        return s.coupon if self["unknown"] else self.given_coupon

    @cached_property
    def given_coupon(self):
        return self.draw("coupon", 0.9, 1.1) * (0.65 if self["state"] == "still" else 1)  # as it can only shrink

    def equity_terms(self):
        productivity, tax = self.each("productivity", 0.9, 1.1), self.draw("tax", 0.1, 0.3)
        rollover, convexity = self.draw("rollover", 0.03, 0.12), self.draw("convexity", 0.005, 0.02)
        price, peak, height = self.draw("price", 1.05, 1.3), self.draw("peak", 1.25, 1.5), self.draw("height", 1.1, 1.6)
        if self["lower"] == "binding covenant":  # or the offer is taken just before the covenant binds
            peak = max(peak, self.draw("lower covenant", *BINDING) + 0.5)
        # A chosen barrier is optimal only if no other boundary makes the value too steep, or too flat, inside it.
        injecting, paying_out = (self[side] == "chosen barrier" for side in ("lower", "upper"))
        fine = -2.5 * self.multiple * (paying_out and self["lower"] not in CHOSEN)
        premium = 1.0 if injecting and self["upper"] not in CHOSEN else 2.2
        height -= 0.7 * (injecting or paying_out)

        def flow(s):
            y = self.y(s)
            total = productivity * y - self.coupon(s) - self.control_costs(s)
            if self["upper"] == "chosen barrier":  # too much y is a burden
                total = total - 3 * ramp(y - (2.7 if self["stop"] else 1.9))
            if self["lower"] == "chosen barrier":  # and too little is distress
                total = total - 14 * ramp(0.5 - y, 0.1)
            if self["kink"]:
                total = total - tax * (
                    np.maximum(y - self.bend, 0) if self["kink"] == "bend" else 0.4 * (y < self.bend)
                )
            if self["reads"]:
                total = total + 0.4 * rollover * (self.worth(s, "debt") - self.face)
            if self["flow"]:
                total = total - convexity * (np.hypot(self.worth(s, "equity"), 3) - 3)
            if self["maturity"] == "ladder":
                total = total + 0.3 * (self.worth(s, "note") - 1)
            return total

        return {
            "flow": flow,
            "lower": lambda s: fine,
            # A sale to a better owner, who has no use for a small firm.
            "upper": lambda s: self.multiple * (premium * (self.y(s) - price) - 20 * ramp(0.75 - self.y(s), 0.1)),
            "stop": lambda s: (
                self.multiple * (height - 3 * (self.y(s) - peak) ** 2 - 20 * (self.y(s) - peak) ** 4)
            ),  # an offer, best at one size
            "maturity": lambda s: self.multiple * (self.y(s) - 0.8),
            "payment": lambda s: -0.4 * self.coupon(s),
            "last payment": -0.2,
        }

    def debt_terms(self):
        recovery, share = self.each("recovery", 0.3, 0.6), self.draw("share", 0.003, 0.012)

        def flow(s):
            return self.coupon(s) + (share * self.worth(s, "equity") if self["reads"] == "each other" else 0)

        return {
            "flow": flow,
            "lower": lambda s: self.face * recovery * (1 + np.tanh(self.y(s) - 0.5)) / 1.5,
            "upper": lambda s: 1.02 * self.face,
            "stop": lambda s: 0.9 * self.face,
            "maturity": lambda s: self.face,
            "payment": lambda s: 0.4 * self.coupon(s),
            "last payment": 0.2,
        }

    def note_terms(self):
        """A put or its writer's side if there is a strike, or else a note whose coupon rises with y.

        A boundary pays what maturity would, which lies between the put and call prices.
        """
        exercise, sign = self["exercise"], -1 if self["exercise"] == "call" else 1
        if exercise and not self["strike"]:
            middle = 1 + (self.strike - 1) * sign
            terms = {"flow": lambda s: self.rate * (1 + np.tanh(2 * (self.y(s) - middle)))}
            payoff, put, call = (lambda s: 1.0), (lambda s: 0.985), (lambda s: 1.012)
        else:
            terms, penalty = {"flow": lambda s: 0.9 * self.rate}, self.draw("penalty", 0.03, 0.1) * (exercise == "both")
            if exercise:
                terms["flow"] = lambda s: self.rate

            def payoff(s):
                return 1 + sign * np.maximum(self.strike - self.y(s), 0)

            put, call = payoff, lambda s: payoff(s) + penalty

        def when_allowed(price, otherwise):
            return (lambda s: price(s) if s.time_left < self.date else otherwise) if self["dates"] else price

        if exercise in ("put", "both"):
            terms["put_price"] = when_allowed(put, -np.inf)
        if exercise in ("call", "both"):
            terms["call_price"] = when_allowed(call, np.inf)
        terms |= {"payment": lambda s: 0.01 * (1 + np.tanh(self.y(s) - 1)), "last payment": 0.005}
        return terms | dict.fromkeys(("lower", "upper", "stop", "maturity"), payoff)

    @cached_property
    def date(self):
        return self.maturity * self.draw("date", 0.3, 0.8)

    def claim(self, terms, matures, sign=1, **more):
        def paid(key):
            return lambda s: sign * self.wording.money * terms[key](s)

        stops = [
            side for side in ("lower", "upper", "stop") if self[side] not in (None, "reflecting", "chosen barrier")
        ]
        more |= {f"at_{self.side(side)}": paid(side) for side in stops}
        more |= {key: paid(key) for key in ("flow", "put_price", "call_price") if key in terms}
        if matures:
            more |= {"maturity": self.maturity, "at_maturity": paid("maturity")} | self.dated_terms(terms, sign)
        return pc.Claim(**{"discount": self.rate} | more)

    def claims(self):
        finite = self["maturity"] == "all claims"
        claims = {"equity": self.claim(self.equity_terms(), finite), "debt": self.claim(self.debt_terms(), finite)}
        if "minimise" in self.features.values():
            claims["liability"] = self.claim(self.equity_terms(), finite, sign=-1)
        if self["maturity"]:
            claims["note"] = self.claim(self.note_terms(), True, dates=[self.date] if self["dates"] else ())
        return claims
