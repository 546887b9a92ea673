"""Published control problems and games, typed as they are printed and with no guess, against their closed forms."""

import numpy as np
import pytest

import pdecredit as pc
from tests.by_hand import zero_of
from tests.honesty import assert_close

RATE, PREMIUM, RISK, IMPATIENCE = 0.03, 0.05, 0.2, 0.05


def spending(aversion):
    return pc.Control("welfare", rule=lambda s: s.slope("welfare") ** (-1 / aversion))


def earner(aversion, way=1):
    """Merton (1971), Section 7. With `way` -1 the state is debt, and its limit is above."""

    def utility(s):
        return np.log(s.spending) if aversion == 1 else s.spending ** (1 - aversion) / (1 - aversion)

    wealth = pc.Diffusion(
        lambda s: RATE * s.x + way * (PREMIUM * s.holding + 1 - s.spending),
        lambda s: RISK * s.holding,
        limits=sorted((-way / RATE, way * np.inf)),
        start=way * 10.0,
    )
    controls = {
        "spending": pc.Control("welfare", rule=lambda s: (way * s.slope("welfare")) ** (-1 / aversion)),
        "holding": pc.Control(
            "welfare", rule=lambda s: -way * PREMIUM / RISK**2 * s.slope("welfare") / s.curvature("welfare")
        ),
    }
    return pc.Problem(wealth, claims={"welfare": pc.Claim(discount=IMPATIENCE, flow=utility)}, controls=controls)


@pytest.mark.parametrize(("aversion", "way"), [(2, 1), (0.7, 1), (1, 1), (5, 1), (2, -1)])
def test_wealth_stays_above_the_natural_limit_on_debt(aversion, way):
    solution, wealth = pc.solve(earner(aversion, way)), np.array([-25.0, 0.0, 10.0, 50.0])
    share = (IMPATIENCE - (1 - aversion) * (RATE + (PREMIUM / RISK) ** 2 / 2 / aversion)) / aversion
    assert_close(solution["spending"](way * wealth), share * (wealth + 1 / RATE), 1e-3)
    assert_close(solution["holding"](way * wealth), PREMIUM / RISK**2 / aversion * (wealth + 1 / RATE), 1e-3)
    if aversion != 1:
        exact = share**-aversion * (wealth + 1 / RATE) ** (1 - aversion) / (1 - aversion)
        assert_close(solution["welfare"](way * wealth), exact)


def test_such_a_solution_has_surfaces():
    assert np.isfinite(pc.solve(earner(2)).to_xarray()["welfare"]).all()


@pytest.mark.parametrize("aversion", [3, pytest.param(0.6, marks=pytest.mark.slow)])
def test_a_portfolio_that_can_crash(aversion):
    """Merton (1971), Section 8, with jumps that take a share of what is at risk."""
    crashes, loss, power = 0.1, 0.25, 1 - aversion

    def flow(s):
        return s.spending**power / power + crashes * (s.value("welfare", at=s.x * (1 - loss * s.share)) - s.welfare)

    wealth = pc.GeometricBrownian(
        lambda s: RATE + PREMIUM * s.share - s.spending / s.x, lambda s: RISK * s.share, start=1
    )
    controls = {"spending": spending(aversion), "share": pc.Control("welfare", between=(0, 2))}
    problem = pc.Problem(wealth, claims={"welfare": pc.Claim(discount=IMPATIENCE, flow=flow)}, controls=controls)
    best = zero_of(lambda w: PREMIUM - aversion * RISK**2 * w - crashes * loss * (1 - loss * w) ** -aversion, 1.0)[0]
    growth = power * (RATE + PREMIUM * best - aversion * (RISK * best) ** 2 / 2) + crashes * (
        (1 - loss * best) ** power - 1
    )
    levels = np.array([0.5, 1.0, 3.0])
    exact = ((IMPATIENCE - growth) / aversion) ** -aversion * levels**power / power
    assert_close(pc.solve(problem)["welfare"](levels), exact)


def polluters(volatility, damage=(0.02, 0.02)):
    """Dockner and Long (1993)."""
    countries = {"north": "northern", "south": "southern"}

    def welfare(emissions, harm):
        return lambda s: getattr(s, emissions) * (1 - getattr(s, emissions) / 2) - harm * s.x**2 / 2

    return pc.Problem(
        pc.Diffusion(lambda s: s.northern + s.southern - 0.1 * s.x, volatility, start=2.0),
        claims={
            n: pc.Claim(discount=0.05, flow=welfare(countries[n], h)) for n, h in zip(countries, damage, strict=True)
        },
        controls={e: pc.Control(n, rule=lambda s, n=n: 1 + s.slope(n)) for n, e in countries.items()},
    )


