"""One claim's equations on the product of two grids."""

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.arrays import Array
from pdecredit.errors import TooLarge
from pdecredit.grid.jumps import jump_matrix
from pdecredit.linear.matrix import Coupling, Matrix
from pdecredit.marching.pade import Resolvent
from pdecredit.plane.axes import FirstAxis, SecondAxis
from pdecredit.plane.problem import TwoStateProblem
from pdecredit.plane.stencils import convection
from pdecredit.plane.view import Points, correlation, evaluate, jump_rate, motion
from pdecredit.problem.claims import Claim

_OUTFLOW_PECLET = 0.5
_GENEROSITY = 100.0
_MAX_WORK = 3e9  # unknowns times bandwidth, summed over the solves of one march


def expectation_after_jump(problem: TwoStateProblem, first: FirstAxis) -> Array | None:
    jumps = problem.first.jumps
    return None if jumps is None else jump_matrix(first.grid, jumps.size)[first.live]


class System:
    """mass * du/dt = source - stiffness u, with t the time left and u flattened from (first, second).

    The mass is 1 on valuation equations, and 0 on the conditions at boundaries, knots and far edges. The local
    part of the stiffness is banded. The jumps are not, and are applied without being stored in it.
    """

    def __init__(
        self,
        problem: TwoStateProblem,
        name: str,
        claim: Claim,
        first: FirstAxis,
        second: SecondAxis,
        after_jump: Array | None,
        accuracy: float,
    ) -> None:
        self.problem, self.name, self.claim, self.first, self.second = problem, name, claim, first, second
        self.points = Points(problem._states, first.levels[first.live], second.levels)
        self.shape = first.live.stop - first.live.start, len(second.levels)
        self._index = np.arange(self.shape[0] * self.shape[1]).reshape(self.shape)
        mass, self._source = np.zeros(self.shape), np.zeros(self.shape)
        layout = first.grid.pattern
        inner = np.setdiff1d(np.arange(len(first.grid))[first.live], [*layout.first, *layout.last])
        mass[inner - first.live.start, int(second.at_limit) :] = 1.0
        self.mass = mass.ravel()
        self._source += mass * self._field("flow")
        self._rate = mass * jump_rate(self.points)
        self._discount = mass * self._field("discount")
        self._jumps = (
            None if after_jump is None else Coupling(self._rate, np.ascontiguousarray(after_jump[:, first.live]))
        )
        if after_jump is not None:
            self._source += self._rate * self._landings(after_jump)
        triplets = [self._valuation(inner), *self._conditions(inner)]
        self._rows, self._columns, self._entries = (
            np.concatenate([np.broadcast_to(part[k], np.broadcast(*part).shape).ravel() for part in triplets])
            for k in range(3)
        )
        self._matrix = Matrix(self._rows, self._columns, self._entries, mass.size, coupling=self._jumps)
        self._work, self._accuracy = 0, accuracy

    def _field(self, field: str, points: Points | None = None) -> Array:
        value = getattr(self.claim, field)
        return evaluate(0.0 if value is None else value, points or self.points, f"the {field} of {self.name!r}")

    def _payoff(self, field: str, levels: Array) -> Array:
        return self._field(field, Points(self.problem._states, levels, self.second.levels))

    def _landings(self, after_jump: Array) -> Array:
        """The expected payoff from jumps that land past a boundary."""
        live, total = self.first.live, np.zeros(self.shape)
        for field, zone in (("at_lower", slice(live.start)), ("at_upper", slice(live.stop, None))):
            if len(levels := self.first.levels[zone]):
                total += after_jump[:, zone] @ self._payoff(field, levels)
        return total

    def _valuation(self, inner: Array) -> tuple[Array, Array, Array]:
        """Minus the generator's local part, on the product of each node's two stencils."""
        across, along, start = self.first.grid, self.second.grid, self.first.live.start
        kept = slice(int(self.second.at_limit), None)
        points = Points(self.problem._states, self.first.levels[inner], self.second.levels[kept])
        one, two = motion(points, 0), self.second.coordinate.motion(along.x[kept], motion(points, 1))
        # A far edge where the second state drifts firmly back in needs no condition, and one-sided stencils serve.
        # At any other, it is taken not to diffuse or drift out.
        for edge, direction in [(0, -1), (-1, 1)][int(self.second.at_limit) :]:
            peclet = -direction * two.drift[:, edge] * along.spacing[edge] / (two.volatility[:, edge] ** 2 / 2)
            two.volatility[:, edge] *= peclet > _OUTFLOW_PECLET
            two.drift[:, edge] *= direction * two.drift[:, edge] < 0
        covariance = correlation(self.problem.correlation, points) * one.volatility * two.volatility
        weights = -covariance[:, :, None, None] * across.first[inner, None, :, None] * along.first[kept, None, :]
        rows, columns = np.arange(len(inner))[:, None], np.arange(covariance.shape[1])
        weights[rows, columns, :, along.pattern.position[kept]] -= convection(
            across, inner, one.drift, one.volatility**2 / 2
        )
        spread = np.pad(np.array([two.drift.T, two.volatility.T**2 / 2]), ((0, 0), (kept.start, 0), (0, 0)))
        factors = np.stack([*spread, along.upwinding(*spread)], axis=-1)
        weights[rows, columns, across.pattern.position[inner, None], :] -= (factors @ along.stencils)[kept].swapaxes(
            0, 1
        )
        neighbours = (across.window[inner, None, :, None] - start) * len(along) + along.window[kept, None, :]
        return self._index[inner - start, kept, None, None], neighbours, weights

    def _conditions(self, inner: Array) -> list[tuple[Array, Array, Array]]:
        """The rows that carry no time derivative. Their right-hand sides go into the source."""
        grid, live, index, problem = self.first.grid, self.first.live, self._index, self.problem
        found = []

        def row(node: int, nodes: Array | list[int], weights: Array | list[float]) -> None:
            place = np.asarray(nodes) - live.start
            found.append((index[node - live.start], index[place], np.asarray(weights)[:, None]))

        for node in grid.pattern.first[(grid.pattern.first > live.start) & (grid.pattern.first < live.stop)].tolist():
            row(node - 1, [node - 1, node], [1.0, -1.0])
            row(node, grid.window[node], grid.first[node])
            row(node, grid.window[node - 1], -grid.first[node - 1])
        ends = (live.start, 1, problem.lower, "at_lower"), (live.stop - 1, -1, problem.upper, "at_upper")
        for node, inward, level, field in ends:
            nodes = node + inward * np.arange(3)
            edge, beside, further = grid.x[nodes]
            if level is not None:
                row(node, [node], [1.0])
                self._source[node - live.start] = self._payoff(field, np.array([level]))[0]
            elif self.claim.far_slope is not None and (inward < 0 or self.claim.far_slope == 0):
                row(node, nodes[:2], [1.0, -1.0])
                self._source[node - live.start] = self._field("far_slope")[node - live.start] * (edge - beside)
            else:  # no curvature
                ratio = (edge - beside) / (beside - further)
                row(node, nodes, [1.0, -1 - ratio, ratio])
        if self.second.at_limit:
            rows = index[inner - live.start]
            found.append((rows[:, :1], rows[:, self.second.grid.window[0]], self.second.grid.first[0]))
        return found

    def start(self) -> Array:
        """The payoff at maturity, with the boundaries' own payoffs on them."""
        values = self._field("at_maturity")
        for end, level in ((0, self.problem.lower), (-1, self.problem.upper)):
            if level is not None:
                values[end] = self._source[end]
        return values.ravel()

    def ceiling(self, time: float, weights: Array | float) -> float:
        """A generous bound, by the maximum principle, on the values where the `weights` are 1."""
        paid = np.abs(self.start() * weights).max() + max(time, 1.0) * np.abs(self._source.ravel() * weights).max()
        growth = (
            motion(self.points, 0).drift / self.first.levels[self.first.live, None]
            if self.first.grid.logarithmic
            else 0.0
        )
        return float(_GENEROSITY * paid * np.exp(min(time * max(np.max(growth - self._discount), 0.0), 300.0)))

    def residual(self, values: Array) -> Array:
        """The source less the stiffness times `values`."""
        local = np.bincount(self._rows, self._entries * values[self._columns], len(values))
        residual = self._source.ravel() - local - (self._discount + self._rate).ravel() * values
        return residual if self._jumps is None else residual + self._jumps.apply(values)

    def resolvent(self, shift: complex) -> Resolvent:
        """Solves (shift * mass + stiffness) u = right with one banded factorisation, iterating on the jumps."""
        factors = self._matrix.factorise(shift * self.mass + (self._discount + self._rate).ravel(), lag=self._accuracy)

        def solve(right: Array) -> Array:
            patience.tick(f"marching {self.name!r} on {self.shape[0]:,} by {self.shape[1]:,} nodes", headway=True)
            self._work += len(right) * self._matrix.reach
            if self._work > _MAX_WORK:
                raise TooLarge(f"the march on {self.shape[0]:,} by {self.shape[1]:,} nodes takes too much work")
            return factors.solve(right)

        return solve
