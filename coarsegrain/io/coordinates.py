"""The coordinates that boxes, levels and snapshots are stored with."""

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


def horizontal_coords(grid: Grid, layout: Layout) -> dict[str, NewArray]:
    """`x`, `y` and `area` of each box. Where the axes are curved, `x` and `y` count fine cells."""
    n = layout.factor
    x = _by_box(grid, layout, grid.x, _mean_longitude if grid.spherical else _box_mean)
    y, area = _by_box(grid, layout, grid.y), _by_box(grid, layout, grid.area, _mean_metric) * n * n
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
    coords = {"area": NewArray.of(("y", "x"), area, units="m2", standard_name="cell_area")}
    if isinstance(grid.topology, Faces):
        coords["face"] = NewArray.of("face", grid.topology.labels, long_name="number of the grid's face")
    elif (x == x[:1]).all() and (y == y[:, :1]).all():
        along_x = np.unwrap(x[0], period=360) if grid.spherical else x[0]
        coords["x"] = NewArray.of("x", along_x, **axes["x"], **x_attrs)
        coords["y"] = NewArray.of("y", y[:, 0], **axes["y"], **y_attrs)
        return coords
    for name, origin, size in zip("yx", layout.origin, layout.face_shape, strict=True):
        index = origin + n * np.arange(size) + (n - 1) / 2
        coords[name] = NewArray.of(name, index, units="1", long_name="index on the fine grid", **axes[name])
    coords["lon" if grid.spherical else "easting"] = NewArray.of(("y", "x"), x, **x_attrs)
    coords["lat" if grid.spherical else "northing"] = NewArray.of(("y", "x"), y, **y_attrs)
    return coords


def box_centres(grid: Grid, layout: Layout, boxes: Window) -> tuple[Array, Array]:
    """The x and y of some boxes, as `horizontal_coords` gives them."""
    x, y = (read_plane(grid, plane, layout.footprint(boxes)) for plane in (grid.x, grid.y))
    return (_mean_longitude if grid.spherical else _box_mean)(x, layout.factor), _box_mean(y, layout.factor)


def width_coords(grid: Grid, layout: Layout) -> dict[str, NewArray]:
    """`dx` and `dy` of each box, as the schemes have them."""
    return {
        f"d{axis}": NewArray.of(
            ("y", "x"),
            _by_box(grid, layout, plane, _mean_metric) * layout.factor,
            units="m",
            long_name=f"width along {axis}",
        )
        for axis, plane in (("x", grid.dx), ("y", grid.dy))
    }


def level_coords(flow: Flow) -> dict[str, NewArray]:
    chosen = list(flow.levels.chosen)
    coords = {"level": NewArray.of("level", chosen, long_name="index of the level in the source")}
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
    coords = {name: (one.dims, one.values, dict(one.attrs)) for name, one in group.coords.items()}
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


def _by_box(
    grid: Grid, layout: Layout, plane: Plane, mean: Callable[[Array, int], Array] = _box_mean
) -> Array:
    """A band at a time, so that a large grid costs no memory."""
    means = np.empty(layout.shape)
    for band in layout.bands():
        means[band.within(layout.whole)] = mean(
            read_plane(grid, plane, layout.footprint(band)), layout.factor
        )
    return means
