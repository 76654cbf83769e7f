"""Means over boxes, which bring fine fields to a coarse grid: at cell centres, or on a C-grid."""

import math
from collections.abc import Mapping

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.grid.topology import Position
from coarsegrain.physics.filters import sweep
from coarsegrain.physics.filters.boxes import Boxes, ByFactor, by_factor
from coarsegrain.physics.operators.centred import CentredGrid, compact, plain
from coarsegrain.physics.operators.metrics import CENTRE, Metrics, U, V
from coarsegrain.physics.operators.staggered import StaggeredGrid

RING = 3  # cells of land or unknown water round the boxes of a C-grid, for a closure's stencil to see


class BoxMeans:
    """The area-weighted ⟨·⟩ of Eq. 44 in Anstey & Zanna (2017). It is NaN for a box that holds any NaN.

    With `land`, which has a ring beyond the window, it is the mean over the water of each box that is more than half
    water, and the coarse grids reach the coast.
    """

    interpolated: tuple[int, ...] = ()

    def __init__(self, fine: CentredGrid, boxes: Mapping[int, Boxes], land: Array | None = None) -> None:
        self.boxes, self.wet = dict(sorted(boxes.items())), None if land is None else ~land[1:-1, 1:-1]
        area = plain(fine.area if self.wet is None else np.where(self.wet, fine.area, 0))
        self.area, self.grids, totals = compact(area), {}, []
        for n, layout in self.boxes.items():
            coarse_land = None if land is None else layout.land(land)
            is_dry = False if coarse_land is None else coarse_land[1:-1, 1:-1]
            self.grids[n] = CentredGrid(*layout.centres(fine, area), coarse_land)
            totals.append(np.where(is_dry, np.nan, layout.sum(area)))
        with np.errstate(divide="ignore"):
            self.per_area = 1 / np.concatenate([total.ravel() for total in totals])
        self.nodes = sweep.nodes_of(list(self.boxes.values()), fine.shape[1])

    def apply(self, field: Array, position: Position = CENTRE, name: str = "") -> ByFactor:
        out = np.empty((1, len(self.per_area)))
        field = field if self.wet is None else np.where(self.wet, field, 0)
        sweep.means(plain(field), self.area, self.nodes, *sweep.scratch(self.nodes, 1), self.per_area, out)
        return by_factor(out[0], self.boxes).__getitem__

    def trim_halo(self, factor: int, values: Array) -> Array:
        return values[self.boxes[factor].kept]


class FaceMeans:
    """Means on a coarse C-grid: over a box's wet area, and for a face its transport over its whole length.

    With `dry` zero a box is wet if more than half of it is, and with NaN only if all of it is. If `open_whole`, every
    face of a box that is all water carries its transport, so that both rules agree wherever both have a value.
    The planes have a RING round the boxes, which is NaN beyond an open edge.
    """

    interpolated: tuple[int, ...] = ()

    def __init__(
        self, fine: Metrics, boxes: Mapping[int, Boxes], dry: float, open_whole: bool = True
    ) -> None:
        self.boxes, self.grids, self.scales, self.blanks = dict(sorted(boxes.items())), {}, {}, {}
        sizes = {CENTRE: np.where(fine.wet[CENTRE], fine.area, 0), U: fine.dy_u, V: fine.dx_v}
        sizes = {at: np.where(size > 0, size, 0.0) for at, size in sizes.items()}
        self.weights = {at: compact(size) for at, size in sizes.items()}
        self.shown: dict[int, Array] = {}  # the boxes that have values
        for n, layout in self.boxes.items():
            whole = np.pad(layout.sum(fine.wet[CENTRE]) == n * n, RING)
            land = np.pad(layout.land(fine.land), RING, "edge") if dry == 0 else np.pad(~whole, 1, "edge")
            totals = {at: layout.total(sizes[at], at) for at in (U, V)} | {CENTRE: layout.sum(sizes[CENTRE])}
            given = {"dy_u": totals[U], "dx_v": totals[V]}
            if n == 1:  # the model's own metrics need no interpolation
                (j, i), (ny, nx) = layout.corner, layout.shape
                given["dx_u"], given["dy_v"] = layout.sum(fine.dx_u, None, U), layout.sum(fine.dy_v, None, V)
                given["area_corner"] = fine.area_corner[j : j + ny + 1, i : i + nx + 1]
            centres = CentredGrid(*map(_ringed, layout.centres(fine.centres, sizes[CENTRE])))  # type: ignore[call-overload]
            metrics = Metrics(centres, land, {name: _ringed(plane) for name, plane in given.items()})
            grid = self.grids[n] = StaggeredGrid(metrics, dry, whole if open_whole else None)
            self.shown[n] = _inner(grid.wet[CENTRE]).copy()
            for at, has_value in (grid.velocity_mask | {CENTRE: grid.wet[CENTRE]}).items():
                self.blanks[n, at] = np.where(has_value, np.nan, dry)
                scale = 1 / np.where(totals[at] > 0, totals[at], np.inf)
                self.scales[n, at] = scale, _inner(has_value).copy()

    def drop_beside_open_edges(self, fine: Metrics, closed: Metrics, cells: float) -> None:
        """Show no box within so many coarse cells of an open edge, and make the means on that edge NaN.

        `closed` is the fine grid with land in place of all that lies beyond an open edge.
        """
        for at, weights in self.weights.items():
            self.weights[at] = compact(np.where(fine.wet[at] & ~closed.wet[at], np.nan, weights))
        beyond = closed.land & ~fine.land
        for n, boxes in self.boxes.items() if beyond.any() else ():
            self.shown[n] &= ~boxes.near(beyond, math.ceil(cells * n))

    def apply(self, field: Array, position: Position = CENTRE, name: str = "") -> ByFactor:
        return lambda n: self.mean(n, field, position)

    def mean(self, factor: int, field: Array, position: Position) -> Array:
        out, (scale, has_value) = self.blanks[factor, position].copy(), self.scales[factor, position]
        total = self.boxes[factor].sum(field, self.weights[position], position)
        np.multiply(total, scale, out=_inner(out), where=has_value)
        return out

    def trim_halo(self, factor: int, values: Array, mask: Array | None = None) -> Array:
        """Each kept cell's own value, or that on its west face, south face or south-west corner.

        It is NaN on land and near an open edge, except in any `mask`.
        """
        boxes = self.boxes[factor]
        cells = np.s_[RING : RING + boxes.shape[0], RING : RING + boxes.shape[1]]
        shown = self.shown[factor] if mask is None else self.shown[factor] | mask[cells]
        return np.where(shown[boxes.kept], values[cells][boxes.kept], np.nan)


def _ringed(plane: Array) -> Array:
    return np.pad(plane, RING, mode="edge")


def _inner(plane: Array) -> Array:
    return plane[RING:-RING, RING:-RING]
