"""The coordinates that boxes, levels and snapshots are stored with."""

import copy
import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from coarsegrain.grid.flow import Array, Flow, Grid, Plane
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.seams import Faces
from coarsegrain.grid.window import Window, read_plane
from coarsegrain.io.store import Group, NewArray, cell_measures, encode_axes_for_cf, group_attrs

if TYPE_CHECKING:
    import xarray as xr

LAZY_BOXES = 1 << 22


def horizontal_coords(grid: Grid, layout: Layout) -> dict[str, NewArray]:
    """`x`, `y` and `area` of each box. Where the axes are curved, `x` and `y` count fine cells.

    The maps of a large grid are not held in memory: their `values` are computed when they are sliced.
    """
    n = layout.factor
    maps: list[Any] = [
        _BoxMap(grid, layout, grid.x, _mean_longitude if grid.spherical else _box_mean),
        _BoxMap(grid, layout, grid.y, _box_mean),
        _BoxMap(grid, layout, grid.area, lambda values, n: _mean_metric(values, n) * n * n),
    ]
    x, y, area = maps if math.prod(layout.shape) > LAZY_BOXES else map(np.asarray, maps)
    axes: dict[str, dict[str, Any]] = {name: {"axis": name.upper()} for name in "yx"}
    for name, wraps, size in zip("yx", layout.wraps, layout.shape, strict=True):
        if wraps:
            axes[name]["periodic_cells"] = size  # a cut keeps the attribute, but has another length
    if grid.spherical:
        x_attrs = {"units": "degrees_east", "standard_name": "longitude"}
        y_attrs = {"units": "degrees_north", "standard_name": "latitude"}
    else:
        x_attrs, y_attrs = (
            {"units": "m", "long_name": name, "standard_name": f"projection_{name}_coordinate"}
            for name in "xy"
        )
    coords = {"area": _map(area, units="m2", standard_name="cell_area")}
    if isinstance(grid.topology, Faces):
        coords["face"] = NewArray.of("face", grid.topology.labels, long_name="number of the grid's face")
    elif all(
        _is_straight(x[:1, :], x[rows], y[rows]) for rows in (b.within(layout.whole) for b in layout.bands())
    ):
        along_x = np.unwrap(x[:1, :][0], period=360) if grid.spherical else x[:1, :][0]
        coords["x"] = NewArray.of("x", along_x, **axes["x"], **x_attrs)
        coords["y"] = NewArray.of("y", y[:, :1][:, 0], **axes["y"], **y_attrs)
        return coords
    for name, origin, size in zip("yx", layout.origin, layout.face_shape, strict=True):
        index = origin + n * np.arange(size) + (n - 1) / 2
        coords[name] = NewArray.of(name, index, units="1", long_name="index on the fine grid", **axes[name])
    coords["lon" if grid.spherical else "easting"] = _map(x, **x_attrs)
    coords["lat" if grid.spherical else "northing"] = _map(y, **y_attrs)
    return coords


def box_centres(grid: Grid, layout: Layout, boxes: Window) -> tuple[Array, Array]:
    """The x and y of some boxes, as `horizontal_coords` gives them."""
    x, y = (read_plane(grid, plane, layout.footprint(boxes)) for plane in (grid.x, grid.y))
    return (_mean_longitude if grid.spherical else _box_mean)(x, layout.factor), _box_mean(y, layout.factor)


def _is_straight(first_row: Array, x: Array, y: Array) -> bool:
    return bool((x == first_row).all() and (y == y[:, :1]).all())


def _map(values: Any, **attrs: Any) -> NewArray:
    described = NewArray.of(("y", "x"), np.broadcast_to(0.0, values.shape), **attrs)
    return dataclasses.replace(described, values=values)


def width_coords(grid: Grid, layout: Layout) -> dict[str, NewArray]:
    """`dx` and `dy` of each box, as the schemes have them."""
    coords = {}
    for axis, plane in (("x", grid.dx), ("y", grid.dy)):
        widths = np.asarray(_BoxMap(grid, layout, plane, _mean_metric)) * layout.factor
        coords[f"d{axis}"] = _map(widths, units="m", long_name=f"width along {axis}")
    return coords


