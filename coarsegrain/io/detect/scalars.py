"""Build Fields from variables: the velocities, and the scalars that share their cells and times."""

import re
from dataclasses import replace

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Field, Levels
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.axes import axes_of, check_same_grid, classify_dims
from coarsegrain.io.detect.horizontal.indexing import CENTRE, CORNER, Indexing, Pair
from coarsegrain.io.detect.horizontal.positions import check_on_cells
from coarsegrain.io.detect.timeline import Timeline, build_timeline
from coarsegrain.io.detect.times import choose_stream, sampling_of
from coarsegrain.io.detect.vertical import depths_of, is_at_surface, match_levels, own_depths
from coarsegrain.io.formats.variable import SourceVariable
from coarsegrain.io.lazy.fields import CornerMean, InterfaceMean, OrientedArray, StoredField
from coarsegrain.io.lazy.planes import sample
from coarsegrain.settings.parsing.quantities import stated_factor
from coarsegrain.settings.source import SCALARS

_STANDARD_NAMES = {
    "temperature": (
        "sea_water_potential_temperature",
        "sea_water_conservative_temperature",
        "sea_water_temperature",
    ),
    "salinity": ("sea_water_salinity", "sea_water_practical_salinity", "sea_water_absolute_salinity"),
    "density": ("sea_water_potential_density", "sea_water_sigma_theta"),
    "w": ("upward_sea_water_velocity",),
}
_USUAL_DENSITY = 1025.0


def stored_field(
    indexing: Indexing,
    line: Timeline,
    labels: tuple[str, ...],
    levels: Array,
    point: Pair,
    conversions: list[tuple[float, float]],
) -> StoredField:
    """`conversions` has the scale and offset into SI units for each of the timeline's files."""
    used, piece = np.unique(line.piece, return_inverse=True)
    views = [
        OrientedArray.from_variable(
            line.pieces[n], axes_of(indexing.reading, line.pieces[n]), *conversions[n]
        )
        for n in used
    ]
    rows, columns = indexing.indices(line.pieces[0], point)
    return StoredField(line.pieces[0].name, tuple(views), piece, line.record, labels, levels, rows, columns)


def read_scalars(
    indexing: Indexing, u: Timeline, whole: Timeline, labels: tuple[str, ...], levels: Levels
) -> dict[str, Field]:
    """`u` has the chosen snapshots, and `whole` all."""
    reading = indexing.reading
    fields: dict[str, Field] = {}
    for role in SCALARS:
        candidates = list(reading.candidates(role))
        if not reading.chosen(role):
            wanted = _STANDARD_NAMES.get(role, ())
            candidates += [
                same for same in reading.files.variables.values() if same[0].text("standard_name") in wanted
            ]
            maps = ([one for one in same if axes_of(reading, one).has_map] for same in candidates)
            candidates = list(filter(None, maps))
        fault = None
        for same in candidates:
            try:
                fields[role] = _scalar(indexing, role, same, u, whole, labels, levels)
                break
            except InputError as error:
                if reading.chosen(role):
                    raise
                fault = fault or error
        if fault and role not in fields:
            reading.assume(f"No {role} is read: {str(fault).partition('. ')[0].rstrip('.')}.")
    return fields


def _scalar(
    indexing: Indexing,
    role: str,
    same: list[SourceVariable],
    u: Timeline,
    whole: Timeline,
    labels: tuple[str, ...],
    levels: Levels,
) -> Field:
    # What is noted about a variable's files was noted about u's already.
    reading = indexing.reading
    quiet = replace(reading, assumptions=[], warnings=[])
    unlike = {"snapshot": "mean", "mean": "snapshot"}.get(sampling_of(quiet, indexing.u))
    alike = [variable for variable in same if sampling_of(quiet, variable) != unlike]
    beside = [
        variable
        for variable in alike
        if variable.part.attrs.get("series") == indexing.u.part.attrs.get("series")
    ]
    if not alike and not reading.chosen(role):
        raise InputError(f"only one of '{same[0].name}' and '{indexing.u.name}' is a time mean")
    pieces = choose_stream(quiet, beside or alike or same)
    first = pieces[0]
    axes, unknown = classify_dims(reading, first)
    if unknown or not axes.has_map:
        raise InputError(f"{first} is not a map of the cells. Name another variable as {role}.")
    check_same_grid(reading, pieces)
    line = build_timeline(quiet, pieces)
    if (absent := np.flatnonzero((picks := line.locate(u)) < 0)).size:
        raise InputError(f"'{first.name}' has no snapshot at {labels[absent[0]]}{_shared_times(line, whole)}")
    line = line.take(picks)
    count, depths = first.size(axes.z), depths_of(quiet, first)
    apart = role == "w" and axes.z not in (None, axes_of(reading, indexing.u).z)
    if apart:  # the model's list of depths is that of the levels, not of their interfaces
        depths = own_depths(quiet, first)
    own = match_levels(levels.depth, depths)
    on_interfaces = apart and own is None
    if own is None and not on_interfaces:
        # A map without a depth, such as the surface's temperature, does not belong to a deep level.
        elsewhere = levels.depth is not None and (
            depths is not None or (axes.z is None and not is_at_surface(levels) and not reading.chosen(role))
        )
        if count != levels.count or elsewhere:
            raise InputError(
                f"'{first.name}' is not on the levels of '{indexing.u.name}'. Give it on the same levels."
            )
        own = np.arange(count)
    at_corners = role == "streamfunction" and (first.size(axes.y), first.size(axes.x)) == tuple(
        n + 1 for n in indexing.cells
    )
    conversions = [_conversion(reading, role, piece) for piece in line.pieces]
    field: Field = stored_field(
        indexing,
        line,
        labels,
        np.arange(count) if own is None else own,
        CORNER if at_corners else CENTRE,
        conversions,
    )
    if at_corners:
        field = CornerMean(field, indexing.shape)
    if on_interfaces:
        field = _between_interfaces(indexing, field, first.name, count, depths, levels)
    check_on_cells(indexing, first)
    reading.use(role, *(line.pieces[n] for n in np.unique(line.piece)))
    return field


