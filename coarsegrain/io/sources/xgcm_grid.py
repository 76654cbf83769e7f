"""Take axes, positions, metrics and boundaries from an `xgcm.Grid`, in place of what would be detected."""

import warnings
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from xgcm.padding import pad

from coarsegrain.errors import InputError
from coarsegrain.grid.seams import Edge
from coarsegrain.io.conventions.convention import Convention
from coarsegrain.io.detect.axes import FACE_DIMENSION, axis_of
from coarsegrain.io.formats.dataset import open_dataset
from coarsegrain.io.formats.variable import InlineArray, SourcePart, SourceVariable
from coarsegrain.io.sources.stores.parts import velocities
from coarsegrain.settings.source import SourceSettings

# In cells, from the centre with the same index.
_SHIFTS = {"center": 0.0, "left": -0.5, "outer": -0.5, "right": 0.5, "inner": 0.5}
# For each role: the axes that it measures along, and whether it lies on faces along y and along x.
_METRICS = {
    "dx": ("x", False, False),
    "dy": ("y", False, False),
    "area": ("xy", False, False),
    "dx_u": ("x", False, True),
    "dy_u": ("y", False, True),
    "dx_v": ("x", True, False),
    "dy_v": ("y", True, False),
    "dx_corner": ("x", True, True),
    "dy_corner": ("y", True, True),
    "area_corner": ("xy", True, True),
}


def described_by(
    grid: Any, parts: list[SourcePart], settings: SourceSettings, convention: Convention
) -> tuple[list[SourcePart], SourceSettings, Convention]:
    """Apply what the Grid states to the parts, the settings and the convention. The user's settings come first."""
    pair = velocities(parts, settings)
    if not pair:
        return parts, settings, convention  # to be refused with the true cause
    axes = _axes(grid, pair[0])
    # Where u and v lie along y and x.
    places = [[_position(axes[name], variable) for name in "yx"] for variable in pair]
    seams = _seams(grid, axes, pair[0])
    convention = convention.stating(seams=seams)
    stated: dict[str, Any] = {
        "stagger": _stagger(pair, places),
        "periodic": None if seams else _periodic(axes),
    }
    unset = {key: value for key, value in stated.items() if not getattr(settings, key)}
    settings = replace(settings, **unset)
    sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
    if metrics := _metrics(grid, axes, sizes, (places[1][0], places[0][1])):
        own = {role: f"xgcm_{role}" for role in metrics}
        # Widths of two origins need not agree, so the model's are not mixed in.
        unused = dict.fromkeys([*_METRICS, "inverse_dx", "inverse_dy"] if _has_widths(metrics) else [], "")
        convention = replace(convention, names={**convention.names, **unused, **own})
        part = open_dataset(
            xr.Dataset({own[role]: metric for role, metric in metrics.items()}), "the xgcm.Grid"
        )
        for dim in {dim for metric in metrics.values() for dim in metric.dims}:  # they say which way it runs
            for line in filter(None, (other.coordinate(str(dim)) for other in parts)):
                part.variables[line.name] = replace(line, part=part)
        parts = [*parts, part]
    for part in parts:
        _mark(part, axes)
    return parts, settings, convention


def _axes(grid: Any, u: SourceVariable) -> dict[str, Any]:
    """The Grid's axes, by whatever names, as "x", "y", "z" and "t"."""
    axes: dict[str, Any] = {}
    for name, axis in grid.axes.items():
        told = (axis_of(dim, u.part) for dim in (name, *axis.coords.values()))
        axes.setdefault(name.lower() if name.lower() in tuple("xyzt") else next(filter(None, told), ""), axis)
    if not {"x", "y"} <= axes.keys():
        raise InputError(
            f"The xgcm.Grid has the axes {', '.join(grid.axes)}. Name its horizontal ones X and Y."
        )
    return {name: axis for name, axis in axes.items() if name}


def _position(axis: Any, variable: SourceVariable) -> str:
    for position, dim in axis.coords.items():
        if dim in variable.dims:
            return str(position)
    raise InputError(
        f"{variable} has no dimension on the axis {axis.name} of the xgcm.Grid "
        f"({', '.join(axis.coords.values())}). Give the Grid that was made from this Dataset."
    )


def _stagger(pair: tuple[SourceVariable, ...], places: list[list[str]]) -> str:
    on_faces = [position != "center" for positions in places for position in positions]
    if not any(on_faces):
        return "A"
    if not all(on_faces) and on_faces != [False, True, True, False]:
        raise InputError(
            f"The xgcm.Grid puts {pair[0]} at ({', '.join(places[0])}) and '{pair[1].name}' at "
            f"({', '.join(places[1])}) in y and x, which is not an A-, B- or C-grid. Check its coords."
        )
    shifts = {_SHIFTS[places[0][1]], _SHIFTS[places[1][0]]}
    side = "" if len(shifts) > 1 else "-ne" if shifts.pop() > 0 else "-sw"
    return ("B" if all(on_faces) else "C") + side


