"""Operators on a C-grid, with metric terms. Every derivative is a pair of weighted differences, from one loop."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from coarsegrain.grid.flow import Array
from coarsegrain.grid.topology import Position
from coarsegrain.jit import helper, inlined, kernel
from coarsegrain.physics.operators.centred import CentredGrid, conforming, plain
from coarsegrain.physics.operators.metrics import (
    CENTRE,
    CORNER,
    Metrics,
    Thickness,
    U,
    V,
    X,
    Y,
    at_centres,
    difference,
    masks_of,
    mean,
    outward,
    position_of,
)

Pair = tuple[Array, Array]
Differences = Callable[..., Array]


class StaggeredGrid:
    """The coast rule is `dry`, the value that every operator gives at a dry point.

    NaN spreads to all that touches land. With zero the operators reach the coast, as a model's do. A wet point whose
    stencil leaves the grid is NaN. `whole` marks the cells that are all water, if their faces are to carry flow.
    """

    has_trace_inside = False

    def __init__(self, metrics: Metrics, dry: float = np.nan, whole: Array | None = None) -> None:
        self.metrics = m = metrics.filled() if dry == 0 else metrics
        self.dry, self.wet, self.shape, self.whole = dry, m.wet, m.centres.shape, whole
        self._beside_whole = m.wet if whole is None else masks_of(np.pad(whole, 1), np.logical_or)
        self.centres = self._points(CENTRE, m.dx, m.dy, m.area, m.coriolis)

    @cached_property
    def corners(self) -> CentredGrid:
        m = self.metrics
        coriolis = at_centres(np.pad(self.centres.coriolis + np.zeros(self.shape), 1, mode="edge"))
        return self._points(CORNER, m.dx_corner, m.dy_corner, m.area_corner, coriolis)

    @cached_property
    def velocity_mask(self) -> dict[Position, Array]:
        """The faces with a velocity. One beside a cell that is all water has one even if the other cell is land."""
        return {at: self.wet[at] | self._beside_whole[at] for at in (U, V)}

    @cached_property
    def viscous_mask(self) -> dict[Position, Array]:
        """The faces with friction. A dry one has it if its whole stencil lies beside cells that are all water."""
        wide = {at: np.pad(self._beside_whole[at], 1) for at in (U, V)}
        inner = {at: a[:-2, 1:-1] & a[2:, 1:-1] & a[1:-1, :-2] & a[1:-1, 2:] for at, a in wide.items()}
        return {at: self.wet[at] | (self._beside_whole[at] & inner[at]) for at in (U, V)}

    def masked(self, a: Array) -> Array:
        return np.where(self.wet[position_of(a, self.shape)], a, self.dry)

    def to_centres(self, corners: Array) -> Array:
        return self._four_point_mean(corners, CORNER, CENTRE)

    def to_corners(self, centres: Array) -> Array:
        return self._four_point_mean(centres, CENTRE, CORNER)

    def to_faces(self, along_x: Array, along_y: Array) -> Pair:
        """Move a vector from centres to the u and v faces."""
        return self.masked(mean(outward(along_x, X), X)), self.masked(mean(outward(along_y, Y), Y))

    def times_area(self, a: Array) -> Array:
        """For values at centres or corners. On a uniform grid the area would cancel, and is left out."""
        return a if self.metrics.is_uniform else a * self._area_of(a)

    def over_area(self, a: Array) -> Array:
        return a if self.metrics.is_uniform else a / self._area_of(a)

    @cached_property
    def vorticity(self) -> Differences:
        """Circulation over area, at corners, from u and v. The next three operators take u and v too."""
        m = self.metrics
        return self._differences(CORNER, 1 / m.area_corner, m.dy_v, -1 / m.area_corner, m.dx_u)

    @cached_property
    def shear(self) -> Differences:
        """D = u_y + v_x, at corners. With −u it gives MOM6's usual ζ, which is not a circulation."""
        m, aspect = self.metrics, self.metrics.dx_corner / self.metrics.dy_corner
        return self._differences(CORNER, 1 / aspect, 1 / m.dy_v, aspect, 1 / m.dx_u)

    @cached_property
    def stretch(self) -> Differences:
        """D̃ = u_x − v_y, at centres."""
        m = self.metrics
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._differences(CENTRE, m.dy / m.dx, 1 / m.dy_u, -m.dx / m.dy, 1 / m.dx_v)

    @cached_property
    def divergence(self) -> Differences:
        m = self.metrics
        with np.errstate(divide="ignore"):
            return self._differences(CENTRE, 1 / m.area, m.dy_u, 1 / m.area, m.dx_v)

    def gradient(self, a: Array) -> Pair:
        """From centres to the u and v faces."""
        along_x, along_y = difference(outward(a, X), X), difference(outward(a, Y), Y)
        return self.masked(along_x / self.metrics.dx_u), self.masked(along_y / self.metrics.dy_v)

    def centred_gradient(self, a: Array) -> Pair:
        along_x, along_y = self.gradient(a)
        return mean(along_x, X), mean(along_y, Y)

    def stress_divergence(self, a: Array | float, b: Array, c: Array) -> Pair:
        """∇·T on the faces, for T = [[a + b, c], [c, a − b]] with a and b at centres and c at corners."""
        along_x, along_y = self._stress_divergence
        if self.has_trace_inside or self.metrics.is_uniform or np.ndim(a) == 0:
            trace = a if np.ndim(a) else 0.0
            return along_x(trace + b, c), along_y(c, trace - b)
        a_x, a_y = self.gradient(np.asarray(a))
        return a_x + along_x(b, c), a_y + along_y(c, -b)

    def forcing(
        self, a: Array | float, b: Array, c: Array, per_area: bool = False, thickness: Thickness | None = None
    ) -> tuple[Array, ...]:
        """F_u and F_v on the faces, and their curl F_ζ at corners. With a thickness h they come from ∇·(hT)/h.

        With `per_area` each is formed from the area times T, and divided by the area of the cell that holds it.
        """
        if per_area and not self.metrics.is_uniform:
            stress = a * self.metrics.area, self.times_area(b), self.times_area(c)
            f_u, f_v, curl = self.forcing(*stress, thickness=thickness)
            area = np.pad(self.metrics.area, (0, 1), mode="edge")
            return f_u / area[:-1], f_v / area[:, :-1], curl / area
        if h := thickness:
            f_u, f_v = self.stress_divergence(a * h.centre, b * h.centre, c * h.corner)
            f_u, f_v = f_u * h.per_u, f_v * h.per_v
        else:
            f_u, f_v = self.stress_divergence(a, b, c)
        return f_u, f_v, self.vorticity(f_u, f_v)

    @cached_property
    def as_in_mom6(self) -> "StaggeredGrid":
        """This grid with MOM6's widths at corners, and the trace inside the metric-weighted divergence."""
        if self.metrics.is_uniform:
            return self
        grid = StaggeredGrid(self.metrics.as_in_mom6(), self.dry, self.whole)
        grid.has_trace_inside = True
        return grid

    def face_laplacian(self, a: Array) -> Array:
        at = position_of(a, self.shape)
        return np.where(self.viscous_mask[at], self._faces[at].laplacian(a), self.dry)

    def vector_invariant_advection(self, u: Array, v: Array) -> Pair:
        """δx E − [ζ [v]ₓ]ᵧ and δy E + [ζ [u]ᵧ]ₓ, as in MOM6's energy-conserving Coriolis scheme.

        u and v enter the vorticity terms as transports. E is half the sum of the area-weighted means of u² and v²
        over a cell's wet faces. The result is zero on dry faces and on the edge, and lasts until the next call.
        """
        constants, zeta, energy, along_x, along_y = self._advection
        u, v = conforming(u, along_x.shape), conforming(v, along_y.shape)
        _vector_invariant(u, v, self.vorticity(u, v, zeta), constants, energy, along_x, along_y)
        return along_x, along_y

    @cached_property
    def _stress_divergence(self) -> tuple[Differences, Differences]:
        m = self.metrics
        return (
            self._differences(U, 1 / (m.area_u * m.dy_u), m.dy**2, 1 / (m.area_u * m.dx_u), m.dx_corner**2),
            self._differences(V, 1 / (m.area_v * m.dy_v), m.dy_corner**2, 1 / (m.area_v * m.dx_v), m.dx**2),
        )

    @cached_property
    def _advection(self) -> tuple[Any, ...]:
        """The loop's metrics, and its work space."""
        m, wet = self.metrics, self.wet
        wet_areas = 4 * mean(m.area_u * wet[U], X), 4 * mean(m.area_v * wet[V], Y)
        per_wet_area = tuple(np.divide(1, a, out=np.zeros(a.shape), where=a > 0) for a in wet_areas)
        lengths = self._for_loops(m.area_u, m.area_v, m.dy_u, m.dx_v)
        constants = lengths, per_wet_area, plain(wet[U] / m.dx_u), plain(wet[V] / m.dy_v)
        return constants, *(np.zeros(wet[at].shape) for at in (CORNER, CENTRE, U, V))

    @cached_property
    def _faces(self) -> dict[Position, CentredGrid]:
        m = self.metrics
        return {U: self._points(U, m.dx_u, m.dy_u, m.area_u), V: self._points(V, m.dx_v, m.dy_v, m.area_v)}

    def _differences(self, at: Position, *factors: Array) -> Differences:
        """The operator (a, b) → p·δx(q·a) + r·δy(s·b) onto a position, for `factors` p, q, r and s.

        At corners δx acts on the second argument, which is v.
        """
        constants, wet, dry = self._for_loops(*factors), self.wet[at], self.dry
        shape_a, shape_b = factors[1].shape, factors[3].shape

        def operator(a: Array, b: Array, out: Array | None = None) -> Array:
            a, b = (b, a) if at is CORNER else (a, b)
            out = np.empty(wet.shape) if out is None else out
            _differences(conforming(a, shape_a), conforming(b, shape_b), constants, wet, dry, out)
            return out

        return operator

    def _for_loops(self, *planes: Array) -> tuple[Any, ...]:
        return tuple(float(plane[0, 0]) if self.metrics.is_uniform else plain(plane) for plane in planes)

    def _four_point_mean(self, a: Array, given: Position, wanted: Position) -> Array:
        out = np.empty(self.wet[wanted].shape)
        _four_point_mean(conforming(a, self.wet[given].shape), self.wet[wanted], self.dry, out)
        return out

    def _area_of(self, a: Array) -> Array:
        return self.metrics.area if a.shape == self.shape else self.metrics.area_corner

    def _points(
        self, at: Position, dx: Array, dy: Array, area: Array, coriolis: Array | None = None
    ) -> CentredGrid:
        if self.dry != 0:
            return CentredGrid(dx, dy, area, coriolis)
        wet = masks_of(np.pad(~self.metrics.land, 1, mode="edge"))[at]
        if at in (U, V):
            wet[1:-1, 1:-1] = self.velocity_mask[at]
        return _ZeroOnLand(dx, dy, area, None if coriolis is None else np.nan_to_num(coriolis), wet)


