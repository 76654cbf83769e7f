"""Read an xarray.Dataset, which may be in memory, lazily on disk, or backed by Dask."""

import hashlib
import os
import pickle
import re
import sys
import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from types import BuiltinFunctionType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from coarsegrain.errors import RunError, without_secrets
from coarsegrain.grid.flow import Array
from coarsegrain.io.formats.variable import Index, SourcePart, digest, read_only
from coarsegrain.io.location import Location, Unseen, version_of

_SMALL = 10**6  # values that are simply read for the fingerprint
# Code from these modules depends only on its arguments, except for the functions that match _READS.
_COMPUTING = {
    *("builtins", "collections", "copyreg", "datetime", "functools", "operator", "_operator"),
    *("cftime", "cytoolz", "dask", "numpy", "pandas", "pathlib", "toolz", "xarray"),
}
_READS = re.compile(r"_?(open|load|read|from(file|_npy|_zarr)|genfromtxt|memmap|eval|exec)")


@dataclass(frozen=True, eq=False)
class DatasetArray:
    variable: xr.Variable
    origin: Location | None = None  # for messages, if we opened the file ourselves

    def read(self, index: Index) -> Array:
        piece = self.variable[index]
        # A task that waited for other tasks could deadlock a cluster, but only it can fetch persisted data.
        distributed = sys.modules.get("distributed")
        persisted = piece.chunks and distributed is not None and distributed.futures_of(piece.data)
        compute = piece.compute
        if not _is_loaded(piece):
            from coarsegrain.io.retries import retried

            compute = retried(compute, str(self.origin or "The server behind the Dataset"))
        with self.origin.reading() if self.origin else nullcontext():
            return read_only(np.asarray(compute(scheduler=None if persisted else "synchronous")))

    def stamp(self) -> Any:
        lazy = self.variable.chunks is not None or not _is_loaded(self.variable)
        if lazy and self.variable.size >= _SMALL:
            return _lazy_stamp(self)
        return digest(self.read(tuple(slice(0, n) for n in self.variable.shape)))


def open_dataset(dataset: xr.Dataset, name: str, origin: Location | None = None) -> SourcePart:
    part = SourcePart(name, dict(dataset.attrs))
    for key, original in dataset.variables.items():
        variable = _as_numbers(_as_dates(original) if "time" in str(key).lower() else original)
        if variable.dtype.kind not in "fiub":
            continue
        attrs = {k: original.encoding[k] for k in ("coordinates", "bounds") if original.encoding.get(k)}
        stored_type = np.dtype(original.encoding.get("dtype", float))
        if stored_type.kind in "iu" and "scale_factor" in original.encoding:
            attrs["was_packed"] = True
        if variable.chunks is not None:
            chunks = tuple(max(*sizes, 1) for sizes in variable.chunks)
        elif preferred := not _is_loaded(variable) and original.encoding.get("preferred_chunks"):
            chunks = tuple(preferred.get(dim, 1) for dim in variable.dims)
        else:
            chunks = None
        sizes = {str(dim): size for dim, size in variable.sizes.items()}
        stored = DatasetArray(variable.to_base_variable(), origin)
        part.add(str(key), sizes, variable.dtype, attrs | variable.attrs, stored, chunks)
    return part


def _is_loaded(variable: xr.Variable) -> bool:
    """xarray has no public test for this. Without the private one, the fingerprint is slow but still right."""
    return getattr(variable, "_in_memory", True)


def _as_dates(variable: xr.Variable) -> xr.Variable:
    """Convert times given as ISO text to dates."""
    if variable.dtype.kind not in "UO" or variable.ndim > 1:
        return variable
    texts = variable.values.reshape(-1)
    if not all(isinstance(text, str) and re.match(r"\d{4}-\d\d", text) for text in texts):
        return variable
    try:
        return xr.Variable(variable.dims, variable.values.astype("M8[s]"))
    except ValueError:
        return variable


