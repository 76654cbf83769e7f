"""The drivers `mds` and `coarsegrain` for intake, which give as one lazy Dataset whatever we can open."""

import itertools
import uuid
import warnings
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from intake.source.base import DataSource, Schema

from coarsegrain.grid.flow import Array
from coarsegrain.io.conventions.convention import VariableIndex
from coarsegrain.io.detect.axes import axis_of
from coarsegrain.io.formats.variable import PACKING_ATTRS, Index, SourceVariable
from coarsegrain.io.sources.catalogs.files import selections_of
from coarsegrain.io.sources.catalogs.templates import Templates, literal
from coarsegrain.io.sources.stores.parts import open_sources
from coarsegrain.io.sources.stores.selection import Selection
from coarsegrain.settings.source import SourceSettings


class FilesSource(DataSource):
    """Variables keep their own names and points. Files are joined along time, and subdomains in space."""

    name, container, version = "coarsegrain", "xarray", "1"

    def __init__(self, urlpath: Any = None, metadata: Any = None, **arguments: Any) -> None:
        super().__init__(metadata=metadata)
        self.arguments = {"urlpath": urlpath, **arguments}

    def selections(self) -> list[Selection]:
        arguments = literal(self.arguments)  # intake has already filled in its templates
        return selections_of(arguments, None, Templates({}, 1, "The intake entry"), None, None)

    def to_dask(self) -> xr.Dataset:
        settings = SourceSettings(time_step=self.metadata.get("time_step"))
        return _as_dataset(VariableIndex(open_sources(self.selections(), settings)))

    def read(self) -> xr.Dataset:
        return self.to_dask().load()

    def _get_schema(self) -> Schema:
        return Schema(dtype=None, shape=None, npartitions=1, extra_metadata={})


@dataclass(frozen=True)
class _Unpacked:
    """What Dask needs of an array."""

    stored: Any
    packing: Any
    shape: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.packing.dtype)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Index) -> Array:
        values = np.array(self.stored.read(index), self.dtype)
        self.packing.unpack(values)
        return values


def _as_dataset(files: VariableIndex) -> xr.Dataset:
    arrays = {name: _joined(same) for name, same in files.variables.items() if same[0].dims != (name,)}
    arrays.pop("time", None)
    axes: dict[str, Any] = {}  # the length and the values of each dimension so far
    placed = {}
    for name, array in sorted(arrays.items(), key=lambda item: -item[1].size):
        for dim in map(str, array.dims):
            # Where files mean different points by one name, joining would interleave them.
            own = array.sizes[dim], array.indexes.get(dim)
            names = (f"{dim}_{n}" if n else dim for n in itertools.count())
            free = next(one for one in names if one not in arrays and _agree(axes.setdefault(one, own), own))
            axes[free] = own if axes[free][1] is None else axes[free]
            array = array.rename({dim: free}) if free != dim else array
        placed[name] = array
    attrs = {key: value for key, value in files.attrs.items() if isinstance(value, str | float | np.number)}
    return xr.Dataset(placed, attrs=attrs)


def _agree(one: tuple[int, Any], other: tuple[int, Any]) -> bool:
    return one[0] == other[0] and (one[1] is None or other[1] is None or one[1].equals(other[1]))


def _joined(same: list[SourceVariable]) -> xr.DataArray:
    first = _array(same[0])
    part, dims = same[0].part, map(str, first.dims)
    time = next((dim for dim in dims if dim in part.unlimited or axis_of(dim, part) == "t"), None)
    if time is None or len(same) == 1:
        return first
    arrays = [first, *(_array(other) for other in same[1:] if other.dims == same[0].dims)]
    alike = [one for one in arrays if {**one.sizes, time: 0} == {**first.sizes, time: 0}]
    if not all(time in one.indexes for one in alike):  # in the order of the files' names
        return xr.concat([one.drop_vars(time, errors="ignore") for one in alike], time, join="override")
    return xr.concat(alike, time, join="override").drop_duplicates(time, keep="last").sortby(time)


def _array(variable: SourceVariable) -> xr.DataArray:
    lazy = _Unpacked(variable.stored, variable.packing, variable.shape)
    chunks = [
        size if axis >= lazy.ndim - 2 else variable.chunks[axis] for axis, size in enumerate(lazy.shape)
    ]
    if 0 in lazy.shape:
        values = dask.array.empty(lazy.shape, dtype=lazy.dtype)
    else:
        get = _Unpacked.__getitem__  # with a function of our own, Dask asks only for whole chunks
        meta = np.empty((0,) * lazy.ndim, lazy.dtype)
        values = dask.array.from_array(lazy, tuple(chunks), uuid.uuid4().hex, getitem=get, meta=meta)
    lines = filter(None, map(variable.part.coordinate, variable.dims))
    array = xr.DataArray(
        values, {line.name: _axis(line) for line in lines}, variable.dims, attrs=_attrs(variable)
    )
    moment = variable.part.variables.get("time")
    if moment is not None and not moment.dims and len(variable.dims) > 1:  # a file for each snapshot
        return array.assign_coords(time=_axis(moment)).expand_dims("time")
    return array


def _axis(variable: SourceVariable) -> xr.Variable:
    """Times are decoded file by file, since each may count from its own date."""
    axis = xr.Variable(variable.dims, variable.values, _attrs(variable))
    try:
        with warnings.catch_warnings(action="ignore"):
            return xr.coders.CFDatetimeCoder().decode(axis).load()
    except (ValueError, OverflowError):
        return axis


def _attrs(variable: SourceVariable) -> dict[str, Any]:
    return {key: value for key, value in variable.attrs.items() if key not in PACKING_ATTRS}
