"""Find where a tripolar grid folds, and which sides of a grid's faces meet."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.grid.seams import EAST, KNOWN_SEAMS, NORTH, SOUTH, WEST, Edge, Faces, Fold, both_ways
from coarsegrain.io.detect.horizontal import geometry
from coarsegrain.io.detect.horizontal.coordinates import Coordinates
from coarsegrain.io.detect.horizontal.indexing import Indexing
from coarsegrain.io.detect.horizontal.topology import round_the_globe

_BIPOLAR_FROM = 65  # degrees north, in the usual tripolar grids
_TOP_ROWS = 6  # a fold is sought among these, since files may repeat rows beyond it
_SAME = 0.25  # in cells: points that are nearer than this coincide
_SIDES = ("east", "north", "west", "south")
_ONE_FACE = "Choose one face, as in --region face=2."


def with_fold(indexing: Indexing, coordinates: Coordinates) -> Indexing:
    """The indexing with any tripolar fold, and without the rows beyond it, which repeat others."""
    reading, (ny, nx) = indexing.reading, indexing.shape
    if not coordinates.spherical or ny < 4:
        return indexing
    if coordinates.nominal:
        return replace(indexing, folded=ny - _rows_with_true_axes(indexing, coordinates))
    if coordinates.is_rectilinear or nx < 16:
        return indexing
    top = geometry.points(coordinates.x[-_TOP_ROWS:, :], coordinates.y[-_TOP_ROWS:, :], True)
    # The last row may be the mirror image of itself, or of a row below it; or else its upper edge folds.
    pairs = {below: (top[:, -1], top[:, -1 - below]) for below in range(top.shape[1])}
    pairs[-1] = (1.5 * top[:, -1] - 0.5 * top[:, -2],) * 2
    step = geometry.median(geometry.length(top[:, -1] - top[:, -2]))
    step = np.fmax(step, geometry.median(geometry.length(top[:, -3] - top[:, -4])))
    for below, (one, other) in pairs.items():
        if (column := _mirror_column(one, other, _SAME * step)) is None:
            continue
        mirror = 2 * ny - 1 - below, column + 1
        rows = -(-mirror[0] // 2)
        repeated = f"; {ny - rows} repeated row{'s are' if ny - rows > 1 else ' is'} left out" * (ny > rows)
        if not indexing.periodic[1]:
            reading.assume(f"The grid is not periodic in x, so its tripolar fold is left open{repeated}.")
            return replace(indexing, folded=ny - rows)
        where = "through its last row of cells" if mirror[0] % 2 else "along the top of its last row"
        reading.assume(f"The grid has a tripolar fold {where}, and the two sides are joined{repeated}.")
        return replace(indexing, folded=ny - rows, seams=Fold((rows, nx), indexing.periodic, mirror=mirror))
    return indexing


def _mirror_column(one: Array, other: Array, tolerance: float) -> int | None:
    """The s for which point i of one closed row of positions, (3, x), is point s − i of the other."""
    count, known = one.shape[1], np.flatnonzero(np.isfinite(one[0]))
    votes: Counter[int] = Counter()
    for at in known[:: max(len(known) // 16, 1)].tolist():
        distances = np.nan_to_num(geometry.length(other - one[:, at, None]), nan=np.inf)
        distances[at] = np.inf
        votes[(at + int(distances.argmin())) % count] += 1
    # A row that has shrunk to a pole is its own mirror image in every way, and is no fold.
    if not geometry.median(geometry.length(np.roll(one, count // 4, -1) - one)) > 8 * tolerance:
        return None
    for total, _ in votes.most_common(1):
        if geometry.median(geometry.length(other[:, (total - np.arange(count)) % count] - one)) < tolerance:
            return total
    return None


def _rows_with_true_axes(indexing: Indexing, coordinates: Coordinates) -> int:
    """How many rows to keep of a grid whose only positions are the nominal axes of MOM."""
    reading, ny = indexing.reading, indexing.shape[0]
    latitudes = coordinates.y[:, :1][:, 0]
    reading.assume(
        "The 1-D axes are assumed to be true longitude and latitude. If the grid is curvilinear, they are only "
        "nominal, and you should add the static or grid file."
    )
    if latitudes[1] < _BIPOLAR_FROM and latitudes[-1] > 80 and round_the_globe(coordinates) is not None:
        reading.warn(
            f"Rows north of {_BIPOLAR_FROM}°N are left out: on a tripolar grid the 1-D axes are wrong there. "
            "Add the static or grid file to keep them."
        )
        return int(np.searchsorted(latitudes, _BIPOLAR_FROM))
    if latitudes[-1] > _BIPOLAR_FROM:
        reading.warn(
            f"If the grid is tripolar, its 1-D axes give wrong cell widths north of {_BIPOLAR_FROM}°N. "
            "Add the static or grid file."
        )
    return ny


def stacked(indexing: Indexing) -> Indexing:
    """The indexing with the faces that the input holds, if it has several. Their seams are not yet known."""
    labels = indexing.reading.facts.faces
    if not labels:
        return indexing
    if any(indexing.flips) or any((np.diff(order) != 1).any() for order in indexing.orders(indexing.u)):
        raise InputError(f"The faces of {indexing.u} are stored backwards along an axis. {_ONE_FACE}")
    if any(indexing.first_face):
        raise InputError(
            f"Faces are joined only if u and v lie to the west and south of their cell, as in MITgcm. {_ONE_FACE}"
        )
    if indexing.reading.settings.periodic not in (None, "none"):
        raise InputError("This grid has several faces, which meet at their seams. Leave out --periodic.")
    return replace(indexing, seams=Faces(indexing.shape, labels=labels))


def with_seams(indexing: Indexing, coordinates: Coordinates) -> Indexing:
    """The indexing with its faces joined: as stated, or as their positions show, or in MITgcm's usual layout."""
    reading, faces = indexing.reading, indexing.seams
    assert isinstance(faces, Faces)
    count, lines = len(faces.labels), _edge_positions(faces, coordinates)
    known = KNOWN_SEAMS.get(count, {}) if faces.labels == tuple(range(count)) else {}

    def meet(one: Edge, other: Edge) -> bool | None:
        return _coincide(lines[one], lines[other]) if lines else None

    seams: Mapping[Edge, Edge]
    if reading.facts.seams:
        seams, origin = reading.facts.seams, "as the xgcm.Grid states"
        for one, other in (pair for pair in seams.items() if meet(*pair) is False):
            raise InputError(
                f"The xgcm.Grid joins the {_SIDES[one[1]]} side of face {faces.labels[one[0]]} to the "
                f"{_SIDES[other[1]]} side of face {faces.labels[other[0]]}, but their positions lie apart. "
                "Correct its face_connections, or leave the Grid out."
            )
    else:
        seams = both_ways({one: other for one, other in combinations(lines, 2) if meet(one, other)})
        origin = "as their positions show"
        # Positions may be absent, or blank on land.
        if seams.items() < known.items() and all(meet(*pair) is not False for pair in known.items()):
            seams, origin = known, f"in MITgcm's usual layout of {'an LLC grid' if count == 13 else 'a cube'}"
    if (size := faces.face_shape)[0] != size[1]:
        seams = {one: other for one, other in seams.items() if (one[1] - other[1]) % 2 == 0}
    if seams:
        reading.assume(
            f"The grid has {count} faces, which are joined along {len(seams) // 2} seams {origin}. On each face, "
            "u, v, M and N are along that face's own axes."
        )
    else:
        reading.warn(
            f"Nothing shows which sides of the {count} faces meet, so they are not joined. Add the grid file, "
            "or give an xgcm.Grid with face_connections."
        )
    return replace(indexing, seams=replace(faces, seams=tuple(sorted(seams.items()))))


