"""Area-weighted box means for all factors in one sweep. Large boxes are built from the sums of small ones."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.jit import kernel
from coarsegrain.physics import stencils
from coarsegrain.physics.centred import CentredGrid, compact

# A node is one factor. Its boxes are RATIO × RATIO of its PARENT's (or of fine cells), from ROW and COLUMN.
PARENT, RATIO, ROW, COLUMN, ROWS, COLUMNS, FIRST_CELL = range(7)


@dataclass(frozen=True)
class Boxes:
    """The boxes of one factor in a window of fine cells."""

    factor: int
    corner: tuple[int, int]  # the first box's first fine cell
    shape: tuple[int, int]
    kept: tuple[slice, slice]  # those to give results for; the rest are halo

    def sum(self, fine: Array) -> Array:
        n, (row, column), (ny, nx) = self.factor, self.corner, self.shape
        return (
            fine[row : row + n * ny, column : column + n * nx]
            .reshape(ny, n, nx * n)
            .sum(1)
            .reshape(ny, nx, n)
            .sum(2)
        )

    def grid(self, fine: CentredGrid) -> CentredGrid:
        area = self.sum(fine.area)
        with np.errstate(invalid="ignore"):
            coriolis = self.sum(fine.coriolis * fine.area) / area
        return CentredGrid(self.sum(fine.dx) / self.factor, self.sum(fine.dy) / self.factor, area, coriolis)


class BoxMeans:
    """What it returns is overwritten by the next call for the same purpose."""

    def __init__(self, fine: CentredGrid, boxes: Mapping[int, Boxes]) -> None:
        self.fine, self.boxes = fine, dict(sorted(boxes.items()))
        self.grids = {n: layout.grid(fine) for n, layout in self.boxes.items()}
        self.area = compact(fine.area)
        with np.errstate(divide="ignore"):
            self.per_area = 1 / np.concatenate([grid.area.ravel() for grid in self.grids.values()])
        self.nodes = _nodes(list(self.boxes.values()))
        self.buffers: dict[tuple[str, int], tuple[Array, dict[int, Array]]] = {}

    def of(self, planes: Array, purpose: str = "planes") -> dict[int, Array]:
        """For each factor, the means of (plane, y, x)."""
        flat, means = self._buffer(purpose, len(planes))
        _means(planes, self.area, self.nodes, self.per_area, flat)
        return means

    def of_flow(self, u: Array, v: Array, zeta: Array, p: Array, nu: float, terms: int) -> dict[int, Array]:
        """The means of u, v, ζ, the first of `stencils.TERMS`, and any p. The fine terms never leave the cache."""
        flat, means = self._buffer("flow", 3 + terms + (p.size > 0))
        f, metrics = self.fine.coriolis, self.fine.metrics
        _flow_means(u, v, zeta, p, f, metrics, float(nu), self.area, self.nodes, self.per_area, flat)
        return means

    def keep(self, factor: int, values: Array) -> Array:
        return values[self.boxes[factor].kept]

    def _buffer(self, purpose: str, planes: int) -> tuple[Array, dict[int, Array]]:
        if (purpose, planes) not in self.buffers:
            flat = np.empty(planes * len(self.per_area))
            parts = np.split(flat, planes * self.nodes[1:, FIRST_CELL])
            shaped = {
                n: part.reshape(planes, *b.shape)
                for (n, b), part in zip(self.boxes.items(), parts, strict=True)
            }
            self.buffers[purpose, planes] = flat, shaped
        return self.buffers[purpose, planes]


def _nodes(layouts: list[Boxes]) -> Array:
    nodes, first = np.empty((len(layouts), 7), np.int64), 0
    for at, boxes in enumerate(layouts):
        nodes[at] = (-1, boxes.factor, *boxes.corner, *boxes.shape, first)
        for parent, small in enumerate(layouts[:at]):
            ratio, rest = divmod(boxes.factor, small.factor)
            start, slip = np.divmod(np.subtract(boxes.corner, small.corner), small.factor)
            inside = (start >= 0).all() and (start + ratio * np.array(boxes.shape) <= small.shape).all()
            if not rest and not slip.any() and inside:
                nodes[at, :4] = (parent, ratio, *start)
        first += boxes.shape[0] * boxes.shape[1]
    return nodes


@kernel
def _sweep(
    j: int, nodes: Array, rows: Array, columns: Array, ready: Array, per_area: Array, out: Array
) -> None:
    """Pass fine row j, weighted and in rows[-1], to every node, and write out the rows of boxes that it ends.

    `columns` holds each node's running sums down the columns, and `rows` its last finished row of sums.
    """
    planes, fine = rows.shape[1], len(nodes)
    ready[fine] = j
    for node in range(fine):
        parent = nodes[node, PARENT] if nodes[node, PARENT] >= 0 else fine
        ratio, width, left = nodes[node, RATIO], nodes[node, COLUMNS], nodes[node, COLUMN]
        below = ready[parent] - nodes[node, ROW]
        ready[node] = -1
        if ready[parent] < 0 or below < 0 or below >= ratio * nodes[node, ROWS]:
            continue
        row, phase = divmod(below, ratio)
        for plane in range(planes):
            source, total = rows[parent, plane, left:], columns[node, plane]
            if phase == 0:
                for i in range(ratio * width):
                    total[i] = source[i]
            else:
                for i in range(ratio * width):
                    total[i] += source[i]
            if phase == ratio - 1:
                sums = rows[node, plane]
                _add_across(total, ratio, width, sums)
                first = nodes[node, FIRST_CELL]
                weights = per_area[first + row * width :]
                means = out[planes * first + (plane * nodes[node, ROWS] + row) * width :]
                for i in range(width):
                    means[i] = sums[i] * weights[i]
        if phase == ratio - 1:
            ready[node] = row


@kernel
def _add_across(total: Array, ratio: int, width: int, sums: Array) -> None:
    # Spelt out for the commonest ratios, which the compiler then vectorises.
    if ratio == 2:
        for i in range(width):
            sums[i] = total[2 * i] + total[2 * i + 1]
    elif ratio == 3:
        for i in range(width):
            sums[i] = total[3 * i] + total[3 * i + 1] + total[3 * i + 2]
    else:
        for i in range(width):
            first, value = np.uint64(ratio * i), 0.0
            for offset in range(ratio):
                value += total[first + np.uint64(offset)]
            sums[i] = value


@kernel
def _weigh(row: Array, area: Array, out: Array) -> None:
    for i in range(len(row)):
        out[i] = row[i] * area[i]


@kernel
def _means(planes: Array, area: Array, nodes: Array, per_area: Array, out: Array) -> None:
    count, ny, nx = planes.shape
    rows, columns = np.empty((len(nodes) + 1, count, nx)), np.empty((len(nodes), count, nx))
    ready = np.empty(len(nodes) + 1, np.int64)
    for j in range(ny):
        for plane in range(count):
            _weigh(planes[plane, j], area[stencils.row_of(area, j)], rows[-1, plane])
        _sweep(j, nodes, rows, columns, ready, per_area, out)


@kernel
def _flow_means(
    u: Array, v: Array, zeta: Array, p: Array, f: Array, m: Array, nu: float,
    area: Array, nodes: Array, per_area: Array, out: Array,
) -> None:  # fmt: skip
    (ny, nx), count = u.shape, len(out) // len(per_area)
    rows, columns = np.empty((len(nodes) + 1, count, nx)), np.empty((len(nodes), count, nx))
    ready = np.empty(len(nodes) + 1, np.int64)
    t, row = np.zeros((stencils.TERM_COUNT, nx)), rows[-1]
    for j in range(ny):
        weights = area[stencils.row_of(area, j)]
        stencils.terms_row(u, v, zeta, p, f, m, nu, j, t)
        _weigh(u[j], weights, row[0])
        _weigh(v[j], weights, row[1])
        _weigh(zeta[j], weights, row[2])
        for term in range(count - 3 - (p.size > 0)):
            _weigh(t[term], weights, row[3 + term])
        if p.size:
            _weigh(p[j], weights, row[-1])
        _sweep(j, nodes, rows, columns, ready, per_area, out)
