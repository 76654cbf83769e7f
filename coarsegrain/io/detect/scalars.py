"""Choose the variable for each scalar, and find its units and meaning from what its file states."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Field
from coarsegrain.grid.topology import Position
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.axes import axes_of
from coarsegrain.io.detect.cells import CellReader
from coarsegrain.io.detect.horizontal.indexing import CENTRE, CORNER
from coarsegrain.io.detect.vertical import interfaces_around, level_indices, level_tops, metres_in
from coarsegrain.io.formats.variable import SourceVariable
from coarsegrain.io.lazy.fields import AtCentres, InterfaceMean, StoredField
from coarsegrain.io.lazy.planes import sample
from coarsegrain.settings.offline import TRACERS
from coarsegrain.settings.parsing.quantities import stated_factor
from coarsegrain.settings.source import SCALARS

INCLUDED = "included_"  # begins the name of a field that `coarsen` only takes along
_STANDARD_NAMES = {
    "temperature": r"sea_water_(potential_|conservative_)?temperature",
    "salinity": r"sea_water_(practical_|absolute_|reference_)?salinity",
    "density": r"sea_water_(potential_density|sigma_theta)",
    "w": r"(upward|downward)_sea_water_velocity",
}
_POWERS = {"pressure": (2, -2), "w": (1, -1), "buoyancy": (1, -2), "streamfunction": (2, -1), "q": (0, -1)}
_PASCALS = {"pa": 1, "pascal": 1, "nm-2": 1, "n/m2": 1, "hpa": 100, "dbar": 1e4, "decibar": 1e4, "bar": 1e5}
_USUAL_DENSITY = 1025.0


def read_scalars(cells: CellReader) -> dict[str, Field]:
    """The scalars that can be read. Why any other cannot is recorded in the reading's `unread`."""
    reading = cells.reading
    fields: dict[str, Field] = {}
    for role in SCALARS:
        faults = []
        for same in _candidates(cells, role):
            try:
                fields[role] = _scalar(cells, role, same)
                break
            except InputError as error:
                if reading.chosen(role):
                    raise
                reading.used.pop(role, None)
                faults.append(error)
        if faults and role not in fields:
            reading.unread[role] = faults[0]
            reading.assume(f"No {role} is read: {str(faults[0]).partition('. ')[0].rstrip('.')}.")
    if isinstance(w := fields.get("w"), InterfaceMean) and (w.share == 0.5).all():
        fields |= {"w_top": replace(w, share=0 * w.share), "w_bottom": replace(w, share=2 * w.share)}
    return fields


def read_included(cells: CellReader, names: tuple[str, ...]) -> dict[str, Field]:
    """Any variables at the cell centres, in their own units. One without time or depth is repeated along it."""
    reading, u = cells.reading, axes_of(cells.reading, cells.indexing.u)
    v = axes_of(reading, reading.used.get("v", [cells.indexing.u])[0])
    fields: dict[str, Field] = {}
    for name in names:
        if name in TRACERS and not reading.files.named(name):
            continue  # it is a role, and has been read as one
        same, role = reading.require(name, "include"), INCLUDED + name
        first, axes = same[0], axes_of(reading, same[0])
        if not axes.has_map or axes.x == u.x != v.x or axes.y == v.y != u.y:
            raise InputError(
                f"include: {first} is not a horizontal field at the cell centres. Interpolate it there."
            )
        is_fixed = cells.is_fixed(same)
        field, first = cells.field(role, same, lambda _: (1.0, 0.0), is_fixed=is_fixed)
        picks = np.zeros(cells.levels.count, int)
        if axes.z is not None:
            picks = level_indices(reading, cells.indexing.u, cells.levels, first, role)
            if (picks[list(cells.levels.chosen)] < 0).any():
                raise InputError(
                    f"include: {first} is not on the levels of the velocities. Interpolate it there."
                )
        reading.repeated_axes[role] = ("time",) * is_fixed + ("level",) * (axes.z is None)
        fields[role] = replace(field, levels=picks)
    return fields


def _candidates(cells: CellReader, role: str) -> list[list[SourceVariable]]:
    """Best first: a variable with levels before a map of the surface, and potential temperature before in-situ."""
    reading = cells.reading
    if reading.chosen(role):
        return list(reading.candidates(role))
    found = cells.maps(role)
    for same in reading.files.variables.values() if role in _STANDARD_NAMES else ():
        if re.fullmatch(_STANDARD_NAMES[role], same[0].text("standard_name")):
            found += filter(None, [[one for one in same if cells.is_map(one)]])

    def rank(same: list[SourceVariable]) -> tuple[bool, bool]:
        is_surface = cells.levels.count > 1 and axes_of(reading, same[0]).z is None
        return is_surface, meaning_of(reading, role, same[0]) == "in-situ"

    return sorted(found, key=rank)


def _scalar(cells: CellReader, role: str, same: list[SourceVariable]) -> Field:
    reading, indexing, levels = cells.reading, cells.indexing, cells.levels
    sizes = tuple(same[0].size(dim) for dim in axes_of(reading, same[0])[2:])
    at_corners = role == "streamfunction" and sizes == tuple(n + 1 for n in indexing.cells)
    convert = partial(_conversion, reading, role)
    field, variable = cells.field(role, same, convert, CORNER if at_corners else CENTRE)
    picks = level_indices(reading, indexing.u, levels, variable, role)
    lacking = [level for level in levels.chosen if picks[level] < 0]
    if role == "w" and (picks < 0).all():
        return _from_interfaces(cells, field, variable)
    if lacking:
        held = ", ".join(map(str, np.flatnonzero(picks >= 0)))
        remedy = f": it lacks level {lacking[0]}. Choose --level among {held}" if held else ". Interpolate it"
        raise InputError(f"'{variable.name}' is not on the levels of '{indexing.u.name}'{remedy}.")
    field = replace(field, levels=picks)
    if (picks < 0).any():
        reading.absent_levels[role] = tuple(np.flatnonzero(picks < 0).tolist())
    return AtCentres(field, ((field, Position.CORNER),), indexing.shape, np.mean) if at_corners else field


