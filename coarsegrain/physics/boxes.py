"""Area-weighted box means for all factors in one sweep. Large boxes are built from the sums of small ones."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.jit import kernel
from coarsegrain.physics import stencils
from coarsegrain.physics.centred import CentredGrid, compact
from coarsegrain.physics.stencils import PAD

# A node is one factor. Its boxes are RATIO × RATIO of its PARENT's (or of fine cells), from ROW and COLUMN.
PARENT, RATIO, ROW, COLUMN, ROWS, COLUMNS, FIRST_CELL = range(7)
RING = 4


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

    `rows` keeps each node's last RING rows of sums, and `columns` its running sums down the columns. Rows are
    added RING at a time, which spares most of the trips to those sums.
    """
    planes, fine = rows.shape[2], len(nodes)
    ready[fine] = j
    zeros = columns[fine, 0]
    for node in range(fine):
        parent = nodes[node, PARENT] if nodes[node, PARENT] >= 0 else fine
        ratio, width, left = nodes[node, RATIO], nodes[node, COLUMNS], nodes[node, COLUMN]
        newest = ready[parent]
        ready[node] = -1
        if newest < nodes[node, ROW] or newest >= nodes[node, ROW] + ratio * nodes[node, ROWS]:
            continue
        row, phase = divmod(newest - nodes[node, ROW], ratio)
        waiting, first = phase % RING + 1, nodes[node, FIRST_CELL]
        if waiting < RING and phase < ratio - 1:
            continue
        for plane in range(planes):
            a = rows[parent, newest % RING, plane, left:]
            b = rows[parent, (newest - 1) % RING, plane, left:] if waiting > 1 else zeros
            c = rows[parent, (newest - 2) % RING, plane, left:] if waiting > 2 else zeros
            d = rows[parent, (newest - 3) % RING, plane, left:] if waiting > 3 else zeros
            before = columns[node, plane] if phase >= RING else zeros
            if phase < ratio - 1:
                total = columns[node, plane]
                for i in range(ratio * width):
                    total[i] = (a[i] + b[i]) + (c[i] + d[i]) + (total[i] if phase >= RING else 0.0)
                continue
            total, sums = columns[fine + 1, 0], rows[node, row % RING, plane]
            for i in range(ratio * width):
                total[i] = (a[i] + b[i]) + (c[i] + d[i]) + before[i]
            _add_across(total, ratio, width, sums)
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
    for i in range(len(area)):
        out[i] = row[i] * area[i]


@kernel
def _scratch(nodes: Array, count: int, nx: int) -> tuple[Array, Array, Array]:
    """After the nodes' own, `columns` has a row of zeros and a row to work in."""
    rows, columns = (
        np.empty((len(nodes) + 1, RING, count, nx + PAD)),
        np.empty((len(nodes) + 2, count, nx + PAD)),
    )
    columns[len(nodes), 0] = 0.0
    return rows, columns, np.empty(len(nodes) + 1, np.int64)


@kernel
def _means(planes: Array, area: Array, nodes: Array, per_area: Array, out: Array) -> None:
    count, ny, nx = planes.shape
    rows, columns, ready = _scratch(nodes, count, nx)
    for j in range(ny):
        for plane in range(count):
            _weigh(planes[plane, j], area[min(j, len(area) - 1)], rows[-1, j % RING, plane])
        _sweep(j, nodes, rows, columns, ready, per_area, out)


def _compiled_with(stencils_stamp: int) -> Callable[..., int]:
    """Numba's cache does not notice edits to another file's kernels, but it does notice a captured value."""

    @kernel
    def flow_means(
        u: Array, v: Array, zeta: Array, p: Array, f: Array, m: Array, nu: float,
        area: Array, nodes: Array, per_area: Array, out: Array,
    ) -> int:  # fmt: skip
        (ny, nx), count = u.shape, len(out) // len(per_area)
        rows, columns, ready = _scratch(nodes, count, nx)
        t = np.zeros((stencils.TERM_COUNT, nx + PAD))
        for j in range(ny):
            weights, row = area[stencils.row_of(area, j)], rows[-1, j % RING]
            stencils.terms_row(u, v, zeta, p, f, m, nu, j, t)
            _weigh(u[j], weights, row[0])
            _weigh(v[j], weights, row[1])
            _weigh(zeta[j], weights, row[2])
            for term in range(count - 3 - (p.size > 0)):
                _weigh(t[term], weights, row[3 + term])
            if p.size:
                _weigh(p[j], weights, row[-1])
            _sweep(j, nodes, rows, columns, ready, per_area, out)
        return stencils_stamp

    return flow_means


_flow_means = _compiled_with(zlib.crc32(Path(stencils.__file__).read_bytes()))