class _ZeroOnLand(CentredGrid):
    """Centred differences that see zeros at dry points, and give zeros there. `wet` has a ring beyond the grid."""

    def __init__(self, dx: Array, dy: Array, area: Array, coriolis: Array | None, wet: Array) -> None:
        super().__init__(dx, dy, area, coriolis)
        self.wet, self.blank = wet[1:-1, 1:-1], np.where(wet, np.nan, 0.0)

    @cached_property
    def _with_ring(self) -> CentredGrid:
        dx, dy, area = (np.pad(plane, 1, mode="edge") for plane in (self.dx, self.dy, self.area))
        return CentredGrid(dx, dy, area)

    def _apply(self, loop: Callable[..., None], out: Array, *planes: Array | float) -> Array:
        padded = [self.blank.copy() for _ in planes]
        for wide, plane in zip(padded, planes, strict=True):
            np.copyto(wide[1:-1, 1:-1], plane, where=self.wet)
        found = self._with_ring._apply(loop, np.empty((len(out), *self.blank.shape)), *padded)
        return np.where(self.wet, found[:, 1:-1, 1:-1], 0.0)


def metric_at(metric: Any, j: int, i: int) -> Any:
    """A metric is a plane, or on a uniform grid a number."""
    return metric if isinstance(metric, float) else metric[j, i]


