"""Every failure names its cause: the claim, the regime, the state and a remedy where they apply."""

import numpy as np
import pytest

import pdecredit as pc

CASH = pc.GeometricBrownian(0.02, 0.2)
CYCLE = pc.Regimes(["boom", "bust"], generator=[[-0.2, 0.2], [0.5, -0.5]])


def solve(flow, state=CASH, discount=0.06, **options):
    return pc.solve(pc.Problem(state, CYCLE, claims={"equity": pc.Claim(discount=discount, flow=flow)}, **options))


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        (lambda s: np.log(s.x - [0.0, 0.5]), "flow of 'equity' is nan at x = .* in regime 'bust'.*np.where"),
        (lambda s: s.x[:, 0], "flow of 'equity' has shape"),
        (lambda s: s.x * np.ones(3), "flow of 'equity' has shape"),
        (lambda s: max(s.x, 1), "flow of 'equity' failed.*np.maximum"),
        (lambda s: s.equty, "flow of 'equity': unknown claim.* 'equty'; did you mean 'equity'"),
        (lambda s: s.value("equity", regime="boon"), "unknown regime 'boon'; did you mean 'boom'"),
        (lambda s: s.time_left, "'equity' has no maturity"),
        (lambda s: s.x + 0.01 * s.equity[0], "mixes the rows.*s.value"),
        (lambda x: x - 0.5, "s.x"),
        (lambda s: None, "flow of 'equity' is nan"),
        ([1, 2, 3], "flow of 'equity' has 3 entries"),
    ],
)
def test_a_bad_flow(flow, words):
    with pytest.raises(pc.InputError, match=words):
        solve(flow)


def test_a_nan_where_the_firm_has_stopped_does_not_matter():
    assert float(solve(lambda s: np.sqrt(s.x - 0.5), lower=1.0)["equity"](2.0)[0]) > 0


def test_an_infinite_value():
    with pytest.raises(pc.InputError, match=r"value of 'equity' is infinite.*boom, bust.*growth"):
        solve(lambda s: s.x, discount=0.01)
    with pytest.raises(pc.InputError, match="growth outruns"):
        pc.perpetuity(CASH, CYCLE, discount=0.02)


@pytest.mark.parametrize("power", [2.5, -3.0])
def test_a_flow_that_grows_too_fast_for_a_finite_value_is_refused(power):
    with pytest.raises((pc.SolveError, pc.InputError), match="finite"):
        solve(lambda s: s.x**power)


def test_an_iteration_that_cycles():
    with pytest.raises(pc.SolveError, match=r"'equity' cycles.*x = .* in regime"):
        solve(lambda s: np.where(s.equity > 1, 0.0, 1.0))


def test_smooth_pasting_that_is_not_optimal_is_refused():
    with pytest.raises(pc.SolveError, match=r"'equity' would rather stop.*stop=ChosenBy"):
        solve(lambda s: 1 - 4 * np.exp(-20 * np.log(s.x / 10) ** 2) - 0.1 / s.x**0.5, lower=pc.ChosenBy("equity"))


def test_an_unknown_with_no_solution():
    with pytest.raises(pc.SolveError, match="unknown 'coupon'"):
        solve(
            lambda s: s.coupon**2,
            scalars={"coupon": pc.Unknown(lambda s: s.value("equity", at=1, regime=0) + 1, guess=1)},
        )


def test_a_tolerance_out_of_reach():
    claims = {
        "firm": pc.Claim(discount=0.06, flow=lambda s: s.x),
        "digital": pc.Claim(discount=0.06, flow=lambda s: s.firm > 31),
    }
    problem = pc.Problem(CASH, claims=claims)
    with pytest.raises(pc.SolveError, match=r"tol = 1e-09 was not reached.*'digital'.*kinks"):
        pc.solve(problem, pc.Numerics(tol=1e-9, max_nodes=3000))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve(1.0, lower=pc.ChosenBy("equty")), "did you mean 'equity'"),
        (lambda: solve(1.0, lower="equity"), "ChosenBy"),
        (lambda: solve(1.0).lower["bust"], "position"),
        (lambda: pc.run(solve(1.0).problem), "nothing to report"),
        (lambda: pc.Problem(CASH, claims={"a": pc.Claim(discount=1, at_lower=1)}, stop=pc.ChosenBy("a")), "at_stop"),
        (lambda: solve(1.0, lower=2.0, upper=1.0), "out of order"),
        (lambda: solve(1.0, lower=-1.0), "always positive"),
        (lambda: solve(1.0, state=pc.GeometricBrownian(0.0, -0.2)), "volatility must not be negative"),
        (lambda: solve(1.0, state=pc.Diffusion(0.0, 0.2, limits=(0, 1))), "can leave its limits"),
        (lambda: solve(1.0)["equity"](-1.0), "positive"),
        (lambda: solve(1.0)["equity"](np.nan), "finite"),
        (lambda: solve(1.0)["equity"](1.0, 2.0), "no maturity"),
        (lambda: solve(1.0).default_probability(1, 1.0), "never defaults"),
        (lambda: solve(1.0, lower=0.5).default_probability(-1, 1.0), "horizons"),
        (lambda: solve(1.0, lower=0.5).default_probability(1e9, 1.0), "horizons"),
        (lambda: solve(1.0, lower=0.5).default_probability(1), "at="),
        (lambda: solve(1.0, lower=0.5).default_probability(1, 1.0, measure="p"), "physical"),
        (lambda: solve(1.0, lower=0.5).par_spread(0, 1.0, rate=0.05, recovery=0.4), "above 0"),
        (lambda: solve(1.0, lower=0.5).par_spread(1, 1.0, rate=0.05, recovery=40), "recovery"),
        (lambda: pc.Regimes(generator=[[-1, 1], [1, 1]]), "row 2 sums to 2"),
        (lambda: pc.Regimes(generator=np.zeros((201, 201))), "limit"),
        (lambda: pc.Numerics(tol=1e-20), "tol"),
        (lambda: pc.Numerics(order=3), "order"),
        (lambda: pc.Numerics(max_nodes=10**9), "max_nodes"),
        (lambda: pc.Control("equity"), "among"),
        (lambda: pc.Claim(discount=0.05, call_price=1.0), "needs a maturity"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(pc.InputError, match=words):
        call()