def _from_interfaces(cells: CellReader, w: StoredField, variable: SourceVariable) -> Field:
    """w at each level's own depth. It is zero on the sea floor and at the surface, which the files may leave out."""
    reading, indexing, levels = cells.reading, cells.indexing, cells.levels
    above, below, share = interfaces_around(reading, indexing.u, levels, variable)
    closed = np.zeros(levels.count, bool)
    floor, tops = reading.find("floor", least_dims=2), level_tops(levels)
    if floor is not None and tops is not None and levels.thickness is not None:
        depths = indexing.plane(floor, CENTRE, metres_in(reading, floor) or 1.0)
        deepest = np.nanmax(depths[sample(depths.shape, 2000)])
        closed = (below < 0) & (tops + levels.thickness >= 0.999 * deepest)
    if tops is not None:
        closed = np.where(above < 0, (np.abs(tops) < 0.01) & (below >= 0), closed)
    chosen = list(levels.chosen)
    if not ((np.minimum(above, below) >= 0) | closed)[chosen].any():
        raise InputError(
            f"'{variable.name}' lacks the interface above or below each level that is read. "
            "Provide it on both interfaces, or on the levels themselves."
        )
    if (share[chosen] != 0.5).any():
        reading.assume(
            f"'{variable.name}' lacks some interfaces of the levels, so it is interpolated in depth between "
            "those that it has, which smooths it."
        )
    return InterfaceMean(w, above, below, share, closed)


def meaning_of(reading: Reading, role: str, variable: SourceVariable) -> str | None:
    """The kind of a temperature, salinity or density, if its labels make it other than the usual one.

    The usual kinds are potential temperature, practical salinity and potential density.
    """
    labels = ("standard_name", "long_name", "comment", "description")
    said = " ".join([variable.name, *map(variable.text, labels)]).lower()
    if role == "salinity":
        return "absolute" if re.search(r"absolute|reference.sal|^(so_abs|absso|abssalt) ", said) else None
    if role not in ("temperature", "density"):
        return None
    # A comment may say how to turn one kind into another, so the variable's own names come first.
    for text in (" ".join([variable.name, *map(variable.text, labels[:2])]).lower(), said):
        if re.search(r"conservative|^(bigthetao|contemp|thetao_con) ", text):
            return "conservative"
        if "potential" in text:
            return None
        if re.search(r"in.?situ", text):
            return "in-situ"
    # Models that carry only potential temperature are often given this standard name by mistake.
    is_bare = variable.text("standard_name") == f"sea_water_{role}" or variable.name == "water_temp"
    return "in-situ" if is_bare and reading.convention.may_be_in_situ and "theta" not in said else None


def _conversion(reading: Reading, role: str, variable: SourceVariable) -> tuple[float, float]:
    """The scale and offset into SI units, degrees Celsius, and grams of salt in a kilogram."""
    units = variable.text("units")
    spelled = re.sub(r"[\s_°^*.]", "", units.lower())
    if role == "temperature":
        if re.fullmatch(r"(deg(rees?)?)?(f|fahrenheit)", spelled):
            return 5 / 9, -32 * 5 / 9
        return 1.0, -273.15 if re.fullmatch(r"(deg(rees?)?)?(k|kelvins?)", spelled) else 0.0
    if role == "salinity":
        is_fraction = re.search(r"^msu|(?<![a-z])(g|kg|gram|kilogram)s?(/\1s?|per\1|\1-1)(?![a-z])", spelled)
        return 1000.0 if is_fraction else 1.0, 0.0
    if role == "density":
        return 1000.0 if re.match(r"g(ram)?s?/?(cm|centimet|ml)", spelled) else 1.0, 0.0
    if role == "pressure" and spelled in _PASCALS:
        density = reading.facts.constants.get("reference_density", _USUAL_DENSITY)
        reading.assume(f"Pressure is divided by a density of {density:g} kg/m³.")
        return _PASCALS[spelled] / density, 0.0
    if role not in _POWERS:
        return 1.0, 0.0
    sign = -1 if role == "w" and _is_downward(reading, variable) else 1
    if not units and (reading.convention.length or reading.chosen(role) or role != "pressure"):
        return sign * (stated_factor(reading.convention.length or "m", 1) or 1.0) ** _POWERS[role][0], 0.0
    if (factor := stated_factor(units, *_POWERS[role])) is None:
        raise InputError(f"{variable} has the units '{units}', which are not those of {role}. Correct them.")
    return sign * factor, 0.0


def _is_downward(reading: Reading, w: SourceVariable) -> bool:
    """The first label that gives a direction decides."""
    for label in ("standard_name", "positive", "long_name", "comment", "description"):
        if direction := re.search(r"(?<![a-z])(up|down)(wards?)?(?![a-z])", w.text(label).lower()):
            if direction[1] == "down":
                reading.assume(f"'{w.name}' is positive downward (see its {label}), so it is negated.")
            return direction[1] == "down"
    return False
