"""Over wide ranges, a model gives an answer within its estimate, except for the listed firms, which it refuses."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pdecredit as pc
from pdecredit import closed_form
from tests.economies import log_uniform
from tests.models.running import assert_matches, assert_within_estimate, run

# By seed, words of the refusal. Eq. 12 is no equilibrium for these firms: the closed form leaves equity negative above
# it. A seed draws the same market in both tests of the model.
HE_XIONG_REFUSED = {0: "'equity' would rather stop than continue"}

CHEN_XU_YANG_REFUSED = {
    # No thresholds are an equilibrium: at the smooth-pasting roots that the closed form finds, equity goes negative.
    **dict.fromkeys([1, 3, 20], "'equity' would rather stop than continue"),
    # No par coupon exists: in the closed form the firm is in default even with no coupon, and debt recovers 41% of par.
    14: "no coupon_rate was found",
    # As for the first three, at each of 13 coupon rates from 0 to 1.
    24: "no coupon_rate was found",
}


def seeds(quick, total):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, total))]


def asset_firm(random):
    unit = log_uniform(random, 0.01, 1e7)
    firm = {"asset_value": unit, "rate": log_uniform(random, 0.005, 0.15), "payout": random.choice([0, 0.02, 0.08])}
    return firm | {"volatility": log_uniform(random, 0.05, 0.8)}, unit


def levered_firm(random):
    firm, unit = asset_firm(random)
    return firm | {"tax": random.uniform(0.05, 0.4), "recovery": random.uniform(0, 0.8)}, unit


def illiquid_firm(random):
    firm, unit = levered_firm(random)
    market = {"trading_cost": random.uniform(0, 0.02), "shock_intensity": random.uniform(0, 4)}
    return firm | market | {"maturity": log_uniform(random, 1 / 12, 30)}, unit


def random_report(random, unit):
    return {"at": unit * log_uniform(random, 0.2, 10, 3), "horizons": log_uniform(random, 0.05, 50, 2)}


@pytest.mark.parametrize("seed", seeds(8, 60))
def test_merton(seed):
    random = np.random.default_rng(seed)
    firm, unit = asset_firm(random)
    firm |= {"principal": unit * log_uniform(random, 0.05, 3), "maturity": log_uniform(random, 0.02, 50)}
    at = random_report(random, unit)["at"]
    assert_matches(run("merton", at=at, **firm), closed_form.merton_values(**firm, at=at), firm["principal"])


@pytest.mark.parametrize("seed", seeds(8, 60))
def test_leland(seed):
    random = np.random.default_rng(seed)
    firm, unit = levered_firm(random)
    firm["coupon"] = "optimal" if seed % 8 == 7 else unit * firm["rate"] * log_uniform(random, 0.05, 2)
    report = random_report(random, unit)
    assert_matches(run("leland", **firm, **report), closed_form.leland_values(**firm, **report), unit)


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_he_xiong(seed):
    random = np.random.default_rng(seed)
    firm, unit = illiquid_firm(random)
    firm["principal"] = unit * random.uniform(0.1, 0.9)
    firm["coupon"] = firm["principal"] * (firm["rate"] + random.uniform(0, 0.06))
    report = random_report(random, unit)
    if seed in HE_XIONG_REFUSED:
        assert_he_xiong_refused(HE_XIONG_REFUSED[seed], **firm, **report)
    else:
        exact = closed_form.he_xiong_values(**firm, **report)
        assert_matches(run("he-xiong", **firm, **report), exact, unit / min(firm["maturity"], 1))


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_he_xiong_calibration_recovers_known_terms(seed):
    random = np.random.default_rng(seed)
    firm, principal = illiquid_firm(random)
    del firm["asset_value"]
    required = firm["rate"] + firm["trading_cost"] * firm["shock_intensity"]
    terms = {"coupon": principal * (required + log_uniform(random, 3e-4, 0.03)), "principal": principal}

    def exact(assets):
        return closed_form.he_xiong_values(**firm, **terms, at=assets)

    if seed in HE_XIONG_REFUSED:
        assert_he_xiong_refused(HE_XIONG_REFUSED[seed], **firm, **terms, asset_value=principal)
        return
    boundary = exact(principal).default_boundary
    assets = principal * brentq(lambda size: exact(size * principal).debt[0] - principal, boundary / principal, 1e9)
    target = {"coupon": "target", "target_spread": exact(assets).yield_spread[0]}
    result = run("he-xiong", **firm, **target, asset_value=assets, principal="par")
    for name, value in terms.items():
        assert_within_estimate(result[name], value, 1e-10 * value, name)


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_chen_xu_yang(seed):
    random = np.random.default_rng(seed)
    lumpy, unit = seed % 2, log_uniform(random, 0.01, 1e7)
    rate = random.uniform(0.01, 0.08, 2)
    firm = {
        "cash_flow": unit,
        "principal": unit * log_uniform(random, 1, 20),
        "coupon_rate": "par" if seed % 5 == 4 else random.uniform(0, 0.12),
        "maturity": 1 + log_uniform(random, 0.1, 12) if lumpy else log_uniform(random, 0.1, 12, 2),
        "switch_rate": log_uniform(random, 0.02, 5, 2),
        "jump_risk_premium": log_uniform(random, 0.5, 4),
        "rate": rate,
        "growth": rate - random.uniform(0, 0.06, 2),
        "systematic_volatility": random.uniform(0.02, 0.25, 2),
        "idiosyncratic_volatility": log_uniform(random, 0.05, 0.7, 2),
        "recovery": random.uniform(0, 0.75, 2),
        "tax": random.uniform(0, 0.25),
    } | ({"buyback": str(random.choice(["market", "face", "printed"]))} if lumpy else {})
    model, settings = "chen-xu-yang" + "-lumpy" * lumpy, firm | random_report(random, unit)
    if seed in CHEN_XU_YANG_REFUSED:
        assert_refused(model, CHEN_XU_YANG_REFUSED[seed], **settings)
    else:
        assert_sound(model, **settings)


def assert_refused(model, words, **settings):
    with pytest.raises(pc.SolveError, match=words):
        run(model, tol=1e-5, **settings)


def assert_he_xiong_refused(words, **settings):
    with pytest.raises(RuntimeError, match="equity is negative above the smooth-pasting boundary"):
        closed_form.he_xiong_values(**settings)
    assert_refused("he-xiong", words, **settings)


def assert_sound(model, **settings):
    """Only a defaulted firm has undefined values, and a tighter solve stays within the estimates."""
    result, tighter = (run(model, tol=tol, **settings) for tol in (1e-5, 1e-7))
    alive = result["equity"].value > 0
    assert (result["equity"].value >= 0).all() and (result["debt"].value >= 0).all()
    for name in result.values.keys() - {"issue_maturity"}:
        found, better = result[name], tighter[name]
        defined = alive if name in ("sharpe_ratio", "credit_spread") else ...
        assert_within_estimate(found[defined], better.value[defined], 3 * better.error[defined] + 1e-13, name)
