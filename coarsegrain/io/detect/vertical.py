"""The levels: what kind they are, how deep, which is the top, and which are to be read."""

import re
from typing import Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Levels
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.axes import axes_of, axis_of
from coarsegrain.io.formats.variable import SourceVariable, numbers
from coarsegrain.settings.parsing.quantities import stated_factor

_SURFACE = 10.0  # metres
_NOT_HORIZONTAL = {
    "terrain": "The levels follow the terrain, so they are not horizontal",
    "layer": "The levels are model layers, which need not be horizontal",
}


def read_levels(reading: Reading, u: SourceVariable) -> Levels:
    dim = axes_of(reading, u).z
    count, axis = u.size(dim), u.part.coordinate(dim)
    kind: Any = _kind(reading, dim, axis) if dim else _kind_of_slice(reading, u)
    depth = depths_of(reading, u) if kind != "terrain" else None
    if depth is not None:
        top = int(np.argmin(depth))
        kind = "layer" if kind == "layer" else "depth"
    else:
        kind = kind or (reading.convention.levels if dim else "unknown")
        top = _top_without_depths(reading, axis, count, kind)
    if kind in _NOT_HORIZONTAL and depth is None:
        reading.warn(f"{_NOT_HORIZONTAL[kind]}: derivatives and box means are taken along them.")
    elif depth is not None and is_on_layers(reading, u):
        reading.warn(
            "The levels are model layers with nominal depths, and need not be horizontal: "
            "derivatives and box means are taken along them."
        )
    thickness = _thickness(reading, axis, depth, count)
    return Levels(count, _choose(reading, u, count, top, depth, thickness), top, kind, depth, thickness)


def is_at_surface(levels: Levels) -> bool:
    """Whether the top level is known to be so shallow that maps of the surface hold for it."""
    return levels.depth is not None and bool(levels.depth[levels.top] < _SURFACE)


def is_on_layers(reading: Reading, u: SourceVariable) -> bool:
    dim = axes_of(reading, u).z
    names = [dim] if dim else [name for name, other in u.part.variables.items() if not other.dims]
    return any(name in reading.convention.layers.split() for name in names)


def _kind_of_slice(reading: Reading, u: SourceVariable) -> str | None:
    """One level that was selected leaves its coordinate behind, as a scalar."""
    scalars = [other for other in u.part.variables.values() if not other.dims]
    vertical = [other for other in scalars if other.name in ("s_rho", *reading.convention.layers.split())]
    return _kind(reading, vertical[0].name, vertical[0]) if vertical else None


def _kind(reading: Reading, dim: str | None, axis: SourceVariable | None) -> str | None:
    standard_name = axis.text("standard_name") if axis else ""
    if dim in ("s_rho", "s_w") or standard_name.startswith(("ocean_s_", "ocean_sigma", "ocean_double_sigma")):
        return "terrain"
    if axis is not None and "kg" in axis.text("units"):
        return "layer"
    if dim == "sigma" and axis is not None and np.abs(axis.values).max() <= 1:
        return "terrain"
    stated = reading.files.named("ln_sco")
    if dim and (reading.files.attrs.get("VertCoord") == "sco" or (stated and stated[0].values.any())):
        return "terrain"
    return "layer" if dim == "layer" else None


def depths_of(reading: Reading, variable: SourceVariable) -> Array | None:
    """The depth of each of a variable's levels, in metres below the surface."""
    dim = axes_of(reading, variable).z
    if (depths := own_depths(reading, variable)) is not None or dim is None:
        return depths
    reference = model_depths(reading)
    # MITgcm's mnc diagnostics may hold some levels only.
    numbered = variable.part.variables.get("diag_levels")
    if reference is not None and numbered is not None and numbered.dims == (dim,):
        picks = numbered.values - 1
        return reference[picks.astype(int)] if np.isin(picks, np.arange(len(reference))).all() else None
    return reference if reference is not None and len(reference) == variable.size(dim) else None


def own_depths(reading: Reading, variable: SourceVariable) -> Array | None:
    """The same, as far as the variable's own file says."""
    dim, part = axes_of(reading, variable).z, variable.part
    own = [part.variables.get(reading.chosen("level") or ""), part.coordinate(dim)]
    own += [other for other in part.variables.values() if _is_depth_of(other, dim)]
    for axis in filter(None, own):
        if axis.values.size == variable.size(dim) and (depth := _as_depths(reading, axis)) is not None:
            return depth
    stated = numbers(variable.attrs.get("z_t"))  # where POP's tools leave the depth of a slice
    return np.array(stated) / 100 if dim is None and len(stated) == 1 else None


def _is_depth_of(other: SourceVariable, dim: str | None) -> bool:
    if other.dims != ((dim,) if dim else ()):
        return False
    named = re.fullmatch(r"depth[tuv]?|z|z_[tl]|zc|z_aac|st_ocean|olevel|layer", other.name.lower())
    # MOM6 has its layers on zl, and MITgcm its interfaces on Zl.
    return bool(named) or other.name == "zl" or other.text("standard_name") == "depth"


def model_depths(reading: Reading) -> Array | None:
    """The depths of all of the model's levels, from its grid."""
    axis = _profile(reading, "depth")
    return None if axis is None else _as_depths(reading, axis, is_depth=True)


