"""Saved results: labelled arrays in an HDF5 file that is also netCDF-4. Only numbers and text are stored."""

from __future__ import annotations

import io
import mmap
import struct
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, BinaryIO

from pdecredit import limits
from pdecredit._version import __version__
from pdecredit.errors import InputError
from pdecredit.io import netcdf_names
from pdecredit.io.atomic import replacing
from pdecredit.io.checksum import CHECKSUM, checksum
from pdecredit.io.descriptions import described
from pdecredit.io.formats import check_suffix
from pdecredit.io.source import HDF5_SIGNATURE, FilePath, one_line, opened, too_large

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 2

_WHAT = "a saved result"
_OWN_ATTRIBUTES = ("format_version", "pdecredit_version", "kind")
_FIRST_WITH_CHECKSUM = 2
_NOTHING: Mapping[str, Any] = MappingProxyType({})
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_HEADER = struct.Struct("<H6xQ")  # an object's index and size; a heap's own header has its size in the same place


@dataclass(frozen=True)
class Stored:
    """A file's content, in memory. `attributes` holds every root attribute, the format's own three included."""

    kind: str
    attributes: dict[str, Any]
    root: xr.Dataset
    groups: dict[str, xr.Dataset]


def write(
    path: FilePath,
    root: xr.Dataset,
    groups: Mapping[str, xr.Dataset] = _NOTHING,
    *,
    kind: str,
    attributes: Mapping[str, str | int | float] = _NOTHING,
) -> None:
    """Save `root`, and each of `groups` under its name, replacing `path` only once the file is complete."""
    import h5netcdf

    check_suffix(path, "hdf5")
    if reserved := [name for name in (*_OWN_ATTRIBUTES, CHECKSUM, netcdf_names.ORIGINALS) if name in attributes]:
        raise InputError(f"{path}: the attribute {reserved[0]!r} is set by the file format")
    if shared := [name for name in groups if name in root.variables or name in root.dims]:
        raise InputError(f"{path}: {shared[0]!r} names both a group and a variable or axis; rename it")
    if root.nbytes + sum(group.nbytes for group in groups.values()) > limits.MAX_RESULT_BYTES:
        raise too_large(path, _WHAT, limits.MAX_RESULT_BYTES)
    own = dict(zip(_OWN_ATTRIBUTES, (FORMAT_VERSION, __version__, kind), strict=True))
    # The file is built in memory: the HDF5 library cannot be relied on to close a file after a failed write.
    image = io.BytesIO()
    try:
        with h5netcdf.File(image, "w", decode_vlen_strings=True) as file:
            names = _dump(root.assign_attrs({**attributes, **own}), file, groups)
            for name, group in groups.items():
                _dump(group, file.create_group(names[name]))
            file.attrs[CHECKSUM] = checksum(file)
    except (AttributeError, TypeError, ValueError, h5netcdf.CompatibilityError) as error:
        raise InputError(f"{path}: cannot store this result: {one_line(error)}") from error
    with replacing(path) as draft:
        draft.write_bytes(image.getbuffer())


def read(path: FilePath) -> Stored:
    """Load a file that `write` made, and close it."""
    import h5netcdf
    import h5py

    with opened(path, _WHAT, limits.MAX_RESULT_BYTES) as stream:
        start = stream.read(len(HDF5_SIGNATURE))
        if not start:
            raise InputError(f"{path}: the file is empty")
        if not HDF5_SIGNATURE.startswith(start):
            raise InputError(f"{path}: not an HDF5 file, so not {_WHAT}")
        try:
            with h5py.File(stream, "r") as raw:
                version = _checked_version(path, raw.attrs)
                _check_heaps(stream)
                _check_content(path, raw)
            with h5netcdf.File(stream, "r", decode_vlen_strings=True) as file:
                is_checked = version >= _FIRST_WITH_CHECKSUM or CHECKSUM in file.attrs
                if is_checked and file.attrs.get(CHECKSUM) != checksum(file):
                    raise InputError(f"{path}: the file is damaged or was edited: it does not match its checksum")
                root, original = _load(file), netcdf_names.restorer(file.attrs)
                groups = {original(name): _load(group) for name, group in file.groups.items()}
        except InputError:
            raise
        except MemoryError:
            raise InputError(f"{path}: too large for the memory available") from None
        except Exception as error:  # damage surfaces from these libraries as almost any type
            raise InputError(f"{path}: the file is truncated or damaged ({one_line(error)})") from error
    attributes = {name: value.item() if _is_scalar(value) else value for name, value in root.attrs.items()}
    root.attrs = {name: value for name, value in attributes.items() if name not in _OWN_ATTRIBUTES}
    return Stored(str(attributes["kind"]), attributes, root, groups)


