"""Whether the state stays where it was declared to be."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.hamiltonian import leaves_limits
from pdecredit.errors import InputError, SolveError
from pdecredit.grid.operator import Motion
from pdecredit.mesh.feller import approach
from pdecredit.mesh.scales import decay_rates
from pdecredit.problem.boundaries import CONTINUE, LOWER, SIDES, UPPER
from pdecredit.problem.dynamics import GeometricBrownian
from pdecredit.problem.view import evaluate

_NOT_VANISHING = 0.05  # a drift or variance that goes as a lower power of the state is still there at 0
_CLEAR_POWER = 0.1  # the grid ends some way from 0, so a slower approach cannot be told from none


def check_range(candidate: Candidate, error: float) -> None:
    """Raise if the state leaves its range often enough to change a value by more than `error` of its size."""
    state = candidate.problem.state
    geometric = isinstance(state, GeometricBrownian) and not any(map(callable, state.inputs.values()))
    negligible = max(error, candidate.task.numerics.tol)
    if state.positive and not geometric and state.limits[0] == 0:
        _check_zero(candidate.today(), negligible)
    if not candidate.task.plan.direct:
        _check_ends(candidate.today())
    if state.jumps is not None:
        _check_jumps(candidate.today(), negligible)


def _check_zero(candidate: Candidate, negligible: float) -> None:
    """A positive state may touch 0 if it then stays or turns back, and nothing is to be paid there."""
    problem, x, motion = candidate.problem, candidate.grid.x, candidate.motion()
    nodes = [2, max(int(x.searchsorted(candidate.mesh.span[0])) // 2, 4)]  # the far edge distorts a policy beside it
    found = approach(x[nodes], motion.drift[nodes], motion.diffusion[nodes])
    arrives = found.reached & (found.growth > _CLEAR_POWER) & (candidate.mesh.sides[0] == CONTINUE)
    if not arrives.any():
        return
    arrives &= _influence(candidate, motion)[0] > negligible
    falling = (motion.drift[nodes[0]] < 0) & (found.drift_power < _NOT_VANISHING)
    name = problem.state.name
    if (crossing := arrives & (falling | (found.variance_power < _NOT_VANISHING))).any():
        where = f" in regime {problem.regimes.names[crossing.argmax()]!r}" if problem.has_regimes else ""
        if problem.controls:
            raise SolveError(
                f"the policy drives {name} through 0{where}, though it is declared positive. Give {name} limits that "
                "start above 0, which constrain the controls, or give it a lower boundary"
            )
        raise InputError(
            f"{name} is declared positive, but its drift or volatility takes it through 0{where}. Declare it with "
            "limits=(0, np.inf), and say what happens there with lower=0 or lower=Reflecting(0)"
        )
    level = getattr(problem.lower, "covenant", problem.lower)
    is_level = isinstance(level, int | float | list | tuple | np.ndarray)
    if is_level and (arrives & (problem.per_regime(level, "lower", infinite=True) == 0)).any():
        raise InputError(
            f"{name} reaches its lower boundary of 0, which a grid in logs never does. Declare it with "
            "Diffusion(..., limits=(0, np.inf)) in place of a positive state"
        )


def _check_ends(candidate: Candidate) -> None:
    """Where the motion depends on the solution, a solution must keep the state in bounds: it may not diffuse
    through a limit, nor may a policy let it run away for ever as fast as its owner discounts."""
    problem, x, motion = candidate.problem, candidate.grid.x, candidate.motion()
    for end, way, limit in zip((0, -1), (1, -1), problem.state.limits, strict=True):
        is_open, nodes = candidate.mesh.sides[end] == CONTINUE, [end + way, end + 2 * way]
        if x[end] == limit:
            if (leaves := leaves_limits(candidate, motion)[end]).any():
                where = problem.describe(int(leaves.argmax()), limit)
                raise SolveError(f"no policy keeps the state within its limits at {where}; give it a boundary there")
            found = approach(way * (x[nodes] - limit), way * motion.drift[nodes], motion.diffusion[nodes])
            if (leaves := is_open & found.reached & (found.variance_power < _NOT_VANISHING)).any():
                where = problem.describe(int(leaves.argmax()), limit)
                raise SolveError(f"at the values found, the state diffuses out of its limits at {where}")
        if limit in candidate.task.unreached:
            nodes = [end + 2 * way, (int(x.searchsorted(candidate.mesh.span[end])) + end % len(x)) // 2]
            found = approach(way * (x[nodes] - limit), way * motion.drift[nodes], motion.diffusion[nodes])
            if (arrives := found.reached & (found.growth > _CLEAR_POWER)).any():
                where = problem.describe(int(arrives.argmax()), limit)
                raise SolveError(f"at the values found, the state arrives at its limit at {where}")
        if x[end] == limit or candidate.task.unreached or problem.state.positive:
            continue
        growth = motion.drift[nodes[1]] / (x[nodes[1]] - sum(candidate.mesh.span) / 2)
        for name in {problem.controls[name].chosen_by for name in problem.stationary_controls}:
            discount = evaluate(problem.claims[name].discount, candidate.state(), f"the discount of {name!r}")[nodes[1]]
            explosive = np.diff(motion.drift[nodes], axis=0)[0] / (x[nodes[1]] - x[nodes[0]]) >= discount * (1 - 1e-6)
            if (is_open & explosive & (growth >= discount) & (discount > 0)).all():
                raise SolveError(
                    f"the policy of {name!r} lets {problem.state.name} run away for ever, as fast as it is discounted. "
                    "If that is no Ponzi scheme, end the state's range with a boundary far away"
                )


def _check_jumps(candidate: Candidate, negligible: float) -> None:
    problem, x, motion = candidate.problem, candidate.grid.x, candidate.motion()
    assert problem.state.jumps is not None
    size = problem.state.jumps.size
    for end, side, limit in zip((0, -1), (LOWER, UPPER), problem.state.limits, strict=True):
        if x[end] != limit or not (open_end := candidate.mesh.sides[end] == CONTINUE).any():
            continue
        below = size.share_below(np.log(limit / x) if problem.state.positive else limit - x)
        beyond = (below if side == LOWER else 1 - below)[:, None]
        if (open_end * beyond * motion.jump_rate * _influence(candidate, motion) > negligible / 100).any():
            raise InputError(
                f"jumps can take {problem.state.name} out of its limits, past {limit:g}; say what happens there "
                f"with {SIDES[side]}={limit:g} or {SIDES[side]}=Reflecting({limit:g})"
            )


def _influence(candidate: Candidate, motion: Motion) -> Array:
    """By (node, regime): about the discounted chance that the state gets there from where values are wanted."""
    x, (low, high), state = candidate.grid.x, candidate.mesh.span, candidate.state()
    discounts = [
        evaluate(claim.discount, state, f"the discount of {name!r}") + (1 / claim.maturity if claim.maturity else 0.0)
        for name, claim in candidate.problem.claims.items()
    ]
    drift, diffusion = motion.drift, motion.diffusion
    if (jumps := candidate.problem.state.jumps) is not None and motion.jump_rate is not None:
        unit = x[:, None] if candidate.problem.state.positive else 1.0
        drift = drift + motion.jump_rate * jumps.size.mean * unit
        diffusion = diffusion + motion.jump_rate * jumps.size.mean_square / 2 * unit**2
    rates = np.nan_to_num(decay_rates(drift, diffusion, np.maximum(np.min(discounts, axis=0), 1e-4)), posinf=1e150)
    downwards, upwards = np.minimum(rates[:, 1:], rates[:, :-1]).min(axis=2) * np.diff(x)
    falls = np.append(np.cumsum((downwards * (x[1:] <= low))[::-1])[::-1], 0.0)
    rises = np.append(0.0, np.cumsum(upwards * (x[:-1] >= high)))
    return np.exp(-falls - rises)[:, None]