def _edge_positions(faces: Faces, coordinates: Coordinates) -> dict[Edge, Array]:
    """Points along each side of each face, anticlockwise, as (3, cell). Empty if the positions are made up."""
    if coordinates.is_rectilinear:
        return {}
    lines = {}
    for (at, face), side in product(enumerate(faces.faces), (EAST, NORTH, WEST, SOUTH)):
        ends = slice(-2, None) if side in (EAST, NORTH) else slice(0, 2)
        strip = face.part(ends) if side % 2 else face.part(slice(None), ends)
        rows, columns = (slice(cells.start, cells.stop) for cells in strip.axes)
        x, y = coordinates.x[rows, columns], coordinates.y[rows, columns]
        points = np.where((x == 0) & (y == 0), np.nan, geometry.points(x, y, coordinates.spherical))
        inner, outer = np.moveaxis(np.rot90(points, side, axes=(1, 2)), 2, 0)
        lines[at, side] = 1.5 * outer - 0.5 * inner
    return lines


def _coincide(one: Array, other: Array) -> bool | None:
    """True if two sides run along the same line in opposite senses, and None if too little of them is known."""
    if one.shape != other.shape:
        return False
    apart = geometry.median(geometry.length(one - other[:, ::-1]))
    step = geometry.median(geometry.length(np.diff(one)))
    return None if np.isnan(apart + step) else apart < 2 * _SAME * step
