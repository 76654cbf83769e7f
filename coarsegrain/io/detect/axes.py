"""Tell which of a variable's dimensions is time, level, y and x."""

import re
from functools import lru_cache
from typing import Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.io.conventions.convention import Reading, VariableIndex, cached_per_variable
from coarsegrain.io.formats.variable import SourcePart, SourceVariable
from coarsegrain.io.lazy.fields import Axes

_NAMES = {
    "t": re.compile(r".*time.*|n?t|mt|record|iter.*|snapshots?|date|(day|month|year|step)s?"),
    "z": re.compile(r"(n?z|depth|o?lev|nav_lev|lay|s_rho|s_w|s[tw]_|sigma|k_).*|k"),
    "y": re.compile(r"(n?y|[nr]?lat|φ|eta_|south_north|north|row).*|eta|n?j(_.*|[cghqv]|dim|ndex)?"),
    "x": re.compile(r"(n?x|[nr]?lon|λ|west_east|east|col).*|n?i(_.*|[cghqu]|dim|ndex)?"),
}
_STANDARD_NAMES = {
    "t": re.compile(r"time"),
    "z": re.compile(r"depth|height|altitude|ocean_s.*coordinate.*|model_level_number"),
    "y": re.compile(r"(grid_)?latitude.*|(projection|plane)_y_coordinate.*"),
    "x": re.compile(r"(grid_)?longitude.*|(projection|plane)_x_coordinate.*"),
}
_LINES = {
    **dict.fromkeys(("x", "lon", "longitude"), "x"),
    **dict.fromkeys(("y", "lat", "latitude"), "y"),
    **{"z": "z", "depth": "z", "time": "t"},
}
FACE_DIMENSION = re.compile(r"n?(face|tile|facet)s?|nf", re.IGNORECASE)
_MESH = re.compile(r"n?_?(cells?|edges|nodes?|nod2|elem(ents?)?|ele|vertices)|n?mesh.*", re.IGNORECASE)


def axis_of(dim: str, part: SourcePart) -> str | None:
    if (coordinate := part.coordinate(dim)) is not None:
        for attribute in ("axis", "cartesian_axis"):
            if (axis := coordinate.text(attribute).lower()) in _NAMES:
                return axis
        for axis, pattern in _STANDARD_NAMES.items():
            if pattern.fullmatch(coordinate.text("standard_name")):
                return axis
        units = coordinate.text("units").lower()
        if " since " in units:
            return "t"
        if match := re.fullmatch(r"degrees?[_ ]?([en])(ast|orth)?", units):
            return "x" if match[1] == "e" else "y"
        if coordinate.text("positive"):
            return "z"
    return axis_by_name(dim) or sgrid(part).get(dim, (None,))[0] or _axis_of_line(dim, part)


@lru_cache(maxsize=256)
def axis_by_name(dim: str) -> str | None:
    return next((axis for axis, pattern in _NAMES.items() if pattern.fullmatch(dim.lower())), None)


def _axis_of_line(dim: str, part: SourcePart) -> str | None:
    """The axis that a 1-D variable along the dimension names. Those along a mesh or a track name several."""
    lines = (variable.name.lower() for variable in part.variables.values() if variable.dims == (dim,))
    axes = {_LINES[name] for name in lines if name in _LINES}
    return axes.pop() if len(axes) == 1 else None


def sgrid(part: SourcePart) -> dict[str, tuple[str, str | None]]:
    """Each dimension of an SGRID topology, with its axis and, if it counts nodes and not cells, its padding."""
    found: dict[str, tuple[str, str | None]] = {}
    pattern = r"(\w+)\s*:\s*(\w+)\s*(?:\(\s*padding\s*:\s*(\w+)\s*\))?"
    for variable in part.variables.values():
        if "face_dimensions" in variable.attrs:
            stated = re.findall(pattern, variable.text("face_dimensions"))
            for axis, (cells, nodes, padding) in zip("xy", stated, strict=False):
                found |= {cells: (axis, None), nodes: (axis, padding.lower())}
            for edge in ("edge1_dimensions", "edge2_dimensions"):
                for dim, nodes, padding in re.findall(pattern, variable.text(edge)):
                    if nodes in found:
                        found.setdefault(dim, (found[nodes][0], None) if padding else found[nodes])
    return found


def axes_of(reading: Reading, variable: SourceVariable) -> Axes:
    """The variable's time, level, y and x dimensions."""
    return classify_dims(reading, variable)[0]


