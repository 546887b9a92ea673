"""Over wide ranges of parameters a model gives a sound answer or a clear refusal, and its estimates are honest."""

import numpy as np
import pytest

import pdecredit as pc


def draw(model, seed):
    random = np.random.default_rng(seed)

    def spread(low, high, chance_of_zero=0.0):
        return float(np.exp(random.uniform(np.log(low), np.log(high)))) * (random.random() >= chance_of_zero)

    given = {"rate": random.uniform(-0.02, 0.12), "payout": random.uniform(0, 0.13), "default_ratio": spread(0.5, 1.2)}
    debt = {
        "mean_reversion": spread(0.02, 1.5, 0.2),
        "target": random.uniform(-3, 0.2),
        "debt_volatility": spread(0.02, 0.8, 0.3),
        "debt_correlation": random.uniform(-0.6, 0.6),
    }
    if model == "black-cox":
        given |= {"volatility": spread(0.03, 1.2), "debt_growth": random.uniform(-0.1, 0.15)}
    elif model == "stochastic-debt":
        given |= debt | {"volatility": spread(0.03, 1.2), "debt_jump_rate": spread(0.01, 3, 0.5)}
        given |= {"debt_jump_mean": random.uniform(-0.5, 0.8), "debt_jump_volatility": spread(0.01, 0.5, 0.15)}
    else:
        given |= debt | {"variance": spread(0.002, 0.4, 0.1), "long_run_variance": spread(0.005, 0.2)}
        given |= {"variance_reversion": spread(0.3, 10), "variance_volatility": spread(0.02, 0.8, 0.1)}
        given |= {"variance_correlation": random.uniform(-0.8, 0.4), "jump_rate": spread(0.002, 0.5, 0.2)}
        given |= {"jump_mean": random.uniform(-0.9, 0.3), "jump_volatility": spread(0.01, 0.4, 0.15)}
    report = {"at": [spread(0.03, 0.5), spread(0.5, 1.5)], "horizons": sorted(spread(0.1, 40) for _ in range(3))}
    return {"model": model, "parameters": given, "report": report}


def solved(spec, tol):
    try:
        return pc.run(spec | {"numerics": {"tol": tol}})
    except (pc.InputError, pc.SolveError):
        return None


def is_sound(spec, tol):
    """Whether there was an answer; a wrong one fails."""
    if (result := solved(spec, tol)) is None:
        return False
    alive = np.array(spec["report"]["at"]) * spec["parameters"]["default_ratio"] < 1
    for name, found in result.values.items():
        if name.startswith("default_probability"):
            assert ((found.value >= 0) & (found.value <= 1)).all() and (np.diff(found.value) >= 0).all(), spec
            assert (found.value[~alive] == 1).all(), spec
    assert np.isfinite(result["credit_spread"].value).all(), spec
    assert (result["cds_premium"].value[alive] >= 0).all(), spec
    if (tighter := solved(spec, tol / 30)) is not None:
        for name, found in result.values.items():
            gap = np.nan_to_num(np.abs(found.value - tighter[name].value))
            assert (gap <= 3 * np.nan_to_num(found.error + tighter[name].error)).all(), (name, spec)
    return True


@pytest.mark.parametrize(
    ("model", "tol", "seeds"),
    [
        ("black-cox", 1e-6, range(12)),
        ("stochastic-debt", 1e-5, range(8)),
        ("svj", 1e-3, range(3)),
        pytest.param("black-cox", 1e-7, range(100, 200), marks=pytest.mark.slow),
        pytest.param("stochastic-debt", 1e-6, range(100, 160), marks=pytest.mark.slow),
        pytest.param("svj", 1e-4, range(100, 120), marks=pytest.mark.slow),
    ],
)
def test_random_borrowers(model, tol, seeds):
    assert np.mean([is_sound(draw(model, seed), tol) for seed in seeds]) >= 0.85