@overload(metric_at, jit_options={"forceinline": True})
def _compiled_metric_at(metric, j, i):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    is_number = isinstance(metric, types.Float)
    return (lambda metric, j, i: metric) if is_number else (lambda metric, j, i: metric[j, i])


@inlined
def delta_x(weight: Any, a: Array, j: int, i: int) -> float:
    """The difference of weight·a from [j, i] to its east neighbour."""
    return metric_at(weight, j, i + 1) * a[j, i + 1] - metric_at(weight, j, i) * a[j, i]


@inlined
def delta_y(weight: Any, a: Array, j: int, i: int) -> float:
    return metric_at(weight, j + 1, i) * a[j + 1, i] - metric_at(weight, j, i) * a[j, i]


@inlined
def sum_x(weight: Any, a: Array, j: int, i: int) -> float:
    return metric_at(weight, j, i) * a[j, i] + metric_at(weight, j, i + 1) * a[j, i + 1]


@inlined
def sum_y(weight: Any, a: Array, j: int, i: int) -> float:
    return metric_at(weight, j, i) * a[j, i] + metric_at(weight, j + 1, i) * a[j + 1, i]


@inlined
def mean_of_four(a: Array, j: int, i: int) -> float:
    return 0.25 * ((a[j, i] + a[j, i + 1]) + (a[j + 1, i] + a[j + 1, i + 1]))


