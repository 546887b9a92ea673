"""Which claims read which, and so the order in which to solve them, and by what method."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import (
    CALLED,
    PUT,
    SIDES,
    ChosenBy,
    ChosenInTurn,
    SetBy,
    chooser,
    choosers_in,
    payoff_field,
)
from pdecredit.problem.claims import Unknown
from pdecredit.problem.probe import clock_names
from pdecredit.problem.problem import Problem
from pdecredit.problem.reads import Inspector, unknown_condition
from pdecredit.problem.view import TIME_LEFT

Graph = dict[str, set[str]]


class Block(NamedTuple):
    """Claims that are solved together.

    They are "perpetual"; or they mature, and are "marched" if their equations are linear and the same at all
    times, and otherwise "stepped". They are `coupled` if their equations read each other, or one reads itself.
    A stepped block is `steady` if it could be marched but for its dates, rights and boundaries.
    """

    names: tuple[str, ...]
    method: Literal["perpetual", "marched", "stepped"]
    coupled: bool
    steady: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    """How a problem's parts depend on each other."""

    blocks: list[Block]  # in solving order
    feeding: list[Block]  # those on which the boundaries, the unknowns and the policy depend
    inputs: Graph  # everything that each claim reads, its motion included
    equation_inputs: Graph  # the part of that which its equation reads
    final_inputs: Graph  # what each claim's payoff at maturity reads
    motion_reads: set[str]
    timed: set[str]  # the names whose values change as time passes
    varying_operator: set[str]  # the claims whose discount or motion reads anything
    reading_payoffs: set[str]  # the claims whose payoffs or slopes at boundaries do
    shaping: set[str]  # the claims whose far field is set by a policy, or by their own derivatives
    bent: set[tuple[str, int]]  # the claims and sides whose payoffs may kink within a stencil of a free edge
    own_rules: set[str]  # the controls whose rules read their owners, as a first-order condition does
    contested: list[str]  # the rules of perpetual claims that play a game, and so are solved together
    flow_reads_itself: set[str]
    steering: set[str]  # the claims whose flows read their own derivatives
    choosing: set[str]  # those, and the owners of controls
    reads_elsewhere: bool  # whether a flow at each state reads a different other state
    lagging: bool  # whether some block reads a later one, so that the sweep over them must be repeated
    direct: bool  # whether one sweep, from no guess, gives the values
    differentiable: bool  # whether the response to a boundary or scalar can be had from the factors alone
    all_differentiable: bool  # the same for every claim, and not only for those that feed a condition
    moving: set[int]  # the sides whose boundaries move as time passes
    averaged: bool  # whether anything reads an average over time
    stepped: bool
    exercised: bool  # whether any claim can be put or called

    def is_read(self, name: str) -> bool:
        return any(name in inputs for inputs in self.inputs.values())


class _Reads(NamedTuple):
    """What one claim reads: in its discount and motion, its flow, its payoffs at boundaries, its payments and
    the prices of its rights, and its payoff at maturity."""

    operator: set[str]
    flow: set[str]
    payoffs: set[str]
    prices: set[str]
    final: set[str]
    equation: set[str]  # the first three together
    running: set[str]  # and the first four


