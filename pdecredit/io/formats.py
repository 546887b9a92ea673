"""Which format an output's name asks for. A file is never written under the name of another format."""

from typing import Literal, TypeAlias

from pdecredit.errors import InputError
from pdecredit.io.source import FilePath, as_path

Format: TypeAlias = Literal["hdf5", "table"]

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".ps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_SUFFIXES: dict[Format, tuple[str, ...]] = {
    "hdf5": (".h5", ".hdf5", ".nc"),
    "table": (".csv", ".tsv", ".tab", ".txt", ".xlsx"),
}
_OTHER_SUFFIXES = (
    *FIGURE_SUFFIXES,
    *(".xls", ".xlsm", ".xlsb", ".ods", ".parquet", ".feather", ".dta", ".rds", ".mat", ".npy", ".npz", ".pkl"),
    *(".pickle", ".json", ".toml", ".yaml", ".yml", ".xml", ".html", ".md", ".tex", ".py", ".zip", ".gz"),
)
_HOW = {"hdf5": "HDF5 is written as .h5, .hdf5 or .nc", "table": "a table is written as .csv, .tsv or .xlsx"}


def suffix_of(path: FilePath) -> str:
    return as_path(path).suffix.lower()


def format_of(path: FilePath, default: Format = "hdf5") -> Format:
    """The format that the suffix names, or `default` if it names none. Raises `InputError` if it names another."""
    suffix = suffix_of(path)
    if suffix in _OTHER_SUFFIXES:
        raise InputError(f"{path}: {_HOW['table']}, and {_HOW['hdf5']}, not {suffix}")
    return next((name for name, suffixes in _SUFFIXES.items() if suffix in suffixes), default)


def check_suffix(path: FilePath, wanted: Format) -> None:
    """Refuse a name that belongs to any other format."""
    suffix = suffix_of(path)
    if suffix in _OTHER_SUFFIXES or format_of(path, wanted) != wanted:
        raise InputError(f"{path}: {_HOW[wanted]}, not {suffix}")
