"""The thickness of every cell, from whatever the model writes, and the layers that have vanished."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import VANISHED, Array, Field, Levels, Mask
from coarsegrain.grid.topology import Position
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.axes import axes_of
from coarsegrain.io.detect.cells import CellReader, Conversion
from coarsegrain.io.detect.horizontal.indexing import CENTRE, U_FACE, V_FACE, Pair
from coarsegrain.io.detect.vertical import (
    interfaces_around,
    is_on_layers,
    level_indices,
    level_tops,
    metres_in,
)
from coarsegrain.io.formats.variable import SourceVariable, numbers
from coarsegrain.io.lazy.fields import AtCentres, CheckedThickness, ComputedField, InterfaceDifference
from coarsegrain.io.lazy.masks import ThickerThan
from coarsegrain.io.lazy.planes import sample

# Metres of water in one unit, where thickness is a mass (non-Boussinesq MOM) or a pressure (HYCOM).
_AS_METRES = {"kgm-2": 1 / 1035, "kg/m2": 1 / 1035, "(kg/m3)*m": 1 / 1035, "pa": 1 / 9806, "dbar": 1e4 / 9806}


def read_thickness(cells: CellReader, ocean: Mask, velocities: dict[str, Field]) -> dict[str, Field]:
    """The fields "thickness" and, where a C-grid model gives both, "thickness_u" and "thickness_v".

    No values are read. If there is no thickness, the reading's `unread` says why.
    """
    reading, levels = cells.reading, cells.levels
    if reading.is_left_out("thickness"):
        return {}
    faults, centres = [], None
    for source in (_stated, _from_heights, _from_terrain, _from_floor):
        try:
            if (centres := source(cells)) or reading.chosen("thickness"):
                break
        except InputError as error:
            if reading.chosen("thickness"):
                raise
            reading.used.pop("thickness", None)
            faults.append(error)
    faces: dict[str, Field] = {}
    if cells.indexing.stagger == "C" and not reading.chosen("thickness"):
        with suppress(InputError):  # the two-point mean stands in
            if (on_u := _stated(cells, "_u", U_FACE)) and (on_v := _stated(cells, "_v", V_FACE)):
                for role, field in (("thickness_u", on_u), ("thickness_v", on_v)):
                    name = reading.used[role][0].name
                    faces[role] = CheckedThickness(field, name, cells.labels, velocity=velocities[role[-1]])
    if centres is None and faces:  # no face is thicker than its cell
        around = (faces["thickness_u"], Position.U), (faces["thickness_v"], Position.V)
        centres = AtCentres(around[0][0], around, cells.indexing.shape, np.max)
        reading.use("thickness", *reading.used["thickness_u"])
    if centres is None:
        # Fixed levels and quasi-geostrophic layers can make do with their thickness at rest.
        if faults or levels.thickness is None or is_on_layers(reading, cells.indexing.u):
            reading.unread["thickness"] = faults[0] if faults else _lacking(cells)
        return {}
    name, top = reading.used["thickness"][0].name, levels.top if _can_vanish(cells) else None
    return {"thickness": CheckedThickness(centres, name, cells.labels, ocean, top), **faces}


def _lacking(cells: CellReader) -> InputError:
    names = cells.reading.convention.names
    roles = ("layer_thickness", "interface_heights", "open_fraction")
    usual = " or ".join(name for role in roles for name in names.get(role, "").split()[:2])
    return InputError(
        "The files do not give the thickness of each cell. "
        f"Add the file that contains {usual or names.get('floor', 'it')}, or name it with --variables thickness=NAME."
    )


def _length(reading: Reading, variable: SourceVariable) -> tuple[float, float]:
    units = variable.text("units")
    factor = metres_in(reading, variable) or _AS_METRES.get(units.lower().replace(" ", "").replace("^", ""))
    if factor is None:
        raise InputError(f"The units of {variable} are '{units}', which is not a length. Correct them.")
    return factor, 0.0


def _on_levels(
    cells: CellReader, role: str, same: list[SourceVariable], convert: Conversion, point: Pair, is_fixed: bool
) -> Field:
    field, variable = cells.field(role, same, convert, point, is_fixed)
    u, levels = cells.indexing.u, cells.levels
    picks = level_indices(cells.reading, u, levels, variable, "thickness")
    if (picks[list(levels.chosen)] < 0).any():
        raise InputError(f"'{variable.name}' is not on the levels of '{u.name}'. Interpolate it to them.")
    return replace(field, levels=picks)


def _stated(cells: CellReader, suffix: str = "", point: Pair = CENTRE) -> Field | None:
    """A thickness in each snapshot, or else a fixed one, or else the open fraction of each level's."""
    reading, role, faults = cells.reading, f"thickness{suffix}", []
    varying = [] if reading.chosen("thickness") else cells.maps(f"layer_thickness{suffix}")
    for same in varying + cells.maps(role):
        # A grid file may have a time axis of one record. Layers cannot be fixed.
        in_nemo_mesh = all("e1t" in one.part.variables for one in same)
        is_of_grid = in_nemo_mesh or (same not in varying and len(same) == 1)
        is_single = same[0].size(axes_of(reading, same[0]).t) == 1
        is_fixed = cells.is_fixed(same) or (is_of_grid and is_single and not _can_vanish(cells))
        try:
            return _on_levels(cells, role, same, partial(_length, reading), point, is_fixed)
        except InputError as error:
            faults.append(error)
    if faults:
        raise faults[0]
    if cells.levels.thickness is None or (fraction := _open_fraction(cells, suffix, point)) is None:
        return None
    return ComputedField(fraction, np.multiply, (cells.levels.thickness,))


