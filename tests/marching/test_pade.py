"""The rational step of the march."""

import numpy as np
import pytest

from pdecredit.marching.pade import POLES, WEIGHTS


def test_the_pade_step_is_l_stable():
    z = np.concatenate([1j * np.geomspace(1e-3, 1e6, 2000), [-1e9, -0.05]])[:, None]
    growth = (WEIGHTS / (1 - z / POLES) + WEIGHTS.conj() / (1 - z / POLES.conj())).sum(axis=1) / 2
    assert np.abs(growth).max() <= 1 + 1e-12
    assert abs(growth[-2]) < 1e-7
    assert growth[-1] == pytest.approx(np.exp(-0.05), abs=1e-10)
