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


def test_a_boundary_absorbs():
    nodes, rates = chain(pc.Diffusion(0.0, 0.5, start=1.0), lower=0.0)
    stopped = expm(3 * rates) @ (nodes <= 0)
    assert np.interp(1.0, nodes, stopped) == pytest.approx(2 * ndtr(-1 / (0.5 * np.sqrt(3))), rel=0.01)
