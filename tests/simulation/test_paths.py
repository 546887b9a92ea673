import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import pdecredit as pc
from pdecredit import closed_form


def assert_share(outcomes, expected):
    error = np.sqrt(expected * (1 - expected) / outcomes.shape[0])
    assert (np.abs(np.mean(np.asarray(outcomes), axis=0) - expected) < 4 * error).all()


@pytest.fixture
def barrier():
    physical = pc.Physical(pc.GeometricBrownian(0.1, 0.3))
    return pc.solve(pc.Problem(pc.GeometricBrownian(0.02, 0.3, start=1.0), lower=0.7, physical=physical))


def passage(growth, horizons):
    return closed_form.brownian_passage_probability(
        distance=-np.log(0.7), horizons=horizons, drift=growth - 0.3**2 / 2, volatility=0.3
    ).ravel()


@pytest.mark.parametrize(("measure", "growth"), [("q", 0.02), ("p", 0.1)])
def test_stopping_times_are_exact_even_within_one_long_step(barrier, measure, growth):
    paths = pc.simulate(barrier, horizon=2, step=2, paths=50_000, measure=measure)
    horizons = np.array([0.25, 0.7, 2.0])
    assert_share(paths["stop_time"].values[:, None] <= horizons, passage(growth, horizons))


def test_the_bridge_removes_the_bias_of_discrete_monitoring(barrier):
    exact = passage(0.02, [2.0]).item()
    bridged, discrete = (
        pc.simulate(barrier, horizon=2, step=0.25, paths=20_000, bridge=bridge)["boundary"] == "lower"
        for bridge in (True, False)
    )
    assert_share(bridged, exact)
    assert discrete.mean() < exact - 20 * np.sqrt(exact * (1 - exact) / 20_000)


def test_a_stopped_path_stays_on_the_boundary(barrier):
    paths = pc.simulate(barrier, horizon=2, paths=200)
    stopped = (paths["time"] >= paths["stop_time"]).T.values
    assert paths["state"].dims == ("path", "time")
    assert stopped.any()
    np.testing.assert_allclose(paths["state"].values[stopped], 0.7)
    assert (paths["state"].values[~stopped] > 0.7).all()
    assert ((paths["boundary"] == "none") == np.isinf(paths["stop_time"])).all()


def test_a_start_past_the_boundary_stops_at_once(barrier):
    paths = pc.simulate(barrier, 0.5, horizon=1, paths=3)
    assert (paths["stop_time"] == 0).all()
    np.testing.assert_allclose(paths["state"], 0.5)


def test_the_seed_fixes_the_paths_and_batches_differ(barrier):
    first, again, other = (pc.simulate(barrier, horizon=0.01, paths=40_000, seed=seed) for seed in (1, 1, 2))
    assert first.identical(again)
    assert not first["state"].equals(other["state"])
    assert len(np.unique(first["state"][:, -1])) == 40_000


def test_regimes_follow_the_generator_of_each_measure():
    rates = {"q": np.array([[-3, 2, 1], [0.5, -0.5, 0], [1, 4, -5]]), "p": np.ones((3, 3)) - 3 * np.eye(3)}
    regimes = pc.Regimes("abc", generator=rates["q"])
    solution = pc.solve(pc.Problem(pc.Diffusion(0, 1), regimes, physical=pc.Physical(generator=rates["p"])))
    for measure, generator in rates.items():
        paths = pc.simulate(solution, 0.0, horizon=0.6, step=0.6, paths=20_000, regime="c", measure=measure)
        assert_share(paths["regime"].values[:, -1:] == np.arange(3), expm(0.6 * generator)[2])


