"""Redraw the gallery's figures: `python docs/gallery/draw.py [NAME ...]`."""

import runpy
import sys
from pathlib import Path

import matplotlib

PAGES = Path(__file__).resolve().parent
EXAMPLES, FIGURES = PAGES.parents[1] / "examples", PAGES.parent / "figures"


def main(names: list[str]) -> None:
    known = sorted(page.stem for page in PAGES.glob("*.md") if page.stem != "README")
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"no gallery page is called {unknown[0]!r}; choose from: {', '.join(known)}")
    matplotlib.use("agg")
    matplotlib.rcParams["savefig.dpi"] = 80
    for name in names or known:
        print(f"\n== {name}", flush=True)
        sys.argv = [str(EXAMPLES / f"{name}.py"), str(FIGURES / f"{name}.png")]
        runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main(sys.argv[1:])
