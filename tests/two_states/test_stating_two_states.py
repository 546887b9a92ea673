"""What a `Problem` in two states gives, and what it refuses."""

import tracemalloc

import numpy as np
import pytest

import pdecredit as pc

CASH = pc.GeometricBrownian(0.0, lambda s: np.sqrt(0.0225 + s.variance), start=1.0, name="cash")
VARIANCE = pc.Diffusion(
    lambda s: 2 * (0.04 - s.variance), lambda s: 0.2 * np.sqrt(s.variance), positive=True, start=0.04, name="variance"
)
EQUITY = pc.Claim(discount=0.05, flow=lambda s: s.cash - 0.6)
DEBT = pc.Claim(discount=0.05, flow=0.6, at_lower=lambda s: 8 * s.cash)
CYCLE = pc.Regimes(["boom", "bust"], generator=[[-0.2, 0.2], [0.5, -0.5]])


def firm(states=(CASH, VARIANCE), regimes=None, **changes):
    terms = {"claims": {"equity": EQUITY, "debt": DEBT}, "lower": pc.ChosenBy("equity"), "correlation": -0.4}
    return pc.Problem(states, regimes, **terms | changes)


def agree(one, other):
    assert (np.abs(one.value - other.value) <= 3 * (one.error + other.error)).all()


@pytest.fixture(scope="module")
def solution():
    riskier = pc.GeometricBrownian(0.03, CASH.volatility, name="cash")
    return pc.solve(firm(physical=pc.Physical(riskier)), tol=1e-4)


def test_axes_are_regime_first_second_and_time():
    note = pc.Claim(discount=0.05, maturity=2, at_maturity=1)
    found = pc.solve(firm(regimes=CYCLE, claims={"note": note}, lower=lambda s: 0.5 + s.variance), tol=1e-3)
    whole = found["note"](cash=[0.52, 1.0, 1.1], variance=[0.03, 0.05], time_left=[1, 2])
    assert (whole.axes, whole.shape) == (("regime", "at", "variance", "horizon"), (2, 3, 2, 2))
    assert (whole.value[:, 0] == 0).all()
    assert found.boundary("lower", variance=[0.03, 0.05]).value.tolist() == [[0.53, 0.55]] * 2
    assert found["note"](variance=[0.03, 0.05], regime="bust").axes == ("variance",)


def test_slopes_on_the_boundary_are_those_from_inside(solution):
    boundary = float(solution.lower)
    assert abs(float(solution["equity"].slope(boundary))) < 1e-2
    assert float(solution["debt"].slope(boundary)) == pytest.approx(
        float(solution["debt"].slope(boundary * 1.001)), 0.01
    )
    assert float(solution["debt"].slope(0.9 * boundary)) == pytest.approx(8)
    assert float(solution["debt"].slope(0.9 * boundary, along="variance")) == 0


@pytest.mark.parametrize("measure", ["q", "p"])
def test_default_curves_agree_with_paths(solution, measure):
    at = {"cash": 0.5, "variance": 0.06}
    curve = solution.default_probability([1, 3], at, measure=measure).value
    paths = pc.simulate(solution, at, horizon=3, paths=20_000, step=0.05, measure=measure, times=[3])
    shares = (paths["stop_time"].values[:, None] <= [1, 3]).mean(axis=0)
    assert (np.abs(shares - curve) < 4 * np.sqrt(curve * (1 - curve) / 20_000)).all()
    assert paths["second_state"].shape == paths["state"].shape


def test_claims_agree_with_paths_through_switches_and_jumps():
    jumps = pc.Jumps(0.2, pc.DoubleExponential(0.2, 0.1, 0.25))
    cash = pc.GeometricBrownian([0.02, -0.02], CASH.volatility, jumps=jumps, start=0.7, name="cash")
    found = pc.solve(firm([cash, VARIANCE], CYCLE, lower=lambda s: 0.3 + s.variance), tol=1e-3)
    assert np.abs(pc.compare_with_simulation(found, horizon=5, step=0.05, paths=8000, regime="bust")["score"]).max() < 4


def test_bonds_on_the_process_match_a_claim(solution):
    price = solution.bond_price(5, {"variance": [0.03, 0.05]}, rate=0.05, recovery=0.4, coupon=0.06)
    bond = pc.Claim(discount=0.05, flow=0.06, maturity=5, at_maturity=1, at_lower=0.4)
    agree(price, pc.solve(firm(claims={"equity": EQUITY, "bond": bond}), tol=1e-4)["bond"](variance=[0.03, 0.05]))
    assert solution.par_spread([1, 5], {"variance": [0.03, 0.05]}, rate=0.05, recovery=0.4).shape == (2, 2)


