"""The Coriolis parameter and the first baroclinic deformation radius, at cell centres."""

import re
from functools import partial
from typing import Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Plane
from coarsegrain.io.conventions.realistic import MOM6
from coarsegrain.io.detect.axes import axes_of
from coarsegrain.io.detect.horizontal.coordinates import Coordinates
from coarsegrain.io.detect.horizontal.geometry import median
from coarsegrain.io.detect.horizontal.indexing import CENTRE, CORNER, Indexing
from coarsegrain.io.formats.variable import numbers
from coarsegrain.io.lazy.planes import centred, constant, pointwise, sample, settled
from coarsegrain.settings.parsing.quantities import stated_factor

_RADIUS_NAMES = ("deformation_radius", "rossby_radius", "Rd1")  # the last is MOM6's


def read_coriolis(indexing: Indexing, coordinates: Coordinates, constants: dict[str, Any]) -> Plane | None:
    """f at cell centres, or None if it is not known. `constants` already holds the user's f0 and beta."""
    reading, settings = indexing.reading, indexing.reading.settings
    if reading.is_left_out("coriolis"):
        return None
    overridden = settings.f0 is not None or settings.beta is not None
    if not overridden and (stored := _stored(indexing, "coriolis")) is not None:
        return stored
    if "f0" in constants:
        if coordinates.spherical and settings.beta:
            raise InputError(
                "beta needs y in metres, but this grid is on a sphere. Leave out --f0 and --beta."
            )
        if "beta" not in constants:
            reading.assume("No beta is given, so f is the same everywhere.")
            return constant(constants["f0"], indexing.shape)
        # MITgcm's beta plane on a sphere measures y from the equator.
        beta = constants["beta"] * (np.radians(reading.facts.radius) if coordinates.spherical else 1)
        plane = partial(_beta_plane, f0=constants["f0"], beta=beta, y0=reading.facts.y0)
        return pointwise(plane, coordinates.y)
    if overridden:
        raise InputError("beta is set, but f0 is not known. Set --f0 too (such as 1e-4).")
    from_corners = _stored(indexing, "coriolis_corner")
    if coordinates.displaced and from_corners is None:
        reading.warn(
            "The grid has a rotated pole whose position is not in the files, so the true latitude and f "
            "are not known. Add the grid mapping or 2-D longitudes and latitudes, or set --f0."
        )
    if not coordinates.spherical or coordinates.displaced or not reading.facts.f_of_latitude:
        return from_corners
    # Where the two agree latitude is better: corners beside a skipped subdomain of land hold zeros.
    derived = pointwise(partial(_sphere, rotation=reading.facts.rotation), coordinates.y)
    if from_corners is not None:
        own, expected = (plane[sample(indexing.shape)] for plane in (from_corners, derived))
        if median(np.abs(own - expected)[own != 0]) > 0.01 * median(np.abs(expected)):
            return from_corners
        if reading.follows(MOM6):  # Klöwer's damping takes the mean of the model's own corners
            return pointwise(_own_where_sound, from_corners, derived)
        del reading.used["coriolis"]
    reading.assume("The Coriolis parameter is derived from latitude.")
    return derived


def _stored(indexing: Indexing, role: str) -> Plane | None:
    reading = indexing.reading
    variable = reading.find(role, least_dims=0 if reading.chosen(role) else 2)
    if variable is None or not (reading.chosen(role) or axes_of(reading, variable).has_map):
        return None
    at_centres = role == "coriolis"
    scale = stated_factor(re.sub(r"^rad(ians?)?", "", variable.text("units")), 0, -1) or 1.0
    plane = indexing.plane(variable, CENTRE if at_centres else CORNER, scale)
    if not reading.chosen(role) and (np.abs(plane[sample(plane.shape)]) > 1e-3).mean() > 0.5:
        return None  # some other "f"
    reading.use("coriolis", variable)
    return settled(plane if at_centres else centred(plane, indexing.shape, indexing.seams))


def _own_where_sound(own: Array, derived: Array) -> Array:
    return np.where(np.abs(own - derived) < 1e-7, own, derived)


def _beta_plane(y: Array, f0: float, beta: float, y0: float) -> Array:
    return f0 + beta * (y - y0)


def _sphere(latitude: Array, rotation: float) -> Array:
    return 2 * rotation * np.sin(np.radians(latitude))


def read_radius(indexing: Indexing) -> Plane | None:
    """The files' map of the deformation radius at its first time, or the radius of pyqg's two layers."""
    reading, attrs = indexing.reading, indexing.reading.files.attrs
    for variable, *_ in filter(None, map(reading.files.named, _RADIUS_NAMES)):
        scale = stated_factor(variable.text("units"), 1)
        if scale and axes_of(reading, variable).has_map:
            try:
                plane = indexing.plane(variable, CENTRE, scale)
            except InputError:  # it is on another grid
                continue
            reading.use("deformation_radius", variable)
            reading.assume(
                f"The deformation radius is '{variable.name}', at its first time if it has several."
            )
            return plane
    if numbers(attrs.get("pyqg:nz")) == [2] and (radius := numbers(attrs.get("pyqg:rd"))):
        return constant(radius[0], indexing.shape)
    return None
