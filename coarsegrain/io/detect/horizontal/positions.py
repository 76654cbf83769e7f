"""Find the horizontal coordinates of a variable, and check that two variables lie on the same cells."""

import math
import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from coarsegrain.grid.flow import Array, Plane, Repeated
from coarsegrain.io.conventions.convention import Reading, cached_per_variable
from coarsegrain.io.detect.axes import axes_of, different_grids
from coarsegrain.io.detect.horizontal import geometry
from coarsegrain.io.detect.horizontal.indexing import Indexing, Pair, is_longitude
from coarsegrain.io.formats.variable import NOT_A_VALUE, SourceVariable
from coarsegrain.io.lazy.planes import WHOLE, ComputedPlane, constant, neighbours, pointwise, sample, settled
from coarsegrain.settings.parsing.quantities import stated_factor

SAME, FURTHEST = 0.05, 0.8  # in cells: between points that coincide, and between points of one cell
_COMPARED = 20_000_000  # cells of 2-D coordinates, over all of a variable's files
_MOST_FILES_COMPARED = 500
_NOTHING = "(?!)"
# For x and for y, best first: units, standard name, name.
_GEOGRAPHIC = (
    (r"degrees?[_ ]?e(ast)?", r"longitude.*", r"(nav_|geo|[tu])?lon(g|gitude)?(2d|_.*)?|λ_.*"),
    (r"degrees?[_ ]?n(orth)?", r"latitude.*", r"(nav_|geo|[tu])?lat(itude)?(2d|_.*)?|φ_.*"),
)
_PLANAR = (
    (_NOTHING, r"(projection|plane)_x_coordinate.*", r"x(_?(rho|[cuvg]))?"),
    (_NOTHING, r"(projection|plane)_y_coordinate.*", r"y(_?(rho|[cuvg]))?"),
)


@dataclass(frozen=True)
class Positions:
    """A pair of coordinates, 1-D or 2-D, in the units that they are stored in."""

    indexing: Indexing
    x: SourceVariable
    y: SourceVariable

    def __str__(self) -> str:
        return f"'{self.x.name}' and '{self.y.name}'"

    @property
    def is_1d(self) -> bool:
        return len(self.x.dims) == 1

    @property
    def units(self) -> str | None:
        """ "degrees", a unit of length, or None if neither the attributes nor the names tell."""
        units = self.x.text("units")
        if units.lower().startswith("degree"):
            return "degrees"
        if stated_factor(units, 1):
            return units
        return "degrees" if not units and (is_longitude(self.x) or self.x.name.startswith("glam")) else None

    def planes(self, point: Pair | None = None) -> tuple[Plane, Plane]:
        """x and y on the Flow's cells, faces or corners; with no `point`, as they are stored."""
        if not self.is_1d:
            x, y = self.indexing.plane(self.x, point), self.indexing.plane(self.y, point)
            if x.shape != y.shape:
                raise different_grids(self.x, self.y, "their shapes differ")
            x, y = (ComputedPlane(partial(_without_holes, keep=n), (x, y), x.shape, halo=1) for n in (0, 1))
            return x, y
        lines = []
        for axis, variable in enumerate((self.y, self.x)):
            values = variable.values[self.indexing.order(variable, variable.dims[0], axis)]
            size = len(values)
            picks = np.arange(size) if point is None else self.indexing.picks(size, axis, point[axis])
            if picks is None:
                raise different_grids(self.indexing.u, variable, "their lengths differ")
            lines.append(np.where(picks < 0, np.nan, values[picks]))
        shape = (len(lines[0]), len(lines[1]))
        return Repeated(lines[1][None, :], shape), Repeated(lines[0][:, None], shape)

    def is_spherical(self, y: Array) -> bool:
        return self.units == "degrees" and not (np.abs(y) > 90.5).any()


