"""Build the site, failing on any warning: `python -m manual [FOLDER]`.

The pages are copied to a scratch folder with the layout of the repository, so the same links work in both.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from manual import reference

_HERE = Path(__file__).resolve().parent
_ROOT = _HERE.parent
_LINKED_FOLDERS = ("docs", "examples", "grids")

# A page of docs/ that is in no section fails the build.
_SECTIONS = {
    "Writing models": (
        "tutorial own-model time credit distributions two-states restructuring refinancing combinations failures"
    ),
    "Models to start from": "gallery/README models/README",
    "Running models": "studies simulation plots command-line files file-format",
    "How it works": "method validation performance architecture",
    "Reference": "reference/pdecredit reference/models reference/closed-form reference/commands",
}


def _add_contents(page: Path, entries: list[str], caption: str = "") -> None:
    """List pages under this one in the site's sidebar."""
    lines = ["", "```{toctree}", ":hidden:", ":glob:", *[f":caption: {caption}"] * bool(caption), *entries, "```", ""]
    page.write_text(page.read_text(encoding="utf-8") + "\n".join(lines), encoding="utf-8")


def _gather(source: Path) -> None:
    for folder in _LINKED_FOLDERS:
        shutil.copytree(_ROOT / folder, source / folder)
    shutil.copy(_ROOT / "README.md", source / "index.md")
    for caption, pages in _SECTIONS.items():
        _add_contents(source / "index.md", [f"docs/{page}" for page in pages.split()], caption)
    for page in source.glob("docs/*/README.md"):
        _add_contents(page, ["*"])
    (source / "docs" / "reference").mkdir()
    for name, text in reference.pages().items():
        (source / "docs" / "reference" / f"{name}.rst").write_text(text, encoding="utf-8")


def main(site: Path) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        source, cache = Path(scratch, "source"), Path(scratch, "cache")
        _gather(source)
        options = ["--quiet", "--fail-on-warning", "--conf-dir", _HERE, "--doctree-dir", cache]
        status = build_main([str(part) for part in (*options, source, site)])
    print("the manual has faults" if status else f"open {site / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "site")))
