"""Linear claims that mature, those that read each other included: one march gives every time left."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.accuracy.resolution import STEPS_PER_HORIZON
from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate, History
from pdecredit.equations.jacobian import Jacobian, side_by_side
from pdecredit.equations.system import Equation, System, terminal_value
from pdecredit.errors import InputError, SolveError
from pdecredit.marching.krylov import Goal, krylov_steps
from pdecredit.marching.pade import Marched, Part, Resolvent, pade_steps
from pdecredit.problem.plan import Block
from pdecredit.problem.view import AVERAGE
from pdecredit.solver.newton import Working

_FEW_TIMES = 3  # for no more than these, plain steps cost less than a Krylov space
_MAX_VECTORS = 90  # a front that travels needs more, and plain steps are then cheaper too
_UNSTABLE = 0.01  # a march that leaves this much unsettled has blown up
_GENEROSITY = 100.0


class Unstable(SolveError):
    """A march has blown up, as it can while one axis is too coarse for the other."""


class NotAffine(Exception):
    """A flow that seemed affine in the claims that it reads is not so at their real values."""


def march(candidate: Candidate, system: System, block: Block, *, keep_steps: bool) -> tuple[Candidate, Working]:
    """The candidate with the block's claims at issue, and their history.

    With `keep_steps` the march can be differentiated, and only the values at issue are kept.
    """
    names, times = block.names, candidate.task.times(block.names[0])[-1 if keep_steps else 0 :]
    part, marched, equations = march_from(at_maturity(candidate, names), system, block, times, keep_steps=keep_steps)
    history, values = dict(candidate.history), {}
    for place, name in enumerate(names):
        history[name] = History(times, partial(lambda which, place: part(which)[:, :, place], place=place))
        values[name] = history[name].part("value")[..., -1]
        if candidate.task.plan.is_read(name):
            values[name + AVERAGE] = history[name].part("integral")[..., -1] / times[-1]
    unsettled = max(candidate.unsettled, marched.unsettled)
    solved = candidate.with_values(values)._replace(history=history, unsettled=unsettled)
    return solved, Working(equations, steps=marched.steps)


def march_from(
    start: Candidate, system: System, block: Block, times: list[float], *, keep_steps: bool
) -> tuple[Callable[[Part], Array], Marched, list[Equation]]:
    """What reads a march from the values in `start`, by (node, regime, claim, time); the march; and its equations."""
    equations = [system.equation(start, name) for name in block.names]
    first = side_by_side([np.where(eq.operator.is_value, eq.source, start.values[eq.name]) for eq in equations])
    linear = _LinearBlock(start, equations, block.coupled)
    marched, shape = _march(start, linear, first.ravel(), times, keep_steps), linear.shape

    @cache
    def part(which: Part) -> Array:  # it outlives the march, so it must not hold the matrix or its factors
        return marched.part(which).reshape(*shape, -1)

    if block.coupled:
        _check_affine(start, linear, part("value"))
    return part, marched, equations


def at_maturity(candidate: Candidate, names: Sequence[str]) -> Candidate:
    """The candidate with no time left, and these claims at their payoffs.

    A payoff sees the others among them at theirs, and its own claim as newly issued.
    """
    waiting, reads = list(names), candidate.task.plan.final_inputs
    candidate = candidate._replace(time_left=0.0, maturity=candidate.problem.claims[names[0]].maturity)
    while waiting:
        name = next((name for name in waiting if reads[name].intersection(waiting) <= {name}), None)
        if name is None:
            raise InputError(f"the at_maturity of {waiting[0]!r} reads a claim whose own at_maturity reads it back")
        candidate = candidate.with_values({name: terminal_value(candidate, name, candidate.state())})
        waiting.remove(name)
    return candidate


class _LinearBlock:
    """A block's equations as a linear system in time, exact if its flows are affine in its own values."""

    def __init__(self, candidate: Candidate, equations: Sequence[Equation], coupled: bool) -> None:
        self.equations, self._jacobian = equations, Jacobian(candidate, equations, coupled, step=1.0)
        self.shape = self._jacobian.shape
        self.mass = side_by_side([equation.operator.equation for equation in equations]).ravel()
        self._source = side_by_side([equation.source for equation in equations])
        if coupled:  # take out of the source what the Jacobian now holds
            values = side_by_side([candidate.values[equation.name] for equation in equations])
            residuals = side_by_side([eq.residual(values[..., k]) for k, eq in enumerate(equations)])
            self._source = residuals + self._jacobian.apply(values)
        self._refines = candidate.grid.rounding > candidate.task.numerics.tol / 10

    def residual(self, values: Array) -> Array:
        if not values.any():
            return self._source.ravel()
        return (self._source - self._jacobian.apply(values.reshape(self.shape))).ravel()

    def resolvent(self, shift: complex) -> Resolvent:
        solve = self._jacobian.factorise(shift).solve

        def refined(right: Array, slack: float = 1.0) -> Array:
            """With a step of iterative refinement, which a derivative's several columns can do without."""
            found = solve(right, slack)
            if right.ndim > 1:
                return found
            return found + solve(right - self._jacobian.apply(found.reshape(self.shape), shift).ravel())

        return refined if self._refines else solve


