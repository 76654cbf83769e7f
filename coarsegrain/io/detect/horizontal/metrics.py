"""Cell widths and areas: the model's own where the files have them, or else from the coordinates."""

from functools import partial

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, FaceMetrics, Plane, Repeated
from coarsegrain.grid.topology import Topology
from coarsegrain.io.detect.axes import classify_dims
from coarsegrain.io.detect.horizontal import geometry
from coarsegrain.io.detect.horizontal.indexing import CENTRE, CORNER, U_FACE, V_FACE, Indexing, Pair
from coarsegrain.io.formats.variable import NOT_A_VALUE
from coarsegrain.io.lazy.planes import (
    ComputedPlane,
    centred,
    constant,
    extended,
    pointwise,
    rectilinear,
    sample,
    settled,
)
from coarsegrain.settings.parsing.quantities import stated_factor

Widths = tuple[Plane, Plane]


def stored_metric(indexing: Indexing, role: str, point: Pair = CENTRE, power: int = 1) -> Plane | None:
    """The files' metric for a role, in metres to the given power. It is NaN where it is not positive."""
    reading = indexing.reading
    variable = reading.find(role)
    if variable is None:
        return None
    axes, unknown = classify_dims(reading, variable)
    if not reading.chosen(role) and (unknown or not axes.has_map):
        return None
    factor = stated_factor(variable.text("units"), power)
    if factor is None and variable.text("units") and reading.convention.length is None:
        raise InputError(
            f"{variable} has the unknown units '{variable.text('units')}'. "
            f"Correct them, or leave it out with --variables {role}=none."
        )
    # A model's own unit serves where the attribute slips: xmitgcm has long given an area in "m".
    factor = factor or (stated_factor(reading.convention.length or "m", 1) or 1) ** power
    reading.use(role, variable)
    return settled(pointwise(_positive, indexing.plane(variable, point, factor)))


def _positive(values: Array) -> Array:
    return np.where((values > 0) & (values < NOT_A_VALUE), values, np.nan)


def stored_widths(indexing: Indexing) -> Widths | None:
    reading = indexing.reading

    def pair(
        x_role: str, y_role: str, points: tuple[Pair, Pair] = (CENTRE, CENTRE), power: int = 1
    ) -> Widths | None:
        if not (reading.find(x_role) and reading.find(y_role)):
            return None
        dx = stored_metric(indexing, x_role, points[0], power)
        dy = stored_metric(indexing, y_role, points[1], power)
        return None if dx is None or dy is None else (dx, dy)

    if direct := pair("dx", "dy"):
        return direct
    if inverse := pair("inverse_dx", "inverse_dy", power=-1):
        return pointwise(np.reciprocal, inverse[0]), pointwise(np.reciprocal, inverse[1])
    if reading.is_left_out("dx") or reading.is_left_out("dy"):
        return None
    if reading.chosen("dx") or reading.chosen("dy"):
        raise InputError("Only one of the two cell widths is known. Name both: --variables dx=NAME,dy=NAME.")
    if faces := pair("dx_v", "dy_u", (V_FACE, U_FACE)) or pair("dx_u", "dy_v", (U_FACE, V_FACE)):
        dx, dy = (centred(own, indexing.shape, indexing.seams, other) for own, other in (faces, faces[::-1]))
        return settled(dx), settled(dy)
    return None


def derived_widths(x: Plane, y: Plane, radius: float | None, seams: Topology | None) -> Widths:
    """The cell widths, from positions in degrees on a sphere of `radius`, or in metres if that is None."""
    shape = (x.shape[0], x.shape[1])
    if lines := rectilinear(x, y):
        dx, dy = (Repeated(_steps(line), shape) for line in lines)
        if radius is None:
            return dx, dy
        degree = radius * np.pi / 180
        parallel = Repeated(degree * np.abs(np.cos(np.radians(lines[1]))), shape)
        return pointwise(np.multiply, dx, parallel), Repeated(dy.values * degree, shape)
    dx_plane, dy_plane = (
        ComputedPlane(partial(geometry.width, axis=a, radius=radius), (x, y), shape, 2, seams)
        for a in (-1, -2)
    )
    return dx_plane, dy_plane


