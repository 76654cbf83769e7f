"""Read Zarr versions 2 and 3, as xarray writes them, and detect changes to their chunks."""

import base64
import hashlib
import math
import os
import struct
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.storage import FsspecStore, LocalStore, ZipStore

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.io.formats.variable import Index, SourcePart
from coarsegrain.io.location import Location, Unseen, version_of
from coarsegrain.io.store import zarr_store

# Zarr spends about 0.3 ms on each chunk. Under this many values that would add over 15 % to a run.
SMALL_CHUNK = 2**16
MAX_STAMPED_CHUNKS = 30_000  # more are looked at only when a run starts
_MAX_REQUESTS = 256  # to a server that is asked about one file at a time


@dataclass(frozen=True, eq=False)
class ZarrArray:
    location: Location  # the array's own folder if `is_folder`, or else its store, for messages
    array: Any
    is_folder: bool  # False in a zip file, references or an Icechunk repository
    plain: tuple[Any, np.dtype[Any]] | None  # the compressor and type, if its chunks are decoded here

    def read(self, index: Index) -> Array:
        with self.location.reading():
            if self.plain is None:
                values = np.asarray(self.array[index])
            else:
                values = _from_chunks(index, self.array.chunks, self.plain[1], self._chunk)
            if self.is_folder and self.location.is_local:
                os.stat(self.location.url)  # a chunk may be left out; the whole array may not
        return values

    def _chunk(self, at: tuple[int, ...]) -> Array:
        assert self.plain is not None
        (compressor, dtype), shape = self.plain, self.array.chunks
        location = self.location / self.array.metadata.encode_chunk_key(at)
        with location.reading():
            if (content := location.read()) is None:
                return np.broadcast_to(np.asarray(self.array.fill_value or 0, dtype), shape)
            return np.frombuffer(compressor.decode(content) if compressor else content, dtype).reshape(shape)

    def stamp(self) -> Any:
        with self.location.reading():
            return stamp_of(self.array, self.location if self.is_folder else None)


def _from_chunks(
    index: Index, chunks: tuple[int, ...], dtype: Any, load: Callable[[tuple[int, ...]], Array]
) -> Array:
    """`load` gives the whole chunk at a place in the grid of chunks."""
    axes = []
    for part, size in zip(index, chunks, strict=True):
        spans = []
        for number in range(part.start // size, -(-part.stop // size)):
            low, high = max(part.start, number * size), min(part.stop, (number + 1) * size)
            source = slice(low - number * size, high - number * size)
            spans.append((number, source, slice(low - part.start, high - part.start)))
        axes.append(spans)
    values = np.empty([part.stop - part.start for part in index], dtype)
    for pieces in product(*axes):
        at, sources, targets = zip(*pieces, strict=True)
        values[targets] = load(at)[sources]
    return values


def _plain(array: Any) -> tuple[Any, np.dtype[Any]] | None:
    """The compressor and type of small chunks that hold only compressed values, or None to let zarr decode."""
    if not array.ndim or math.prod(array.chunks) >= SMALL_CHUNK:
        return None
    if array.filters or array.shards or len(array.compressors) > 1:
        return None
    if array.metadata.zarr_format == 2:
        return (next(iter(array.compressors), None), array.dtype) if array.metadata.order == "C" else None
    serializer = array.serializer.to_dict()
    names = [codec.to_dict()["name"] for codec in array.compressors]
    if serializer["name"] != "bytes" or not set(names) <= {"zstd", "blosc", "gzip"}:
        return None
    order = ">" if serializer.get("configuration", {}).get("endian") == "big" else "<"
    return numcodecs.get_codec({"id": names[0]}) if names else None, array.dtype.newbyteorder(order)


def open_zarr(location: Location) -> SourcePart:
    """Open a store, or a group within one. A group inherits coordinates and attributes from its parents."""
    with location.reading(), warnings.catch_warnings(action="ignore"):  # about stray files and unusual codecs
        names: list[str] = []
        while _is_within_store(location):
            names, location = [location.name, *names], location.parent
        group = _root(location)
        part = _part(group, location, is_folder=True)
        for name in names:
            location = location / name
            group = _as_group(group[name], location) if name in group else _root(location)
            part = _part(group, location, is_folder=True).inheriting(part)
    return part


def _is_within_store(location: Location) -> bool:
    """A server is not asked about folders above the one that was given, unless the address names a store there."""
    if location.name.endswith(".zarr") or not (location.is_local or ".zarr/" in str(location)):
        return False
    return any((location.parent / mark).exists() for mark in ("zarr.json", ".zgroup")) and bool(location.name)


def open_zarr_groups(location: Location, store: Any = None, path: str = "") -> dict[str, SourcePart]:
    """Open every group, keyed by its path ("" for the root). Pass `store` unless the location is a plain folder."""
    with location.reading(), warnings.catch_warnings(action="ignore"):
        root = _root(location) if store is None else zarr.open_group(store, path=path, mode="r")
        groups, waiting = {}, [("", root)]
        for name, group in waiting:
            groups[name] = _part(group, location / name if name else location, is_folder=store is None)
            waiting += [(f"{name}/{key}".lstrip("/"), child) for key, child in group.groups()]
    return groups


def _root(location: Location) -> Any:
    # Consolidated metadata can go stale, so it serves only where listing is slow.
    group = zarr.open(zarr_store(location), mode="r", use_consolidated=False if location.is_local else None)
    return _as_group(group, location)


def _as_group(group: Any, location: Location) -> Any:
    if not isinstance(group, zarr.Group):
        raise InputError(
            f"{location} is one Zarr array. Give the store that holds u and v: {location.parent}."
        )
    return group


def _part(group: Any, location: Location, is_folder: bool) -> SourcePart:
    part = SourcePart(str(location), dict(group.attrs))
    for name, array in sorted(group.members(), key=lambda member: member[0]):
        if isinstance(array, zarr.Group):
            part.open_groups = partial(open_zarr_groups, location) if is_folder else None
            continue
        attrs: dict[str, Any] = dict(array.attrs)
        dims: Any = (
            attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None) or ()
        )
        if array.dtype.kind not in "fiub" or len(set(dims) - {None}) != array.ndim:
            continue
        if any("pickle" in type(codec).__name__.lower() for codec in (*array.filters, *array.compressors)):
            raise InputError(
                f"'{name}' in {location} is pickled, and reading it could run code. Save it with another codec."
            )
        plain = _plain(array) if is_folder and location.is_local else None
        stored = ZarrArray(location / name if is_folder else location, array, is_folder, plain)
        sizes = dict(zip(dims, array.shape, strict=True))
        part.add(name, sizes, array.dtype, _with_fill(attrs, array), stored, array.chunks)
    return part


