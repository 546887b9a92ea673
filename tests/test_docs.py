"""The code in the manual runs, and its links lead somewhere."""

import re
from pathlib import Path

import numpy as np
import pytest

import pdecredit as pc
from manual import combinations, reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(python_blocks(page), 1):
        exec(compile(block, f"{name(page)}, block {number}", "exec"), namespace)
    assert len(namespace) > 2


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files(page):
    text = re.sub(r"```.*?```|\$\$.*?\$\$|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\(([\w./-]+\.\w+|[\w./-]+/)(?:#[\w-]+)?\)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_writes_lelands_model_in_twelve_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    block, namespace = python_blocks(ROOT / "README.md")[0], {}
    exec(block, namespace)
    assert len(block.splitlines()) <= 12
    assert float(namespace["solution"].lower) == pytest.approx(
        52.8125, rel=1e-8
    )  # (1 - tax) coupon / (rate + volatility**2 / 2)


def test_the_table_of_combinations_is_that_of_the_tests():
    assert combinations.PAGE.read_text(encoding="utf-8") == combinations.page(), "run python -m manual.combinations"


def test_a_name_left_out_of_the_reference_is_noticed():
    missing = reference.missing_from({"pdecredit.solve", "pdecredit.models.Leland.coupon"})
    assert {"pdecredit.run", "pdecredit.Claim.flow", "pdecredit.models.HeXiong.coupon"} <= set(missing)
    assert not {"pdecredit.solve", "pdecredit.models.Leland.coupon"} & set(missing)


def test_the_printed_claims_of_a_refinancing_are_the_shipped_ones():
    (block,) = (block for block in python_blocks(ROOT / "docs" / "refinancing.md") if "paper = " in block)
    exec(block, namespace := {"np": np, "pc": pc})
    terms = {"rate": 0.05, "switch_rate": 1.0, "recovery": 0.4, "safe_income": 0.02, "issue_cost": 0.05}
    shipped = pc.Refinancing(pc.GeometricBrownian(0.0, 0.2), **terms, maturity_range=(1, 10), coupons=[0, 0.02])
    ours, theirs = (pc.refinance(firm, 1.68, tol=1e-2).choice([0.25, 0.6]) for firm in (namespace["paper"], shipped))
    for name, found in ours.items():
        assert found.value == pytest.approx(theirs[name].value, rel=1e-4)
