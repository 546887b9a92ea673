"""`generator_matrix(markov=True)` is a Markov chain, whose laws are those of the state."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import ndtr

import pdecredit as pc

WORTH = {"worth": pc.Claim(discount=0.1, flow=lambda s: np.cos(s.x))}
CYCLE = pc.Regimes(generator=[[-0.2, 0.2], [0.6, -0.6]])
REVERTING = pc.Diffusion(lambda s: 0.5 * (1 - s.x), 0.4, start=1.0)


def chain(state, regimes=None, claims=WORTH, **parts):
    solution = pc.solve(pc.Problem(state, regimes, claims=claims, **parts), pc.Numerics(space=4))
    rates = solution.generator_matrix(markov=True).toarray()
    assert (rates - np.diag(np.diag(rates))).min() >= 0
    assert np.abs(rates.sum(axis=1)).max() <= 1e-12 * np.abs(rates).max()
    return solution.nodes, rates


def long_run(nodes, rates):
    """By (node, regime)."""
    return np.linalg.solve(np.vstack([rates.T[1:], np.ones(len(rates))]), np.eye(len(rates))[-1]).reshape(
        len(nodes), -1
    )


def moments(nodes, rates):
    law = long_run(nodes, rates).sum(axis=1)
    return law @ nodes, law @ nodes**2 - (law @ nodes) ** 2


def test_the_default_matrix_is_no_markov_chain_and_says_so():
    solution = pc.solve(pc.Problem(REVERTING, claims=WORTH))
    rates = solution.generator_matrix().toarray()
    assert (rates - np.diag(np.diag(rates))).min() < 0
    assert "negative rates" in solution.generator_matrix.__doc__


@pytest.mark.parametrize("kinks", [[], [0.7, 1.4]], ids=str)
def test_the_long_run_law_of_a_reverting_state(kinks):
    assert moments(*chain(REVERTING, kinks=kinks)) == pytest.approx((1, 0.16), rel=0.01)


def test_jumps_add_to_the_mean_and_the_variance():
    state = pc.Diffusion(REVERTING.drift, 0.4, jumps=pc.Jumps(0.5, pc.Normal(0.2, 0.3)), start=1.0)
    assert moments(*chain(state)) == pytest.approx((1.2, 0.16 + 0.5 * (0.04 + 0.09)), rel=0.01)


def test_the_chain_follows_the_policy():
    claims = {"worth": pc.Claim(discount=0.1, flow=lambda s: -(s.x**2) - s.push**2)}
    controls = {"push": pc.Control("worth", rule=lambda s: s.slope("worth") / 2)}
    _, variance = moments(*chain(pc.Diffusion(lambda s: s.push, 0.4), claims=claims, controls=controls))
    assert variance == pytest.approx(0.08 / np.roots([1, 0.1, -1]).max(), rel=0.01)


def test_between_two_barriers_the_law_is_exponential_and_the_regimes_keep_their_shares():
    nodes, rates = chain(pc.Diffusion(-0.1, 0.5, start=1.0), CYCLE, lower=pc.Reflecting(0.0), upper=pc.Reflecting(2.0))
    assert long_run(nodes, rates).sum(axis=0) == pytest.approx([0.75, 0.25])
    assert moments(nodes, rates)[0] == pytest.approx(1 / 0.8 - 2 / np.expm1(1.6), rel=0.01)


def test_switching_rates_that_depend_on_the_state():
    """The rates add up to 1 and the state's law is symmetric about 1, so half of the time is spent in each."""
    rates = {("a", "b"): lambda s: ndtr(s.x - 1), ("b", "a"): lambda s: ndtr(1 - s.x)}
    nodes, matrix = chain(REVERTING, pc.Regimes(["a", "b"], rates=rates))
    law = long_run(nodes, matrix)
    assert law.sum(axis=0) == pytest.approx([0.5, 0.5], rel=0.01)
    assert (nodes - 1) @ law[:, 1] == pytest.approx(0.16 / np.sqrt(2 * np.pi * 1.16) / 1.5, rel=0.02)


def test_a_boundary_absorbs():
    nodes, rates = chain(pc.Diffusion(0.0, 0.5, start=1.0), lower=0.0)
    stopped = expm(3 * rates) @ (nodes <= 0)
    assert np.interp(1.0, nodes, stopped) == pytest.approx(2 * ndtr(-1 / (0.5 * np.sqrt(3))), rel=0.01)


def test_an_impulse_moves_the_chain_to_its_target():
    """With no drift, the long-run law is a triangle on the band with its peak at the target."""
    claims = {"worth": pc.Claim(discount=0.1, flow=lambda s: -((s.x - 1) ** 2))}
    band = {
        side: pc.Impulse("worth", fixed_cost=0.1, level=level, target=f"from_{side}")
        for side, level in (("lower", 0.0), ("upper", 2.0))
    }
    nodes, rates = chain(pc.Diffusion(0.0, 0.5, start=1.0), claims=claims, **band)
    law = expm(50 * rates)[np.abs(nodes - 1).argmin()]
    assert law @ (nodes - 1) ** 2 == pytest.approx(1 / 6, rel=0.03)
