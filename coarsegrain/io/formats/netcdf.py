"""Read NetCDF files. No file is left open, so none is locked against its owner or read from a stale cache.

NetCDF-4 is read by its libraries. The header of NetCDF-3 (CDF-1, 2 and 5) is parsed here, because the NetCDF
library returns zeros for the missing end of a truncated file and cannot read through fsspec.
"""

import gc
import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.io.formats.variable import (
    BinaryArray,
    Index,
    InlineArray,
    SourcePart,
    StoredArray,
    with_default_fill,
    wrong_size,
)
from coarsegrain.io.location import Location

_LOCK = threading.Lock()
_SMALL = 100_000
_BUILT_IN = {1, 2, 3}  # HDF5's numbers for the filters deflate, shuffle and Fletcher-32
_TYPES = dict(enumerate(("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"), start=1))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """h5py holds its lock while it waits for fsspec's thread, which would deadlock if it freed an h5py object."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _opened(location: Location) -> Iterator[Any]:
    with location.reading():
        if not location.is_local:
            import h5netcdf.legacyapi

            with (
                _LOCK,
                _collector_paused(),
                location.open() as file,
                h5netcdf.legacyapi.Dataset(file, "r", phony_dims="sort") as dataset,
            ):
                yield dataset
            return
        import netCDF4

        # The C library is not thread-safe, and xarray may be using it too.
        theirs = getattr(sys.modules.get("xarray.backends.netCDF4_"), "NETCDF4_PYTHON_LOCK", nullcontext())
        with _LOCK, theirs, netCDF4.Dataset(location.url) as dataset:
            yield dataset


def _root_group(location: Location) -> Any:
    """A local file's root group. The file closes with the last handle into it, far faster than an h5py.File."""
    from h5py import h5f, h5g, h5p

    access, path = h5p.create(h5p.FILE_ACCESS), os.fsencode(location.url)
    access.set_file_locking(False, False)
    try:
        file = h5f.open(path, h5f.ACC_RDONLY, access)
    except OSError as error:
        if "locking" not in str(error):
            raise
        file = h5f.open(path, h5f.ACC_RDONLY)  # this process has it open already, with the usual locks
    return h5g.open(file, b"/")


def _raw(variable: Any, index: Index) -> Array:
    if hasattr(variable, "set_auto_maskandscale"):
        variable.set_auto_maskandscale(False)
    return np.asarray(variable[index or ...])


@dataclass(frozen=True, slots=True)
class HdfArray:
    location: Location
    name: str  # its path in the file
    is_renamed: bool = False  # HDF5 has a dimension under this name, and the variable under another

    def read(self, index: Index) -> Array:
        if self.location.is_local and index and not self.is_renamed:
            import h5py

            with self.location.reading():
                values = _direct(h5py.Group(_root_group(self.location)).get(self.name), index)
            if values is not None:
                return values
        with _opened(self.location) as dataset:
            return _raw(dataset[self.name], index)

    def stamp(self) -> Any:
        return self.location.stamp(), self.name


def _direct(dataset: Any, index: Index) -> Array | None:
    """Read with h5py, which opens a file faster. Return None if the NetCDF library is needed."""
    if len(getattr(dataset, "shape", ())) != len(index):
        return None
    if any(part.stop > size for part, size in zip(index, dataset.shape, strict=True)):
        return None
    layout = dataset.id.get_create_plist()
    filters = {layout.get_filter(n)[0] for n in range(layout.get_nfilters())}
    return np.asarray(dataset[index]) if filters <= _BUILT_IN else None


def open_hdf(location: Location) -> SourcePart:
    """Open the root group of a NetCDF-4 file."""
    with _opened(location) as dataset:
        part = _group_part(dataset, location, "")
        part.open_groups = partial(_open_groups, location) if dataset.groups else None
    return part


def _open_groups(location: Location) -> dict[str, SourcePart]:
    with _opened(location) as dataset:
        groups = [("", dataset)]
        for path, group in groups:
            groups += [(f"{path}/{name}".lstrip("/"), child) for name, child in group.groups.items()]
        return {path: _group_part(group, location, path) for path, group in groups}


