"""The residual: each claim's rows and right-hand sides, given everything else in a candidate.

A solver, a time step and a derivative all go through `System.equation`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdecredit.arrays import Array, all_finite
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.far_edge import escapes, far_edges
from pdecredit.equations.hamiltonian import Hamiltonian
from pdecredit.equations.rows import row_kinds
from pdecredit.errors import InputError, Undefined
from pdecredit.grid.operator import STRAIGHT_LINES, Laws, Motion, Operator, Row
from pdecredit.problem.boundaries import CONTINUE, LOWER, payoff_field
from pdecredit.problem.view import AVERAGE, State, evaluate, reads_of

_VANISHED = 1e-12  # a variance at a limit this small beside the next node's is rounding, as is its square elsewhere


class Equation(NamedTuple):
    """operator(u) + discount * u = source, by (node, regime)."""

    name: str
    system: "System"
    operator: Operator
    discount: Array
    source: Array
    payoffs: dict[int, Array]  # at each stopping boundary
    far_slope: Array | None
    state: State  # which has recorded what the source and the discount read

    def residual(self, values: Array) -> Array:
        return self.source - self.operator.apply(values, self.discount)

    def with_inertia(self, rate: float, pull: Array) -> "Equation":
        """The equation of an implicit time step, in which du/dt = rate * u - pull."""
        return self._replace(discount=self.discount + rate, source=self.source + pull * self.operator.equation)


class System:
    """What the equations of all claims share: the generator under a candidate's policy and stopping regions."""

    def __init__(self, candidate: Candidate) -> None:
        self.mesh, self.problem = candidate.mesh, candidate.problem
        self.live = self.mesh.sides == CONTINUE
        self.stopped = {side: self.mesh.sides == side for side in self.problem.boundaries}
        self.motion, self.kinds = self._prepare(candidate)
        self._operators: dict[tuple[bool, Laws, tuple[int, ...]], Operator] = {}

    def _prepare(self, candidate: Candidate) -> tuple[Motion, Array]:
        """The motion, and the kind of each row."""
        motion = self._checked(candidate, candidate.motion())
        if candidate.frame is not None:
            motion = motion._replace(drift=motion.drift + candidate.frame)
        return motion, row_kinds(candidate, motion, self.live)

    def _checked(self, candidate: Candidate, motion: Motion) -> Motion:
        if not abs(np.vdot(motion.drift, motion.diffusion)) < math.inf:  # any nan or infinity shows in this
            motion = motion._replace(drift=finite(candidate, motion.drift, self.live, "the drift"))
            motion = motion._replace(diffusion=finite(candidate, motion.diffusion, self.live, "the volatility"))
        for node, inner in ((0, 1), (-1, -2)):
            if self.mesh.grid.x.item(node) == self.problem.state.limits[node]:
                typical = _VANISHED * motion.diffusion[self.mesh.core].max()
                motion.diffusion[node] *= motion.diffusion[node] > _VANISHED * np.maximum(
                    motion.diffusion[inner], typical
                )
        if self.problem.controls and self.mesh.grid.logarithmic:  # a policy that holds the state back from 0 is a limit
            motion.diffusion[0] *= np.abs(motion.drift[0]) > _VANISHED * self.mesh.grid.x[0]
        return self._with_rates(candidate, motion)

    def _with_rates(self, candidate: Candidate, motion: Motion) -> Motion:
        """The motion with its rates of switching and of jumps checked, and with where jumps land."""
        if motion.generator.ndim == 3:
            rates = np.where(np.eye(self.live.shape[1]), 0.0, motion.generator).min(axis=2)
            self._check_rate(candidate, rates, "a rate of switching")
            motion = motion._replace(generator=np.where(self.live[..., None], motion.generator, 0.0))
        if motion.jump_rate is None:
            return motion
        rate = motion.jump_rate
        rate = rate if all_finite(rate) else finite(candidate, rate, self.live, "the jump rate")
        self._check_rate(candidate, rate, "the jump rate")
        return motion._replace(jump_rate=rate, jump_matrix=self.mesh.jump_matrix)

    def _check_rate(self, candidate: Candidate, rates: Array, what: str) -> None:
        _refuse_any(candidate, rates, ~((rates >= 0) & (rates < np.inf)) & self.live, what)

    def operator(self, sloped: bool = False, laws: Laws = STRAIGHT_LINES, worthless: tuple[int, ...] = ()) -> Operator:
        """The rows, for a claim that is `sloped` at the top, follows `laws` at the ends, or is `worthless` at some."""
        if (key := (sloped, laws, worthless)) not in self._operators:
            kinds = self.kinds.copy() if sloped or worthless else self.kinds
            for end in worthless:
                kinds[end][kinds[end] == Row.STRAIGHT] = Row.VALUE
            if sloped:
                top = kinds[-self.mesh.grid.stride :]
                top[top == Row.STRAIGHT] = Row.STEP_DOWN
            self._operators[key] = self._assembled(kinds, laws)
        return self._operators[key]

    def _assembled(self, kinds: Array, laws: Laws, wind: Motion | None = None) -> Operator:
        return Operator(self.mesh.grid, kinds, self.motion, laws, wind and wind.drift)

    def _far_edges(
        self, candidate: Candidate, name: str, decay: Array, flow: Array
    ) -> tuple[Any, Laws, tuple[int, ...]]:
        """A claim's slope at the top if one is imposed, its laws at the two ends, and the ends at which it is 0."""
        slope, laws = far_edges(candidate, name, self.motion, decay, flow, self.kinds)
        return slope, laws, escapes(candidate, name, self.motion, decay, self.kinds)

    def equation(self, candidate: Candidate, name: str, inertia: float = 0.0) -> Equation:
        """One claim's equation, with whatever its functions read taken from `candidate`.

        Any `inertia` that will be added to it keeps finite a value that would otherwise not be.
        """
        claim, state = self.problem.claims[name], candidate.state()
        discount = evaluate(claim.discount, state, f"the discount of {name!r}")
        if callable(claim.discount) and not all_finite(discount):
            discount = finite(candidate, discount, self.live, f"the discount of {name!r}")
        flow = evaluate(claim.flow, state, f"the flow of {name!r}")
        decay = discount + inertia if inertia else discount
        if name in candidate.task.plan.flow_reads_itself:
            decay = decay - np.nan_to_num(candidate.task.own_effect(name, state, 0), posinf=0.0, neginf=0.0)
        slope, laws, worthless = self._far_edges(candidate, name, decay, flow)
        operator = self.operator(slope is not None, laws, worthless)
        if name in candidate.task.plan.steering:  # upwinding must allow for the drift that the flow implies
            operator = self._assembled(operator.kinds, laws, candidate.task.steered(name, state, self.motion))
        source, payoffs = self._source(candidate, name, operator, slope, state, flow)
        for read in reads_of(state):
            if read.name.removesuffix(AVERAGE) not in candidate.task.plan.inputs[name]:
                raise InputError(
                    f"{name!r} reads {read.name!r} only sometimes; read it on every call, and use np.where"
                )
        return Equation(name, self, operator, discount, source, payoffs, slope, state)

    def imbalance(self, candidate: Candidate, equation: Equation, state: State) -> Array:
        """The part of a claim's residual that depends on what `state` reads, with its own value held still."""
        name = equation.name
        if name in candidate.task.plan.varying_operator:
            flow = Hamiltonian(candidate, name)(state)
        else:
            flow = evaluate(self.problem.claims[name].flow, state, f"the flow of {name!r}")
        if name not in candidate.task.plan.reading_payoffs and all_finite(flow):
            return np.where(equation.operator.is_equation, flow, equation.source)
        return self._source(candidate, name, equation.operator, equation.far_slope, state, flow)[0]

    def _source(
        self, candidate: Candidate, name: str, operator: Operator, far_slope: Array | None, state: State, flow: Array
    ) -> tuple[Array, dict[int, Array]]:
        """The right-hand side of every row, and the payoff at each stopping boundary."""
        problem, x, stride = self.problem, self.mesh.grid.x, self.mesh.grid.stride
        source, payoffs = np.where(operator.is_equation, flow, 0.0), {}
        parts = [("flow", operator.is_equation)]
        for side, rule in problem.boundaries.items():
            if side in problem.reflecting:
                slope = evaluate(rule.slopes.get(name, 0.0), state, f"the slope of {name!r}")
                stepping = (operator.kinds == Row.STEP_UP) | (operator.kinds == Row.STEP_DOWN)
                steps = np.where(stepping, (x - np.roll(x, -stride if side == LOWER else stride))[:, None], 1.0)
                parts.append(("slope", self.stopped[side]))
                np.copyto(source, slope * steps, where=self.stopped[side] & ~operator.is_equation)
            else:
                field, paid = payoff_field(side), operator.is_value & self.stopped[side]
                payoffs[side] = evaluate(getattr(problem.claims[name], field), state, f"the {field} of {name!r}")
                np.copyto(source, payoffs[side], where=paid)
                parts.append((field, paid))
        if far_slope is not None:
            top, rise = slice(-stride, None), far_slope * (x[-stride:] - x[-2 * stride : -stride])[:, None]
            np.copyto(source[top], rise, where=(self.kinds[top] == Row.STRAIGHT) & ~operator.is_value[top])
        if not all_finite(source):
            for field, matters in parts:
                finite(candidate, source, matters, f"the {field} of {name!r}")
        return source, payoffs


