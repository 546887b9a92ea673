"""The examples that refinance, restructure or filter, each against a calculation that does none of that."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize, root

import pdecredit as pc
from examples import maturity_over_the_cycle, noisy_reports, restructuring_with_risk_shifting
from pdecredit.closed_form.first_passage import brownian_passage_probability
from tests.honesty import assert_close

DEBT_DUE, ISSUE_COST, EARNINGS = 1.68, 0.05, 0.5


def price_of_one_bond(face, maturity, thresholds):
    """By `solve`, given where the bond is refinanced. The regimes are boom and bust, illiquid and then liquid."""
    rate, growth, recovery = 0.05, np.array([0.02, -0.04]), np.array([0.5, 0.3])
    cycle, leaving = np.array([[-0.2, 0.2], [0.5, -0.5]]), np.diag([1.0, 0.5])
    multiple = np.linalg.solve(np.diag(rate - growth) - cycle, np.ones(2))
    repaid_from, recovered = np.r_[thresholds, face / multiple], np.r_[0, 0, recovery * multiple]
    bond = pc.Claim(
        discount=rate + 1 / maturity, flow=lambda s: np.where(s.x >= repaid_from, face, recovered * s.x) / maturity
    )
    problem = pc.Problem(
        pc.GeometricBrownian(np.tile(growth, 2), [0.2, 0.3, 0.2, 0.3]),
        pc.Regimes(generator=np.block([[cycle - leaving, leaving], [0 * cycle, cycle]])),
        claims={"bond": bond},
        kinks=sorted(repaid_from),
    )
    return pc.solve(problem, at=EARNINGS)["bond"](EARNINGS)


@pytest.mark.parametrize("regime", [0, 1], ids=["boom", "bust"])
def test_the_bond_chosen_over_the_cycle_raises_what_is_due(regime):
    problem = maturity_over_the_cycle.problem()
    chosen = pc.refinance(problem, DEBT_DUE, tol=1e-3, at=EARNINGS).choice(EARNINGS)
    face, maturity = (float(chosen[name][regime]) for name in ("principal", "maturity"))
    thresholds = pc.refinance(problem, face, tol=1e-3).threshold.value
    price = float(price_of_one_bond(face, maturity, thresholds)[regime])
    assert price == pytest.approx(DEBT_DUE + ISSUE_COST, rel=1e-4)
    spread = chosen["yield_spread"][regime]
    assert abs(spread.value - ((face / price - 1) / maturity - 0.05)) <= 3 * spread.error


def gambling_firm(start, call):
    """The firm's value, the par, and the default and switching points, from sums of powers of the coverage."""
    rate, kept, recovered, issuance_cost = 0.05, 0.8, 0.5 * 0.8 / 0.04, 0.01
    gambling, careful = (0.01 - 0.1 * 0.15, 0.35), (0.01, 0.2)

    def carried(dynamics, flow, origin, known, x):
        """The value, slope and curvature at x of a flow a + b x, from the first two at the origin."""
        growth, volatility = dynamics
        powers = np.roots([volatility**2 / 2, growth - volatility**2 / 2, -rate])

        def plain(at):
            return np.array([flow[0] / rate + flow[1] * at / (rate - growth), flow[1] / (rate - growth), 0])

        def free(at):
            return np.array([at**powers, powers * at ** (powers - 1), powers * (powers - 1) * at ** (powers - 2)])

        return plain(x) + free(x) @ np.linalg.solve(free(origin)[:2], (known - plain(origin)[:2]))

    def shot(unknowns):
        default, switch, debt_slope = unknowns
        found = []
        for flow, at_default in (((1, 0), [recovered * default, debt_slope]), ((-kept, kept), [0, 0])):
            below = carried(gambling, flow, default, np.array(at_default), switch)
            above, issued, called = (carried(careful, flow, switch, below[:2], x) for x in (switch, start, call))
            found.append((issued[0], called[0], above[2] - below[2]))
        (par, debt_called, _), (equity, equity_called, curvature_gap) = found
        value = ((1 - issuance_cost) * par + equity) / start
        return [debt_called - par, equity_called - (value * call - par), curvature_gap], value, par

    unknowns = root(lambda unknowns: shot(unknowns)[0], [0.3, 1.3, 20.0], tol=1e-13).x
    gaps, value, par = shot(unknowns)
    assert np.abs(gaps).max() < 1e-9 and unknowns[1] < start
    return value, par, *unknowns[:2]


def test_restructuring_with_risk_shifting_matches_sums_of_powers():
    best = minimize(lambda terms: -gambling_firm(*terms)[0], [2.5, 5.0], method="Nelder-Mead", tol=1e-9)
    (start, call), (value, par, default, switch) = best.x, gambling_firm(*best.x)
    firm = pc.restructure(restructuring_with_risk_shifting.problem(), issuance_cost=0.01, tol=1e-4)
    exact = {"coupon": 1, "debt": par, "default_boundary": default, "restructuring_boundary": call}
    for name, per_coupon in exact.items():
        assert_close(getattr(firm, name), per_coupon / start, 3e-4, doubt=1e-6 * per_coupon / start)
    assert_close(firm.firm_value, value)
    assert_close(firm.issue().switches("risk"), switch, doubt=1e-6)


@pytest.mark.parametrize(("report", "noise"), [(86.3, 0.1), (80.0, 0.05)])
def test_noisy_reports_match_duffie_and_landos_density(report, noise):
    drift, volatility, start, boundary = 0.01, 0.05, np.log(86.3), np.log(78.0)

    def unscaled(z):
        survived = -np.expm1(-2 * (start - boundary) * (z - boundary) / volatility**2)
        moved, misreported = (z - start - drift) / volatility, (np.log(report) - z + noise**2 / 2) / noise
        return survived * np.exp(-(moved**2 + misreported**2) / 2)

    def integral(function):
        return quad(function, boundary, start + 12 * volatility, epsabs=0, epsrel=1e-11)[0]

    def defaults(horizon):
        def passage(z):
            return brownian_passage_probability(
                distance=z - boundary, horizons=horizon, drift=drift, volatility=volatility
            ).item()

        return integral(lambda z: unscaled(z) * passage(z)) / total

    total, assets, horizons = integral(unscaled), np.array([79.0, 82.0, 86.3, 95.0]), np.array([0.02, 1.0, 10.0])
    beliefs = noisy_reports.Beliefs(pc.solve(noisy_reports.problem()), report=report, noise=noise)
    assert_close(beliefs.solution.lower, 78.0)
    assert_close(beliefs.density(assets), unscaled(np.log(assets)) / (assets * total), 1e-3)
    slope = (unscaled(boundary + 1e-6) - unscaled(boundary - 1e-6)) / (2e-6 * total)
    assert_close(beliefs.intensity(), volatility**2 / 2 * slope, 1e-3, doubt=1e-9)
    np.testing.assert_allclose(beliefs.default_probability(horizons), [*map(defaults, horizons)], rtol=1e-4)


def test_a_rule_that_misses_some_survivors_is_refused():
    beliefs = noisy_reports.Beliefs(pc.solve(noisy_reports.problem()), report=86.3, noise=0.1)
    with pytest.raises(ValueError, match="raise highest or nodes"):
        beliefs.default_probability(np.array([1.0]), highest=90.0, nodes=10)
