"""The generator covers what it claims to, and the comparison notices a wrong number."""

import itertools

import numpy as np
import pytest

from tests.differences.compare import disagreements
from tests.differences.features import REFUSED_BY_NAME, draw_features, labels, matches, possible_pairs
from tests.differences.reference import Reading
from tests.differences.slices import QUICK, SLOW


def pairs_tried(seed):
    """A problem that is refused by name tries only the pair that it is refused for."""
    present = labels(draw_features(seed))
    pairs = set(map(frozenset, itertools.combinations(present, 2)))
    refused = {pair for pair in pairs if matches(REFUSED_BY_NAME, pair)}
    return refused or pairs


@pytest.mark.parametrize("seeds", [QUICK + SLOW, range(2530)], ids=["the slices", "the command"])
def test_every_pair_of_features_is_covered(seeds):
    assert not set(possible_pairs()).difference(*map(pairs_tried, seeds))


def test_the_quick_slice_has_every_feature():
    assert not set().union(*possible_pairs()).difference(*(pair for seed in QUICK for pair in pairs_tried(seed)))


@pytest.mark.parametrize(("value", "count"), [(1.0039, 0), (1.0041, 1), (np.nan, 1), (np.inf, 1)])
def test_three_estimates_and_the_uncertainty_are_allowed(value, count):
    known = {"debt": Reading(np.array([2.0, 1.0]), np.full(2, 1e-3))}
    found = {"debt": Reading(np.array([2.0, value]), np.full(2, 1e-3))}
    assert len(disagreements(found, known, 1, known)) == count
