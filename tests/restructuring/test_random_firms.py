"""Over wide ranges of parameters there is a verified answer, an InputError or a SolveError, and nothing else."""

import numpy as np
import pytest

import pdecredit as pc
from tests.restructuring.firms import assert_honest, exact_values


def draw(seed, wide):
    random = np.random.default_rng(seed)
    count, uniform = int(random.integers(1, 4)), random.uniform
    if wide:
        rates, rate = np.exp(uniform(-4, 1.5, (count, count))), uniform(0.005, 0.12, count)
        firm = {"growth": rate - uniform(-0.005, 0.12, count), "volatility": np.exp(uniform(-3, 0, count))}
        firm |= {"recovery": uniform(0, 0.9, count), "issuance_cost": np.exp(uniform(-8, -2.3))}
        firm["corporate_tax"] = uniform(0.2, 0.5)
    else:
        rates, rate = uniform(0, 0.5, (count, count)), uniform(0.04, 0.07, count)
        firm = {"growth": rate - uniform(0.02, 0.07, count), "volatility": uniform(0.15, 0.35, count)}
        firm |= {"recovery": uniform(0.25, 0.5, count), "issuance_cost": uniform(0.005, 0.02)}
    return firm | {"rate": rate, "generator": rates - np.diag(rates.sum(axis=1))}, bool(random.random() < 0.8)


def check(seed, wide):
    parameters, restructuring = draw(seed, wide)
    firm = pc.models.RegimeRestructuring(**parameters, restructuring=restructuring).restructure()
    exact = exact_values(firm, **parameters)
    assert_honest(firm.firm_value, exact.firm_value, 1e-4)
    assert np.abs(exact.equity_slope_at_default).max() < 1e-3 * exact.firm_value.max()
    assert (firm.equity.value > 0).all()
    return firm


def seeds(quick, total):
    return [seed if seed < quick else pytest.param(seed, marks=pytest.mark.slow) for seed in range(total)]


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_an_ordinary_firm_is_always_solved(seed):
    assert check(seed, wide=False).error <= 1e-6


@pytest.mark.parametrize("seed", seeds(4, 80))
def test_an_extreme_firm_is_solved_or_refused(seed):
    try:
        curve = check(seed, wide=True).default_probability([1, 10])
    except (pc.InputError, pc.SolveError) as error:
        assert len(str(error)) > 30
    else:
        assert ((curve.value >= 0) & (curve.value <= 1)).all()
