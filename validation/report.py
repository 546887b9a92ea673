"""Collecting the page, its figures, and every result that has drifted."""

from pathlib import Path

import numpy as np

from pdecredit.io.figures import new_figure


class Report:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.parts = []
        self.drifted = []
        self.checked = 0

    def heading(self, text, level=3):
        self.parts.append(f"{'#' * level} {text}")

    def text(self, text):
        self.parts.append(text.strip())

    def table(self, headers, rows):
        lines = [headers, ["---"] * len(headers), *rows]
        self.parts.append("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))

    def panels(self, rows=1, columns=1):
        """A figure and its two-dimensional array of axes, to pass to `figure` once drawn."""
        return new_figure(rows, columns, size=(4.4 * columns, 3.3 * rows))

    def figure(self, figure, name, caption):
        (self.folder / "figures").mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / "figures" / f"{name}.png", dpi=80, metadata={"Software": None})
        self.parts.append(f"![{caption}](figures/{name}.png)")

    def require(self, label, ours, expected, tolerance):
        """Record a drift unless `ours` is within the absolute `tolerance` of `expected`. Returns the largest gap."""
        gaps = np.abs(np.asarray(ours, dtype=float) - np.asarray(expected, dtype=float))
        self.checked += 1
        if not np.all(gaps <= tolerance):
            self.drifted.append(f"{label}: {np.asarray(ours, dtype=float)} against {expected}")
        return float(gaps.max())

    def write(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "validation.md").write_text("\n\n".join(self.parts) + "\n", encoding="utf-8")
