import math

import numpy as np
import pytest
import xarray as xr

import pdecredit as pc

ASSETS = pc.GeometricBrownian(0.02, lambda s: np.sqrt(s.variance), start=1.0, name="assets")
VARIANCE = pc.Diffusion(
    lambda s: 2 * (0.04 - s.variance), lambda s: 0.2 * np.sqrt(s.variance), positive=True, start=0.04, name="variance"
)
BOND = pc.Claim(discount=0.03, maturity=2.0, at_maturity=1.0, at_lower=lambda s: 0.5 * s.assets)


def firm(first=ASSETS, second=VARIANCE, **changes):
    return pc.TwoStateProblem(first, second, **{"claims": {"bond": BOND}, "lower": 0.6, **changes})


def test_axes_follow_the_arguments_and_times_keep_their_order():
    solution = firm().solve(tol=1e-3)
    whole = solution.default_probability([2, 0, 1, 2], [0.5, 0.6, 1.0], [0.02, 0.06])
    assert (whole.axes, whole.shape) == (("at", "variance", "horizon"), (3, 2, 4))
    assert (whole.value[:2] == 1).all() and not whole.error[:2].any()
    late, now, early, again = whole.value[2].T
    assert (now == 0).all() and (early < late).all() and (late == again).all() and late[0] < late[1]
    assert solution.default_probability([1, 2]).axes == ("horizon",)
    assert solution["bond"]([0.4, 1.0], time_left=0.0).value.tolist() == [0.2, 1.0]


def test_a_saved_solution_loads_with_its_axes(tmp_path):
    solution, path = firm().solve(tol=1e-3), tmp_path / "firm.h5"
    solution.save(path, [0.5, 0.8, 1.2], [0.02, 0.06], [0, 1, 3])
    with xr.open_dataset(path, engine="h5netcdf") as saved:
        assert (
            saved["bond"].dims == saved["default_probability_error"].dims == ("assets", "variance", "time_to_maturity")
        )
        assert saved["bond"].sel(time_to_maturity=3).isnull().all()
        assert float(saved["bond"][1, 1, 1]) == pytest.approx(float(solution["bond"](0.8, 0.06, 1.0)), abs=1e-3)
    assert float(pc.load(path)["lower"]) == 0.6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lower": pc.ChosenBy("bond")}, "use Problem"),
        ({"claims": {"bond": pc.Claim(discount=0.1, maturity=1, put_price=0.9)}}, "use Problem"),
        ({"lower": [0.5, 0.6]}, "lower must be one finite number"),
        ({"upper": 0.5}, "lower must be below upper"),
        ({"correlation": 1.5}, "correlation must be"),
        ({"correlation": lambda s: 30 * s.variance}, "correlation is not between -1 and 1 at assets"),
        ({"second": ASSETS}, "both states are named"),
        ({"second": pc.Diffusion(0, 1, jumps=pc.Jumps(1, pc.Normal(0, 1)), name="v")}, "only the first state may jump"),
        ({"claims": {"bond": pc.Claim(discount=0.1, flow=lambda s: s.x)}}, "only s.assets and s.variance, not s.x"),
        ({"claims": {"bond": pc.Claim(discount=0.1, flow=lambda s: max(s.assets, 1))}}, "whole arrays"),
        ({"claims": {"bond": pc.Claim(discount=0.0, flow=1.0)}}, "discount must be above 0"),
        ({"second": pc.Diffusion(0.0, 0.1, positive=True, start=0.04, name="variance")}, "can cross its limit of 0"),
        ({"second": pc.Diffusion(0.0, 0.1, start=0.04, name="variance")}, "volatility of assets is nan"),
        ({"first": pc.GeometricBrownian(0.02, 0.0, start=1.0, name="assets")}, "must be above 0"),
    ],
)
def test_bad_problems_are_refused_with_the_cause(changes, message):
    with pytest.raises(pc.InputError, match=message):
        firm(**changes).solve(tol=1e-3)["bond"]()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: firm().solve()["bond"](time_left=3.0), "matures after 2"),
        (lambda: firm().solve()["bond"](1.0, -0.1), "variance must be finite and positive"),
        (lambda: firm().solve()["bond"](math.nan), "assets must be finite"),
        (lambda: firm().solve()["bnd"], "did you mean 'bond'"),
        (lambda: firm(lower=None).solve().default_probability(1), "never defaults"),
        (lambda: firm().solve(pc.Numerics(domain=(0.1, 9))), "one state variable"),
        (lambda: firm().solve(1e-4), "write tol="),
    ],
)
def test_bad_requests_are_refused_with_the_cause(call, message):
    with pytest.raises(pc.InputError, match=message):
        call()


def test_a_tolerance_out_of_reach_raises():
    with pytest.raises(pc.SolveError, match="max_nodes"):
        firm().solve(pc.Numerics(tol=1e-10, max_nodes=600)).default_probability(5)