@cached_per_variable
def classify_dims(reading: Reading, variable: SourceVariable) -> tuple[Axes, list[str]]:
    """The variable's axes, and any other dimensions that are longer than one."""
    found: dict[str, str] = {}
    unknown = []
    chosen = {axis: _chosen_dim(reading, role) for axis, role in (("t", "time"), ("z", "level"))}
    for dim in variable.dims:
        named = next((axis for axis, name in chosen.items() if name == dim), None)
        axis = named or axis_of(dim, variable.part)
        if axis is None and dim in variable.part.unlimited:
            axis = "t"
        if axis is not None and (axis not in found or variable.size(found[axis]) == 1 < variable.size(dim)):
            found[axis] = dim
        elif variable.size(dim) > 1:
            unknown.append(dim)
    missing = [axis for axis in "xy" if axis not in found]
    has_mesh_or_faces = any(FACE_DIMENSION.fullmatch(dim) or _MESH.fullmatch(dim) for dim in unknown)
    if len(unknown) >= len(missing) and not has_mesh_or_faces:
        for axis in missing:
            found[axis] = unknown.pop()
    return Axes(*map(found.get, "tzyx")), unknown


def velocity_axes(reading: Reading, variable: SourceVariable) -> Axes:
    """The axes of a velocity, which must all be known."""
    axes, unknown = classify_dims(reading, variable)
    if axes.x is None or axes.y is None:
        raise InputError(
            f"{variable} has the dimensions ({', '.join(variable.dims)}), without two horizontal ones: it is "
            "on an unstructured mesh, or is a section. Interpolate it to a logically rectangular grid."
        )
    for dim in unknown:
        if axes.t and axes.z:
            raise InputError(f"{variable} has an extra dimension, '{dim}'. Select one index of it first.")
        readings = [
            f"--variables {role}={dim}" for role, axis in (("time", axes.t), ("level", axes.z)) if not axis
        ]
        raise InputError(
            f"The dimension '{dim}' of {variable} could be time, level or neither. "
            f"Set {' or '.join(readings)}, or select one index of it first."
        )
    if axis_of(axes.x, variable.part) is None and axis_of(axes.y, variable.part) is None:
        reading.assume(f"The dimensions '{axes.y}' and '{axes.x}' are assumed to be y and x, in order.")
    if 0 in variable.shape:
        raise InputError(f"{variable} is empty. Leave the file out.")
    return axes


def refuse_unstructured(files: VariableIndex) -> None:
    """Refuse an input that has no velocities because it is on an unstructured mesh."""
    topology = any(same[0].text("cf_role") == "mesh_topology" for same in files.variables.values())
    if topology or any(map(_MESH.fullmatch, files.dims)):
        raise InputError(
            f"{files} is on an unstructured mesh. Interpolate it to a logically rectangular grid."
        )


def _chosen_dim(reading: Reading, role: str) -> str | None:
    """The user may name the dimension itself, or a variable along it."""
    name = reading.chosen(role)
    if name is None or name in reading.files.dims or reading.is_left_out(role):
        return name
    return next(iter(reading.require(name, f"variables {role}={name}")[0].dims), None)


def check_same_grid(reading: Reading, pieces: list[SourceVariable]) -> None:
    """Refuse a variable whose files disagree on the length or the values of any axis but time."""
    expected = _grid_of(reading, pieces[0])
    for piece in pieces[1:]:
        found = _grid_of(reading, piece)
        for axis, (size, values), (own_size, own) in zip("zyx", expected, found, strict=True):
            same = size == own_size
            is_comparable = same and values is not None and own is not None and own is not values
            if is_comparable and not np.array_equal(values, own):
                same = bool(np.abs(own - values).max() <= 1e-6 * np.abs(values).max())
            if not same:
                raise different_grids(pieces[0], piece, f"their {axis} axes differ")


def different_grids(first: SourceVariable, second: SourceVariable, how: str) -> InputError:
    return InputError(
        f"{first} and {second} are on different grids: {how}. Give files from one grid only. "
        "To select a window, cut every variable and the grid in the same way, or give them whole and set --region."
    )


def _grid_of(reading: Reading, variable: SourceVariable) -> list[tuple[int, Any]]:
    dims = axes_of(reading, variable)[1:]
    coordinates = map(variable.part.coordinate, dims)
    return [(variable.size(dim), axis and axis.values) for dim, axis in zip(dims, coordinates, strict=True)]