def _march(candidate: Candidate, linear: _LinearBlock, start: Array, times: list[float], keep_steps: bool) -> Marched:
    """Plain steps cost a factorisation for each time, which is too much for many times or for two states."""
    mesh, numerics = candidate.mesh, candidate.task.numerics
    steps = STEPS_PER_HORIZON * mesh.resolution.time
    if not keep_steps and (mesh.sheet is not None or (len(times) > _FEW_TIMES and numerics.time is None)):
        goal = _goal(candidate, linear)
        found = krylov_steps(linear, start, np.array(times), steps, goal)
        if mesh.sheet is not None:
            _check_stable(candidate, linear, start, times, found, goal)
            patience.tick(f"marching {linear.equations[0].name!r} on {len(mesh.grid):,} nodes", headway=True)
        if mesh.sheet is not None or found.unsettled <= goal.accuracy:
            return found
    return pade_steps(linear, start, times, steps, keep_steps=keep_steps)


def _goal(candidate: Candidate, linear: _LinearBlock) -> Goal:
    mesh, numerics, width = candidate.mesh, candidate.task.numerics, math.prod(linear.shape[1:])
    weights, accuracy = 1 / mesh.grid.growth.repeat(width), numerics.tol / 30 if numerics.adaptive else 1e-11
    if mesh.sheet is None:
        first, last = mesh.grid.x.searchsorted(mesh.span).tolist()
        nodes = np.arange(len(mesh.grid))[min(first, mesh.core.start) : max(last + 1, mesh.core.stop)]
    else:
        nodes = mesh.core
    rows = (nodes[:, None] * width + np.arange(width)).ravel()
    goal = Goal(accuracy, lambda vectors: vectors[rows] * weights[rows, None], weights)
    if mesh.sheet is None:
        return goal._replace(max_vectors=_MAX_VECTORS)
    jumps = linear.equations[0].operator.jumps
    return goal._replace(even_steps=numerics.time is not None, solved_to=(jumps and jumps.lag) or 0.0)


def _check_stable(
    candidate: Candidate, linear: _LinearBlock, start: Array, times: list[float], found: Marched, goal: Goal
) -> None:
    mesh, weights = candidate.mesh, goal.weights
    # By the maximum principle, nothing is worth much more than all that is paid.
    paid = (
        np.abs(start * weights).max()
        + max(times[-1], 1.0) * np.abs(linear.residual(np.zeros(len(start))) * weights).max()
    )
    growth = linear.equations[0].system.motion.drift / mesh.x if mesh.grid.logarithmic else 0.0
    excess = max(float((growth - equation.discount)[mesh.inner].max()) for equation in linear.equations)
    ceiling = _GENEROSITY * paid * np.exp(min(times[-1] * max(excess, 0.0), 300.0))
    if not (found.unsettled < _UNSTABLE and np.abs(goal.read(found.part("value"))).max() <= ceiling):
        raise Unstable(f"the march of {linear.equations[0].name!r} is unstable")


def _check_affine(candidate: Candidate, linear: _LinearBlock, values: Array) -> None:
    """Compare the flows at the values found, by (node, regime, claim, time), with the affine ones that were used."""
    names = [equation.name for equation in linear.equations]
    for column in sorted({0, values.shape[-1] // 2, values.shape[-1] - 1}):
        table = values[..., column]
        then = candidate.with_values({name: table[..., place] for place, name in enumerate(names)})
        used = linear.residual(table.ravel()).reshape(table.shape)
        for place, equation in enumerate(linear.equations):
            stated = equation.system.equation(then, equation.name)
            size = (
                np.abs(stated.source) + np.abs(equation.source) + np.abs(table).sum(axis=-1) + then.scale(stated.name)
            )
            if not (np.abs(stated.residual(table[..., place]) - used[..., place]) <= 1e-9 * size).all():
                raise NotAffine