def test_a_switch_can_default_below_the_boundary():
    regimes = pc.Regimes(generator=[[-1, 1], [0, 0]])
    solution = pc.solve(pc.Problem(pc.GeometricBrownian(0.0, 0.2, start=1.0), regimes, lower=[0.4, 0.9]))
    paths = pc.simulate(solution, horizon=2, step=0.5, paths=20_000, times=[2])
    assert_share(paths["boundary"] == "lower", solution.default_probability(2).value[0])
    assert (paths["state"].values[paths["regime"].values == 1] < 0.85).mean() > 0.1


def test_a_jump_overshoots_by_an_exponential_amount():
    jumps = pc.Jumps(1.0, pc.DoubleExponential(0.0, 0.1, 0.3))
    solution = pc.solve(pc.Problem(pc.GeometricBrownian(0.0, 0.0, jumps=jumps, start=1.0), lower=0.6))
    paths = pc.simulate(solution, horizon=5, step=1, paths=5000, times=5)
    overshoot = np.log(0.6 / paths["state"][paths["boundary"] == "lower"].values.ravel())
    assert len(overshoot) > 4000
    assert stats.kstest(overshoot, stats.expon(scale=0.3).cdf).pvalue > 1e-3


def test_reflection_is_exact_in_one_long_step():
    solution = pc.solve(pc.Problem(pc.Diffusion(0.0, 1.0), lower=pc.Reflecting(0.0)))
    ends = pc.simulate(solution, 0.3, horizon=1, step=1, paths=20_000)["state"][:, -1]
    assert stats.kstest(ends, stats.foldnorm(0.3).cdf).pvalue > 1e-3


def test_a_square_root_process_has_its_exact_distribution():
    state = pc.Diffusion(lambda s: 1.0 - s.x, lambda s: 0.5 * np.sqrt(s.x), positive=True)
    ends = pc.simulate(pc.solve(pc.Problem(state)), 0.2, horizon=1, step=0.01, paths=5000, times=[1])["state"][:, 0]
    scale = 0.25 * (1 - np.exp(-1)) / 4
    assert stats.kstest(ends, stats.ncx2(16, 0.2 * np.exp(-1) / scale, scale=scale).cdf).pvalue > 1e-3


def test_paths_follow_a_drift_far_beyond_the_first_table():
    state = pc.Diffusion(lambda s: s.x, 0.0)
    paths = pc.simulate(pc.solve(pc.Problem(state)), 1.0, horizon=6, step=0.01, paths=1, times=[3, 6])
    np.testing.assert_allclose(paths["state"][0], np.exp([3, 6]), rtol=2e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1}, "horizon must be"),
        ({"step": float("nan")}, "step must be"),
        ({"step": 1e-9}, "needs over"),
        ({"paths": 2.5}, "paths must be a whole number"),
        ({"paths": 10_000_000}, r"times=\[...\]"),
        ({"seed": -1}, "seed must be"),
        ({"times": [0.5, 3]}, "times must lie between"),
        ({"at": [1, 2]}, "one state"),
        ({"at": -1}, "positive"),
        ({"measure": "physical"}, "unknown measure"),
        ({"regime": "boom"}, "unknown regime"),
    ],
)
def test_bad_input_is_named(barrier, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.simulate(barrier, **{"horizon": 1} | options)


def test_what_cannot_be_simulated_is_refused():
    corridor = pc.Problem(pc.Diffusion(0.0, 1.0, start=0.05), lower=0.0, upper=0.1)
    with pytest.raises(pc.InputError, match="Solution that solve returns"):
        pc.simulate(corridor, horizon=1)
    with pytest.raises(pc.InputError, match="from one boundary to the other"):
        pc.simulate(pc.solve(corridor), horizon=1)
    with pytest.raises(pc.InputError, match="physical measure is not defined"):
        pc.simulate(pc.solve(corridor), horizon=1, measure="p")
    with pytest.raises(pc.InputError, match="volatility is not finite at x = -"):
        pc.simulate(pc.solve(pc.Problem(pc.Diffusion(-1.0, lambda s: np.sqrt(s.x)))), 0.1, horizon=1)
