"""Turning a claim into rows and right-hand sides on a mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit.arrays import Array, all_finite
from pdecredit.errors import InputError
from pdecredit.grid.operator import Motion, Operator, Row
from pdecredit.problem.boundaries import CONTINUE, LOWER, SIDES
from pdecredit.problem.view import AVERAGE, State, evaluate, reads_of
from pdecredit.solvers.far_edge import far_edges
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.task import Task

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(eq=False)
class Equation:
    """operator(u) + discount * u = source. `state` has recorded what the source and discount read."""

    name: str
    operator: Operator
    discount: Array
    source: Array
    payoffs: dict[int, Array]
    far_slope: Any
    state: State

    def residual(self, values: Array) -> Array:
        return self.source - self.operator.apply(values, self.discount)


def motion_of(task: Task, state: State) -> Motion:
    dynamics = task.problem.state
    drift, volatility = dynamics.coefficients(state)
    rate = None if dynamics.jumps is None else evaluate(dynamics.jumps.rate, state, "the jump rate")
    return Motion(drift, volatility * volatility / 2, task.switching, rate)


def motion(iterate: Iterate, state: State) -> Motion:
    return motion_of(iterate.task, state)


def gain(iterate: Iterate, name: str, state: State | None = None) -> Array:
    """What a claim earns a year by continuing, beyond its required return. This is its Hamiltonian."""
    claim, grid, values = iterate.problem.claims[name], iterate.grid, iterate.table(name)
    state = state or iterate.state()
    moves = motion(iterate, state)
    changes = grid.stencils @ (values.take(grid.window, axis=0) - values[:, None])
    total = evaluate(claim.flow, state, f"the flow of {name!r}") + values @ iterate.regimes.generator.T
    total -= evaluate(claim.discount, state, f"the discount of {name!r}") * values
    total += moves.drift * changes[:, 0] + moves.diffusion * changes[:, 1]
    if grid.monotone:
        total += grid.upwinding(moves.drift, moves.diffusion) * changes[:, 2]
    if iterate.jump_matrix is not None:
        total += moves.jump_rate * (iterate.jump_matrix @ values - values)
    return total


def finite(iterate: Iterate, table: Array, matters: Array, what: str) -> Array:
    """The table with zeros for whatever is not finite, provided that is only where it does not matter."""
    bad = ~np.isfinite(table)
    if (fatal := bad & matters).any():
        node, regime = np.argwhere(fatal)[np.abs(np.nonzero(fatal)[0] - iterate.mesh.core.start).argmin()]
        raise InputError(
            f"{what} is {table[node, regime]} at {iterate.problem.describe(regime, iterate.grid.x[node])}. Define "
            "it for every state the process can reach (np.where, np.maximum), or bound the state"
        )
    return np.where(bad, 0.0, table)


class System:
    """The equations of all claims under the iterate's current policy and stopping regions."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self.grid, self.sides = iterate, iterate.grid, iterate.mesh.sides
        self.live = self.sides == CONTINUE
        moves = motion(iterate, iterate.state())
        for field, what in (("drift", "the drift"), ("diffusion", "the volatility"), ("jump_rate", "the jump rate")):
            table = getattr(moves, field)
            if table is not None and not all_finite(table):
                moves = moves._replace(**{field: finite(iterate, table, self.live, what)})
        if moves.jump_rate is not None:
            finite(iterate, np.where(moves.jump_rate < 0, np.nan, 0.0), self.live, "the jump rate (it is negative)")
            moves = moves._replace(jump_matrix=iterate.jump_matrix)
        self.motion = moves
        self._operators: dict[tuple[bool, tuple[float, float]], Operator] = {}

    @cached_property
    def kinds(self) -> Array:
        mesh, diffuses = self.iterate.mesh, self.motion.diffusion.all()
        if diffuses and mesh.kinds is not None:
            return mesh.kinds
        sides, live, layout = self.sides, self.live, self.grid.pattern
        kinds = (~live).astype(np.int8)  # Row.EQUATION or Row.VALUE
        for above in layout.first[1:].tolist():
            joined = live[above - 1] & live[above]
            kinds[above - 1][joined], kinds[above][joined] = Row.STEP_UP, Row.JOIN
        kinds[0][live[0]] = kinds[-1][live[-1]] = Row.STRAIGHT
        for side in self.iterate.task.reflecting:
            kinds[sides == side] = Row.STEP_UP if side == LOWER else Row.STEP_DOWN
        for index, node in self.iterate.mesh.edge_nodes.items():
            assert self.iterate.layout is not None
            edge = self.iterate.layout.edges[index]
            if edge.side in self.iterate.task.reflecting:
                kinds[node, edge.regime] = Row.SLOPE
        if not diffuses:
            self._follow_the_drift(kinds)
        self._check_limits(kinds)
        if diffuses and not self.grid.monotone:
            mesh.kinds = kinds
        return kinds

    def _follow_the_drift(self, kinds: Array) -> None:
        """With no volatility, an end node needs no condition if the drift leads from it into its own segment."""
        layout, drift, still = self.grid.pattern, self.motion.drift, self.motion.diffusion == 0
        ends = self.live.copy()
        for index, node in self.iterate.mesh.edge_nodes.items():
            assert self.iterate.layout is not None
            ends[node, self.iterate.layout.edges[index].regime] = True
        rounding = 1e-9 * self.grid.spacing
        from_first, from_last = np.zeros((2, *kinds.shape), dtype=bool)
        from_first[layout.first] = (ends & still & (drift >= -rounding))[layout.first]
        from_last[layout.last] = (ends & still & (drift <= rounding))[layout.last]
        above = layout.first[1:]
        joined = self.live[above - 1] & self.live[above]
        kinds[above] = np.where(joined & from_last[above - 1], np.int8(Row.STEP_DOWN), kinds[above])
        kinds[from_first | from_last] = Row.EQUATION

    def _check_limits(self, kinds: Array) -> None:
        problem = self.iterate.problem
        for node, limit, side in zip((0, -1), problem.state.limits, ("lower", "upper"), strict=True):
            if self.grid.x[node] == limit and (open_end := kinds[node] == Row.STRAIGHT).any():
                if problem.controls and not self.motion.diffusion[node][open_end].any():
                    kinds[node][open_end] = Row.STEP_DOWN if node else Row.STEP_UP  # until a policy turns inward
                    continue
                raise InputError(
                    f"the state can leave its limits at {problem.describe(int(open_end.argmax()), limit)}; "
                    f"say what happens there with {side}={limit:g} or {side}=Reflecting({limit:g})"
                )

    def operator(self, sloped_far_edge: bool, powers: tuple[float, float] = (1, 1)) -> Operator:
        if (sloped_far_edge, powers) not in self._operators:
            kinds = self.kinds
            if sloped_far_edge:
                kinds = kinds.copy()
                kinds[-1][kinds[-1] == Row.STRAIGHT] = Row.STEP_DOWN
            self._operators[sloped_far_edge, powers] = Operator(self.grid, kinds, self.motion, powers)
        return self._operators[sloped_far_edge, powers]

    def equation(self, name: str) -> Equation:
        iterate, state = self.iterate, self.iterate.state()
        claim = iterate.problem.claims[name]
        discount = evaluate(claim.discount, state, f"the discount of {name!r}")
        if not all_finite(discount):
            discount = finite(iterate, discount, self.live, f"the discount of {name!r}")
        flow = evaluate(claim.flow, state, f"the flow of {name!r}")
        slope, powers = far_edges(iterate, name, self.motion, discount, flow, self.kinds)
        operator = self.operator(slope is not None, powers)
        equation = Equation(name, operator, discount, flow, {}, slope, state)
        equation.source = self.source(equation, state, flow, equation.payoffs)
        for read in reads_of(state):
            if read.name.removesuffix(AVERAGE) not in iterate.task.plan.inputs[name]:
                raise InputError(
                    f"{name!r} reads {read.name!r} only sometimes; read it on every call, and use np.where"
                )
        return equation

    def source(self, equation: Equation, state: State, flow: Array, payoffs: dict[int, Array]) -> Array:
        """The right-hand side of every row. The payoff at each boundary is left in `payoffs`."""
        iterate, name, kinds = self.iterate, equation.name, equation.operator.kinds
        claim, x = iterate.problem.claims[name], self.grid.x
        source = np.where(equation.operator.is_equation, flow, 0.0)
        parts = [("flow", equation.operator.is_equation)]
        for side, rule in iterate.problem.boundaries.items():
            if side in iterate.task.reflecting:
                slope = iterate.problem.per_regime(rule.slopes.get(name, 0.0), f"the slope of {name!r}")
                steps = np.where(kinds == Row.SLOPE, 1.0, (x - np.roll(x, -1 if side == LOWER else 1))[:, None])
                np.copyto(source, slope * steps, where=(self.sides == side) & ~equation.operator.is_equation)
            else:
                field, paid = f"at_{SIDES[side]}", equation.operator.is_value
                if len(iterate.problem.boundaries) > 1:
                    paid = paid & (self.sides == side)
                payoffs[side] = evaluate(getattr(claim, field), state, f"the {field} of {name!r}")
                np.copyto(source, payoffs[side], where=paid)
                parts.append((field, paid))
        if equation.far_slope is not None:
            np.copyto(source[-1], equation.far_slope * (x[-1] - x[-2]), where=self.kinds[-1] == Row.STRAIGHT)
        if not all_finite(source):
            for field, matters in parts:
                finite(iterate, source, matters, f"the {field} of {name!r}")
        return source

    def imbalance(self, equation: Equation, state: State) -> Array:
        """The part of a claim's residual that its inputs can change, with its own value held still."""
        iterate, name = self.iterate, equation.name
        claim = iterate.problem.claims[name]
        if iterate.task.plan.varying_operator[name]:
            return self.source(equation, state, gain(iterate, name, state), {})
        return self.source(equation, state, evaluate(claim.flow, state, f"the flow of {name!r}"), {})


def generator_matrix(iterate: Iterate) -> "csr_array":
    from scipy.sparse import csr_array, diags_array

    with np.errstate(all="ignore"):
        system = System(iterate)
    operator = Operator(iterate.grid, (~system.live).astype(np.int8), system.motion)
    matrix = csr_array((-operator.entries, (operator.rows, operator.columns)), shape=(operator.size, operator.size))
    matrix = csr_array(matrix - diags_array(matrix.sum(axis=1)))
    matrix.eliminate_zeros()
    return matrix
