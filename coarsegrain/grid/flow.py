"""The Flow: all that later layers know about a model's output. Everything here is in SI units and lazy.

Rows run along the grid's y axis and columns along its x axis, which form a right-handed pair. With
(ny, nx) cells, velocities lie along those axes and have these shapes, whatever the files hold:

    stagger   u                v
    A         (ny, nx)         (ny, nx)         cell centres
    B         (ny + 1, nx + 1) (ny + 1, nx + 1) corners; [j, i] is the south-west corner of cell [j, i]
    C         (ny, nx + 1)     (ny + 1, nx)     faces; [j, i] is the west (south) face of cell [j, i]

A face that the files lack is NaN, or its twin on a periodic axis, or zero if it is known to be a wall.
Values on land and on the coast may be anything: the physics applies the mask.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from coarsegrain.grid.topology import Topology

Array = NDArray[Any]
Stagger = Literal["A", "B", "C"]
QKind = Literal["total", "anomaly", "unknown"]
FASTEST = 10.0  # m/s; even tidal races are slower
DEEPEST = 12_000.0  # metres; no trench is so deep
VANISHED = 0.005  # metres; a thinner layer holds no water, though MOM6 keeps up to a millimetre in it


def overhang(stagger: Stagger, name: str) -> tuple[int, int]:
    """How many more rows and columns than the grid a variable has. Only "u" and "v" have any."""
    return {"Bu": (1, 1), "Bv": (1, 1), "Cu": (0, 1), "Cv": (1, 0)}.get(stagger + name, (0, 0))


class Plane(Protocol):
    """A horizontal array, perhaps still on disk. A NumPy array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, window: tuple[slice, slice], /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Repeated:
    """A plane that repeats along one axis or both, and stays small when sent to a worker."""

    values: Array  # (1, 1), (ny, 1) or (1, nx)
    shape: tuple[int, int]

    def __getitem__(self, window: tuple[slice, slice], /) -> Array:
        return np.broadcast_to(self.values, self.shape)[window]


class Field(Protocol):
    """A variable on (time, level, y, x). It pickles small, and threads may read it at once."""

    @property
    def time_chunks(self) -> Array:
        """For each of the flow's snapshots, a number shared by those that are decompressed together."""

    @property
    def chunk_shape(self) -> tuple[int, int, int]:
        """The levels, rows and columns that are decompressed together; ones if any part reads cheaply."""

    @property
    def itemsize(self) -> int:
        """Bytes in each value that `read` returns."""

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        """Native float32 or float64 values, (time, level, y, x), NaN where missing. Callers never write to it.

        `times` index `Flow.times`, `levels` index `Flow.levels`, and the slices lie within the shape.
        A failure is an InputError that names the file and the time.
        """


class Mask(Protocol):
    def read(self, level: int, rows: slice, columns: slice) -> Array:
        """True in the cells that hold water, (y, x)."""


@dataclass(frozen=True, eq=False)
class FaceMetrics:
    """A C-grid model's own lengths and corner areas. Where a model gives none, they are interpolated."""

    dx_u: Plane  # (ny, nx + 1) between the two centres beside a u face
    dy_u: Plane  # (ny, nx + 1) length of a u face
    dx_v: Plane  # (ny + 1, nx) length of a v face
    dy_v: Plane  # (ny + 1, nx) between the two centres beside a v face
    area_corner: Plane  # (ny + 1, nx + 1)


@dataclass(frozen=True, eq=False)
class Grid:
    """The horizontal grid. Planes are (ny, nx), at cell centres, and may be NaN on land only."""

    shape: tuple[int, int]
    x: Plane  # metres, or degrees east if `spherical`
    y: Plane  # metres, or degrees north if `spherical`
    dx: Plane  # the cell's width along the grid's x axis, h₁
    dy: Plane  # h₂
    area: Plane
    spherical: bool = False
    periodic: tuple[bool, bool] = (False, False)  # (y, x), in the order of `shape`
    origin: tuple[int, int] = (0, 0)  # first row and column with water on any level; 0 where periodic
    coriolis: Plane | None = None
    faces: FaceMetrics | None = None
    deformation_radius: Plane | None = None
    seams: Topology | None = None  # a tripolar fold, or several faces, which are then stacked along y

    @property
    def topology(self) -> Topology:
        return self.seams or Topology(self.shape, self.periodic)


