"""How a result or a study shows itself: as text on a console, and as a table in a notebook or a file."""

from pdecredit.io.console import printable
from pdecredit.io.delimited import Style
from pdecredit.io.source import FilePath
from pdecredit.io.tables import write_table
from pdecredit.runs.frames import Frame, as_html


class Shown:
    def summary(self) -> str:
        """The text that its command prints."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _frame(self) -> Frame:
        raise NotImplementedError

    def _write_table(self, path: FilePath, style: Style | None = None) -> None:
        frame = self._frame()
        write_table(path, frame.headers, frame.rows, style)

    def __repr__(self) -> str:
        return printable(self.summary())

    def _repr_html_(self) -> str:
        return as_html(self._title(), self._frame())