def _steps(line: Array) -> Array:
    values = line.reshape(-1)
    if len(values) < 2:
        return np.full((1, 1), np.nan)
    # Single precision makes an even axis look uneven, and the unevenness would show in every derivative.
    single = any(np.array_equal(one, one.astype(np.float32)) for one in (values, values % 360))
    noise = 2.4e-7 * max(np.abs(values).max(), 1) if single else 1e-12 * np.abs(values).max()
    if np.abs(values - np.linspace(values[0], values[-1], len(values))).max() <= noise:
        return np.full((1, 1), abs(values[-1] - values[0]) / (len(values) - 1))
    return np.abs(np.gradient(values)).reshape(line.shape)


def ratios(derived: Widths, stored: Widths) -> tuple[float, float]:
    """The distance between points over the stated width, along x and y."""
    window = sample(stored[0].shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        along_x, along_y = (
            geometry.median(d[window] / s[window]) for d, s in zip(derived, stored, strict=True)
        )
    return along_x, along_y


def choose_metrics(
    indexing: Indexing, stored: Widths | None, derived: Widths | None
) -> tuple[Plane, Plane, Plane, FaceMetrics | None]:
    """The cells' dx, dy and area, and the metrics of the faces if the files have them."""
    reading = indexing.reading
    if spacing := reading.settings.spacing:
        dx, dy = (constant(size, indexing.shape) for size in spacing)
        return dx, dy, pointwise(np.multiply, dx, dy), None
    if stored is not None and derived is not None:
        found = ratios(derived, stored)
        disagree = (
            "The metrics and the coordinates disagree. The distance between points is "
            f"{found[0]:.3g} times the stated cell width in x, and {found[1]:.3g} times in y."
        )
        if max(found) > 1.5 and all(r > 0.5 and abs(r / round(r) - 1) < 0.02 for r in found):
            reading.warn(
                f"{disagree} The output seems to be subsampled, so the coordinates are used (see --spacing)."
            )
            stored = None
        elif any(abs(ratio - 1) > 0.01 for ratio in found):
            reading.warn(
                f"{disagree} The metrics are used. To use the coordinates, set --variables dx=none,dy=none."
            )
    elif derived is not None:
        reading.assume("The files contain no cell widths, so the spacing is derived from the coordinates.")
    if stored is None:
        assert derived is not None
        for role in [role for role in reading.used if "dx" in role or "dy" in role]:
            del reading.used[role]
        dx_derived, dy_derived = map(settled, derived)
        area = stored_metric(indexing, "area", power=2) if reading.chosen("area") else None
        if area is None:
            area = settled(pointwise(np.multiply, dx_derived, dy_derived))
        return dx_derived, dy_derived, area, None
    product = pointwise(np.multiply, *stored)
    area = stored_metric(indexing, "area", power=2)
    if area is not None and abs(ratios((area, area), (product, product))[0] - 1) > 0.05:
        reading.warn("The cell areas in the files differ from dx times dy, so that product is used instead.")
        area = None
    return *stored, settled(product) if area is None else area, _faces(indexing)


def _faces(indexing: Indexing) -> FaceMetrics | None:
    roles = {"dx_u": U_FACE, "dy_u": U_FACE, "dx_v": V_FACE, "dy_v": V_FACE}
    if indexing.stagger != "C" or indexing.reading.chosen("dx") or not all(map(indexing.reading.find, roles)):
        return None
    lengths = [stored_metric(indexing, role, point) for role, point in roles.items()]
    corner = stored_metric(indexing, "area_corner", CORNER, power=2)
    if corner is None:
        dx, dy = (stored_metric(indexing, role, CORNER) for role in ("dx_corner", "dy_corner"))
        corner = None if dx is None or dy is None else pointwise(np.multiply, dx, dy)
    planes = [plane for plane in (*lengths, corner) if plane is not None]
    if len(planes) < 5:
        return None
    return FaceMetrics(
        *(settled(ComputedPlane(_with_last_faces, (plane,), plane.shape, halo=2)) for plane in planes)
    )


def _with_last_faces(values: Array) -> Array:
    """Extrapolate to the last row or column of faces, which files with one face for each cell lack."""
    return extended(extended(values, -1), -2)
