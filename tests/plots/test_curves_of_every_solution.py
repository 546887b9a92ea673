"""`plot(horizons=...)` on the kinds of solution that `solve` does not return."""

import numpy as np
import pytest
import xarray as xr

import pdecredit as pc
from pdecredit.solution.plots import plot
from tests.plots.test_solution_plots import panels
from tests.refinancing.firms import AT, DUE, paper_firm
from tests.restructuring.firms import TWO, two_regimes

HORIZONS = [1, 5, 10]


def dots(axes):
    return np.array([line.get_ydata() for line in axes.lines if line.get_marker() == "."])


def test_a_restructuring_draws_its_curves_and_names_its_issue_and_policy():
    firm = two_regimes(1e-4)
    figure = firm.plot(horizons=HORIZONS, rate=TWO["rate"])
    drawn, note = panels(figure), figure.get_supxlabel()
    assert len(drawn) == 4
    curve, spread = firm.default_probability(HORIZONS), firm.par_spread(HORIZONS, rate=TWO["rate"])
    assert dots(drawn["default probability by regime at issue"]) == pytest.approx(curve.value)
    assert dots(drawn["par spread by regime at issue (basis points)"]) == pytest.approx(1e4 * spread.value)
    assert "an issue in regime 1" in note
    assert float(note.partition("leverage = ")[2].split()[0]) == pytest.approx(firm.leverage.value[0], rel=1e-4)


@pytest.mark.parametrize("name", ["at", "recovery"])
def test_a_restructuring_refuses_what_its_curves_do_not_take(name):
    with pytest.raises(pc.InputError, match=f"^{name} does not apply"):
        two_regimes(1e-4).plot(horizons=HORIZONS, rate=0.05, **{name: 0.0})


@pytest.mark.slow
def test_a_refinancing_draws_its_curve_from_the_states_that_it_was_solved_for():
    solution = pc.refinance(paper_firm(), DUE, tol=1e-2)
    with pytest.raises(pc.InputError, match="at: say from which states"):
        solution.plot(horizons=HORIZONS)
    with pytest.raises(pc.InputError, match="no par spread to draw"):
        solution.plot(horizons=HORIZONS, at=AT, rate=0.05)
    curve = solution.default_probability(HORIZONS, [AT])
    assert dots(panels(solution.plot(horizons=HORIZONS))["probability of default"]) == pytest.approx(curve.value)


def test_a_two_state_problem_with_no_claims_draws_its_curve():
    assets = pc.GeometricBrownian(0.02, 0.2, start=1.0, name="assets")
    other = pc.Diffusion(0.0, 0.1, start=0.0, name="other")
    solution = pc.TwoStateProblem(assets, other, lower=0.6).solve(tol=1e-2)
    (drawn,) = dots(panels(solution.plot(horizons=HORIZONS))["probability of default"])
    assert drawn == pytest.approx(solution.default_probability(HORIZONS).value)


@pytest.mark.parametrize(("jump", "gaps"), [(0.5, 1), (0.0, 0)])
def test_equity_has_a_gap_at_each_refinancing_threshold_only_if_it_jumps(jump, gaps):
    x, thresholds = np.linspace(0.1, 2, 20), np.array([0.45, 0.95, 1.45])
    above = x - thresholds[:, None]
    variables = {
        "equity": (("debt_due", "x"), np.where(above > 0, jump + 3 * above, 0.0)),
        "refinancing_threshold": ("debt_due", thresholds),
    }
    figure = plot(xr.Dataset(variables, {"x": x, "debt_due": [1.0, 2, 3]}, {"state": "x"}), None, None)
    assert [np.isnan(line.get_ydata()).sum() for line in panels(figure)["equity"].lines] == [gaps] * 3
