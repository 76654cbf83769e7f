"""Decide what marks land in the input, and tell a tile of land, which has no file, from a file that was lost."""

import re
from dataclasses import replace

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Field, Flow, Levels
from coarsegrain.io.conventions.realistic import CF
from coarsegrain.io.detect.axes import axes_of, classify_dims
from coarsegrain.io.detect.ghost_cells import cells_within_walls
from coarsegrain.io.detect.horizontal.indexing import CENTRE, Indexing
from coarsegrain.io.detect.horizontal.positions import check_on_cells
from coarsegrain.io.detect.vertical import depths_of, is_at_surface, match_levels, model_depths
from coarsegrain.io.formats.subdomains import TiledArray
from coarsegrain.io.formats.variable import NOT_A_SPEED, SourceVariable
from coarsegrain.io.lazy.fields import OrientedArray
from coarsegrain.io.lazy.masks import CombinedMask, StoredMask, VelocityMask
from coarsegrain.io.lazy.planes import WHOLE

_MARKS_LAND = re.compile(r"land_?mask|(inactive|peripheral)_nodes.*|immersed_boundary.*", re.IGNORECASE)
_BUDGET = 3e8  # values to decompress in search of the first row and column with water


def read_land(indexing: Indexing, levels: Levels, velocities: list[Field]) -> CombinedMask:
    """The mask of water. `velocities` are u and v with all of the input's snapshots, not only the chosen."""
    mask = _water_mask(indexing, levels, velocities)
    if indexing.reading.mask_choice == "none" or not indexing.reading.facts.has_land:
        return mask
    return replace(mask, inside=cells_within_walls(indexing, velocities, mask, levels.top))


def _water_mask(indexing: Indexing, levels: Levels, velocities: list[Field]) -> CombinedMask:
    reading, whole = indexing.reading, (range(indexing.shape[0]), range(indexing.shape[1]))
    choice = reading.mask_choice
    if choice == "none" or (not choice and not reading.facts.has_land):
        return CombinedMask((), indexing.shape, whole)
    u, v = velocities
    packed = indexing.u.dtype.kind in "iu" or "was_packed" in indexing.u.attrs
    derived = VelocityMask(
        u, v, indexing.stagger, indexing.shape, choice != "missing", packed and not choice, indexing.seams
    )
    if not choice and (drying := reading.find("drying")):
        reading.warn(
            f"Cells wet and dry in this run ('{drying.name}'), but the mask is fixed: a dry cell counts as still "
            "water, or is left out if it is missing. Keep tidal flats out with --region or --mask."
        )
    if choice not in ("missing", "zeros") and (stored := _stored(indexing, levels, derived)) is not None:
        mask, complete = stored
        cavities = not choice and _has_cavities(indexing, mask)
        if complete and not cavities:
            return CombinedMask((mask,), indexing.shape, whole)
        at_surface = not cavities and is_at_surface(levels)
        if not at_surface or levels.chosen != (levels.top,):
            reading.assume(
                "The mask in the files may not apply to the selected levels, "
                "so cells whose velocities are always missing or zero are also treated as land."
            )
        return CombinedMask((mask, derived), indexing.shape, whole, levels.top if at_surface else None)
    top, marks = derived.level(levels.top)
    if not top.bits.any():
        reading.warn("The top level's velocities are missing in every sample, so no land is marked.")
        return CombinedMask((), indexing.shape, whole)
    if not choice:
        found = f"land is assumed to be where the velocities are always {marks}"
        found = found if marks else "the top level's velocities show no land"
        reading.assume(f"The files contain no mask, and {found} (see --mask).")
        if marks == "missing or zero":
            reading.warn(
                "Some cells are always missing and others always zero, and both are treated as land. "
                "Set --mask missing if the zeros are water at rest."
            )
    return CombinedMask((derived,), indexing.shape, whole)


def _has_cavities(indexing: Indexing, mask: StoredMask) -> bool:
    """Whether there are ice shelves that a mask without levels cannot show."""
    first = indexing.reading.find("first_level", least_dims=2)
    if first is None or mask.view.positions[1] is not None:
        return False
    return bool((indexing.plane(first, CENTRE)[WHOLE] > 1).any())


