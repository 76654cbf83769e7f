"""The levels: what kind they are, how deep, which is the top, and which are to be read."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import DEEPEST, Array, Levels
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.axes import axes_of, axis_of
from coarsegrain.io.formats.variable import SourceVariable, numbers
from coarsegrain.settings.parsing.quantities import stated_factor

_SURFACE = 10.0  # metres
_INTERFACES = re.compile(r"Z[lu]|Zp1|depthw|z_w(_top|_bot)?|zF|z_aaf|sw_ocean")
_NOT_HORIZONTAL = {
    "terrain": "The levels follow the terrain, so they are not horizontal",
    "layer": "The levels are model layers, which need not be horizontal",
}


def read_levels(reading: Reading, u: SourceVariable) -> Levels:
    """All of u's levels. `choose_levels` then picks those to be read."""
    dim = axes_of(reading, u).z
    count, axis = u.size(dim), u.part.coordinate(dim)
    kind: Any = _kind(reading, dim, axis) if dim else _kind_of_slice(reading, u)
    depth = depths_of(reading, u) if kind != "terrain" and not _is_hybrid(reading, axis) else None
    if depth is not None:
        top = int(np.argmin(depth))
        kind = "layer" if kind == "layer" else "depth"
        if depth.max() > DEEPEST:
            reading.warn(
                f"The levels reach a depth of {depth.max():.5g} m, which is deeper than any ocean, so gradients in "
                f"depth are too weak. If they are in centimetres, correct the units of '{dim}'."
            )
    else:
        kind = kind or (reading.convention.levels if dim else "unknown")
        top = _top_without_depths(reading, axis, count, kind)
    is_hybrid = kind == "layer" and depth is None and not (axis and "kg" in axis.text("units"))
    thickness = _thickness(reading, axis, depth, count)
    return Levels(count, tuple(range(count)), top, kind, depth, thickness, is_hybrid=is_hybrid)


def choose_levels(reading: Reading, u: SourceVariable, levels: Levels) -> Levels:
    """With the levels of `--level` or `--depth`. All are kept if the flow is to be interpolated to a depth."""
    if is_interpolated(reading, levels):
        return levels
    if levels.kind in _NOT_HORIZONTAL and levels.depth is None:
        reading.warn(f"{_NOT_HORIZONTAL[levels.kind]}: derivatives and box means are taken along them.")
    elif levels.depth is not None and is_on_layers(reading, u):
        reading.warn(
            "The levels are model layers with nominal depths, and need not be horizontal: "
            "derivatives and box means are taken along them."
        )
    return replace(levels, chosen=_choose(reading, u, levels))


def is_interpolated(reading: Reading, levels: Levels) -> bool:
    """True if `--depth` is set and the levels lie at no fixed depths."""
    return reading.settings.depth is not None and levels.depth is None and levels.kind in _NOT_HORIZONTAL


def _is_hybrid(reading: Reading, axis: SourceVariable | None) -> bool:
    """MOM6 gives its hybrid layers nominal depths in metres, and names the coordinate in the long name."""
    if axis is None or axis.name not in reading.convention.layers.split():
        return False
    return bool(re.search(r"rho|hybrid|adaptive|density", axis.text("long_name").lower()))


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
    is_of_layers = dim in reading.convention.layers.split()
    if axis is not None and np.abs(axis.values).max() <= 1:
        is_fraction = is_of_layers and stated_factor(axis.text("units"), 1) is None
        if axis.name.startswith("sigma") or (is_fraction and (axis.values % 1).all()):
            return "terrain"
    if axis and is_of_layers and re.fullmatch(r"(layer )?sigma", axis.text("long_name").lower()):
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


def own_depths(reading: Reading, variable: SourceVariable, on_interfaces: bool = False) -> Array | None:
    """The depths of a variable's levels, or of the interfaces that it lies on, as far as its own file says."""
    dim, part = axes_of(reading, variable).z, variable.part
    own = [part.variables.get(reading.chosen("level") or ""), part.coordinate(dim)]
    if on_interfaces:
        named = (one for name, one in part.variables.items() if _INTERFACES.fullmatch(name))
        own = [*(one for one in named if one.dims == ((dim,) if dim else ())), *own[dim is not None :]]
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


def metres_in(reading: Reading, variable: SourceVariable) -> float | None:
    """The metres in one unit of a variable, or None if it is not a length."""
    return stated_factor(variable.text("units") or reading.convention.length or "m", 1)


