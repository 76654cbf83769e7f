"""The positions of the cell centres, in degrees or metres, including those about a rotated pole."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Plane, Repeated
from coarsegrain.io.detect.axes import axes_of
from coarsegrain.io.detect.horizontal import geometry
from coarsegrain.io.detect.horizontal.indexing import CENTRE, CORNER, U_FACE, Indexing, Pair
from coarsegrain.io.detect.horizontal.metrics import Widths, derived_widths, ratios, stored_widths
from coarsegrain.io.detect.horizontal.positions import Positions, centres_from, continuous, named_positions
from coarsegrain.io.detect.horizontal.stagger import centre_positions, velocity_positions
from coarsegrain.io.formats.variable import SourceVariable, numbers
from coarsegrain.io.lazy.planes import (
    ComputedPlane,
    constant,
    extended,
    pointwise,
    rectilinear,
    sample,
    settled,
)
from coarsegrain.settings.parsing.quantities import stated_factor

_LEAST_METRES = 100  # a smaller step without units is as likely to be kilometres, degrees or a count
# The true latitude and longitude of a rotated pole, and the grid's longitude of the true pole.
Pole = tuple[float, float, float]
_POLE_ATTRIBUTES = ("grid_north_pole_latitude", "grid_north_pole_longitude", "north_pole_grid_longitude")


class FacesInOneMap(InputError):
    """The map is MITgcm's way of storing several faces, and must be read again as those."""


@dataclass(frozen=True)
class Coordinates:
    x: Plane
    y: Plane
    spherical: bool
    stored: Widths | None  # the files' own cell widths
    derived: Widths | None  # None if the positions were made up from the widths
    nominal: bool = False
    displaced: bool = False  # about a pole whose place is not known

    @property
    def is_rectilinear(self) -> bool:
        return rectilinear(self.x, self.y) is not None


def read_coordinates(indexing: Indexing, v: SourceVariable) -> Coordinates:
    reading, settings = indexing.reading, indexing.reading.settings
    given = stored = None if settings.spacing else stored_widths(indexing)
    if settings.spacing:
        given = constant(settings.spacing[0], indexing.shape), constant(settings.spacing[1], indexing.shape)
    positions, point = _find(indexing, v)
    if positions is not None and positions.is_1d and reading.facts.index_axes:
        positions = None
    if positions is None:
        if given is None:
            raise InputError(
                f"{indexing.u} has no coordinates and no cell widths. "
                "Add the model's grid file as another input, or set --spacing (such as 7.5km)."
            )
        return _from_widths(indexing, given, stored)

    def interpreted(units: str) -> Coordinates | None:
        spherical = units == "degrees"
        x, y = _centres(indexing, v, positions, point, spherical)
        middle = y[sample(y.shape)]
        is_blank = middle.shape == y.shape and np.isnan(middle).all()
        if is_blank or (spherical and (np.abs(middle) > 90.5).any()):
            return None
        if not spherical and (factor := stated_factor(units, 1)) != 1:
            x, y = (pointwise(partial(np.multiply, factor), plane) for plane in (x, y))
        if not spherical and units == positions.units and not settings.coordinate_units:
            y = _in_own_units(y, positions)
        rotated = spherical and _is_rotated(positions)
        if pole := rotated and _pole_of(positions):
            x, y = [pointwise(partial(_unrotated, pole=pole, component=n), x, y) for n in (0, 1)]
            reading.assume(
                f"The grid has a rotated pole at {pole[0]:g}°N, {pole[1]:g}°E, from which true positions are derived."
            )
        x, y = continuous(x) if spherical and not reading.facts.faces else settled(x), settled(y)
        derived = derived_widths(x, y, reading.facts.radius if spherical else None, indexing.seams)
        nominal = reading.convention.nominal_axes and positions.is_1d and spherical
        return Coordinates(x, y, spherical, stored, derived, nominal, rotated and not pole)

    def fits(found: Coordinates | None, low: float, high: float) -> bool:
        derived = found and found.derived
        return bool(derived and given and all(low < ratio < high for ratio in ratios(derived, given)))

    overriding = settings.coordinate_units or reading.facts.coordinate_units
    stated = overriding or positions.units
    found = interpreted(stated) if stated else None
    if given is not None and not settings.coordinate_units and not fits(found, 0.2, 30):
        # Idealised runs keep kilometres or metres in variables that are labelled as degrees.
        others = {units: interpreted(units) for units in ("m", "km", "degrees") if units != stated}
        if units := next((units for units, other in others.items() if fits(other, 0.95, 1.05)), None):
            found = others[units]
            reading.assume(f"{positions} are assumed to be in {units}, which matches the cell widths.")
        elif found is None:
            return _from_widths(indexing, given, stored)
    elif found is None:
        found = _assume_metres(indexing, positions, None if stated else interpreted("m"))
    elif not (positions.x.text("units") or overriding or given):
        reading.assume(f"{positions} state no units, so degrees are assumed.")
    assert found is not None
    if settings.spacing and given and not found.spherical and not fits(found, 0.999, 1.001):
        return _from_widths(indexing, given, stored)
    reading.use("x", positions.x)
    reading.use("y", positions.y)
    _check(indexing, positions, found)
    return found