def _stored(indexing: Indexing, levels: Levels, derived: VelocityMask) -> tuple[StoredMask, bool] | None:
    """The files' best mask, and whether it holds for every level."""
    reading = indexing.reading
    if name := reading.settings.mask:
        candidates = [("mask", reading.require(name, "mask (a variable, or missing, zeros or none)")[0])]
    else:
        candidates = [(role, same[0]) for role in ("mask", "wet_levels") for same in reading.candidates(role)]
        candidates += [
            ("mask", same[0])
            for same in reading.files.variables.values()
            if same[0].text("standard_name") in ("sea_binary_mask", "land_binary_mask")
        ]
    found = [
        (variable, *fit)
        for role, variable in candidates
        if (fit := _from_variable(indexing, levels, role, variable))
    ]
    if not found:
        if name:
            raise InputError(
                f"The mask {candidates[0][1]} is not a field on this grid. Name another, or set --mask missing."
            )
        return None
    variable, mask, complete = max(found, key=lambda candidate: candidate[2])
    reading.use("mask", variable)
    if variable.size(axes_of(reading, variable).t) > 1:
        reading.assume(f"The mask '{variable.name}' has several times, and its first is used for all.")
    centres = reading.used.get("x", [indexing.u])[0]
    if reading.follows(CF) or name or variable.part not in (indexing.u.part, centres.part):
        check_on_cells(indexing, variable)
    if reading.follows(CF) or name:
        mask = _with_true_polarity(indexing, variable, mask, derived, levels.top)
    return mask, complete


def _from_variable(
    indexing: Indexing, levels: Levels, role: str, variable: SourceVariable
) -> tuple[StoredMask, bool] | None:
    reading = indexing.reading
    axes, unknown = classify_dims(reading, variable)
    if unknown or not axes.has_map:
        return None
    # CROCO calls its mask of water a land_binary_mask.
    listed = variable.name in reading.convention.names.get("mask", "").split() and not reading.follows(CF)
    is_labelled_land = variable.text("standard_name") == "land_binary_mask" and not listed
    marks_land = is_labelled_land or bool(_MARKS_LAND.fullmatch(variable.name))
    zeros = np.zeros(levels.count, int)
    view = OrientedArray.from_variable(variable, axes)
    mask = StoredMask(view, *indexing.indices(variable, CENTRE), zeros, zeros, marks_land)

    stored_levels = variable.size(axes.z)
    if role == "wet_levels":
        reference = model_depths(reading)
        picks = match_levels(levels.depth, reference)
        # Unless the list of depths is the model's whole one, a level's place in it means nothing.
        if picks is None or reference is None or not _starts_at_surface(reference):
            return mask, False
        fits = np.nanmax(indexing.plane(variable, CENTRE)[WHOLE]) <= len(reference)
        return (replace(mask, above=picks), True) if fits else (mask, False)
    if axes.z is None:
        is_terrain = reading.convention.levels == "terrain" and levels.kind != "depth"
        fits_one_level = is_terrain or bool(reading.settings.mask) or reading.follows(CF)
        return mask, levels.kind in ("terrain", "layer") or (fits_one_level and levels.count == 1)
    depths = depths_of(reading, variable)
    if (picks := match_levels(levels.depth, depths)) is not None:
        return replace(mask, levels=picks), True
    if stored_levels == levels.count and (depths is None or levels.depth is None or levels.count > 1):
        return replace(mask, levels=np.arange(levels.count)), True
    top = 0 if depths is None else int(np.argmin(depths))
    return replace(mask, levels=zeros + top), False


def _starts_at_surface(depths: Array) -> bool:
    """The first level of a whole list lies about half a step down; that of a cut or thinned one does not."""
    return len(depths) < 2 or 0.3 * (depths[1] - depths[0]) < depths[0] < 0.75 * (depths[1] - depths[0])


def _with_true_polarity(
    indexing: Indexing, variable: SourceVariable, mask: StoredMask, derived: VelocityMask, top: int
) -> StoredMask:
    """A mask that follows no model's convention may be 1 on land. The velocities can show that it is."""
    water, moving = mask.read(top, *WHOLE), derived.read(top, *WHOLE)
    if water.all() or (water.any() and moving[water].mean() >= moving[~water].mean() - 0.5):
        return mask
    indexing.reading.assume(
        f"'{variable.name}' is assumed to be {'0' if mask.marks_land else '1'} on land, "
        "because the water moves in the other cells."
    )
    return replace(mask, marks_land=not mask.marks_land)


