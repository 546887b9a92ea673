"""A stated problem in the terms that the solver knows: one chooser for each boundary and regime, and no impulses."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import LOWER, SIDES, ChosenBy, ChosenInTurn, Impulse, SetBy, Turn, choosers_in
from pdecredit.problem.claims import Claim, Target
from pdecredit.problem.means import with_means
from pdecredit.problem.probe import Probe, first_scalars
from pdecredit.problem.problem import Problem, restated
from pdecredit.problem.view import Coefficient, State, evaluate, reads_of

Turns: TypeAlias = Mapping[int, Turn]
"""By side, for those with several choosers."""


def elaborated(stated: Problem, turns: Turns | None = None) -> Problem:
    """The problem with each chooser's `payoffs` and each impulse written into its claims. By default the first
    chooser listed stops first. A problem that needs none of this is returned as it is."""
    parts: dict[str, Any] = {}
    for side, rule in stated.boundaries.items():
        if isinstance(rule, ChosenInTurn):
            continue
        if callable(rule):
            parts |= _still_level(stated, side, rule) if stated.second is None else {}
        elif isinstance(rule, Impulse):
            parts |= _impulse(stated, parts, side, rule)
        elif (rules := choosers_in(rule)) and (len(rules) > 1 or rules[0].payoffs or rule is not rules[0]):
            parts |= _in_turn(stated, parts, side, rules, (turns or {}).get(side, Turn((0,) * len(stated.regimes))))
    problem = restated(stated, **parts) if parts else stated
    return with_means(problem, targets(problem))


def uniform_turns(stated: Problem) -> Iterator[Turns]:
    """Each way in which one chooser at each boundary stops first in every regime, from the first listed on."""
    shared = {
        side: rule for side, rule in stated.boundaries.items() if isinstance(rule, list | tuple) and choosers_in(rule)
    }
    for places in product(*(range(len(rules)) for rules in shared.values())):
        yield {side: Turn((place,) * len(stated.regimes)) for side, place in zip(shared, places, strict=True)}


def _still_level(stated: Problem, side: int, level: Callable[[State], Any]) -> dict[str, Any]:
    """A level that reads scalars but not the time is a condition on the state, which follows them."""
    state = Probe(stated, first_scalars(stated), np.full((1, 1), np.nan)).state()
    guess = evaluate(level, state, f"the {SIDES[side]} boundary")[0]
    if not ({read.name for read in reads_of(state)} <= stated.scalars.keys() and np.isfinite(guess).all()):
        return {}
    return {SIDES[side]: SetBy(lambda s: s.x - level(s), guess=guess) if reads_of(state) else guess}


def _in_turn(
    stated: Problem, parts: Mapping[str, Any], side: int, rules: Sequence[ChosenBy], turn: Turn
) -> dict[str, Any]:
    turns = turn.first
    field, claims = f"at_{SIDES[side]}", dict(parts.get("claims", stated.claims))
    offers = {name: [rule.payoffs.get(name, getattr(claim, field)) for rule in rules] for name, claim in claims.items()}
    for name, paid in offers.items():
        if any(name in rule.payoffs for rule in rules):
            claims[name] = replace(claims[name], **{field: _by_turn(paid, turns, f"the payoff of {name!r}")})
    if len(rules) == 1:
        return {"claims": claims, SIDES[side]: replace(rules[0], payoffs={})}

    def of_each_turn(what: str, absent: float | None) -> list[float] | None:
        given = [getattr(rules[place], what) for place in turns]
        levels = [absent if level is None else level for level in given]
        if all(level is None for level in given) or any(level is None for level in levels):
            return None
        return [float(stated.per_regime(level, what, infinite=True)[regime]) for regime, level in enumerate(levels)]

    never = (0.0 if stated.state.positive else -np.inf) if side == LOWER else np.inf
    covenant = of_each_turn("covenant", never)
    if turn.backstop:
        covenant = (np.maximum if side == LOWER else np.minimum)(covenant or never, turn.backstop).tolist()
    rule = ChosenInTurn(
        rules[turns[0]].claim,
        covenant=covenant,
        guess=of_each_turn("guess", None),
        rules=tuple(rules),
        turns=turns,
        backstop=turn.backstop,
        offers=tuple(offers[rule.claim][place] for place, rule in enumerate(rules)),
    )
    return {"claims": claims, SIDES[side]: rule}


def _by_turn(payoffs: Sequence[Coefficient], turns: tuple[int, ...], what: str) -> Coefficient:
    if len(set(turns)) == 1:
        return payoffs[turns[0]]
    return lambda s: np.choose(np.array(turns), [evaluate(payoff, s, what) for payoff in payoffs])


def _impulse(stated: Problem, parts: Mapping[str, Any], side: int, rule: Impulse) -> dict[str, Any]:
    """Every claim gets its value at the target, and the chooser pays the costs."""
    field, way = f"at_{SIDES[side]}", 1 if side == LOWER else -1
    fixed, unit = (stated.per_regime(getattr(rule, cost), cost) for cost in ("fixed_cost", "unit_cost"))
    if fixed.min() <= 0:
        raise InputError("an Impulse needs a fixed_cost above 0; with none, the best policy is Reflecting")

    def moved(name: str, claim: Claim) -> Callable[[State], Array]:
        def payoff(s: State) -> Array:
            target = getattr(s, rule.target)
            paid = s.value(name, at=target) + evaluate(getattr(claim, field), s, f"the {field} of {name!r}")
            return paid - (name == rule.claim) * (fixed + unit * way * (target - s.x))

        return payoff

    start = stated.state.start if stated.state.start is not None else float(stated.state.positive)
    guess = stated.per_regime(start if rule.guess is None else rule.guess, "the guess of an Impulse")
    target = Target(
        lambda s: np.ravel(s.slope(rule.claim, at=getattr(s, rule.target)) - way * unit),
        guess=guess if stated.has_regimes else guess[0],
        claim=rule.claim,
        side=side,
        slope=way * unit,
    )
    claims = parts.get("claims", stated.claims)
    return {
        "claims": {name: replace(claim, **{field: moved(name, claim)}) for name, claim in claims.items()},
        "scalars": {**parts.get("scalars", stated.scalars), rule.target: target},
        SIDES[side]: ChosenBy(rule.claim, covenant=rule.covenant) if rule.level is None else rule.level,
    }


def targets(problem: Problem) -> dict[int, str]:
    """For each side of an elaborated problem at which an impulse moves the state: the scalar that says where."""
    return {rule.side: name for name, rule in problem.scalars.items() if isinstance(rule, Target)}