def make_plan(problem: Problem, scalars: Mapping[str, Array], near: float, *, trust_affine: bool = True) -> Plan:
    """Call each of the user's functions once, at the state `near`, and refuse any read that could not be honoured.

    With `trust_affine`, maturing claims whose flows seem affine in each other are marched.
    """
    inspector, claims = Inspector(problem, scalars, near), problem.claims
    motion = inspector.motion(problem.state, problem.regimes) | inspector.second_motion(problem.second)
    reads = {name: _claim_reads(inspector, problem, name, motion) for name in claims}
    differentiated = set(inspector.differentiated)  # before any rule is called
    contested = _contested(problem, reads)
    rivals = {problem.controls[name].chosen_by for name in contested}
    inputs = {name: found.running | found.final for name, found in reads.items()}
    moving = moving_sides(problem, inspector)
    together = _maturing_together(problem, reads, moving)
    upstream = _closure(
        {n: (inputs[n] & claims.keys()) | together[n] | (rivals if n in rivals else set()) for n in claims}
    )
    blocks = list(_blocks(problem, reads, together, upstream, inspector if trust_affine else None, moving))
    blocks = [block._replace(coupled=True) if rivals.intersection(block.names) else block for block in blocks]
    lagging = _is_lagging(blocks, upstream, reads) or bool(motion & claims.keys() and len(claims) > 1)
    wanted = _read_by_conditions(inspector, problem, moving) & claims.keys()
    wanted = wanted.union(*(upstream[name] for name in wanted))
    feeding = [block for block in blocks if wanted.intersection(block.names)]
    fixed_terms = not (problem.controls or lagging or callable(problem.kinks) or inspector.jump_rate(problem.state))
    fixed_terms &= not (
        has_varying_slopes(problem) or any(isinstance(rule, ChosenInTurn) for rule in problem.boundaries.values())
    )
    steering = {name for name, found in reads.items() if name in found.flow & differentiated}
    return Plan(
        blocks=blocks,
        feeding=feeding,
        inputs=inputs,
        equation_inputs={name: found.equation for name, found in reads.items()},
        final_inputs={name: found.final for name, found in reads.items()},
        motion_reads=motion,
        timed=_timed_inputs(problem) | {name for name, members in together.items() if members},
        varying_operator={name for name, found in reads.items() if found.operator},
        reading_payoffs={name for name, found in reads.items() if found.payoffs},
        shaping={
            name
            for name, found in reads.items()
            if found.equation & problem.controls.keys() or (name in found.equation and name in differentiated)
        },
        bent={
            (name, side)
            for side, rule in problem.boundaries.items()
            for name in (claims if isinstance(rule, ChosenBy | SetBy) else ())
            if inspector.is_bent(getattr(claims[name], f"at_{SIDES[side]}"), f"the at_{SIDES[side]} of {name!r}")
        }
        | {(name, side) for name, claim in claims.items() if claim.has_rights for side in (PUT, CALLED)},
        own_rules={
            name
            for name, control in problem.controls.items()
            if control.chosen_by in inspector.coefficient(control.rule, name)
        },
        contested=contested,
        flow_reads_itself={name for name, found in reads.items() if name in found.flow},
        steering=steering,
        choosing=steering | {control.chosen_by for control in problem.controls.values()},
        reads_elsewhere=any(id(claim.flow) in inspector.elsewhere for claim in claims.values()),
        lagging=lagging,
        direct=not (problem.controls or lagging or any(b.coupled and b.method == "perpetual" for b in blocks)),
        differentiable=fixed_terms and all(_has_responses(block, reads) for block in feeding),
        all_differentiable=fixed_terms and all(_has_responses(block, reads) for block in blocks),
        moving=moving,
        averaged=inspector.averaged,
        stepped=any(block.method == "stepped" for block in blocks),
        exercised=any(claim.has_rights for claim in claims.values()),
    )


def moving_sides(problem: Problem, inspector: Inspector) -> set[int]:
    """The boundaries that are chosen by a claim that matures, or that read the time."""
    moving, clock = set(), clock_names(problem)
    maturities = {claim.maturity for claim in problem.claims.values()}
    for side, rule in problem.boundaries.items():
        what, owner = SIDES[side], chooser(rule)
        reads = inspector.coefficient(rule.condition if isinstance(rule, SetBy) else rule, f"the {what} boundary")
        for read in reads - clock - problem.scalars.keys() if callable(rule) else ():
            raise InputError(f"{what} reads {read!r}, but a level may read only the time and scalars; use SetBy")
        if reads.isdisjoint(clock) and not (owner and problem.claims[owner].maturity):
            continue
        if problem.second is not None:
            raise InputError(
                f"the {what} boundary moves with time, which takes one state. Measure the state against the "
                "boundary, so that it stands still; or if it is chosen, give the claim a put_price or a call_price"
            )
        moving.add(side)
        for name in (name for name, claim in problem.claims.items() if claim.maturity is None):
            raise InputError(f"the {what} boundary moves with time, so {name!r} must have a maturity")
        if len(maturities) > 1 and (not callable(rule) or TIME_LEFT in reads):
            raise InputError(f"the {what} boundary moves with the time left, so all claims must have one maturity")
    return moving