def _is_scalar(value: object) -> bool:
    return getattr(value, "ndim", None) == 0


def _renamed(dataset: xr.Dataset, names: Mapping[Hashable, str]) -> xr.Dataset:
    import xarray as xr

    def move(name: Hashable) -> xr.Variable:
        variable = dataset.variables[name]
        return xr.Variable([names[axis] for axis in variable.dims], variable.values, variable.attrs)

    return xr.Dataset(
        {names[name]: move(name) for name in dataset.data_vars},
        {names[name]: move(name) for name in dataset.coords},
        dataset.attrs,
    )


def _dump(dataset: xr.Dataset, group: Any, subgroups: Iterable[str] = ()) -> dict[Hashable, str]:
    """Write the dataset, and return the name in the file of each of its variables and axes, and of the `subgroups`."""
    from xarray.backends import H5NetCDFStore

    listed = set(dataset.coords) - set(dataset.dims)
    # A single number that is named like an axis of the root would be read back as that axis.
    scalars = [name for name, variable in dataset.variables.items() if not variable.ndim]
    barred = {*netcdf_names.stored_names(scalars, listed, ()).values()} & {*getattr(group.parent, "dimensions", ())}
    names = netcdf_names.stored_names([*subgroups, *dataset.variables, *dataset.dims], listed, barred)
    dataset = _renamed(described(dataset), names).assign_attrs(netcdf_names.record(names))
    # Unlike the file's own checksum, these protect every reader.
    encoding = {
        name: {"fletcher32": True}
        for name, variable in dataset.variables.items()
        if variable.ndim and variable.size and variable.dtype.kind in "biuf"
    }
    dataset.dump_to_store(H5NetCDFStore(group, mode="w"), encoding=encoding)
    return names


def _load(group: Any) -> xr.Dataset:
    import xarray as xr
    from xarray.backends import H5NetCDFStore, StoreBackendEntrypoint

    # Without decoding, an axis whose unit is "days" stays a number.
    dataset = xr.open_dataset(
        H5NetCDFStore(group, mode="r"), engine=StoreBackendEntrypoint, decode_times=False, decode_timedelta=False
    )
    original = netcdf_names.restorer(dataset.attrs)
    dataset.attrs = {
        name: value for name, value in dataset.attrs.items() if name not in (CHECKSUM, netcdf_names.ORIGINALS)
    }
    return _renamed(dataset, {name: original(str(name)) for name in (*dataset.variables, *dataset.dims)})


def _checked_version(path: FilePath, attributes: Mapping[str, Any]) -> int:
    foreign = InputError(f"{path}: an HDF5 file, but not one that pdecredit saved")
    if "pdecredit_version" not in attributes or "format_version" not in attributes:
        raise foreign
    version = attributes["format_version"]
    if getattr(version, "size", None) == 1:  # netCDF stores a number as an array of one
        version = version.item()
    if isinstance(version, Integral) and int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path}: saved in format {version}, which is newer than the format {FORMAT_VERSION} that "
            f"pdecredit {__version__} reads; upgrade pdecredit"
        )
    if not isinstance(version, Integral) or int(version) < 1 or "kind" not in attributes:
        raise foreign
    return int(version)


def _check_heaps(stream: BinaryIO) -> None:
    """Walk the global heaps, which hold text and have no checksum: HDF5 can loop for ever on a damaged one."""
    with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as image:
        end = 0
        while (start := image.find(_HEAP_SIGNATURE, end)) >= 0:
            end = start + _HEAP_HEADER.unpack_from(image, start)[1]
            position = start + _HEAP_HEADER.size
            while position + _HEAP_HEADER.size <= end <= len(image):
                index, size = _HEAP_HEADER.unpack_from(image, position)
                # Objects are padded to 8 bytes. Index 0 is free space, whose size includes its header.
                step = _HEAP_HEADER.size + (size + 7) // 8 * 8 if index else size
                if step < _HEAP_HEADER.size:
                    break
                position += step
            if not 0 <= end - position < _HEAP_HEADER.size:
                raise ValueError(f"broken heap at byte {start}")


def _check_content(path: FilePath, file: Any) -> None:
    """Refuse, before any array is loaded, what would reach into other files or unpack past the limit."""
    import h5py

    size = 0
    pending = [file]
    while pending:
        group = pending.pop()
        for name in group:
            item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
            if isinstance(item, h5py.Group) and group is file:
                pending.append(item)
            elif isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
                size += item.nbytes
            else:
                raise InputError(f"{path}: {name!r} is a link or a nested group, which pdecredit never saves")
    if size > limits.MAX_RESULT_BYTES:
        raise too_large(path, _WHAT, limits.MAX_RESULT_BYTES)
