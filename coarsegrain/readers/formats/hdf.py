"""NetCDF-4. No file is left open, so none is locked against its owner or read from a stale cache."""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.readers.formats.place import Place
from coarsegrain.readers.formats.variable import Index, Inline, Part, with_default_fill

_LOCK = threading.Lock()
_SMALL = 100_000


@contextmanager
def _opened(place: Place) -> Iterator[Any]:
    with place.reading():
        if not place.is_local:
            import h5netcdf.legacyapi

            with (
                _LOCK,
                place.open() as file,
                h5netcdf.legacyapi.Dataset(file, "r", phony_dims="sort") as dataset,
            ):
                yield dataset
            return
        import netCDF4

        # The C library is not thread-safe, and xarray may be using it too.
        theirs = getattr(sys.modules.get("xarray.backends.netCDF4_"), "NETCDF4_PYTHON_LOCK", nullcontext())
        with _LOCK, theirs, netCDF4.Dataset(place.url) as dataset:
            yield dataset


def _raw(variable: Any, index: Index) -> Array:
    if hasattr(variable, "set_auto_maskandscale"):
        variable.set_auto_maskandscale(False)
    return np.asarray(variable[index or ...])


@dataclass(frozen=True, slots=True)
class HdfArray:
    place: Place
    name: str

    def read(self, index: Index) -> Array:
        with _opened(self.place) as dataset:
            return _raw(dataset.variables[self.name], index)

    def stamp(self) -> Any:
        return self.place.stamp()


def open_hdf(place: Place) -> Part:
    with _opened(place) as dataset:
        unlimited = tuple(name for name, dim in dataset.dimensions.items() if dim.isunlimited())
        part = Part(str(place), _attributes(dataset), unlimited=unlimited)
        lengths = {name: len(dim) for name, dim in dataset.dimensions.items()}
        for name, variable in dataset.variables.items():
            dtype, dims = variable.dtype, variable.dimensions
            if not isinstance(dtype, np.dtype) or dtype.kind not in "fiub" or len(set(dims)) < len(dims):
                continue
            sizes = {dim: lengths[dim] for dim in dims}
            # Times and axes are wanted from every file, and opening it again would cost more than they do.
            is_axis = dims == (name,) or (len(dims) <= 2 and "time" in name.lower())
            small = is_axis and math.prod(sizes.values()) <= _SMALL
            chunks = variable.chunking()
            part.add(
                name,
                sizes,
                dtype,
                with_default_fill(_attributes(variable), dtype),
                Inline(_raw(variable, ())) if small else HdfArray(place, name),
                tuple(chunks) if chunks and chunks != "contiguous" else None,
            )
    return part


def _attributes(owner: Any) -> dict[str, Any]:
    return {name: owner.getncattr(name) for name in owner.ncattrs()}