def _without_holes(x: Array, y: Array, keep: int) -> Array:
    """x (`keep` 0) or y (1), with NaN where a model skipped a subdomain of land and left 0, -1 or a fill value."""
    holes = (x == y) & ((x == 0) | (x == -1))
    is_filled = np.fmax(np.abs(x), np.abs(y)) > NOT_A_VALUE
    return np.where((holes & (neighbours(holes) > 0)) | is_filled, np.nan, (x, y)[keep])


def named_positions(indexing: Indexing, suffix: str = "") -> Positions | None:
    """The coordinates that the user or the model's convention names: of centres, or of "_u" or "_v"."""
    for xs, ys in zip(*(indexing.reading.candidates(axis + suffix) for axis in "xy"), strict=False):
        if len(xs[0].dims) == len(ys[0].dims) > 0:
            return Positions(indexing, xs[0], ys[0])
    return None


def axis_positions(indexing: Indexing, variable: SourceVariable) -> Positions | None:
    """The coordinates of a variable's own two dimensions, which may be mere indices."""
    axes = axes_of(indexing.reading, variable)
    x, y = variable.part.coordinate(axes.x), variable.part.coordinate(axes.y)
    return Positions(indexing, x, y) if x and y else None


def own_positions(indexing: Indexing, variable: SourceVariable) -> Positions | None:
    """The best coordinates in a variable's own file."""
    axes = axes_of(indexing.reading, variable)
    listed = variable.text("coordinates").split()
    others = [other for other in variable.part.variables.values() if other is not variable]
    others.sort(key=lambda other: other.name not in listed)
    maps = [o for o in others if {axes.y, axes.x} <= set(o.dims) <= {axes.y, axes.x, axes.t}]
    lines = [[o for o in others if o.dims == (dim,)] for dim in (axes.x, axes.y)]
    along_axes = axis_positions(indexing, variable)
    for patterns in (_GEOGRAPHIC, _PLANAR):
        for pools in ([maps, maps], lines):
            x, y = (_first_match(pool, own) for pool, own in zip(pools, patterns, strict=True))
            if x and y and not (_is_blank(indexing.reading, x) and _is_blank(indexing.reading, y)):
                return Positions(indexing, x, y)
        if along_axes is not None and along_axes.units is not None:
            break
    return along_axes


@cached_per_variable
def _is_blank(reading: Reading, variable: SourceVariable) -> bool:
    """True if a 2-D coordinate holds only zeros, as when a tool defines it and never fills it in."""
    if len(variable.dims) < 2:
        return False
    plane = Indexing(reading, variable).plane(variable, None)
    windows = (sample(plane.shape, 8), WHOLE)  # the middle may be a subdomain that was skipped
    return not any(np.nan_to_num(plane[window]).any() for window in windows)


def _first_match(pool: list[SourceVariable], patterns: tuple[str, str, str]) -> SourceVariable | None:
    for variable in pool:
        texts = (variable.text("units"), variable.text("standard_name"), variable.name)
        if any(re.fullmatch(pattern, text.lower()) for pattern, text in zip(patterns, texts, strict=True)):
            return variable
    return None


def offsets(one: Positions | None, other: Positions | None) -> tuple[float, float, float] | None:
    """How many cells along y and x `one` lies from `other` at the same index, and how much that varies."""
    if one is None or other is None or one.is_1d != other.is_1d:
        return None
    if (one.units == "degrees") != (other.units == "degrees"):
        return None
    if one.x is other.x and one.y is other.y:
        return 0.0, 0.0, 0.0
    pairs = one.planes(), other.planes()
    window = sample(tuple(map(min, pairs[0][0].shape, pairs[1][0].shape)), 48 if one.is_1d else 200)
    (x, y), (other_x, other_y) = ([plane[window] for plane in pair] for pair in pairs)
    spherical = one.is_spherical(y) and other.is_spherical(other_y)
    scale = (stated_factor(one.units or "", 1) or 1) / (stated_factor(other.units or "", 1) or 1)
    if one.is_1d:
        if spherical:
            other_x = np.unwrap(other_x, period=360)
            x = geometry.near_longitude(x, other_x)
        spherical = False
    base = geometry.points(other_x, other_y, spherical)
    apart = geometry.points(x * scale, y * scale, spherical) - base
    found, spread = [], 0.0
    for axis in (-2, -1):
        step = geometry.tangent(base, axis)
        with np.errstate(invalid="ignore", divide="ignore"):
            cells = (apart * step).sum(axis=0) / (step**2).sum(axis=0)
        found.append(geometry.median(cells))
        spread = max(spread, geometry.median(np.abs(cells - found[-1])))
    return None if np.isnan(found).any() else (found[0], found[1], spread)


