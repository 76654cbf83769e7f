"""From a collection of variables to a Flow, one decision after another."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Field, Flow, Grid, Levels
from coarsegrain.io.conventions.convention import Reading, StatedFacts
from coarsegrain.io.detect.axes import check_same_grid, different_grids, velocity_axes
from coarsegrain.io.detect.cells import CellReader, check_same_run, stored_field
from coarsegrain.io.detect.fixed_depths import at_fixed_depths
from coarsegrain.io.detect.ghost_cells import read_lines, trim_halos
from coarsegrain.io.detect.horizontal.coordinates import Coordinates, grid_angle, read_coordinates
from coarsegrain.io.detect.horizontal.coriolis import read_coriolis, read_radius
from coarsegrain.io.detect.horizontal.indexing import Indexing
from coarsegrain.io.detect.horizontal.metrics import choose_metrics
from coarsegrain.io.detect.horizontal.positions import check_grid_files, check_same_positions
from coarsegrain.io.detect.horizontal.seams import stacked, with_fold, with_seams
from coarsegrain.io.detect.horizontal.stagger import build_indexing
from coarsegrain.io.detect.horizontal.topology import EDGE, with_topology
from coarsegrain.io.detect.land import check_gaps, read_land, with_origin
from coarsegrain.io.detect.region import cut, note_longitudes
from coarsegrain.io.detect.scalars import meaning_of, read_included, read_scalars
from coarsegrain.io.detect.thickness import (
    read_thickness,
    unweighted_velocities,
    vanished_layer_masks,
    without_false_depths,
)
from coarsegrain.io.detect.timeline import Timeline, build_timeline, choose_times
from coarsegrain.io.detect.velocities import (
    check_unstated_units,
    choose_velocities,
    leave_out_strips,
    stated_components,
    stated_speed_factor,
    survey_speeds,
)
from coarsegrain.io.detect.vertical import (
    choose_levels,
    depths_of,
    is_interpolated,
    match_levels,
    read_levels,
)
from coarsegrain.io.detect.walls import with_boundaries
from coarsegrain.io.formats.variable import NOT_A_SPEED, SourceVariable
from coarsegrain.io.lazy.fields import ComputedField, StoredField
from coarsegrain.io.lazy.geostrophy import EQUATORIAL_BAND, geostrophic
from coarsegrain.io.lazy.masks import VelocityMask


@dataclass(frozen=True)
class _Component:
    name: str
    line: Timeline
    levels: Array
    factors: list[float | None]  # into m/s, for each file
    fills: tuple[float, ...] = ()

    def field(self, indexing: Indexing, times: Timeline, labels: tuple[str, ...]) -> StoredField:
        point = indexing.point(self.name)
        walled = indexing.stagger == "C" and indexing.reading.facts.walls[self.name == "u"]
        factors = dict(zip(self.line.pieces, self.factors, strict=True))
        line = self.line.take(self.line.locate(times))
        field = stored_field(
            indexing, line, labels, self.levels, point, lambda one: (factors[one] or 1.0, 0.0)
        )
        return replace(field, absent=0.0 if walled else np.nan, limit=NOT_A_SPEED, fills=self.fills)


def assemble(reading: Reading, name: str, included: tuple[str, ...]) -> Flow:
    """Everything but the fingerprint and the record of settings. `included` names further variables to read."""
    us, vs = _velocities(reading)
    if from_height := us is vs:
        reading.settings = replace(reading.settings, stagger="A", components="grid")
    reading.facts = reading.convention.facts(reading, us[0])
    levels = read_levels(reading, us[0])
    indexing = stacked(build_indexing(reading, us[0], vs[0]))
    if min(indexing.cells) < 2:
        raise InputError(f"{us[0]} is only one cell wide, too small for any factor. Give a horizontal map.")
    reading.facts = _with_walls(indexing, reading.facts)
    for pieces in (us, vs):
        check_same_grid(reading, pieces)
        check_same_positions(indexing, pieces)
    u, v = (_component(reading, role, pieces, us, levels) for role, pieces in (("u", us), ("v", vs)))
    chosen = u.line.take(choose_times(reading, u.line, v.line))
    check_same_run(reading, chosen, v.line.take(v.line.locate(chosen)))
    shared = u.line.take(np.flatnonzero(v.line.locate(u.line) >= 0))
    shared_labels = shared.clock.times(shared.values).labels

    stored = [component.field(indexing, shared, shared_labels) for component in (u, v)]
    fills = survey_speeds(indexing, stored, levels, u.factors + v.factors)
    u, v = (replace(component, fills=own) for component, own in zip((u, v), fills, strict=True))
    probes: list[Field] = [replace(field, fills=own) for field, own in zip(stored, fills, strict=True)]
    stored_indexing = indexing
    indexing, coordinates = _with_edges(indexing, vs[0], probes, levels.top)
    if indexing != stored_indexing:  # a field of many files is slow to build
        probes = [component.field(indexing, shared, shared_labels) for component in (u, v)]

    given = {key: getattr(reading.settings, key) for key in ("f0", "beta", "time_step")}
    constants = dict(reading.facts.constants)
    constants |= {key: value for key, value in given.items() if value is not None}
    dx, dy, area, faces = choose_metrics(indexing, coordinates.stored, coordinates.derived)
    coriolis = read_coriolis(indexing, coordinates, constants)
    grid = Grid(
        indexing.shape,
        coordinates.x,
        coordinates.y,
        dx,
        dy,
        area,
        coordinates.spherical,
        indexing.periodic,
        coriolis=coriolis,
        faces=faces,
        deformation_radius=read_radius(indexing),
        seams=indexing.seams,
    )
    times = chosen.clock.times(chosen.values)
    cells = _with_chosen_levels(CellReader(indexing, levels, chosen, u.line, times.labels))
    levels = cells.levels
    mask = ocean = read_land(indexing, levels, probes)
    if reading.facts.has_land and reading.mask_choice != "none" and not is_interpolated(reading, levels):
        mask = replace(ocean, masks=(*ocean.masks, *vanished_layer_masks(cells)))
    check_grid_files(indexing, vs[0])

    velocities = unweighted_velocities(cells, *(one.field(indexing, chosen, times.labels) for one in (u, v)))
    fields = _along_grid(indexing, coordinates, *velocities)
    fields |= read_scalars(cells) | read_thickness(cells, ocean, fields) | read_included(cells, included)
    moves = any(role.startswith(("thickness", "surface")) for role in reading.changing)
    levels = replace(levels, is_steady=not moves)
    for role in fields.keys() & reading.used.keys():
        if meaning := meaning_of(reading, role, reading.used[role][0]):
            constants[role] = meaning
    check_gaps(indexing, probes, levels.top)
    viscosity = reading.facts.viscosity if reading.settings.viscosity is None else reading.settings.viscosity
    flow = Flow(
        name,
        reading.convention.title,
        indexing.stagger,
        grid,
        times,
        levels,
        fields,
        mask,
        "",
        viscosity,
        constants,
        q_kind=reading.convention.q_kind,
        unread=reading.unread,
        absent_levels=reading.absent_levels,
    )
    if from_height:
        flow = geostrophic(flow, constants.get("gravity", 9.81))
        reading.assume(
            f"The velocities are geostrophic, from the sea-surface height '{us[0].name}'. The equatorial band, where f "
            f"is smaller than at {EQUATORIAL_BAND}° of latitude, is masked, because geostrophy fails there."
        )
    if is_interpolated(reading, levels):
        flow = at_fixed_depths(flow, cells, ocean)
    elif not from_height:
        flow = with_boundaries(flow, indexing, ocean)
    if reading.settings.region:
        flow = cut(flow, reading.settings.region)
        note_longitudes(reading, grid, flow.grid, reading.settings.region)
    from_velocities = any(isinstance(part, VelocityMask) for part in mask.masks)
    cost = 6 * int(np.bincount(probes[0].time_chunks).max()) if from_velocities else 1
    return with_origin(flow, cost, " The equatorial band is masked." * from_height)


def _with_chosen_levels(cells: CellReader) -> CellReader:
    reading, u, levels = cells.reading, cells.indexing.u, cells.levels
    if levels.depth is not None:
        levels = without_false_depths(cells, max(choose_levels(reading.quiet(), u, levels).chosen))
    return replace(cells, levels=choose_levels(reading, u, levels))


def _velocities(reading: Reading) -> tuple[list[SourceVariable], list[SourceVariable]]:
    """u and v in each of their files, once what is not the ocean has been left out."""
    for sentence in (sentence for part in reading.files.parts for sentence in part.warnings):
        reading.warn(sentence)
    leave_out_strips(reading)
    us, vs = choose_velocities(reading)
    for variable in (us[0], vs[0]):
        velocity_axes(reading, variable)
    check_unstated_units(reading, us + vs)
    if us is not vs and reading.convention.may_have_halos and trim_halos(reading, us[-1], vs[-1]):
        us, vs = ([one.part.variables[one.name] for one in pieces] for pieces in (us, vs))
    return us, vs


def _with_edges(
    indexing: Indexing, v: SourceVariable, velocities: list[Field], top: int
) -> tuple[Indexing, Coordinates]:
    """With the axes that wrap and any seams, and without the cells that repeat others."""
    coordinates = read_coordinates(indexing, v)
    if indexing.seams:
        joined = with_seams(indexing, coordinates)
        return joined, read_coordinates(joined, v)
    wrapped = with_topology(indexing, coordinates, partial(_edges, indexing, velocities, top))
    if wrapped != indexing:
        coordinates = read_coordinates(wrapped, v)
    folded = with_fold(wrapped, coordinates)
    return folded, coordinates if folded == wrapped else read_coordinates(folded, v)


def _component(
    reading: Reading, role: str, pieces: list[SourceVariable], us: list[SourceVariable], levels: Levels
) -> _Component:
    count = pieces[0].size(velocity_axes(reading, pieces[0]).z)
    depths = depths_of(reading, pieces[0])
    by_depth = role == "v" and levels.kind == "depth"
    own = match_levels(levels.depth, depths) if by_depth else None
    if own is None and (count != levels.count or (by_depth and depths is not None)):
        raise different_grids(us[0], pieces[0], "their levels differ")
    line = build_timeline(reading, pieces)
    reading.use(role, *pieces)
    factors = [stated_speed_factor(reading, piece) for piece in line.pieces]
    return _Component(role, line, np.arange(count) if own is None else own, factors)


def _with_walls(indexing: Indexing, facts: StatedFacts) -> StatedFacts:
    """In a domain that wraps, the face that the files lack is the first again: a wall, if that is shut."""
    walls = []
    for axis, role in enumerate(("open_v", "open_u")):
        opening = indexing.reading.find(role) if facts.walls[axis] else None
        edge = (slice(None), slice(0, 1)) if axis else (slice(0, 1), slice(None))
        walls.append(opening is not None and not (indexing.plane(opening, None)[edge] > 0).any())
    wraps = facts.wraps[0] and not walls[0], facts.wraps[1] and not walls[1]
    return replace(facts, walls=(walls[0], walls[1]), wraps=wraps)


def _edges(indexing: Indexing, fields: list[Field], level: int, axis: int) -> tuple[Array, Array]:
    """The velocities in the first and the last few cells along an axis, each as (cell, everything else)."""
    count = len(fields[0].time_chunks)
    for time in dict.fromkeys((count - 1, count // 2, 0)):  # a snapshot may be at rest, or bad
        first, last = (
            np.hstack([read_lines(indexing, field, time, level, axis, start, EDGE) for field in fields])
            for start in (0, indexing.shape[axis] - EDGE)
        )
        if all((np.isfinite(cells) & (cells != 0)).any() for cells in (first, last)):
            break
    return first, last


def _along_grid(indexing: Indexing, coordinates: Coordinates, u: Field, v: Field) -> dict[str, Field]:
    reading = indexing.reading
    components = stated_components(reading, indexing.u)
    is_c_grid = indexing.stagger == "C"
    if is_c_grid and reading.settings.components == "east-north" and not coordinates.is_rectilinear:
        raise InputError(
            "East and north components can be rotated only where both lie at one point, and this is a C-grid. "
            "Leave out --components, or set --stagger A."
        )
    if is_c_grid or components == "grid" or (angle := grid_angle(indexing, coordinates)) is None:
        return {"u": u, "v": v}
    if components is None:
        ny = angle.shape[0]
        lines = [angle[row : row + 1, :] for row in (0, ny // 2, ny - 1)]
        if (turn := np.degrees(np.nanmax(np.abs(lines)))) < 0.5:
            return {"u": u, "v": v}
        raise InputError(
            f"The grid is rotated by up to {turn:.0f}° from east, and {indexing.u} does not say which way it points. "
            "Set --components grid if it lies along the grid's axis, or --components east-north."
        )
    reading.assume(
        "The velocities point east and north, and are rotated onto the grid's axes (see --components)."
    )
    return {
        "u": ComputedField(u, partial(_turned, sign=1), (v, angle)),
        "v": ComputedField(v, partial(_turned, sign=-1), (u, angle)),
    }


def _turned(own: Array, other: Array, angle: Array, sign: int) -> Array:
    return own * np.cos(angle) + sign * other * np.sin(angle)