def level_coords(flow: Flow) -> dict[str, NewArray]:
    chosen = list(flow.levels.chosen)
    coords = {"level": NewArray.of("level", chosen, long_name="index of the level in the input")}
    if flow.levels.depth is not None:
        depth = np.asarray(flow.levels.depth, float)[chosen]
        coords["depth"] = NewArray.of("level", depth, units="m", standard_name="depth", positive="down")
    return coords


def time_coords(flow: Flow) -> dict[str, NewArray]:
    is_dated = " since " in flow.times.attrs.get("units", "")
    attrs = {"standard_name": "time", "axis": "T"} if is_dated else {"long_name": "time", "axis": "T"}
    return {"time": NewArray.of("time", flow.times.values, **{**attrs, **flow.times.attrs})}


def as_dataset(group: Group, title: str) -> "xr.Dataset":
    """A group whose values are at hand, perhaps lazily, as xarray would read it from a store."""
    import xarray as xr

    group = group.with_faces_apart()
    variables = {
        name: (one.dims, one.values, {**one.attrs, **cell_measures(one.dims, group.coords)})
        for name, one in group.variables.items()
    }
    coords = {name: (one.dims, np.asarray(one.values), dict(one.attrs)) for name, one in group.coords.items()}
    dataset = xr.Dataset(variables, coords, {**group_attrs(title), **group.attrs})
    dataset = xr.decode_cf(dataset, mask_and_scale=False, decode_timedelta=False)
    encode_axes_for_cf(dataset)
    return dataset


def _box_mean(values: Array, n: int) -> Array:
    rows = sum((values[offset::n] for offset in range(1, n)), values[::n])
    return sum((rows[:, offset::n] for offset in range(1, n)), rows[:, ::n]) / (n * n)


def _mean_metric(values: Array, n: int) -> Array:
    """Land that has no metric takes the mean of the rest of its box."""
    known = np.isfinite(values)
    if known.all():
        return _box_mean(values, n)
    with np.errstate(invalid="ignore"):
        return _box_mean(np.where(known, values, 0.0), n) / _box_mean(known.astype(float), n)


def _mean_longitude(longitude: Array, n: int) -> Array:
    """Measured from each box's first cell, so that a jump of 360° inside the box does no harm."""
    first = longitude[::n, ::n]
    offsets = longitude - first.repeat(n, axis=0).repeat(n, axis=1)
    return first + _box_mean(offsets - 360 * np.rint(offsets / 360), n)


class _BoxMap:
    """The `mean` of a plane over each box. It is computed a band at a time, for slices that lie on one face."""

    def __init__(self, grid: Grid, layout: Layout, plane: Plane, mean: Callable[[Array, int], Array]) -> None:
        self.grid, self.layout, self.plane, self.mean = grid, layout, plane, mean
        self.shape: tuple[int, ...] = layout.shape
        self.ndim, self.size = 2, math.prod(layout.shape)

    def reshape(self, shape: tuple[int, ...]) -> "_BoxMap":
        """With the shape (face, y, x)."""
        apart = copy.copy(self)
        apart.shape, apart.ndim = shape, len(shape)
        return apart

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        faces = [self._means(face) for face in self.layout.faces]
        return (np.concatenate(faces) if faces[1:] else faces[0]).reshape(self.shape)

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        if self.ndim == 2:
            return self._means(self.layout.faces[0].part(*index))
        return self._means(self.layout.faces[index[0].start].part(*index[1:]))[None]

    def _means(self, boxes: Window) -> Array:
        means = np.empty(boxes.shape)
        step = max(1, (1 << 20) // (len(boxes.columns) * self.layout.factor**2))
        for rows in (slice(row, row + step) for row in range(0, len(means), step)):
            fine = read_plane(self.grid, self.plane, self.layout.footprint(boxes.part(rows)))
            means[rows] = self.mean(fine, self.layout.factor)
        return means