def _open_fraction(cells: CellReader, suffix: str, point: Pair) -> Field | None:
    """MITgcm's hFac, at centres (`suffix` "") or on faces ("_u", "_v")."""
    for same in cells.maps(f"open{suffix or '_fraction'}"):
        return _on_levels(cells, f"thickness{suffix}", same, lambda _: (1, 0), point, is_fixed=True)
    return None


def unweighted_velocities(cells: CellReader, u: Field, v: Field) -> tuple[Field, Field]:
    """MITgcm's UVELMASS and VVELMASS are the velocities times the open fraction of each face."""
    name = cells.indexing.u.name
    if "VELMASS" not in name.upper():
        return u, v
    if cells.indexing.stagger == "C":
        on_u, on_v = _open_fraction(cells, "_u", U_FACE), _open_fraction(cells, "_v", V_FACE)
        if on_u and on_v:
            cells.reading.assume(f"{name} and the other component are divided by hFacW and hFacS.")
            return ComputedField(u, _divided, (on_u,)), ComputedField(v, _divided, (on_v,))
    cells.reading.warn(
        f"{name} is weighted by the open fraction of each face, so it is too small in partial cells. "
        "Add the grid files that hold hFacW and hFacS."
    )
    return u, v


def _divided(weighted: Array, fraction: Array) -> Array:
    return weighted / np.where(fraction > 0, fraction, 1)


def interface_heights(cells: CellReader, role: str) -> tuple[Field, Array, Array] | None:
    """The height of each interface in each snapshot, and which of them lie above and below each level."""
    for same in cells.maps("interface_heights"):
        field, variable = cells.field(role, same, partial(_length, cells.reading))
        above, below, share = interfaces_around(cells.reading, cells.indexing.u, cells.levels, variable)
        if (np.minimum(above, below) < 0).any() or (share != 0.5).any():
            raise InputError(f"'{variable.name}' lacks some of the layers' interfaces. Provide all of them.")
        return field, above, below
    return None


def _from_heights(cells: CellReader) -> Field | None:
    return InterfaceDifference(*found) if (found := interface_heights(cells, "thickness")) else None


def _from_floor(cells: CellReader) -> Field | None:
    """Fixed levels, of which the sea floor cuts the deepest short."""
    levels, tops = cells.levels, level_tops(cells.levels)
    if tops is None or levels.thickness is None or _can_vanish(cells):
        return None
    floor = floor_depth(cells, "thickness")
    return None if floor is None else ComputedField(floor, _above_floor, (tops, levels.thickness))


def _above_floor(floor: Array, top: Array, full: Array) -> Array:
    return np.where(floor > top, np.minimum(floor - top, full), full)  # the mask decides what is land


def floor_depth(cells: CellReader, role: str, count: int | None = None) -> Field | None:
    """The depth of the sea floor, alike on every level, or on `count` of them. It is recorded as `role`."""
    named = [cells.reading.files.named(name) for name in _formula_terms(cells).get("depth", "").split()]
    for same in [*filter(None, named), *cells.maps("floor")]:
        return _on_every_level(cells, role, same, count or cells.levels.count)
    return None


def _on_every_level(cells: CellReader, role: str, same: list[SourceVariable], count: int) -> Field:
    is_fixed = role != "surface" or cells.is_fixed(same)
    field, _ = cells.field(role, same, partial(_length, cells.reading), is_fixed=is_fixed)
    return replace(field, levels=np.zeros(count, int))