def _profile(reading: Reading, role: str) -> SourceVariable | None:
    for same in reading.candidates(role):
        variable = same[0]
        long = [dim for dim, size in zip(variable.dims, variable.shape, strict=True) if size > 1]
        if len(long) <= 1 and all(axis_of(dim, variable.part) in ("z", None) for dim in long):
            return variable
    return None


def _metres(reading: Reading, variable: SourceVariable) -> float | None:
    return stated_factor(variable.text("units") or reading.convention.length or "m", 1)


def _as_depths(reading: Reading, axis: SourceVariable, is_depth: bool = False) -> Array | None:
    values, factor = axis.values.reshape(-1), _metres(reading, axis)
    if not axis.text("units") and not is_depth:
        counts = (
            np.array_equal(values, values.round())
            and (np.abs(np.diff(values)) == 1).all()
            and values.min() in (0, 1)
        )
        if counts or not re.match(r"depth|z|nav_lev|st_", axis.name.lower()):
            return None
    if factor is None or not np.isfinite(values).all():
        return None
    positive = axis.text("positive").lower()
    # MOM6's restart files mark their depths as positive up.
    is_height = not (
        "depth" in f"{axis.name} {axis.text('standard_name')}".lower()
        or axis.name in reading.convention.layers.split()
    )
    if values.max() > 0 and is_height and (positive == "up" or (not positive and reading.convention.upward)):
        # Heights above the bottom: the surface lies half a cell above the last.
        highest = np.sort(values)[-2:]
        return (highest[-1] + np.ptp(highest) / 2 - values) * factor
    if values.min() > 0 and not positive and len(values) > 1 and axis.name.lower() == "z":
        reading.assume(f"'{axis.name}' does not say which way is positive; it is taken as depth.")
    return np.abs(values) * factor


def _top_without_depths(reading: Reading, axis: SourceVariable | None, count: int, kind: str) -> int:
    positive = axis.text("positive").lower() if axis else ""
    upward = positive == "up" or (not positive and reading.convention.upward)
    if axis is None:
        top = count - 1 if upward else 0
    elif kind == "terrain" and np.abs(axis.values).max() <= 1 and axis.dtype.kind == "f":
        return int(np.argmin(np.abs(axis.values)))
    else:
        top = int(np.argmax(axis.values) if upward and kind != "layer" else np.argmin(axis.values))
    if count > 1 and kind == "unknown":
        reading.assume(f"The levels have no depths; level {top} is taken as the top.")
    return top


def match_levels(wanted: Array | None, available: Array | None) -> Array | None:
    """Where each wanted depth is among those available; None unless all are."""
    if wanted is None or available is None:
        return None
    picks = np.abs(available[None, :] - wanted[:, None]).argmin(axis=1)
    return picks if np.allclose(available[picks], wanted, rtol=1e-3, atol=1e-3) else None


def _thickness(
    reading: Reading, axis: SourceVariable | None, depth: Array | None, count: int
) -> Array | None:
    if depth is None:
        return None
    if (stated := _profile(reading, "thickness")) is not None and (factor := _metres(reading, stated)):
        values = np.abs(stated.values.reshape(-1)) * factor
        reference = depths_of(reading, stated) if len(values) > 1 else None
        if (picks := match_levels(depth, reference)) is not None:
            return values[picks]
        if len(values) == count:
            return values
    if axis is None or (factor := _metres(reading, axis)) is None:
        return None
    bounds = axis.part.variables.get(axis.text("bounds"))
    if bounds is not None and bounds.shape == (count, 2):
        return np.ptp(bounds.values, axis=1) * factor
    interfaces = _profile(reading, "interfaces")
    if interfaces is not None and interfaces.shape == (count + 1,):
        edges = np.sort(interfaces.values)
        return np.diff(edges)[np.argsort(np.argsort(axis.values))] * factor
    return None


def _choose(
    reading: Reading, u: SourceVariable, count: int, top: int, depth: Array | None, thickness: Array | None
) -> tuple[int, ...]:
    settings = reading.settings
    if settings.level == "all":
        return tuple(range(count))
    if settings.level is not None:
        for level in settings.level:
            if not -count <= level < count:
                there = "only level 0" if count == 1 else f"levels 0 to {count - 1}"
                raise InputError(
                    f"There is no level {level}: {u} has {there}. Choose among them, or set --depth."
                )
        return tuple(sorted({level % count for level in settings.level}))
    if settings.depth is None:
        if count > 1:
            where = f", at {depth[top]:.4g} m" if depth is not None else ""
            reading.assume(
                f"Only the top level is read (level {top}{where}); --depth or --level chooses others."
            )
        return (top,)
    if depth is None:
        raise InputError(f"The levels of {u} have no fixed depths. Use --level; the top is level {top}.")
    chosen = [int(np.argmin(np.abs(depth - wanted))) for wanted in settings.depth]
    for wanted, level in zip(settings.depth, chosen, strict=True):
        if abs(wanted - depth[level]) > 0.01 * wanted + 0.5:
            reach = thickness[level] / 2 if thickness is not None else 0.25 * wanted + 5
            say = reading.warn if abs(wanted - depth[level]) > reach else reading.assume
            say(f"The level nearest to {wanted:g} m is level {level}, at {depth[level]:.5g} m.")
    return tuple(sorted(set(chosen)))
