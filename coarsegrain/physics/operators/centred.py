"""Centred differences with metric terms, for fields that all lie at one set of points.

A derivative is NaN where its stencil leaves the grid, and wherever its own cell is NaN. The loops are composed from
the inlined primitives below. They read a table of metrics, `m[row, METRIC, column]`. That table, and any plane that
is the same in every row, may have a single row, which then stays in the processor's cache.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import helper, inlined, kernel

# The widths and their squares; 1/2h₁, 1/2h₂ and 1/2h₁h₂; the curvatures; and the Laplacian's weights.
H1, H2, H1_SQUARED, H2_SQUARED, HALF_X, HALF_Y, HALF_XY, CURVE_X, CURVE_Y = range(9)
WEST, EAST, SOUTH, NORTH, METRICS = range(9, 14)
PAD = 24  # added to rows that are used together, which at a length of 2ⁿ would share lines of the cache
LAND, OPEN = -1, -2  # in place of a neighbour's index


def plain(values: Array) -> Array:
    """The one array type that the loops are compiled for: contiguous, writeable float64."""
    values = np.ascontiguousarray(values, np.float64)
    return values if values.flags.writeable else values.copy()


def conforming(values: Array | float, shape: tuple[int, ...]) -> Array:
    """A plain array of this shape. The loops check no bounds, and users' closures call the operators."""
    return plain(values if getattr(values, "shape", ()) == shape else np.broadcast_to(values, shape))  # type: ignore[arg-type]


def compact(plane: Array) -> Array:
    """One row of a plane whose rows are all the same, or else the plane."""
    return plain(plane[:1] if (plane == plane[:1]).all() else plane)