def has_varying_slopes(problem: Problem) -> bool:
    """Whether a slope at some barrier is a function."""
    return any(callable(slope) for side in problem.reflecting for slope in problem.boundaries[side].slopes.values())


def _claim_reads(inspector: Inspector, problem: Problem, name: str, motion: set[str]) -> _Reads:
    claim = problem.claims[name]

    def read_by(*fields: str) -> set[str]:
        found = set()
        for field in fields:
            if callable(value := getattr(claim, field)):
                found |= inspector.at_any_time(value, f"the {field} of {name!r}", claim)
        return found

    payoffs = read_by(*(f"at_{SIDES[side]}" for side in problem.boundaries))
    for side in problem.reflecting:
        payoffs |= inspector.coefficient(problem.boundaries[side].slopes.get(name), f"the slope of {name!r}")
    operator, flow, prices = motion | read_by("discount"), read_by("flow"), read_by("put_price", "call_price")
    for amount in {id(amount): amount for amount in claim.payments.values()}.values():
        prices |= inspector.coefficient(amount, f"a payment to {name!r}")
    equation = operator | flow | payoffs
    return _Reads(operator, flow, payoffs, prices, read_by("at_maturity"), equation, equation | prices)


def _contested(problem: Problem, reads: Mapping[str, _Reads]) -> list[str]:
    """The stationary rules on which the value of another rule's owner depends, if each of two has such a hold."""
    owners = {
        name: problem.controls[name].chosen_by for name in problem.stationary_controls if problem.controls[name].rule
    }
    found = [
        name for name in owners if any(name in reads[other].equation for other in {*owners.values()} - {owners[name]})
    ]
    return found if len({owners[name] for name in found}) > 1 else []


def _timed_inputs(problem: Problem) -> set[str]:
    """The time, and the controls of claims that mature."""
    return {*clock_names(problem), *problem.controls.keys() - set(problem.stationary_controls)}


def _maturing_together(problem: Problem, reads: Mapping[str, _Reads], moving: set[int]) -> Graph:
    """For each claim, those that it must see at the same time left, itself included if there are any."""
    claims, timed = problem.claims, _timed_inputs(problem)
    found = any(not callable(problem.boundaries[side]) for side in moving)  # all claims stop where it is found to be
    links: Graph = {name: set(claims if found else ()) for name in claims}
    for name, claim in claims.items():
        others = reads[name].running & claims.keys()
        for read in reads[name].running & timed:
            if claim.maturity is None:
                raise InputError(f"{name!r} has no maturity, but depends on {read!r}, which changes with time")
            if read in problem.controls and (owner := problem.controls[read].chosen_by) != name:
                if claims[owner].maturity != claim.maturity:
                    raise InputError(f"{name!r} depends on {read!r}, so it must mature together with {owner!r}")
                others.add(owner)
        for other in others:
            if claim.maturity is not None and claim.maturity == claims[other].maturity:
                links[name].add(other)
                links[other].add(name)
    return _closure(links)


def _blocks(
    problem: Problem,
    reads: Mapping[str, _Reads],
    together: Graph,
    upstream: Graph,
    inspector: Inspector | None,
    moving: set[int],
) -> Iterator[Block]:
    claims, done = problem.claims, set[str]()
    for name in sorted(claims, key=lambda name: (len(upstream[name] | {name}), not claims[name].maturity)):
        if name in done:
            continue
        perpetual = claims[name].maturity is None
        cycle = {other for other in upstream[name] if name in upstream[other] and claims[other].maturity is None}
        members = (cycle if perpetual else together[name]) | {name}
        names = tuple(other for other in claims if other in members)
        coupled = any(members & reads[other].equation for other in names)
        done |= members
        if perpetual:
            yield Block(names, "perpetual", coupled)
        else:
            steady = _can_march(problem, names, reads, inspector)
            eventful = moving or any(claims[name].has_rights or claims[name].payments for name in names)
            eventful = eventful or any(_needs_own_knots(problem, name, reads[name], inspector) for name in names)
            yield Block(names, "marched" if steady and not eventful else "stepped", coupled, steady)


