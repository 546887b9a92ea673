"""Each generated problem agrees with the reference and with its restatements, or is refused as listed."""

import pytest

from tests.differences.cases import Case
from tests.differences.compare import restatements, trial
from tests.differences.slices import FINER, NO_REFERENCE, QUICK, REFUSED, RESTATED, SLOW

CAP = 120  # seconds of CPU for one solve: only there to end one that is stuck


def assert_holds(result):
    assert not result.faults, result.case
    assert not result.timeouts, result.case
    assert bool(result.no_reference) == (result.case.seed in NO_REFERENCE), result.no_reference
    expected = REFUSED.get(result.case.seed, {})
    assert result.refusals.keys() == expected.keys(), result.refusals
    for wording, words in expected.items():
        assert words in result.refusals[wording]


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in SLOW)])
def test_agrees_with_the_reference(seed):
    assert_holds(trial(seed, restate=0, tighten=False, cap=CAP, finer=FINER.get(seed, 0)))


@pytest.mark.parametrize("seed", RESTATED)
def test_no_restatement_changes_the_answer(seed):
    assert_holds(trial(seed, restate=None, tighten=True, cap=CAP))


def test_every_restatement_is_tried():
    assert len({name for seed in RESTATED for name in restatements(Case(seed))}) == 8