@pytest.mark.parametrize("damage", [(0.02, 0.02), (0.01, 0.04)])
def test_two_countries_play_the_linear_equilibrium(damage):
    bend = np.zeros(2)
    for _ in range(200):  # the coupled Riccati equations, for values -bend x**2 / 2 - tilt x + level
        bend = np.array(damage) / (0.25 + bend + 2 * bend[::-1])
    tilt = np.linalg.solve((0.15 + bend.sum()) * np.eye(2) + bend[:, None] * (1 - np.eye(2)), 2 * bend)
    stock = np.array([0.0, 2.0, 5.0])
    solution = pc.solve(polluters(0.3, damage))
    for place, name in enumerate(("northern", "southern")):
        assert_close(solution[name](stock), 1 - tilt[place] - bend[place] * stock, 1e-3)


@pytest.mark.slow
def test_with_no_volatility_the_game_is_refused_for_its_many_equilibria():
    with pytest.raises(pc.SolveError, match="continuum of equilibria; give the state some"):
        pc.solve(polluters(0.0))


@pytest.mark.parametrize("choice", [{"among": (0, 1)}, {"between": (0, 1)}])
@pytest.mark.parametrize("way", [1, -1])
def test_a_team_gives_up_on_an_exponential_bandit(choice, way):
    """Keller, Rady and Cripps (2005), Proposition 3.1. With `way` -1 the state is the belief that the arm is bad."""
    rate, arrivals, safe, good = 0.1, 1.0, 1.0, 2.0

    def belief(x):
        return x if way > 0 else 1 - x

    def flow(s):
        now = (1 - s.trying) * safe + s.trying * good * belief(s.x)
        return rate * now + s.trying * arrivals * belief(s.x) * (good - s.team)

    problem = pc.Problem(
        pc.Diffusion(lambda s: -way * s.trying * arrivals * s.x * (1 - s.x), 0.0, limits=(0, 1), start=0.5),
        claims={"team": pc.Claim(discount=rate, flow=flow)},
        controls={"trying": pc.Control("team", **choice)},
    )
    power, p = rate / arrivals, np.array([0.05, 0.2, 0.5, 0.9])
    last = power * safe / ((power + 1) * (good - safe) + power * safe)
    option = (safe - good * last) * ((1 - p) / (1 - last)) ** (1 + power) * (last / p) ** power
    assert_close(pc.solve(problem)["team"](belief(p)), np.where(p > last, good * p + option, safe))


def test_a_team_gives_up_on_a_brownian_bandit():
    """Bolton and Harris (1999), Theorem 1."""
    rate, noise, players = 0.1, 1.5, 2
    problem = pc.Problem(
        pc.Diffusion(
            0.0, lambda s: np.sqrt(players * s.trying) * s.x * (1 - s.x) * 2 / noise, limits=(0, 1), start=0.5
        ),
        claims={"team": pc.Claim(discount=rate, flow=lambda s: rate * (1 - s.trying + s.trying * 2 * s.x))},
        controls={"trying": pc.Control("team", between=(0, 1))},
    )
    root, p = np.sqrt(1 + 2 * rate * noise**2 / players), np.array([0.01, 0.2, 0.5, 0.9])
    last = (root - 1) / (2 * root)
    option = (1 - 2 * last) * ((1 - p) / (1 - last)) ** ((root + 1) / 2) * (last / p) ** ((root - 1) / 2)
    assert_close(pc.solve(problem)["team"](p), np.where(p > last, 2 * p + option, 1.0))


def test_strategic_debt_service_keeps_to_the_guess_of_its_trigger():
    """Mella-Barral and Perraudin (1997). The trigger's condition also holds, trivially, wherever the firm is scrap."""
    rate, scrap, coupon, output, wage = 0.06, 2.0, 0.6, 0.9, 1.1
    power = 0.5 - np.sqrt(0.25 + 2 * rate / 0.15**2)
    share = power / (power - 1)
    closing = share * (wage + rate * scrap) / output

    def seized(price):
        running = (output * price - wage) / rate
        option = (scrap - (output * closing - wage) / rate) * (price / closing) ** power
        return np.where(price > closing, running + option, scrap)

    def service(s):
        return np.where(s.x > s.trigger, coupon, np.where(s.x > closing, output * s.x - wage, rate * scrap))

    problem = pc.Problem(
        pc.GeometricBrownian(0.0, 0.15, start=1.5),
        claims={
            "debt": pc.Claim(discount=rate, flow=service, at_lower=scrap),
            "equity": pc.Claim(discount=rate, flow=lambda s: s.x - 1 - service(s)),
        },
        lower=pc.ChosenBy("equity"),
        scalars={"trigger": pc.Unknown(lambda s: s.value("debt", at=s.trigger) - seized(s.trigger), guess=1.23)},
        kinks=lambda s: [closing, s.trigger],
    )
    solution = pc.solve(problem)
    assert_close(solution.scalar("trigger"), share * (wage + coupon) / output, 1e-5)
    assert_close(solution.lower, share * (1 + rate * scrap), 1e-5)
    coupon = 3.0  # the guess is then nearer to the trivial roots
    with pytest.warns(UserWarning, match="a whole range of values may meet them: 'trigger'"):
        pc.solve(problem, tol=1e-4)
