import sys

import pytest

from pdecredit.errors import InputError
from pdecredit.io.figures import check_figure_path, literal, new_figure, save_figure


@pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")  # as old matplotlib gives on import
def test_labels_are_drawn_as_typed(tmp_path):
    matplotlib = pytest.importorskip("matplotlib")
    figure, axes = new_figure()
    labels = ["_été", r"$\nonsense{ a/b $"]
    for label in labels:
        axes[0, 0].plot([0, 1], label=literal(label))
    axes[0, 0].legend()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        save_figure(figure, tmp_path / "plot.SVG")
    drawn = (tmp_path / "plot.SVG").read_text(encoding="utf-8")
    assert all(f"{label}</text>" in drawn for label in labels)


def test_layout():
    pytest.importorskip("matplotlib")
    figure, axes = new_figure(1, 2, size=(4, 2), projection="3d")
    assert (axes.shape, axes[0, 1].name, tuple(figure.get_size_inches())) == ((1, 2), "3d", (4, 2))


def test_unknown_suffix(tmp_path):
    with pytest.raises(InputError, match=r"plot\.doc: .*\.png"):
        check_figure_path(tmp_path / "plot.doc")


def test_missing_matplotlib(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(InputError, match=r"pdecredit\[plot\]"):
        check_figure_path(tmp_path / "plot.png")
