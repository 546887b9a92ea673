import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_close
from tests.refinancing.firms import (
    AT,
    CYCLE,
    DUE,
    cyclical_firm,
    frozen_market_firm,
    jumping_firm,
    never_liquid_firm,
    own_firm,
    paper_firm,
    paper_solution,
    solved,
)

HORIZONS, PATHS = np.array([0.5, 2.0, 6.0]), 20_000
PHYSICAL = pc.Physical(pc.GeometricBrownian(0.06, 0.3), generator=[[-1.5, 1.5], [0, 0]])


def assert_matches_paths(curve, solution, at, **options):
    paths = pc.simulate(solution, at, horizon=HORIZONS[-1], paths=PATHS, step=0.05, times=[HORIZONS[-1]], **options)
    share = np.array([float(((paths.boundary == "lower") & (paths.stop_time <= h)).mean()) for h in HORIZONS])
    noise = np.sqrt(share * (1 - share) / PATHS)
    assert_close(curve, share, 0.1, doubt=4 * noise)
    return paths


@pytest.mark.slow
@pytest.mark.parametrize(
    ("firm", "at"),
    [(paper_firm(), AT), (frozen_market_firm(), 0.18), (never_liquid_firm(), 0.18), (jumping_firm(), 0.2)],
    ids=["paper", "frozen market", "never liquid", "jumps"],
)
def test_the_curve_is_the_share_of_paths_that_default(firm, at):
    solution = solved(firm, at)
    assert_matches_paths(solution.default_probability(HORIZONS, at), solution, at)


@pytest.mark.slow
def test_the_curve_counts_default_before_maturity():
    at, coupon = 0.1, 0.1
    solution = pc.refinance(
        paper_firm(safe_income=coupon, coupons=[coupon], maturity_range=(8, 10)), DUE, tol=1e-3, at=at
    )
    paths = assert_matches_paths(solution.default_probability(HORIZONS, at), solution, at)
    # All hold the same first bond, so those that default before it matures stop at one level
    levels = paths.state.values[(paths.boundary == "lower").values, -1]
    assert np.isclose(levels, np.median(levels), rtol=1e-9).mean() > 0.5


@pytest.mark.slow
def test_each_regime_has_its_own_curve():
    solution = solved(cyclical_firm(), 0.16)
    curves = solution.default_probability(HORIZONS, 0.16)
    assert curves.axes == ("regime", "horizon")
    for place, regime in enumerate(CYCLE.names):
        assert_matches_paths(curves[place], solution, 0.16, regime=regime)


@pytest.mark.slow
def test_the_physical_curve_follows_the_physical_paths_and_the_other_ignores_them():
    solution = solved(own_firm(physical=PHYSICAL))
    physical, neutral = (solution.default_probability(HORIZONS, AT, measure=measure) for measure in "pq")
    assert_matches_paths(physical, solution, AT, measure="p")
    paper = paper_solution().default_probability(HORIZONS, AT)
    assert_close(neutral, paper.value, 0.01, doubt=paper.error)
    assert neutral.value[-1] > 1.1 * physical.value[-1]


@pytest.mark.slow
def test_equal_regimes_give_the_one_regime_curve():
    paper = paper_solution().default_probability(HORIZONS, AT)
    found = solved(paper_firm(regimes=CYCLE)).default_probability(HORIZONS, AT)
    assert_close(found, paper.value, 0.01, doubt=paper.error)


def test_states_and_horizons_keep_their_shape_and_order():
    solution = paper_solution()
    table = solution.default_probability([3, 0, 1], [0.2, AT])
    assert table.shape == (2, 3) and table.axes == ("at", "horizon")
    assert (table.value[:, 1] == 0).all() and (table.value[:, 0] > table.value[:, 2]).all()
    for horizons, at, part in (([3, 0, 1], AT, table[1]), (1, [0.2, AT], table[:, 2]), (3, 0.2, table[0, 0])):
        found = solution.default_probability(horizons, at)
        assert found.shape == part.shape
        assert_close(found, part.value, 0.05, doubt=part.error)


def test_below_the_threshold_the_firm_defaults_at_once():
    solution = paper_solution()
    below = 0.9 * float(solution.threshold)
    assert_close(solution.default_probability([0, 1, 5], below), np.ones(3), 1e-3)
    paths = pc.simulate(solution, below, horizon=1, paths=10)
    assert (paths.boundary == "lower").all() and (paths.stop_time == 0).all()
    with pytest.raises(pc.InputError, match="not refinanced"):
        pc.compare_with_simulation(solution, below)


def test_at_the_threshold_the_error_admits_either_side():
    solution = paper_solution()
    assert float(solution.default_probability(0, float(solution.threshold)).error) == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"horizons": -1}, "horizon"),
        ({"at": 0}, "at must be a positive number"),
        ({"measure": "real"}, "measure"),
        ({"measure": "p"}, "physical"),
    ],
)
def test_a_bad_question_is_refused(arguments, words):
    with pytest.raises(pc.InputError, match=words):
        paper_solution().default_probability(**{"horizons": 1, "at": AT} | arguments)


def test_a_physical_chain_that_leaves_the_liquid_regime_is_refused():
    solution = solved(own_firm(physical=pc.Physical(generator=[[-1, 1], [0.2, -0.2]])))
    with pytest.raises(pc.InputError, match="leads back to refinancing"):
        solution.default_probability(1, AT, measure="p")
