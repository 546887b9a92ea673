"""The digest that lets a sweep resume changes with whatever the model can reach, and with nothing else."""

import os
import runpy
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import pdecredit as pc
from pdecredit.runs.spec import read_spec
from pdecredit.studies.fingerprint import fingerprint

SOURCE = """
import dataclasses, functools
import numpy as np
import pdecredit as pc
import helper_at_top

CONSTANT, TABLE, NAMES = 101, np.array([102.0]), {"a", "b", "c103"}

@dataclasses.dataclass
class Terms:
    tax: float = 104
    def after(self):
        return 105

@functools.lru_cache
def cached():
    return 106

def closure(hidden):
    return lambda: hidden

closed, vectorised, terms = closure(107), np.vectorize(lambda x: 108), Terms(109)

def parts(default=110):
    import helper_inside
    return CONSTANT, TABLE, NAMES, terms, cached(), closed(), vectorised, [lambda s: 111], helper_at_top.rate(), np.exp

def problem(coupon=1.0):
    parts()
    return pc.models.Leland().problem()

class Firm(pc.Model):
    coupon: float = pc.parameter(1.0)
    def problem(self):
        return self.part
    @property
    def part(self):
        return parts()

def unused():
    return 999  # a comment
"""
FILES = {"model.py": SOURCE, "helper_at_top.py": "def rate(): return 112\n", "helper_inside.py": "RATE = 113\n"}


@pytest.fixture(params=["problem", "Firm"])
def digest(request, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def of_edited(old="", new=""):
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace(old, new))
        try:
            return fingerprint(read_spec(runpy.run_path(str(tmp_path / "model.py"))[request.param]).model).digest
        finally:
            for name in ("helper_at_top", "helper_inside"):
                sys.modules.pop(name, None)

    return of_edited


def test_every_edit_that_the_model_can_reach_changes_it(digest):
    edits = [(str(number), "777") for number in range(101, 114)] + [("np.exp", "np.log")]
    original = digest()
    assert [old for old, new in edits if digest(old, new) == original] == []


def test_comments_blank_lines_and_unused_code_do_not(digest):
    assert digest() == digest("999", "998") == digest("# a comment", "") == digest("\ndef ", "\n\n\ndef ")


@pytest.mark.parametrize("digest", ["problem"], indirect=True)
def test_it_is_the_same_in_another_process(digest, tmp_path):
    digest()
    script = "from model import *; from pdecredit.runs.spec import read_spec; from pdecredit.studies import fingerprint"
    script += "; print(fingerprint.fingerprint(read_spec(problem).model, Firm).digest)"
    environment = os.environ | {"PYTHONPATH": str(Path(pc.__file__).parents[1])}
    found = {
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(found) == 1


def test_what_cannot_be_looked_into_never_passes_for_unchanged():
    lock = threading.Lock()
    assert fingerprint(lambda: lock).digest != fingerprint(lambda: lock).digest