def test_a_covenant_binds_everywhere_or_nowhere(solution):
    agree(pc.solve(firm(lower=pc.ChosenBy("equity", covenant=0.05)), tol=1e-4).lower, solution.lower)
    bound, fixed = (pc.solve(firm(lower=lower), tol=1e-4) for lower in (pc.ChosenBy("equity", covenant=0.5), 0.5))
    assert float(bound.lower) == pytest.approx(0.5)
    agree(bound["debt"](), fixed["debt"]())


def test_a_covenant_that_binds_only_at_a_high_variance_lowers_the_order(solution):
    covenant = float(solution.boundary("lower", variance=0.05))
    found = pc.solve(firm(lower=pc.ChosenBy("equity", covenant=covenant)), tol=3e-3, at={"variance": [0.02, 0.08]})
    free, bound = found.boundary("lower", variance=[0.02, 0.08]).value
    assert found.order <= 2 and free > 1.02 * covenant and bound == pytest.approx(covenant, rel=0.01)


def test_the_monotone_scheme_agrees(solution):
    rough = pc.solve(firm(), pc.Numerics(scheme="monotone", tol=5e-2))
    agree(rough.lower, solution.lower)
    agree(rough["debt"](), solution["debt"]())


def test_a_sensitivity_to_a_scalar():
    claim = pc.Claim(discount=0.05, flow=lambda s: s.coupon * (1 + s.variance))
    found = pc.solve(firm(claims={"note": claim}, lower=0.5, scalars={"coupon": 2.0}), tol=1e-4)
    agree(found["note"].sensitivity(to="coupon"), found["note"]() / 2)


def test_an_infinite_value_is_refused():
    soaring = pc.GeometricBrownian(0.08, CASH.volatility, start=1.0, name="cash")
    with pytest.raises(pc.SolveError, match="'equity' is infinite"):
        pc.solve(firm([soaring, VARIANCE], lower=0.3), tol=1e-3)


def test_a_request_too_large_for_memory_is_refused_before_it_is_built():
    tracemalloc.start()
    with pytest.raises(pc.SolveError, match="too large a matrix"):
        pc.solve(firm(lower=0.3), pc.Numerics(space=10, max_nodes=200_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


NOTE = {"discount": 0.05, "maturity": 1, "at_maturity": 1}
NO_START = pc.Diffusion(VARIANCE.drift, VARIANCE.volatility, positive=True, name="variance")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: firm([CASH, VARIANCE, VARIANCE]), "one state or two"),
        (lambda: firm([CASH, CASH]), "both states are named"),
        (lambda: firm([CASH, pc.Diffusion(0, 1, name="time_left")]), "'time_left' is taken"),
        (lambda: firm([CASH, pc.Diffusion(0, 1, name="debt")]), "'debt' is taken"),
        (lambda: firm([CASH]), "correlation is between two states"),
        (lambda: firm(correlation=-1.2), "between -1 and 1"),
        (lambda: firm(lower=pc.Impulse("equity", fixed_cost=0.1)), "takes one state variable only"),
        (lambda: pc.solve(firm([CASH, NO_START])), "give variance a start"),
        (lambda: pc.solve(firm(), at={"varience": 0.1}), "did you mean 'variance'"),
        (lambda: pc.solve(firm(), pc.Numerics(domain=(0.1, 9))), "domain takes one state"),
        (lambda: pc.solve(firm(lower=lambda s: 0.1 - s.variance)), "outside the range of cash"),
        (lambda: pc.solve(firm(claims={"equity": pc.Claim(**NOTE)})), "moves with time, which takes one state"),
        (
            lambda: pc.solve(firm(claims={"equity": pc.Claim(discount=0.1, flow=lambda s: s.value("equity", at=1))})),
            "reads a claim at other states",
        ),
        (lambda: pc.solve(firm(claims={}, lower=0.5)).expected_default_time(), "takes one state variable"),
        (lambda: pc.solve(firm(claims={}, lower=0.5)).boundary("lower", cash=1), "unknown second state"),
        (lambda: pc.cross_section(pc.solve(firm(claims={}, lower=0.5)), restart_at=1), "takes one state variable"),
    ],
)
def test_what_two_states_cannot_do_is_refused_by_name(call, message):
    with pytest.raises(pc.InputError, match=message):
        call()
