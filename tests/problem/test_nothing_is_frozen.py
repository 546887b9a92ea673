"""What a function reads either changes the equations or is refused."""

import warnings

import numpy as np
import pytest

import pdecredit as pc

ASSETS = pc.GeometricBrownian(0.02, 0.25, start=2.0)
BOND = pc.Claim(discount=0.05, maturity=4, at_maturity=1.0)
CONSOL = pc.Claim(discount=0.05, flow=0.05)


def ageing(s):
    return 0.2 + 0.03 * s.time_left


@pytest.mark.parametrize(
    "parts",
    [
        {"lower": pc.SetBy(lambda s: s.x - np.exp(-0.1 * s.time_left), guess=1.0)},
        {"lower": 1.0, "scalars": {"level": pc.Unknown(lambda s: s.level - s.time_left, guess=1.0)}},
        {"lower": 1.0, "kinks": lambda s: [2 + s.time_left]},
        {"lower": pc.Reflecting(1.0, slopes={"consol": lambda s: s.time_left})},
    ],
    ids=["SetBy", "Unknown", "kinks", "slope"],
)
def test_what_holds_at_all_times_may_not_read_the_time_left(parts):
    with pytest.raises(pc.InputError, match=r"time.left"):
        pc.solve(pc.Problem(ASSETS, claims={"bond": BOND, "consol": CONSOL}, **parts))


@pytest.mark.parametrize("claims", [{}, {"bond": BOND}], ids=["no claims", "a bond"])
@pytest.mark.parametrize(
    "motion",
    [
        (pc.GeometricBrownian(0.02, ageing, start=2.0),),
        (pc.GeometricBrownian(0.02, 0.2, jumps=pc.Jumps(ageing, pc.Normal(-0.1, 0.1)), start=2.0),),
        (pc.GeometricBrownian(0.02, [0.2, 0.3], start=2.0), pc.Regimes(["a", "b"], rates={("a", "b"): ageing})),
    ],
    ids=["volatility", "jump rate", "switching rate"],
)
def test_a_default_curve_refuses_a_motion_that_reads_the_time_left(motion, claims):
    with pytest.raises(pc.InputError, match=r"time.left"):
        pc.solve(pc.Problem(*motion, claims=claims, lower=1.0), tol=1e-2).default_probability(2)


def test_a_moving_barrier_is_not_sent_to_a_remedy_that_ignores_time():
    with pytest.raises(pc.InputError, match="a boundary is the same at all times"):
        pc.Problem(ASSETS, claims={"bond": BOND}, lower=lambda s: np.exp(-0.1 * s.time_left))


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
