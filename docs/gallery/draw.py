"""Copy each script's model into its page, and redraw its figure: `python docs/gallery/draw.py [NAME ...]`."""

import re
import runpy
import sys
from pathlib import Path

PAGES = Path(__file__).resolve().parent
EXAMPLES, FIGURES = PAGES.parents[1] / "examples", PAGES.parent / "figures"


def page_with_model(name: str) -> str:
    """The page, with its first block of Python replaced by the script less its docstring and its plotting."""
    script = (EXAMPLES / f"{name}.py").read_text(encoding="utf-8")
    model = script.partition('"""\n')[2].partition("if __name__ ==")[0].replace("import sys\n", "").strip()
    if "np." not in model:
        model = model.replace("import numpy as np\n", "").strip()
    page = (PAGES / f"{name}.md").read_text(encoding="utf-8")
    return re.sub(r"(?<=```python\n).*?(?=\n```)", lambda _: model, page, count=1, flags=re.DOTALL)


def main(names: list[str]) -> None:
    import matplotlib

    known = sorted(page.stem for page in PAGES.glob("*.md") if page.stem != "README")
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"no gallery page is called {unknown[0]!r}; choose from: {', '.join(known)}")
    matplotlib.use("agg")
    matplotlib.rcParams["savefig.dpi"] = 80
    for name in names or known:
        print(f"\n== {name}", flush=True)
        (PAGES / f"{name}.md").write_text(page_with_model(name), encoding="utf-8")
        sys.argv = [str(EXAMPLES / f"{name}.py"), str(FIGURES / f"{name}.png")]
        runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main(sys.argv[1:])