def _in_own_units(y: Plane, positions: Positions) -> Plane:
    """y was converted by the units of x, and may state others."""
    own = positions.y.text("units")
    if own and stated_factor(own, 1) is None:
        raise InputError(
            f"{positions.y} is in '{own}', but '{positions.x.name}' is in '{positions.units}'. "
            "Correct them, or set --coordinate-units."
        )
    ratio = (stated_factor(own, 1) or 1) / (stated_factor(positions.units or "", 1) or 1) if own else 1
    return y if ratio == 1 else pointwise(partial(np.multiply, ratio), y)


def _find(indexing: Indexing, v: SourceVariable) -> tuple[Positions | None, Pair]:
    """The best positions, and the point of a cell that they belong to."""
    if (centres := centre_positions(indexing)) is not None:
        own = velocity_positions(indexing, indexing.u, "u")
        if not centres.is_1d or own is None or own.is_1d:
            return centres, CENTRE
    if indexing.reading.facts.faces and (corners := named_positions(indexing, "_corner")):
        return corners, CORNER
    at_u, at_v = velocity_positions(indexing, indexing.u, "u"), velocity_positions(indexing, v, "v")
    if indexing.stagger == "C" and at_u and at_v and at_u.is_1d and at_v.is_1d:
        return Positions(indexing, at_v.x, at_u.y), CENTRE
    return at_u, indexing.point("u")


def _centres(
    indexing: Indexing, v: SourceVariable, at_u: Positions, point: Pair, spherical: bool
) -> tuple[Plane, Plane]:
    """The cell centres, from positions at any point of the cells, which are usually those of u."""
    if point == CENTRE:
        return at_u.planes(CENTRE)
    if not at_u.is_1d:
        at_v = velocity_positions(indexing, v, "v")
        if at_v is not None and indexing.u.shape == v.shape and point == U_FACE and not at_v.is_1d:
            window, pairs = sample(indexing.cells, 40), zip(at_u.planes(), at_v.planes(), strict=True)
            if all(np.array_equal(a[window], b[window], equal_nan=True) for a, b in pairs):
                return at_u.planes(CENTRE)  # one pair of coordinates for both can only be the centres'
        return centres_from(at_u, point, spherical)
    lines = []
    for plane, axis in zip(at_u.planes(point), (-1, -2), strict=True):
        assert isinstance(plane, Repeated)
        values = plane.values.reshape(-1).copy()
        if indexing.periodic[axis]:  # the face that is a twin has its twin's position
            values[-1 if indexing.first_face[axis] == 0 else 0] = np.nan
        if spherical and axis == -1:
            known = np.isfinite(values)
            values[known] = np.unwrap(values[known], period=360)
        values = extended(values, -1)
        values = (values[1:] + values[:-1]) / 2
        lines.append(Repeated(values[None, :] if axis == -1 else values[:, None], indexing.shape))
    return lines[0], lines[1]


