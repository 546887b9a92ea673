"""A tax shield that is lost below some level (Hilberink and Rogers 2002), where that level is not listed as a kink.

Two grids that straddle such a step can misplace it alike.
"""

import numpy as np
import pytest

import pdecredit as pc

AT = [50.0, 70.0, 100.0]


def firm(shielded, *, growth=0.02, volatility=0.25, jumps=False, lower=None, **more):
    claims = {
        "debt": pc.Claim(discount=0.275, flow=11.2, at_lower=lambda s: 0.5 * s.x),
        "equity": pc.Claim(discount=0.075, flow=lambda s: 0.07 * s.x - 3.2 + 1.12 * shielded(s) + 0.2 * (s.debt - 40)),
    }
    falls = pc.Jumps(0.5, pc.DoubleExponential(0, 0, 1 / 9)) if jumps else None
    assets = pc.GeometricBrownian(growth, volatility, jumps=falls, start=100.0)
    return pc.Problem(assets, claims=claims, lower=lower or pc.ChosenBy("equity"), **more)


def listed(cutoff, **terms):
    return pc.solve(firm(lambda s: s.x >= cutoff, kinks=[cutoff], **terms), tol=1e-8)


def assert_agree(found, exact):
    for read in (lambda solution: solution.lower, lambda solution: solution["equity"](AT)):
        assert (np.abs(read(found).value - read(exact).value) <= 3 * (read(found).error + read(exact).error)).all()


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-7])
@pytest.mark.parametrize("jumps", [False, True])
def test_a_step_at_a_fixed_level_is_found(jumps, tol):
    assert_agree(pc.solve(firm(lambda s: s.x >= 45.7, jumps=jumps), tol=tol), listed(45.7, jumps=jumps))


def test_a_step_is_found_far_from_the_start_if_a_boundary_is_near_it():
    problem = firm(lambda s: s.x >= 45.7).replace(state=pc.GeometricBrownian(0.02, 0.25, start=2000.0))
    assert_agree(pc.solve(problem), listed(45.7))


def test_a_step_that_was_found_moves_in_a_sensitivity():
    def problem(*, cutoff=45.7):
        return firm(lambda s: s.x >= cutoff)

    slope = pc.sensitivity(problem, "cutoff")["lower_boundary_derivative"].item()
    assert slope == pytest.approx(float(listed(45.71).lower - listed(45.69).lower) / 0.02, rel=1e-4)


def test_a_step_in_the_volatility_is_found_for_a_default_curve():
    def curve(**more):
        assets = pc.GeometricBrownian(0.02, lambda s: np.where(s.x < 71.3, 0.35, 0.2), start=100.0)
        return pc.solve(pc.Problem(assets, lower=50.0, **more), tol=1e-7).default_probability([1, 5]).value

    assert curve() == pytest.approx(curve(kinks=[71.3]), abs=2e-7)


@pytest.mark.parametrize(
    ("cutoff", "terms"),
    [(58.1, {"lower": 30.0}), (61.4, {}), (59.2, {"jumps": True}), (77.0, {"lower": 30.0}), (83.0, {"growth": 0.0})],
)
def test_a_step_that_a_claim_places_shows_in_the_error(cutoff, terms):
    exact = listed(cutoff, **terms)
    level = float(exact["debt"](cutoff))
    assert_agree(pc.solve(firm(lambda s: s.debt >= level, **terms), tol=1e-2), exact)


def test_such_a_step_keeps_the_full_order_as_an_unknown():
    exact = listed(61.4)
    level = float(exact["debt"](61.4))
    cutoff = pc.Unknown(lambda s: s.value("debt", at=s.cutoff) - level, guess=55.0)
    found = pc.solve(firm(lambda s: s.x >= s.cutoff, scalars={"cutoff": cutoff}, kinks=lambda s: [s.cutoff]))
    assert float(found.scalar("cutoff")) == pytest.approx(61.4, rel=1e-5)
    assert_agree(found, exact)


def stock(volatility=0.25, **more):
    return pc.GeometricBrownian(0.02, volatility, start=100.0, **more)


def note(**terms):
    return pc.Claim(discount=0.05, **terms)


SHARE = note(flow=lambda s: 0.03 * s.x)  # worth the stock itself
STEPS = {
    "in payments": (
        pc.Problem(stock(), claims={"note": note(maturity=3, payments=dict.fromkeys((1, 2), lambda s: s.x > 106.3))}),
        [106.3],
    ),
    "close together": (
        pc.Problem(stock(), claims={"note": note(flow=lambda s: 1 + 20 * (abs(s.x - 93.1) < 1.5))}, lower=40.0),
        [91.6, 94.6],
    ),
    "where a jump lands": (
        pc.Problem(
            stock(jumps=pc.Jumps(0.5, pc.Normal(-0.4, 0.2))),
            claims={"note": note(at_lower=lambda s: s.x > 35.3)},
            lower=60.0,
        ),
        [35.3],
    ),
    "at maturity, placed by a claim": (
        pc.Problem(stock(), claims={"note": note(maturity=2, at_maturity=lambda s: s.share > 118.4), "share": SHARE}),
        [118.4],
    ),
    "at maturity, placed by an unknown": (
        pc.Problem(
            stock(),
            claims={"note": note(maturity=2, at_maturity=lambda s: s.x > s.strike)},
            scalars={"strike": pc.Unknown(lambda s: s.strike - 81.7, guess=70.0)},
        ),
        [81.7],
    ),
}


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-6])
@pytest.mark.parametrize("kind", STEPS)
def test_a_step_that_is_not_listed_changes_nothing(kind, tol):
    problem, kinks = STEPS[kind]
    found, exact = pc.solve(problem, tol=tol)["note"](AT), pc.solve(problem.replace(kinks=kinks), tol=1e-7)["note"](AT)
    assert (np.abs(found.value - exact.value) <= 3 * (found.error + exact.error)).all()
    assert (found.error <= 5 * tol * max(exact.value.max(), 1.0)).all()


def test_an_unknown_that_reads_no_claim():
    rate = pc.Unknown(lambda s: s.rate**2 - 0.0025, guess=0.04)
    found = pc.solve(pc.Problem(stock(), claims={"note": note(flow=lambda s: s.rate)}, scalars={"rate": rate}))
    assert float(found["note"](100)) == pytest.approx(1.0, rel=1e-6)


def test_in_two_states_a_step_that_a_claim_places_shows_in_the_error():
    risk = pc.Diffusion(lambda s: 0.25 - s.risk, 0.03, start=0.25, name="risk")
    claims = {"note": note(maturity=2, at_maturity=lambda s: s.share > 118.4), "share": SHARE}
    problem = pc.Problem([stock(lambda s: np.hypot(s.risk, 0.05)), risk], claims=claims)
    found, exact = pc.solve(problem, pc.Numerics(space=1))["note"](), pc.solve(problem.replace(kinks=[118.4]), tol=1e-4)
    assert abs(float(found - exact["note"]())) < found.error
    with pytest.raises(pc.SolveError, match=r"was not reached.*'note'"):
        pc.solve(problem, tol=1e-3)


def test_a_function_that_fails_beyond_the_boundaries_is_searched_between_them():
    def tabulated(s):
        if s.x.min() < 50 or s.x.max() > 150:
            raise ValueError("outside the table")
        return s.x > 93.7

    def value(flow, **more):
        problem = pc.Problem(stock(), claims={"note": note(flow=flow)}, lower=50.0, upper=150.0, **more)
        return float(pc.solve(problem)["note"](100))

    assert value(tabulated) == pytest.approx(value(lambda s: s.x > 93.7, kinks=[93.7]), rel=1e-6)
