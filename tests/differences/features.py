"""The features of a generated problem: one from each family, drawn from its seed."""

import functools
import itertools
import random

_SIDE = {
    "fixed": 2,
    "by regime": 1.5,
    "chosen": 2.5,
    "minimise": 1,
    "binding covenant": 1,
    "slack covenant": 1,
    "reflecting": 1,
    "chosen barrier": 1,
    "set by": 1,
}

# Each family's features, with their weights. None is the absence of any.
FAMILIES = {
    "state": {"geometric": 4, "line": 3, "bounded": 1, "root reaching 0": 1.5, "root above 0": 1, "cev": 1, "still": 1},
    "regimes": {None: 5, "two": 3, "three": 1},
    "jumps": {None: 5, "normal": 1, "double exponential": 1},
    "control": {None: 7, "among": 1, "searched": 1, "rule": 1, "two": 1},
    "lower": {None: 2, **_SIDE, "at the limit": 3},
    "upper": {None: 7, **_SIDE},
    "stop": {None: 7, "region": 1},
    "maturity": {None: 8, "note": 4, "ladder": 0.5, "all claims": 1.5},
    "exercise": {None: 3, "put": 1, "call": 1, "both": 1},
    "dates": {None: 3, "protected": 2},
    "strike": {None: 1, "listed": 1, "unlisted": 1},
    "start": {None: 1, "in the money": 1},
    "unknown": {None: 4, "coupon": 1},
    "reads": {None: 3, "one way": 1, "each other": 1},
    "flow": {None: 4, "nonlinear": 1},
    "kink": {None: 4, "bend": 1, "step": 1},
    "moving": {None: 1, "level": 1},
    "calendar": {None: 2, "terms": 1, "motion": 1},
    "payments": {None: 1, "coupons": 1},
    "rights": {None: 1, "on dates": 1},
}
TIME_FAMILIES = ("moving", "calendar", "payments", "rights")
FIRST_TIME_SEED = 2000  # earlier seeds have nothing from those families


def every(family, *but):
    return {f"{family}={feature}" for feature in FAMILIES[family] if feature not in but}


def some(family, *features):
    return {f"{family}={feature}" for feature in features}


_LIMITED = ("bounded", "root reaching 0", "root above 0", "cev")
_CHOSEN = ("chosen", "minimise", "binding covenant", "slack covenant", "chosen barrier")
_CHOICES = some("lower", *_CHOSEN) | some("upper", *_CHOSEN) | {"stop=region"}
_BARRIERS = {"lower=chosen barrier", "upper=chosen barrier"}
_RIGHTS = every("dates", None) | every("strike", None) | every("start", None) | every("rights", None)
GIVEN = ("fixed", "by regime", "set by")  # the boundaries that `moving` moves

# Pairs that are never drawn: one from the first set with one from the second.
MEANINGLESS = [
    ({"lower=by regime", "upper=by regime"}, {"regimes=None"}),
    ({"lower=at the limit"}, every("state", *_LIMITED)),
    (every("exercise", None) | _RIGHTS, {"maturity=None"}),
    (_RIGHTS, {"exercise=None"}),
    ({"calendar=terms", "payments=coupons"}, {"maturity=None"}),
    ({"moving=level", "calendar=motion"}, every("maturity", "all claims") | _BARRIERS),
]
# The reference values a ladder's notes once for each grid, so they must not depend on a policy.
BEYOND_THE_REFERENCE = [({"maturity=ladder"}, every("control", None))]

# Pairs that the package refuses with an InputError, and the words that it must use.
REFUSED_BY_NAME = [
    ({"maturity=all claims"}, _BARRIERS, "matures, so it can choose"),
]
FREE_SEEDS = 800  # later ones each start from one pair in turn, so that the rarest pairs are drawn too
RARE_AT_FIRST = [({"maturity=all claims"}, _CHOICES)]  # before the first seed of time
KEPT_SHARE_OF_RARE = 0.15
LEAN_SHARE = 0.6  # of features are dropped in every second round of the pairs in time, so that a fault has few suspects
# Solves with more than two of these take many seconds, so they are made rarer too.
COSTLY = {"unknown=coupon", "maturity=all claims", "state=still"}.union(
    *(every(family, None) for family in ("regimes", "jumps", "control", "exercise"))
)


def labels(features):
    return {f"{family}={feature}" for family, feature in features.items()}


def matches(table, present):
    return [row for row in table if row[0] & present and row[1] & present]


def jumps_out(features):
    """Whether a jump could carry the state past a limit where nothing says what happens."""
    state, unsure = features["state"], (None, "chosen", "minimise")
    if not features["jumps"] or state not in _LIMITED or state == "root above 0":
        return False
    return features["lower"] in unsure or (state == "bounded" and features["upper"] in unsure)


def is_possible(features):
    if features["moving"] and not {features["lower"], features["upper"]} & {*GIVEN}:
        return False
    return not (matches(MEANINGLESS + BEYOND_THE_REFERENCE, labels(features)) or jumps_out(features))


def draw_features(seed):
    timed = seed >= FIRST_TIME_SEED
    dice = random.Random(f"{'time' if timed else 'features'} {seed}")
    pairs, first = (pairs_in_time(), FIRST_TIME_SEED) if timed else (pairs_at_first(), FREE_SEEDS)
    wanted = pairs[(seed - first) % len(pairs)] if seed >= first else frozenset()
    drawn = {family: odds for family, odds in FAMILIES.items() if timed or family not in TIME_FAMILIES}
    lean = timed and (seed - first) // len(pairs) % 2
    while True:
        features = dict.fromkeys(FAMILIES)
        features |= {family: dice.choices([*odds], [*odds.values()])[0] for family, odds in drawn.items()}
        if lean:
            features |= {family: None for family, odds in drawn.items() if None in odds and dice.random() < LEAN_SHARE}
        features |= dict(label.split("=") for label in wanted)
        if features["maturity"] is None:
            features["exercise"] = None
        if features["exercise"] is None:
            features |= dict.fromkeys(("dates", "strike", "start", "rights"))
        present = labels(features)
        if not (is_possible(features) and wanted <= present) or (timed and matches(REFUSED_BY_NAME, present)):
            continue
        costs = len(present & COSTLY) + (features["regimes"] == "three")
        rare = not timed and matches(RARE_AT_FIRST, present)
        if dice.random() < (KEPT_SHARE_OF_RARE if rare else 0.3 ** max(costs - 2, 0)):
            return features


@functools.cache
def possible_pairs():
    """Every two features from different families that can be drawn together."""
    families = itertools.combinations(FAMILIES, 2)
    pairs = (pair for first, second in families for pair in itertools.product(every(first, None), every(second, None)))
    return [frozenset(pair) for pair in sorted(pairs) if not matches(MEANINGLESS + BEYOND_THE_REFERENCE, set(pair))]


@functools.cache
def pairs_at_first():
    of_time = set().union(*map(every, TIME_FAMILIES))
    return [pair for pair in possible_pairs() if not pair & of_time]


@functools.cache
def pairs_in_time():
    """Those with a family of time, or in which a claim that matures chooses a boundary."""
    chosen = [pair for pair in pairs_at_first() if matches(RARE_AT_FIRST, pair) and not matches(REFUSED_BY_NAME, pair)]
    return chosen + [pair for pair in possible_pairs() if pair not in pairs_at_first()]
