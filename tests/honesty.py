"""The promise that every estimate makes."""

import numpy as np


def assert_honest(estimate, exact, within):
    """The true error is at most three times the estimate, and the estimate is at most `within`."""
    gap = np.abs(estimate.value - exact)
    assert np.all(gap <= 3 * estimate.error + 1e-14 * np.abs(exact)), f"{estimate} is {gap.max():.2g} from {exact}"
    assert np.all(estimate.error <= within), f"the error of {estimate} is above {within}"


def assert_close(estimate, reference, share=1e-4, *, doubt=None):
    """The same for a reference with its own `doubt` (by default, in its eleventh digit), and a bound that is a
    `share` of the reference's size."""
    size = np.abs(reference).max()
    gap = np.abs(estimate.value - reference)
    doubt = 1e-11 * size if doubt is None else doubt
    assert np.all(gap <= 3 * estimate.error + doubt), f"{estimate} is {gap.max():.2g} from {reference}"
    assert np.all(estimate.error + doubt <= share * size), f"the error of {estimate} or of {reference} is too wide"
