"""Opening a saved file of any kind."""

from typing import Any

from pdecredit.errors import InputError
from pdecredit.io import hdf5
from pdecredit.io.source import FilePath, as_path
from pdecredit.runs.result import restore


def load(path: FilePath) -> Any:
    """Read the `Result` or `Study` that `save` or `--out` wrote. No code in or named by the file is run."""
    from pdecredit.studies import Study
    from pdecredit.studies.journal import journal_path

    if not as_path(path).exists() and journal_path(path).exists():
        raise InputError(f"{path}: this sweep is unfinished; run it again with --resume")
    stored = hdf5.read(path)
    studies = {study.kind: study for study in Study.__subclasses__() if hasattr(study, "kind")}
    try:
        if stored.kind in ("result", "solution"):
            return restore(stored)
        if stored.kind in studies:
            stored.root.attrs.pop("code", None)  # a sweep's digest, which is of use only for resuming
            study = studies[stored.kind](stored.root)
            study.summary()  # which reads every variable that the study needs
            return study
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the file is damaged or was edited: {error!r}") from None
    raise InputError(f"{path}: a file of kind {stored.kind!r} is not known to this version of pdecredit")