def _needs_own_knots(problem: Problem, name: str, reads: _Reads, inspector: Inspector | None) -> bool:
    """Whether a payoff at maturity may kink at a state that only the solution shows, and that is not listed."""
    unknown = {read for read in reads.final if read in problem.claims or isinstance(problem.scalars.get(read), Unknown)}
    if not unknown or problem.second is not None or callable(problem.kinks):
        return False
    return not (inspector and inspector.seems_affine(problem.claims[name].at_maturity, name, unknown))


def _can_march(
    problem: Problem, names: tuple[str, ...], reads: Mapping[str, _Reads], inspector: Inspector | None
) -> bool:
    if any(control.chosen_by in names for control in problem.controls.values()):
        return False
    for name in names:
        claim, found = problem.claims[name], reads[name]
        if found.equation & clock_names(problem) or not found.operator.isdisjoint(names):
            return False
        terms = [] if found.flow.isdisjoint(names) else [claim.flow]
        for side, rule in problem.boundaries.items() if found.payoffs.intersection(names) else ():
            terms.append(
                rule.slopes.get(name, 0.0) if side in problem.reflecting else getattr(claim, payoff_field(side))
            )
        if not all(inspector and inspector.seems_affine(term, name, names) for term in terms):
            return False
    return True


def _is_lagging(blocks: list[Block], upstream: Graph, reads: Mapping[str, _Reads]) -> bool:
    """Whether a cycle of reads leaves some block, or a claim pays its own value at issue when it matures."""
    cycles = ({o for o in upstream[name] if name in upstream[o]} - set(names) for names, *_ in blocks for name in names)
    return any(cycles) or any(name in found.final for name, found in reads.items())


def _has_responses(block: Block, reads: Mapping[str, _Reads]) -> bool:
    """A march is differentiated step by step, for a change in its source that is the same at all times."""
    if block.method != "marched":
        return block.method == "perpetual"
    outside = (reads[name].flow - set(block.names) for name in block.names if block.coupled)
    fixed = (
        reads[name].operator | (reads[name].final | reads[name].payoffs).intersection(block.names)
        for name in block.names
    )
    return not (any(fixed) or any(outside))


def _read_by_conditions(inspector: Inspector, problem: Problem, moving: set[int]) -> set[str]:
    """The names on which the boundaries, the unknown scalars and the policies depend. Only a policy before
    maturity can follow the time."""
    stationary, timed, wanted = problem.stationary_controls, _timed_inputs(problem), set[str]()
    conditions: dict[str, set[str]] = {}
    for name, control in problem.controls.items():
        found = inspector.coefficient(control.rule, f"the rule of {name!r}")
        if name in stationary:
            conditions[f"the rule of {name!r}"] = found | {control.chosen_by}
        wanted |= found
    for side, rule in problem.boundaries.items():
        what = f"the condition of {SIDES[side]}"
        conditions[what] = (
            inspector.coefficient(rule.condition, what) if isinstance(rule, SetBy) and side not in moving else set()
        )
        wanted |= {chooser(each) or "" for each in (rule, *choosers_in(rule))}
        for offer in rule.offers if isinstance(rule, ChosenInTurn) else ():
            wanted |= inspector.coefficient(offer, "the payoff of a chooser")
    for name, unknown in problem.scalars.items():
        if isinstance(unknown, Unknown):
            conditions[f"the condition of {name!r}"] = inspector.function(partial(unknown_condition, problem, name))
    for what, found in conditions.items():
        for read in found & timed:
            raise InputError(
                f"{what} reads {read!r}, which changes with time, but what it sets is the same at all times"
            )
    if callable(problem.kinks):
        for read in inspector.function(problem.kinks) - problem.scalars.keys():
            raise InputError(f"kinks reads {read!r}, but as a function it may read only scalars")
    return wanted.union(*conditions.values())


def _closure(links: Graph) -> Graph:
    reached = {name: set(others) for name, others in links.items()}
    for middle in reached:
        for others in reached.values():
            if middle in others:
                others |= reached[middle]
    return reached
