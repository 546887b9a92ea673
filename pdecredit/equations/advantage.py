"""What the claim that chooses a boundary gains by not using it."""

from collections.abc import Callable

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.hamiltonian import Hamiltonian
from pdecredit.equations.rights import prices_meet
from pdecredit.mesh.layout import facing
from pdecredit.problem.boundaries import PUT, STOP, ChosenBy, ChosenInTurn, chooser, payoff_field
from pdecredit.problem.view import State, evaluate, reads_of

_MOMENT = 1e-6  # years


def advantage(candidate: Candidate, side: int) -> tuple[Array, Array]:
    """What the chooser of a boundary is worth beyond stopping (or being pushed back), and the rounding in that."""
    rule, grid, state = candidate.problem.boundaries[side], candidate.grid, candidate.state()
    values = of_chooser(rule, candidate.values.__getitem__)
    if isinstance(rule, ChosenBy):
        ahead = values - offer(candidate, side, state)
        if reads_of(state):
            ahead = np.where(past_target(candidate, side, state), np.abs(ahead), ahead)
        return ahead, 1e-12 * np.abs(values)
    slope = offer(candidate, side, state)
    if grid.monotone:
        inward = np.clip(np.arange(len(grid)) + facing(side) * grid.stride, 0, len(grid) - 1)
        return values - values[inward] - slope * (grid.x - grid.x[inward])[:, None], 1e-12 * np.abs(values)
    length = candidate.mesh.unit(candidate.mesh.x)
    return facing(side) * (slope - grid.derivative(values, 1)) * length, 1e-13 * np.abs(values) * length / grid.spacing


def offer(candidate: Candidate, side: int, state: State) -> Array:
    """The chooser's payoff for stopping, or its slope at a barrier."""
    rule, field = candidate.problem.boundaries[side], payoff_field(side)

    def read(name: str) -> Array:
        if isinstance(rule, ChosenBy):
            return evaluate(getattr(candidate.problem.claims[name], field), state, f"the {field} of {name!r}")
        return evaluate(rule.slopes.get(name, 0.0), state, f"the slope of {name!r}")

    return of_chooser(rule, read)


def past_target(candidate: Candidate, side: int, state: State) -> Array:
    """Where a payoff that `state` has just been used for is not on offer.

    One that reads the chooser's own value at a given state is an impulse, which cannot go the wrong way.
    """
    rule, past = candidate.problem.boundaries[side], np.zeros((len(state.x), candidate.shape[1]), dtype=bool)
    for read, (_, at) in reads_of(state).items() if side < STOP else ():
        if at is not None and at.ndim < 2 and read.name == chooser(rule) and not read.derivative:
            column = slice(None) if read.regime is None else slice(read.regime, read.regime + 1)
            past[:, column] |= (facing(side) * (state.x - at) > 0 * past)[:, column]
    return past


def backed_by_a_rival(candidate: Candidate, side: int, state: State) -> Array:
    """Where another chooser would lose nothing by stopping too, so that the first gains nothing by waiting."""
    rule, backed = candidate.problem.boundaries[side], np.zeros((len(state.x), candidate.shape[1]), dtype=bool)
    for place, rival in enumerate(rule.rules if isinstance(rule, ChosenInTurn) else ()):
        given = getattr(candidate.problem.claims[rival.claim], payoff_field(side))
        own, left = (
            evaluate(payoff, state, f"the payoff of {rival.claim!r}") for payoff in (rule.offers[place], given)
        )
        backed |= (np.array(rule.turns) != place) & (sign(rival) * (own - left) >= -1e-12 * np.abs(own))
    return backed


def gain_from_waiting(candidate: Candidate, side: int) -> Array:
    """What the chooser would earn a year by continuing, beyond its required return."""
    rule = candidate.problem.boundaries[side]
    gain = of_chooser(rule, lambda name: Hamiltonian(candidate, name)())
    if candidate.time_left is None or not isinstance(rule, ChosenBy):
        return gain
    state = candidate.state()
    now = offer(candidate, side, state)
    if any(candidate.tells_time(read.name) for read in reads_of(state)):  # the payoff changes while it waits
        moments = (candidate._replace(time_left=max(candidate.time_left + way * _MOMENT, 0.0)) for way in (-1, 1))
        later, sooner = (offer(then, side, then.state()) for then in moments)
        rises = np.nan_to_num([later - now, now - sooner], nan=np.inf) / _MOMENT
        gain = gain + np.where(np.abs(rises[0]) < np.abs(rises[1]), *rises)  # one side may be across a date
    return np.where(prices_meet(candidate, rule.claim), -np.inf, gain) if side >= PUT else gain


def gain_at_payoff(candidate: Candidate, side: int) -> Array:
    """The same if the chooser were worth its payoff at every state. It stops nowhere that this is positive."""
    rule = candidate.problem.boundaries[side]
    return gain_from_waiting(
        candidate.with_values({rule.claim: sign(rule) * offer(candidate, side, candidate.state())}), side
    )


def of_chooser(rule: object, table_of: Callable[[str], Array]) -> Array:
    """The table by (node, regime, ...) of whoever chooses in each regime, negated if they minimise."""
    if isinstance(rule, ChosenInTurn):
        tables = [sign(each) * table_of(each.claim) for each in rule.rules]
        return np.stack([tables[turn][:, regime] for regime, turn in enumerate(rule.turns)], axis=1)
    table = table_of(chooser(rule) or "")
    return table if sign(rule) > 0 else -table


def sign(rule: object) -> int:
    """1 for a chooser who maximises, and -1 for one who minimises."""
    return -1 if isinstance(rule, ChosenBy) and rule.minimise else 1