def _with_fill(attrs: dict[str, Any], array: Any) -> dict[str, Any]:
    fill = attrs.get("_FillValue")
    if isinstance(fill, str) and fill.endswith("="):  # xarray's spelling of a float in version 3
        return attrs | {"_FillValue": struct.unpack("<d", base64.b64decode(fill))[0]}
    # In version 2 the array's own fill value marks missing data, but zero is also Zarr's default.
    # It is kept where it unpacks to zero, which is then judged like any other zero.
    marks = array.fill_value or (array.fill_value is not None and attrs.get("add_offset"))
    if fill is None and array.metadata.zarr_format == 2 and marks and array.dtype.kind != "b":
        return attrs | {"_FillValue": array.fill_value}
    return attrs


def stamp_of(array: Any, folder: Location | None = None) -> Any:
    """Stamp every chunk of an array in any store. `folder` is the array's own folder, if that is known."""
    store = array.store
    if folder is None and isinstance(store, LocalStore):
        folder = Location.of(store.root / array.path)
    if folder is not None:
        return _unless_many(array, partial(_folder_stamp, array, folder))
    described = array.path, str(array.metadata.to_dict())
    if isinstance(store, ZipStore):
        return described, Location.of(store.path).stamp()
    if type(store).__name__ == "IcechunkStore" and store.session.read_only:
        return described, store.session.snapshot_id, Unseen(partial(_virtual_stamps, store.session))
    if not isinstance(store, FsspecStore):
        return Unseen()
    system = getattr(store.fs, "sync_fs", store.fs)
    path = f"{store.path}/{array.path}"
    if "reference" in system.protocol:
        return described, _unless_many(array, partial(_reference_stamp, array, system, path.strip("/")))
    options = {key: value for key, value in system.storage_options.items() if key != "asynchronous"}
    url = path if "://" in path else system.unstrip_protocol(path)
    if url.startswith(("zip:", "tar:")) or "cache" in str(system.protocol):
        return Unseen()
    return stamp_of(array, Location.of(url, options))


def _grid(array: Any) -> list[int]:
    return [-(-n // chunk) for n, chunk in zip(array.shape, array.shards or array.chunks, strict=True)]


def _keys(array: Any) -> Iterator[str]:
    return map(array.metadata.encode_chunk_key, product(*map(range, _grid(array))))


def _unless_many(array: Any, look: Any) -> Any:
    return look() if math.prod(_grid(array)) <= MAX_STAMPED_CHUNKS else Unseen(look)


def _folder_stamp(array: Any, folder: Location) -> Any:
    stamps: Any
    with folder.reading():
        if folder.is_local:
            stamps = _local_stamp(folder.url)
        elif not folder.is_web:
            system, path = folder.remote()
            found = sorted(system.find(path, detail=True).items())
            stamps = [(name, details["size"], version_of(details)) for name, details in found]
        elif math.prod(_grid(array)) <= _MAX_REQUESTS:
            stamps = [_file_stamp(folder / key) for key in _keys(array)]
        else:
            stamps = Unseen()
    return os.path.realpath(folder.url) if folder.is_local else str(folder), array.shape, stamps


def _local_stamp(folder: str) -> str:
    total = hashlib.sha256()
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders.sort()
        for name in sorted(name for name in names if not name.startswith((".", "zarr.json"))):
            status = os.stat(f"{parent}/{name}")
            total.update(repr((parent[len(folder) :], name, status.st_size, status.st_mtime_ns)).encode())
    return total.hexdigest()


def _file_stamp(location: Location) -> Any:
    return location.stamp() if location.exists() else None


def _reference_stamp(array: Any, system: Any, path: str) -> Any:
    """The references themselves, and the files that they point into."""
    total, targets = hashlib.sha256(), set()
    for key in _keys(array):
        try:
            reference = system.references[f"{path}/{key}"]
        except KeyError:
            continue
        total.update(repr((key, reference)).encode())
        if isinstance(reference, list | tuple) and not isinstance(reference[0], float):  # NaN for none
            targets.add(reference[0] or system.target)
    options = dict(system.storage_options.get("remote_options") or {})
    options.pop("asynchronous", None)
    look = partial(_target_stamps, targets, options)
    return total.hexdigest(), look() if len(targets) <= _MAX_REQUESTS else Unseen(look)


def _target_stamps(urls: set[str], options: Mapping[str, Any]) -> list[Any]:
    return [_file_stamp(Location.of_input(url, options)) for url in sorted(urls)]


def _virtual_stamps(session: Any) -> Any:
    """A snapshot never changes, but the files that its virtual chunks lie in may."""
    if not session.config.virtual_chunk_containers:
        return []
    urls = set(session.all_virtual_chunk_locations())
    return _target_stamps(urls, {}) if all(url.startswith("file://") for url in urls) else Unseen()