@kernel
def _differences(a: Array, b: Array, factors: Any, wet: Array, dry: float, out: Array) -> None:
    (p, q, r, s), (ny, nx) = factors, out.shape
    rows, columns = int(len(b) < ny), int(a.shape[1] < nx)  # 1 if the outer points have no value
    for south in range(ny - 2 * rows):
        for west in range(nx - 2 * columns):
            j, i = south + rows, west + columns
            value = metric_at(p, j, i) * delta_x(q, a, j, west) + metric_at(r, j, i) * delta_y(s, b, south, i)
            out[j, i] = value if wet[j, i] else dry
    _blank_border(rows, columns, wet, dry, out)


@kernel
def _four_point_mean(a: Array, wet: Array, dry: float, out: Array) -> None:
    border = int(len(a) < len(out))
    for j in range(len(a) - 1):
        for i in range(a.shape[1] - 1):
            value = mean_of_four(a, j, i)
            out[j + border, i + border] = value if wet[j + border, i + border] else dry
    _blank_border(border, border, wet, dry, out)


@helper
def _blank_border(rows: int, columns: int, wet: Array, dry: float, out: Array) -> None:
    """Fill the outer rows, columns or both. Written as a range, this loop would take far longer to compile."""
    ny, nx = out.shape
    for j in range(ny):
        i, is_outer = 0, rows > 0 and (j == 0 or j == ny - 1)
        while i < nx and (is_outer or columns):
            out[j, i] = np.nan if wet[j, i] else dry
            i = i + 1 if is_outer or i == nx - 1 else nx - 1


@kernel
def _vector_invariant(
    u: Array, v: Array, zeta: Array, metrics: Any, energy: Array, along_x: Array, along_y: Array
) -> None:
    ((area_u, area_v, dy_u, dx_v), (per_u, per_v), per_dx, per_dy), (ny, nx) = metrics, energy.shape
    for j in range(ny):
        for i in range(nx):
            uu, vv = _squares(area_u, area_v, u, v, j, i)
            energy[j, i] = uu * per_u[j, i] + vv * per_v[j, i]
        for i in range(nx - 1):
            flux = zeta[j, i + 1] * sum_x(dx_v, v, j, i) + zeta[j + 1, i + 1] * sum_x(dx_v, v, j + 1, i)
            along_x[j, i + 1] = (delta_x(1.0, energy, j, i) - 0.25 * flux) * per_dx[j, i + 1]
        for i in range(nx if j else 0):
            flux = zeta[j, i] * sum_y(dy_u, u, j - 1, i) + zeta[j, i + 1] * sum_y(dy_u, u, j - 1, i + 1)
            along_y[j, i] = (delta_y(1.0, energy, j - 1, i) + 0.25 * flux) * per_dy[j, i]


@kernel
def products(u: Array, v: Array, thickness: Any, out: Array) -> Array:
    """Minus the K, M and N of [h_u u²]ₓ, [h_v v²]ᵧ and h[u][v], at centres, as (3, y, x). The h may be numbers."""
    h, h_u, h_v = thickness
    for j in range(out.shape[1]):
        k, m, n = out[0, j], out[1, j], out[2, j]
        for i in range(len(k)):
            uu, vv = _squares(h_u, h_v, u, v, j, i)
            k[i], m[i] = -0.25 * (uu + vv), -0.25 * (uu - vv)
        for i in range(len(k)):
            n[i] = -0.25 * metric_at(h, j, i) * sum_x(1.0, u, j, i) * sum_y(1.0, v, j, i)
    return out


@inlined
def _squares(on_u: Any, on_v: Any, u: Array, v: Array, j: int, i: int) -> tuple[float, float]:
    """The weighted sums of u² and of v² over a cell's faces."""
    uu = metric_at(on_u, j, i) * u[j, i] ** 2 + metric_at(on_u, j, i + 1) * u[j, i + 1] ** 2
    return uu, metric_at(on_v, j, i) * v[j, i] ** 2 + metric_at(on_v, j + 1, i) * v[j + 1, i] ** 2
