"""What a closure is given: the coarse flow of one snapshot, and its velocity gradients."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import Thickness, X, Y, mean, outward

FORCING = ("F_u", "F_v", "F_zeta", "b", "c")
SCALARS = ("temperature", "salinity", "buoyancy", "tracer", "thickness", "depth")
# The arrays that a closure may read.
FIELDS = (
    *("zeta", "shear", "stretch", "divergence", "deformation", "u", "v"),
    *("coriolis", "spacing", "filter_width", *SCALARS),
)


class Scale(NamedTuple):
    factor: int = 1
    filter_cells: float = 1.0  # the filter's width, in cells of the grid on which derivatives are taken
    box_cells: int = 1  # a coarse cell's width, in the same cells


Velocity = Callable[[], tuple[Array, Array]]
"""u and v, made only for a closure that reads them."""


def _scalar(name: str) -> Any:
    """A property of `Gradients` that gives a coarse scalar as a read-only array."""
    return property(lambda g: np.broadcast_to(g._scalars[name], g.zeta.shape))


@dataclass(frozen=True, eq=False)
class Gradients:
    """The coarse flow in one snapshot: (y, x) arrays at one set of points.

    They are NaN near land, or zero on land under a scheme that works on a C-grid up to the coast.
    """

    zeta: Array  # ζ = v_x − u_y
    shear: Array  # D = u_y + v_x
    stretch: Array  # D̃ = u_x − v_y
    divergence: Array  # σ = u_x + v_y
    _operators: CentredGrid
    _velocity: Velocity | None = None
    _scale: Scale = Scale()  # noqa: RUF009
    _scalars: Mapping[str, Array] = field(default_factory=dict)  # at cell centres only

    temperature, salinity, buoyancy, tracer, thickness, depth = map(_scalar, SCALARS)

    def __post_init__(self) -> None:
        # Every closure of a run is given the same arrays.
        for values in (self.zeta, self.shear, self.stretch, self.divergence):
            values.flags.writeable = False

    @cached_property
    def deformation(self) -> Array:
        """δ = √(D² + D̃²)."""
        total = np.sqrt(self.shear**2 + self.stretch**2)
        total.flags.writeable = False
        return total

    @property
    def spacing(self) -> Array:
        """Δ, the root of the area of a cell of the grid on which derivatives are taken."""
        return self._operators.spacing

    @property
    def u(self) -> Array:
        return self._u_and_v[0]

    @property
    def v(self) -> Array:
        return self._u_and_v[1]

    @property
    def coriolis(self) -> Array:
        return np.broadcast_to(self._operators.coriolis, self.zeta.shape)

    @property
    def factor(self) -> int:
        return self._scale.factor

    @property
    def filter_width(self) -> Array:
        """In metres."""
        return self._scale.filter_cells * self.spacing

    def ddx(self, a: Array) -> Array:
        return self._operators.ddx(a)

    def ddy(self, a: Array) -> Array:
        return self._operators.ddy(a)

    def laplacian(self, a: Array) -> Array:
        return self._operators.laplacian(a)

    def with_tracer(self, tracer: Array) -> "Gradients":
        """The same flow, with the tracer whose flux is to be predicted as `tracer`."""
        return replace(self, _scalars={**self._scalars, "tracer": tracer})

    def evaluate(self, function: Callable[["Gradients"], Any]) -> Any:
        """The result of a function of this flow, which is computed only once."""
        results = vars(self).setdefault("_results", {})
        if function not in results:
            results[function] = function(self)
        return results[function]

    @cached_property
    def _u_and_v(self) -> list[Array]:
        if self._velocity is None:
            raise ValueError("these gradients come without their velocity")
        return [np.broadcast_to(plane, self.zeta.shape) for plane in self._velocity()]  # so read-only


class Placing(Enum):
    """Where a closure is evaluated on a staggered grid. Where all lies at cell centres, there is no choice."""

    STAGGERED = "staggered"  # each part where it lives: a and b at centres, c at corners
    CENTRES = "centres"  # once, at cell centres; c is then averaged to the corners


Stress = tuple[Array | float, Array, Array]
"""(a, b, c) of T = [[a + b, c], [c, a − b]]; the forcing of momentum is +∇·T."""

StressFunction = Callable[[Gradients], Stress]


class CoarseFlow:
    """One snapshot at one factor, on a CentredGrid or a StaggeredGrid.

    `with_halo` holds u and v, and in a diagnosis zeta, the targets and what the options ask for. A Stress has the
    halo too. `trim_halo` cuts a plane to the kept cells. `placing` is STAGGERED if closures may be staggered.
    """

    def __init__(
        self,
        grid: Any,
        with_halo: dict[str, Array],
        scale: Scale,
        trim_halo: Callable[..., Array] = np.asarray,
        placing: Placing = Placing.CENTRES,
    ) -> None:
        self.grid, self.with_halo, self.scale, self.trim_halo = grid, with_halo, scale, trim_halo
        self.centres: CentredGrid = grid.centres
        self.placing = placing
        self.thickness: Thickness | None = None  # under thickness weighting

    @cached_property
    def fields(self) -> dict[str, Array]:
        """The fields without their halo."""
        return {name: self.trim_halo(values) for name, values in self.with_halo.items()}

    @cached_property
    def cell_area(self) -> Array:
        """ΔX², the area of a coarse cell, at cell centres with the halo."""
        return self.centres.area * self.scale.box_cells**2

    @cached_property
    def corner_gradients(self) -> tuple[Array, Array]:
        """ζ and D, at the points where they are formed."""
        if self.grid is self.centres:
            return self.gradients.zeta, self.gradients.shear
        u, v = self.with_halo["u"], self.with_halo["v"]
        return self.grid.vorticity(u, v), self.grid.shear(u, v)

    @cached_property
    def gradients(self) -> Gradients:
        """The gradients at cell centres."""
        grid, u, v = self.grid, self.with_halo["u"], self.with_halo["v"]
        if grid is self.centres:
            zeta, shear, stretch, divergence = grid.velocity_gradients(u, v)
            return Gradients(
                zeta, shear, stretch, divergence, grid, lambda: (u, v), self.scale, self.with_halo
            )
        zeta, shear = map(grid.to_centres, self.corner_gradients)
        planes = zeta, shear, grid.stretch(u, v), grid.divergence(u, v)
        return Gradients(*planes, self.centres, lambda: (mean(u, X), mean(v, Y)), self.scale, self.with_halo)

    def stress(self, function: StressFunction, placing: Placing, per_area: bool = False) -> Stress:
        """Evaluate a closure. With `per_area`, c is weighted by area on its way to the corners."""
        grid = self.grid
        if Placing.CENTRES in (placing, self.placing):
            a, b, c = function(self.gradients)
            c = grid.over_area(grid.to_corners(grid.times_area(c))) if per_area else grid.to_corners(c)
            return a, b, c
        # c is formed at corners, and a and b at centres. But their part that depends on ζ and D alone is formed at
        # corners and then averaged. So SW−WS has b = ½[ζD], and a viscosity has b = D̃ with no smoothing.
        centres, corners, centres_part, corners_part = map(function, self._views)

        def component(at: int) -> Array:
            part = corners_part[at]
            averaged = part if np.ndim(part) == 0 else grid.to_centres(grid.masked(part))
            return np.subtract(centres[at], centres_part[at]) + averaged

        return component(0), component(1), grid.masked(corners[2])

    def eddy_stress(self) -> Stress:
        """Minus the Reynolds stress, which is what a perfect closure would give."""
        return -self.with_halo["K"], -self.with_halo["M"], -self.grid.to_corners(self.with_halo["N"])

    def forcing(self, stress: Stress, per_area: bool = False) -> dict[str, Array]:
        """FORCING in the kept cells, with b and c at cell centres."""
        weights = (self.thickness,) if self.thickness else ()
        planes = (*self.grid.forcing(*stress, per_area, *weights), stress[1], self.grid.to_centres(stress[2]))
        return dict(zip(FORCING, map(self.trim_halo, planes), strict=True))

    def work(self, stress: Stress) -> Array:
        """The energy handed to the resolved flow, −(aσ + bD̃ + cD), in the kept cells."""
        (a, b, c), g = stress, self.gradients
        parts = a * g.divergence, b * g.stretch, self.grid.to_centres(c * self.corner_gradients[1])
        total = -sum(parts)
        # What is only round-off becomes zero, or its sign would pass for a signal.
        return self.trim_halo(np.where(np.abs(total) <= 1e-13 * sum(map(np.abs, parts)), 0.0, total))

    def flux_divergence(self, along_x: Array, along_y: Array, role: str = "") -> Array:
        """The divergence of a tracer's flux at cell centres, with the halo. Nothing passes through the coast.

        Under thickness weighting it is ∇·(h flux)/h, except for the flux of the thickness itself.
        """
        if (h := self.thickness) and role != "thickness":
            return self.flux_divergence(h.centre * along_x, h.centre * along_y, "thickness") * h.per_centre
        return self.grid.divergence(*self.grid.to_faces(along_x, along_y))  # type: ignore[no-any-return]

    @cached_property
    def _views(self) -> list[Gradients]:
        """The gradients at centres and at corners; then both again with D̃ = σ = 0."""
        grid, centres, u, v = self.grid, self.gradients, self.with_halo["u"], self.with_halo["v"]

        def velocity() -> tuple[Array, Array]:
            return grid.masked(mean(outward(u, Y), Y)), grid.masked(mean(outward(v, X), X))

        zeta, shear = (plane.view() for plane in self.corner_gradients)
        others = grid.to_corners(centres.stretch), grid.to_corners(centres.divergence)
        views = [centres, Gradients(zeta, shear, *others, grid.corners, velocity, self.scale)]
        return views + [replace(g, stretch=0 * g.zeta, divergence=0 * g.zeta) for g in views]
