"""A gallery page holds its whole model, so it runs wherever pdecredit is installed."""

import re
import runpy
from pathlib import Path

import pytest

GALLERY = Path(__file__).parents[2] / "docs" / "gallery"
NAMES = sorted(path.stem for path in (GALLERY.parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("name", NAMES)
def test_a_page_holds_its_scripts_model_and_imports_nothing_from_the_checkout(name):
    page = (GALLERY / f"{name}.md").read_text(encoding="utf-8")
    assert page == runpy.run_path(str(GALLERY / "draw.py"))["page_with_model"](name), "run docs/gallery/draw.py"
    code = "".join(re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL))
    assert set(re.findall(r"^\s*(?:from|import) (\w+)", code, flags=re.MULTILINE)) <= {
        "dataclasses",
        "numpy",
        "pdecredit",
    }