def aligned(shape: tuple[int, ...], first: int = 0) -> Array:
    """An empty array whose element `first` starts a line of the cache, so that no vector straddles two lines."""
    values = np.empty(math.prod(shape) + 8)
    return values[(-values.ctypes.data // 8 - first) % 8 :][: len(values) - 8].reshape(shape)


class CentredGrid:
    """Operators on (y, x) planes, for cells of widths `dx` and `dy`.

    With `land`, a mask that has a ring of one cell beyond the grid, the differences run up to the coast.
    """

    # All fields lie at the same points, so the moves between the points of a C-grid change nothing here.
    masked = to_centres = to_corners = times_area = over_area = staticmethod(np.asarray)

    def __init__(
        self, dx: Array, dy: Array, area: Array, coriolis: Array | None = None, land: Array | None = None
    ) -> None:
        self.shape = dx.shape
        self.dx, self.dy, self.area = dx, dy, area
        self.coriolis = np.zeros((1, self.shape[1])) if coriolis is None else compact(coriolis)
        self.shore = None if land is None else Shore(self, land)

    @property
    def centres(self) -> "CentredGrid":
        return self

    @cached_property
    def spacing(self) -> Array:
        return np.broadcast_to(np.sqrt(compact(self.area)), self.shape)

    @cached_property
    def table(self) -> Array:
        """The metrics that the loops read."""
        h1, h2 = np.broadcast_arrays(compact(self.dx), compact(self.dy))
        wide1, wide2 = np.pad(h1, 1, mode="edge"), np.pad(h2, 1, mode="edge")
        west, east, south, north = np.s_[1:-1, :-2], np.s_[1:-1, 2:], np.s_[:-2, 1:-1], np.s_[2:, 1:-1]
        padded = np.zeros((h1.shape[0], METRICS, h1.shape[1] + PAD))
        m = np.moveaxis(padded[..., : h1.shape[1]], 1, 0)
        with np.errstate(divide="ignore", invalid="ignore"):  # some models give land no width
            per_area = 1 / (h1 * h2)
            m[H1], m[H2], m[H1_SQUARED], m[H2_SQUARED] = h1, h2, h1 * h1, h2 * h2
            m[HALF_X], m[HALF_Y], m[HALF_XY] = 0.5 / h1, 0.5 / h2, 0.5 * per_area
            m[CURVE_X] = 0.5 * (wide2[east] - wide2[west]) * per_area
            m[CURVE_Y] = 0.5 * (wide1[north] - wide1[south]) * per_area
            m[WEST], m[EAST] = ((h2 + wide2[side]) / (h1 + wide1[side]) * per_area for side in (west, east))
            m[SOUTH], m[NORTH] = ((h1 + wide1[row]) / (h2 + wide2[row]) * per_area for row in (south, north))
        return padded

    @cached_property
    def curvature(self) -> Array:
        """∂i h₂/h₁h₂ and ∂j h₁/h₁h₂, as (2, y, x). It may have a single row."""
        planes = np.moveaxis(self.table[:, CURVE_X : CURVE_Y + 1, : self.shape[1]], 1, 0)
        if not self.shore:
            return planes
        return self.shore.put(np.broadcast_to(planes, (2, *self.shape)).copy(), self.shore.strip.curvature)

    def laplacian_weights(self) -> Array:
        """The weights of the west, east, south and north neighbours, (y, 4, x). A cell's own is minus their sum."""
        ny, nx = self.shape
        return np.broadcast_to(self.table[:, WEST:, :nx], (ny, 4, nx))

    def gradient(self, a: Array) -> Array:
        """δx a and δy a, as (2, y, x)."""
        return self._apply(_gradient, np.empty((2, *self.shape)), a)

    centred_gradient = gradient

    def ddx(self, a: Array) -> Array:
        return self.gradient(a)[0]

    def ddy(self, a: Array) -> Array:
        return self.gradient(a)[1]

    def laplacian(self, a: Array) -> Array:
        return self._apply(_laplacian, np.empty((1, *self.shape)), a)[0]

    def vorticity(self, u: Array, v: Array, out: Array | None = None) -> Array:
        return self._apply(_curl, np.empty((1, *self.shape)) if out is None else out[None], u, v)[0]

    def divergence(self, u: Array, v: Array) -> Array:
        return self.velocity_gradients(u, v)[3]

    def velocity_gradients(self, u: Array, v: Array) -> Array:
        """ζ, D, D̃ and σ, as (4, y, x)."""
        return self._apply(_velocity_gradients, np.empty((4, *self.shape)), u, v)

    def forcing(self, a: Array | float, b: Array, c: Array, per_area: bool = False) -> Array:
        """F_u and F_v, which are ∇·T for T = [[a + b, c], [c, a − b]] (Eq. 17), and their curl F_ζ.

        `per_area` matters only on a C-grid: here a coefficient always stays outside the divergence.
        """
        trace = self._zeros if isinstance(a, float) and a == 0 else a
        out = self._apply(_forcing, np.empty((3, *self.shape)), trace, b, c)
        if self.shore:  # the curl needs the coast's F_u and F_v
            self.vorticity(out[0], out[1], out[2])
        return out

    def to_faces(self, along_x: Array, along_y: Array) -> tuple[Array, Array]:
        return along_x, along_y

    @cached_property
    def _zeros(self) -> Array:
        return np.zeros(self.shape)

    def _apply(self, loop: Callable[..., None], out: Array, *planes: Array | float) -> Array:
        """Run a loop into `out`, (result, y, x), and apply the coast rule."""
        loop(*[conforming(plane, self.shape) for plane in planes], self.table, out)
        if shore := self.shore:
            beside_land = np.empty((len(out), *shore.strip.shape))
            shore.put(out, shore.strip._apply(loop, beside_land, *map(shore.laid_out, planes)))
        return out


class Shore:
    """The cells beside land. A difference there is one-sided, or zero with land on both sides.

    A one-sided difference is the centred one with the land's value extrapolated, 2·own − opposite. So each such cell
    is laid out in a strip of three rows, with its four neighbours filled in that way, and the usual loops run there.
    The Laplacian has no flux through the coast.
    """

    def __init__(self, grid: CentredGrid, land: Array) -> None:
        ny, nx = self.shape = grid.shape
        sides = (land[1:-1, :-2], land[1:-1, 2:], land[:-2, 1:-1], land[2:, 1:-1])  # west, east, south, north
        self.cells = np.flatnonzero(~land[1:-1, 1:-1] & (sides[0] | sides[1] | sides[2] | sides[3]))
        j, i = np.divmod(self.cells, nx)
        beyond = np.array([i == 0, i == nx - 1, j == 0, j == ny - 1])
        beside = np.where(beyond, OPEN, self.cells + np.array([-1, 1, -nx, nx])[:, None])
        self.neighbours = np.where([side[j, i] for side in sides], LAND, beside)
        with np.errstate(divide="ignore", invalid="ignore"):  # widths are extrapolated so as to stay positive
            dx, dy = (np.exp(self.laid_out(np.log(width))) for width in (grid.dx, grid.dy))
        self.strip = CentredGrid(dx, dy, dx * dy, self.laid_out(grid.coriolis))
        np.copyto(self.strip.table[:, WEST:, 1 : dx.shape[1] : 3], 0, where=self.neighbours == LAND)

    def laid_out(self, a: Array | float) -> Array:
        """A plane on the strip."""
        out = np.zeros((3, 3 * len(self.cells) + 1))  # never empty, which the loops could not bear
        _lay_out(conforming(a, self.shape).reshape(-1), self.cells, self.neighbours, out)
        return out

    def put(self, planes: Array, on_strip: Array) -> Array:
        """Copy results from the strip into their cells of contiguous `planes`."""
        planes.reshape(len(planes), -1)[:, self.cells] = on_strip[:, on_strip.shape[1] // 2, 1::3]
        return planes


@inlined
def row_of(plane: Array, j: int) -> int:
    return j if plane.shape[0] > 1 else 0


@inlined
def delta_x(weight: int, a: Array, m: Array, j: int, i: int) -> float:
    """The difference of a metric times `a`, from the west neighbour to the east one."""
    k = row_of(m, j)
    return m[k, weight, i + 1] * a[j, i + 1] - m[k, weight, i - 1] * a[j, i - 1]


@inlined
def delta_y(weight: int, a: Array, m: Array, j: int, i: int) -> float:
    return m[row_of(m, j + 1), weight, i] * a[j + 1, i] - m[row_of(m, j - 1), weight, i] * a[j - 1, i]


@inlined
def ddx_at(a: Array, m: Array, j: int, i: int) -> float:
    return (a[j, i + 1] - a[j, i - 1]) * m[row_of(m, j), HALF_X, i]


@inlined
def ddy_at(a: Array, m: Array, j: int, i: int) -> float:
    return (a[j + 1, i] - a[j - 1, i]) * m[row_of(m, j), HALF_Y, i]


@inlined
def laplacian_at(a: Array, m: Array, j: int, i: int) -> float:
    here, k = a[j, i], row_of(m, j)
    along_x = m[k, WEST, i] * (a[j, i - 1] - here) + m[k, EAST, i] * (a[j, i + 1] - here)
    return along_x + (m[k, SOUTH, i] * (a[j - 1, i] - here) + m[k, NORTH, i] * (a[j + 1, i] - here))


@helper
def gradient_row(a: Array, m: Array, j: int, along_x: Array, along_y: Array) -> None:
    ny, nx = a.shape
    along_x[0] = along_x[nx - 1] = np.nan
    for i in range(1, nx - 1):
        along_x[i] = ddx_at(a, m, j, i) + 0.0 * a[j, i]
    for i in range(nx):
        along_y[i] = ddy_at(a, m, j, i) + 0.0 * a[j, i] if 0 < j < ny - 1 else np.nan


@kernel
def _gradient(a: Array, m: Array, out: Array) -> None:
    for j in range(len(a)):
        gradient_row(a, m, j, out[0, j], out[1, j])


@kernel
def _laplacian(a: Array, m: Array, out: Array) -> None:
    for j in range(1, len(a) - 1):
        for i in range(1, a.shape[1] - 1):
            out[0, j, i] = laplacian_at(a, m, j, i)
    _blank_ring(out)


@kernel
def _curl(u: Array, v: Array, m: Array, out: Array) -> None:
    for j in range(1, len(u) - 1):
        _curl_row(u, v, m, j, out[0, j])
    _blank_ring(out)


@kernel
def _velocity_gradients(u: Array, v: Array, m: Array, out: Array) -> None:
    for j in range(1, len(u) - 1):
        _curl_row(u, v, m, j, out[0, j])
        _strain_row(u, v, m, j, out[1, j], out[2, j], out[3, j])
    _blank_ring(out)


@kernel
def _forcing(a: Array, b: Array, c: Array, m: Array, out: Array) -> None:
    _blank_ring(out)
    for j in range(1, len(b)):
        if j < len(b) - 1:
            _stress_divergence_row(a, b, c, m, j, out[0, j], out[1, j])
        if j > 1:  # a row behind, while its neighbours are still in the cache
            _curl_row(out[0], out[1], m, j - 1, out[2, j - 1])


@helper
def _curl_row(u: Array, v: Array, m: Array, j: int, out: Array) -> None:
    for i in range(1, u.shape[1] - 1):
        circulation = delta_x(H2, v, m, j, i) - delta_y(H1, u, m, j, i)
        out[i] = circulation * m[row_of(m, j), HALF_XY, i] + 0.0 * (u[j, i] + v[j, i])


@helper
def _strain_row(
    u: Array, v: Array, m: Array, j: int, shear: Array, stretch: Array, divergence: Array
) -> None:
    k = row_of(m, j)
    for i in range(1, u.shape[1] - 1):
        outflow = delta_x(H2, u, m, j, i) + delta_y(H1, v, m, j, i)
        divergence[i] = outflow * m[k, HALF_XY, i] + 0.0 * (u[j, i] + v[j, i])
    for i in range(1, u.shape[1] - 1):
        own = 0.0 * (u[j, i] + v[j, i])
        # With 1/h = 2 HALF, (h₁/h₂)∂j(u/h₁) is 2h₁ HALF_Y times the difference of u HALF_X.
        by_y, by_x = 2.0 * m[k, H1, i] * m[k, HALF_Y, i], 2.0 * m[k, H2, i] * m[k, HALF_X, i]
        shear[i] = delta_y(HALF_X, u, m, j, i) * by_y + delta_x(HALF_Y, v, m, j, i) * by_x + own
        stretch[i] = delta_x(HALF_Y, u, m, j, i) * by_x - delta_y(HALF_X, v, m, j, i) * by_y + own


@helper
def _stress_divergence_row(a: Array, b: Array, c: Array, m: Array, j: int, f_u: Array, f_v: Array) -> None:
    k = row_of(m, j)
    for i in range(1, b.shape[1] - 1):
        by_x, by_y = 2.0 * m[k, HALF_XY, i] * m[k, HALF_Y, i], 2.0 * m[k, HALF_XY, i] * m[k, HALF_X, i]
        along_x = delta_x(H2_SQUARED, b, m, j, i) * by_x + delta_y(H1_SQUARED, c, m, j, i) * by_y
        along_y = delta_x(H2_SQUARED, c, m, j, i) * by_x - delta_y(H1_SQUARED, b, m, j, i) * by_y
        f_u[i] = ddx_at(a, m, j, i) + along_x + 0.0 * b[j, i]
        f_v[i] = ddy_at(a, m, j, i) + along_y + 0.0 * b[j, i]


@helper
def _blank_ring(out: Array) -> None:
    count, ny, nx = out.shape
    for k in range(count):
        for j in range(ny):
            for i in range(0, nx, max(1, nx - 1) if 0 < j < ny - 1 else 1):
                out[k, j, i] = np.nan


@kernel
def _lay_out(a: Array, cells: Array, neighbours: Array, out: Array) -> None:
    for k, cell in enumerate(cells):
        own, at = a[cell], 3 * k + 1
        out[1, at] = own
        out[1, at - 1], out[1, at + 1] = _either_side(a, own, neighbours[0, k], neighbours[1, k])
        out[0, at], out[2, at] = _either_side(a, own, neighbours[2, k], neighbours[3, k])


@inlined
def _either_side(a: Array, own: float, one: int, other: int) -> tuple[float, float]:
    before, after = a[one] if one >= 0 else np.nan, a[other] if other >= 0 else np.nan
    if one == LAND:
        return (own, own) if other == LAND else (2.0 * own - after, after)
    return (before, 2.0 * own - before) if other == LAND else (before, after)