def _periodic(axes: dict[str, Any]) -> str | None:
    """A Grid that states no padding leaves it to be detected."""
    wrapping = "".join(name for name in "xy" if axes[name].padding == "periodic")
    return wrapping or (None if axes["x"].padding is None else "none")


def _seams(grid: Any, axes: dict[str, Any], u: SourceVariable) -> dict[Edge, Edge] | None:
    """The Grid's face connections. It keeps them private, so they are read from the halo of a labelled array."""
    face = next(filter(FACE_DIMENSION.fullmatch, u.dims), None)
    if face is None:
        return None
    # Faces of 3 × 3 cells, whose middle cells lie inside each side, and which are padded by one.
    cells = np.arange(9.0 * u.size(face)).reshape(-1, 3, 3)
    labelled = xr.DataArray(cells, dims=(face, *(axes[name].coords["center"] for name in "yx")))
    widths = {axes[name].name: (1, 1) for name in "xy"}
    try:
        padded = pad(labelled, grid, widths, "fill", np.nan).transpose(*labelled.dims).values
    except (KeyError, IndexError, ValueError):
        raise InputError(
            f"The xgcm.Grid's face connections do not fit {u}. Give the Grid that was made from this Dataset."
        ) from None
    seams = {}
    for at, side in product(range(len(cells)), range(4)):
        # A side's halo, in anticlockwise order. Its neighbour must list the same cells clockwise.
        halo = np.rot90(padded[at], side)[1:-1, -1]
        if not np.isnan(halo[1]):
            other = int(halo[1]) // 9
            sides = [own for own in range(4) if (np.rot90(cells[other], own)[::-1, -1] == halo).all()]
            if not sides:
                raise InputError(
                    f"The xgcm.Grid joins face {at} to a mirror image of face {other}, so their axes are not both "
                    "right-handed. Check its face_connections, or choose one face, as in --region face=2."
                )
            seams[at, side] = other, sides[0]
    return seams or None


def _has_widths(metrics: dict[str, xr.Variable]) -> bool:
    return any({dx, dy} <= metrics.keys() for dx, dy in (("dx", "dy"), ("dx_v", "dy_u"), ("dx_u", "dy_v")))


def _metrics(
    grid: Any, axes: dict[str, Any], sizes: dict[str, int], faces: tuple[str, str]
) -> dict[str, Any]:
    metrics = {}
    for role, (along, *on_faces) in _METRICS.items():
        dims = [
            axes[name].coords.get(face if is_on else "center")
            for name, face, is_on in zip("yx", faces, on_faces, strict=True)
        ]
        if all(dim in sizes for dim in dims) and not (any(on_faces) and "center" in faces):
            metric = _metric(grid, [axes[name].name for name in along], dims, sizes)
            if metric is not None:
                missing = {dim: sizes[dim] for dim in dims if dim not in metric.dims}
                metrics[role] = metric.set_dims({**missing, **metric.sizes}) if missing else metric
    if "z" in axes and (dim := axes["z"].coords.get("center")) in sizes:
        thickness = _metric(grid, [axes["z"].name], [dim], sizes)
        if thickness is not None and thickness.dims == (dim,):
            metrics["thickness"] = thickness
    return metrics


def _metric(grid: Any, along: list[str], dims: list[str], sizes: dict[str, int]) -> xr.Variable | None:
    """Get the metric defined at exactly this grid position, or None if xgcm would have to interpolate it."""
    on_grid = {dim for axis in grid.axes.values() for dim in axis.coords.values()}
    dims = [dim for dim in sizes if dim not in on_grid and dim.lower() in ("face", "tile")] + dims
    point = xr.DataArray(np.broadcast_to(0.0, [sizes[dim] for dim in dims]), dims=dims)
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            metric = grid.get_metric(point, along)
    except (KeyError, UserWarning):
        return None
    if metric.name is None:  # the product of two widths, whose units may differ
        return None
    if any(sizes[dim] != size for dim, size in metric.sizes.items()):
        raise InputError(
            "The xgcm.Grid's metrics differ in size from the Dataset. Make the Grid from this Dataset."
        )
    return metric.variable


def _mark(part: SourcePart, axes: dict[str, Any]) -> None:
    """Label the axes with COMODO's attributes, for detection. An axis without coordinates gets its indices."""
    sizes = part.sizes
    for name, axis in axes.items():
        is_bare = name in "xy" and not part.variables.keys() & axis.coords.values()
        for position, dim in axis.coords.items():
            if dim in sizes and is_bare:
                indices = np.arange(sizes[dim]) + _SHIFTS[position]
                part.add(dim, {dim: sizes[dim]}, float, {}, InlineArray(indices))
            if (line := part.coordinate(dim)) is not None:
                line.attrs = line.attrs | {"axis": name.upper(), "c_grid_axis_shift": _SHIFTS[position]}
