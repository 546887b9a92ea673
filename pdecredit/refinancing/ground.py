"""An issuer on one grid: what all its bonds share."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.grid.jumps import jump_matrix
from pdecredit.grid.operator import Motion
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.regimes import Regimes
from pdecredit.problem.view import evaluate, generator_at
from pdecredit.refinancing.chain import Chain
from pdecredit.refinancing.grid import SharedGrid
from pdecredit.refinancing.issuer import Issuer


class Chains:
    """An issuer's `open` and `closed` regimes, under one measure."""

    def __init__(self, issuer: Issuer, grid: SharedGrid, dynamics: Diffusion, regimes: Regimes) -> None:
        self.motion = motion_at(issuer, grid.x, dynamics, regimes)
        if dynamics.jumps is not None:
            self.motion = self.motion._replace(jump_matrix=jump_matrix(grid.stencils, dynamics.jumps.size))
        self.open = Chain(grid, self.motion, issuer.open)
        self.closed = Chain(grid, self.motion, issuer.closed) if issuer.closed else None


class Ground:
    """`unlevered` is the chooser's value with a bond of no face and no coupon, by (node, refinancing regime).

    Its value with any other is carried as a loss: that, less its own value and the bond's. The loss is small and
    bounded where those are large, so the flat choice between bonds is not swamped by errors in their common part.
    """

    def __init__(self, issuer: Issuer, grid: SharedGrid) -> None:
        issuer.cover(grid.x)
        self.issuer, self.grid, problem = issuer, grid, issuer.problem
        self.chains = Chains(issuer, grid, problem.state, problem.regimes)
        self.unlevered = self._unlevered()[:, issuer.refinancing]

    def _unlevered(self) -> Array:
        issuer, x, maturity = self.issuer, self.grid.x, self.issuer.menu.maturity_range[1]
        terms = {"face": 0.0, "coupon": 0.0, "maturity": maturity}
        discount, flow = (issuer.read(issuer.equity, field, x, **terms) for field in ("discount", "flow"))
        repaid, more = (issuer.read(issuer.equity, "at_repayment", x, **terms, refinanced=v) for v in (0.0, 1.0))
        renewed = np.isin(np.arange(len(issuer.problem.regimes)), issuer.refinancing) * (more - repaid)
        every = Chain(self.grid, self.chains.motion, range(len(issuer.problem.regimes)))
        cost = np.where(renewed > 0, repaid, 0.0)  # that of refinancing is a loss
        return every.solve(discount + (1 - renewed) / maturity, flow + (repaid - cost) / maturity)

    def grown(self, regime: int, position: Array, factor: Array) -> Array:
        """The position at which the firm without debt is worth a `factor` times what it is at another."""
        size = np.abs(self.unlevered[:, regime]) + 1e-300
        logs, nodes = np.maximum.accumulate(np.log(size)) + 1e-9 * np.arange(len(size)), np.log(self.grid.x)
        far = 1e3 * np.array([-1.0, 1.0])  # past the grid it grows in proportion
        logs, nodes = (np.r_[table[0] + far[0], table, table[-1] + far[1]] for table in (logs, nodes))
        target = np.interp(np.log(self.grid.level(position)), nodes, logs) + np.log(factor)
        return np.where(factor == 1, position, self.grid.position(np.exp(np.interp(target, logs, nodes))))


def motion_at(issuer: Issuer, x: Array, dynamics: Diffusion, regimes: Regimes) -> Motion:
    """The generator's coefficients, which may read the plain claims but no bond's terms."""
    state = issuer.view(x, {})
    with np.errstate(all="ignore"):
        drift, volatility = dynamics.coefficients(state)
        rate = None if dynamics.jumps is None else evaluate(dynamics.jumps.rate, state, "the jump rate")
        motion = Motion(drift, volatility**2 / 2, generator_at(regimes, state), rate)
    if not (np.isfinite(drift).all() and ((motion.diffusion > 0) & (motion.diffusion < np.inf)).all()):
        raise InputError(
            f"{dynamics.name} needs a finite drift and a volatility above 0 from {x[0]:.3g} to {x[-1]:.3g}"
        )
    switching = motion.generator * (1 - np.eye(len(regimes)))
    if not all(
        ((rates >= 0) & (rates < np.inf)).all() for rates in (switching, np.asarray(0.0 if rate is None else rate))
    ):
        raise InputError(
            f"the rates of switching and jumping must be finite and not negative from {x[0]:.3g} to {x[-1]:.3g}"
        )
    return motion
