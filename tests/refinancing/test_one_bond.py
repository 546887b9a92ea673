import numpy as np
import pytest

import pdecredit as pc
from pdecredit.closed_form import one_bond_values
from pdecredit.refinancing.axes import Axis
from pdecredit.refinancing.bonds import Bonds
from pdecredit.refinancing.grid import SharedGrid
from pdecredit.refinancing.ground import Ground
from pdecredit.refinancing.issuer import Issuer

AT = [0.03, 0.1, 0.2, 0.65, 3.0]
ECONOMY = {"rate": 0.05, "switch_rate": 1.0, "safe_income": 0.1, "recovery": 0.4}
CASES = {"I": (0.02, 1.0, 0.8, 0.5), "II": (0.02, 0.25, 3.0, 0.5), "III": (0.1, 4.0, 0.5, 0.0), "IV": (0.1, 4, 4, 0.0)}


def check(parameters, tol):
    spec = {"parameters": parameters, "numerics": {"tol": tol}, "report": {"at": AT}}
    result, exact = pc.run({"model": "manuelli-sanchez-one-bond", **spec}), one_bond_values(**parameters, at=AT)
    for name, found in result.values.items():
        assert np.all(np.abs(found.value - getattr(exact, name)) <= 3 * found.error + 1e-11), name
    return exact


@pytest.mark.parametrize("case", CASES)
def test_the_model_and_the_family_match_the_closed_form(case):
    coupon, maturity, principal, share = CASES[case]
    bond = {"coupon": coupon, "maturity": maturity, "principal": principal}
    exact = check(ECONOMY | bond | {"retained_share": share, "growth": -0.01, "volatility": 0.25}, 1e-8)
    assert exact.case == case

    firm = pc.Refinancing(pc.GeometricBrownian(-0.01, 0.25), **ECONOMY, retained_share=share)
    grid = SharedGrid(Axis(np.log(1e-4), np.log(1e3), np.log(0.1), 1.0, 0.005), True, 4)
    ground, never = Ground(Issuer(firm.problem()), grid), np.array([[grid.top + grid.outside]])
    bonds = Bonds(ground, *np.array([[coupon], [maturity], [principal]]))
    debt = bonds.prices(never)
    equity = ground.unlevered.ravel() - (debt + bonds.first_losses(never, debt)).ravel()
    assert grid.stencils.interpolate(debt.ravel(), np.array(AT)) == pytest.approx(exact.debt, abs=2e-6)
    assert grid.stencils.interpolate(equity, np.array(AT)) == pytest.approx(exact.equity, abs=2e-6)


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 80))])
def test_random_bonds_are_right_within_their_estimates(seed):
    draw = np.random.default_rng(seed)
    rate, income = draw.uniform(0.01, 0.15), float(draw.choice([0, 0.1, 0.3]))
    parameters = {
        "rate": rate,
        "growth": rate - draw.uniform(0.01, 0.12),
        "volatility": draw.uniform(0.05, 0.8),
        "switch_rate": 10 ** draw.uniform(-1.5, 1),
        "recovery": draw.uniform(),
        "safe_income": income,
        "retained_share": float(draw.choice([0, draw.uniform()])),
        "coupon": income * float(draw.choice([1, draw.uniform()])),
        "maturity": 10 ** draw.uniform(-1.5, 1.5),
        "principal": 10 ** draw.uniform(-1, 1),
    }
    check(parameters, 1e-7)


def test_a_coupon_above_the_safe_income_is_refused():
    with pytest.raises(pc.InputError, match=r"coupon.*safe_income"):
        pc.run({"model": "manuelli-sanchez-one-bond", "parameters": {"coupon": 0.01}})
