"""The flux of kinetic energy across a length scale (Aluie et al. 2018), at cell centres on the fine grid.

With ū = Gu and τ = G(uu) − ūū for a Gaussian filter G, the flux toward small scales is Π = −(Kσ + MD̃ + ND).
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import kernel
from coarsegrain.physics.filters.smoothing import Chebyshev, gaussian_series
from coarsegrain.physics.operators.centred import CentredGrid, plain
from coarsegrain.physics.operators.metrics import Metrics, X, Y, pair

# The filter is stable where a cell's Laplacian weights sum to 4 / narrowest² at most. This allows for round-off.
STABILITY_SLACK = 1e-5


def laplacian_weights(metrics: Metrics, wet: Array) -> Array:
    """The area-weighted Laplacian with no flux out of `wet`: the west, east, south and north weights, (y, 4, x)."""
    water = np.pad(wet, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        along_x = np.where(np.logical_and(*pair(water[1:-1], X)), metrics.dy_u / metrics.dx_u, 0)
        along_y = np.where(np.logical_and(*pair(water[:, 1:-1], Y)), metrics.dx_v / metrics.dy_v, 0)
        per_area = np.where(wet, 1 / metrics.area, 0)
    return np.stack([*pair(along_x, X), *pair(along_y, Y)], axis=1) * per_area[:, None]


class EnergyFlux:
    """Π and the filtered kinetic energy at several widths, on one window of one level.

    A cell has no value within one width of an open edge, or if the filter's stencil reaches a missing cell.

    Args:
        metrics: The window's lengths, areas and land.
        known: True in the water cells that have a velocity. Any other cell that is not land is an open edge.
        missing: True in the cells that do not exist, beyond a cube's corner.
        axes: The Cartesian components of the grid's x and y axes, (2, 3, y, x). None if they do not turn.
        widths: The filter widths, in metres.
        narrowest: The width of the whole grid's narrowest cell, which is gcm-filters' `dx_min`.
        own: The rows and columns for which results are wanted.
    """

    def __init__(
        self,
        metrics: Metrics,
        known: Array,
        missing: Array,
        axes: Array | None,
        widths: Sequence[float],
        narrowest: float,
        own: tuple[slice, slice],
    ) -> None:
        weights = laplacian_weights(metrics, known) * (narrowest**2 / 4)
        # A cell that would make the filter unstable, which the survey of the grid did not see, is left out.
        if not (stable := weights.sum(axis=1) <= 1 + 10 * STABILITY_SLACK).all():
            known = known & stable
            weights = laplacian_weights(metrics, known) * (narrowest**2 / 4)
        series = [gaussian_series(width / narrowest) for width in widths]
        is_uniform = ((weights == 0) | (np.abs(weights - 0.25) < 1e-15)).all()
        self.filter = Chebyshev(series, known.shape, known, None if is_uniform else weights)

        # The differences need one more cell all round. Nothing beyond that is kept of the filtered fields.
        self.inner = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in own)
        self.own = tuple(
            slice(a.start - b.start, a.stop - b.start) for a, b in zip(own, self.inner, strict=True)
        )
        ring = tuple(slice(part.start, part.stop + 2) for part in self.inner)
        dx, dy, area = (plane[self.inner] for plane in (metrics.dx, metrics.dy, metrics.area))
        self.grid = CentredGrid(dx, dy, area, land=metrics.land[ring])
        self.axes = axes
        self.inner_axes = None if axes is None else plain(axes[:, :, self.inner[0], self.inner[1]])
        self.filtered = np.empty((5 if axes is None else 9, len(widths), *self.grid.shape))
        self.whole = None if self.grid.shape == known.shape else np.empty((len(widths), *known.shape))

        open_edge = ~(metrics.land | np.pad(known, 1))
        diagonal = np.hypot(metrics.dx, metrics.dy)  # a long cell's differences reach further than a width
        distance = _distance(open_edge, known, metrics.dx, metrics.dy, diagonal)[own]
        self.has_value = known[own] & (distance > np.maximum.outer(widths, diagonal[own]))
        if missing.any():
            one = np.ones(known.shape)
            steps = _distance(np.pad(missing, 1), ~metrics.land[1:-1, 1:-1], one, one, 2 * one)[own]
            self.has_value &= steps > self.filter.degrees[:, None, None] + 2

    def add(self, u: Array, v: Array, thickness: Array, sums: Array) -> None:
        """Add one snapshot's Π, ½|ū|² and Π × thickness to `sums`, (3, width, y, x). Only `has_value` counts.

        u and v lie at the centres of the window's cells. `thickness` and `sums` cover only its own cells.
        """
        # On a sphere the components along the grid turn from cell to cell, so the Cartesian ones are filtered.
        components = [u, v] if self.axes is None else list(self.axes[0] * u + self.axes[1] * v)
        for at, field in enumerate(components):
            self._filter(field, self.filtered[at])
        for at, (a, b) in enumerate(combinations_with_replacement(components, 2), len(components)):
            self._filter(a * b, self.filtered[at])
        for width in range(sums.shape[1]):
            if self.inner_axes is not None:
                _project(self.filtered, width, self.inner_axes)
            gradients = self.grid.velocity_gradients(self.filtered[0, width], self.filtered[1, width])
            (rows, columns), (flux, energy, transport) = self.own, sums[:, width]
            _add(
                self.filtered, width, gradients, rows.start, columns.start, thickness, flux, energy, transport
            )

    def _filter(self, field: Array, out: Array) -> None:
        if self.whole is None:
            self.filter(field, out)
        else:
            out[:] = self.filter(field, self.whole)[:, *self.inner]


def _distance(sources: Array, through: Array, dx: Array, dy: Array, diagonal: Array) -> Array:
    """The length of the shortest path to each cell from the `sources`, which have a ring beyond the window."""
    distance = np.where(sources, 0.0, np.inf)
    steps = np.stack([np.where(through, step, np.inf) for step in (dx, dy, diagonal)])
    while sources.any() and _shorten(distance, steps):
        pass
    return distance[1:-1, 1:-1]


@kernel
def _shorten(distance: Array, steps: Array) -> bool:
    """One sweep each way over the cells. True if it found a shorter path to any."""
    changed, (ny, nx) = False, steps.shape[1:]
    for way in (1, -1):
        for j in range(1, ny + 1) if way > 0 else range(ny, 0, -1):
            for i in range(1, nx + 1) if way > 0 else range(nx, 0, -1):
                shortest = min(
                    distance[j, i - way] + steps[0, j - 1, i - 1],
                    distance[j - way, i] + steps[1, j - 1, i - 1],
                    min(distance[j - way, i - 1], distance[j - way, i + 1]) + steps[2, j - 1, i - 1],
                )
                if shortest < distance[j, i]:
                    distance[j, i], changed = shortest, True
    return changed


@kernel
def _project(filtered: Array, width: int, axes: Array) -> None:
    """Replace the nine Cartesian fields of a width by ū, v̄, G(uu), G(uv) and G(vv) along the grid's axes."""
    _, _, ny, nx = filtered.shape
    for j in range(ny):
        f, a, b = filtered[:, width, j], axes[0, :, j], axes[1, :, j]
        for i in range(nx):
            a0, a1, a2, b0, b1, b2 = a[0, i], a[1, i], a[2, i], b[0, i], b[1, i], b[2, i]
            x, y, z = f[0, i], f[1, i], f[2, i]
            xx, xy, xz, yy, yz, zz = f[3, i], f[4, i], f[5, i], f[6, i], f[7, i], f[8, i]
            p, q, r = xx * a0 + xy * a1 + xz * a2, xy * a0 + yy * a1 + yz * a2, xz * a0 + yz * a1 + zz * a2
            f[0, i], f[1, i] = x * a0 + y * a1 + z * a2, x * b0 + y * b1 + z * b2
            f[2, i], f[3, i] = p * a0 + q * a1 + r * a2, p * b0 + q * b1 + r * b2
            f[4, i] = (
                xx * b0 * b0 + yy * b1 * b1 + zz * b2 * b2 + 2 * (xy * b0 * b1 + xz * b0 * b2 + yz * b1 * b2)
            )


@kernel
def _add(
    filtered: Array, width: int, gradients: Array, row: int, column: int, thickness: Array,
    flux: Array, energy: Array, transport: Array,
) -> None:  # fmt: skip
    for j in range(len(thickness)):
        for i in range(thickness.shape[1]):
            y, x = np.uint64(row + j), np.uint64(column + i)  # unsigned, so that the loop is vectorised
            u, v = filtered[0, width, y, x], filtered[1, width, y, x]
            uu, uv, vv = filtered[2, width, y, x], filtered[3, width, y, x], filtered[4, width, y, x]
            shear, stretch, divergence = gradients[1, y, x], gradients[2, y, x], gradients[3, y, x]
            xx, xy, yy = uu - u * u, uv - u * v, vv - v * v
            own = -(0.5 * (xx + yy) * divergence + 0.5 * (xx - yy) * stretch + xy * shear)
            flux[j, i] += own
            transport[j, i] += own * thickness[j, i]
            energy[j, i] += 0.5 * (u * u + v * v)
