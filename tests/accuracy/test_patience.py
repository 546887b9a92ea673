"""A solve that is getting nowhere ends, and a long one says so. A counter stands in for the clock."""

import logging
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

import pdecredit as pc
from pdecredit.accuracy import patience


@pytest.fixture
def clock(monkeypatch):
    """Each look at it takes a second."""
    monkeypatch.setattr(patience, "time", SimpleNamespace(thread_time=count().__next__, perf_counter=count().__next__))
    monkeypatch.setattr(patience, "on_terminal", lambda: False)


def regulator():
    return pc.Problem(
        pc.Diffusion(lambda s: s.push - s.x, 0.4),
        claims={"worth": pc.Claim(discount=0.1, flow=lambda s: -(s.x**2) - s.push**2)},
        controls={"push": pc.Control("worth", rule=lambda s: s.slope("worth") / 2)},
    )


def work(steps, **how):
    for _ in range(steps):
        patience.tick("trying", **how)


def test_a_solve_with_no_solution_ends_at_the_limit(clock, monkeypatch):
    monkeypatch.setattr(patience, "SECONDS_WITHOUT_HEADWAY", 5)
    claims = {"worth": pc.Claim(discount=0.1, flow=lambda s: np.where(s.worth > 0.5, 0.0, 1.0))}
    with pytest.raises(pc.SolveError, match="5 seconds of iterating on the values have made no headway"):
        pc.solve(pc.Problem(pc.Diffusion(lambda s: -s.x, 0.4), claims=claims))


def test_a_grid_that_is_given_is_never_cut_short(clock, monkeypatch):
    monkeypatch.setattr(patience, "SECONDS_WITHOUT_HEADWAY", -1)
    with pytest.raises(pc.SolveError, match="no headway"):
        pc.solve(regulator())
    exact = -np.roots([1, 2.1, -1]).max() * 2.6
    assert float(pc.solve(regulator(), pc.Numerics(space=2))["worth"](1.0)) == pytest.approx(exact, rel=1e-4)


def test_headway_renews_the_limit_only_while_there_is_hope(clock):
    with patience.watching("solving"):
        work(100, headway=True)
        patience.renew(hopeful=False)
        work(20, headway=True)
        with pytest.raises(patience.Exhausted, match="25 seconds of trying"):
            work(10, headway=True)
    work(100)  # nobody is watching any more


def test_a_long_solve_says_what_it_is_doing(clock, caplog):
    with caplog.at_level(logging.WARNING, "pdecredit"), patience.watching("solving"):
        work(10, headway=True)
        assert caplog.messages == []
        work(30, headway=True)
    assert caplog.messages == ["solving: still trying after 16 s", "solving: still trying after 32 s"]