def with_origin(flow: Flow, cost: int, hint: str = "") -> Flow:
    """Find the first row and column with water on any level. `cost` is the values read for each cell of the mask."""
    grid, levels = flow.grid, flow.levels
    # Boxes start at the first cell wherever they are to continue across the edge.
    joined = (True, True) if len(grid.topology.faces) > 1 else grid.periodic
    order = np.arange(levels.count)[:: -1 if levels.top > levels.count // 2 else 1]
    # Water may start further out below an ice shelf. On a very large grid, only a few levels are searched.
    most = max(int(_BUDGET / (grid.shape[0] * grid.shape[1] * cost)), 1)
    origin = grid.shape
    for level in dict.fromkeys([levels.top, *order[:: -(-levels.count // most)].tolist()]):
        if (wet := flow.mask.read(level, *WHOLE)).any():
            row, column = (0 if joined[axis] else int(wet.any(axis=1 - axis).argmax()) for axis in (0, 1))
            origin = min(origin[0], row), min(origin[1], column)
        if origin == (0, 0):
            break
    if origin == grid.shape or not any(flow.mask.read(level, *WHOLE).any() for level in levels.chosen):
        raise InputError(
            f"{flow.name} has no water on level {', '.join(map(str, levels.chosen))}. "
            f"Choose another level or region, or define land with --mask.{hint}"
        )
    return replace(flow, grid=replace(grid, origin=origin))


def check_gaps(indexing: Indexing, velocities: list[Field], top: int) -> None:
    """Refuse a variable with a missing tile, unless a whole mask or the flow around it shows land there."""
    reading = indexing.reading
    lacking = [(role, one) for role, same in reading.used.items() for one in same if one.part.lacks]
    if not lacking:
        return
    is_allowed = reading.mask_choice in ("missing", "zeros")
    water = _stated_water(indexing)
    seen = set()
    for role, variable in lacking:
        if is_allowed or (gap := _gap(indexing, variable)) is None or (key := (role, gap.tobytes())) in seen:
            continue
        seen.add(key)
        if role in ("u", "v") and water is None:
            is_lost = _flows_into(indexing, variable, gap, role, top)
        else:
            wet = _moving(indexing, velocities, top) if water is None else water
            is_lost = bool((wet & _cells_in(indexing, variable, gap, role)).any())
        if is_lost:
            raise InputError(
                f"{variable.part.lacks}, and water reaches the gap. Give the files from every process's "
                "directory, or set --mask zeros if the model omitted that part because it is land."
            )
    reading.assume(
        f"Some tiles of '{lacking[0][1].name}' have no file. They are treated as land, since models skip such tiles."
    )


def _gap(indexing: Indexing, variable: SourceVariable) -> Array | None:
    """True where a tiled variable has no file, on its stored (y, x). None if it is whole."""
    axes = axes_of(indexing.reading, variable)
    if not isinstance(variable.stored, TiledArray) or axes.y is None or axes.x is None:
        return None
    gap = ~variable.stored.covered(variable.shape, [variable.dims.index(dim) for dim in (axes.y, axes.x)])
    return gap if gap.any() else None


def _stated_water(indexing: Indexing) -> Array | None:
    mask = indexing.reading.find("mask", least_dims=2)
    if mask is None or mask not in indexing.reading.used.get("mask", ()) or _gap(indexing, mask) is not None:
        return None
    return indexing.plane(mask, CENTRE)[WHOLE] > 0


def _cells_in(indexing: Indexing, variable: SourceVariable, gap: Array, role: str) -> Array:
    """The cells that lie wholly in a gap."""
    by_shape = gap.shape[0] != indexing.cells[0], gap.shape[1] != indexing.cells[1]
    point = indexing.point(role) if role in ("u", "v") else by_shape
    rows, columns = indexing.indices(variable, point)
    inside = np.pad(gap, (0, 1), constant_values=True)[np.ix_(rows, columns)]
    inside = inside[1:] & inside[:-1] if point[0] else inside
    return inside[:, 1:] & inside[:, :-1] if point[1] else inside


def _moving(indexing: Indexing, velocities: list[Field], top: int) -> Array:
    """True in the cells that have flow on both of their u faces."""
    ny, nx = indexing.shape
    last = np.array([len(velocities[0].time_chunks) - 1])
    extra = int(indexing.point("u")[1])
    u = np.abs(velocities[0].read(last, np.array([top]), slice(0, ny), slice(0, nx + extra))[0, 0]) > 0
    return u[:, 1:] & u[:, :-1] if extra else u


def _flows_into(indexing: Indexing, variable: SourceVariable, gap: Array, role: str, top: int) -> bool:
    """Whether the component that points at a gap is other than zero beside it."""
    axes = axes_of(indexing.reading, variable)
    level = min(top, variable.size(axes.z) - 1)
    picks = (np.array([variable.size(axes.t) - 1]), np.array([level]), *map(np.arange, gap.shape))
    speeds = np.abs(OrientedArray.from_variable(variable, axes).read(picks)[0, 0])
    moving = (speeds > 0) & (speeds < NOT_A_SPEED)
    moving, gap = (moving.T, gap.T) if role == "u" else (moving, gap)
    return bool((moving[1:] & gap[:-1]).any() or (moving[:-1] & gap[1:]).any())