@dataclass(frozen=True, eq=False)
class Times:
    """The chosen snapshots, in order."""

    values: Array  # numbers, to be stored with `attrs`
    attrs: Mapping[str, str]  # CF units and calendar, as far as they are known
    labels: tuple[str, ...]  # for messages and captions: "2012-01-02 12:00", "day 204", "snapshot 3"
    seconds: Array | None = None  # since any fixed moment; None if the units are unknown
    months: Array | None = None  # 1–12; None without a calendar

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Levels:
    """All of the input's levels, in the input's order, and the chosen ones."""

    count: int
    chosen: tuple[int, ...]
    top: int = 0
    kind: Literal["depth", "layer", "terrain", "unknown"] = "unknown"
    depth: Array | None = None  # (count,) metres, positive down, at level centres
    thickness: Array | None = None  # (count,) metres, at rest
    is_steady: bool = False  # True if the thickness of each cell is known not to change with time
    is_hybrid: bool = False  # True if some layers may be fixed levels, and others isopycnal
    isopycnal: tuple[int, ...] = ()  # the chosen levels that move with the water; see `with_thickness`

    @property
    def top_down(self) -> list[int]:
        """The levels in order from the top."""
        if self.depth is not None:
            return np.argsort(self.depth, kind="stable").tolist()
        return list(range(self.count))[:: 1 if self.top == 0 else -1]

    @property
    def spacing(self) -> Array | None:
        """The thickness at rest, or else the distance between the midpoints to each level's neighbours."""
        if self.thickness is not None or self.depth is None or self.count < 2:
            return self.thickness
        return np.gradient(self.depth[self.top_down])[np.argsort(self.top_down)]


@dataclass(frozen=True, eq=False, repr=False)
class Flow:
    """A model's velocities with their grid. Make one with `coarsegrain.open`; its attributes are private.

    `fields` has "u" and "v", and at cell centres whichever of these the input holds: "pressure" (over
    density), "q", "q_forcing", "q_dissipation", "temperature", "salinity", "density", "buoyancy",
    "tracer", "w" (upward, at the level's own depth) and "streamfunction". It may have "thickness" (NaN on
    land, zero where a layer has vanished), and on a C-grid "thickness_u" and "thickness_v" with it.
    If the files have w on each level's own interfaces, "w_top" and "w_bottom" hold it there.
    `io.screening` prepares the scalars and the thickness for a run that reads them.

    `constants` has what the input states of: "f0", "beta", "gravity", "reference_density",
    "thermal_expansion", "haline_contraction" (a linear equation of state), "equation_of_state" (its
    name), "time_step" and "reduced_gravity" (a list, one for each interface between layers). Under
    "temperature", "salinity" and "density" it has "in-situ", "conservative" or "absolute" if they are so.
    """

    name: str  # for titles; holds no credentials and no directories
    model: str
    stagger: Stagger
    grid: Grid
    times: Times
    levels: Levels
    fields: Mapping[str, Field]
    mask: Mask
    fingerprint: str  # changes when the data, or the way it is read, does
    viscosity: float | None = None
    constants: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)  # inputs and overrides as JSON, no credentials
    variables: Mapping[str, str] = field(default_factory=dict)  # the input's name for each role
    assumptions: tuple[str, ...] = ()  # sentences for the user: what was taken without being stated
    warnings: tuple[str, ...] = ()  # sentences for the user: what may make the result mislead
    q_kind: QKind = "unknown"  # "total" if the field q holds f − f0, and "anomaly" if it lacks it
    unread: Mapping[str, Exception] = field(default_factory=dict)  # why a variable in the files is no field
    # The levels, among those not chosen, that each field lacks.
    absent_levels: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    mask_cuts_flow: bool = False  # True if water may move through masked cells, as outside a basin's mask
    open_rims: tuple[tuple[int, int], ...] = ()  # the axis and end of each masked outer row that is no wall
    opening: Any = None  # how `io.sources` opened it, so that it can do so again; never sent to workers

    def overhang(self, name: str) -> tuple[int, int]:
        """How many more rows and columns than the grid a field has."""
        return overhang(self.stagger, name.removeprefix("thickness_"))

    @property
    def thickness_fields(self) -> tuple[str, ...]:
        """Those of "thickness", "thickness_u" and "thickness_v" that the flow has."""
        return tuple(name for name in self.fields if name.startswith("thickness"))

    def noted(self, assumptions: Iterable[str] = (), warnings: Iterable[str] = ()) -> "Flow":
        """The flow with further assumptions and warnings."""
        return replace(
            self, assumptions=(*self.assumptions, *assumptions), warnings=(*self.warnings, *warnings)
        )

    def with_fields(self, **fields: Field) -> "Flow":
        return replace(self, fields={**self.fields, **fields})

    def why_absent(self, role: str) -> str | None:
        """A clause and a remedy for a variable that is in the files but is not read. None for any other."""
        return f"the {role} is not read: {self.unread[role]}" if role in self.unread else None

    def __repr__(self) -> str:
        faces = self.grid.topology.faces
        (ny, nx), count = faces[0].shape, f"{len(faces)} faces of " * (len(faces) > 1)
        return (
            f"<Flow {self.name!r}: {self.model}, {self.stagger}-grid of {count}{nx} × {ny} cells, "
            f"{len(self.levels.chosen)} of {self.levels.count} levels, {len(self.times)} snapshots>"
        )
