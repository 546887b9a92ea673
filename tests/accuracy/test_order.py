"""Each scheme converges at the order it declares, on graded grids and with free boundaries."""

import numpy as np
import pytest

import pdecredit as pc
from pdecredit.closed_form import brownian_passage_probability, regime_rollover_values

FIRM = {
    "generator": [[-0.25, 0.25], [0.2, -0.2]],
    "rate": [0.056, 0.026],
    "growth": [0.042, -0.021],
    "volatility": [0.27, 0.28],
    "recovery": [0.72, 0.3],
    "rollover": [0.18, 1.0],
    "liquidity_spread": [0.0, 0.002],
    "tax": 0.2,
    "coupon": 1.0,
    "principal": 20.0,
}
STATES = np.geomspace(1.7, 8, 41)


def fitted_order(refinements, errors):
    return -np.polyfit(np.log(refinements), np.log(errors), 1)[0]


def exact_slopes(name, step=1e-3):
    below2, below, above, above2 = (
        getattr(regime_rollover_values(**FIRM, at=STATES + count * step), name) for count in (-2, -1, 1, 2)
    )
    return (8 * (above - below) - (above2 - below2)) / (12 * step)


@pytest.mark.parametrize(("order", "spaces"), [(2, (8, 16, 32)), (4, (3, 6, 12)), (6, (2, 3, 4)), (8, (2, 2.5, 3, 4))])
def test_values_slopes_and_boundaries_converge_at_the_order_of_the_stencils(order, spaces):
    problem, exact = pc.models.RegimeRollover(**FIRM).problem(), regime_rollover_values(**FIRM, at=STATES)
    slopes, errors = exact_slopes("equity"), []
    for space in spaces:
        solution = pc.solve(problem, pc.Numerics(order=order, space=space, reach=2.8, tol=1e-12), at=STATES)
        gaps = (
            solution["debt"](STATES).value - exact.debt,
            solution["equity"](STATES).value - exact.equity,
            solution["equity"].slope(STATES).value - slopes,
            solution.lower.value - exact.default_boundary,
        )
        errors.append([np.abs(gap).max() for gap in gaps])
    observed = fitted_order(spaces, errors)
    if order <= 4:
        assert observed == pytest.approx(order, abs=0.1)
    else:  # rounding is reached while terms of still higher order matter, so the fit may come out above
        assert observed.min() > order - 0.3


def test_the_monotone_scheme_is_first_order_and_its_errors_are_honest():
    problem, exact = pc.models.RegimeRollover(**FIRM).problem(), regime_rollover_values(**FIRM, at=STATES)
    spaces, errors, claimed = np.geomspace(2, 60, 24), [], []
    for space in spaces:
        solution = pc.solve(problem, pc.Numerics(scheme="monotone", space=space), at=STATES)
        gap = np.abs(solution.lower.value - exact.default_boundary)
        assert (gap <= 3 * solution.lower.error).all()
        assert (np.abs(solution["debt"](STATES).value - exact.debt) <= 3 * solution["debt"](STATES).error).all()
        errors.append(gap.max())
        claimed.append(solution.lower.error.max())
    assert fitted_order(spaces, errors) == pytest.approx(1, abs=0.35)  # where a node falls is luck
    assert fitted_order(spaces, claimed) == pytest.approx(1, abs=0.2)


def test_the_march_is_of_order_seven_in_time():
    firm = pc.Problem(pc.GeometricBrownian(0.0, 0.3), lower=1.0)
    states = np.geomspace(1.05, 4, 20)
    exact = brownian_passage_probability(distance=np.log(states), horizons=[4.0], drift=-0.045, volatility=0.3)
    times, errors = (1.5, 2, 2.5), []
    for time in times:
        solution = pc.solve(firm, pc.Numerics(space=8, time=time, reach=3, tol=1e-12))
        errors.append(np.abs(solution.default_probability([4.0], states).value - exact).max())
    assert fitted_order(times, errors) == pytest.approx(7, abs=0.4)


@pytest.mark.parametrize(("reversion", "volatility", "order"), [(0.0, 0.2, 4), (0.2, 0.002, 3)])
def test_backward_differences_are_of_order_four_unless_the_drift_rules(reversion, volatility, order):
    claim = pc.Claim(discount=0.5 - reversion, flow=lambda s: np.cos(s.time_left) * s.x, maturity=2.0)
    problem = pc.Problem(pc.Diffusion(lambda s: -reversion * s.x, volatility), claims={"annuity": claim})
    exact = (0.5 * np.cos(2) + np.sin(2) - 0.5 * np.exp(-1)) / 1.25
    times = (8, 16, 32)
    found = [float(pc.solve(problem, pc.Numerics(order=2, space=1, time=time), at=1)["annuity"](1)) for time in times]
    assert fitted_order(times, np.abs(np.array(found) - exact)) == pytest.approx(order, abs=0.2)
