"""The promise that every estimate makes."""

import numpy as np


def assert_honest(estimate, exact, within):
    """The true error is at most three times the estimate, and the estimate is at most `within`."""
    gap = np.abs(estimate.value - exact)
    assert np.all(gap <= 3 * estimate.error + 1e-14 * np.abs(exact)), f"{estimate} is {gap.max():.2g} from {exact}"
    assert np.all(estimate.error <= within), f"the error of {estimate} is above {within}"
