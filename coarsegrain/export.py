"""Hand a coarse Dataset to xgcm, with each variable at its true position and with metrics."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import Metrics, land_around
from coarsegrain.settings.schemes import SCHEME_TABLE

if TYPE_CHECKING:
    import xgcm

# The dimensions of each position. Index (j, i) holds a cell's west face, south face and south-west corner.
_DIMS = {"centre": ("y", "x"), "u": ("y", "x_left"), "v": ("y_left", "x"), "corner": ("y_left", "x_left")}
_METRICS = {f"d{axis}": {"long_name": f"width along {axis}", "units": "m"} for axis in "xy"}
_METRICS["area"] = {"standard_name": "cell_area", "units": "m2"}


def to_xgcm(dataset: xr.Dataset | xr.DataTree) -> "tuple[xr.Dataset, xgcm.Grid]":
    """Put each variable of a coarse Dataset at its true position, and describe the grid to xgcm.

    Parameters
    ----------
    dataset : xarray.Dataset or xarray.DataTree
        The output of `coarsen`, `sources` or `forcing`, or one group of a result's maps or fields.

    Returns
    -------
    xarray.Dataset
        Under a staggered scheme, u lies on `x_left`, v on `y_left` and vorticity on both, as do their sources
        and forcings. Maps that hold several targets then become one variable each, as `slope_S_zeta`.
    xgcm.Grid
        It has the axes X and Y, and lengths and areas at every position. It pads non-periodic edges with NaN.
    """
    import xgcm

    data = dataset.to_dataset() if isinstance(dataset, xr.DataTree) else dataset
    if isinstance(data, xr.Dataset) and "face" in data.dims:
        raise InputError("to_xgcm takes one face at a time. Choose one first, as in dataset.sel(face=2).")
    if not isinstance(data, xr.Dataset) or "area" not in data.coords or data["area"].dims != ("y", "x"):
        raise InputError(
            "to_xgcm takes a coarsegrain Dataset with `area` on y and x, such as that of `coarsen` or "
            'result.fields["cgrid/n4"]. Choose such a group, and keep its coordinates.'
        )
    if min(data["area"].shape) < 2:
        raise InputError("A grid must be at least two cells across, and this is not. Use a smaller factor.")
    wraps = {axis: data[axis].attrs.get("periodic_cells") == data.sizes[axis] for axis in "yx"}
    metrics, notes = _metrics(data, wraps)
    scheme = SCHEME_TABLE.get(data.attrs.get("scheme", ""))
    placed = data.drop_vars(list(metrics), errors="ignore")
    if scheme is not None and scheme.staggered:
        placed = placed.drop_vars(list(placed.data_vars)).assign(_staggered(placed))
    placed = placed.assign_coords(metrics).assign_coords({f"{axis}_left": _left(data[axis]) for axis in "yx"})
    if notes:
        placed = placed.assign_attrs(assumptions=f"{placed.attrs.get('assumptions', '')}\n{notes}".strip())
    kinds: dict[Any, str] = {("X",): "dx", ("Y",): "dy", ("X", "Y"): "area"}
    return placed, xgcm.Grid(
        placed,
        coords={axis.upper(): {"center": axis, "left": f"{axis}_left"} for axis in "xy"},
        padding={axis.upper(): "periodic" if wraps[axis] else "fill" for axis in "xy"},
        fill_value=np.nan,
        metrics={axes: [name for name in metrics if name.startswith(kind)] for axes, kind in kinds.items()},
        autoparse_metadata=False,
    )


def _position(name: str) -> str:
    match = re.match(r"(?:[SF]_|wet_)?(u|v|zeta|corner)(?:_|$)", name)
    return "centre" if not match else "corner" if match[1] == "zeta" else match[1]


def _staggered(data: xr.Dataset) -> dict[str, xr.Variable]:
    placed = {}
    for name, array in data.data_vars.items():
        parts = {str(name): (str(name), array)}
        if "target" in array.dims:
            parts = {
                f"{name}_{target}": (target, array.sel(target=target)) for target in data["target"].values
            }
        elif "target" in data.coords and data["target"].ndim == 0 and name != "interior":
            parts = {str(name): (data["target"].item(), array)}
        for key, (quantity, part) in parts.items():
            position = _position(quantity)
            dims = dict(zip(("y", "x"), _DIMS[position], strict=True))
            attrs = dict(part.attrs)
            if position != "centre":
                attrs["cell_measures"] = f"area: area_{position}"
            placed[key] = xr.Variable([dims.get(str(dim), dim) for dim in part.dims], part.data, attrs)
    return placed


def _left(centres: xr.DataArray) -> xr.Variable:
    values = centres.values
    between = np.concatenate([[1.5 * values[0] - 0.5 * values[1]], 0.5 * (values[:-1] + values[1:])])
    return xr.Variable(f"{centres.name}_left", between, {**centres.attrs, "c_grid_axis_shift": -0.5})


def _metrics(data: xr.Dataset, wraps: dict[str, bool]) -> tuple[dict[str, xr.Variable], str]:
    """The Dataset's own metrics, with the others interpolated as in the schemes, and any assumption made."""
    area, note = data["area"].values, ""
    if "dx" in data.coords and "dy" in data.coords:
        dx, dy = data["dx"].values, data["dy"].values
    else:
        aspect = _step(data, "x") / _step(data, "y")
        dx, dy = np.sqrt(area * aspect), np.sqrt(area / aspect)
        note = "The cell widths are not stored, so they are estimated from the cells' areas and positions."

    def with_neighbours(plane: Array) -> Array:
        rows = np.pad(plane, ((1, 0), (0, 0)), "wrap" if wraps["y"] else "edge")
        return np.pad(rows, ((0, 0), (1, 0)), "wrap" if wraps["x"] else "edge")

    centres = CentredGrid(*map(with_neighbours, (dx, dy, area)))
    grid = Metrics(centres, land_around(np.ones(centres.shape, bool)), {})
    ny, nx = area.shape
    metrics: dict[str, xr.Variable] = {}
    for position, dims in _DIMS.items():
        suffix = "" if position == "centre" else f"_{position}"
        for kind, attrs in _METRICS.items():
            name = kind + suffix
            if name in data.variables and data[name].dims == ("y", "x"):
                values = data[name].values
            elif name in ("area_u", "area_v"):
                values = metrics[f"dx{suffix}"].values * metrics[f"dy{suffix}"].values
            else:
                values = getattr(grid, name)[1 : ny + 1, 1 : nx + 1]
            metrics[name] = xr.Variable(dims, values, dict(attrs))
    return metrics, note


def _step(data: xr.Dataset, axis: str) -> Array:
    """The distance between neighbouring centres along an axis, in metres or in radians."""
    names = next(pair for pair in (("lon", "lat"), ("easting", "northing"), ("x", "y")) if pair[0] in data)
    x, y = (data[name].broadcast_like(data["area"]).transpose("y", "x").values for name in names)
    along = "yx".index(axis)
    if data[names[0]].attrs.get("standard_name") != "longitude":
        return np.hypot(np.gradient(x, axis=along), np.gradient(y, axis=along))
    east, north = (np.gradient(np.unwrap(np.radians(angle), axis=along), axis=along) for angle in (x, y))
    return np.hypot(east * np.cos(np.radians(y)), north)
