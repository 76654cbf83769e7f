"""The fine grid and the fine flow, as every scheme is given them: float64, with walls at zero and land at NaN."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from coarsegrain.grid.flow import FASTEST, VANISHED, Array, Stagger
from coarsegrain.jit import helper, kernel
from coarsegrain.physics.operators.centred import PAD, CentredGrid
from coarsegrain.physics.operators.metrics import CORNER, U, V, X, Y, beside, land_around, mean, outward
from coarsegrain.physics.operators.staggered import StaggeredGrid

ON_FACES = ("u", "v", "thickness_u", "thickness_v")


@dataclass(frozen=True, eq=False)
class FineWindow:
    """A window of one level of the fine grid."""

    grid: CentredGrid
    wet: Array
    stagger: Stagger
    face_metrics: Mapping[str, Array] = field(default_factory=dict)  # those of the model's own C-grid
    open_cells: Array | None = None  # masked cells that water moves through, if there are any
    find_land: Callable[[Array], Array] = land_around  # from `sea`; it may read the faces on the edges
    is_isopycnal: bool = False  # True for a layer that moves with the water

    @cached_property
    def sea(self) -> Array:
        """The cells that are not land. Those of them that are not wet have no values."""
        return self.wet if self.open_cells is None else self.wet | self.open_cells

    @cached_property
    def land(self) -> Array:
        """True on land, with a ring of one cell that is True beyond a wall."""
        return self.find_land(self.sea)

    @cached_property
    def planes(self) -> Array:
        """Room for u, v and ζ, used again for each snapshot. The gaps keep them on different lines of the cache."""
        return np.empty((3, self.wet.size + 4 * PAD))[:, : self.wet.size].reshape(3, *self.wet.shape)


class Snapshot:
    """The fine fields at one time, shared by all schemes. It lasts until the next is made on the same window.

    `fields` have the shapes that a Flow gives them. `u`, `v` and `scalars` lie at cell centres.
    """

    def __init__(self, fine: FineWindow, fields: Mapping[str, Array]) -> None:
        u, v = fields["u"], fields["v"]
        if fine.open_cells is not None:
            # The rim of the water keeps its velocities, and all that lies beyond is unknown.
            u, v = (np.where(beside(fine.wet, a), a, np.nan) for a in (u, v))
        if "thickness" in fields and (vanished := fields["thickness"] < VANISHED).any():
            # A vanished layer is water, but its velocity may be missing or a fill value.
            u, v = (np.where(beside(vanished, a) & ~(np.abs(a) < FASTEST), 0, a) for a in (u, v))
        self.fine, self.as_read = fine, {**fields, "u": u, "v": v}
        self.u, self.v = to_centres(u, v, fine.sea, fine.stagger, fine.planes[:2])
        self.scalars = {name: on_water(a, fine.wet) for name, a in fields.items() if name not in ON_FACES}

    @property
    def zeta(self) -> Array:
        return self.fine.grid.vorticity(self.u, self.v)

    def on_faces(self, grid: StaggeredGrid) -> dict[str, Array]:
        """u and v on the faces of the fine C-grid."""
        u, v = self.as_read["u"], self.as_read["v"]
        with np.errstate(invalid="ignore"):
            if self.fine.stagger == "A":
                u, v = mean(outward(u, X), X), mean(outward(v, Y), Y)
            elif self.fine.stagger == "B":
                u, v = (np.where(grid.wet[CORNER], _double(corners), 0) for corners in (u, v))
                u, v = mean(u, Y), mean(v, X)
        faces = {}
        for name, at, a in (("u", U, u), ("v", V, v)):
            faces[name] = np.where(grid.velocity_mask[at], 0.0, grid.dry) if grid.dry else np.zeros(a.shape)
            np.copyto(faces[name], a, where=grid.wet[at])
            np.copyto(faces[name], np.nan, where=np.isinf(faces[name]))
        return faces

    def potential_vorticity(self, grid: CentredGrid, zeta: Array, viscosity: float) -> dict[str, Array]:
        """q, and the forcing and dissipation that change it. Without the input's own, they are ζ + f and ν∇²ζ."""
        scalars = self.scalars
        q = scalars["q"] if "q" in scalars else zeta + grid.coriolis
        loss = scalars["q_dissipation"] if "q_dissipation" in scalars else viscosity * grid.laplacian(zeta)
        return {"q": q, "q_tendency": loss + scalars.get("q_forcing", 0.0)}


def to_centres(u: Array, v: Array, wet: Array, stagger: Stagger, out: Array | None = None) -> Array:
    """u and v at cell centres as (2, ny, nx), from the shapes that a Flow gives them."""
    out = np.empty((2, *wet.shape)) if out is None else out
    if stagger == "A":
        out[0], out[1] = on_water(u, wet), on_water(v, wet)
    elif stagger == "B":
        is_coast = beside(~wet, u)
        with np.errstate(invalid="ignore"):
            out[0], out[1] = (
                on_water(mean(mean(np.where(is_coast, 0, _double(a)), X), Y), wet) for a in (u, v)
            )
    else:
        water = np.ones((wet.shape[0] + 2, wet.shape[1] + 2), np.uint8)  # a face on the edge keeps its value
        water[1:-1, 1:-1] = wet
        _between_faces(_read_only(u), _read_only(v), water, out[0], out[1])
    return out


def on_water(values: Array, wet: Array) -> Array:
    """A field at cell centres as float64, NaN on land and where it is not finite."""
    return np.where(wet & np.isfinite(values), _double(values), np.nan)


def _double(values: Array) -> Array:
    return np.asarray(values, np.float64)


def _read_only(values: Array) -> Array:
    """Contiguous and read-only, so that one compiled loop serves all inputs of a type."""
    values = np.ascontiguousarray(values).view()
    values.flags.writeable = False
    return values


@kernel
def _between_faces(u: Array, v: Array, water: Array, centre_u: Array, centre_v: Array) -> None:
    for j in range(len(centre_u)):
        here = water[j + 1]
        _mean_of_faces(u[j], u[j, 1:], here, here[1:], here[2:], centre_u[j])
        _mean_of_faces(v[j], v[j + 1], water[j, 1:], here[1:], water[j + 2, 1:], centre_v[j])


@helper
def _mean_of_faces(one: Array, other: Array, before: Array, here: Array, after: Array, out: Array) -> None:
    for i in range(len(out)):
        first, second = np.float64(one[i]), np.float64(other[i])
        both, is_open = first + second, after[i] != 0
        mean = 0.5 * ((both if is_open else first) if before[i] else (second if is_open else 0.0))
        out[i] = mean if (here[i] != 0) & (abs(mean) < np.inf) else np.nan
