"""What a function reads either changes the equations or is refused."""

import warnings

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import pdecredit as pc
from tests.honesty import assert_close

ASSETS = pc.GeometricBrownian(0.02, 0.25, start=2.0)
BOND = pc.Claim(discount=0.05, maturity=4, at_maturity=1.0)
CONSOL = pc.Claim(discount=0.05, flow=0.05)


def ageing(s):
    return 0.2 + 0.03 * s.time_left


@pytest.mark.parametrize(
    "parts",
    [
        {"lower": 1.0, "scalars": {"level": pc.Unknown(lambda s: s.level - s.time_left, guess=1.0)}},
        {"lower": 1.0, "kinks": lambda s: [2 + s.time_left]},
        {"lower": pc.Reflecting(1.0, slopes={"consol": lambda s: s.time_left})},
    ],
    ids=["Unknown", "kinks", "slope"],
)
def test_what_holds_at_all_times_may_not_read_the_time_left(parts):
    with pytest.raises(pc.InputError, match=r"time.left"):
        pc.solve(pc.Problem(ASSETS, claims={"bond": BOND, "consol": CONSOL}, **parts))


def accumulated(rate):
    """Over the first two of the bond's four years."""
    return quad(lambda years: rate(0.2 + 0.03 * (4 - years)), 0, 2)[0]


AGEING = {
    "volatility": (
        [pc.GeometricBrownian(lambda s: ageing(s) ** 2 / 2, ageing, start=2.0)],
        1.0,
        2 * ndtr(-np.log(2) / np.sqrt(accumulated(np.square))),
    ),
    "jump rate": (
        [pc.GeometricBrownian(0.0, 0.05, jumps=pc.Jumps(ageing, pc.Normal(-3.0, 0.2)), start=2.0)],
        1.0,
        -np.expm1(-accumulated(float)),
    ),
    "switching rate": (
        [pc.GeometricBrownian(0.0, 0.05, start=2.0), pc.Regimes(["a", "b"], rates={("a", "b"): ageing})],
        [1.0, 50.0],
        [-np.expm1(-accumulated(float)), 1.0],
    ),
}


@pytest.mark.parametrize("what", AGEING)
def test_a_default_curve_follows_a_motion_that_reads_a_bonds_time_left(what):
    motion, barrier, exact = AGEING[what]
    solution = pc.solve(pc.Problem(*motion, claims={"bond": BOND}, lower=barrier), tol=1e-3)
    assert_close(solution.default_probability(2), exact, 2e-2)


@pytest.mark.parametrize("what", AGEING)
def test_with_no_claims_there_is_no_time_left_to_read(what):
    motion, barrier, _ = AGEING[what]
    with pytest.raises(pc.InputError, match=r"time.left"):
        pc.solve(pc.Problem(*motion, lower=barrier)).default_probability(2)


def rising(s):
    return 1.5 * np.exp(-0.1 * s.time_left)


@pytest.mark.parametrize("barrier", [rising, pc.SetBy(lambda s: s.x - rising(s), guess=1.0)], ids=["level", "SetBy"])
def test_a_barrier_moves_with_the_time_left(barrier):
    """Black and Cox (1976), by reflection."""
    distance, drift = np.log(2 / 1.5) + 0.4, 0.02 - 0.25**2 / 2 - 0.1
    mirrored = np.exp(-2 * drift * distance / 0.25**2) * ndtr((4 * drift - distance) / 0.5)
    solution = pc.solve(pc.Problem(ASSETS, claims={"bond": BOND}, lower=barrier), tol=1e-4)
    assert_close(solution["bond"](2.0), np.exp(-0.2) * (ndtr((4 * drift + distance) / 0.5) - mirrored), 1e-3)


@pytest.mark.parametrize(
    ("barrier", "words"),
    [
        (rising, "no one maturity says how much time is left"),
        (lambda s: np.exp(0.1 * s.time), "'consol'"),
        (pc.SetBy(lambda s: s.x - rising(s), guess=1.0), "'consol'"),
    ],
    ids=["time left", "time", "SetBy"],
)
def test_a_perpetual_claim_cannot_stop_at_a_barrier_that_moves(barrier, words):
    with pytest.raises(pc.InputError, match=words):
        pc.solve(pc.Problem(ASSETS, claims={"bond": BOND, "consol": CONSOL}, lower=barrier))


def restructured(growth, volatility):
    claims = {
        "debt": pc.Claim(discount=0.06, flow=0.7, at_lower=lambda s: 6 * s.x, at_upper=lambda s: s.par),
        "equity": pc.Claim(
            discount=0.06, flow=lambda s: 0.6 * (s.x - 1), at_upper=lambda s: s.firm_value * s.x - s.par
        ),
    }
    problem = pc.Problem(pc.GeometricBrownian(growth, volatility), claims=claims, lower=pc.ChosenBy("equity"))
    return pc.restructure(problem, tol=1e-4, issuance_cost=0.02, coupon=0.4, restructuring_ratio=5.0).firm_value


@pytest.mark.parametrize(
    "motion",
    [(lambda s: 0.015 - 0.02 * np.log(s.x), 0.2), (0.015, lambda s: 0.2 + 0.1 / (1 + s.x))],
    ids=["growth", "volatility"],
)
def test_restructuring_warns_that_it_rescales_dynamics_that_read_the_state(motion):
    with pytest.warns(UserWarning, match="scal"):
        restructured(*motion)


def test_constant_dynamics_written_as_functions_scale():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        written = restructured(lambda s: 0.015 + 0 * s.x, lambda s: 0.2)
    assert float(written) == pytest.approx(float(restructured(0.015, 0.2)), rel=1e-4)