def reversals(positions: Positions | None) -> Pair:
    """Which axes of 2-D coordinates are stored backwards."""
    if positions is None or positions.is_1d:
        return False, False
    x, y = (plane[sample(plane.shape)] for plane in positions.planes())
    spherical = positions.is_spherical(y)
    with np.errstate(invalid="ignore"):
        along_x, along_y = (geometry.direction(x, y, spherical, axis) for axis in (-1, -2))
    east, north = geometry.median(np.cos(along_x)), geometry.median(np.sin(along_y))
    if geometry.median(np.sin(along_y - along_x)) < 0:  # no model's grid is left-handed
        return north < east, north >= east
    # A grid that points due west and south was reversed; one at any other angle was built so.
    return (east < -0.999 and north < -0.999,) * 2


def check_same_positions(indexing: Indexing, pieces: list[SourceVariable]) -> None:
    """Compare the 2-D coordinates in a variable's files. If reading all would be slow, compare some and say so."""
    first = own_positions(indexing, pieces[0])
    if first is None or first.is_1d or len(pieces) == 1:
        return
    count = int(np.clip(_COMPARED // math.prod(first.x.shape), 2, min(len(pieces), _MOST_FILES_COMPARED)))
    if count < len(pieces):
        indexing.reading.assume(
            f"All {len(pieces)} files are assumed to share one grid. The coordinates of {count} were compared."
        )

    def middle(positions: Positions) -> Array:
        planes = [indexing.plane(variable, None) for variable in (positions.x, positions.y)]
        return np.array([plane[sample(plane.shape, 200)] for plane in planes])

    expected = middle(first)
    for index in np.unique(np.linspace(0, len(pieces) - 1, count).round().astype(int))[1:]:
        own = own_positions(indexing, pieces[index])
        if own is None or own.is_1d or np.array_equal(middle(own), expected, equal_nan=True):
            continue
        if (apart := offsets(own, first)) is not None and max(map(abs, apart)) > SAME:
            raise different_grids(pieces[0], pieces[index], "their coordinates differ")


def continuous(lon: Plane) -> Plane:
    """Longitudes without jumps of 360°, as far as the grid allows."""
    ny, nx = lon.shape
    for row in (ny // 2, ny // 4, 3 * ny // 4, 0, ny - 1):
        line = np.array(lon[row : row + 1, :][0])
        if (known := np.isfinite(line)).any():
            break
    else:
        return lon
    smooth = np.unwrap(line[known], period=360)
    if smooth.max() > 360 and not np.array_equal(smooth, line[known]):
        smooth -= 360
    reference = np.interp(np.arange(nx), np.flatnonzero(known), smooth)
    return settled(pointwise(geometry.near_longitude, lon, Repeated(reference[None, :], (ny, nx))))


def centres_from(positions: Positions, point: Pair, spherical: bool) -> tuple[Plane, Plane]:
    """The cell centres, from the positions of a velocity's points."""
    x, y = map(settled, positions.planes(point))
    axes = tuple(axis for axis in (-2, -1) if point[axis])
    centre = partial(geometry.centre, axes=axes, spherical=spherical)
    other = None if all(point) else constant(np.nan, x.shape)  # beyond a turned seam lie the points of v
    shape, seams = positions.indexing.shape, positions.indexing.seams
    x, y = (ComputedPlane(partial(centre, component=n), (x, y), shape, 2, seams, other) for n in (0, 1))
    return x, y


def check_near(one: SourceVariable, other: SourceVariable, apart: tuple[float, float, float] | None) -> None:
    if apart and max(abs(apart[0]), abs(apart[1]), 4 * apart[2]) > FURTHEST:
        raise different_grids(one, other, "their coordinates are more than a cell apart")


def check_on_cells(indexing: Indexing, variable: SourceVariable) -> None:
    """Refuse a map of the right shape that covers another region, or starts at another meridian."""
    own, at_u = own_positions(indexing, variable), own_positions(indexing, indexing.u)
    if not (own and own.units and at_u and at_u.units):
        return
    apart = offsets(own, at_u)
    check_near(indexing.u, variable, apart)
    _check_centres(indexing, variable, own, at_u)
    if apart and indexing.stagger == "A" and (cells := max(map(abs, apart[:2]))) > SAME:
        indexing.reading.warn(
            f"'{variable.name}' lies {cells:.2f} of a cell from the velocities, but is read as if at their "
            "points. If they are on the corners of its cells, set --stagger B-ne or B-sw."
        )


def check_grid_files(indexing: Indexing, v: SourceVariable) -> None:
    """Refuse a grid or mask file whose cells are not those of the velocities."""
    reading, u = indexing.reading, indexing.u
    if (centres := named_positions(indexing)) is not None and centres.x.part is not u.part:
        _check_centres(indexing, centres.x, centres, own_positions(indexing, u))
    for role, (variable, *_) in reading.used.items():
        if role in ("u", "v") or variable.part in (u.part, v.part):
            continue
        if role in ("x", "dx", "inverse_dx", "area", "mask", "floor"):
            own, at_u = axis_positions(indexing, variable), axis_positions(indexing, u)
            if own and at_u and own.units and own.units == at_u.units:
                _check_centres(indexing, variable, own, at_u)
        for dim in filter(None, axes_of(reading, variable)[2:]):
            for velocity in (u, v):
                _check_axis(variable, velocity, dim)


def _check_centres(
    indexing: Indexing, variable: SourceVariable, centres: Positions, at_u: Positions | None
) -> None:
    """u lies half a cell from a centre, on a known side. Half a cell on the other side is a whole cell off."""
    apart = offsets(at_u, centres)
    if apart is None or "-" in (indexing.reading.settings.stagger or ""):
        return
    for axis, on_faces in enumerate(indexing.point("u")):
        if abs(off := apart[axis] - (indexing.first_face[axis] - 0.5) * on_faces) > FURTHEST:
            how = f"their positions show that they were cut {abs(off):.0f} cell apart along {'yx'[axis]}"
            raise different_grids(indexing.u, variable, how)


def _check_axis(variable: SourceVariable, velocity: SourceVariable, dim: str) -> None:
    """An axis that two files share by name has the same values in both."""
    own, theirs = variable.part.coordinate(dim), velocity.part.coordinate(dim)
    if not own or not theirs or own.shape != theirs.shape or own.text("units") != theirs.text("units"):
        return
    if not own.text("units") and {own.values.min(), theirs.values.min()} == {0, 1}:  # two ways of counting
        return
    lines = np.sort([own.values, theirs.values])
    step, apart = np.median(np.diff(lines[1])), np.median(lines[0] - lines[1])
    nearest = (apart + 180) % 360 - 180 if own.text("units").startswith("deg") else apart
    if step > 0 and abs(nearest) > FURTHEST * step:
        raise different_grids(
            velocity, variable, f"their axes '{dim}' differ by {abs(apart) / step:.3g} of a cell"
        )