def _as_depths(reading: Reading, axis: SourceVariable, is_depth: bool = False) -> Array | None:
    values, factor = axis.values.reshape(-1), metres_in(reading, axis)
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
    names = f"{axis.name} {axis.text('standard_name')}".lower()
    is_height = "depth" not in names and axis.name not in reading.convention.layers.split()
    if is_height and (positive == "up" or (not positive and reading.convention.upward)):
        # Heights may be measured from the floor. u's axis comes first, and fixes the surface for all others.
        if reading.surface_height is None:
            reading.surface_height = _surface_height(reading, values * factor)
        return np.abs(reading.surface_height - values * factor)
    if values.min() > 0 and not positive and len(values) > 1 and axis.name.lower() == "z":
        reading.assume(f"'{axis.name}' does not say which way is positive, so it is assumed to be depth.")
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
        reading.assume(f"The levels have no depths, so level {top} is assumed to be the top.")
    return top


def match_levels(wanted: Array | None, available: Array | None) -> Array | None:
    """Where each wanted depth is among those available; None unless all are."""
    if wanted is None or available is None:
        return None
    picks = _matches(wanted, available)
    return picks if (picks >= 0).all() else None


def _matches(wanted: Array, available: Array, tolerance: float = 1e-3) -> Array:
    picks = np.abs(available[None, :] - wanted[:, None]).argmin(axis=1)
    return np.where(np.isclose(available[picks], wanted, rtol=tolerance, atol=tolerance), picks, -1)


def _positions(
    reading: Reading, u: SourceVariable, levels: Levels, variable: SourceVariable, on_interfaces: bool
) -> tuple[Array, Array] | None:
    """Where u's levels and a variable's lie on one scale that increases downward, if their files say.

    The scale is depth, or else their own coordinate: s, density, or indices that may be shifted by half.
    """
    dims = axes_of(reading, u).z, axes_of(reading, variable).z
    # The model's list of depths is that of the levels, not of their interfaces.
    is_apart = on_interfaces and (dims[0] != dims[1] or dims[1] is None)
    depths = own_depths(reading, variable, True) if is_apart else depths_of(reading, variable)
    if levels.depth is not None and depths is not None:
        return levels.depth, depths
    own, theirs = u.part.coordinate(dims[0]), variable.part.coordinate(dims[1])
    if own is None or theirs is None or own.text("units") != theirs.text("units"):
        return None
    lines = [axis.values + (numbers(axis.attrs.get("c_grid_axis_shift")) or [0])[0] for axis in (own, theirs)]
    if not (np.concatenate(lines) % 1).any() and (is_apart or {lines[0].min(), lines[1].min()} == {0, 1}):
        return None  # two ways of counting
    rises = lines[0][levels.top] > lines[0].min() or (levels.kind == "terrain" and lines[0].max() < 0)
    return (-lines[0], -lines[1]) if rises else (lines[0], lines[1])


def level_indices(
    reading: Reading, u: SourceVariable, levels: Levels, variable: SourceVariable, role: str
) -> Array:
    """A variable's index for each of u's levels, or -1 where it has none."""
    own, dim = axes_of(reading, u).z, axes_of(reading, variable).z
    none = np.full(levels.count, -1)
    if own and dim and own != dim:
        kinds = [_kind(reading, name, one.part.coordinate(name)) for name, one in ((own, u), (dim, variable))]
        if kinds[0] != kinds[1] or is_on_layers(reading, u) != is_on_layers(reading, variable):
            return none
    if (positions := _positions(reading.quiet(), u, levels, variable, role == "w")) is not None:
        return _matches(*positions, 1e-3 if levels.depth is not None else 1e-6)
    # A map without a depth, such as the surface's temperature, does not belong to a deep level.
    is_exempt = is_at_surface(levels) or reading.chosen(role) or role == "thickness"
    if dim is None and levels.depth is not None and not is_exempt:
        return none
    is_apart = role == "w" and dim not in (None, own)
    return np.arange(levels.count) if variable.size(dim) == levels.count and not is_apart else none