def _shared_times(line: Timeline, u: Timeline) -> str:
    """The remedy for a scalar that lacks some of u's times. MITgcm writes no pressure at its first step."""
    shared = np.flatnonzero(line.locate(u) >= 0)
    steps = np.unique(np.diff(shared))
    if not shared.size or len(steps) > 1:
        return ". Choose shared times with --time."
    stop, step = (
        "" if shared[-1] == len(u) - 1 else shared[-1] + 1,
        f":{steps[0]}" if (steps > 1).any() else "",
    )
    return f"; --time {shared[0]}:{stop}{step} chooses the times that it has."


def _between_interfaces(
    indexing: Indexing, w: Field, name: str, count: int, depths: Array | None, levels: Levels
) -> Field:
    own = np.arange(levels.count)
    closed = np.zeros(levels.count, bool)
    if depths is not None and levels.depth is not None:
        order = np.argsort(depths)
        after = np.searchsorted(depths[order], levels.depth)
        padded = np.concatenate([[-1], order, [-1]])
        above, below = padded[after], padded[after + 1]
        if len(np.unique(after)) < levels.count:
            raise InputError(f"'{name}' is not on the interfaces of every level. Give it on all of them.")
    elif count == levels.count + 1:
        above, below = (own, own + 1) if levels.top == 0 else (own + 1, own)
    elif count == levels.count and levels.top == 0:
        above, below = own, np.append(own[1:], -1)
    else:
        raise InputError(f"'{name}' is not on the levels or their interfaces. Give it on the same levels.")
    floor = indexing.reading.find("floor", least_dims=2)
    if floor is not None and levels.depth is not None and levels.thickness is not None:
        deepest = np.nanmax(indexing.plane(floor, CENTRE)[sample(indexing.shape, 2000)])
        closed = (below < 0) & (levels.depth + levels.thickness / 2 >= 0.999 * deepest)
    return InterfaceMean(w, above, below, closed)


def _conversion(reading: Reading, role: str, variable: SourceVariable) -> tuple[float, float]:
    """The scale and offset into SI units, and degrees Celsius."""
    units = variable.text("units")
    spelled = units.lower().replace(" ", "")
    if role == "temperature":
        return 1.0, -273.15 if re.fullmatch(r"(deg(rees?)?_?)?(k|kelvin)", spelled) else 0.0
    if role == "density":
        return 1000.0 if re.match(r"g(ram)?/?(cm|centimet)", spelled) else 1.0, 0.0
    if role == "pressure" and spelled in ("pa", "dbar"):
        density = reading.facts.constants.get("reference_density", _USUAL_DENSITY)
        reading.assume(f"Pressure is divided by a density of {density:g} kg/m³.")
        return (1e4 if spelled == "dbar" else 1.0) / density, 0.0
    powers = {"pressure": (2, -2), "w": (1, -1), "buoyancy": (1, -2), "streamfunction": (2, -1), "q": (0, -1)}
    if role not in powers:
        return 1.0, 0.0
    if not units and (reading.convention.length or reading.chosen(role) or role != "pressure"):
        return (stated_factor(reading.convention.length or "m", 1) or 1.0) ** powers[role][0], 0.0
    if (factor := stated_factor(units, *powers[role])) is None:
        raise InputError(f"{variable} has the units '{units}', which are not those of {role}. Correct them.")
    return factor, 0.0
