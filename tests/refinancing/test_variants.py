"""Changes to the paper's firm, against simulation and against the cases in which they change nothing."""

import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_close
from tests.refinancing.firms import (
    AT,
    CYCLE,
    DUE,
    RATE,
    SWITCH_RATE,
    TOL,
    cyclical_firm,
    frozen_market_firm,
    jumping_firm,
    never_liquid_firm,
    own_firm,
    paper_firm,
    paper_solution,
    solved,
)

REVERTING = pc.Diffusion(lambda s: 0.1 * (0.15 - s.x), lambda s: 0.3 * s.x, positive=True)
IDLE_REGIME = pc.Regimes(
    ["illiquid", "quiet", "liquid"],
    rates={("illiquid", "liquid"): SWITCH_RATE, ("quiet", "liquid"): SWITCH_RATE, ("illiquid", "quiet"): 0.7},
)

VARIANTS = {
    "tax": (own_firm(tax=0.2, safe_income=0.06, menu={"coupons": [0.06]}), AT, 0),
    "liquidity spread": (own_firm(debt={"discount": RATE + 0.01}), AT, 0),
    "spread by maturity": (own_firm(debt={"discount": lambda s: RATE + 0.004 * s.maturity}), AT, 0),
    "frozen market": (frozen_market_firm(), 0.18, 0),
    "never liquid": (never_liquid_firm(), 0.18, 0),
    "boom": (cyclical_firm(), AT, "boom"),
    "bust": (cyclical_firm(), 0.18, "bust"),
    "jumps": (jumping_firm(), 0.2, 0),
    "mean reversion": (own_firm(REVERTING), AT, 0),
}

SAME_AS_THE_PAPER = {
    "its own problem": paper_firm().problem(),
    "no tax": own_firm(tax=0.0),
    "a spread of 0": own_firm(debt={"discount": lambda s: RATE + 0 * s.maturity}),
    "equal regimes": paper_firm(regimes=CYCLE),
    "a third regime like the first": own_firm(regimes=IDLE_REGIME, menu={"regimes": ["illiquid", "quiet"]}),
    "jumps that never come": paper_firm(pc.GeometricBrownian(0.0, 0.3, jumps=pc.Jumps(0.0, pc.Normal(-0.3, 0.2)))),
    "jumps of size 0": paper_firm(pc.GeometricBrownian(0.0, 0.3, jumps=pc.Jumps(0.5, pc.Normal(0.0, 0.0)))),
    "a general diffusion": paper_firm(pc.Diffusion(0.0, lambda s: 0.3 * s.x, positive=True)),
    "a physical measure": own_firm(physical=pc.Physical(pc.GeometricBrownian(0.04, 0.3))),
}


def assert_as_in_the_paper(solution, scale=1.0):
    """In every regime, with earnings `scale` times as large."""
    paper = paper_solution()
    threshold = paper.threshold * scale
    assert_close(solution.threshold, threshold.value, 2e-3, doubt=threshold.error)
    found, expected = solution.choice(AT * scale), paper.choice(AT)
    for name in ("equity", "principal", "maturity"):
        assert_close(found[name], expected[name].value, 2e-3, doubt=expected[name].error)


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_is_worth_what_its_paths_pay(name):
    firm, at, regime = VARIANTS[name]
    found = pc.compare_with_simulation(solved(firm, at), at, step=0.05, paths=20_000, regime=regime)
    assert found.claim.values.tolist() == ["equity", "debt"]
    assert (abs(found.score) < 4).all()
    assert (found.standard_error < 0.02 * found.solved).all()
    assert (found["tail"] < 0.25 * found.solved).all()


@pytest.mark.parametrize("name", SAME_AS_THE_PAPER)
def test_a_change_with_no_effect_gives_the_papers_answer(name):
    assert_as_in_the_paper(solved(SAME_AS_THE_PAPER[name]))


def test_with_no_coupon_a_tax_only_rescales_the_earnings():
    assert_as_in_the_paper(solved(own_firm(tax=0.25), AT / 0.75), 1 / 0.75)


def test_a_deductible_coupon_adds_its_tax_shield_to_a_safe_bond():
    tax, coupon, maturity = 0.3, 0.04, 3.0
    solution = solved(own_firm(tax=tax, safe_income=coupon, menu={"coupons": [coupon]}))
    paying, zero = (solution.bond(100.0, principal=1.0, maturity=maturity, coupon=each) for each in (coupon, 0.0))
    annuity = coupon / (RATE + 1 / maturity)
    assert float(paying["debt"] - zero["debt"]) == pytest.approx(annuity, rel=1e-3)
    assert float(zero["equity"] - paying["equity"]) == pytest.approx((1 - tax) * annuity, rel=1e-3)


def test_a_bond_far_from_default_is_discounted_at_its_own_spread():
    firm = own_firm(debt={"discount": lambda s: RATE + 0.004 * s.maturity})
    for maturity in (2.0, 4.0):
        price = solved(firm).bond(100.0, principal=1.0, maturity=maturity)["debt"]
        assert_close(price, 1 / (1 + (RATE + 0.004 * maturity) * maturity), 1e-3, doubt=1e-5)


def test_a_spread_that_rises_with_maturity_shortens_the_bond():
    sloped = solved(own_firm(debt={"discount": lambda s: RATE + 0.004 * s.maturity})).choice(AT)["maturity"]
    shortening = paper_solution().choice(AT)["maturity"] - sloped
    assert shortening.value > 3 * shortening.error


def test_regimes_that_never_switch_are_separate_firms():
    apart = pc.Regimes(["paper", "risky"], generator=np.zeros((2, 2)))
    both = solved(paper_firm(pc.GeometricBrownian(0.0, [0.3, 0.4]), regimes=apart, switch_rate=[1.0, 0.8]), 0.2)
    for place, firm in enumerate([paper_firm(), paper_firm(pc.GeometricBrownian(0.0, 0.4), switch_rate=0.8)]):
        alone = solved(firm, 0.2)
        equity = alone.choice(0.2)["equity"]
        assert_close(both.threshold[place], alone.threshold.value, 2e-3, doubt=alone.threshold.error)
        assert_close(both.choice(0.2)["equity"][place], equity.value, 2e-3, doubt=equity.error)


def test_the_stated_order_is_used_and_all_orders_agree():
    found = {order: pc.refinance(paper_firm(), DUE, pc.Numerics(tol=TOL, order=order)) for order in (2, 4, 6, 8)}
    assert [solution.order for solution in found.values()] == list(found)
    assert len({float(solution.threshold.value) for solution in found.values()}) == len(found)
    for solution in found.values():
        assert abs(solution.threshold.value - found[8].threshold.value) <= 3 * solution.threshold.error