def terminal_value(candidate: Candidate, name: str, state: State) -> Array:
    """What a claim pays at maturity, where `state` is of a candidate with no time left."""
    payoff, what = candidate.problem.claims[name].at_maturity, f"the at_maturity of {name!r}"
    values = evaluate(0.0 if payoff is None else payoff, state, what)
    return values if all_finite(values) else finite(candidate, values, candidate.mesh.sides == CONTINUE, what)


def finite(candidate: Candidate, table: Array, matters: Array, what: str) -> Array:
    """The table with zeros for whatever is not finite, provided that is only where it does not matter."""
    bad = ~np.isfinite(table)
    _refuse_any(candidate, table, bad & matters, what)
    return np.where(bad, 0.0, table)


def _refuse_any(candidate: Candidate, table: Array, fatal: Array, what: str) -> None:
    if fatal.any():
        first = np.arange(len(fatal))[candidate.mesh.core][0]
        node, regime = np.argwhere(fatal)[np.abs(np.nonzero(fatal)[0] - first).argmin()]
        raise Undefined(
            f"{what} is {'negative' if -np.inf < table[node, regime] < 0 else table[node, regime]} at "
            f"{candidate.where(node, regime)}",
            "Define it for every state the process can reach (np.where, np.maximum), or bound the state",
        )