def _formula_terms(cells: CellReader) -> dict[str, str]:
    """The names in the CF `formula_terms` of the velocities' vertical axis."""
    axis = cells.indexing.u.part.coordinate(axes_of(cells.reading, cells.indexing.u).z)
    words = axis.text("formula_terms").replace(":", " ").split() if axis else []
    return dict(zip(words[::2], words[1::2], strict=False))


def _from_terrain(cells: CellReader) -> Field | None:
    if cells.levels.kind != "terrain" or (curve := s_coordinate(cells)) is None:
        return None
    s, stretching = curve
    s_w, stretching_w = _values(cells, "s_w sc_w"), _values(cells, "Cs_w")
    if s_w is None and stretching is s:  # sigma levels lie midway between their interfaces
        edges = np.sort(s)
        s_w = stretching_w = np.concatenate([[-1], (edges[1:] + edges[:-1]) / 2, [0]])
    if stretching_w is not None and (s_w is None or s_w.max() > 0):
        s_w = np.linspace(-1, 0, len(stretching_w))
    if s_w is None or stretching_w is None or len(s_w) != len(stretching_w):
        raise InputError("The files lack the levels' interfaces. Add the file that holds s_w and Cs_w.")
    gaps = s_w - s[:, None]
    above, below = (np.where(side * gaps > 0, side * gaps, np.inf).argmin(axis=1) for side in (1, -1))
    if stretching is not s and not np.allclose((s_w[above] + s_w[below]) / 2, s, atol=1e-4):
        raise InputError("s_w lacks some interfaces of the levels. Provide s_w and Cs_w in full.")
    return InterfaceDifference(terrain_heights(cells, "thickness", s_w, stretching_w), above, below)


def _values(cells: CellReader, names: str) -> Array | None:
    """A small variable or global attribute, from the velocities' own file if that has it."""
    part, files = cells.indexing.u.part, cells.reading.files
    for name in names.split():
        for variable in [part.variables[name]] if name in part.variables else files.named(name):
            return variable.values.reshape(-1)
        if stated := numbers(files.attrs.get(name)):
            return np.array(stated)
    return None


def s_coordinate(cells: CellReader) -> tuple[Array, Array] | None:
    """s and its stretching C(s) on each level, from -1 at the floor to 0 at the surface. None without s."""
    terms, count = _formula_terms(cells), cells.levels.count
    dim = axes_of(cells.reading, cells.indexing.u).z or "s_rho"
    s = _values(cells, f"{terms.get('s', '')} {terms.get('sigma', '')} sc_r {dim}")
    if dim == "s_rho" and (s is None or s.max() >= 1):
        s = (np.arange(count) + 0.5) / count - 1
    if s is None or len(s) != count or np.abs(s).max() > 1:
        return None
    s = -np.abs(s)
    if "sigma" in terms or dim.startswith("sigma"):
        return s, s
    stretching = _values(cells, f"{terms.get('C', '')} Cs_r Cs_rho")
    if stretching is None or len(stretching) != count:
        raise InputError("The files lack the stretching of each s-level. Add the file that holds Cs_r.")
    return s, stretching


def terrain_heights(cells: CellReader, role: str, s: Array, stretching: Array) -> Field:
    """The height above the sea's resting level of each of these values of s, in each snapshot."""
    reading, terms = cells.reading, _formula_terms(cells)
    critical = np.zeros(1) if stretching is s else _values(cells, f"{terms.get('depth_c', '')} hc")
    floor = floor_depth(cells, role, len(s))
    if critical is None or floor is None:
        lacks = "the depth of the sea floor (h)" if floor is None else "the critical depth (hc)"
        raise InputError(
            f"The files lack {lacks}, needed to locate the levels. Add the grid or history file."
        )
    if reading.files.has("zice"):
        raise InputError("The depths of s-levels under an ice shelf (zice) cannot be computed.")
    stated, axis = _values(cells, "Vtransform"), cells.indexing.u.part.coordinate("s_rho")
    described = f"{reading.files.attrs.get('VertCoordType')} {axis and axis.text('standard_name')}"
    is_new = "NEW" in described or "_g2" in described if stated is None else stated[0] == 2
    if stated is None and stretching is not s:
        reading.assume(f"The files do not state Vtransform, so Vtransform = {1 + is_new} is assumed.")
    height = partial(_s_height, critical=critical[0], is_new=is_new)
    surface = reading.files.named(terms.get("eta", "zeta")) or reading.files.named("zeta")
    if not surface:
        reading.assume("The files lack the sea-surface height, so the s-levels are assumed to be at rest.")
    zeta = _on_every_level(cells, "surface", surface, len(s)) if surface else 0 * s
    return ComputedField(floor, height, (zeta, s, stretching))


