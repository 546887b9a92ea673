"""`Problem.replace`."""

import inspect
from dataclasses import replace

import pytest

import pdecredit as pc
from tests.honesty import assert_close

ASSETS = pc.GeometricBrownian(0.06, 0.2, start=100, name="assets")
RATE = pc.Diffusion(lambda s: 0.05 - s.rate, 0.01, start=0.05, name="rate")
EQUITY = pc.Claim(discount=0.06, flow=-4.0, far_slope=1)
FIRM = pc.Problem(ASSETS, claims={"equity": EQUITY}, lower=pc.ChosenBy("equity"))


def test_a_copy_has_the_change_and_the_original_has_not():
    assert float(pc.solve(FIRM.replace(lower=70)).lower) == 70
    assert_close(pc.solve(FIRM.replace(claims={"equity": replace(EQUITY, flow=-2.0)})).lower, 2 / 0.08)
    assert_close(pc.solve(FIRM.replace(state=pc.GeometricBrownian(0.06, 0.4, start=100))).lower, 4 / 0.14)
    assert_close(pc.solve(FIRM).lower, 4 / 0.08)


@pytest.mark.parametrize("name", list(inspect.signature(pc.Problem).parameters)[1:])
def test_each_argument_can_be_given_and_the_rest_are_kept(name):
    cycle = pc.Regimes(generator=[[-1, 1], [1, -1]])
    firm = FIRM.replace(state=[ASSETS, RATE], regimes=cycle, correlation=0.3, upper=300, kinks=[90], scalars={"a": 1})
    assert vars(firm.replace(**{name: getattr(firm, name)})) == vars(firm)


@pytest.mark.parametrize(
    ("firm", "changes", "words"),
    [
        (FIRM, {"lowr": 70}, "did you mean 'lower'"),
        (FIRM, {"claims": {"debt": EQUITY}}, "unknown claim 'equity'"),
        (FIRM, {"state": []}, "one state or two"),
        (FIRM.replace(state=[ASSETS, RATE]), {"state": ASSETS}, "give state as a list"),
    ],
)
def test_a_bad_change_is_refused(firm, changes, words):
    with pytest.raises(pc.InputError, match=words):
        firm.replace(**changes)