def _as_numbers(variable: xr.Variable) -> xr.Variable:
    """Encode dates and durations as the numbers and units that a file would hold."""
    if variable.dtype.kind not in "mMO" or variable.ndim > 2:
        return variable
    attrs = {name: value for name, value in variable.attrs.items() if name not in ("units", "calendar")}
    if variable.dtype.kind == "m":
        seconds = variable.values / np.timedelta64(1, "s")
        return xr.Variable(variable.dims, seconds, attrs | {"units": "seconds"})
    encoding = {name: variable.encoding[name] for name in ("units", "calendar") if name in variable.encoding}
    plain = xr.Variable(variable.dims, variable.values, attrs, encoding | {"dtype": np.dtype(float)})
    with warnings.catch_warnings(action="ignore"):
        return xr.coders.CFDatetimeCoder().encode(plain)


class _Survey(pickle.Pickler):
    def __init__(self) -> None:
        self.total = hashlib.sha256()
        self.stamps: list[Any] = []
        self.holds_files_open = False
        super().__init__(SimpleNamespace(write=self.total.update), protocol=4)

    def reducer_override(self, value: Any) -> Any:
        if value is str or value is list:
            return NotImplemented
        is_code = isinstance(value, type | FunctionType | BuiltinFunctionType)
        module = (value if is_code else type(value)).__module__ or ""
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.stamps.append(digest(value.view("i8") if value.dtype.kind in "mM" else value))
        elif isinstance(value, xr.backends.CachingFileManager):
            self.holds_files_open = True
            self.stamps.append(_file_stamp(value.__getstate__()[1][0]))
        elif module.startswith("zarr.") and type(value).__name__ == "Array":
            from coarsegrain.io.formats.zarrstore import stamp_of

            self.stamps.append(stamp_of(value))
        elif module.partition(".")[0] not in _COMPUTING or (is_code and _READS.match(value.__name__)):
            raise pickle.PicklingError
        elif isinstance(value, FunctionType):  # perhaps a local one, which pickle cannot name
            held = [cell.cell_contents for cell in value.__closure__ or ()]
            return list, ([module, value.__qualname__, *held],)
        elif is_code or not module.endswith("locks"):  # a lock has a random name
            return NotImplemented
        return str, ()


def _file_stamp(file: Any) -> Any:
    if isinstance(file, str | os.PathLike):
        return Location.of(file).stamp() if os.path.isfile(file) else Unseen()
    if hasattr(file, "fs") and hasattr(file, "path"):  # one of fsspec's
        from coarsegrain.io.retries import retried

        url = file.fs.unstrip_protocol(file.path)
        details = retried(file.fs.info, url)(file.path)
        return without_secrets(url), details["size"], version_of(details)
    return Unseen()


def _lazy_stamp(array: DatasetArray) -> Any:
    """Stamp the operations on a lazy variable and all that it reads from, or give `Unseen` if any is unknown.

    Its `encoding` names one file at most, and outlives arithmetic. Pickling it visits every object that it holds.
    """
    variable = array.variable
    survey, bare = _Survey(), variable.copy(deep=False)
    bare.attrs, bare.encoding = {}, {}
    try:
        survey.dump(bare if variable.chunks is None else variable.data.dask)
    except RunError:
        raise
    except Exception:  # whatever the reason, the values still tell
        return Unseen()
    if survey.holds_files_open:
        # xarray goes on reading a file that has since been replaced, whose stamp would then be the new file's.
        index = [slice(n - 1, n) for n in variable.shape[:-1]] + [slice(0, variable.shape[-1])]
        index[-2:-1] = [slice(0, n, max(n // 16, 1)) for n in variable.shape[-2:-1]]
        survey.stamps.append(digest(array.read(tuple(index))))
    if variable.chunks is None:
        return survey.total.hexdigest(), survey.stamps
    # A graph pickles in no fixed order, but its name says what is done.
    return variable.data.name, sorted(survey.stamps, key=repr)
