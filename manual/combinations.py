"""Write docs/combinations.md from the generated problems that the tests solve: `python -m manual.combinations`."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from tests.differences import features, slices

PAGE = Path(__file__).resolve().parents[1] / "docs" / "combinations.md"

Pair = frozenset[str]

_AGREES = "agrees"
_UNCONFIRMED = """\
Unconfirmed. Every tested problem with one of these pairs raises `SolveError`, or has no answer from the separate
solver. Those problems have other features too, so the pair may not be the cause:"""

# What the tests' short names stand for. A name that is not here is shown as it is.
_SIDE = {
    "fixed": "fixed",
    "by regime": "fixed by regime",
    "chosen": "`ChosenBy`",
    "minimise": "chosen to minimise",
    "binding covenant": "a covenant that binds",
    "slack covenant": "a covenant that does not",
    "chosen barrier": "reflecting, at the best level",
    "set by": "`SetBy`",
    "at the limit": "at the state's limit",
}
_MEANINGS = {
    "state": {
        "geometric": "geometric Brownian",
        "line": "reverting, on the whole line",
        "bounded": "between two limits",
        "root reaching 0": "square-root, reaching 0",
        "root above 0": "square-root, staying above 0",
        "cev": "constant elasticity of variance",
        "still": "no volatility",
    },
    "control": {"among": "`among` a few values", "searched": "`between` bounds", "rule": "by a `rule`", "two": "two"},
    "lower": _SIDE,
    "upper": _SIDE,
    "stop": {"region": "a chosen region"},
    "maturity": {"note": "one claim matures", "ladder": "another claim reads it", "all claims": "all claims mature"},
    "exercise": {"both": "put and call"},
    "dates": {"protected": "the right starts on a date"},
    "strike": {"listed": "listed in `kinks`", "unlisted": "not listed"},
    "start": {"in the money": "the state starts in the money"},
    "unknown": {"coupon": "a coupon set by a condition"},
    "reads": {"one way": "equity reads debt", "each other": "each reads the other"},
    "flow": {"nonlinear": "nonlinear in the claim's own value"},
    "kink": {"bend": "a flow that bends", "step": "a flow that jumps"},
    "moving": {"level": "a given boundary moves with time"},
    "calendar": {"terms": "a flow and a discount read `s.time`", "motion": "the state's motion reads `s.time`"},
    "payments": {"coupons": "coupons on dates"},
    "rights": {"on dates": "the put or call holds only on dates"},
}

_INTRODUCTION = """\
# Which features combine

Features are meant to work in any combination. To hold them to that, the tests generate {problems} problems, each with
several features at once, and compare every answer with a slow, separate solver. This page counts the outcome for each
pair of features. `python -m manual.combinations` writes it from the tests' own lists, and a test fails if it is stale.

Of {pairs} pairs, {agreeing} appear together in a problem whose answer agrees with that solver. That shows that they can
be combined, not that every problem with both is solved: {unsolved} of the problems raise
[`SolveError`](failures.md) and give no numbers.
"""


def page() -> str:
    outcomes = _outcomes()
    seeds = [*slices.QUICK, *slices.SLOW]
    introduction = _INTRODUCTION.format(
        problems=len(seeds),
        pairs=len(outcomes),
        agreeing=sum(outcome == _AGREES for outcome in outcomes.values()),
        unsolved=sum(map(_is_unsolved, seeds)),
    )
    return "\n".join([introduction, *_families(), "", *_matrix(outcomes), "", *_exceptions(outcomes)])


def _is_unsolved(seed: int) -> bool:
    return "plain" in slices.REFUSED.get(seed, {})


def _outcomes() -> dict[Pair, str]:
    """For each pair, whether a tested problem with it agrees with the reference, and otherwise why not."""
    agreeing = set()
    for seed in (*slices.QUICK, *slices.SLOW):
        present = features.labels(features.draw_features(seed))
        if not (
            _is_unsolved(seed) or seed in slices.NO_REFERENCE or features.matches(features.REFUSED_BY_NAME, present)
        ):
            agreeing |= set(map(frozenset, itertools.combinations(present, 2)))

    def outcome(pair: Pair) -> str:
        if refusals := features.matches(features.REFUSED_BY_NAME, pair):
            return f'Refused with an `InputError` that says "{refusals[0][2]}":'
        return _AGREES if pair in agreeing else _UNCONFIRMED

    beyond = (pair for first, second in features.BEYOND_THE_REFERENCE for pair in itertools.product(first, second))
    untried = dict.fromkeys(map(frozenset, beyond), "Not tried, because the separate solver cannot do them:")
    return {pair: outcome(pair) for pair in features.possible_pairs()} | untried


def _meaning(label: str) -> str:
    family, feature = label.split("=")
    return _MEANINGS.get(family, {}).get(feature, feature)


def _in_order(labels: Iterable[str]) -> list[str]:
    every = [f"{family}={feature}" for family, odds in features.FAMILIES.items() for feature in odds]
    return sorted(labels, key=every.index)


def _family(label: str) -> str:
    return label.partition("=")[0]


def _table(header: list[str], rows: Iterable[list[str]]) -> list[str]:
    return [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]


def _families() -> Iterator[str]:
    yield "## The features\n\nEach generated problem has at most one feature from each family.\n"
    rows = ([name, "; ".join(map(_meaning, _in_order(features.every(name, None))))] for name in features.FAMILIES)
    yield from _table(["Family", "Features"], rows)


def _matrix(outcomes: dict[Pair, str]) -> Iterator[str]:
    yield "## Pairs\n\n✓ means that every pair of features from the two families agrees; otherwise, how many do.\n"
    agree = defaultdict(list)
    for pair, outcome in outcomes.items():
        agree[tuple(map(_family, _in_order(pair)))].append(outcome == _AGREES)

    def cell(column: str, row: str) -> str:
        found = agree[column, row]
        return "" if not found else "✓" if all(found) else f"{sum(found)}/{len(found)}"

    names = list(features.FAMILIES)
    yield from _table(["", *names[:-1]], ([row, *(cell(column, row) for column in names[:-1])] for row in names[1:]))


def _exceptions(outcomes: dict[Pair, str]) -> Iterator[str]:
    yield "## The other pairs\n"
    reasons = sorted(set(outcomes.values()) - {_AGREES})
    for reason in reasons:
        yield reason + "\n"
        yield from _table(["This", "With"], _grouped({pair for pair in outcomes if outcomes[pair] == reason}))
        yield ""
    if not reasons:
        yield "There are none.\n"


def _grouped(pairs: set[Pair]) -> Iterator[list[str]]:
    """A feature and its partners, starting with the feature that has the most."""
    while pairs:
        counts = Counter(label for pair in pairs for label in pair)
        one = max(_in_order(counts), key=counts.__getitem__)
        partners = _in_order(label for pair in pairs if one in pair for label in pair - {one})
        yield [_named([one]), ". ".join(_named([*same]) for _, same in itertools.groupby(partners, _family))]
        pairs = {pair for pair in pairs if one not in pair}


def _named(labels: list[str]) -> str:
    return f"**{_family(labels[0])}**: {'; '.join(map(_meaning, labels))}"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
