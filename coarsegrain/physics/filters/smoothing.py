"""Filters that smooth without subsampling: a running box, and Chebyshev polynomials of a Laplacian."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.grid.topology import Position
from coarsegrain.jit import fused, kernel
from coarsegrain.physics.filters.boxes import Boxes, ByFactor, add_boxes
from coarsegrain.physics.operators.centred import CentredGrid, aligned, compact, plain
from coarsegrain.physics.operators.metrics import CENTRE, U, V, at_centres
from coarsegrain.physics.operators.staggered import StaggeredGrid

_DEPTH = 14  # steps of the recurrence in one sweep over the rows, few enough to stay in the cache


def gaussian_series(width: float) -> Array:
    """gcm-filters' Chebyshev series for exp(−k²·width²/24), with the width in cells. It has their default degree.

    It is exact for the longest and the shortest waves. A width of zero gives the identity.
    """
    if not width:
        return np.ones(1)

    def response(t: Any) -> Any:
        return np.exp(-(t + 1) * width**2 / 6)

    series: Array = np.polynomial.chebyshev.chebinterpolate(response, max(math.ceil(1.1 * width), 3))
    share = np.r_[0.5, np.ones(len(series) - 1)]  # T_0 has twice the norm of the others
    for parity, total in enumerate((response(1.0) + 1, response(1.0) - 1)):
        part = np.s_[parity::2]
        series[part] += (total / 2 - series[part].sum()) * share[part] / share[part].sum()
    return series


class Chebyshev:
    """Σ p_k T_k(A) for several series p, from one recurrence. Each thread needs its own, for the work space.

    A = −1 − L, for a five-point Laplacian L with eigenvalues from −2 to 0. `weights` holds L's weights of the west,
    east, south and north neighbours, (y, 4, x), which are zero through a coast. Without them L is a quarter of the
    Laplacian on indices, with no flux out of the `wet` points. Without those either, the edge spreads NaN.
    """

    def __init__(
        self,
        series: Sequence[Array],
        shape: tuple[int, ...],
        wet: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        self.wet = np.ones(shape, bool) if wet is None else wet
        self.degrees = np.array([len(p) - 1 for p in series])
        self.series = np.array([np.pad(p, (0, max(self.degrees.max(), 1) + 1 - len(p))) for p in series])
        self.weights, self.older = None if weights is None else plain(weights), aligned((shape[1],))
        # Two planes with a ring. The first cell inside the ring of each row starts a line of the cache.
        self.planes = aligned((2, shape[0] + 2, (shape[1] + 1) // 8 * 8 + 8), first=1)
        self.planes[:] = np.nan if wet is None else 0.0

        # Every row is first treated as open sea. Then the cells on either side of a coast are put right.
        water = np.pad(self.wet, 1, constant_values=wet is None).astype(np.int8)
        neighbours = water[:-2, 1:-1] + water[2:, 1:-1] + water[1:-1, :-2] + water[1:-1, 2:]
        rows, columns = np.nonzero(np.where(self.wet, (neighbours < 4) & (weights is None), neighbours > 0))
        walls = np.where(self.wet, 4 - neighbours, -1)[rows, columns].astype(float)  # −1 on land
        self.coast = np.searchsorted(rows, np.arange(shape[0] + 1)), columns + 1, walls

    def __call__(self, values: Array, out: Array | None = None) -> Array:
        """The filtered values as (series, y, x), zero on land. Values on land are not read."""
        out = np.empty((len(self.series), *self.wet.shape)) if out is None else out
        if values.shape != self.wet.shape or out.shape != (len(self.series), *values.shape):
            raise ValueError(f"{values.shape} and {out.shape} do not fit a mask of {self.wet.shape}.")
        np.copyto(self.planes[0, 1:-1, 1 : values.shape[1] + 1], values, where=self.wet)
        even, odd = self.planes
        _recurrence(even, odd, self.older, *self.coast, self.weights, self.series, self.degrees, out)
        return out


class MaskedFilter:
    """A polynomial filter on indices, with no flux through land. Each position of a C-grid has its own mask."""

    def __init__(self, fine: StaggeredGrid, series: Mapping[int, Array]) -> None:
        self.grids, self.places = dict.fromkeys(series, fine), {n: at for at, n in enumerate(series)}
        rows = list(series.values())
        self.filters = {at: Chebyshev(rows, fine.wet[at].shape, fine.wet[at]) for at in (CENTRE, U, V)}
        self.results: dict[Any, Array] = {}  # used again, since fresh memory costs as much as the arithmetic

    def apply(self, field: Array, position: Position = CENTRE, name: str = "") -> ByFactor:
        out = self.results[position, name] = self.filters[position](field, self.results.get((position, name)))
        return lambda n: out[self.places[n]]


class RunningMeans:
    """Area-weighted means at every cell, which are NaN wherever the stencil meets NaN or the edge.

    Without `series` the filter is the n × n box. For even n its value at [j, i] then belongs half a cell further
    along both axes. A polynomial filter stays at cell centres, so for even n its results are interpolated.
    """

    def __init__(self, fine: CentredGrid, boxes: Mapping[int, Boxes], series: Mapping[int, Array]) -> None:
        self.boxes, self.area, self.grids, self.per_area = boxes, plain(fine.area), {}, {}
        self.filters = {n: Chebyshev([series[n]], fine.shape) for n in boxes if series}
        self.interpolated = tuple(n for n in self.filters if n % 2 == 0)
        for one in self.filters.values():  # they run in turn, so they share their work space
            one.planes = self.filters[min(boxes)].planes
        planes = (np.pad(plane, (0, 1), mode="edge") for plane in (fine.dx, fine.dy, fine.area))
        lattices = [fine if series else CentredGrid(*map(at_centres, planes)), fine]  # type: ignore[call-overload]
        for lattice in lattices:
            _ = lattice.table, lattice.spacing  # made once, for the copies below to share
        for n in boxes:
            with np.errstate(divide="ignore", invalid="ignore"):
                self.per_area[n] = 1 / self._sums(n, self.area)
                self.grids[n] = copy.copy(lattices[n % 2])
                self.grids[n].coriolis = compact(self.apply(fine.coriolis)(n))

    def apply(self, field: Array, position: Position = CENTRE, name: str = "") -> ByFactor:
        return partial(self._means, field * self.area)

    def trim_halo(self, factor: int, values: Array) -> Array:
        """The values at the centres of the kept coarse cells."""
        boxes = self.boxes[factor]

        def at(down: int, across: int) -> Array:
            row, column = (first + (factor - 1) // 2 for first in boxes.corner)
            return values[row + down :: factor, column + across :: factor][boxes.kept]

        return 0.25 * (at(0, 0) + at(0, 1) + at(1, 0) + at(1, 1)) if factor in self.interpolated else at(0, 0)

    def _means(self, weighted: Array, n: int, out: Array | None = None) -> Array:
        sums = self._sums(n, weighted, out)
        return np.multiply(sums, self.per_area[n], out=sums)

    def _sums(self, n: int, values: Array, out: Array | None = None) -> Array:
        out = np.empty(values.shape) if out is None else out
        if self.filters:
            return self.filters[n](values, out[None])[0]
        ny, nx = (max(size - n + 1, 0) for size in values.shape)
        out[:n] = out[-n:] = out[:, :n] = out[:, -n:] = np.nan
        ones, work = np.ones((1, values.shape[1])), np.empty(values.shape[1])
        add_boxes(values, ones, n, n, 1, 0, 0, ny, nx, (n - 1) // 2, work, out)
        return out


@kernel
def _recurrence(
    even: Array, odd: Array, older: Array, starts: Array, columns: Array, walls: Array,
    weights: Array | None, series: Array, degrees: Array, out: Array,
) -> None:  # fmt: skip
    """T_k = 2A T_{k−1} − T_{k−2}, written over T_{k−2}. In a sweep each step runs one row behind the step before."""
    ny, nx, last = out.shape[1], out.shape[2], series.shape[1] - 1
    for first in range(1, last + 1, _DEPTH):
        depth = min(_DEPTH, last + 1 - first)
        for front in range(ny + depth - 1):
            for lag in range(max(0, front - ny + 1), min(depth, front + 1)):
                k, j = first + lag, front - lag
                old, new = (even, odd) if k % 2 else (odd, even)
                here, row, scale = old[j + 1], new[j + 1], -2.0 if k > 1 else -1.0
                _step(old[j], here, old[j + 2], weights, j, k, scale, older[:nx], row)
                for at in range(starts[j], starts[j + 1]):  # beyond a wall, a cell sees its own value
                    i = columns[at]
                    row[i] = row[i] + 0.25 * scale * walls[at] * here[i] if walls[at] >= 0 else 0.0
                for at in range(
                    len(degrees)
                ):  # the terms are added three at a time, and then any that are left
                    if k == max(degrees[at], 1) or (k % 3 == 2 and k < degrees[at]):
                        oldest, newest = older if k % 3 == 2 else here[1:], row if degrees[at] else here
                        _add_terms(series[at], k, oldest, here, newest, out[at, j])


@fused
def _step(
    south: Array, here: Array, north: Array, weights: Array | None, j: int, k: int, scale: float,
    older: Array, row: Array,
) -> None:  # fmt: skip
    """Put T_k in the place of T_{k−2} in `row`, which `older` keeps if it is yet to be added. T_1 is A T_0."""
    for i in range(len(older)):
        before = row[i + 1] if k > 1 else 0.0
        if k % 3 == 2:
            older[i] = before
        if weights is None:
            stencil = 0.25 * ((here[i] + here[i + 2]) + (south[i + 1] + north[i + 1]))
        else:
            own = here[i + 1]
            along_x = weights[j, 0, i] * (here[i] - own) + weights[j, 1, i] * (here[i + 2] - own)
            along_y = weights[j, 2, i] * (south[i + 1] - own) + weights[j, 3, i] * (north[i + 1] - own)
            stencil = own + (along_x + along_y)
        row[i + 1] = scale * stencil - before


@fused
def _add_terms(p: Array, k: int, older: Array, old: Array, new: Array, total: Array) -> None:
    """Add the terms up to p_k T_k that `total` lacks. It has those before the last multiple of three."""
    first, second, third = p[k - 2] if k % 3 == 2 else 0.0, p[k - 1] if k % 3 else 0.0, p[k]
    for i in range(len(total)):
        total[i] = (total[i] if k > 2 else 0.0) + first * older[i] + second * old[i + 1] + third * new[i + 1]
