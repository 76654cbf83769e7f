"""Zarr, versions 2 and 3, as xarray writes it."""

import base64
import math
import os
import struct
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr

from coarsegrain.errors import InputError
from coarsegrain.flow import Array
from coarsegrain.readers.formats.place import Place, version_of
from coarsegrain.readers.formats.variable import Index, Part

MAX_STAMPED_CHUNKS = 30_000


@dataclass(frozen=True, eq=False)
class ZarrArray:
    place: Place  # the array's own directory
    array: Any

    def read(self, index: Index) -> Array:
        with self.place.reading():
            return np.asarray(self.array[index])

    def stamp(self) -> Any:
        """The size and age of each chunk; of an even sample of them in a very large array."""
        grid = [
            -(-n // chunk)
            for n, chunk in zip(self.array.shape, self.array.shards or self.array.chunks, strict=True)
        ]
        count = math.prod(grid)
        with self.place.reading():
            if self.place.is_local:
                stamps = [
                    _local_stamp(f"{self.place.url}/{key}") for key in self._keys(grid, MAX_STAMPED_CHUNKS)
                ]
            elif count <= MAX_STAMPED_CHUNKS and not self.place.is_web:
                system, path = self.place.remote()
                found = sorted(system.find(path, detail=True).items())
                stamps = [(name, details["size"], version_of(details)) for name, details in found]
            else:
                stamps = [_remote_stamp(self.place / key) for key in self._keys(grid, 16)]
        name = os.path.realpath(self.place.url) if self.place.is_local else str(self.place)
        return name, self.array.shape, stamps

    def _keys(self, grid: list[int], most: int) -> list[str]:
        count = math.prod(grid)
        picks = np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
        places = np.transpose(np.unravel_index(picks, grid)).tolist() if grid else [[]]
        return [self.array.metadata.encode_chunk_key(tuple(at)) for at in places]


def _local_stamp(path: str) -> Any:
    try:
        status = os.stat(path)
    except FileNotFoundError:  # a chunk that holds only the fill value is not written
        return None
    return status.st_size, status.st_mtime_ns


def _remote_stamp(place: Place) -> Any:
    system, path = place.remote()
    return place.stamp() if system.exists(path) else None


def open_zarr(place: Place) -> Part:
    with place.reading(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about stray files and codecs outside the specification
        if place.is_local:
            store: Any = zarr.storage.LocalStore(place.url, read_only=True)
        else:
            place.remote()
            options = {"use_listings_cache": False, **(place.options or {})}
            store = zarr.storage.FsspecStore.from_url(place.url, storage_options=options, read_only=True)
        # Consolidated metadata goes stale when a store is appended to, so it serves only where listing is slow.
        group = zarr.open(store, mode="r", **({"use_consolidated": False} if place.is_local else {}))
        if not isinstance(group, zarr.Group):
            raise InputError(f"{place} is one Zarr array. Give the store that holds u and v: {place.parent}.")
        part = Part(str(place), dict(group.attrs))
        for name, array in sorted(group.arrays()):
            attrs = dict(array.attrs)
            dims = (
                attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None) or ()
            )
            if array.dtype.kind not in "fiub" or len(set(dims) - {None}) != array.ndim:
                continue
            if any(
                "pickle" in type(codec).__name__.lower() for codec in (*array.filters, *array.compressors)
            ):
                raise InputError(
                    f"'{name}' in {place} is pickled, and reading it could run code. Save it with another codec."
                )
            sizes = dict(zip(dims, array.shape, strict=True))
            stored = ZarrArray(place / name, array)
            part.add(name, sizes, array.dtype, _with_fill(attrs, array), stored, array.chunks)
    return part


def _with_fill(attrs: dict[str, Any], array: Any) -> dict[str, Any]:
    fill = attrs.get("_FillValue")
    if isinstance(fill, str) and fill.endswith("="):  # xarray's spelling of a float in version 3
        return attrs | {"_FillValue": struct.unpack("<d", base64.b64decode(fill))[0]}
    # In version 2 the array's own fill value marks missing data, but zero is only Zarr's default.
    if fill is None and array.metadata.zarr_format == 2 and array.fill_value and array.dtype.kind != "b":
        return attrs | {"_FillValue": array.fill_value}
    return attrs