def _from_widths(indexing: Indexing, widths: Widths, stored: Widths | None) -> Coordinates:
    indexing.reading.assume("Positions are found by adding up the cell widths from the grid's first corner.")
    ny, nx = indexing.shape
    lines = widths[0][ny // 2 : ny // 2 + 1, :], widths[1][:, nx // 2 : nx // 2 + 1]
    steps = [np.where(np.isnan(line), geometry.median(line), line) for line in lines]
    x, y = (Repeated(np.cumsum(step).reshape(step.shape) - step / 2, indexing.shape) for step in steps)
    return Coordinates(x, y, False, stored, None)


def _assume_metres(indexing: Indexing, positions: Positions, in_metres: Coordinates | None) -> Coordinates:
    units = positions.x.text("units")
    if in_metres is None:
        raise InputError(
            f"{positions.y} is blank or goes beyond 90, so it is not a latitude. "
            "Set --coordinate-units m or km, or --spacing."
        )
    assert in_metres.derived is not None
    step = min(geometry.median(plane[sample(plane.shape)]) for plane in in_metres.derived)
    if units or not step >= _LEAST_METRES:
        fault = f"has the unknown units '{units}'" if units else f"states no units, and steps by {step:.3g}"
        raise InputError(
            f"{positions.x} {fault}: it could be metres, kilometres, degrees or an index. "
            "Set --coordinate-units to m, km or degrees, set --spacing, or add the model's grid file."
        )
    indexing.reading.assume(f"{positions} state no units, so metres are assumed (see --coordinate-units).")
    return in_metres


def _check(indexing: Indexing, positions: Positions, found: Coordinates) -> None:
    ny, nx = indexing.cells
    if found.is_rectilinear:
        for name, line in (("x", found.x[:1, :][0]), ("y", found.y[:, :1][:, 0])):
            steps = np.diff(line)
            steps = -steps if indexing.reading.facts.is_as_built and (steps < 0).all() else steps
            if not (steps > 0).all():
                axis = getattr(positions, name)
                raise InputError(
                    f"{axis} repeats a value, turns back or has a gap. Correct it, or remove that part."
                )
            if len(steps) > 1 and np.abs(np.diff(np.log(steps))).max() > np.log(2.5):
                indexing.reading.warn(f"The spacing along {name} jumps, so derivatives there are unreliable.")
    elif found.spherical and not indexing.seams and (ny in (6 * nx, 13 * nx) or nx == 6 * ny):
        latitudes = found.y[:, nx // 2 : nx // 2 + 1] if ny > nx else found.y[ny // 2 : ny // 2 + 1, :]
        if np.nanmax(latitudes) - np.nanmin(latitudes) > 100 and _jumps(found, ny > nx):
            raise FacesInOneMap(f"{indexing.u} holds the faces of a cubed-sphere or LLC grid side by side.")
    if not found.is_rectilinear:
        x, y = (plane[sample(indexing.shape, 100)] for plane in (found.x, found.y))
        along_x, along_y = (geometry.direction(x, y, found.spherical, axis) for axis in (-1, -2))
        if geometry.median(np.abs(np.cos(along_y - along_x))) > 0.3:
            indexing.reading.warn(
                "The grid's axes are far from perpendicular, but derivatives assume that they are."
            )


def _jumps(found: Coordinates, along_y: bool) -> bool:
    window = (slice(None), slice(0, 1)) if along_y else (slice(0, 1), slice(None))
    where = geometry.points(found.x[window], found.y[window], True).reshape(3, -1)
    steps = geometry.length(np.diff(where))
    return bool(np.nanmax(steps) > 4 * geometry.median(steps))


def grid_angle(indexing: Indexing, found: Coordinates) -> Plane | None:
    """Of the x axis from east, at the velocities' one point. None if it points east everywhere."""
    reading, point = indexing.reading, indexing.point("u")
    stated = reading.find("angle", least_dims=2)
    if stated is not None and axes_of(reading, stated)[2:] == axes_of(reading, indexing.u)[2:]:
        reading.use("angle", stated)
        units, angle = stated.text("units").lower(), indexing.plane(stated, point)
        in_degrees = units.startswith("deg")
        if not in_degrees and (np.abs(angle[sample(angle.shape)]) > 2.01 * np.pi).mean() > 0.5:
            reading.assume(f"'{stated.name}' goes past 2π, so it is taken to be in degrees.")
            in_degrees = True
        return settled(indexing.plane(stated, point, np.pi / 180 if in_degrees else 1))
    if found.is_rectilinear:
        return None
    own = velocity_positions(indexing, indexing.u, "u") if any(point) else None
    if any(point) and (own is None or own.is_1d):
        raise InputError(
            f"{indexing.u} cannot be rotated, because its positions are unknown. Add the grid file, "
            "or set --components grid."
        )
    x, y = own.planes(point) if own else (found.x, found.y)
    direction = partial(geometry.direction, spherical=found.spherical)
    return settled(ComputedPlane(direction, (x, y), x.shape, 1, indexing.seams))


def _is_rotated(positions: Positions) -> bool:
    """2-D positions are the true ones, whatever they are called: ROMS calls its own grid_latitude."""
    y = positions.y
    if not positions.is_1d or y.text("standard_name"):
        return positions.is_1d and y.text("standard_name") == "grid_latitude"
    is_true = re.fullmatch(r"degrees?[_ ]?n(orth)?", y.text("units").lower())
    is_named = "rotated" in y.text("long_name").lower() or y.name.lower().startswith("rlat")
    return is_named or (not is_true and _pole_of(positions) is not None)


def _pole_of(positions: Positions) -> Pole | None:
    files, u = positions.indexing.reading.files, positions.indexing.u
    named = files.named(u.text("grid_mapping"))[:1]
    variables = *named, *(same[0] for same in files.variables.values())
    for attrs in (*(one.attrs for one in variables), files.attrs):
        latitude, longitude, turn = (numbers(attrs.get(name)) for name in _POLE_ATTRIBUTES)
        if latitude and longitude:
            return latitude[0], longitude[0], (turn or [0.0])[0]
    return None


def _unrotated(lon: Array, lat: Array, pole: Pole, component: int) -> Array:
    """The true longitude (component 0) or latitude (1) of points about a rotated pole."""
    x, y, z = geometry.points(lon - pole[2], lat, spherical=True)
    tilt = np.radians(90 - pole[0])
    x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
    angle = geometry.angle_of(np.stack([x, y, z]), component)
    return angle if component else (angle + pole[1]) % 360 - 180
