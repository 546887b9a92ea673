"""An impulse that chooses its own target, against exponentials, power functions and collocation."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import block_diag
from scipy.optimize import brentq

import pdecredit as pc
from tests.by_hand import Between, Chebyshev, exponents, integrate, marched, powers, zero_of
from tests.honesty import assert_close

DRIFT, VOLATILITY, RATE, KEPT = 0.2, 0.45, 0.08, 0.9


def scale(x, order=0, rate=RATE):
    """The solution of the homogeneous equation that is 0 at ruin, or a derivative of it."""
    down, up = exponents(DRIFT, VOLATILITY, rate)
    return up**order * np.exp(up * x) - down**order * np.exp(down * x)


def best_target(trigger, fee):
    return brentq(lambda x: scale(trigger) - scale(x) - (trigger - x - fee / KEPT) * scale(x, 1), 0.05, 1.1, xtol=1e-14)


def best_band(fee):
    """Jeanblanc and Shiryaev (1995): the slope is the same at the target and at the trigger."""

    def conditions(band):
        target, trigger = band
        return [
            scale(trigger, 1) - scale(target, 1),
            scale(trigger) - scale(target) - (trigger - target - fee / KEPT) * scale(target, 1),
        ]

    return zero_of(conditions, [0.9, 2.2])


def dividends(fee=0.06, regimes=None, others=None, **how):
    return pc.Problem(
        pc.Diffusion(DRIFT, VOLATILITY, start=0.6, name="cash"),
        regimes,
        claims={"equity": pc.Claim(discount=RATE), **(others or {})},
        lower=0.0,
        upper=pc.Impulse("equity", fixed_cost=fee, unit_cost=-KEPT, **how),
    )


@pytest.mark.parametrize("how", [{}, {"guess": 0.2}, {"guess": 5.0}, {"covenant": 4.0}], ids=str)
@pytest.mark.parametrize("fee", [0.01, 0.06, 0.3])
def test_dividends_with_a_fixed_cost(fee, how):
    (target, trigger), solution = best_band(fee), pc.solve(dividends(fee, **how))
    assert_close(solution.upper, trigger)
    assert_close(solution.scalar("target"), target)
    assert_close(solution["equity"](0.6), KEPT * scale(0.6) / scale(target, 1))
    assert_close(solution["equity"](5.0), KEPT * (scale(target) / scale(target, 1) + 5.0 - target) - fee)


@pytest.mark.parametrize("how", [{"level": 1.6}, {"covenant": 1.6}, {"level": 3.5}], ids=str)
def test_the_target_is_the_best_one_for_a_trigger_that_is_given(how):
    (trigger,) = how.values()
    target, solution = best_target(trigger, 0.06), pc.solve(dividends(target="kept", **how))
    assert_close(solution.upper, trigger)
    assert_close(solution.scalar("kept"), target)
    assert_close(solution["equity"](0.6), KEPT * scale(0.6) / scale(target, 1))


def test_another_claim_carries_on_from_the_target_and_gets_its_payoff():
    broker = pc.Claim(discount=0.03, at_upper=lambda s: 0.06 + 0.1 * (s.x - s.target))
    (target, trigger), solution = best_band(0.06), pc.solve(dividends(others={"broker": broker}))
    cycle = scale(trigger, rate=0.03) - scale(target, rate=0.03)
    assert_close(solution["broker"](0.6), (0.06 + 0.1 * (trigger - target)) * scale(0.6, rate=0.03) / cycle)


def test_regimes_that_never_switch_each_have_their_own_band():
    solution = pc.solve(dividends([0.02, 0.2], pc.Regimes(generator=np.zeros((2, 2)))))
    targets, triggers = np.transpose([best_band(0.02), best_band(0.2)])
    assert_close(solution.scalar("target"), targets)
    assert_close(solution.upper, triggers)


SWITCHING, DRIFTS, FEES, TRIGGER = np.array([[-0.4, 0.4], [0.7, -0.7]]), [0.3, 0.05], np.array([0.03, 0.12]), 2.0


@cache
def switching_firm():
    return pc.solve(
        pc.Problem(
            pc.Diffusion(DRIFTS, VOLATILITY, start=0.6, name="cash"),
            pc.Regimes(["good", "bad"], generator=SWITCHING),
            claims={"equity": pc.Claim(discount=RATE)},
            lower=0.0,
            upper=pc.Impulse("equity", fixed_cost=FEES, unit_cost=-1.0, level=TRIGGER),
        )
    )


class SwitchingByHand:
    """The same firm by collocation. The rows of `edges` are ruin and then the trigger, in each regime."""

    def __init__(self):
        self.grid = grid = Chebyshev(0, TRIGGER, 32)
        self.generator = block_diag(*(grid.generator(mu, VOLATILITY) for mu in DRIFTS)) + np.kron(SWITCHING, grid.same)
        self.edges = [0, 32, 31, 63]
        self.targets = zero_of(lambda x: np.diag(grid.reading(x) @ grid.first @ self.equity(x)) - 1, [1.0, 1.0])

    def conditions(self, targets):
        return np.eye(64)[self.edges] - np.vstack([np.zeros((2, 64)), block_diag(*self.grid.reading(targets))])

    def equity(self, targets):
        rows, right = self.generator - RATE * np.eye(64), np.zeros(64)
        rows[self.edges], right[self.edges] = self.conditions(targets), [0, 0, *(TRIGGER - targets - FEES)]
        return np.linalg.solve(rows, right).reshape(2, -1).T

    def ruin(self, horizon):
        curve = marched(self.generator, self.edges, self.conditions(self.targets), [1, 1, 0, 0], horizon)
        return curve.reshape(2, -1) @ self.grid.reading(0.6)


def test_regimes_that_switch():
    exact, solution = SwitchingByHand(), switching_firm()
    assert_close(solution.scalar("target"), exact.targets, doubt=1e-9)
    assert_close(solution["equity"](0.6), exact.grid.reading(0.6) @ exact.equity(exact.targets), doubt=1e-9)


def assert_ruin(tol, horizons):
    curves = np.transpose([SwitchingByHand().ruin(horizon) for horizon in horizons])
    found = pc.solve(switching_firm().problem, tol=tol).default_probability(horizons)
    assert_close(found, curves, 10 * tol, doubt=1e-8)


def test_a_default_curve_carries_on_from_the_target():
    assert_ruin(1e-4, [1.0, 10.0])


@pytest.mark.slow
def test_a_default_curve_at_the_usual_tolerance():
    assert_ruin(1e-6, [1.0, 10.0, 40.0])


def test_ruin_is_certain_and_its_expected_time_counts_every_cycle():
    (target, trigger), decay = best_band(0.06), 2 * DRIFT / VOLATILITY**2
    weight = (trigger - target) / DRIFT / (np.exp(-decay * target) - np.exp(-decay * trigger))
    assert_close(pc.solve(dividends()).expected_default_time(), weight * -np.expm1(-decay * 0.6) - 0.6 / DRIFT, 1e-3)


def test_paths_carry_on_from_the_target():
    paths = pc.simulate(switching_firm(), horizon=20, paths=4000, step=0.05, regime="bad", times=[10, 20])
    assert set(paths["boundary"].values) == {"lower", "none"}
    assert paths["state"].max() <= TRIGGER
    exact = SwitchingByHand().ruin(20)[1]
    assert abs((paths["boundary"] == "lower").mean() - exact) < 4 * np.sqrt(exact * (1 - exact) / 4000)


def test_paths_pay_the_costs_and_the_dividends():
    found = pc.compare_with_simulation(switching_firm(), 1.5, horizon=15, paths=4000, step=0.05)
    assert abs(found["score"].item()) < 4
    assert found["tail"].item() < 0.5 * found["solved"].item()
    assert found["standard_error"].item() < 0.02 * found["solved"].item()


def test_a_saved_file_holds_the_target_of_each_regime(tmp_path):
    switching_firm().save(tmp_path / "firm.h5")
    with xr.open_dataset(tmp_path / "firm.h5") as saved:
        np.testing.assert_allclose(saved["target"], SwitchingByHand().targets, rtol=1e-5)
        assert saved["target"].dims == saved["upper"].dims == ("regime",)
    assert "target" in str(pc.load(tmp_path / "firm.h5"))


def test_an_inventory_is_moved_up_at_zero_and_down_at_a_chosen_level():
    """Harrison, Sellke and Taylor (1983)."""
    roots = exponents(-0.05, 0.5, RATE)

    def exact(weights, x, order=0):
        return [-0.25 * (x - 0.05 / RATE) / RATE, -0.25 / RATE][order] + weights @ (roots**order * np.exp(roots * x))

    def conditions(unknowns):
        weights, (refill, remainder, trigger) = unknowns[:2], unknowns[2:]
        return [
            exact(weights, refill) - 0.15 - 0.05 * refill - exact(weights, 0),
            exact(weights, remainder) - 0.2 - 0.1 * (trigger - remainder) - exact(weights, trigger),
            exact(weights, refill, 1) - 0.05,
            exact(weights, remainder, 1) + 0.1,
            exact(weights, trigger, 1) + 0.1,
        ]

    *weights, refill, remainder, trigger = zero_of(conditions, [-5, 0.7, 0.5, 0.7, 1.8])
    solution = pc.solve(
        pc.Problem(
            pc.Diffusion(-0.05, 0.5, start=1.0),
            claims={"store": pc.Claim(discount=RATE, flow=lambda s: -0.25 * s.x)},
            lower=pc.Impulse("store", fixed_cost=0.15, unit_cost=0.05, level=0.0, target="refill"),
            upper=pc.Impulse("store", fixed_cost=0.2, unit_cost=0.1, target="remainder"),
        )
    )
    assert_close(solution.scalar("refill"), refill)
    assert_close(solution.scalar("remainder"), remainder)
    assert_close(solution.upper, trigger)
    assert_close(solution["store"](1.0), exact(np.array(weights), 1.0))


def test_a_band_for_an_exchange_rate_whose_loss_would_be_infinite_without_it():
    """Cadenillas and Zapatero (1999). The loss grows as the square of the rate, which outruns the discount."""
    both, square, linear = powers(0.08, 0.3, 0.05), -1 / (0.05 - 0.16 - 0.09), 3 / (0.05 - 0.08)

    def conditions(unknowns):
        weights, x = unknowns[:2], unknowns[2:]
        value = square * x**2 + linear * x + x[:, None] ** both @ weights
        slope = 2 * square * x + linear + x[:, None] ** (both - 1) @ (both * weights)
        lifted, lowered = 0.4 + 0.15 * (x[1] - x[0]), 0.6 + 0.3 * (x[3] - x[2])
        return [*(slope - [0.15, 0.15, -0.3, -0.3]), value[1] - value[0] - lifted, value[2] - value[3] - lowered]

    band = zero_of(conditions, [-30, 100, 0.65, 1.2, 1.35, 2.45])[2:]
    assert (np.diff(band) > 0).all()
    solution = pc.solve(
        pc.Problem(
            pc.GeometricBrownian(0.08, 0.3, start=1.5),
            claims={"bank": pc.Claim(discount=0.05, flow=lambda s: -((s.x - 1.5) ** 2))},
            lower=pc.Impulse("bank", fixed_cost=0.4, unit_cost=0.15, target="raised"),
            upper=pc.Impulse("bank", fixed_cost=0.6, unit_cost=0.3, target="lowered"),
        )
    )
    found = solution.lower, solution.scalar("raised"), solution.scalar("lowered"), solution.upper
    for estimate, exact in zip(found, band, strict=True):
        assert_close(estimate, exact)


@pytest.mark.parametrize("how", [{"level": 0.0}, {"covenant": 0.0}], ids=str)
def test_equity_is_issued_when_cash_runs_out(how):
    """Bolton, Chen and Wang (2011), with investment, by shooting from the payout barrier."""

    def investment(cash, value, slope):
        return (value / slope - cash - 1) / 2

    def saving(cash, invested):
        return (0.15 - invested) * cash + 0.18 - invested - invested**2

    def curvature(cash, value, slope):
        invested = investment(cash, value, slope)
        return 2 * ((0.165 - invested) * value - saving(cash, invested) * slope) / 0.1**2

    def from_barrier(top):
        most = brentq(lambda value: curvature(top, value, 1), top + 1, top + 1.33, xtol=1e-15)
        firm = integrate(lambda x, y: [y[1], curvature(x, *y)], top, 0, [most, 1])
        target = brentq(lambda cash: firm(cash)[1] - 1.04, 0, top, xtol=1e-14)
        return firm(target)[0] - 0.02 - 1.04 * target - firm(0)[0], target

    top = brentq(lambda top: from_barrier(top)[0], 0.14, 0.2, xtol=1e-13)
    solution = pc.solve(
        pc.Problem(
            pc.Diffusion(lambda s: saving(s.x, s.invested), 0.1, start=0.1),
            claims={"firm": pc.Claim(discount=lambda s: 0.165 - s.invested)},
            controls={"invested": pc.Control("firm", rule=lambda s: investment(s.x, s.firm, s.slope("firm")))},
            lower=pc.Impulse("firm", fixed_cost=0.02, unit_cost=1.04, **how),
            upper=pc.Reflecting(chosen_by="firm", slopes={"firm": 1.0}),
        )
    )
    assert_close(solution.upper, top, doubt=1e-10)
    assert_close(solution.scalar("target"), from_barrier(top)[1], doubt=1e-10)


def test_payouts_from_a_positive_state_with_a_penalty_at_ruin():
    solution = pc.solve(
        pc.Problem(
            pc.GeometricBrownian(0.03, 0.2, start=1.0),
            claims={"owner": pc.Claim(discount=RATE, at_lower=-1.0)},
            lower=0.5,
            upper=pc.Impulse("owner", fixed_cost=0.05, unit_cost=-1.0),
        )
    )

    def owner(top, most):
        return Between(0.03, 0.2, RATE, 0, 0, (0.5, top), (-1.0, most))

    def conditions(unknowns):
        target, top, most = unknowns
        value = owner(top, most)
        return [value.slope(target) - 1, value.slope(top) - 1, value(target) + top - target - 0.05 - most]

    target, top, _ = zero_of(conditions, [1.0, 2.0, 1.2])
    assert_close(solution.scalar("target"), target)
    assert_close(solution.upper, top)
