"""Over wide ranges of parameters a model gives a sound answer, and its estimates are honest."""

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
    return pc.run(spec | {"numerics": {"tol": tol}})


def borrowers(model, tol, seeds, marks=()):
    return [pytest.param(model, tol, seed, marks=marks) for seed in seeds]


@pytest.mark.parametrize(
    ("model", "tol", "seed"),
    [
        *borrowers("black-cox", 1e-6, range(12)),
        *borrowers("stochastic-debt", 1e-5, range(8)),
        *borrowers("svj", 1e-3, range(3)),
        *borrowers("black-cox", 1e-7, range(100, 200), pytest.mark.slow),
        *borrowers("stochastic-debt", 1e-6, range(100, 160), pytest.mark.slow),
        *borrowers("svj", 1e-4, range(100, 120), pytest.mark.slow),
    ],
)
def test_random_borrowers(model, tol, seed):
    spec = draw(model, seed)
    result = solved(spec, tol)
    alive = np.array(spec["report"]["at"]) * spec["parameters"]["default_ratio"] < 1
    for name, found in result.values.items():
        if name.startswith("default_probability"):
            assert ((found.value >= 0) & (found.value <= 1)).all() and (np.diff(found.value) >= 0).all(), spec
            assert (found.value[~alive] == 1).all(), spec
    assert np.isfinite(result["credit_spread"].value).all(), spec
    assert (result["cds_premium"].value[alive] >= 0).all(), spec
    tighter = solved(spec, tol / 30)
    for name, found in result.values.items():
        gap = np.nan_to_num(np.abs(found.value - tighter[name].value))
        assert (gap <= 3 * np.nan_to_num(found.error + tighter[name].error)).all(), (name, spec)