def interfaces_around(
    reading: Reading, u: SourceVariable, levels: Levels, variable: SourceVariable
) -> tuple[Array, Array, Array]:
    """For each level, a variable's nearest interfaces above and below it (or -1), and the weight of the lower.

    The weight is a half between a level's own interfaces, and is linear in depth between any others.
    """
    own, count = np.arange(levels.count), variable.size(axes_of(reading, variable).z)
    halves = np.full(levels.count, 0.5)
    if (positions := _positions(reading.quiet(), u, levels, variable, True)) is None:
        if count == levels.count + 1:
            return (own, own + 1, halves) if levels.top == 0 else (own + 1, own, halves)
        if count == levels.count > 1 and levels.top == 0 and axes_of(reading, u).z not in variable.dims:
            return own, np.append(own[1:], -1), halves
    else:
        centres, edges = positions
        order = np.argsort(edges)
        after, padded = np.searchsorted(edges[order], centres), np.concatenate([[-1], order, [-1]])
        above, below = padded[after], padded[after + 1]
        inside = np.minimum(above, below) >= 0
        gaps = np.where(inside, edges[below] - edges[above], 1)
        share = (centres - edges[above]) / gaps
        is_own = np.abs(share - 0.5) < 0.15 if levels.thickness is None else gaps < 1.05 * levels.thickness
        is_own |= count == levels.count + 1 and inside.all()
        if len(np.unique(after[inside])) == inside.sum():
            return above, below, np.where(inside & ~is_own, share, 0.5)
    raise InputError(
        f"'{variable.name}' is neither on the levels of '{u.name}' nor on the interfaces between them. "
        "Provide it on one or the other."
    )


def level_tops(levels: Levels) -> Array | None:
    """The depth of the interface above each level."""
    if levels.depth is None or levels.thickness is None:
        return None
    order = np.argsort(levels.depth)
    stacked = (np.cumsum(levels.thickness[order]) - levels.thickness[order])[np.argsort(order)]
    is_whole = (np.abs(levels.depth - stacked - levels.thickness / 2) < 0.25 * levels.thickness).all()
    return stacked if is_whole else levels.depth - levels.thickness / 2


def _surface_height(reading: Reading, heights: Array) -> float:
    """Zero, unless some heights are positive: then the top interface, or half a cell above the last level."""
    if heights.max() <= 0:
        return 0.0
    if (edges := _profile(reading, "interfaces")) is not None and edges.values.size > len(heights):
        return float(max(edges.values.max() * (metres_in(reading, edges) or 1), heights.max()))
    return float(heights.max() + np.ptp(np.sort(heights)[-2:]) / 2)


def _thickness(
    reading: Reading, axis: SourceVariable | None, depth: Array | None, count: int
) -> Array | None:
    if depth is None:
        return None
    if (stated := _profile(reading, "thickness")) is not None and (factor := metres_in(reading, stated)):
        values = np.abs(stated.values.reshape(-1)) * factor
        reference = depths_of(reading, stated) if len(values) > 1 else None
        if (picks := match_levels(depth, reference)) is not None:
            return values[picks]
        if len(values) == count:
            return values
    if axis is None or (factor := metres_in(reading, axis)) is None:
        return None
    bounds, interfaces = axis.part.variables.get(axis.text("bounds")), _profile(reading, "interfaces")
    if bounds is not None and bounds.shape == (count, 2):
        stated, edges = bounds, bounds.values
    elif interfaces is not None and interfaces.shape == (count + 1,):
        stated, line = interfaces, np.sort(interfaces.values)
        edges = np.column_stack([line[:-1], line[1:]])[np.argsort(np.argsort(axis.values))]
    else:
        return None
    # The edges may be in other units than their axis, and xarray drops those. The right ones enclose the levels.
    for scale in filter(None, (stated_factor(stated.text("units"), 1), factor, 1, 0.01, 1e3)):
        thickness = np.ptp(edges, axis=1) * scale
        offsets = np.abs(edges.mean(axis=1)) * scale - np.abs(axis.values) * factor
        if (np.abs(offsets) <= 0.51 * thickness).all():
            return thickness
    return None


def _choose(reading: Reading, u: SourceVariable, levels: Levels) -> tuple[int, ...]:
    count, top, depth, thickness = levels.count, levels.top, levels.depth, levels.thickness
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
                f"Only the top level is read (level {top}{where}). Select others with --depth or --level."
            )
        return (top,)
    if depth is None:
        raise InputError(
            f"The levels of {u} have no depths. Add the file that gives them, or use --level; the top is level {top}."
        )
    chosen = [int(np.argmin(np.abs(depth - wanted))) for wanted in settings.depth]
    for wanted, level in zip(settings.depth, chosen, strict=True):
        if abs(wanted - depth[level]) > 0.01 * wanted + 0.5:
            reach = thickness[level] / 2 if thickness is not None else 0.25 * wanted + 5
            say = reading.warn if abs(wanted - depth[level]) > reach else reading.assume
            say(f"The level nearest to {wanted:g} m is level {level}, at {depth[level]:.5g} m.")
    return tuple(sorted(set(chosen)))