def _group_part(group: Any, location: Location, path: str) -> SourcePart:
    part, outer = SourcePart(f"{location}/{path}".rstrip("/"), _attributes(group)), group
    dimensions = dict(group.dimensions)
    for _ in path.split("/") if path else ():
        outer = outer.parent
        dimensions = dict(outer.dimensions) | dimensions
    part.unlimited = tuple(name for name, dim in dimensions.items() if dim.isunlimited())
    lengths = {name: len(dim) for name, dim in dimensions.items()}
    for name, variable in group.variables.items():
        dtype, dims = variable.dtype, variable.dimensions
        if not isinstance(dtype, np.dtype) or dtype.kind not in "fiub" or len(set(dims)) < len(dims):
            part.keep_pole(_attributes(variable))
            continue
        sizes = {dim: lengths[dim] for dim in dims}
        is_renamed = name in lengths and dims[:1] != (name,)
        stored: StoredArray = HdfArray(location, f"{path}/{name}".lstrip("/"), is_renamed)
        # Times and axes are wanted from every file, and opening it again would cost more than they do.
        is_axis = dims == (name,) or (len(dims) <= 2 and "time" in name.lower())
        if is_axis and math.prod(sizes.values()) <= _SMALL:
            stored = InlineArray(_raw(variable, ()))
        chunks = variable.chunking()
        chunks = tuple(chunks) if chunks and chunks != "contiguous" else None
        part.add(name, sizes, dtype, with_default_fill(_attributes(variable), dtype), stored, chunks)
    return part


def _attributes(owner: Any) -> dict[str, Any]:
    return {name: owner.getncattr(name) for name in owner.ncattrs()}


class _Header:
    """A cursor in the header of a NetCDF-3 file."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file, self.size = file, size
        self.version = file.read(4)[3]

    def take(self, count: int) -> bytes:
        padded = count + -count % 4
        if padded > self.size or len(content := self.file.read(padded)) < padded:
            raise EOFError("its header is cut short")
        return content[:count]

    def integer(self, width: int = 0) -> int:
        return int.from_bytes(self.take(width or (8 if self.version == 5 else 4)), "big", signed=True)

    def entries(self) -> range:
        self.integer(4)  # the kind of list, which its place already tells
        return range(self.integer())

    def name(self) -> str:
        return self.take(self.integer()).decode(errors="replace")

    def attributes(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {}
        for _ in self.entries():
            name, dtype = self.name(), np.dtype(_TYPES[self.integer(4)])
            content = self.take(self.integer() * dtype.itemsize)
            if dtype.kind == "S":
                attrs[name] = content.rstrip(b"\0").decode(errors="replace")
            else:
                values = np.frombuffer(content, dtype)
                attrs[name] = values[0] if len(values) == 1 else values
        return attrs


def open_classic(location: Location) -> SourcePart:
    size = location.stamp()[1]
    with location.reading(), location.open() as file:
        header = _Header(file, size)
        records = header.integer()
        dims = [(header.name(), header.integer()) for _ in header.entries()]
        unlimited = tuple(dim for dim, n in dims if n == 0)
        part = SourcePart(str(location), header.attributes(), unlimited=unlimited)
        entries = []
        for _ in header.entries():
            name = header.name()
            own = [dims[header.integer()] for _ in range(header.integer())]
            attrs, dtype = header.attributes(), np.dtype(_TYPES[header.integer(4)])
            header.integer()  # the size, which overflows for large variables
            entries.append((name, own, attrs, dtype, header.integer(4 if header.version == 1 else 8)))

    slabs = {name: dtype.itemsize * math.prod(n or 1 for _, n in own) for name, own, _, dtype, _ in entries}
    starts = {name: start for name, own, _, _, start in entries if own and own[0][1] == 0}
    record_bytes = sum(slabs[name] + (-slabs[name] % 4 if len(starts) > 1 else 0) for name in starts)
    if records < 0:  # still being streamed
        records = (size - min(starts.values())) // record_bytes if starts else 0
    end = 0
    for name, own, attrs, dtype, start in entries:
        stride = record_bytes if name in starts else 0
        end = max(end, start + slabs[name] + stride * (records - 1) if records or not stride else 0)
        sizes = {dim: n or records for dim, n in own}
        if dtype.kind != "S" and len(sizes) == len(own):
            stored = BinaryArray(location, dtype.str, tuple(sizes.values()), start, stride)
            part.add(name, sizes, dtype, with_default_fill(attrs, dtype), stored)
        else:
            part.keep_pole(attrs)
    if size < end:
        raise wrong_size(location, size, end)
    return part
