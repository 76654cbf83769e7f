"""Turn a face by quarter turns until its x axis points east, as far as it can, and its vectors with it.

On faces 7 to 12 of an LLC grid the model's U points south and its V east. Left so, the maps would lie on their
side, and the stresses M and N would have the other sign. A quarter turn moves no point, so nothing is interpolated.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coarsegrain.grid.flow import Array, FaceMetrics, Field, Flow, Mask, Plane
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.horizontal import geometry
from coarsegrain.io.detect.horizontal.positions import continuous
from coarsegrain.io.detect.land import first_water
from coarsegrain.io.lazy.fields import Derived
from coarsegrain.io.lazy.planes import rectilinear, settled

_HEADINGS = ("east", "south", "west", "north")
_AGREED = 0.7  # the least mean of the x axis's unit vectors; about a pole it is near 0


def _before(rows: slice, columns: slice, shape: tuple[int, ...]) -> tuple[slice, slice]:
    """Where a window lay before the turn, in an array of `shape`. The new x is the old y, and the new y the old −x."""
    (south, north, _), (west, east, _) = rows.indices(shape[1]), columns.indices(shape[0])
    return slice(west, east), slice(shape[1] - north, shape[1] - south)


def _turned(values: Array) -> Array:
    return np.rot90(values, axes=(-2, -1))


@dataclass(frozen=True, eq=False)
class _TurnedPlane:
    source: Plane

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape[::-1]

    def __getitem__(self, window: tuple[slice, slice], /) -> Array:
        return np.ascontiguousarray(_turned(self.source[_before(*window, self.source.shape)]))


@dataclass(frozen=True, eq=False)
class _TurnedMask:
    source: Mask
    shape: tuple[int, int]

    def read(self, level: int, rows: slice, columns: slice) -> Array:
        return np.ascontiguousarray(_turned(self.source.read(level, *_before(rows, columns, self.shape))))


@dataclass(frozen=True, eq=False)
class _TurnedField(Derived):
    shape: tuple[int, ...]
    sign: int

    @property
    def chunk_shape(self) -> tuple[int, int, int]:
        levels, rows, columns = self.source.chunk_shape
        return levels, columns, rows

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        values = self.source.read(times, levels, *_before(rows, columns, self.shape))
        return np.multiply(_turned(values), self.sign, order="C")


def upright(flow: Flow, reading: Reading) -> Flow:
    turns = _quarter_turns(flow)
    if turns is None:
        reading.assume("The face has no one direction to the east, so u and v stay along its own axes.")
    if not turns:
        return flow
    for _ in range(turns):
        flow = _quarter_turn(flow)
    reading.assume(
        f"The face's x axis points {_HEADINGS[turns]}, so the face and its velocities are "
        "turned until u is eastward and v northward. A window's i and j count as in the files."
    )
    grid = flow.grid
    origin = first_water(flow.mask, grid.shape, grid.periodic, flow.levels, 1) or (0, 0)
    return replace(flow, grid=replace(grid, x=continuous(grid.x), origin=origin))


def note_if_sideways(flow: Flow, reading: Reading) -> None:
    """Say so if a grid that is not turned, such as a face that was cut with xarray, does not point east."""
    grid = flow.grid
    if not grid.seams and not rectilinear(grid.x, grid.y) and (turns := _quarter_turns(flow)):
        reading.assume(
            f"The grid's x axis points {_HEADINGS[turns]}, so it lies {'upside down' if turns == 2 else 'sideways'}: "
            "u, v, M and N are along its own axes, not east and north. If it is a face of an LLC grid or a cubed "
            "sphere, give all the faces and choose it with --region face=N, which turns it upright."
        )


def _quarter_turns(flow: Flow) -> int | None:
    grid = flow.grid
    if not grid.spherical:
        return 0
    rows = np.unique(np.linspace(0, grid.shape[0] - 1, 9).astype(int)).tolist()
    x, y = (np.concatenate([plane[row : row + 1, :] for row in rows]) for plane in (grid.x, grid.y))
    with np.errstate(invalid="ignore"):
        angles = geometry.direction(x, y, True)
    mean = np.exp(1j * angles[np.isfinite(angles)]).mean()
    return round(-2 * np.angle(mean) / np.pi) % 4 if abs(mean) > _AGREED else None


def _quarter_turn(flow: Flow) -> Flow:
    grid, faces = flow.grid, flow.grid.faces

    def plane(source: Any) -> Any:
        return None if source is None else settled(_TurnedPlane(source))

    def field(name: str, sign: int = 1) -> Field:
        return _TurnedField(flow.fields[name], tuple(np.add(grid.shape, flow.overhang(name)).tolist()), sign)

    turned = replace(
        grid,
        shape=grid.shape[::-1],
        periodic=grid.periodic[::-1],
        **{name: plane(getattr(grid, name)) for name in ("x", "y", "area", "coriolis", "deformation_radius")},
        dx=plane(grid.dy),
        dy=plane(grid.dx),
        faces=faces
        and FaceMetrics(*map(plane, (faces.dy_v, faces.dx_v, faces.dy_u, faces.dx_u, faces.area_corner))),
    )
    fields = {name: field(name) for name in flow.fields} | {"u": field("v"), "v": field("u", -1)}
    if "thickness_u" in fields:
        fields |= {"thickness_u": fields["thickness_v"], "thickness_v": fields["thickness_u"]}
    return replace(flow, grid=turned, fields=fields, mask=_TurnedMask(flow.mask, grid.shape))
