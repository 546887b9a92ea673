"""Opening a saved file of any kind."""

from pdecredit.errors import InputError
from pdecredit.io import hdf5
from pdecredit.io.source import FilePath
from pdecredit.runs.result import Result, restore


def load(path: FilePath) -> Result:
    """Read what `save` or `--out` wrote. No code in or named by the file is run."""
    stored = hdf5.read(path)
    try:
        if stored.kind in ("result", "solution"):
            return restore(stored)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the file is damaged or was edited: {error!r}") from None
    raise InputError(f"{path}: a file of kind {stored.kind!r} is not known to this version of pdecredit")
