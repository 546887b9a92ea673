"""Bad impulses, choosers, switching rates, guesses and slopes are refused, by name."""

import numpy as np
import pytest

import pdecredit as pc

CASH = pc.Diffusion(0.2, 0.45, start=0.6)
CLAIMS = {"equity": pc.Claim(discount=0.08), "bond": pc.Claim(discount=0.08, flow=0.1)}


def solve(regimes=None, **parts):
    return pc.solve(pc.Problem(CASH, regimes, **{"claims": CLAIMS, "lower": 0.0} | parts))


def impulse(claim="equity", **terms):
    return pc.Impulse(claim, **{"fixed_cost": 0.06, "unit_cost": -1.0} | terms)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"claim": "equty"}, "unknown claim 'equty'; did you mean 'equity'"),
        ({"fixed_cost": 0}, "fixed_cost above 0.*Reflecting"),
        ({"fixed_cost": -1}, "fixed_cost above 0"),
        ({"fixed_cost": np.inf}, "fixed_cost must be finite"),
        ({"fixed_cost": [1, 2]}, "fixed_cost has 2 entries"),
        ({"fixed_cost": lambda s: 1}, "fixed_cost must be a number"),
        ({"unit_cost": None}, "unit_cost must be finite"),
        ({"level": 1, "covenant": 2}, "a level or a covenant, not both"),
        ({"level": -1}, "boundaries are out of order"),
        ({"covenant": -1}, "boundaries are out of order"),
        ({"guess": np.inf}, "guess.* must be finite"),
        ({"target": "bond"}, "the name 'bond' is taken"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_a_bad_impulse(terms, words):
    with pytest.raises(pc.InputError, match=words):
        solve(upper=impulse(**terms))


def test_with_no_fixed_cost_the_barrier_that_the_message_offers_is_the_limit_of_small_ones():
    barrier = solve(upper=pc.Reflecting(chosen_by="equity", slopes={"equity": 1.0}))
    bands = [solve(upper=impulse(fixed_cost=cost)) for cost in (8e-5, 1e-5)]
    assert float(bands[1].scalar("target")) < float(barrier.upper) < float(bands[1].upper)
    larger, smaller = (float(barrier["equity"](0.6) - band["equity"](0.6)) for band in bands)
    assert larger / smaller == pytest.approx(4, rel=0.01)  # the loss goes as the cost to the power 2/3


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"stop": impulse()}, "stop must be ChosenBy"),
        ({"lower": impulse(unit_cost=1.2, level=0.0), "upper": impulse()}, "'target'"),
        ({"upper": impulse(), "claims": {"equity": pc.Claim(discount=0.1, maturity=1)}}, "'equity' matures"),
        ({"lower": [pc.ChosenBy("equity"), 0.5]}, "only levels, or only ChosenBy rules"),
        ({"lower": [pc.ChosenBy("equity"), pc.ChosenBy("bnd")]}, "unknown claim 'bnd'"),
        ({"lower": None, "stop": [pc.ChosenBy("equity"), pc.ChosenBy("bond")]}, "stop takes one chooser"),
        ({"lower": pc.ChosenBy("equity", payoffs={"bnd": 1})}, "unknown claim 'bnd'"),
        ({"lower": pc.ChosenBy("equity", payoffs={"bond": [1, 2]})}, "'bond' at lower has 2 entries"),
        ({"lower": pc.ChosenBy("equity", payoffs={"bond": np.nan})}, "'bond' at lower must be finite"),
        ({"upper": pc.Reflecting(2.0, slopes={"bnd": lambda s: 1})}, "unknown claim 'bnd'"),
        ({"upper": pc.Reflecting(2.0, slopes={"bond": lambda s: np.nan * s.x})}, "slope of 'bond' is nan at x = 2"),
        ({"upper": pc.Reflecting(2.0, slopes={"bond": lambda s: s.eqity})}, "slope of 'bond'.*did you mean 'equity'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_boundary(parts, words):
    with pytest.raises(pc.InputError, match=words):
        solve(**parts)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve(lower=pc.ChosenBy("equity", payoffs=3)), "payoffs"),
        (lambda: solve(upper=pc.Reflecting(2.0, slopes=lambda s: 1)), "slopes"),
        (lambda: pc.Regimes(["a", "b"], rates=[[0, 1], [1, 0]]), "rates"),
    ],
    ids=["payoffs", "slopes", "rates"],
)
def test_what_must_be_keyed_by_name(call, words):
    with pytest.raises(pc.InputError, match=words):
        call()


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        (None, "either a generator, or names and the rates"),
        ({("a", "c"): 1}, "unknown regime 'c'"),
        ({("a", "a"): 1}, "two different regimes"),
        ({"a": 1}, r"keyed by \(from, to\)"),
        ({("a", "b"): -1}, "at least 0, not -1"),
        ({("a", "b"): np.nan}, "must be a finite number"),
        ({("a", "b"): [1, 2]}, "must be a finite number"),
        ({("a", "b"): lambda s: 1 - s.x}, "rate of switching.*negative.* in regime 'a'"),
        ({("a", "b"): lambda s: s.eqity}, "rate of switching.*did you mean 'equity'"),
        ({("a", "b"): lambda s: np.ones(7)}, r"rate of switching has shape \(7,\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_switching_rates(rates, words):
    with pytest.raises(pc.InputError, match=words):
        solve(pc.Regimes(["a", "b"], rates=rates))


@pytest.mark.parametrize("rates", [{("a", "b"): 1, (0, 1): 2}, {("a", 0): 1}], ids=["twice", "to itself"])
def test_a_position_does_not_hide_a_pair_that_is_refused_by_name(rates):
    with pytest.raises(pc.InputError, match=r"given twice|two different regimes"):
        pc.Regimes(["a", "b"], rates=rates)


def test_what_needs_constant_rates_refuses_functions():
    regimes = pc.Regimes(["a", "b"], rates={("a", "b"): lambda s: s.x})
    for call in (regimes.stationary, lambda: pc.perpetuity(pc.GeometricBrownian(0.0, 0.2), regimes, discount=0.1)):
        with pytest.raises(pc.InputError, match="switching rates are functions"):
            call()


def guessing(name, guess):
    claim = pc.Claim(
        discount=0.08, flow=lambda s: 1 - s.worth**2 - (s.push - 1) ** 2, guess=guess if name == "worth" else None
    )
    control = pc.Control("worth", between=(0, 2), guess=guess if name == "push" else None)
    return solve(claims={"worth": claim}, controls={"push": control})


@pytest.mark.parametrize("name", ["worth", "push"])
@pytest.mark.parametrize(
    ("guess", "words"),
    [
        ("high", "must be a number"),
        ([1, 2], "has 2 entries"),
        (np.nan, "must be finite"),
        (lambda s: s.other, "unknown claim, control or scalar 'other'"),
        (lambda s: np.ones(7), "has shape"),
    ],
    ids=["text", "list", "nan", "name", "shape"],
)
def test_a_bad_guess(name, guess, words):
    with pytest.raises(pc.InputError, match=f"the guess of '{name}'.*{words}"):
        guessing(name, guess)


def test_a_guess_that_is_undefined_is_not_blamed_on_the_flow():
    with pytest.raises(pc.InputError, match="the guess of 'push' is nan"):
        guessing("push", lambda s: np.nan * s.x)