def _s_height(floor: Array, zeta: Array, s: Array, curve: Array, critical: float, is_new: bool) -> Array:
    """ROMS's two transforms, which are CF's ocean_s_coordinate_g2 (the newer) and ocean_s_coordinate_g1."""
    if is_new:
        return zeta + (zeta + floor) * (critical * s + floor * curve) / (critical + floor)
    at_rest = critical * s + (floor - critical) * curve
    return at_rest + zeta * (1 + at_rest / floor)


def _can_vanish(cells: CellReader) -> bool:
    return cells.levels.kind == "layer" or is_on_layers(cells.reading, cells.indexing.u)


def _sampled_thickness(cells: CellReader) -> Field | None:
    """Each layer's thickness in its first, middle and last record, whichever snapshots are chosen."""
    every_level = replace(cells.levels, chosen=tuple(range(cells.levels.count)))
    cells = replace(cells, samples=True, levels=every_level)
    for source in (_stated, _from_heights):
        try:
            if (field := source(cells)) is not None:
                return field
        except InputError:
            cells.reading.used.pop("thickness", None)
    return None


def vanished_layer_masks(cells: CellReader) -> tuple[Mask, ...]:
    """A vanished layer keeps a velocity, so its thickness must show it, or else its nominal depth."""
    reading, levels, u = cells.reading, cells.levels, cells.indexing.u
    if not _can_vanish(cells) or "layer_thickness" not in reading.convention.names:
        return ()
    if (thickness := _sampled_thickness(cells)) is not None:
        reading.use("layer_thickness", *reading.used.pop("thickness"))
        reading.assume(
            f"A layer is land where '{reading.used['layer_thickness'][0].name}' makes it under "
            f"{VANISHED * 1e3:g} mm thick in the first, middle or last snapshot. Where it vanishes only at "
            "other times, its velocity still counts."
        )
        return (ThickerThan(thickness, np.full(levels.count, VANISHED), np.arange(3)),)
    if levels.depth is None or (floor := floor_depth(cells, "floor")) is None:
        axis = u.part.coordinate(axes_of(reading, u).z)
        if levels.chosen != (levels.top,) or (axis is not None and "kg" in axis.text("units")):
            other = ", or the static or geometry file" if levels.depth is not None else ""
            reading.warn(
                "The files lack the layers' thickness, so layers that have vanished count as water wherever "
                f"they keep a velocity. Add the file that holds it{other}."
            )
        return ()
    tops = levels.depth - (0 if levels.thickness is None else 0.499 * levels.thickness)
    return (ThickerThan(floor, tops, np.arange(1)),)


def without_false_depths(cells: CellReader, deepest: int) -> Levels:
    """MOM6 labels sigma and hybrid layers with nominal depths, as it does z* levels. Their thickness tells.

    The layers are compared with their nominal depths from the top down to the one below `deepest`.
    """
    reading, levels = cells.reading, cells.levels
    if levels.depth is None or levels.top or not is_on_layers(reading, cells.indexing.u):
        return levels
    if (field := _sampled_thickness(cells)) is None:
        return levels
    del reading.used["thickness"]
    window, last = sample(cells.indexing.shape, 1500), np.array([2])
    top = first = np.nan_to_num(field.read(last, np.array([0]), *window)[0, 0]).astype(float)
    for level in range(1, min(deepest + 2, levels.count)):
        own = np.nan_to_num(field.read(last, np.array([level]), *window)[0, 0])
        if (filled := (own > VANISHED) & (first > VANISHED)).any():
            low, usual, high = np.quantile(top[filled], [0.05, 0.5, 0.95])
            # The files may start below the surface, so the interface is placed from the first level's centre.
            depth = levels.depth[0] + usual - np.median(first[filled]) / 2
            is_misplaced = not levels.depth[level - 1] < depth < levels.depth[level]
            may_be_thinned = levels.thickness is None and high - low < 0.01 * usual
            if high - low > 0.1 * usual or (is_misplaced and not may_be_thinned):
                is_sigma = np.ptp(np.quantile(own[filled] / first[filled], [0.05, 0.95])) < 1e-3
                kind: Any = "terrain" if is_sigma else "layer"
                return replace(levels, kind=kind, depth=None, thickness=None, is_hybrid=not is_sigma)
        top = top + own
    return levels
